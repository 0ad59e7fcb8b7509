"""What makes a survey quick to compile and to sample: its likelihood and its effects in one compiled function."""

from __future__ import annotations

import math
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from numba.extending import register_jitable
from numpy.typing import NDArray
from pytensor.gradient import grad_undefined
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify
from scipy import special

from firmrisk.inference.seismic.effects import (
    CONSTANT,
    ERROR,
    INVERSE_SPREAD,
    LEVEL,
    PRECISION,
    PROBIT_PRECISION,
    SD,
    SPREAD,
)

Array = NDArray[np.float64]
FAR_TAIL = -30.0
"""Past this, where the probability would underflow, an interval is slid back and the normal's exponent makes up."""
OPEN = 1e3
LOWEST, HIGHEST, STEPS = -37.0, 9.0, 64
_GRID = np.arange(LOWEST * STEPS, HIGHEST * STEPS + 1) / STEPS
_NORMAL = np.column_stack([special.ndtr(_GRID), np.exp(-(_GRID**2) / 2) / math.sqrt(2 * math.pi)])
PARAMETERS = 5


@register_jitable(inline="always")  # type: ignore[untyped-decorator]
def _normal(z: float) -> tuple[float, float]:
    """The normal's distribution function and density, by Taylor's series about the nearest point of a table."""
    if not z > LOWEST:
        return 0.0, 0.0
    z = min(z, HIGHEST)
    at = int((z - LOWEST) * STEPS + 0.5)
    step = z - (LOWEST + at / STEPS)
    first = (step - z) * step
    second = first * first - step * step
    third = first * (second - 2 * step * step)
    density = _NORMAL[at, 1]
    return (
        _NORMAL[at, 0] + density * step * (1 + first * (1 / 2) + second * (1 / 6) + third * (1 / 24)),
        density * (1 + first + second * (1 / 2) + third * (1 / 6)),
    )


@register_jitable(inline="always")  # type: ignore[untyped-decorator]
def _between(upper: float, lower: float) -> tuple[float, float, float]:
    """``log(Phi(upper) - Phi(lower))``, and its derivatives by ``upper`` and by ``-lower``."""
    reflected = upper > -lower
    high, low = (-lower, -upper) if reflected else (upper, lower)
    near = max(high, FAR_TAIL)
    (below_high, at_high), (below_low, at_low) = _normal(near), _normal(low + near - high)
    mass = below_high - below_low
    if not mass > 0:
        return -math.inf, 0.0, 0.0
    inverse = 1 / mass
    by_high, by_low = at_high * inverse if high == near else at_low * inverse - high, at_low * inverse
    log_mass = math.log(mass) - (high * high - near * near) / 2
    return (log_mass, by_low, by_high) if reflected else (log_mass, by_high, by_low)


def _log_density(
    log_medians: Array,
    beta: Array,
    shared: Array,
    sds: Array,
    scores: Array,
    rows: Array,
    places: NDArray[np.int64],
    guides: Array,
    typical: Array,
) -> tuple[Array, ...]:
    """The log likelihood plus the log prior of the effects' ``scores``, and its derivative by each parameter.

    A row of ``rows`` has the log intensity, its error's variance, the count, and the distance from each grouping's
    centre. One of ``places`` has the class, the state, and the place among the effects of each grouping's shift and
    slope. ``guides`` and ``typical`` are those of `effects.Standardisation`.
    """
    total, states, groupings = 0.0, log_medians.shape[1], rows.shape[1] - 3
    by_median, by_beta, by_shared = np.zeros(log_medians.shape), np.zeros(len(beta)), np.zeros(1)
    by_sd, by_score = np.zeros(len(sds)), np.zeros(len(scores))

    level, square = 0.0, (1 - shared[0]) * typical[len(beta)]
    for group in range(len(beta)):
        level += typical[group] * log_medians[group, 0]
        square += typical[group] * beta[group] * beta[group]
    spread = math.sqrt(square)
    effect, by_effect, estimate = np.zeros(len(scores)), np.zeros(len(scores)), np.zeros(len(scores))
    prior_variance, precision, variance = np.zeros(len(scores)), np.zeros(len(scores)), np.zeros(len(scores))
    for at in range(len(scores)):
        guide, sd = guides[at], sds[int(guides[at, SD])]
        prior_variance[at] = sd * sd + shared[0] * guide[ERROR]
        precision[at] = guide[PRECISION] + guide[PROBIT_PRECISION] / square
        variance[at] = 1 / (precision[at] + 1 / prior_variance[at])
        estimate[at] = guide[CONSTANT] + guide[LEVEL] * level + guide[SPREAD] * spread + guide[INVERSE_SPREAD] / spread
        effect[at] = variance[at] * precision[at] * estimate[at] + math.sqrt(variance[at]) * scores[at]
        by_effect[at] = -effect[at] / prior_variance[at]
        total += (math.log(variance[at] / prior_variance[at]) + effect[at] * by_effect[at]) / 2

    for row in range(len(rows)):
        shaking, error, count = rows[row, 0], rows[row, 1], rows[row, 2]
        group, state = places[row, 0], places[row, 1]
        steepness, tilt = 1 / math.sqrt(beta[group] * beta[group] + (1 - shared[0]) * error), 0.0
        for each in range(groupings):
            shaking -= effect[places[row, 2 + 2 * each]]
            tilt += effect[places[row, 3 + 2 * each]] * rows[row, 3 + each]
        upper = (shaking - log_medians[group, state - 1]) * steepness if state > 0 else OPEN
        lower = (shaking - log_medians[group, state]) * steepness if state < states else -OPEN
        log_mass, rise, fall = _between(upper + tilt, lower + tilt)
        total, rise, fall = total + count * log_mass, count * rise, count * fall
        if state > 0:
            by_median[group, state - 1] -= rise * steepness
        if state < states:
            by_median[group, state] += fall * steepness
        by_square = (fall * lower - rise * upper) * steepness * steepness / 2
        by_beta[group] += 2 * beta[group] * by_square
        by_shared[0] -= error * by_square
        for each in range(groupings):
            by_effect[places[row, 2 + 2 * each]] -= (rise - fall) * steepness
            by_effect[places[row, 3 + 2 * each]] += (rise - fall) * rows[row, 3 + each]

    by_level, by_square = 0.0, 0.0
    for at in range(len(scores)):
        guide, size = guides[at], math.sqrt(variance[at])
        by_score[at] = by_effect[at] * size
        by_variance = by_effect[at] * (precision[at] * estimate[at] + scores[at] / (2 * size)) + 1 / (2 * variance[at])
        by_prior = (by_variance * variance[at] ** 2 + effect[at] ** 2 / 2) / prior_variance[at] ** 2
        by_prior -= 1 / (2 * prior_variance[at])
        by_precision = by_effect[at] * variance[at] * estimate[at] - by_variance * variance[at] ** 2
        by_square -= by_precision * guide[PROBIT_PRECISION] / (square * square)
        by_sd[int(guide[SD])] += 2 * sds[int(guide[SD])] * by_prior
        by_shared[0] += guide[ERROR] * by_prior
        by_estimate = by_effect[at] * variance[at] * precision[at]
        by_level += by_estimate * guide[LEVEL]
        by_square += by_estimate * (guide[SPREAD] - guide[INVERSE_SPREAD] / square) / (2 * spread)
    by_shared[0] -= typical[len(beta)] * by_square
    for group in range(len(beta)):
        by_median[group, 0] += typical[group] * by_level
        by_beta[group] += 2 * typical[group] * beta[group] * by_square
    summed = np.zeros(1)
    summed[0] = total
    return summed, by_median, by_beta, by_shared, by_sd, by_score


class SurveyDensity(Op):  # type: ignore[misc]
    """`_log_density`. Its first output holds the sum, and the others are its derivatives."""

    __props__ = ()

    def make_node(self, *arguments: Any) -> Any:
        inputs = [pt.as_tensor(each) for each in arguments]
        return Apply(self, inputs, [pt.dvector(), *(each.type() for each in inputs[:PARAMETERS])])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        for output, value in zip(outputs, _log_density(*inputs), strict=True):
            output[0] = value

    def pullback(self, inputs: Any, outputs: Any, slopes: Any) -> Any:
        of_data = [grad_undefined(self, at, each) for at, each in enumerate(inputs)][PARAMETERS:]
        return [*(slopes[0].sum() * each for each in outputs[1:]), *of_data]

    L_op = pullback  # Its name before PyTensor 3.


@numba_funcify.register(SurveyDensity)  # type: ignore[untyped-decorator]
def _in_numba(op: SurveyDensity, **options: Any) -> Any:
    return numba.njit(_log_density, error_model="numpy")
