"""What a law of amounts expects of a series' orders, one order ahead and several. It needs no sampler."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.parameters import Array
from firmrisk.data.vetted.orders.book import Book
from firmrisk.simulate.orders.arrays import LAGS
from firmrisk.simulate.orders.paper.features import windows
from firmrisk.simulate.orders.paper.laws import AmountLaw


@dataclass(frozen=True)
class Track:
    """One series' orders under each draw of a law. Arrays are ``(draw, order)`` unless they say otherwise."""

    months: NDArray[np.intp]
    """``(order,)`` positions in the book."""
    logs: Array
    """``(order,)`` the log amounts."""
    season: Array
    lags: Array
    """``(draw, order + 1, 15)``: what each order, and the next to come, depends on."""
    expected: Array
    """The mean log amount, given the orders before."""
    explained: NDArray[np.bool_]
    """False for a large order, and for a first order that only starts the recursion."""

    @property
    def residuals(self) -> Array:
        """Each log amount less what was expected of it."""
        return self.logs - self.expected


def track(law: AmountLaw, book: Book, series: int) -> Track:
    """Follow a series that has at least one order."""
    months, logs = book.record(series)
    season = law.season[:, series][:, book.calendar[months]]
    x, start = logs - season, law.start[:, series]
    explained = logs <= law.threshold[:, series, np.newaxis]
    from_first = np.isnan(start)
    start = np.where(from_first, x[:, 0], start)
    lags = windows(np.where(explained, x, start[:, np.newaxis]), start)
    expected = law.intercept[:, series, np.newaxis] + np.einsum("dol,dl->do", lags[:, :-1], law.lags[:, series])
    explained[:, 0] &= ~(from_first & law.lags[:, series].any(axis=1))
    return Track(months, logs, season, lags, expected + season, explained)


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
