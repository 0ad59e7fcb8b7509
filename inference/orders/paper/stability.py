"""Do the model's orders stay within reason? Explosive draws, and next year's mean against the years before."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from firmrisk.data.parameters import Array
from firmrisk.data.results import Check, grade
from firmrisk.data.vetted.orders.book import Book
from firmrisk.inference.orders.paper.replicas import track
from firmrisk.simulate.orders.arrays import LAGS
from firmrisk.simulate.orders.paper.laws import AmountLaw

FAST_ROOT, MOST_FAST = 1.05, 0.1
HIGH, FAR_TOO_HIGH = 1.5, 3.0
REAL_LEDGER_HIGH = 2.0
"""That model expects growth from new customers, and real small firms often grow by half."""


def ahead(law: AmountLaw, series: int, lags: Array, steps: int) -> tuple[Array, Array]:
    """``(draw, step)``: the mean and variance of x for the next orders, from the lags ``(draw, 15)``.

    The variance sums the squared impulse response.
    """
    weights = law.lags[:, series]
    path, response = np.zeros((2, len(weights), steps + LAGS))
    path[:, steps:] = lags
    for place in reversed(range(steps)):  # Time runs leftwards, as it does in the lags.
        past = slice(place + 1, place + 1 + LAGS)
        path[:, place] = law.intercept[:, series] + (weights * path[:, past]).sum(axis=1)
        response[:, place] = (weights * response[:, past]).sum(axis=1) + (place == steps - 1)
    variance = law.sigma[:, series, np.newaxis] ** 2 * np.cumsum(response[:, :steps][:, ::-1] ** 2, axis=1)
    return path[:, :steps][:, ::-1], variance


def expected_year(law: AmountLaw, book: Book) -> float:
    """Roughly the mean total of the next 12 months, with each series ordering as often as in the last 12."""
    total = 0.0
    for series, count in enumerate((book.orders[:, -12:] > 0).sum(axis=1)):
        if book.orders[series].any():
            mean, variance = ahead(law, series, track(law, book, series).lags[:, -1], max(count, 1))
            with np.errstate(over="ignore"):
                lift = law.jump_probability * np.expm1(law.jump_mean + law.jump_sd**2 / 2)
                total += np.mean(np.exp(mean + variance / 2).sum(axis=1) * (1 + lift[:, series]))
    return float(total)


def largest_roots(law: AmountLaw, series: int) -> Array:
    """``(draw,)``: above 1, a shock grows without end. The unit root that sums log changes is left out."""
    lags = law.lags[:, series]
    summed = np.isclose(lags.sum(axis=1, keepdims=True), 1, rtol=0, atol=1e-12)
    companion = np.tile(np.eye(LAGS, k=-1), (len(lags), 1, 1))
    companion[:, 0] = np.where(summed, np.cumsum(lags, axis=1) - 1, lags)
    return np.asarray(np.abs(np.linalg.eigvals(companion)).max(axis=1))


def explosive_check(law: AmountLaw, book: Book, hint: str = "") -> Check:
    """The paper's own estimates have roots a little above 1, which do no harm within a year. Larger ones do."""
    roots = np.column_stack([largest_roots(law, series) for series in range(len(book.series))])
    explosive, fast = ((roots > edge).mean(axis=0) @ book.recent_shares for edge in (1 + 1e-9, FAST_ROOT))
    message = (
        f"Weighting customers by their orders, {explosive:.1%} of the draws are explosive, with a root above 1, "
        f"and {fast:.1%} have one above {FAST_ROOT:g}."
    )
    advice = "In those draws a shock grows from order to order. Quote medians, not means." + hint
    return Check("orders.explosive", grade(warn=fast > MOST_FAST), message, fast, MOST_FAST, advice, "fit")


def forecast_check(year: float, book: Book, hint: str = "") -> Check:
    """Next year's expected orders, before stresses, against the firm's best recent year.

    A firm that has grown is not held to its past: its last half year counts too, at a yearly rate.
    """
    best = max(sliding_window_view(book.totals[-36:], 12).sum(axis=1).max(), 2 * book.totals[-6:].sum())
    ratio = min(year / float(best or book.totals.sum()), 1e300)
    high = REAL_LEDGER_HIGH if book.has_crowd else HIGH
    message = (
        f"The model's mean orders for the next 12 months are about {ratio:.3g} times the best 12 months of the "
        "last three years, or twice the last six if that is more."
    )
    if book.has_crowd:
        message += " That is the median draw's."
    advice = "Unless the firm is growing that fast, the enterprise value is too high and the PD is unreliable." + hint
    verdict = grade(warn=ratio > high, fail=ratio > FAR_TOO_HIGH)
    return Check("orders.forecast_level", verdict, message, ratio, high, advice, "fit")
