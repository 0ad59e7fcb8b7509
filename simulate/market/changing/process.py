"""The law of a changing volatility. Volatilities and the drift are annual fractions, and a month is 1/12 of a year.

    sigma[m] = long_run * exp(variability * z[m])
    z[m] = persistence * z[m - 1] + sqrt(1 - persistence**2) * Normal(0, 1)

The state ``z`` has variance 1. Within month ``m`` the assets' log return over ``step`` years is Student's t, with the
mean ``(drift - sigma[m]**2 / 2) * step`` and the SD ``sigma[m] * sqrt(step)``.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from firmrisk.data.parameters import Array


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
        """The root of the mean variance expected over the next ``years``, from a month in this state.

        With ``s`` the variability and ``k = persistence**j``, the variance expected ``j`` months ahead is
        ``long_run**2 * exp(2 s k state + 2 s**2 (1 - k**2))``.
        """
        total = np.zeros(np.broadcast_shapes(np.shape(state), self.long_run.shape))
        for ahead, share in enumerate(month_shares(years), start=1):
            correlation = self.persistence**ahead
            exponent = correlation * state + self.variability * (1 - correlation**2)
            total += share * np.exp(2 * self.variability * exponent)
        return np.asarray(self.long_run * np.sqrt(total))


def month_shares(years: ArrayLike) -> Array:
    """The share of ``years`` that falls in each coming month, with the months on a new first axis."""
    months = 12 * np.asarray(years, dtype=np.float64)
    ahead = np.arange(max(math.ceil(months.max() - 1e-9), 1)).reshape(-1, *[1] * months.ndim)
    return np.asarray(np.clip(months - ahead, 0, 1) / months)


def draw_returns(process: Process, state: Array, step: Array, rng: np.random.Generator) -> Array:
    """The assets' log returns over ``step`` years in months of this ``state``, with the draws on the last axis."""
    volatility, freedom = process.volatility(state), process.degrees_of_freedom
    shocks = rng.standard_t(freedom, volatility.shape) * np.sqrt(1 - 2 / freedom)
    return np.asarray((process.drift - volatility**2 / 2) * step + volatility * np.sqrt(step) * shocks)


def return_density(process: Process, state: Array, step: Array, returns: Array) -> tuple[Array, Array]:
    """Log ``returns`` over ``step`` years as standard t variates, and their log density under the law above."""
    volatility, freedom = process.volatility(state), process.degrees_of_freedom
    scale = volatility * np.sqrt(1 - 2 / freedom)
    shocks = (returns - (process.drift - volatility**2 / 2) * step) / (scale * np.sqrt(step))
    constant = -special.betaln(freedom / 2, 0.5) - np.log(np.sqrt(freedom) * scale)
    return shocks, constant - np.log(step) / 2 - (freedom + 1) / 2 * np.log1p(shocks**2 / freedom)


def states_after(process: Process, state: Array, shocks: Array) -> Array:
    """The states that follow this ``state``, given standard normal ``shocks`` with the months on their first axis."""
    states = process.innovation * shocks
    for month in range(len(states)):
        states[month] += process.persistence * state
        state = states[month]
    return states


def draw_states(process: Process, state: Array, months: int, rng: np.random.Generator) -> Array:
    """The states of the next ``months`` after one in this ``state``: ``(month, draw)``."""
    return states_after(process, state, rng.standard_normal((months, len(process))))
