"""A log density that is written by hand, with its gradient, as an op for a block's `sampled` model."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from firmrisk.data.parameters import Array

NUMBA_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "arcp"}}


class LogDensity(Op):  # type: ignore[misc]
    """``function(point, *data)`` gives the log density and its gradient in ``point``, in Python that Numba compiles.

    Both are outputs. Only the first can be differentiated.
    """

    __props__ = ("function",)

    def __init__(self, function: Callable[..., tuple[Array, Array]]) -> None:
        self.function = function

    def make_node(self, *inputs: Any) -> Any:
        return Apply(self, [*map(pt.as_tensor, inputs)], [pt.dscalar(), pt.dvector()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0], outputs[1][0] = self.function(*inputs)

    def infer_shape(self, *arguments: Any) -> Any:
        return [(), arguments[-1][0]]

    def connection_pattern(self, node: Any) -> Any:
        return [[True, False]] + [[False, False]] * (len(node.inputs) - 1)

    def pullback(self, inputs: Any, outputs: Any, slopes: Any) -> Any:
        return [slopes[0] * outputs[1], *(DisconnectedType()() for _ in inputs[1:])]

    L_op = pullback  # Its name before PyTensor 3.


@numba_funcify.register(LogDensity)  # type: ignore[untyped-decorator]
def _in_numba(op: LogDensity, **options: Any) -> Any:
    return numba.njit(op.function, **NUMBA_OPTIONS)
