"""The volatility to come: its paths over the horizon, and the volatility that returns along them will show.

A t return is a normal one whose variance has a random multiplier. Given every month's volatility and every day's
multiplier, the log assets at the horizon are normal, and the PD has its closed form. So a path is reduced to its
mean variance. The closed form takes half of that from the drift, multipliers included, so that the assets earn their
drift on every path: the exponential of a plain t has no mean.

A small PD comes from rare paths: a lasting rise of the volatility, or one day's huge multiplier. Those two directions
get importance sampling, from a shifted and widened normal on a randomly shifted lattice. A path's weight is its
likelihood ratio, normalised within its batch.
"""

from __future__ import annotations

import functools
import math
from collections import deque
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from scipy import integrate, special

from firmrisk.data.fingerprint import fingerprint
from firmrisk.data.parameters import Array, stream
from firmrisk.data.vetted.market import Series
from firmrisk.simulate.market.changing.filtering import state_today
from firmrisk.simulate.market.changing.process import Process, month_shares

BATCH, _LATTICE_STEP = 55, 34
"""The paths of one batch: a Fibonacci lattice."""
FEWEST_PATHS = 2**15
_TILT, _WIDENING = 0.8, 1.7
"""The mean and the SD of the normal from which each of the two directions is sampled."""
_BATCHES_AT_ONCE = 200
_SHIFTS = 4096
"""The lattice has so many places between two of its points, so that their normal scores are worked out once."""
_GUMBELS = np.linspace(-3.3, 50, 534)
"""Values of ``-log(-log(probability))``. On this scale the largest of n values is one value plus ``log(n)``."""
_TAIL_WEIGHTS = np.linspace(0, math.sqrt(0.5), 48)
"""Values of one over the root of the degrees of freedom."""


@dataclass(frozen=True)
class Paths:
    """Simulated paths of the volatility over one horizon: ``(draw, batch, path)``."""

    volatility: Array
    """The root of the path's mean variance, multipliers included."""
    realised: Array
    """The root of the mean square, a year, of returns drawn along the path."""
    weight: Array
    """They sum to 1 in each batch."""


@dataclass(frozen=True, eq=False)
class Outlook:
    """Today's state of the volatility for each draw, and how to simulate from it."""

    process: Process
    state: Array
    valuation: Array
    """The volatility at which today's shares are valued."""
    step: float
    """The years that one return spans."""
    seed: int
    batches: int
    _latest: dict[bytes, Paths] = field(default_factory=dict, init=False, repr=False)

    @property
    def count(self) -> int:
        """How many paths there are, over all draws."""
        return len(self.state) * self.batches * BATCH

    def paths(self, horizon: Array) -> Paths:
        """The paths to each draw's horizon. Those of the latest horizon are kept, since every PD needs them."""
        paths = self._latest.get(horizon.tobytes())
        if paths is None:
            self._latest.clear()
            paths = self._latest[horizon.tobytes()] = self._simulate(horizon)
        return paths

    def random_volatility(self, horizon: Array, draws: NDArray[np.int64], rng: np.random.Generator) -> Array:
        """For each of ``draws``, the `Paths.volatility` of one of its paths, chosen by weight."""
        paths = self.paths(horizon)
        first, last = draws.min(initial=len(horizon)), draws.max(initial=0) + 1
        cumulated = np.cumsum(paths.weight[first:last]) / self.batches  # Each draw spans one unit.
        chosen = np.searchsorted(cumulated[:-1], draws - first + rng.random(len(draws)))
        return np.asarray(paths.volatility[first:last].ravel()[chosen])

    def thinned(self, draws: NDArray[np.int64]) -> Outlook:
        """The outlook of these draws alone."""
        return replace(self, process=self.process[draws], state=self.state[draws], valuation=self.valuation[draws])

    def _simulate(self, horizon: Array) -> Paths:
        shares = month_shares(horizon)
        direction = _main_direction(shares.mean(axis=1), float(self.process.persistence.mean()))
        owners = np.repeat(np.arange(len(horizon)), self.batches)
        parts = []
        for start in range(0, len(owners), _BATCHES_AT_ONCE):
            rows, rng = owners[start : start + _BATCHES_AT_ONCE], stream(self.seed, "volatility paths", start)
            parts.append(self._batches(rows, shares[:, rows], horizon[rows], direction, rng))
        return Paths(
            *np.concatenate([each.swapaxes(1, 2) for each in parts], axis=1).reshape(
                3, len(horizon), self.batches, BATCH
            )
        )

    def _batches(
        self, rows: NDArray[np.int64], shares: Array, horizon: Array, direction: Array, rng: np.random.Generator
    ) -> Array:
        """The three arrays of `Paths`, as ``(3, path, batch)``, for batches of the draws in ``rows``."""
        process = self.process[rows]
        rise, jump, weight = _lattice(len(rows), rng)
        jump_month = (rng.random(rise.shape) * 12 * horizon).astype(np.int64)
        normals = _normals((3 + len(shares), *rise.shape), rng)
        variance = self._variances(rows, normals[3:], direction, rise)
        mean, mean_square = (
            np.einsum("mb,mpb->pb", shares, variance),
            np.einsum("mb,mpb,mpb->pb", shares, variance, variance),
        )
        on_jump = np.take_along_axis(variance, np.minimum(jump_month, len(shares) - 1)[np.newaxis], axis=0)[0]

        # The day with the largest multiplier stands alone. The sum over the others is lognormal, with its true moments.
        days = np.maximum(horizon / self.step, 1)
        largest, first, second = _multipliers(process.degrees_of_freedom, jump, days)
        rest = np.maximum(mean - on_jump / days, 1e-300) * first
        rest_squares = np.maximum(mean_square - on_jump**2 / days, 0) / days
        alone = on_jump * largest / days
        total = alone + _lognormal(rest, rest_squares * np.maximum(second - first**2, 0), normals[0])
        realised = alone * normals[1] ** 2 + _lognormal(rest, rest_squares * (3 * second - first**2), normals[2])
        return np.array([process.long_run * np.sqrt(total), process.long_run * np.sqrt(realised), weight])

    def _variances(self, rows: NDArray[np.int64], shocks: NDArray[np.float32], direction: Array, rise: Array) -> Array:
        """Each month's variance over its long-run median, once the ``shocks`` are set to ``rise`` in ``direction``."""
        process = self.process[rows]
        missing = rise - np.einsum("m,mpb->pb", direction.astype(np.float32), shocks)
        scale, log_variance = 2 * process.variability * process.innovation, 2 * process.variability * self.state[rows]
        logs = np.multiply.outer(direction, missing)
        logs += shocks
        logs *= scale
        for month in logs:
            month += process.persistence * log_variance
            log_variance = month
        return np.asarray(np.exp(logs, out=logs))


_RECENT: deque[tuple[str, Outlook]] = deque(maxlen=3)


def outlook_after(series: Series, process: Process, score: Array, step: float, seed: int, paths: int | None) -> Outlook:
    """The outlook at the end of a history, with today's state at each draw's normal ``score``, and ``paths`` in all.

    Scenarios and the joint firm ask for the base case's again, so the latest few are kept.
    """
    key = fingerprint([series, process, score, step, seed, paths])
    outlook = dict(_RECENT).get(key)
    if outlook is None:
        state = state_today(series, process, score)
        batches = 2 * math.ceil((paths or FEWEST_PATHS) / (len(state) * 2 * BATCH))  # In pairs, to show their error.
        outlook = Outlook(process, state, process.expected_volatility(state, series.maturity[-1]), step, seed, batches)
        _RECENT.append((key, outlook))
    return outlook


def _main_direction(shares: Array, persistence: float) -> Array:
    """The unit vector of monthly shocks that raises the mean variance most."""
    effect = np.array([shares[month:] @ persistence ** np.arange(len(shares) - month) for month in range(len(shares))])
    return np.asarray(effect / np.linalg.norm(effect))


def _lattice(batches: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Each path's rise as a normal score, its jump as a Gumbel one, and its normalised likelihood ratio."""
    points = np.outer([1, _LATTICE_STEP], np.arange(BATCH))[..., None] + rng.integers(BATCH, size=(2, 1, batches))
    rise, jump = points % BATCH + BATCH * rng.integers(_SHIFTS, size=(2, 1, batches))
    normal, gumbel, ratio = _tilted_levels()
    weight = ratio[rise] * ratio[jump]
    return normal[rise], gumbel[jump], weight / weight.sum(axis=0)


@functools.cache
def _tilted_levels() -> tuple[Array, Array, Array]:
    """For each shift's points in turn: the tilted normal score, its Gumbel score, and the ratio of the densities."""
    plain = special.ndtri(np.add.outer((np.arange(_SHIFTS) + 0.5) / _SHIFTS, np.arange(BATCH)).ravel() / BATCH)
    tilted = _TILT + _WIDENING * plain
    return tilted, -np.log(-special.log_ndtr(tilted)), np.exp((plain**2 - tilted**2) / 2)


def _normals(shape: tuple[int, ...], rng: np.random.Generator) -> NDArray[np.float32]:
    """Box and Muller's method in single precision, three times as fast as NumPy's. It reaches 5.8 SDs."""
    size = math.prod(shape)
    first, second = rng.random((2, -(-size // 2)), np.float32)
    radius, angle = np.sqrt(-2 * np.log(1 - first)), 2 * math.pi * second
    return np.concatenate([radius * np.cos(angle), radius * np.sin(angle)])[:size].reshape(shape)


def _lognormal(mean: Array, variance: Array, normal: Array) -> Array:
    log_variance = np.log1p(variance / mean / mean)
    return np.asarray(mean * np.exp(np.sqrt(log_variance) * normal - log_variance / 2))


def _multipliers(freedom: Array, gumbel: Array, days: Array) -> tuple[Array, Array, Array]:
    """The largest of ``days`` multipliers at its ``gumbel`` score, and the first two moments of those below it."""
    row, down = _cell(_TAIL_WEIGHTS, freedom**-0.5)
    column, across = _cell(_GUMBELS, gumbel + np.log(days))
    tables, corner = _multiplier_tables().reshape(3, -1), row * len(_GUMBELS) + column
    upper, lower = (
        (1 - across) * tables.take(left, axis=1) + across * tables.take(left + 1, axis=1)
        for left in (corner, corner + len(_GUMBELS))
    )
    largest, first, second = np.exp((1 - down) * upper + down * lower)
    unit = 1 - 2 / freedom  # It makes the multiplier's mean 1.
    return unit * largest, unit * first, unit**2 * second


def _cell(nodes: Array, values: Array) -> tuple[NDArray[np.int64], Array]:
    """The gap between evenly spaced ``nodes`` in which each value lies, and how far along it."""
    place = np.clip((values - nodes[0]) / (nodes[1] - nodes[0]), 0, len(nodes) - 1.000001)
    gap = place.astype(np.int64)
    return gap, place - gap


@functools.cache
def _multiplier_tables() -> Array:
    """The logs of ``freedom / chi_square`` at each Gumbel score, and of its first two moments below that score."""
    half, exponent = 0.5 / np.maximum(_TAIL_WEIGHTS[:, None], 1e-4) ** 2, np.exp(-_GUMBELS)
    below, low = np.exp(-exponent), _GUMBELS < 0  # Each tail keeps its own digits.
    quantiles = [special.gammainccinv(half, below[low]), special.gammaincinv(half, -np.expm1(-exponent[~low]))]
    value = half / np.hstack(quantiles)
    mass, first, second = (
        integrate.cumulative_trapezoid(value**power * below * exponent, _GUMBELS, initial=0)
        + value[:, :1] ** power * below[0]
        for power in range(3)
    )
    return np.asarray(np.log([value, first / mass, second / mass]))
