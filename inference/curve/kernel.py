"""A weighted logit's log likelihood and gradient in one pass over the rows, for the sampler.

PyTensor's own gradient of a matrix product copies the matrix at every step, which takes most of the time.
"""

from __future__ import annotations

import math
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from firmrisk.data.parameters import Array


def _weighted_logit(
    point: Array, terms: Array, period: NDArray[np.int64], defaulted: Array, weight: Array
) -> tuple[Array, Array]:
    """``point`` holds the coefficients of the terms, and then the periods' effects."""
    count, values = terms.shape[1], point.copy()
    total, gradient = 0.0, np.zeros(len(point))
    for row in range(len(terms)):
        log_odds = values[count + period[row]]
        for term in range(count):
            log_odds += terms[row, term] * values[term]
        small = math.exp(-abs(log_odds))
        total += weight[row] * (defaulted[row] * log_odds - max(log_odds, 0.0) - math.log(1 + small))
        residual = weight[row] * (defaulted[row] - (small if log_odds < 0 else 1.0) / (1 + small))
        gradient[count + period[row]] += residual
        for term in range(count):
            gradient[term] += residual * terms[row, term]
    return np.array(total), gradient


class WeightedLogit(Op):  # type: ignore[misc]
    """Its outputs are the log likelihood and its gradient. Only the first can be differentiated."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Any:
        return Apply(self, [*map(pt.as_tensor, inputs)], [pt.dscalar(), pt.dvector()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0], outputs[1][0] = _weighted_logit(*inputs)

    def infer_shape(self, *arguments: Any) -> Any:
        return [(), arguments[-1][0]]

    def connection_pattern(self, node: Any) -> Any:
        return [[True, False]] + [[False, False]] * (len(node.inputs) - 1)

    def pullback(self, inputs: Any, outputs: Any, slopes: Any) -> Any:
        return [slopes[0] * outputs[1], *(DisconnectedType()() for _ in inputs[1:])]

    L_op = pullback  # Its name before PyTensor 3.


@numba_funcify.register(WeightedLogit)  # type: ignore[untyped-decorator]
def _in_numba(op: WeightedLogit, **options: Any) -> Any:
    return numba.njit(_weighted_logit, error_model="numpy", fastmath={"contract", "reassoc"})
