"""From a simulator's value for each draw to a reported figure.

Three kinds of spread are kept apart here. Parameter uncertainty is the spread between draws. Monte Carlo error is
the spread between independent batches of one draw, and the error from having finitely many draws. Outcome risk
is already inside each draw's value, except in a `Predictive`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.parameters import Array
from firmrisk.data.results import Figure, Meaning

STRETCHES = 40
"""Neighbouring draws are correlated, so the error of a mean comes from this many consecutive stretches."""
FEWEST_RANKED = 20


@dataclass(frozen=True)
class Predictive:
    """The distribution of an outcome over parameters and paths together."""

    median: float
    sd: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Estimate:
    """What a simulator finds for one figure."""

    meaning: Meaning
    values: Array
    """``(draw,)`` where each value is exact, or ``(draw, batch)`` from independent batches of paths.

    NaN marks a draw for which the figure does not exist.
    """
    plug_in: float | None = None
    predictive: Predictive | None = None
    draws: NDArray[np.int64] | None = None
    """The positions of the draws used, where the simulator did not use them all."""
    shared_error: float = 0.0
    """A Monte Carlo error that all draws have in common, and that their spread therefore does not show."""
    pooled: Array | None = None
    """Pseudo-values, laid out as `values`, where the figure is not their mean but a quantile of all draws' outcomes.

    Their mean is that quantile, and they vary as much as each draw and batch moves it. So they give its Monte Carlo
    error and its differences as `values` do for a mean.
    """
    least: float = -math.inf
    """What no draw's true value is below, though its noisy estimate may be."""

    @property
    def central(self) -> Estimate:
        """The estimate whose mean over the draws is the figure's ``mean``."""
        return self if self.pooled is None else replace(self, values=self.pooled, pooled=None)

    @property
    def batches(self) -> Array:
        """The values as ``(draw, batch)``."""
        return np.reshape(self.values, (len(self.values), -1))

    @property
    def by_draw(self) -> Array:
        """The best estimate for each draw."""
        return np.asarray(self.batches.mean(axis=1))

    @property
    def noise(self) -> Array:
        """The variance that simulation adds to each of `by_draw`."""
        count = self.batches.shape[1]
        if count == 1:
            return np.zeros(len(self.values))
        return np.asarray(self.batches.var(axis=1, ddof=1) / count)


def cleared(estimate: Estimate) -> Array:
    """Values for each draw whose spread is that of the parameters alone.

    They are drawn towards their centre until the variance that simulation added is gone.
    """
    values, noise = estimate.by_draw, estimate.noise
    if len(values) == 1 or not noise.any():
        return values
    if estimate.meaning.kind == "probability" and len(values) >= FEWEST_RANKED:
        return _shrink_ranks(estimate.batches)
    return np.asarray(np.maximum(_shrink(values, noise), estimate.least))


def normal_scores(values: Array) -> Array:
    """``Phi^-1((rank - 1/2) / n)`` of each of n values. Ties take their mean rank."""
    from scipy.special import ndtri

    _, place, ties = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray(ndtri((np.cumsum(ties) - ties / 2) / len(values))[place])


def _shrink_ranks(batches: Array) -> Array:
    """For probabilities, which span powers of ten, can come out as 0, and have skewed noise.

    How well independent halves of the batches agree tells the share of the spread that is real. The draws' normal
    scores shrink by it, and the result is scaled to keep the mean, which alone is free of bias.
    """
    from scipy.special import ndtr

    def agreement(left: Array, right: Array) -> float:
        return float(np.corrcoef(left, right)[0, 1]) if np.ptp(left) > 0 and np.ptp(right) > 0 else 0.0

    values, order = batches.mean(axis=1), np.arange(batches.shape[1])
    floor = np.quantile(values[values > 0], 0.01)
    splits = [(order >> bit) % 2 == 0 for bit in range(max(int(math.log2(len(order))), 1))]
    halves = [(batches[:, first].mean(axis=1), batches[:, ~first].mean(axis=1)) for first in splits]
    # Ranks alone would miss that draws fall into clusters far apart, and logs alone make too much of low values.
    half = max(
        float(np.mean([agreement(normal_scores(left), normal_scores(right)) for left, right in halves])),
        float(np.mean([agreement(np.log(left + floor), np.log(right + floor)) for left, right in halves])),
        0.0,
    )
    kept = math.sqrt(2 * half / (1 + half))  # Spearman and Brown: from the halves' reliability to the whole's.
    middles = (np.arange(len(values)) + 0.5) / len(values)
    shrunk = np.interp(ndtr(kept * normal_scores(values)), middles, np.sort(values))
    rescaled = shrunk * (values.mean() / shrunk.mean()) if shrunk.any() else shrunk + values.mean()
    return np.asarray(np.minimum(rescaled, 1.0))


def _shrink(values: Array, noise: Array) -> Array:
    """``mean + sqrt(1 - mean(noise) / var(values)) * (values - mean)``, for values and their noise as ``(draw,)``."""
    total = values.var(ddof=1)
    kept = math.sqrt(max(1 - noise.mean() / total, 0.0)) if total > 0 else 0.0
    # A draw whose batches agree is exact, as where a quantile falls on the loss of one damage state.
    return np.where(noise > 0, values.mean() + kept * (values - values.mean()), values)


def error_of_mean(estimate: Estimate) -> float:
    """The Monte Carlo standard error of the mean over draws, from both the sampler and the paths.

    By batch means: ``sd(means of STRETCHES runs of draws) / sqrt(STRETCHES)``, which is at least the paths' own
    ``sqrt(mean(noise) / draws)``. Any ``shared_error`` is added in quadrature.
    """
    estimate = estimate.central
    values = estimate.by_draw
    if len(values) == 1:
        return math.hypot(math.sqrt(estimate.noise[0]), estimate.shared_error)
    stretches = np.array([part.mean() for part in np.array_split(values, min(STRETCHES, len(values)))])
    own = max(_sd(stretches) / math.sqrt(len(stretches)), math.sqrt(estimate.noise.mean() / len(values)))
    return math.hypot(own, estimate.shared_error)


def _sd(values: Array) -> float:
    """The standard deviation, scaled first so that squares of tiny PDs or huge values stay in range."""
    size = float(np.abs(values).max())
    return float(np.std(values / size, ddof=1)) * size if np.ptp(values) > 0 else 0.0


def summarise(estimate: Estimate, interval: float) -> Figure:
    """The figure, with an equal-tailed interval. Where it does not exist for some draw, it has no summary."""
    values = estimate.by_draw
    if not np.isfinite(values).all():
        return Figure(None, None, None, None, None, None, _finite(estimate.plug_in))
    spread = estimate.predictive
    if spread is None:
        lower, median, upper = np.quantile(cleared(estimate), [(1 - interval) / 2, 0.5, (1 + interval) / 2])
        total = _sd(values)
        sd = total * math.sqrt(max(1 - estimate.noise.mean() / total / total, 0.0)) if total > 0 else 0.0
        spread = Predictive(median, sd, lower, upper)
    central = estimate.central.by_draw
    mean = central[0] if np.ptp(central) == 0 else central.mean()
    fields = (mean, spread.median, spread.sd, spread.lower, spread.upper, error_of_mean(estimate))
    return Figure(*map(_finite, (*fields, estimate.plug_in)))


def difference(case: Estimate, base: Estimate) -> Estimate:
    """``case`` less ``base``, draw by draw and batch by batch, so that the noise that they share cancels."""
    if case.pooled is not None or base.pooled is not None:
        central = difference(case.central, base.central)
        by_draw = difference(replace(case, pooled=None), replace(base, pooled=None))
        return replace(by_draw, pooled=central.values, shared_error=central.shared_error)
    left, right, shared = case.batches, base.batches, 0.0
    if (len(left) == 1) != (len(right) == 1):  # The lone draw has paths of its own, which every difference shares.
        shared = error_of_mean(case if len(left) == 1 else base)
        left, right = (each.mean(axis=1, keepdims=True) if len(each) == 1 else each for each in (left, right))
    if len(left) > 1 and len(right) > 1:
        rows = [np.arange(len(each.values)) if each.draws is None else each.draws for each in (case, base)]
        _, in_case, in_base = np.intersect1d(rows[0], rows[1], return_indices=True)
        left, right = left[in_case], right[in_base]
    if left.shape[1] != right.shape[1] and min(left.shape[1], right.shape[1]) > 1:
        count = math.gcd(left.shape[1], right.shape[1])
        left, right = (each.reshape(len(each), count, -1).mean(axis=2) for each in (left, right))
    plug_in = None if case.plug_in is None or base.plug_in is None else case.plug_in - base.plug_in
    kind = "fraction" if case.meaning.kind == "probability" else case.meaning.kind
    return Estimate(Meaning(case.meaning.label, kind), left - right, plug_in, shared_error=shared)


def band(values: Array, interval: float) -> dict[str, Array]:
    """Columns ``mean``, ``lower``, ``median`` and ``upper`` of a curve given as ``(draw, point)``."""
    lower, median, upper = np.quantile(values, [(1 - interval) / 2, 0.5, (1 + interval) / 2], axis=0)
    return {"mean": values.mean(axis=0), "lower": lower, "median": median, "upper": upper}


def horizon_text(count: float, unit: str = "year") -> str:
    """A PD's horizon for its label, such as ``12 months``. `Meaning.horizon_years` reads it back."""
    return f"1 {unit}" if count == 1 else f"{count:g} {unit}s"


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
