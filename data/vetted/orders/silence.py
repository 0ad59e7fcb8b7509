"""Customers who have gone without saying so, and firms that have stopped selling.

Both follow from Bayes' rule on a record that ends in silence: has it ended, or has it only had no order?
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.parameters import Array
from firmrisk.data.vetted.orders.book import Book

LEAVING_PRIOR = 0.005
"""In the paper's model, the prior probability that a customer leaves in a given month."""
STOPPING_HAZARD = 0.015
"""The usual yearly hazard that a firm stops selling for good."""
LEAST_SILENCE = 3
LOST_ABOVE = 0.9
_RECORD_MONTHS = 24


def silent_months(book: Book) -> NDArray[np.int64]:
    """``(series,)`` the months since each series' last order: the book's whole length if it has none."""
    ordered = book.orders[:, ::-1] > 0
    return np.where(ordered.any(axis=1), ordered.argmax(axis=1), len(book.months))


def chance_of_silence(ordered: NDArray[np.bool_]) -> Array:
    """For 0 to all k of a record's last silent months, the chance of so long a gap had the record not ended.

    The monthly rate of orders is unknown. Its beta posterior comes from a uniform prior and the two years before the
    last order. So a gap is beta-geometric: long ones are rare, but less so than at a known rate.
    """
    months = np.flatnonzero(ordered)
    record = ordered[max(months[0], months[-1] - _RECORD_MONTHS) : months[-1]]
    misses = 1 + (~record).sum() + np.arange(len(ordered) - 1 - months[-1])
    return np.cumprod(np.append(1.0, misses / (misses + 1 + record.sum())))


def probability_ended(chances: Array, ending: Array | float) -> Array:
    """That a record has ended, from its `chance_of_silence` Q and the monthly probability h of ``ending``.

    After k silent months, the odds are the sum over j < k of ``h (1 - h)^j Q_j``, to ``(1 - h)^k Q_k``.
    """
    ending = np.asarray(ending)
    quiet = chances * (1 - ending[..., None]) ** np.arange(len(chances))
    ended = ending * quiet[..., :-1].sum(axis=-1)
    return np.asarray(ended / (ended + quiet[..., -1]))


def probability_gone(ordered: NDArray[np.bool_]) -> float:
    """That a customer of the paper's model has left, from its months with an order."""
    return float(probability_ended(chance_of_silence(ordered), LEAVING_PRIOR)) if ordered.any() else 1.0


def probability_stopped(totals: Array) -> float:
    """That a firm has stopped selling, from its monthly ``totals``, at the usual hazard."""
    if not totals.any():
        return 1.0
    return float(probability_ended(chance_of_silence(totals > 0), -np.expm1(-STOPPING_HAZARD / 12)))


def seem_lost(book: Book) -> NDArray[np.bool_]:
    """``(series,)`` whose silence is far too long for their record. A summed rest is never lost."""
    gone = np.array([probability_gone(row > 0) for row in book.orders])
    return np.asarray(book.named & (silent_months(book) >= LEAST_SILENCE) & (gone > LOST_ABOVE))
