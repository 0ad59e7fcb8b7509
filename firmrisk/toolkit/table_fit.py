"""What the commands that fit one block to one table share: ``default-curve`` and ``default-rates``."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

from firmrisk.data.errors import InputError
from firmrisk.data.inputs.options import TableOptions
from firmrisk.data.progress import Clock
from firmrisk.data.results import Figure, Findings, Meaning
from firmrisk.data.runs.draws import DRAWS
from firmrisk.data.runs.run import digest
from firmrisk.data.study.settings import Thresholds
from firmrisk.data.tables import Table
from firmrisk.inference import exchange
from firmrisk.inference.block import Block, Fit
from firmrisk.inference.convergence import SizedBy, convergence
from firmrisk.inference.sampler import sample
from firmrisk.simulate.figures import Estimate, summarise
from firmrisk.steps.analysis import UNKNOWN_PRIOR
from firmrisk.steps.priors import vet_priors
from firmrisk.steps.uncertainty import parameter_table
from firmrisk.toolkit.model import OpenModel
from firmrisk.toolkit.record import figure_draws, fit_fields, new_run, posterior_file
from firmrisk.toolkit.run import Run

CHAINS, INTERVAL = 4, 0.9
OwnOptions = TypeVar("OwnOptions", bound=TableOptions)
OwnBlock = TypeVar("OwnBlock", bound=Block)


@dataclass(frozen=True)
class TableJob(Generic[OwnOptions, OwnBlock]):
    """A history of defaults that has been read and vetted. ``contents`` has each table's bytes by its option."""

    contents: Mapping[str, bytes]
    options: OwnOptions
    table: Table
    block: OwnBlock
    findings: Findings
    _: KW_ONLY
    supplied: Fit | None = None
    """The user's own fit."""
    sized_by: SizedBy = "flags"

    def fit(self, tune: int, clock: Clock) -> tuple[Fit, Findings]:
        """The fit, with the findings on the table and on convergence."""
        draws, seed = self.options.draws, self.options.seed
        fit = self.supplied or sample(self.block, chains=CHAINS, draws=draws, tune=tune, seed=seed, clock=clock)
        with clock.stage("assess", "Checking the fit"):
            return fit, self.findings + convergence([fit], Thresholds(), self.sized_by)


def with_stated_priors(block: OwnBlock, options: TableOptions) -> OwnBlock:
    """The block under the priors that the options state, once they are vetted."""
    vet_priors(options.priors, {block.name: block}, lambda key, cause, remedy: InputError(cause, "", key, remedy))
    return block.with_priors(options.priors)


class TableModel(OpenModel):
    """A history of defaults that has been read and vetted, and not yet sampled."""

    def __init__(self, job: TableJob[Any, Any], make_run: Callable[[Any, Clock], Run]) -> None:
        file = job.options.table.file
        super().__init__(file, file, {job.block.name: job.block})
        self._job, self._make_run = job, make_run

    def _finish(self, traces: Mapping[str, Any], clock: Clock) -> Run:
        job = self._job
        if traces:
            trace = traces[job.block.name]
            supplied = exchange.from_idata(job.block, trace, *exchange.shape_of(job.block, trace))
            job = replace(job, supplied=supplied, sized_by="user")
        return self._make_run(job, clock)


def table_run(
    job: TableJob[Any, Any],
    fit: Fit,
    findings: Findings,
    estimates: Mapping[str, Estimate],
    others: Mapping[str, tuple[Meaning, Figure]],
    files: Mapping[str, bytes],
    **fields: Any,
) -> Run:
    """The run, with its tables and options. ``others`` are figures with no draws."""
    kept, inputs = job.options.stored(), dict[str, bytes]()
    for key, content in job.contents.items():
        name = Path(kept[key]["file"]).name
        name = f"{key}-{name}" if name in inputs else name
        kept[key]["file"], inputs[name] = f"inputs/{name}", content
    parameters = parameter_table(fit.parameters, INTERVAL)
    if job.supplied:
        parameters["prior"] = UNKNOWN_PRIOR
    figures = {name: (each.meaning, summarise(each, INTERVAL)) for name, each in estimates.items()} | dict(others)
    copies = {f"inputs/{name}": content for name, content in inputs.items()}
    digests = {name: digest(content) for name, content in inputs.items()}
    return new_run(
        fit.block.name.replace("_", "-"),
        {"name": next(iter(inputs)), "money": ""},
        findings + Findings.of(parameters=parameters),
        {**copies, **files, DRAWS: figure_draws({None: estimates}), **posterior_file(fit.parameters, [fit])},
        {"inputs": digests, "seed": job.options.seed, "chains": fit.chains, "draws": fit.count // fit.chains},
        figures={name: figure for name, (_, figure) in figures.items()},
        meanings={name: meaning for name, (meaning, _) in figures.items()},
        tables={"defaults": job.table.summary()},
        **{fit.block.name: kept},
        **fit_fields([fit], [fit.block.name] if job.supplied else []),
        **fields,
    )
