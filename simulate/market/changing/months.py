"""A price history by month: the assets' returns that it implies, and their likelihood given each month's state.

A month is a twelfth of a year of trading time, counted back from the last price.

Both prices behind a return are inverted on the same terms: at the volatility that its month leads one to expect until
the debt matures, and at its last day's rate. A change of terms revalues the assets, and is no return. Otherwise a
bank's returns would hold every small move of the rate, and the fit would raise the volatility of valuation to hide it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from firmrisk.data.parameters import Array
from firmrisk.data.vetted.market import Series
from firmrisk.simulate.market import latent, merton
from firmrisk.simulate.market.changing.process import Process, draw_returns, draw_states, return_density

NODE_SPACING = 0.1
NODES = 1e-5 * np.exp(NODE_SPACING * np.arange(150))
"""The volatilities at which the prices are inverted, evenly spaced in logs up to 30."""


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

    def valuations(self, process: Process, states: Array) -> Array:
        """The volatility at which each month's prices are inverted: ``(month, draw)``."""
        return process.expected_volatility(states, self.maturity[:, None])

    def inverted(self, volatility: Array) -> tuple[Array, Array]:
        """The assets' log return, and the log elasticity at its end: ``(counted return, volatility)``."""
        days = self.series.counted
        after, log_elasticity = latent.implied(self.series, volatility, days)
        return after - latent.implied(self.at_next_rate, volatility, days - 1)[0], log_elasticity

    @cached_property
    def table(self) -> tuple[Array, Array]:
        """`inverted` at the `NODES`."""
        return self.inverted(NODES)

    def looked_up(self, month: int, valuation: Array) -> tuple[Array, Array]:
        """One month of `inverted`, interpolated from the `table`: ``(return, *valuation.shape)``."""
        first, weights = cubic_weights(valuation.ravel())
        columns, rows = first[:, None] + np.arange(4), np.arange(0, 4 * len(first) + 1, 4)
        cubic = sparse.csr_array((np.transpose(weights).ravel(), columns.ravel(), rows), (len(first), len(NODES)))
        days = slice(self.bounds[month], self.bounds[month + 1])
        returns, log_elasticity = ((each[days] @ cubic.T).reshape(-1, *valuation.shape) for each in self.table)
        return returns, log_elasticity


def cubic_weights(valuation: Any, xp: Any = np) -> tuple[Any, list[Any]]:
    """For each volatility, the first of the four nearest nodes, and their weights. ``xp`` is NumPy or PyTensor."""
    place = xp.clip(xp.log(valuation / NODES[0]) / NODE_SPACING, 1, len(NODES) - 2.000001)
    node = xp.floor(place).astype("int64")
    t = place - node
    weights = [-t * (t - 1) * (t - 2), 3 * (t * t - 1) * (t - 2), -3 * t * (t + 1) * (t - 2), t * (t * t - 1)]
    return node - 1, [each / 6 for each in weights]


def implied_returns(months: Months, valuation: Array) -> tuple[Array, Array]:
    """`Months.looked_up` for every month, at a ``(month, draw)`` ``valuation``: ``(counted return, draw)``."""
    returns, log_elasticity = np.concatenate([months.looked_up(*each) for each in enumerate(valuation)], axis=1)
    return returns, log_elasticity


def log_likelihood(months: Months, process: Process, states: Array, *, exact: bool = False) -> Array:
    """The log density of each counted return of the share, given the ``(month, draw)`` states: ``(return, draw)``.

    It is the t density of the assets' implied return over the elasticity ``A N(d1) / E``, as in Duan (1994).
    With ``exact``, every price is inverted for every draw, and no table is used.
    """
    valuation, month = months.valuations(process, states), months.of_return
    returns, log_elasticity = months.inverted(valuation[month]) if exact else implied_returns(months, valuation)
    return return_density(process, states[month], months.step[:, None], returns)[1] - log_elasticity


def simulate_history(series: Series, process: Process, rng: np.random.Generator) -> tuple[Array, Array]:
    """For one draw, another history of the log equity from the same first price, and the state of each month.

    On a day when the debt steps the price stays as it was, because the model says nothing about that day.
    """
    months = Months(series)
    states = draw_states(process, rng.standard_normal(1), months.count, rng)
    returns = draw_returns(process, states[months.of_day], series.step[:, None], rng)[:, 0]
    valuation = months.valuations(process, states)[months.of_day, 0]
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
