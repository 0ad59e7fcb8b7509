"""Sampling with nutpie. Each graph is compiled once in a process, and refits only swap its data."""

from __future__ import annotations

import gc
import threading
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from firmrisk.data.parameters import Array, stream
from firmrisk.data.progress import Clock
from firmrisk.inference import compat
from firmrisk.inference.block import Block, Draws, Fit

# isort: split
import nutpie
import pymc as pm
from pytensor.graph.traversal import ancestors


@dataclass(frozen=True)
class _Compiled:
    model: Any
    sampler: Any


_COMPILED: dict[Hashable, _Compiled] = {}
_LOCK = threading.RLock()  # PyTensor's settings and a model's data are shared between threads.


@contextmanager
def _uncollected() -> Iterator[None]:
    """Pause the garbage collector, which would spend an eighth of the compiler's time finding nothing."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _compiled(block: Block) -> _Compiled:
    """The block's compiled graph, whose model now holds the block's data. Call it under the lock."""
    key = (type(block), block.graph)
    if key not in _COMPILED:
        with compat.without_compilers(), _uncollected():
            model = block.model()
            model.check_bounds = False
            _COMPILED[key] = _Compiled(model, nutpie.compile_pymc_model(model, jitter_rvs=set()))
    compiled = _COMPILED[key]
    data = block.data()
    for variable in compiled.model.data_vars:  # A KeyError here beats a fit to the last block's data.
        variable.set_value(np.asarray(data[variable.name], dtype=variable.dtype))
    return compiled


def sample(block: Block, *, chains: int, draws: int, tune: int, seed: int, clock: Clock | None = None) -> Fit:
    """Fit a block. The draws depend on the block and the seed, not on the cores or on earlier fits."""
    clock = clock or Clock()
    new = (type(block), block.graph) not in _COMPILED
    with clock.stage("compile", f"Compiling {block.name}" if new else ""), _LOCK:
        compiled = _compiled(block)
        sampler, centre = compiled.sampler, compiled.sampler.initial_point_func(0)
        # The compiler drops data that nothing depends on, and nutpie refuses their names.
        in_use = {each.name for function in (sampler.logp_func, sampler.expand_func) for each in function.get_shared()}
        used = {each.name: each.get_value() for each in compiled.model.data_vars if each.name in in_use}

    def start(chain_seed: int) -> Array:
        return np.asarray(centre + np.random.default_rng(chain_seed).uniform(-1, 1, centre.shape))

    with clock.stage("sample", f"Sampling {block.name}"):
        job = nutpie.sample(
            replace(sampler.with_data(**used), initial_point_func=start),
            chains=chains,
            draws=draws,
            tune=tune,
            seed=int(stream(seed, block.name).integers(2**31)),
            target_accept=block.target_accept,
            save_warmup=False,
            progress_bar=False,
            blocking=False,  # A blocking call would answer Ctrl-C with the draws so far.
            **compat.adaptation(low_rank=block.low_rank),
        )
        try:
            trace = job.wait()
        except KeyboardInterrupt:
            job.cancel()
            raise
    posterior, stats = compat.group(trace, "posterior"), compat.group(trace, "sample_stats")
    kept = {
        name: values.reshape(chains * draws, *values.shape[2:])
        for name, values in posterior.items()
        if not name.endswith("__")
    }
    return Fit(block, chains, kept, stats["diverging"].ravel(), stats["energy"].ravel())


def log_priors(block: Block, draws: Draws) -> dict[str, Array]:
    """The log density, at each draw, of each prior that depends on no other parameter."""
    with _LOCK, compat.without_compilers():
        model = _compiled(block).model
        free = set(model.free_RVs)
        densities = {}
        for variable in model.free_RVs:
            if variable.name.endswith("_z") or free & set(ancestors(variable.owner.inputs)):
                continue
            values = draws[variable.name]
            density = pm.logp(variable, values).eval()
            densities[variable.name] = np.reshape(density, (len(values), -1)).sum(axis=1)
    return densities
