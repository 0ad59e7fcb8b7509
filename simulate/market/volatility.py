"""Changing volatility: its law, and what a price history says of it month by month.

The volatility of month ``m`` is ``long_run * exp(variability * z[m])``, where the state ``z`` is an AR(1) with
variance 1. Within a month the assets' returns are Student's t with that volatility. A month is a twelfth of a year
of trading time, counted back from the last price.

Both prices behind a return are inverted on the same terms: at the volatility that its month leads one to expect until
the debt matures, and at its last day's rate. A change of terms revalues the assets, and is no return. Otherwise a
bank's returns would hold every wobble of the rate, and the fit would raise the volatility of valuation to drown it.

The sampler draws the states with the parameters. Here a filter on a grid of states finds them again from the
parameters alone, so that a calibration holds no state and can score later prices.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse, special

from firmrisk.data.inputs.market.series import Series
from firmrisk.data.parameters import Array
from firmrisk.simulate.market import latent, merton

LOWEST_NODE, NODE_SPACING, NODES = 1e-5, 0.1, 150
"""The volatilities at which the prices are inverted, evenly spaced in logs up to 30."""
DAYS_PER_LOG = 24
"""The t's factors of so many days are multiplied before their log is taken, which saves most of the time."""
MEMORY = 126
"""Older returns say nothing more about today's volatility."""
_WIDEST_STATE = 6.0
_RETURNS_AT_ONCE = 32_000
"""Over all the draws that are filtered together."""


@dataclass(frozen=True)
class Process:
    """Draws of the parameters of the changing model."""

    long_run: Array
    """The median volatility over many years."""
    variability: Array
    """The SD of the log volatility over many years."""
    persistence: Array
    """The correlation of one month's log volatility with the next month's."""
    degrees_of_freedom: Array
    drift: Array

    def __len__(self) -> int:
        return len(self.long_run)

    def __getitem__(self, draws: Any) -> Process:
        return Process(*(getattr(self, each.name)[draws] for each in fields(self)))

    @property
    def innovation(self) -> Array:
        """The SD of next month's state, given this month's."""
        return np.sqrt(1 - self.persistence**2)

    def volatility(self, state: Array) -> Array:
        """The volatility of a month in this state. The draws run along the last axis of ``state``."""
        return self.long_run * np.exp(self.variability * state)

    def expected_volatility(self, state: Array, years: ArrayLike) -> Array:
        """The root of the mean variance expected over the next ``years``, from a month in this state."""
        total = np.zeros(np.broadcast_shapes(np.shape(state), self.long_run.shape))
        for ahead, share in enumerate(month_shares(years), start=1):
            kept = self.persistence**ahead
            total += share * np.exp(2 * self.variability * (kept * state + self.variability * (1 - kept**2)))
        return np.asarray(self.long_run * np.sqrt(total))


def month_shares(years: ArrayLike) -> Array:
    """The share of ``years`` that falls in each coming month, with the months on a new first axis."""
    months = 12 * np.asarray(years, dtype=np.float64)
    ahead = np.arange(max(math.ceil(months.max() - 1e-9), 1)).reshape(-1, *[1] * months.ndim)
    return np.asarray(np.clip(months - ahead, 0, 1) / months)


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


def _cubic(valuation: Array) -> tuple[NDArray[np.int64], Array]:
    """For each volatility, the first of the four nearest nodes, and their weights in a cubic: ``(4, volatility)``."""
    place = np.clip(np.log(valuation.ravel() / LOWEST_NODE) / NODE_SPACING, 1, NODES - 2.000001)
    node = place.astype(np.int64)
    t = place - node
    weights = [-t * (t - 1) * (t - 2), 3 * (t * t - 1) * (t - 2), -3 * t * (t + 1) * (t - 2), t * (t * t - 1)]
    return node - 1, np.array(weights) / 6


def _interpolation(valuation: Array) -> Any:
    """The sparse matrix that takes a table's rows to these volatilities."""
    first, weights = _cubic(valuation)
    columns, rows = first[:, None] + np.arange(4), np.arange(0, weights.size + 1, 4)
    return sparse.csr_array((weights.T.ravel(), columns.ravel(), rows), (len(first), NODES))


@dataclass(frozen=True)
class FilteredMonth:
    """One step of the filter. Arrays are ``(state, draw)``."""

    predicted: Array
    """The probability of each state, given the earlier months."""
    filtered: Array
    """The same, given this month too."""


class Filter:
    """The exact filter of the states, on a grid that is finer than any of their distributions is wide."""

    def __init__(self, months: Months, process: Process) -> None:
        self.months, self.process = months, process
        spacing = _spacing(months, process).min()
        self.states = np.linspace(-_WIDEST_STATE, _WIDEST_STATE, 2 * math.ceil(_WIDEST_STATE / spacing) + 1)
        states, freedom = self.states[:, None], process.degrees_of_freedom
        volatility = process.volatility(states)
        self.scale = volatility * np.sqrt(1 - 2 / freedom)
        self.log_scale = np.log(self.scale)
        self.growth = process.drift - volatility**2 / 2
        self.transition = _transition(self.states, process)
        self.valuation = {years: process.expected_volatility(states, years) for years in set(months.maturity)}

    def _log_likelihoods(self) -> Array:
        """That of each month's returns, less what the states have in common: ``(month, state, draw)``."""
        freedom, (returns, root_step, jacobians) = self.process.degrees_of_freedom, self.months.runs
        found = -np.diff(self.months.bounds)[:, None, None] * self.log_scale
        for years, valuation in self.valuation.items():
            months = self.months.maturity == years
            logs = _log_factors(
                returns[:, months], root_step[months], valuation, self.growth, np.sqrt(freedom) * self.scale
            )
            jacobian = (_interpolation(valuation) @ jacobians[:, months]).T.reshape(logs.shape)
            found[months] -= (freedom + 1) / 2 * logs + jacobian
        return np.asarray(found)

    def __iter__(self) -> Iterator[FilteredMonth]:
        predicted = special.softmax(-(self.states[:, None] ** 2) / 2 + np.zeros(len(self.process)), axis=0)
        for log_likelihood in self._log_likelihoods():
            filtered = special.softmax(_log(predicted) + log_likelihood, axis=0)
            yield FilteredMonth(predicted, filtered)
            predicted = (filtered.T[:, np.newaxis] @ self.transition)[:, 0].T

    def smoothed(self) -> Array:
        """The probability of each state given all the months: ``(month, state, draw)``."""
        steps = list(self)
        found = [steps[-1].filtered]
        for month in reversed(range(len(steps) - 1)):
            revision = found[-1] / np.maximum(steps[month + 1].predicted, 1e-300)
            found.append(steps[month].filtered * (self.transition @ revision.T[..., np.newaxis])[..., 0].T)
        return np.array(found[::-1])

    def days(self) -> tuple[Array, Array, Array]:
        """Each state's probability before each return, the return as a standard t, and its log density.

        All three are ``(return, state, draw)``.
        """
        freedom, parts = self.process.degrees_of_freedom, []
        constant = -special.betaln(freedom / 2, 0.5) - np.log(freedom) / 2 - self.log_scale
        lookup = {years: _interpolation(each) for years, each in self.valuation.items()}
        for month, found in enumerate(self):
            days, at_states = slice(*self.months.bounds[month : month + 2]), lookup[self.months.maturity[month]]
            step = self.months.step[days, None, None]
            returns, log_elasticity = (
                (at_states @ table[:, days]).T.reshape(len(step), *self.scale.shape) for table in self.months.table
            )
            shocks = (returns - self.growth * step) / (np.sqrt(step) * self.scale)
            density = constant - (freedom + 1) / 2 * np.log1p(shocks**2 / freedom) - log_elasticity - np.log(step) / 2
            parts.append([_log(found.predicted) + np.cumsum(density, axis=0) - density, shocks, density])
        earlier, shocks, density = np.concatenate(parts, axis=1)
        return special.softmax(earlier, axis=1), shocks, density

    def quantile(self, probabilities: Array, score: Array) -> Array:
        """The state at each draw's normal ``score``, from ``(state, draw)`` probabilities."""
        padded = np.pad(probabilities, ((1, 1), (0, 0)))
        cells = (padded[:-2] + 22 * probabilities + padded[2:]) / 24  # The mass of the cell around each point.
        below = np.cumsum(cells, axis=0) / cells.sum(axis=0)
        scores = special.ndtri(np.clip(below, 1e-15, 1 - 1e-15))
        cell, draws = np.clip((scores < score).sum(axis=0), 1, len(self.states) - 1), np.arange(len(score))
        low, high = scores[cell - 1, draws], scores[cell, draws]
        within = np.clip((score - low) / np.maximum(high - low, 1e-12), 0, 1)
        return np.asarray(self.states[cell] + (within - 0.5) * (self.states[1] - self.states[0]))


def _log_factors(returns: Array, root_step: Array, valuation: Array, growth: Array, width: Array) -> Array:
    """Each month's sum of ``log(1 + (error / width)**2)``, from `Months.runs`: ``(month, state, draw)``.

    The states and draws that share their four nodes are taken together, as one product of small matrices.
    """
    first, weights = _cubic(valuation)
    order = np.argsort(first.astype(np.int16), kind="stable")
    loadings = (np.vstack([weights, -growth.ravel()]) / width.ravel()).take(order, axis=1)
    products = []
    for node, (start, end) in enumerate(pairwise([0, *np.cumsum(np.bincount(first))])):
        if start < end:
            days = np.vstack([returns[node : node + 4], root_step[np.newaxis]]).reshape(5, -1)
            factors = (days.T @ loadings[:, start:end]).reshape(*root_step.shape, -1)
            factors *= factors
            factors += 1
            with np.errstate(over="ignore"):
                products.append(factors.prod(axis=2))
    logs = np.empty((len(root_step), len(order)))
    logs[:, order] = np.log(np.minimum(np.concatenate(products, axis=2), 1e308)).sum(axis=1)
    return logs.reshape(-1, *valuation.shape)


def _transition(states: Array, process: Process) -> Array:
    """The probability of each move: ``(draw, this state, next state)``."""
    this, following = np.meshgrid(states, states, indexing="ij")
    squares = np.array(
        [this**2, -2 * this * following, following**2]
    )  # The terms of (following - persistence * this)**2.
    logs = np.tensordot(
        -(process.persistence[:, None] ** [2, 1, 0]) / (2 * process.innovation[:, None] ** 2), squares, 1
    )
    moves = np.exp(np.maximum(logs, -300, out=logs), out=logs)
    moves /= (moves @ np.ones(len(states)))[..., np.newaxis]
    return np.asarray(moves)


def _log(probabilities: Array) -> Array:
    return np.asarray(np.log(np.maximum(probabilities, 1e-300)))


def _spacing(months: Months, process: Process) -> Array:
    """The widest spacing of the states that each draw allows."""
    measured = 1 / (process.variability * math.sqrt(2 * max(np.diff(months.bounds).max(), 1)))
    return np.asarray(np.clip(1.3 * np.minimum(process.innovation, measured), 0.03, 1 / 3))


def _filters(months: Months, process: Process) -> Iterator[tuple[NDArray[np.int64], Filter]]:
    """Some draws at a time. Those that need a fine grid go together, so that the others are spared it."""
    size, order = (
        max(_RETURNS_AT_ONCE // max(len(months.step), MEMORY), 4),
        np.argsort(_spacing(months, process), kind="stable"),
    )
    for start in range(0, len(process), size):
        draws = order[start : start + size]
        yield draws, Filter(months, process[draws])


def state_today(series: Series, process: Process, score: Array) -> Array:
    """The state of the last month for each draw, at that draw's normal ``score`` within what the prices leave open."""
    months, state = Months(series[-MEMORY - 1 :]), np.empty(len(process))
    for draws, grid in _filters(months, process):
        *_, last = grid
        state[draws] = grid.quantile(last.filtered, score[draws])
    return state


def past_states(months: Months, process: Process, score: Array) -> Array:
    """Each month's state given all the prices, at each draw's normal ``score``: ``(month, draw)``."""
    states = np.empty((months.count, len(process)))
    for draws, grid in _filters(months, process):
        states[:, draws] = [grid.quantile(month, score[draws]) for month in grid.smoothed()]
    return states


def valuations(months: Months, process: Process, states: Array) -> Array:
    """The volatility at which each month's prices are inverted: ``(month, draw)``."""
    return process.expected_volatility(states, months.maturity[:, None])


def implied_returns(months: Months, valuation: Array) -> tuple[Array, Array]:
    """`Months.table` at each month's and each draw's volatility of ``valuation``: ``(counted return, draw)``."""
    found = np.empty((2, len(months.step), valuation.shape[1]))
    for month, (start, end) in enumerate(pairwise(months.bounds)):
        lookup = _interpolation(valuation[month])
        found[:, start:end] = [(lookup @ table[:, start:end]).T for table in months.table]
    return found[0], found[1]


def log_likelihood(months: Months, process: Process, states: Array) -> Array:
    """The log density of each counted return of the share, given each month's state: ``(return, draw)``."""
    returns, log_elasticity = implied_returns(months, valuations(months, process, states))
    volatility, step = process.volatility(states)[months.of_return], months.step[:, None]
    freedom, error = process.degrees_of_freedom, returns - (process.drift - volatility**2 / 2) * step
    width = (freedom - 2) * volatility**2 * step
    density = -(freedom + 1) / 2 * np.log1p(error**2 / width) - np.log(width) / 2 - special.betaln(freedom / 2, 0.5)
    return np.asarray(density - log_elasticity)


def forecast_densities(series: Series, process: Process) -> Array:
    """The log density of each counted return given the days before, the states integrated out: ``(return, draw)``."""
    found = np.empty((len(series.counted), len(process)))
    for draws, grid in _filters(Months(series), process):
        chance, _, density = grid.days()
        found[:, draws] = special.logsumexp(density + _log(chance), axis=1)
    return found


def residuals(series: Series, process: Process) -> Array:
    """Each counted return's place in its forecast from the days before, as a normal score: ``(return, draw)``."""
    found = np.empty((len(series.counted), len(process)))
    for draws, grid in _filters(Months(series), process):
        chance, shocks, _ = grid.days()
        side = np.where((chance * shocks).sum(axis=1) < 0, 1.0, -1.0)  # The nearer tail keeps its digits.
        freedom = np.broadcast_to(grid.process.degrees_of_freedom, chance.shape)
        tails, possible = np.zeros_like(chance), chance > 1e-12
        tails[possible] = special.stdtr(freedom[possible], (side[:, None] * shocks)[possible])
        found[:, draws] = side * special.ndtri(np.clip((chance * tails).sum(axis=1), 1e-300, 1 - 1e-16))
    return found


def draw_next_prices(series: Series, process: Process, rng: np.random.Generator) -> Array:
    """A draw of each counted day's log equity from its forecast on the day before: ``(day, draw)``."""
    days, months = series.counted, Months(series)
    states = np.empty((len(days), len(process)))
    for draws, grid in _filters(months, process):
        below = np.cumsum(grid.days()[0], axis=1)[:, :-1]
        states[:, draws] = grid.states[(below < rng.random(below[:, :1].shape)).sum(axis=1)]
    valuation = process.expected_volatility(states, series.maturity[days, None])
    strike = months.at_next_rate.log_strike[days - 1, None]
    spread = valuation * np.sqrt(series.maturity[days - 1, None])
    assets = merton.invert(series.log_equity[days - 1, None] - strike, spread)[0] + strike
    return latent.log_prices(
        series, assets + draw_returns(process, states, series.step[days, None], rng), valuation, days
    )


def draw_returns(process: Process, state: Array, step: Array, rng: np.random.Generator) -> Array:
    """The assets' log returns over ``step`` years in months of this ``state``, with the draws on the last axis."""
    volatility, freedom = process.volatility(state), process.degrees_of_freedom
    shocks = rng.standard_t(freedom, volatility.shape) * np.sqrt(1 - 2 / freedom)
    return np.asarray((process.drift - volatility**2 / 2) * step + volatility * np.sqrt(step) * shocks)


def draw_states(process: Process, state: Array, months: int, rng: np.random.Generator) -> Array:
    """The states of the next ``months`` after one in this ``state``: ``(month, draw)``."""
    states = rng.standard_normal((months, len(process)))
    for month in range(months):
        state = states[month] = process.persistence * state + process.innovation * states[month]
    return states


def simulate(series: Series, process: Process, rng: np.random.Generator) -> tuple[Array, Array]:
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
