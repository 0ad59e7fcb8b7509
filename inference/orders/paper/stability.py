"""Do the model's orders stay within reason? Explosive draws, and next year's mean against the years before."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from firmrisk.data.results import Check, grade
from firmrisk.data.vetted.orders.book import Book
from firmrisk.inference.orders.paper.prediction import largest_roots
from firmrisk.simulate.orders.paper.laws import AmountLaw

FAST_ROOT, MOST_FAST = 1.05, 0.1
HIGH, FAR_TOO_HIGH = 1.5, 3.0
REAL_LEDGER_HIGH = 2.0
"""That model expects growth from new customers, and real small firms often grow by half."""


def explosive_check(law: AmountLaw, book: Book, hint: str = "") -> Check:
    """The paper's own estimates have roots a little above 1, which do no harm within a year. Larger ones do."""
    roots = np.column_stack([largest_roots(law, series) for series in range(len(book.series))])
    explosive, fast = ((roots > edge).mean(axis=0) @ book.recent_shares for edge in (1 + 1e-9, FAST_ROOT))
    return Check(
        "orders.explosive",
        grade(warn=fast > MOST_FAST),
        f"Weighting customers by their orders, {explosive:.1%} of the draws are explosive, with a root above 1, "
        f"and {fast:.1%} have one above {FAST_ROOT:g}.",
        fast,
        MOST_FAST,
        "In those draws a shock grows from order to order. Quote medians, not means." + hint,
        "fit",
    )


def forecast_check(year: float, book: Book, hint: str = "") -> Check:
    """Next year's expected orders, before stresses, against the firm's best recent year.

    A firm that has grown is not held to its past: its last half year counts too, at a yearly rate.
    """
    best = max(sliding_window_view(book.totals[-36:], 12).sum(axis=1).max(), 2 * book.totals[-6:].sum())
    ratio = min(year / float(best or book.totals.sum()), 1e300)
    high = REAL_LEDGER_HIGH if book.has_crowd else HIGH
    return Check(
        "orders.forecast_level",
        grade(warn=ratio > high, fail=ratio > FAR_TOO_HIGH),
        f"The model's mean orders for the next 12 months are about {ratio:.3g} times the best 12 months of the "
        f"last three years, or twice the last six if that is more."
        + (" That is the median draw's." if book.has_crowd else ""),
        ratio,
        high,
        "Unless the firm is growing that fast, the enterprise value is too high and the PD is unreliable." + hint,
        "fit",
    )
