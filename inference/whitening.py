"""A posterior in coordinates where it has no correlations, for a sampler that adapts only to scales.

nutpie can adapt to correlations itself, but it factorises its estimate again and again in every chain. With over a
hundred parameters that takes longer than the sampling. A linear change of coordinates leaves the posterior as it is.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from llvmlite import ir
from numba.extending import intrinsic
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from firmrisk.data.parameters import Array, spread_over
from firmrisk.inference import machine_code
from firmrisk.inference.kernel_op import LogDensity

HESSIANS, STEP = 5, 1e-6
WIDEST_SD = 5.0
"""Stands in where the log density is flat or bends the wrong way."""
UNIT = 3.0
"""A unit of the new coordinates, in posterior SDs. Chains start within a unit of the centre, so they start apart."""


@dataclass(frozen=True)
class Whitened:
    """A log density in the new coordinates, and the way back."""

    density: machine_code.Function
    centre: Array
    basis: Array
    original: machine_code.Function
    """It must stay alive, since `density` calls it by its address."""

    def restore(self, points: Array) -> Array:
        """``(draw, coordinate)`` points, in the original coordinates."""
        with threadpool_limits(1):
            return np.asarray(self.centre + points @ self.basis)


def whiten(original: machine_code.Function, pilot: Array) -> Whitened:
    """By the mean Hessian over a few ``pilot`` draws. The mode will not do: a hierarchy's lies in a funnel."""
    hessian = np.mean([_hessian(original, point) for point in pilot[spread_over(len(pilot), HESSIANS)]], axis=0)
    with threadpool_limits(1):  # With more threads, the rounding and so the draws would depend on the cores.
        curvatures, axes = np.linalg.eigh(-np.nan_to_num(hessian + hessian.T, posinf=0, neginf=0) / 2)
        sds = np.maximum(np.abs(curvatures), WIDEST_SD**-2) ** -0.5
        centre, basis = pilot.mean(axis=0), UNIT * (axes * sds) @ axes.T
    point, addresses = pt.dvector(), np.array([original.code.address, original.table.ctypes.data], dtype=np.int64)
    outputs = LogDensity(_whitened)(point, *map(pytensor.shared, (addresses, centre, basis)))
    density = machine_code.function("whitened", [point], outputs, lambda: outputs, [0 * centre], len(centre))
    return Whitened(density, centre, basis, original)


def _hessian(density: machine_code.Function, point: Array) -> Array:
    gradients = np.array([density(point + step)[1] for step in STEP * np.eye(len(point))])
    return np.asarray((gradients - density(point)[1]) / STEP)


def _whitened(point: Array, addresses: NDArray[np.int64], centre: Array, basis: Array) -> tuple[Array, Array]:
    """The log density and its gradient. ``addresses`` are those of the original's code and table."""
    size, original = len(point), centre.copy()
    for axis in range(size):
        for place in range(size):
            original[place] += point[axis] * basis[axis, place]
    value, slopes, gradient = np.full(1, np.nan), np.zeros(size), np.zeros(size)
    _call(addresses[0], size, original, slopes, value, addresses[1])
    for axis in range(size):
        total = 0.0
        for place in range(size):
            total += basis[axis, place] * slopes[place]
        gradient[axis] = total
    return np.array(value[0]), gradient


@intrinsic  # type: ignore[untyped-decorator]
def _call(typing: Any, address: Any, length: Any, point: Any, vector: Any, scalar: Any, table: Any) -> Any:
    """`machine_code.Function.__call__`, in compiled code. Where the graph raises, the scalar stays as it was."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code, size, *arrays, data = arguments
        given = [size, *(context.make_array(point)(context, builder, each).data for each in arrays), data]
        kind = ir.FunctionType(code.type, [each.type for each in given])
        return builder.call(builder.inttoptr(code, kind.as_pointer()), given)

    return numba.int64(address, length, point, vector, scalar, table), emit
