"""Every difference between PyMC 5 with ArviZ 0 and PyMC 6 with ArviZ 1."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr
from numba.core.errors import NumbaPerformanceWarning

from firmrisk.data.parameters import Array

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces its successor on import.
    import arviz as az
    import pytensor

_ARVIZ_1 = not az.__version__.startswith("0.")


@contextmanager
def without_compilers() -> Iterator[None]:
    """Evaluate one-off graphs, such as shapes and starting points, in Python: compiling them takes longer."""
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Loop fusion failed")  # Two loops in place of one: no concern of a user's.
        warnings.filterwarnings("ignore", category=NumbaPerformanceWarning)
        yield


def times_data(vector: Any, matrix: Any) -> Any:
    """``vector @ matrix`` for a matrix of data. The usual gradient would copy its transpose at every step."""
    import pytensor.tensor as pt
    from pytensor.compile.builders import OpFromGraph

    def gradient(inputs: Any, outputs: Any, slopes: Any) -> list[Any]:
        return [pt.dot(inputs[1], slopes[0]), pytensor.gradient.DisconnectedType()()]

    keyword = "pullback" if "pullback" in inspect.signature(OpFromGraph).parameters else "lop_overrides"
    inputs = [vector.type(), matrix.type()]
    options = {keyword: gradient, "connection_pattern": [[True], [False]], "inline": True}
    return OpFromGraph(inputs, [pt.dot(*inputs)], **options)(vector, matrix)


def group(trace: Any, name: str) -> dict[str, Any]:
    """The arrays in one group of a trace, which is an ``InferenceData`` or a ``DataTree``."""
    return {str(key): value.to_numpy() for key, value in trace[name].data_vars.items()}


def diagnose(draws: Array) -> tuple[Array, Array, Array]:
    """Rank-normalised R-hat, bulk ESS and tail ESS of each column of ``(chain, draw, column)``."""
    if len(draws) == 1:  # R-hat needs two chains: compare the halves of a lone one.
        half = draws.shape[1] // 2
        draws = draws[0, : 2 * half].reshape(2, half, -1)
    data = xr.Dataset({"x": (("chain", "draw", "column"), draws)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Stuck chains give NaN, which the caller counts as a failure.
        found = az.rhat(data), az.ess(data, method="bulk"), az.ess(data, method="tail", prob=(0.05, 0.95))
    r_hat, bulk, tail = (np.asarray(each["x"], dtype=np.float64) for each in found)
    return r_hat, bulk, tail


def smooth_weights(log_weights: Array) -> tuple[Array, Array]:
    """Pareto-smoothed, normalised log weights along the last axis, and the Pareto k of each set."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The caller judges k.
        if _ARVIZ_1:
            from arviz_stats.base import array_stats

            smoothed, k = array_stats.psislw(-log_weights, r_eff=1.0, axis=-1)
        else:
            smoothed, k = az.psislw(log_weights.copy(), reff=1.0)
    return np.asarray(smoothed, dtype=np.float64), np.asarray(k, dtype=np.float64)


def leave_one_out(log_likelihood: Array) -> tuple[Array, Array]:
    """PSIS-LOO from ``(draw, observation)``: each observation's log predictive density and Pareto k."""
    from scipy.special import logsumexp

    by_observation = np.ascontiguousarray(log_likelihood.T)
    weights, k = smooth_weights(-by_observation)
    return logsumexp(weights + by_observation, axis=1), k


def adaptation(*, low_rank: bool) -> dict[str, Any]:
    """nutpie's arguments for the kind of mass matrix."""
    import nutpie

    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        return {"adaptation": "low_rank" if low_rank else "diag"}
    return {"low_rank_modified_mass_matrix": low_rank}
