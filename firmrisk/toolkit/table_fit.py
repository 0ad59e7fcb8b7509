"""What the commands that fit one block to one table share: ``default-curve`` and ``default-rates``."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from firmrisk.data.errors import InputError, suggest
from firmrisk.data.inputs.options import TableOptions
from firmrisk.data.progress import Clock
from firmrisk.data.results import Figure, Findings, Meaning
from firmrisk.data.runs.draws import DRAWS
from firmrisk.data.tables import Table
from firmrisk.inference import exchange
from firmrisk.inference.block import Block, Fit
from firmrisk.simulate.figures import Estimate, summarise
from firmrisk.steps.analysis import UNKNOWN_PRIOR
from firmrisk.steps.priors import vet_priors
from firmrisk.steps.progress import shown
from firmrisk.steps.uncertainty import parameter_table
from firmrisk.toolkit.model import OpenModel
from firmrisk.toolkit.record import Out, figure_draws, fit_fields, new_run, posterior_file, publish, reserve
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


def with_stated_priors(block: OwnBlock, options: TableOptions) -> OwnBlock:
    """The block under the priors that the options state, once they are vetted."""
    vet_priors(options.priors, {block.name: block}, lambda key, cause, remedy: InputError(cause, "", key, remedy))
    return block.with_priors(options.priors)


class TableModel(OpenModel):
    """A history of defaults that has been read and vetted, and not yet sampled."""

    def __init__(self, job: TableJob[Any, Any], finish: Callable[[Any, Clock, Fit | None], Run]) -> None:
        super().__init__(job.options.table.file, {job.block.name: job.block})
        self._job, self._finish = job, finish

    def simulate(
        self, draws: Mapping[str, Any] | None = None, out: Out = None, *, force: bool = False, progress: bool = False
    ) -> Run:
        """Finish the run, on draws from any sampler.

        Parameters
        ----------
        draws : mapping of str to InferenceData or DataTree, optional
            A posterior for the block. Left out, it is fitted as usual. A curve's out-of-time test makes its own fit.
        out, force, progress
            As for `default_curve`.

        Returns
        -------
        Run

        Examples
        --------
        >>> idata = pm.sample(model=model.blocks["default_curve"].pymc())
        >>> run = model.simulate({"default_curve": idata})
        """
        reserve(out, force)
        block, supplied = self._job.block, None
        for name, trace in (draws or {}).items():
            if name not in self.blocks:
                raise InputError(f"this model has no block {name!r}", remedy=suggest(name, self.blocks))
            supplied = exchange.from_idata(block, trace, *exchange.shape_of(block, trace))
        with shown(progress) as listener:
            clock = Clock(listener)
            return publish(self._finish(self._job, clock, supplied), clock, out, force)


def table_run(
    job: TableJob[Any, Any],
    fit: Fit,
    findings: Findings,
    estimates: Mapping[str, Estimate],
    others: Mapping[str, tuple[Meaning, Figure]],
    files: Mapping[str, bytes],
    *,
    supplied: bool,
) -> Run:
    """The run, with its tables and options. ``others`` are figures with no draws; a ``supplied`` fit is the user's."""
    kept, inputs = job.options.stored(), dict[str, bytes]()
    for key, content in job.contents.items():
        name = Path(kept[key]["file"]).name
        name = f"{key}-{name}" if name in inputs else name
        kept[key]["file"], inputs[name] = f"inputs/{name}", content
    parameters = parameter_table(fit.parameters, INTERVAL)
    figures = {name: (each.meaning, summarise(each, INTERVAL)) for name, each in estimates.items()} | dict(others)
    copies = {f"inputs/{name}": content for name, content in inputs.items()}
    digests = {name: hashlib.sha256(content).hexdigest() for name, content in inputs.items()}
    return new_run(
        fit.block.name.replace("_", "-"),
        {"name": next(iter(inputs)), "money": ""},
        findings
        + Findings(exhibits={"parameters": parameters.assign(prior=UNKNOWN_PRIOR) if supplied else parameters}),
        {**copies, **files, DRAWS: figure_draws({None: estimates}), **posterior_file(fit.parameters, [fit])},
        {"inputs": digests, "seed": job.options.seed, "chains": fit.chains, "draws": fit.count // fit.chains},
        figures={name: figure for name, (_, figure) in figures.items()},
        meanings={name: meaning for name, (meaning, _) in figures.items()},
        tables={"defaults": job.table.summary()},
        **{fit.block.name: kept},
        **fit_fields([fit], [fit.block.name] if supplied else []),
    )
