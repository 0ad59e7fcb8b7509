"""What makes a large survey quick to sample: its likelihood in one compiled loop, and standardised effects."""

from __future__ import annotations

import math
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.gradient import grad_undefined
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

Array = NDArray[np.float64]
FAR_TAIL = -30.0
"""Past this, where erfc would underflow, an interval is slid back and the normal's exponent makes up for it."""
OPEN = 1e3
PARAMETERS = 5


def _log_likelihood(
    log_medians: Array, beta: Array, shared: Array, shift: Array, slope: Array, rows: Array, places: NDArray[np.int64]
) -> tuple[Array, ...]:
    """The sum, and its derivative by each parameter.

    A row of ``rows`` has the log intensity, its error's variance, the count, and the distance from each grouping's
    centre. One of ``places`` has the class, the state, and each grouping's place in ``shift`` and ``slope``.
    """
    total, by_shared, states, groupings = 0.0, 0.0, log_medians.shape[1], places.shape[1] - 2
    by_median, by_beta = np.zeros(log_medians.shape), np.zeros(len(beta))
    by_shift, by_slope = np.zeros(len(shift)), np.zeros(len(slope))
    inverse = 1 / beta
    for row in range(len(rows)):
        shaking, variance, count, group, state = (
            rows[row, 0],
            rows[row, 1],
            rows[row, 2],
            places[row, 0],
            places[row, 1],
        )
        steepness = 1 / math.sqrt(beta[group] ** 2 + (1 - shared[0]) * variance) if variance else inverse[group]
        tilt = 0.0
        for each in range(groupings):
            shaking -= shift[places[row, 2 + each]]
            tilt += slope[places[row, 2 + each]] * rows[row, 3 + each]
        upper = (shaking - log_medians[group, state - 1]) * steepness + tilt if state > 0 else OPEN
        lower = (shaking - log_medians[group, state]) * steepness + tilt if state < states else -OPEN

        # Phi(upper) - Phi(lower), reflected into the lower tail.
        reflected = upper > -lower
        high, low = (-lower, -upper) if reflected else (upper, lower)
        near = max(high, FAR_TAIL)
        far = low + near - high
        mass, at_high, at_low = math.erfc(-near / math.sqrt(2)) / 2, math.exp(-near * near / 2), 0.0
        if 0 < state < states:
            mass, at_low = mass - math.erfc(-far / math.sqrt(2)) / 2, math.exp(-far * far / 2)
        total += count * (math.log(mass) - (high * high - near * near) / 2) if mass > 0 else -math.inf
        scale = count / max(mass * math.sqrt(2 * math.pi), 1e-300)
        at_high, at_low = scale * at_high if high == near else scale * at_low - count * high, scale * at_low
        rise, fall = (at_low, at_high) if reflected else (at_high, at_low)

        if state > 0:
            by_median[group, state - 1] -= rise * steepness
        if state < states:
            by_median[group, state] += fall * steepness
        by_variance = (fall * (lower - tilt) - rise * (upper - tilt)) * steepness * steepness / 2
        by_beta[group] += 2 * beta[group] * by_variance
        by_shared -= variance * by_variance
        for each in range(groupings):
            by_shift[places[row, 2 + each]] -= (rise - fall) * steepness
            by_slope[places[row, 2 + each]] += (rise - fall) * rows[row, 3 + each]
    return np.full(1, total), by_median, by_beta, np.full(1, by_shared), by_shift, by_slope


class SurveyLikelihood(Op):  # type: ignore[misc]
    """`_log_likelihood`. Its first output holds the sum, and the others are its derivatives."""

    __props__ = ()

    def make_node(self, *arguments: Any) -> Any:
        inputs = [pt.as_tensor(each) for each in arguments]
        return Apply(self, inputs, [pt.dvector(), *(each.type() for each in inputs[:PARAMETERS])])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        for output, value in zip(outputs, _log_likelihood(*inputs), strict=True):
            output[0] = value

    def pullback(self, inputs: Any, outputs: Any, slopes: Any) -> Any:
        of_data = [grad_undefined(self, at, each) for at, each in enumerate(inputs)][PARAMETERS:]
        return [*(slopes[0].sum() * each for each in outputs[1:]), *of_data]

    L_op = pullback  # Its name before PyTensor 3.


@numba_funcify.register(SurveyLikelihood)  # type: ignore[untyped-decorator]
def _in_numba(op: SurveyLikelihood, **options: Any) -> Any:
    return numba.njit(_log_likelihood, error_model="numpy")


class Standardised(pm.distributions.transforms.Transform):  # type: ignore[misc]
    """Samples a variable in standard units, whose origin and size are the variable's last two parameters."""

    name = "standardised"

    def forward(self, value: Any, *inputs: Any) -> Any:
        return (value - inputs[-2]) / inputs[-1]

    def backward(self, value: Any, *inputs: Any) -> Any:
        return inputs[-2] + inputs[-1] * value

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(inputs[-1])


def normal_effects(name: str, sd: Any, estimate: Any, information: Any, dims: str) -> Any:
    """``pm.Normal(name, 0, sd)``, sampled about the posterior that a rough ``estimate`` of each effect implies.

    That removes the funnel and the ridges between the effects and the other parameters. It changes no density.
    """
    variance = 1 / (information + sd**-2)
    origin, size = variance * information * estimate, pt.sqrt(variance)
    return pm.CustomDist(name, sd, origin, size, logp=_normal_logp, dims=dims, default_transform=Standardised())


def _normal_logp(value: Any, sd: Any, *_: Any) -> Any:
    return -((value / sd) ** 2 + math.log(2 * math.pi)) / 2 - pt.log(sd)
