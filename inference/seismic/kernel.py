"""A survey's log density and its gradient in one pass over the rows, for the sampler.

It is the density of `FragilityBlock.pymc`, to which the tests hold it. A name ``by_x`` is a derivative with respect
to ``x``.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray
from scipy import special

from firmrisk.inference.kernel_op import LogDensity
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
Places = NDArray[np.uint32]
"""Unsigned, since Numba tests every signed index for a count from the end."""
FAR_TAIL = -30.0
"""Past this, where the probability would underflow, an interval is slid back and the normal's exponent makes up."""
OPEN = 1e3
LOWEST, HIGHEST, STEPS = -37.0, 9.0, 64
_GRID = np.arange(LOWEST * STEPS, HIGHEST * STEPS + 1) / STEPS
_BELOW, _DENSITY = special.ndtr(_GRID), np.exp(-(_GRID**2) / 2) / math.sqrt(2 * math.pi)


class Rows(NamedTuple):
    """The survey: ``(row,)``, and from `from_centre` on ``(grouping, row)``."""

    log_intensity: Array
    error_variance: Array
    buildings: Array
    group: Places
    state: Places
    from_centre: Array
    shift_of: Places
    """The place of the row's shift among the effects."""
    slope_of: Places


@register_jitable(forceinline=True)  # type: ignore[untyped-decorator]
def _normal(z: float) -> tuple[float, float]:
    """The normal's distribution function and density, by Taylor's series about the nearest point of a table."""
    z = min(z, HIGHEST) if z > LOWEST else LOWEST
    at = np.uint32(np.int32((z - LOWEST) * STEPS + 0.5))
    step = z - (LOWEST + at / STEPS)
    first = (step - z) * step
    second = first * first - step * step
    third = first * (second - 2 * step * step)
    density = _DENSITY[at]
    return (
        _BELOW[at] + density * step * (1 + first * (1 / 2) + second * (1 / 6) + third * (1 / 24)),
        density * (1 + first + second * (1 / 2) + third * (1 / 6)),
    )


@register_jitable(error_model="numpy")  # type: ignore[untyped-decorator]
def _between(upper: Array, lower: Array, count: Array) -> tuple[float, Array, Array]:
    """The sum of ``count * log(Phi(upper) - Phi(lower))``, and its derivatives by ``upper`` and by ``-lower``.

    The first loop has no call and no jump, so that the processor takes several rows at once.
    """
    mass, slid, rise, fall = np.empty(len(count)), np.empty(len(count)), np.empty(len(count)), np.empty(len(count))
    for row in range(len(count)):
        high, low = min(upper[row], -lower[row]), min(lower[row], -upper[row])
        near = max(high, FAR_TAIL)
        (below_high, at_high), (below_low, at_low) = _normal(near), _normal(low + near - high)
        mass[row], slid[row] = below_high - below_low, (high * high - near * near) / 2
        inverse = 1 / mass[row]
        by_high, by_low = at_high * inverse if high == near else at_low * inverse - high, at_low * inverse
        reflected = high < upper[row]
        rise[row] = count[row] * (by_low if reflected else by_high)
        fall[row] = count[row] * (by_high if reflected else by_low)
    total = 0.0
    for row in range(len(count)):
        total += count[row] * (np.log(mass[row]) - slid[row])
    return total, rise, fall


@register_jitable(error_model="numpy")  # type: ignore[untyped-decorator]
def _log_likelihood(given: tuple[Array, ...], rows: Rows, slopes: tuple[Array, ...]) -> float:
    """It adds its derivatives by the ``given`` log medians, beta, shared error and effects to their ``slopes``."""
    (log_medians, beta, shared, effect), (by_median, by_beta, by_shared, by_effect) = given, slopes
    shaking, error, count = rows.log_intensity.copy(), rows.error_variance, rows.buildings
    group, state = rows.group, rows.state
    size, groupings, states, unshared = len(count), len(rows.from_centre), log_medians.shape[1], 1 - shared[0]
    upper, lower, steepness, slope_term = np.empty(size), np.empty(size), np.empty(size), np.zeros(size)
    for each in range(groupings):
        shift, slope, from_centre = rows.shift_of[each], rows.slope_of[each], rows.from_centre[each]
        for row in range(size):
            shaking[row] -= effect[shift[row]]
            slope_term[row] += effect[slope[row]] * from_centre[row]
    for row in range(size):
        steepness[row] = 1 / math.sqrt(beta[group[row]] * beta[group[row]] + unshared * error[row])
    for row in range(size):
        start = log_medians[group[row], state[row] - 1] if state[row] > 0 else -OPEN
        end = log_medians[group[row], state[row]] if state[row] < states else OPEN
        upper[row] = (shaking[row] - start) * steepness[row] + slope_term[row]
        lower[row] = (shaking[row] - end) * steepness[row] + slope_term[row]

    total, rise, fall = _between(upper, lower, count)
    by_error = 0.0
    for row in range(size):
        if state[row] > 0:
            by_median[group[row], state[row] - 1] -= rise[row] * steepness[row]
        if state[row] < states:
            by_median[group[row], state[row]] += fall[row] * steepness[row]
        by_log_steepness = rise[row] * (upper[row] - slope_term[row]) - fall[row] * (lower[row] - slope_term[row])
        by_square = -by_log_steepness * steepness[row] * steepness[row] / 2
        by_beta[group[row]] += 2 * beta[group[row]] * by_square
        by_error += error[row] * by_square
    by_shared[0] -= by_error
    for each in range(groupings):
        shift, slope, from_centre = rows.shift_of[each], rows.slope_of[each], rows.from_centre[each]
        for row in range(size):
            by_effect[shift[row]] -= (rise[row] - fall[row]) * steepness[row]
            by_effect[slope[row]] += (rise[row] - fall[row]) * from_centre[row]
    return float(total)


@register_jitable  # type: ignore[untyped-decorator]
def _parts(point: Array, classes: int, groupings: int, effects: int) -> tuple[Array, ...]:
    """Views of the log medians, beta, the shared part of the error, the effects' SDs and their scores."""
    scores = len(point) - effects
    sds = scores - 2 * groupings
    beta = sds - 1 - classes
    return (
        point[:beta].reshape(classes, -1),
        point[beta : sds - 1],
        point[sds - 1 : sds],
        point[sds:scores],
        point[scores:],
    )


def log_density(
    point: Array,
    log_intensity: Array,
    error_variance: Array,
    count: Array,
    class_of: Places,
    state_of: Places,
    from_centre: Array,
    shift_of: Places,
    slope_of: Places,
    guides: Array,
    class_shares: Array,
    typical_error: Array,
) -> tuple[Array, Array]:
    """The log likelihood plus the log prior of the effects' scores, and its gradient. See `_parts` for the ``point``.

    The last three arguments are the fields of `effects.Standardisation`, and those before them of `Rows`.
    """
    rows = Rows(log_intensity, error_variance, count, class_of, state_of, from_centre, shift_of, slope_of)
    total, gradient, groupings = 0.0, np.zeros(len(point)), len(from_centre)
    log_medians, beta, shared, sds, scores = _parts(point, len(class_shares), groupings, len(guides))
    by_median, by_beta, by_shared, by_sd, by_score = _parts(gradient, len(beta), groupings, len(guides))

    level, square = 0.0, (1 - shared[0]) * typical_error[0]
    for group in range(len(beta)):
        level += class_shares[group] * log_medians[group, 0]
        square += class_shares[group] * beta[group] * beta[group]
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

    total += _log_likelihood((log_medians, beta, shared, effect), rows, (by_median, by_beta, by_shared, by_effect))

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
    by_shared[0] -= typical_error[0] * by_square
    for group in range(len(beta)):
        by_median[group, 0] += class_shares[group] * by_level
        by_beta[group] += 2 * class_shares[group] * beta[group] * by_square
    return np.array(total), gradient


DENSITY = LogDensity(log_density)
