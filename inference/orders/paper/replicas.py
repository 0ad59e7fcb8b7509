"""One-step predictions of the observed orders, and replicated ledgers for the posterior predictive checks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.parameters import Array
from firmrisk.data.vetted.orders.book import Book
from firmrisk.simulate.orders.paper.features import SHARE_SPANS, windows
from firmrisk.simulate.orders.paper.laws import AmountLaw, ArrivalLaw

COUNT = 400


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


def track(law: AmountLaw, book: Book, series: int) -> Track:
    """Predict each order of a series from those before it. The series must have at least one."""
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


@dataclass(frozen=True)
class Replicas:
    """Log amounts of regular orders, in the months in which the real ones came."""

    series: list[int]
    """Those with at least two different amounts."""
    present: NDArray[np.bool_]
    """``(series, month)``"""
    logs: Array
    """``(1 + replica, series, month)``, the real ledger first. Zero where there is no regular order."""
    season: Array
    """``(series, month)`` the mean seasonal effect in those logs."""


def replicate_amounts(law: AmountLaw, book: Book, rng: np.random.Generator) -> Replicas:
    """Each replica follows one draw. An order that the law does not explain is kept as it was."""
    law, months = law.repeated(COUNT), len(book.months)
    chosen = [series for series, row in enumerate(book.orders) if len(np.unique(row[row > 0])) > 1]
    present, logs = np.zeros((len(chosen), months), dtype=bool), np.zeros((1 + COUNT, len(chosen), months))
    factor = rng.normal(size=(COUNT, months))
    for place, series in enumerate(chosen):
        real = track(law, book, series)
        rho, lags = law.rho[:, series], real.lags[:, 0]
        for order, month in enumerate(real.months):
            x = real.lags[:, order + 1, 0]
            if real.explained[0, order]:
                shock = rho * factor[:, month] + np.sqrt(1 - rho**2) * rng.normal(size=COUNT)
                x = law.intercept[:, series] + (law.lags[:, series] * lags).sum(axis=1) + law.sigma[:, series] * shock
                x = x.clip(-1e6, 1e6)  # An explosive draw stays far from the data without overflowing.
            lags = np.column_stack([x, lags[:, :-1]])
            if real.logs[order] <= law.threshold[0, series]:
                present[place, month] = True
                logs[:, place, month] = np.append(real.logs[order], x + real.season[:, order])
    return Replicas(chosen, present, logs, law.season.mean(axis=0)[chosen][:, book.calendar] * present)


def replicate_arrivals(
    law: ArrivalLaw, book: Book, lost: NDArray[np.bool_], rng: np.random.Generator
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Who orders when, as ``(1 + replica, series, month)``, and the ``(series, month)`` that were replicated."""
    real = book.orders > 0
    modelled = book.on_record(lost)
    draws = np.arange(COUNT) % len(law.intercept)
    intercept, slopes = law.intercept[draws], law.slopes[draws]
    ordered = np.repeat(real[np.newaxis], COUNT, axis=0)
    since = np.zeros(intercept.shape)
    for month in range(1, len(book.months)):
        since = np.where(ordered[:, :, month - 1], 0, since + 1)
        shares = [ordered[:, :, max(month - span, 0) : month].mean(axis=2) for span in SHARE_SPANS]
        features = np.stack([*shares, since], axis=2)
        drawn = rng.logistic(size=since.shape) < intercept + (slopes * features).sum(axis=2)
        ordered[:, :, month] = np.where(modelled[:, month], drawn, real[:, month])
    return np.concatenate([real[np.newaxis], ordered]), modelled
