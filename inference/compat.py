"""Every difference between PyMC 5 with ArviZ 0 and PyMC 6 with ArviZ 1."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from firmrisk.data.parameters import Array
from firmrisk.inference.libraries import az, load, nutpie

NO_TAIL = 0.5
"""Where the largest log weight is within this of the 80th percentile, no draw can dominate."""


def _is_arviz_1() -> bool:
    return not az.__version__.startswith("0.")


def dataset(trace: Any, name: str) -> Any:
    """One group of an ``InferenceData`` or a ``DataTree`` as a ``Dataset``, or ``None`` where there is none."""
    if isinstance(trace, xr.DataTree):
        return trace[name].to_dataset() if name in trace.children else None
    return getattr(trace, name, None)


def trace_of(groups: dict[str, xr.Dataset]) -> Any:
    """The container that this ArviZ works on."""
    return xr.DataTree.from_dict(groups) if _is_arviz_1() else az.InferenceData(**groups)


@contextmanager
def _array_diagnostics() -> Iterator[Any]:
    """What has ``rhat`` and ``ess`` for plain arrays. ArviZ 0 would compile a variance in every process."""
    if _is_arviz_1():
        yield load("arviz_stats.base").array_stats
        return
    compiles, az.Numba.numba_flag = az.Numba.numba_flag, False
    try:
        yield az
    finally:
        az.Numba.numba_flag = compiles


def diagnose(draws: Array) -> tuple[Array, Array, Array]:
    """Rank-normalised R-hat, bulk ESS and tail ESS of each column of ``(chain, draw, column)``."""
    if len(draws) == 1:  # R-hat needs two chains: compare the halves of a lone one.
        half = draws.shape[1] // 2
        draws = draws[0, : 2 * half].reshape(2, half, -1)
    columns, tails = np.moveaxis(draws, 2, 0), (0.05, 0.95)
    with _array_diagnostics() as tools, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Stuck chains give NaN, which the caller counts as a failure.
        found = [
            (tools.rhat(each), tools.ess(each, method="bulk"), tools.ess(each, method="tail", prob=tails))
            for each in columns
        ]
    r_hat, bulk, tail = np.array(found, dtype=np.float64).T
    return r_hat, bulk, tail


def smooth_weights(log_weights: Array) -> tuple[Array, Array]:
    """Pareto-smoothed, normalised log weights along the last axis, and the Pareto k of each set."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The caller judges k.
        if _is_arviz_1():
            smoothed, k = load("arviz_stats.base").array_stats.psislw(-log_weights, r_eff=1.0, axis=-1)
        else:
            smoothed, k = az.psislw(log_weights.copy(), reff=1.0)
    return np.asarray(smoothed, dtype=np.float64), np.asarray(k, dtype=np.float64)


def leave_one_out(log_likelihood: Array) -> tuple[Array, Array]:
    """PSIS-LOO from ``(draw, observation)``: each observation's log predictive density and Pareto k."""
    by_observation = np.ascontiguousarray(log_likelihood.T)
    weights = -by_observation - logsumexp(-by_observation, axis=1, keepdims=True)
    k = np.zeros(len(weights))
    # Nearly equal weights have no tail to fit: ArviZ 0 gives them any k at all, and ArviZ 1 raises.
    tailed = weights.max(axis=1) - np.quantile(weights, 0.8, axis=1) > NO_TAIL
    if tailed.any():
        weights[tailed], k[tailed] = smooth_weights(-by_observation[tailed])
    return logsumexp(weights + by_observation, axis=1), k


def adaptation(*, low_rank: bool) -> dict[str, Any]:
    """nutpie's arguments for the kind of mass matrix."""
    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        return {"adaptation": "low_rank" if low_rank else "diag"}
    return {"low_rank_modified_mass_matrix": low_rank}
