"""Merton's equation as PyTensor sees it, and the distributions of a share's return that follow from it."""

from __future__ import annotations

from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from firmrisk.data.parameters import Array
from firmrisk.simulate.market import merton


class Invert(Op):  # type: ignore[misc]
    """`merton.invert`. Its derivatives are ``1 / elasticity`` by the log equity, and ``-n(d1) / N(d1)`` by spread."""

    __props__ = ()

    def make_node(self, log_equity: Any, spread: Any) -> Any:
        inputs = pt.broadcast_arrays(*(pt.as_tensor(each).astype("float64") for each in (log_equity, spread)))
        return Apply(self, inputs, [inputs[0].type()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = _invert(*inputs)

    def infer_shape(self, *arguments: Any) -> Any:
        return [arguments[-1][0]]

    def pullback(self, inputs: Any, outputs: Any, slopes: Any) -> Any:
        (log_equity, spread), (log_assets,), (slope,) = inputs, outputs, slopes
        d1 = log_assets / spread + spread / 2
        vega_over_delta = pt.exp(-(d1**2) / 2 - _log_normal_cdf(d1)) / np.sqrt(2 * np.pi)
        return [slope * pt.exp(-_log_elasticity(log_equity, log_assets, spread)), -slope * vega_over_delta]

    L_op = pullback  # Its name before PyTensor 3.


def _invert(log_equity: Array, spread: Array) -> Array:
    with np.errstate(all="ignore"):  # The sampler tries wild values, and takes NaN for a divergence.
        return merton.invert(log_equity, spread)[0]


@numba_funcify.register(Invert)  # type: ignore[untyped-decorator]
def _invert_in_numba(op: Invert, node: Any, **options: Any) -> Any:
    """It calls NumPy, whose loops over all the days are as fast as Numba's would be."""
    kind = numba.types.Array(numba.float64, node.outputs[0].ndim, "C")

    def invert(log_equity: Array, spread: Array) -> Array:
        with numba.objmode(log_assets=kind):
            log_assets = _invert(log_equity, spread)
        return log_assets  # noqa: RET504 (Numba needs the name.)

    return numba.njit(invert)


def _log_normal_cdf(z: Any) -> Any:
    return pt.log(pt.erfc(-z / np.sqrt(2)) / 2)


def _log_elasticity(log_equity: Any, log_assets: Any, spread: Any) -> Any:
    return log_assets + _log_normal_cdf(log_assets / spread + spread / 2) - log_equity


def implied_assets(log_equity: Any, log_strike: Any, spread: Any) -> tuple[Any, Any]:
    """The log assets at which equation (1) gives this equity, and the log of the elasticity ``A N(d1) / E``."""
    log_assets = Invert()(log_equity - log_strike, spread)
    return log_assets + log_strike, _log_elasticity(log_equity - log_strike, log_assets, spread)


# Each distribution is that of the share's log return from the log equity ``previous``, where the log assets have
# this ``mean`` and ``sd``. The density is Duan's: that of the implied assets, divided by the elasticity.


def normal_logp(value: Any, previous: Any, log_strike: Any, spread: Any, mean: Any, sd: Any, noise: Any) -> Any:
    """With normal assets. To first order, noise in the log price moves the implied assets by ``noise / elasticity``."""
    log_assets, log_elasticity = implied_assets(previous + value, log_strike, spread)
    total_sd = pt.sqrt(sd**2 + (noise * pt.exp(-log_elasticity)) ** 2)
    return pm.logp(pm.Normal.dist(mean, total_sd), log_assets) - log_elasticity


def normal_random(
    previous: Array, log_strike: Array, spread: Array, mean: Array, sd: Array, noise: Array, rng: Any, size: Any
) -> Array:
    """Draws to go with `normal_logp`."""
    log_assets = rng.normal(mean, sd, size)
    return np.asarray(rng.normal(merton.call(log_assets - log_strike, spread)[0] + log_strike - previous, noise))


def student_logp(value: Any, previous: Any, log_strike: Any, spread: Any, mean: Any, sd: Any, freedom: Any) -> Any:
    """With assets that follow Student's t."""
    log_assets, log_elasticity = implied_assets(previous + value, log_strike, spread)
    return pm.logp(pm.StudentT.dist(freedom, mu=mean, sigma=sd * pt.sqrt(1 - 2 / freedom)), log_assets) - log_elasticity


def student_random(
    previous: Array, log_strike: Array, spread: Array, mean: Array, sd: Array, freedom: Array, rng: Any, size: Any
) -> Array:
    """Draws to go with `student_logp`."""
    log_assets = mean + sd * np.sqrt(1 - 2 / freedom) * rng.standard_t(freedom, size or np.shape(mean))
    return np.asarray(merton.call(log_assets - log_strike, spread)[0] + log_strike - previous)


class PerMilleSoftplus(pm.distributions.transforms.Transform):  # type: ignore[misc]
    """``noise = softplus(x) / 1000``: a log scale below 0.1% and a linear one above, which mixes best."""

    name = "softplus"

    def forward(self, value: Any, *inputs: Any) -> Any:
        return 1000 * value + pt.log1p(-pt.exp(-1000 * value))

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.softplus(value) / 1000

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return -pt.softplus(-value) - np.log(1000)
