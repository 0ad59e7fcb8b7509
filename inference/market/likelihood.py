"""A history's log likelihood, reduced to four sums that depend on the volatility and the noise alone:

    log likelihood = -squares / 2 - precision * (growth - trend)**2 / 2 - log_scale

``growth`` is the annual drift of the log assets. Inverting every price takes most of the time, and the sums are smooth.
So they are worked out once on a grid, and the sampler interpolates them. Each run compares that with the likelihood.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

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
NO_NOISE = np.zeros(1)


class Sums(NamedTuple):
    """The four sums, as NumPy's arrays or PyTensor's. ``trend`` is the growth of greatest likelihood."""

    log_squares: Any
    log_precision: Any
    trend: Any
    log_scale: Any

    def log_likelihood(self, growth: Any, xp: Any = np) -> Any:
        """The equation above. ``xp`` is NumPy or ``pytensor.tensor``."""
        squares, precision = xp.exp(self.log_squares), xp.exp(self.log_precision)
        return -squares / 2 - precision * (growth - self.trend) ** 2 / 2 - self.log_scale


def sums(series: Series, volatility: Array, noise: Array) -> Sums:
    """The sums over the Kalman filter's innovations, each ``(volatility, noise)``."""
    assets, log_elasticity = implied(series, volatility)
    counted = series.counted
    squares, cross, precision, log_variance = np.zeros((4, len(volatility), len(noise)))
    for day in kalman(series, assets[..., None], log_elasticity[..., None], volatility[:, None], noise):
        weighted = day.innovation / day.innovation_variance
        squares += weighted * day.innovation
        cross += weighted * day.elapsed
        precision += day.elapsed * day.elapsed / day.innovation_variance
        log_variance += np.log(day.innovation_variance)
    trend = cross / precision
    jacobian = log_elasticity[counted].sum(axis=0)[:, None]
    log_scale = (log_variance + len(counted) * np.log(2 * np.pi)) / 2 + jacobian
    about_trend = np.maximum(squares - cross * trend, 1e-14 * squares + 1e-300)
    return Sums(np.log(about_trend), np.log(precision), trend, log_scale)


def tabulate(series: Series, noise: bool) -> Array:
    """`sums` at every node: ``(volatility, noise, sum)``."""
    return np.stack(sums(series, VOLATILITIES.nodes, NOISES.nodes if noise else NO_NOISE), axis=-1)


def look_up(table: Any, volatility: Any, noise: Any, xp: Any = np) -> Sums:
    """`sums` at one point, interpolated. ``noise`` is ``None`` for a table without it."""
    rows, down = VOLATILITIES.stencil(volatility, xp)
    if noise is None:
        found = xp.dot(down, table[rows, 0])
    else:
        columns, across = NOISES.stencil(noise, xp)
        found = xp.dot(across, (table[rows, columns] * down[:, None, None]).sum(axis=0))
    return Sums(*(found[at] for at in range(len(Sums._fields))))


def maximum_likelihood(series: Series, noise: bool) -> Dynamics:
    """The classical estimate: a search over the logs of the volatility and of any noise, from the best node."""
    nodes = [VOLATILITIES.nodes, NOISES.nodes] if noise else [VOLATILITIES.nodes]

    def misfit(volatility: Array, noise_sd: Array = NO_NOISE) -> Any:
        found = sums(series, volatility, noise_sd)
        return -found.log_likelihood(found.trend)

    misfits = misfit(*nodes)
    best_node = np.unravel_index(misfits.argmin(), misfits.shape)
    start = np.log([axis[node] for axis, node in zip(nodes, best_node, strict=False)])
    bounds = [np.log(axis[[0, -1]]) for axis in nodes]
    search = optimize.minimize(
        lambda logs: misfit(*np.exp(logs)[:, None]).item(), start, jac="3-point", bounds=bounds, tol=1e-13
    )
    volatility, noise_sd = np.exp(search.x[:1]), np.exp(search.x[1:]) if noise else NO_NOISE
    return Dynamics(volatility, sums(series, volatility, noise_sd).trend[0] + volatility**2 / 2, noise_sd)
