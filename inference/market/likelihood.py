"""A history's log likelihood, reduced to four sums that depend on the volatility and the noise alone:

    log likelihood = -squares / 2 - precision * (growth - trend)**2 / 2 - log_scale

Inverting every price is what costs, and these sums are smooth. So they are worked out once on a grid, and the
sampler interpolates them: a step then costs the same for any number of days. Each run compares the table with
the likelihood itself.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from firmrisk.data.parameters import Array
from firmrisk.data.vetted.market import Series
from firmrisk.simulate.market.latent import Dynamics, implied, kalman

_STENCIL = 8
_POWERS = np.arange(_STENCIL, dtype=np.float64)
_BASIS = np.linalg.inv(np.vander(_POWERS - (_STENCIL - 3) / 2, increasing=True))
"""Lagrange's polynomials through the nearest nodes, a row for each power. The middle gap runs from 0.5 to 1.5,
because the sampler cannot take the derivative of 0**0."""


@dataclass(frozen=True)
class Axis:
    """Evenly spaced logs of a parameter, with spare nodes at each end for the stencil."""

    lowest: float
    highest: float
    spacing: float

    @property
    def cells(self) -> int:
        """How many gaps between nodes it takes to reach from `lowest` to `highest`."""
        return int(np.log(self.highest / self.lowest) / self.spacing) + 1

    @property
    def nodes(self) -> Array:
        """The values at which the table is worked out."""
        places = np.arange(self.cells + _STENCIL - 1) - (_STENCIL // 2 - 1)
        return np.asarray(self.lowest * np.exp(places * self.spacing))

    def stencil(self, value: Any, xp: Any) -> tuple[slice, Any]:
        """The nodes around ``value``, and their weights. ``xp`` is NumPy or ``pytensor.tensor``."""
        place = xp.clip(xp.log(value / self.lowest) / self.spacing, 0, self.cells - 1e-9)
        first = xp.floor(place).astype("int64")
        return slice(first, first + _STENCIL), xp.dot((place - first + 0.5) ** _POWERS, _BASIS)


VOLATILITIES = Axis(1e-6, 30.0, 0.1)
NOISES = Axis(2e-5, 0.6, 0.25)


def sums(series: Series, volatility: Array, noise: Array) -> Array:
    """``log(squares), log(precision), trend, log_scale``, as ``(volatility, noise, 4)``."""
    assets, log_elasticity = implied(series, volatility)
    counted = series.counted
    if noise.any():
        squares, cross, precision, log_variance = np.zeros((4, len(volatility), len(noise)))
        for day in kalman(series, assets[..., None], log_elasticity[..., None], volatility[:, None], noise):
            weighted = day.innovation / day.innovation_variance
            squares += weighted * day.innovation
            cross += weighted * day.elapsed
            precision += day.elapsed * day.elapsed / day.innovation_variance
            log_variance += np.log(day.innovation_variance)
    else:  # With nothing to filter, the days need no loop.
        step, square = series.step[counted], volatility[:, None] ** 2
        change = assets[counted] - assets[counted - 1]
        squares, cross = ((1 / step) @ change**2)[:, None] / square, change.sum(axis=0)[:, None] / square
        precision, log_variance = step.sum() / square, len(step) * np.log(square) + np.log(step).sum()
    trend = cross / precision
    jacobian = log_elasticity[counted].sum(axis=0)[:, None]
    log_scale = (log_variance + len(counted) * np.log(2 * np.pi)) / 2 + jacobian
    about_trend = np.maximum(squares - cross * trend, 1e-14 * squares + 1e-300)
    return np.stack([np.log(about_trend), np.log(precision), trend, log_scale], axis=-1)


def tabulate(series: Series, noise: bool) -> Array:
    """`sums` at every node."""
    return sums(series, VOLATILITIES.nodes, NOISES.nodes if noise else np.zeros(1))


def look_up(table: Any, volatility: Any, noise: Any, xp: Any = np) -> Any:
    """`sums` at one point, interpolated. ``noise`` is ``None`` for a table without it."""
    rows, down = VOLATILITIES.stencil(volatility, xp)
    if noise is None:
        return xp.dot(down, table[rows, 0])
    columns, across = NOISES.stencil(noise, xp)
    return xp.dot(across, (table[rows, columns] * down[:, None, None]).sum(axis=0))


def log_likelihood(four: Any, growth: Any, xp: Any = np) -> Any:
    """The log likelihood from the four sums and the drift of the log assets."""
    squares, precision, trend, log_scale = xp.exp(four[0]), xp.exp(four[1]), four[2], four[3]
    return -squares / 2 - precision * (growth - trend) ** 2 / 2 - log_scale


def maximum_likelihood(series: Series, noise: bool) -> Dynamics:
    """The classical estimate: from the best node of the table, a search on the likelihood itself."""

    def misfit(four: Array) -> Any:
        return np.exp(four[..., 0]) / 2 + four[..., 3]

    def at(logs: Array) -> Array:
        return np.asarray(sums(series, np.exp(logs[:1]), np.exp(logs[1:]) if noise else np.zeros(1))[0, 0])

    misfits = misfit(tabulate(series, noise))
    axes = [VOLATILITIES, NOISES][: 1 + noise]
    start = np.log(
        [axis.nodes[node] for axis, node in zip(axes, np.argwhere(misfits == misfits.min())[0], strict=False)]
    )
    bounds = [np.log(axis.nodes[[0, -1]]) for axis in axes]
    best = optimize.minimize(lambda logs: misfit(at(logs)), start, jac="3-point", bounds=bounds, tol=1e-13).x
    volatility = np.exp(best[:1])
    return Dynamics(volatility, at(best)[2] + volatility**2 / 2, np.exp(best[1:]) if noise else np.zeros(1))
