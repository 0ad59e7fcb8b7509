"""Fits to and from ArviZ's containers: a user's own draws coming in, and a stored fit going out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from firmrisk.data.errors import InputError, suggest
from firmrisk.data.parameters import Array
from firmrisk.inference import compat, densities, graphs
from firmrisk.inference.block import Block, Fit
from firmrisk.inference.libraries import pm
from firmrisk.inference.sampler import STATS, labels_of

_SAMPLE = ("chain", "draw")
_REMEDY = "Sample the model that this block's pymc() gives"


def _refusal(block: Block, cause: str, remedy: str = _REMEDY) -> InputError:
    return InputError(cause, place=f"the draws of {block.name}", remedy=remedy)


def shape_of(block: Block, trace: Any) -> tuple[int, int]:
    """How many chains a user's trace has, and how many draws in each."""
    posterior = compat.dataset(trace, "posterior")
    if posterior is None or not set(_SAMPLE) <= set(posterior.dims):
        raise _refusal(
            block, "they have no group posterior with the dimensions chain and draw", "Give what pm.sample returns"
        )
    return posterior.sizes["chain"], posterior.sizes["draw"]


def from_idata(block: Block, trace: Any, chains: int, draws: int) -> Fit:
    """A fit from the first ``chains`` and ``draws`` of a user's trace, held against the block's own model."""
    kept = {"chain": slice(chains), "draw": slice(draws)}
    posterior = compat.dataset(trace, "posterior").isel(kept)
    with graphs.interpreted():
        model = block.pymc()
        free = {each.name: _aligned(block, model, each, posterior) for each in model.free_RVs}
        priors = densities.log_priors(model, free)
        _refuse_other_data(block, model, compat.dataset(trace, "observed_data"))
    for name, density in priors.items():
        if not np.isfinite(density).all():
            raise _refusal(block, f"{name} has values that its prior rules out")
    found = densities.completed(model, free)
    recorded = compat.dataset(trace, "sample_stats")
    names = [] if recorded is None else [name for name in STATS.values() if name in recorded]
    stats = {name: recorded[name].isel(kept).to_numpy().ravel() for name in names if recorded[name].dims == _SAMPLE}
    return Fit(block, chains, found, stats, labels_of(model, found))


def _aligned(block: Block, model: Any, variable: Any, posterior: xr.Dataset) -> Array:
    """One variable's draws, in the order of the model's dimensions and labels."""
    name = variable.name
    if name not in posterior:
        raise _refusal(block, f"they lack the variable {name}")
    array, dims = posterior[name], model.named_vars_to_dims.get(name) or ()
    for dim in filter(None, dims):
        if dim not in array.dims:
            raise _refusal(block, f"{name} lacks the dimension {dim}")
        ours, theirs = ([str(label) for label in labels] for labels in (model.coords[dim], array[dim].to_numpy()))
        if sorted(ours) != sorted(theirs):
            odd = sorted(set(ours) ^ set(theirs))[:5] or ["a label that stands twice"]
            raise _refusal(block, f"{name} has other labels in {dim} than this study, such as {', '.join(odd)}")
        array = array.isel({dim: [theirs.index(label) for label in ours]})
    values = array.transpose(*_SAMPLE, *filter(None, dims), ...).to_numpy().astype(np.float64)
    if values.shape[2:] != (shape := tuple(variable.shape.eval())):
        raise _refusal(block, f"{name} has the shape {values.shape[2:]}, and the model's is {tuple(map(int, shape))}")
    if not np.isfinite(values).all():
        raise _refusal(block, f"{name} has values that are not finite")
    return np.asarray(values.reshape(-1, *values.shape[2:]))


def _observed(model: Any) -> dict[str, NDArray[Any]]:
    return {each.name: np.asarray(model.rvs_to_values[each].eval()) for each in model.observed_RVs}


def _refuse_other_data(block: Block, model: Any, seen: xr.Dataset | None) -> None:
    for name, ours in _observed(model).items():
        if seen is not None and name in seen:
            theirs = seen[name].to_numpy()
            if theirs.size != ours.size or not np.allclose(theirs.ravel(), ours.ravel(), rtol=1e-5, equal_nan=True):
                raise _refusal(block, f"they were fitted to other values of {name} than this study has")


def to_idata(
    block: Block, draws: Mapping[str, Array], stats: Mapping[str, NDArray[Any]], groups: Sequence[str], seed: int
) -> Any:
    """A trace from arrays of ``(chain, draw, ...)``, with the ``groups`` that PyMC computes from the model."""
    known = ("log_likelihood", "posterior_predictive")
    for group in groups:
        if group not in known:
            raise InputError(f"there is no group {group!r} to compute", remedy=suggest(group, known))
    model = block.pymc()
    chains, count = next(iter(draws.values())).shape[:2]
    sample = {"chain": np.arange(chains), "draw": np.arange(count)}
    with graphs.interpreted():
        observed = _observed(model)
    constant = {each.name: each.get_value() for each in model.data_vars if each not in model.rvs_to_values.values()}
    trace = compat.trace_of(
        {
            "posterior": _labelled(model, draws, sample),
            "sample_stats": _labelled(model, stats, sample),
            "observed_data": _labelled(model, observed, {}),
            # PyMC takes data that a trace lacks for changed, and draws what depends on them from the prior.
            "constant_data": _labelled(model, constant, {}),
        }
    )
    if "log_likelihood" in groups:
        pm.compute_log_likelihood(trace, model=model, progressbar=False)
    if "posterior_predictive" in groups:
        pm.sample_posterior_predictive(
            trace, model=model, extend_inferencedata=True, random_seed=seed, progressbar=False
        )
    return trace


def _labelled(model: Any, arrays: Mapping[str, NDArray[Any]], sample: Mapping[str, NDArray[Any]]) -> xr.Dataset:
    variables = {}
    for name, values in arrays.items():
        named = model.named_vars_to_dims.get(name) or [None] * (values.ndim - len(sample))
        variables[name] = ([*sample, *(dim or f"{name}_dim_{axis}" for axis, dim in enumerate(named))], values)
    used = {dim for dims, _ in variables.values() for dim in dims}
    coords = {dim: np.asarray(labels) for dim, labels in model.coords.items() if dim in used and labels is not None}
    return xr.Dataset(variables, {**sample, **coords})
