"""A price history by month: the assets' returns that it implies, and their likelihood given each month's state.

A month is a twelfth of a year of trading time, counted back from the last price.

Both prices behind a return are inverted on the same terms: at the volatility that its month leads one to expect until
the debt matures, and at its last day's rate. A change of terms revalues the assets, and is no return. Otherwise a
bank's returns would hold every small move of the rate, and the fit would raise the volatility of valuation to hide it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from firmrisk.data.parameters import Array
from firmrisk.data.vetted.market import Series
from firmrisk.simulate.market import latent, merton
from firmrisk.simulate.market.changing.process import Process, draw_returns, draw_states

LOWEST_NODE, NODE_SPACING, NODES = 1e-5, 0.1, 150
"""The volatilities at which the prices are inverted, evenly spaced in logs up to 30."""
DAYS_PER_LOG = 24
"""The t's factors of so many days are multiplied before their log is taken, which saves most of the time."""


@dataclass(frozen=True, eq=False)
class Months:
    """The returns of a history by month, oldest first. A month in a gap has none."""

    series: Series

    @cached_property
    def _age(self) -> Array:
        """For each day, the months from it to the last."""
        return np.asarray(12 * (self.series.step[1:].sum() - np.append(0, np.cumsum(self.series.step[1:]))))

    @cached_property
    def count(self) -> int:
        """How many months there are, from that of the second day."""
        return int(self._age[:2][-1] + 1e-6) + 1

    @cached_property
    def of_day(self) -> NDArray[np.int64]:
        """The month of each day."""
        return np.maximum(self.count - 1 - (self._age + 1e-6).astype(np.int64), 0)

    @cached_property
    def of_return(self) -> NDArray[np.int64]:
        """The month of each counted return."""
        return self.of_day[self.series.counted]

    @cached_property
    def bounds(self) -> NDArray[np.int64]:
        """Month ``m`` has the counted returns from ``bounds[m]`` up to ``bounds[m + 1]``."""
        return np.searchsorted(self.of_return, np.arange(self.count + 1))

    @cached_property
    def step(self) -> Array:
        """The years that each counted return spans."""
        return self.series.step[self.series.counted]

    @cached_property
    def maturity(self) -> Array:
        """The debt's maturity at the end of each month."""
        return self.series.maturity[np.searchsorted(self.of_day, np.arange(self.count), side="right") - 1]

    @cached_property
    def at_next_rate(self) -> Series:
        """The series with each day's debt discounted at the next day's rate, as the start of a return."""
        rise = np.append(np.diff(self.series.rate), 0)
        return replace(self.series, log_strike=self.series.log_strike - rise * self.series.maturity)

    def ends(self, when: NDArray[Any]) -> NDArray[Any]:
        """When each month ends, given the date or the time of each day."""
        ages = np.arange(self.count)[::-1]
        if when.dtype.kind != "M":
            return np.asarray(np.interp(-ages, -self._age, when))
        days = when.astype("datetime64[D]").astype(np.int64)
        return np.asarray(np.interp(-ages, -self._age, days).round().astype(np.int64), "datetime64[D]")

    @cached_property
    def table(self) -> tuple[Array, Array]:
        """The assets' log return, and the log elasticity at its end: ``(node, counted return)``."""
        nodes, days = LOWEST_NODE * np.exp(NODE_SPACING * np.arange(NODES)), self.series.counted
        assets, elasticity = latent.implied(self.series, nodes)
        before = latent.implied(self.at_next_rate, nodes)[0] if np.ptp(self.series.rate) else assets
        return np.ascontiguousarray((assets[days] - before[days - 1]).T), np.ascontiguousarray(elasticity[days].T)

    @cached_property
    def runs(self) -> tuple[Array, Array, Array]:
        """`table` by month, in runs of `DAYS_PER_LOG` days that are filled up with zeros.

        They are the returns over the root of their step, ``(node, month, run, day)``; those roots; and the sum of each
        month's log elasticities, ``(node, month)``.
        """
        width = DAYS_PER_LOG * max(math.ceil(np.diff(self.bounds).max() / DAYS_PER_LOG), 1)
        place, root_step = np.arange(len(self.step)) - self.bounds[self.of_return], np.sqrt(self.step)

        def by_month(values: Array) -> Array:
            padded = np.zeros((*values.shape[:-1], self.count, width))
            padded[..., self.of_return, place] = values
            return padded.reshape(*padded.shape[:-1], -1, DAYS_PER_LOG)

        return by_month(self.table[0] / root_step), by_month(root_step), by_month(self.table[1]).sum(axis=(2, 3))


def cubic_weights(valuation: Array) -> tuple[NDArray[np.int64], Array]:
    """For each volatility, the first of the four nearest nodes, and their weights in a cubic: ``(4, volatility)``."""
    place = np.clip(np.log(valuation.ravel() / LOWEST_NODE) / NODE_SPACING, 1, NODES - 2.000001)
    node = place.astype(np.int64)
    t = place - node
    weights = [-t * (t - 1) * (t - 2), 3 * (t * t - 1) * (t - 2), -3 * t * (t + 1) * (t - 2), t * (t * t - 1)]
    return node - 1, np.array(weights) / 6


def interpolation(valuation: Array) -> Any:
    """The sparse matrix that takes a table's rows to these volatilities."""
    first, weights = cubic_weights(valuation)
    columns, rows = first[:, None] + np.arange(4), np.arange(0, weights.size + 1, 4)
    return sparse.csr_array((weights.T.ravel(), columns.ravel(), rows), (len(first), NODES))


def valuations(months: Months, process: Process, states: Array) -> Array:
    """The volatility at which each month's prices are inverted: ``(month, draw)``."""
    return process.expected_volatility(states, months.maturity[:, None])


def implied_returns(months: Months, valuation: Array) -> tuple[Array, Array]:
    """`Months.table` at each month's and each draw's volatility of ``valuation``: ``(counted return, draw)``."""
    found = np.empty((2, len(months.step), valuation.shape[1]))
    for month, (start, end) in enumerate(pairwise(months.bounds)):
        lookup = interpolation(valuation[month])
        found[:, start:end] = [(lookup @ table[:, start:end]).T for table in months.table]
    return found[0], found[1]


def exact_returns(months: Months, valuation: Array) -> tuple[Array, Array]:
    """`implied_returns` with no table: both prices of every return are inverted for every draw."""
    days, volatility = months.series.counted, valuation[months.of_return]

    def inverted(series: Series, rows: NDArray[np.intp]) -> tuple[Array, Array]:
        strike, spread = series.log_strike[rows, None], volatility * np.sqrt(series.maturity[rows, None])
        log_assets, elasticity = merton.invert(series.log_equity[rows, None] - strike, spread)
        return log_assets + strike, np.log(elasticity)

    after, log_elasticity = inverted(months.series, days)
    return after - inverted(months.at_next_rate, days - 1)[0], log_elasticity


def log_likelihood(months: Months, process: Process, states: Array, *, exact: bool = False) -> Array:
    """The log density of each counted return of the share, given the ``(month, draw)`` states: ``(return, draw)``.

    It is the t density of the assets' implied return over the elasticity ``A N(d1) / E``, as in Duan (1994).
    """
    invert = exact_returns if exact else implied_returns
    returns, log_elasticity = invert(months, valuations(months, process, states))
    volatility, step = process.volatility(states)[months.of_return], months.step[:, None]
    freedom, error = process.degrees_of_freedom, returns - (process.drift - volatility**2 / 2) * step
    width = (freedom - 2) * volatility**2 * step
    density = -(freedom + 1) / 2 * np.log1p(error**2 / width) - np.log(width) / 2 - special.betaln(freedom / 2, 0.5)
    return np.asarray(density - log_elasticity)


def simulate_history(series: Series, process: Process, rng: np.random.Generator) -> tuple[Array, Array]:
    """For one draw, another history of the log equity from the same first price, and the state of each month.

    On a day when the debt steps the price stays as it was, because the model says nothing about that day.
    """
    months = Months(series)
    states = draw_states(process, rng.standard_normal(1), months.count, rng)
    returns = draw_returns(process, states[months.of_day], series.step[:, None], rng)[:, 0]
    valuation = valuations(months, process, states)[months.of_day, 0]
    log_equity, root = series.log_equity.copy(), np.sqrt(series.maturity)
    new_terms = (np.diff(months.of_day) > 0) | (np.diff(series.rate) != 0)
    starts = np.flatnonzero(new_terms | series.restart[1:] | series.restart[:-1]) + 1
    for start, end in pairwise(sorted({1, *starts, len(series)})):
        days, before = slice(start, end), start - 1
        if series.restart[start]:
            log_equity[days] = log_equity[before]
            continue
        strike = months.at_next_rate.log_strike[before]
        assets = merton.invert(log_equity[before] - strike, valuation[start] * root[before])[0] + strike
        path = assets + np.cumsum(returns[days])
        log_equity[days] = latent.log_prices(series, path[:, None], valuation[start], days)[:, 0]
    return log_equity, states[:, 0]
