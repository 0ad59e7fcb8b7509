"""Each month's state of the volatility, given the parameters and the prices: a hidden Markov filter on a grid.

The sampler draws the states with the parameters. The filter finds them again from the parameters alone, so that a
calibration holds no state and can score later prices. For each month ``m``,

    filtered[m] is proportional to predicted[m] * p(the month's returns | state)
    predicted[m + 1] = filtered[m] @ transition
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import special

from firmrisk.data.parameters import Array
from firmrisk.data.vetted.market import Series
from firmrisk.simulate.market import latent, merton
from firmrisk.simulate.market.changing.months import (
    Months,
    cubic_weights,
    interpolation,
)
from firmrisk.simulate.market.changing.process import Process, draw_returns

MEMORY = 126
"""Older returns say nothing more about today's volatility."""
_WIDEST_STATE = 6.0
_RETURNS_AT_ONCE = 32_000
"""Over all the draws that are filtered together."""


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
            jacobian = (interpolation(valuation) @ jacobians[:, months]).T.reshape(logs.shape)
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
        lookup = {years: interpolation(each) for years, each in self.valuation.items()}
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
    first, weights = cubic_weights(valuation)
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
