"""Sampling with nutpie, on machine code that is compiled once for each graph."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from firmrisk.data.parameters import Array, Draws, stream
from firmrisk.data.progress import Clock
from firmrisk.inference import compat, densities, graphs, machine_code
from firmrisk.inference.block import Block, Fit
from firmrisk.inference.libraries import load, nutpie
from firmrisk.inference.priors import shared_numbers

STATS = {"diverging": "diverging", "energy": "energy", "logp": "lp", "step_size": "step_size", "n_steps": "n_steps"}
"""What is kept of nutpie's record, with ArviZ's name for each."""
PILOT_TUNE, PILOT_DRAWS = 150, 50


def sample(block: Block, *, chains: int, draws: int, tune: int, seed: int, clock: Clock | None = None) -> Fit:
    """Fit a block. The draws depend on the block and the seed, not on the cores, the cache or earlier fits."""
    clock = clock or Clock()
    with clock.stage("import"):
        load("nutpie"), load("pymc")
    with clock.stage("sample"), graphs.interpreted(), shared_numbers():
        model = block.sampled()
    with clock.stage("compile", f"Preparing {block.name}"):
        posterior = densities.posterior(model)
    with clock.stage("sample", f"Sampling {block.name}"):
        run = partial(_nuts, block.target_accept, int(stream(seed, block.name).integers(2**31)))
        if block.whitened:
            pilot = run(posterior.density, posterior.centre, 1, PILOT_DRAWS, PILOT_TUNE, low_rank=True)[0]
            white = load("firmrisk.inference.whitening").whiten(posterior.density, pilot)
            points, record = run(white.density, 0 * white.centre, chains, draws, math.ceil(tune / 2), low_rank=False)
            points = white.restore(points)
        else:
            points, record = run(posterior.density, posterior.centre, chains, draws, tune, low_rank=block.low_rank)
        found = posterior.draws(points)
    stats = {name: record[own].to_numpy() for own, name in STATS.items() if own in record.column_names}
    return Fit(block, chains, found, stats, labels_of(model, found))


def _nuts(
    target_accept: float,
    seed: int,
    density: machine_code.Function,
    centre: Array,
    chains: int,
    draws: int,
    tune: int,
    *,
    low_rank: bool,
) -> tuple[Array, pa.Table]:
    """The points, chain after chain, and nutpie's record of them. Chains start within 1 of the ``centre``."""

    def start(chain_seed: int) -> Array:
        return np.asarray(centre + np.random.default_rng(chain_seed).uniform(-1, 1, centre.shape))

    job = nutpie.sample(
        machine_code.nutpie_model(density, start),
        chains=chains,
        draws=draws,
        tune=tune,
        seed=seed,
        target_accept=target_accept,
        save_warmup=False,
        progress_bar=False,
        return_raw_trace=True,  # Making ArviZ's containers loads Dask, which takes longer than a small fit.
        blocking=False,  # A blocking call would answer Ctrl-C with the draws so far.
        **compat.adaptation(low_rank=low_rank),
    )
    try:
        points, record = (_chain_after_chain(each, draws) for each in job.wait().get_arrow_trace())
    except KeyboardInterrupt:
        job.cancel()
        raise
    return points["point"].combine_chunks().flatten().to_numpy().reshape(chains * draws, -1), record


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
