"""Sampling with nutpie, on machine code that is compiled once for each graph."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from threadpoolctl import threadpool_limits

from firmrisk.data.parameters import Array, Draws, stream
from firmrisk.data.progress import Clock
from firmrisk.inference import compat, densities, graphs
from firmrisk.inference.block import Block, Fit
from firmrisk.inference.libraries import load, nutpie
from firmrisk.inference.priors import shared_numbers

STATS = {"diverging": "diverging", "energy": "energy", "logp": "lp", "step_size": "step_size", "n_steps": "n_steps"}
"""What is kept of nutpie's record, with ArviZ's name for each."""


@dataclass(frozen=True)
class _Settings:
    chains: int
    draws: int
    tune: int
    seed: int
    target_accept: float
    low_rank: bool


def sample(block: Block, *, chains: int, draws: int, tune: int, seed: int, clock: Clock | None = None) -> Fit:
    """Fit a block. The draws depend on the block and the seed, not on the cores, the cache's state or earlier fits."""
    clock = clock or Clock()
    with clock.stage("import"):
        load("nutpie"), load("pymc")
    with clock.stage("sample"), graphs.interpreted(), shared_numbers():
        model = block.sampled()
    own_seed = int(stream(seed, block.name).integers(2**31))
    settings = _Settings(chains, draws, tune, own_seed, block.target_accept, block.low_rank)
    with threadpool_limits(1, "blas"):  # The last bits of a matrix product, and so the draws, depend on the threads.
        try:
            found, record = _on_stored_code(block, model, settings, clock)
        except Exception as error:
            found, record = _on_nutpies_own_code(block, settings, clock)
            densities.warn_of_fallback(repr(error))  # Had the model been at fault, that would have failed too.
    stats = {name: record[own].to_numpy() for own, name in STATS.items() if own in record.column_names}
    return Fit(block, chains, found, stats, labels_of(model, found))


def _on_stored_code(block: Block, model: Any, settings: _Settings, clock: Clock) -> tuple[Draws, pa.Table]:
    """The quick way. Its modules are imported here, since a new Numba or nutpie can break even that."""
    from firmrisk.inference.machine_code import nutpie_model
    from firmrisk.inference.posterior import compiled_posterior

    with clock.stage("compile", f"Preparing {block.name}"):
        posterior = compiled_posterior(model)
    with clock.stage("sample", f"Sampling {block.name}"):
        values, record = _nuts(nutpie_model(posterior.density, posterior.initial_point), settings)
        return posterior.draws(_column(values, "point")), record


def _on_nutpies_own_code(block: Block, settings: _Settings, clock: Clock) -> tuple[Draws, pa.Table]:
    """The way that nutpie documents, which compiles the model in every process."""
    with clock.stage("compile", f"Preparing {block.name}"), graphs.interpreted():
        model = block.sampled()
        names = [variable.name for variable in model.free_RVs]
        compiled = nutpie.compile_pymc_model(model, var_names=names)
    with clock.stage("sample", f"Sampling {block.name}"):
        values, record = _nuts(compiled, settings)
        free = {name: _column(values, name).reshape(len(values), *compiled.shapes[name]) for name in names}
        return densities.completed(model, free), record


def _nuts(compiled: Any, settings: _Settings) -> tuple[pa.Table, pa.Table]:
    """The draws, chain after chain, and nutpie's record of them."""
    job = nutpie.sample(
        compiled,
        chains=settings.chains,
        draws=settings.draws,
        tune=settings.tune,
        seed=settings.seed,
        target_accept=settings.target_accept,
        save_warmup=False,
        progress_bar=False,
        return_raw_trace=True,  # Making ArviZ's containers loads Dask, which takes longer than a small fit.
        blocking=False,  # A blocking call would answer Ctrl-C with the draws so far.
        **compat.adaptation(low_rank=settings.low_rank),
    )
    try:
        values, record = (_chain_after_chain(each, settings.draws) for each in job.wait().get_arrow_trace())
    except KeyboardInterrupt:
        job.cancel()
        raise
    return values, record


def _column(values: pa.Table, name: str) -> Array:
    """``(draw, element)`` of one variable."""
    column = values[name].combine_chunks()
    flat = column.flatten() if pa.types.is_nested(column.type) else column
    return np.asarray(flat.to_numpy().reshape(len(values), -1))


def _chain_after_chain(batches: Sequence[Any], draws: int) -> pa.Table:
    """One table from a record batch for each chain, without the rows of tuning."""
    return pa.Table.from_batches(pa.record_batch(each)[-draws:] for each in batches)


def labels_of(model: Any, draws: Draws) -> dict[str, Mapping[str, Sequence[str]]]:
    """Each variable's dimensions with their labels. An axis that the model leaves unnamed is numbered."""
    labels: dict[str, Mapping[str, Sequence[str]]] = {}
    for name, values in draws.items():
        dims = model.named_vars_to_dims.get(name) or [None] * (values.ndim - 1)
        labels[name] = {
            dim or f"{name}_dim_{axis}": [str(label) for label in model.coords.get(dim) or range(size)]
            for axis, (dim, size) in enumerate(zip(dims, values.shape[1:], strict=True))
        }
    return labels
