"""Each month's state of the volatility, given the parameters and the prices: a hidden Markov filter on a grid.

The sampler draws the states with the parameters. The filter finds them again from the parameters alone, so that a
calibration holds no state and can score later prices. For each month ``m``,

    filtered[m] is proportional to predicted[m] * p(the month's returns | state)
    predicted[m + 1] = filtered[m] @ transition
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from firmrisk.data.parameters import Array
from firmrisk.data.vetted.market import Series
from firmrisk.simulate.market import latent
from firmrisk.simulate.market.changing.months import Months
from firmrisk.simulate.market.changing.process import Process, draw_returns, return_density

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
    shocks: Array
    """``(return, state, draw)``: the month's returns as standard t variates."""
    log_density: Array
    """Of each of the share's returns, in the same shape."""


class Filter:
    """The filter of the states, on a grid fine enough for every draw of the ``process``: see `_spacing`."""

    def __init__(self, months: Months, process: Process) -> None:
        self.months, self.process = months, process
        spacing = _spacing(months, process).min()
        self.states = np.linspace(-_WIDEST_STATE, _WIDEST_STATE, 2 * math.ceil(_WIDEST_STATE / spacing) + 1)
        self.transition = _transition(self.states, process)

    def __iter__(self) -> Iterator[FilteredMonth]:
        months, process, states = self.months, self.process, self.states[:, None]
        valuations = {years: process.expected_volatility(states, years) for years in set(months.maturity)}
        predicted = special.softmax(-(states**2) / 2 + np.zeros(len(process)), axis=0)
        for month, years in enumerate(months.maturity):
            returns, log_elasticity = months.looked_up(month, valuations[years])
            step = months.step[months.of_return == month, None, None]
            shocks, log_density = return_density(process, states, step, returns)
            log_density -= log_elasticity
            filtered = special.softmax(_log(predicted) + log_density.sum(axis=0), axis=0)
            yield FilteredMonth(predicted, filtered, shocks, log_density)
            predicted = np.einsum("sd,dsn->nd", filtered, self.transition)

    def smoothed(self) -> Array:
        """The probability of each state given all the months: ``(month, state, draw)``."""
        steps = list(self)
        found = [steps[-1].filtered]
        for month in reversed(range(len(steps) - 1)):
            revision = found[-1] / np.maximum(steps[month + 1].predicted, 1e-300)
            found.append(steps[month].filtered * np.einsum("dsn,nd->sd", self.transition, revision))
        return np.array(found[::-1])

    def days(self) -> tuple[Array, Array, Array]:
        """Each state's probability before each return, the return as a standard t, and its log density.

        All three are ``(return, state, draw)``.
        """
        parts = []
        for month in self:
            of_earlier_days = np.cumsum(month.log_density, axis=0) - month.log_density
            parts.append([_log(month.predicted) + of_earlier_days, month.shocks, month.log_density])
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


def _transition(states: Array, process: Process) -> Array:
    """The AR(1)'s normal density of each move, scaled to a probability: ``(draw, this state, next state)``."""
    moves = np.empty((len(process), len(states), len(states)))
    for draw, (persistence, innovation) in enumerate(zip(process.persistence, process.innovation, strict=True)):
        shocks = (states - persistence * states[:, None]) / innovation
        moves[draw] = special.softmax(-np.minimum(shocks**2 / 2, 300), axis=1)
    return moves


def _log(probabilities: Array) -> Array:
    return np.asarray(np.log(np.maximum(probabilities, 1e-300)))


def _spacing(months: Months, process: Process) -> Array:
    """For each draw, 1.3 SDs of the state: given the month before, or as a month's returns measure it, if less."""
    measured = 1 / (process.variability * math.sqrt(2 * max(np.diff(months.bounds).max(), 1)))
    return np.asarray(np.clip(1.3 * np.minimum(process.innovation, measured), 0.03, 1 / 3))


def _filters(months: Months, process: Process) -> Iterator[tuple[NDArray[np.int64], Filter]]:
    """Some draws at a time. Those that need a fine grid go together, so that the others are spared it."""
    size = max(_RETURNS_AT_ONCE // max(len(months.step), MEMORY), 4)
    order = np.argsort(_spacing(months, process), kind="stable")
    for start in range(0, len(process), size):
        draws = order[start : start + size]
        yield draws, Filter(months, process[draws])


def state_today(series: Series, process: Process, score: Array) -> Array:
    """The state of the last month for each draw, at that draw's normal ``score`` within what the prices leave open."""
    months, state = Months(series[-MEMORY - 1 :]), np.empty(len(process))
    for draws, grid in _filters(months, process):
        (last,) = deque(grid, maxlen=1)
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
        probabilities, _, density = grid.days()
        found[:, draws] = special.logsumexp(density + _log(probabilities), axis=1)
    return found


def residuals(series: Series, process: Process) -> Array:
    """Each counted return's place in its forecast from the days before, as a normal score: ``(return, draw)``."""
    found = np.empty((len(series.counted), len(process)))
    for draws, grid in _filters(Months(series), process):
        probabilities, shocks, _ = grid.days()
        side = np.where((probabilities * shocks).sum(axis=1) < 0, 1.0, -1.0)  # The nearer tail keeps its digits.
        freedom = np.broadcast_to(grid.process.degrees_of_freedom, probabilities.shape)
        tails, possible = np.zeros_like(probabilities), probabilities > 1e-12
        tails[possible] = special.stdtr(freedom[possible], (side[:, None] * shocks)[possible])
        found[:, draws] = side * special.ndtri(np.clip((probabilities * tails).sum(axis=1), 1e-300, 1 - 1e-16))
    return found


def draw_next_prices(series: Series, process: Process, rng: np.random.Generator) -> Array:
    """A draw of each counted day's log equity from its forecast on the day before: ``(day, draw)``."""
    days, months = series.counted, Months(series)
    states = np.empty((len(days), len(process)))
    for draws, grid in _filters(months, process):
        below = np.cumsum(grid.days()[0], axis=1)[:, :-1]
        states[:, draws] = grid.states[(below < rng.random(below[:, :1].shape)).sum(axis=1)]
    valuation = process.expected_volatility(states, series.maturity[days, None])
    before = latent.implied(months.at_next_rate, valuation, days - 1)[0]
    returns = draw_returns(process, states, series.step[days, None], rng)
    return latent.log_prices(series, before + returns, valuation, days)
