"""A stored run's fit of one block, rebuilt for ArviZ."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from firmrisk.data.errors import InputError, suggest
from firmrisk.data.runs.migrations import with_later_variables
from firmrisk.data.runs.run import Run
from firmrisk.data.study.study import stored_study
from firmrisk.inference import exchange
from firmrisk.inference.block import Block
from firmrisk.inference.orders.real_ledger import format_2
from firmrisk.steps.cases import read_case
from firmrisk.toolkit.curve_fit import stored_block
from firmrisk.toolkit.rates_fit import stored_job


def idata_of(run: Run, name: str, groups: Sequence[str]) -> Any:
    """The stored draws, with the groups that the block's model computes from them."""
    place, tree = str(run.folder or ""), run.posterior
    if tree is None:
        raise InputError("nothing was fitted in this run", place, remedy="Use run.draws for a figure's draws")
    if "blocks" not in run.results:
        cause = "release 0.1 wrote this run, and did not keep every variable of its PyMC models"
        remedy = "Use run.posterior for the draws that it kept, or run its study.toml again"
        raise InputError(cause, place, remedy=remedy)
    if name not in run.results["blocks"]:
        raise InputError(f"this run fitted no block {name!r}", place, remedy=suggest(name, run.results["blocks"]))
    stored = run.results["blocks"][name]
    draws = {variable: tree["posterior"][key].to_numpy() for variable, key in stored["variables"].items()}
    stats = {stat: tree["sample_stats"][key].to_numpy() for stat, key in stored["stats"].items()}
    return exchange.to_idata(_block(run, name), with_later_variables(draws), stats, groups, run.provenance["seed"])


def _block(run: Run, name: str) -> Block:
    if "default_curve" in run.results:
        return stored_block(run)
    if "default_rates" in run.results:
        return stored_job(run).block
    case = read_case(stored_study(run.files))
    if "orders.uplift" in run.results["blocks"].get("orders.amounts", {}).get("variables", ()):  # From release 0.2.
        return (case.blocks() | format_2.blocks_of(case.inputs["orders"].cohorts))[name]
    return case.blocks()[name]
