"""From what a workflow found to a `Run`, with its report drawn and its folder written."""

from __future__ import annotations

import os
import platform
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from firmrisk.data.inputs.in_use import values_in_use
from firmrisk.data.inputs.master_scale import MasterScale, read_master_scale
from firmrisk.data.parameters import Parameters
from firmrisk.data.progress import Clock
from firmrisk.data.results import Findings, Meaning, has_stopped, measures_of
from firmrisk.data.runs.calibration import draws_file, netcdf_name
from firmrisk.data.runs.draws import DRAWS, FigureDraws, figure_draws_file
from firmrisk.data.runs.folders import check_target, kept_on_failure, locked
from firmrisk.data.runs.run import DOCUMENTS, FORMAT, POSTERIOR, LazyFiles, plain
from firmrisk.data.study.documents import flatten
from firmrisk.data.study.sections import defaults_used
from firmrisk.data.study.study import Study
from firmrisk.inference.block import Block, Fit
from firmrisk.models.protocols import AddsFiles
from firmrisk.simulate.figures import Estimate, difference, summarise
from firmrisk.steps.analysis import UNKNOWN_PRIOR, Analysis
from firmrisk.steps.cases import Case, estimates, figures_of
from firmrisk.steps.uncertainty import grades_of
from firmrisk.toolkit.run import Run

Out = str | os.PathLike[str] | None
_PACKAGES = ("firmrisk", "pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy", "pandas")


def reserve(out: Out, force: bool) -> None:
    """Refuse a bad ``out`` before the work begins."""
    if out is not None:
        with locked(Path(out)):
            check_target(Path(out), force=force)


def new_run(
    command: str,
    firm: Mapping[str, Any],
    findings: Findings,
    files: Mapping[str, bytes],
    provenance: Mapping[str, Any],
    **fields: Any,
) -> Run:
    """A run with every field of ``results.json``; those that ``fields`` leaves out are empty."""
    versions = {"python": platform.python_version()} | {name: metadata.version(name) for name in _PACKAGES}
    results = {
        "format": FORMAT,
        "command": command,
        "firm": firm,
        "models": [],
        "interval": 0.9,
        "figures": {},
        "scenarios": {},
        "checks": findings.checks,
        "meanings": {},
        "measures": measures_of(fields.get("meanings", {})),
        "notes": list(dict.fromkeys(findings.notes)),
        "defaults": {},
        "tables": {},
        **fields,
        "provenance": {"versions": versions, "created": datetime.now(UTC).isoformat(timespec="seconds"), **provenance},
    }
    return Run(plain(results), findings.exhibits, files)


def record(
    command: str,
    analysis: Analysis,
    more: Findings | None = None,
    files: Mapping[str, bytes] | None = None,
    **fields: Any,
) -> Run:
    """The run of an analysis, with ``more`` findings, ``files`` and ``fields`` from its command."""
    case, study = analysis.base, analysis.base.study
    firm, run = study.sections.firm, study.sections.run
    base = estimates(analysis.outcomes)
    cases: dict[str | None, dict[str, Estimate]] = {None: base}
    cases |= {name: estimates(found) for name, found in analysis.scenarios.items()}
    stored = {**posterior_file(case.fitted, case.fits.values()), DRAWS: figure_draws(cases)}
    meanings: dict[str, Meaning] = {}
    for found in cases.values():
        meanings |= {name: each.meaning for name, each in found.items() if name not in meanings}
    scale = None if has_stopped(analysis.findings.checks) else read_master_scale(study)
    return new_run(
        command,
        {"name": firm.name, "money": str(firm.money), "exposure": firm.exposure, "lgd": firm.lgd},
        analysis.findings + (more or Findings()),
        {**study.stored(), **stored, **_model_files(case), **(files or {})},
        {
            "inputs": study.digests(),
            "fingerprint": study.fingerprint(),
            "seed": run.seed,
            "chains": run.chains,
            "draws": run.draws,
            "paths": max(outcome.paths for outcome in analysis.outcomes.values()),
        },
        models=list(analysis.outcomes),
        interval=run.interval,
        language=run.language,
        figures=analysis.figures,
        scenarios={name: _scenario(analysis, name, scale) for name in analysis.scenarios},
        meanings=meanings,
        in_use=values_in_use(case.inputs),
        **fit_fields(case.fits.values(), analysis.supplied),
        **_grades(study, base, scale),
        defaults=defaults_used(study.sections),
        tables={name: table.summary() for name, table in study.tables.items()},
        **fields,
    )


def _scenario(analysis: Analysis, name: str, scale: MasterScale | None) -> dict[str, Any]:
    outcomes = analysis.scenarios[name]
    sections, base, found = analysis.base.study.sections, estimates(analysis.outcomes), estimates(outcomes)
    interval, meanings = sections.run.interval, {key: each.meaning for key, each in found.items()}
    return {
        "figures": figures_of(analysis.base, outcomes),
        "differences": {
            key: summarise(difference(each, base[key]), interval) for key, each in found.items() if key in base
        },
        "meanings": meanings,
        "measures": measures_of(meanings),
        "overrides": {".".join(path): value for path, value in flatten(sections.scenarios[name]).items()},
        **_grades(analysis.base.study, found, scale),
    }


def _grades(study: Study, found: Mapping[str, Estimate], scale: MasterScale | None) -> dict[str, Any]:
    return {} if scale is None else {"grades": grades_of(found, scale, study.sections.checks.conservative_quantile)}


def fit_fields(fits: Collection[Fit], supplied: Collection[str] = ()) -> dict[str, Any]:
    """The fields of ``results.json`` that describe the fitted blocks. The ``supplied`` ones were fitted elsewhere."""
    priors = {
        name: prior | {"prior": UNKNOWN_PRIOR, "replaced": False} if prior["block"] in supplied else prior
        for name, prior in prior_table(fit.block for fit in fits).items()
    }
    blocks = {fit.block.name: _stored_names(fit) for fit in fits}
    return {"blocks": blocks, "priors": priors, "supplied": list(supplied)}


def prior_table(blocks: Iterable[Block]) -> dict[str, dict[str, Any]]:
    """Each prior by its name, and whether the study replaced it."""
    return {
        name: {
            "block": block.name,
            "label": block.declared[name].label,
            "prior": str(prior),
            "replaced": prior.replaced,
        }
        for block in blocks
        for name, prior in block.priors.items()
    }


def _stored_names(fit: Fit) -> dict[str, dict[str, str]]:
    """Where ``posterior.nc`` keeps each variable of a block's model, and each of the sampler's statistics."""
    block = fit.block.name
    return {
        "variables": {name: netcdf_name(name if name in fit.parameters else f"{block}.{name}") for name in fit.draws},
        "stats": {name: netcdf_name(f"{block}.{name}") for name in fit.stats},
    }


def _model_files(case: Case) -> dict[str, bytes]:
    adding = [(model, inputs) for model, inputs in case.models() if isinstance(model, AddsFiles)]
    return {name: each for model, inputs in adding for name, each in model.files(inputs, case.parameters).items()}


def posterior_file(fitted: Parameters, fits: Collection[Fit]) -> dict[str, bytes]:
    """``posterior.nc`` by its name; nothing where nothing was fitted."""
    if not fits:
        return {}
    auxiliary = {name: each for fit in fits for name, each in fit.auxiliary.items()}
    stats = {f"{fit.block.name}.{name}": values for fit in fits for name, values in fit.stats.items()}
    stats["diverging"] = np.any([fit.diverging for fit in fits], axis=0)
    return {POSTERIOR: draws_file(fitted, next(iter(fits)).chains, auxiliary, stats)}


def figure_draws(cases: Mapping[str | None, Mapping[str, Estimate]]) -> bytes:
    """The file of each figure's draws. The base case goes by ``None``."""

    def kept(each: Estimate) -> FigureDraws:
        positions = np.arange(len(each.values)) if each.draws is None else each.draws
        return FigureDraws(each.by_draw, positions, float(np.sqrt(each.noise.mean())))

    return figure_draws_file(
        {case: {name: kept(each) for name, each in found.items()} for case, found in cases.items()}
    )


def publish(run: Run, clock: Clock, out: Out, force: bool) -> Run:
    """Write the run's folder where one is asked for. Otherwise its report is drawn only if it is wanted later."""
    if out is not None:
        run = with_report(run, clock)
        with kept_on_failure(run.contents):
            return run.save(out, force=force)
    return _with_documents(run, clock)


def with_report(run: Run, clock: Clock) -> Run:
    """The run with its report, workbook and summary."""
    with clock.stage("report", "Drawing the report"):
        run = _with_documents(run, clock)
        run = replace(run, files=dict(run.files))
    return _timed(run, clock)


def _with_documents(run: Run, clock: Clock) -> Run:
    """The run with a report, workbook and summary that are drawn when one of them is first read."""
    run = _timed(run, clock).as_stored()
    return replace(run, files=LazyFiles([*run.files, *DOCUMENTS], partial(_file_of, run, {})))


def _file_of(run: Run, already_drawn: dict[str, bytes], name: str) -> bytes:
    if name not in DOCUMENTS:
        return run.files[name]
    if not already_drawn:
        from firmrisk.reports.documents import documents

        already_drawn.update(documents(run))
    return already_drawn[name]


def _timed(run: Run, clock: Clock) -> Run:
    seconds = {stage: round(spent, 3) for stage, spent in clock.seconds.items()}
    return replace(run, results={**run.results, "provenance": {**run.provenance, "seconds": seconds}})
