"""Customers who have gone without saying so."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.inputs.orders.book import Book

LEAVING_PRIOR = 0.005
"""The prior probability that a customer leaves in a given month."""
LEAST_SILENCE = 3
LOST_ABOVE = 0.9
_RECORD_MONTHS = 24


def silent_months(book: Book) -> NDArray[np.int64]:
    """``(series,)`` the months since each series' last order: the book's whole length if it has none."""
    ordered = book.orders[:, ::-1] > 0
    return np.where(ordered.any(axis=1), ordered.argmax(axis=1), len(book.months))


def probability_gone(ordered: NDArray[np.bool_]) -> float:
    """Bayes' rule on a record that ends in silence: has the customer left, or only not ordered?

    While it stays, it orders at an unknown rate, whose Beta posterior comes from the two years before its last
    order and a uniform prior.
    """
    months = np.flatnonzero(ordered)
    if not months.size:
        return 1.0
    record = ordered[max(months[0], months[-1] - _RECORD_MONTHS) : months[-1]]
    steps = np.arange(len(ordered) - 1 - months[-1])
    misses = 1 + (~record).sum() + steps
    quiet = np.cumprod(np.append(1.0, (1 - LEAVING_PRIOR) * misses / (misses + 1 + record.sum())))
    gone = LEAVING_PRIOR * quiet[:-1].sum()
    return float(gone / (gone + quiet[-1]))


def seem_lost(book: Book) -> NDArray[np.bool_]:
    """``(series,)`` whose silence is far too long for their record. A summed rest is never lost."""
    gone = np.array([probability_gone(row > 0) for row in book.orders])
    return np.asarray(book.named & (silent_months(book) >= LEAST_SILENCE) & (gone > LOST_ABOVE))
