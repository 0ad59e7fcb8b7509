"""The volatility to come: its paths over the horizon, and the volatility that returns along them will show.

A t return is a normal one whose variance has a random multiplier. Given every month's volatility and every day's
multiplier, the log assets at the horizon are normal, and the PD has its closed form. So a path is reduced to its
mean variance. The closed form takes half of that from the drift, multipliers included, so that the assets earn their
drift on every path: the exponential of a plain t has no mean.

A small PD comes from rare paths: a lasting ``rise`` of the volatility, or a ``jump``, which is one day's huge
multiplier. Those two get importance sampling, from a shifted and widened normal on a randomly shifted lattice. A path's
weight is its likelihood ratio, normalised within its batch.
"""

from __future__ import annotations

import functools
import math
from collections import deque
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from scipy import integrate, ndimage, special

from firmrisk.data.fingerprint import fingerprint
from firmrisk.data.parameters import Array, stream
from firmrisk.data.vetted.market import Series
from firmrisk.simulate.market.changing.filtering import state_today
from firmrisk.simulate.market.changing.process import Process, month_shares, states_after

BATCH, _LATTICE_STEP = 55, 34
"""The paths of one batch: a Fibonacci lattice."""
FEWEST_PATHS = 2**15
_TILT, _WIDENING = 0.8, 1.7
"""The mean and the SD of the normal from which each of the two directions is sampled."""
_BATCHES_AT_ONCE = 200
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
        by_batch = np.concatenate(parts, axis=2).swapaxes(1, 2)
        return Paths(*by_batch.reshape(3, len(horizon), self.batches, BATCH))

    def _batches(
        self, rows: NDArray[np.int64], shares: Array, horizon: Array, direction: Array, rng: np.random.Generator
    ) -> Array:
        """The arrays of `Paths`, as ``(3, path, batch)``. ``rows`` is each batch's draw, and ``shares`` its months'."""
        process = self.process[rows]
        rise, jump, weight = _lattice(len(rows), rng)
        jump_month = (rng.random(rise.shape) * 12 * horizon).astype(np.int64)
        for_variance, jump_return, for_realised = rng.standard_normal((3, *rise.shape))
        shocks = rng.standard_normal((len(shares), *rise.shape))
        variance = _variances(process, self.state[rows], shocks, direction, rise)
        mean, mean_square = (np.einsum("mb,mpb->pb", shares, each) for each in (variance, variance**2))
        on_jump = np.take_along_axis(variance, np.minimum(jump_month, len(shares) - 1)[np.newaxis], axis=0)[0]

        # The day with the largest multiplier stands alone. The sum over the others is lognormal, with its true moments.
        days = np.maximum(horizon / self.step, 1)
        largest, first, second = _multipliers(process.degrees_of_freedom, jump, days)
        rest = np.maximum(mean - on_jump / days, 1e-300) * first
        rest_squares = np.maximum(mean_square - on_jump**2 / days, 0) / days
        alone = on_jump * largest / days
        total = alone + _lognormal(rest, rest_squares * np.maximum(second - first**2, 0), for_variance)
        realised = alone * jump_return**2 + _lognormal(rest, rest_squares * (3 * second - first**2), for_realised)
        return np.array([process.long_run * np.sqrt(total), process.long_run * np.sqrt(realised), weight])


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


def _variances(process: Process, state: Array, shocks: Array, direction: Array, rise: Array) -> Array:
    """Each month's variance over its long-run median, once the ``shocks`` are set to ``rise`` in ``direction``."""
    missing = rise - np.tensordot(direction, shocks, 1)
    states = states_after(process, state, shocks + np.multiply.outer(direction, missing))
    return np.exp(2 * process.variability * states)


def _lattice(batches: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Each path's rise as a normal score, its jump as a Gumbel one, and its normalised likelihood ratio."""
    points = np.outer([1, _LATTICE_STEP], np.arange(BATCH))[..., None] / BATCH
    plain = special.ndtri((points + rng.random((2, 1, batches))) % 1)
    rise, jump = tilted = _TILT + _WIDENING * plain
    log_ratio = (plain**2 - tilted**2).sum(axis=0) / 2
    return rise, -np.log(-special.log_ndtr(jump)), special.softmax(log_ratio, axis=0)


def _lognormal(mean: Array, variance: Array, normal: Array) -> Array:
    log_variance = np.log1p(variance / mean / mean)
    return np.asarray(mean * np.exp(np.sqrt(log_variance) * normal - log_variance / 2))


def _multipliers(freedom: Array, gumbel: Array, days: Array) -> tuple[Array, Array, Array]:
    """The largest of ``days`` multipliers at its ``gumbel`` score, and the first two moments of those below it."""
    row = freedom**-0.5 / _TAIL_WEIGHTS[1]
    column = (gumbel + np.log(days) - _GUMBELS[0]) / (_GUMBELS[1] - _GUMBELS[0])
    place = np.broadcast_arrays(row, column)
    largest, first, second = (
        np.exp(ndimage.map_coordinates(table, place, order=1, mode="nearest")) for table in _multiplier_tables()
    )
    unit = 1 - 2 / freedom  # It makes the multiplier's mean 1.
    return unit * largest, unit * first, unit**2 * second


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
