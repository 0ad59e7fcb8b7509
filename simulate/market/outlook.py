"""The volatility to come: its paths over the horizon, and the volatility that returns along them will show.

A t return is a normal one whose variance has a random multiplier. Given every month's volatility and every day's
multiplier, the log assets at the horizon are normal, and the PD has its closed form. So a path is reduced to its
mean variance. The closed form takes half of that from the drift, multipliers included, so that the assets earn their
drift on every path: the exponential of a plain t has no mean.

A small PD comes from rare paths: a lasting rise of the volatility, or one day's huge multiplier. Those two
directions are laid out on a randomly shifted lattice that reaches far into both tails, and each path has its weight.
"""

from __future__ import annotations

import functools
import math
from collections import deque
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from scipy import integrate, ndimage, optimize, special

from firmrisk.data.fingerprint import fingerprint
from firmrisk.data.inputs.market.series import Series
from firmrisk.data.parameters import Array, spread_over, stream
from firmrisk.simulate.figures import Predictive
from firmrisk.simulate.market.volatility import Process, month_shares, state_today

BATCH, _LATTICE_STEP = 55, 34
"""The paths of one batch: a Fibonacci lattice."""
FEWEST_PATHS = 2**15
_TILT, _WIDENING = 0.8, 1.7
"""The mean and the SD of the normal from which each of the two directions is sampled."""
_BATCHES_AT_ONCE = 200
_SCORES = np.linspace(-7, 11, 361)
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
        return Paths(*np.concatenate(parts, axis=1).reshape(3, len(horizon), self.batches, BATCH))

    def _batches(
        self, rows: NDArray[np.int64], shares: Array, horizon: Array, direction: Array, rng: np.random.Generator
    ) -> Array:
        """The three arrays of `Paths`, as ``(3, batch, path)``, for batches of the draws in ``rows``."""
        process = self.process[rows]
        (rise, jump), weight = _lattice(len(rows), rng)
        when, normals = rng.random(rise.shape), rng.standard_normal((3, *rise.shape))
        shocks = rng.standard_normal((len(shares), *rise.shape))
        missing = rise - np.einsum("m,mpb->pb", direction, shocks)
        jump_month = (when * 12 * horizon).astype(np.int64)

        state = self.state[rows]
        mean, mean_square, on_jump = np.zeros((3, *rise.shape))
        for month, share in enumerate(shares):
            state = process.persistence * state + process.innovation * (shocks[month] + direction[month] * missing)
            variance = np.exp(2 * process.variability * state)
            mean += share * variance
            mean_square += share * variance**2
            np.copyto(on_jump, variance, where=jump_month == month)

        # The day with the largest multiplier stands alone. The sum over the others is lognormal, with its true moments.
        days = np.maximum(horizon / self.step, 1)
        largest, first, second = _multipliers(process.degrees_of_freedom, jump, days)
        rest = np.maximum(mean - on_jump / days, 1e-300) * first
        rest_squares = np.maximum(mean_square - on_jump**2 / days, 0) / days
        alone = on_jump * largest / days
        total = alone + _lognormal(rest, rest_squares * np.maximum(second - first**2, 0), normals[0])
        realised = alone * normals[1] ** 2 + _lognormal(rest, rest_squares * (3 * second - first**2), normals[2])
        return np.array([process.long_run * np.sqrt(total), process.long_run * np.sqrt(realised), weight]).swapaxes(
            1, 2
        )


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


def _lattice(batches: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Two standard normals for each path, ``(2, path, batch)``, and the weights that undo their tilt."""
    points = np.outer([1, _LATTICE_STEP], np.arange(BATCH)) / BATCH
    plain = special.ndtri(np.maximum((points[..., None] + rng.random((2, 1, batches))) % 1, 1e-15))
    tilted = _TILT + _WIDENING * plain
    return tilted, special.softmax((plain**2 - tilted**2).sum(axis=0) / 2, axis=0)


def _lognormal(mean: Array, variance: Array, normal: Array) -> Array:
    log_variance = np.log1p(variance / mean / mean)
    return np.asarray(mean * np.exp(np.sqrt(log_variance) * normal - log_variance / 2))


def _multipliers(freedom: Array, score: Array, days: Array) -> tuple[Array, Array, Array]:
    """The largest of ``days`` multipliers at its normal ``score``, and the first two moments of those below it."""
    own_score = special.ndtri_exp(special.log_ndtr(score) / days)
    places = [
        np.broadcast_to(freedom**-0.5 / _TAIL_WEIGHTS[1], score.shape),
        (own_score - _SCORES[0]) / (_SCORES[1] - _SCORES[0]),
    ]
    largest, first, second = (
        np.exp(ndimage.map_coordinates(table, places, order=1, mode="nearest")) for table in _multiplier_tables()
    )
    unit = 1 - 2 / freedom  # It makes the multiplier's mean 1.
    return unit * largest, unit * first, unit**2 * second


@functools.cache
def _multiplier_tables() -> Array:
    """The logs of ``freedom / chi_square`` at each normal score, and of its first two moments below that score."""
    half = 0.5 / np.maximum(_TAIL_WEIGHTS[:, None], 1e-4) ** 2
    lower, upper = special.gammaincinv(half, special.ndtr(-_SCORES)), special.gammainccinv(half, special.ndtr(_SCORES))
    value = half / np.where(_SCORES > 0, lower, upper)
    density = np.exp(-(_SCORES**2) / 2)
    mass, first, second = (
        integrate.cumulative_trapezoid(value**power * density, initial=0) + value[:, :1] ** power * density[0]
        for power in range(3)
    )
    return np.asarray(np.log([value, first / mass, second / mass]))


def realised_along(paths: Paths, interval: float) -> tuple[Array, Predictive]:
    """The mean realised volatility of each draw and batch, and its distribution over all draws and paths."""
    means = (paths.weight * paths.realised).sum(axis=2)
    values, weights = paths.realised.ravel(), paths.weight.ravel()
    lower, median, upper = np.quantile(values, _levels(interval), weights=weights, method="inverted_cdf")
    sd = math.sqrt(np.average((values - means.mean()) ** 2, weights=weights))
    return means, Predictive(median, sd, lower, upper)


def realised_at_constant(volatility: Array, returns: Array, interval: float) -> tuple[Array, Predictive]:
    """`realised_along` for the constant model, in which so many normal ``returns`` give a scaled chi distribution."""
    half = np.maximum(returns, 1) / 2
    means = volatility * np.exp(special.gammaln(half + 0.5) - special.gammaln(half)) / np.sqrt(half)
    order = np.argsort(volatility)
    some = order[spread_over(len(order), 500) + len(order) // 1000]

    def excess(value: float, level: float) -> float:
        return float(special.gammainc(half[some], half[some] * (value / volatility[some]) ** 2).mean() - level)

    top = 10 * volatility.max()
    lower, median, upper = (optimize.brentq(excess, 0, top, (level,), xtol=1e-12 * top) for level in _levels(interval))
    return means, Predictive(median, math.sqrt(np.mean(volatility**2) - means.mean() ** 2), lower, upper)


def _levels(interval: float) -> list[float]:
    return [(1 - interval) / 2, 0.5, (1 + interval) / 2]
