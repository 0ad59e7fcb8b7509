"""``firmrisk recalibrate``."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from firmrisk.data.errors import InputError
from firmrisk.data.inputs.arguments import TableLike
from firmrisk.data.inputs.revisions import revisions
from firmrisk.data.progress import Clock
from firmrisk.data.results import Check, Figure, Findings, has_stopped, last_date, worst
from firmrisk.data.runs.calibration import draws_file, points_file
from firmrisk.data.study.documents import overlay
from firmrisk.data.study.study import StudyLike, open_study
from firmrisk.inference.evidence.incumbent import place_figures, place_parameters
from firmrisk.models.protocols import Exports, Role
from firmrisk.simulate.changes import split_move
from firmrisk.simulate.figures import cleared
from firmrisk.steps.analysis import Analysis, analyse
from firmrisk.steps.cases import Case, figures_of, fit_case, headlines, read_case, simulate_case
from firmrisk.steps.incumbent import Bridge, bridge, incumbent_case, score_new_rows
from firmrisk.steps.progress import timed
from firmrisk.toolkit.record import Out, publish, record, reserve
from firmrisk.toolkit.run import Run, load
from firmrisk.workflows.recalibrate_table import recalibrate_table

Figures = Mapping[str, Figure]
_STEPS: dict[Role, str] = {"state": "data", "settings": "settings"}
_NO_EXPORT = "State other values, or leave the parameters out of the study so that they are fitted."
REWRITTEN_SHARE = 0.25
"""With a larger share of a table's old rows restated, the old calibration has not seen today's history."""


def recalibrate(
    old_run: str | os.PathLike[str] | Run,
    study: StudyLike | TableLike,
    out: Out = None,
    *,
    force: bool = False,
    progress: bool = False,
) -> Run:
    """Fit the newer ``study`` afresh, explain what moved since ``old_run``, and export the new calibration.

    Parameters
    ----------
    old_run : path or Run
        The run of the calibration in use. It is only read.
    study : path, dict or DataFrame
        The same firm's study, with newer data. For a run of `default_curve` or `default_rates`, the longer table.
    out : path, optional
        The run folder to write.
    force, progress
        As for `run`.

    Returns
    -------
    Run
        ``results["recommendation"]`` is ``keep`` or ``replace``, by how the old calibration predicts the new rows.
        ``results["changes"]`` splits the move in each figure.

    Examples
    --------
    >>> run = firmrisk.recalibrate("runs/2024-q4", "study.toml", "runs/2025-q1")
    >>> run.results["recommendation"]
    'keep'
    """
    old = old_run if isinstance(old_run, Run) else load(old_run)
    if out is not None and old.folder is not None and Path(out).resolve().is_relative_to(old.folder.resolve()):
        raise InputError("this is the old run, or lies inside it", str(out), remedy="Choose another --out")
    reserve(out, force)
    with timed(progress) as clock:
        if {"default_curve", "default_rates"} & old.results.keys():
            return publish(recalibrate_table(old, study, clock, REWRITTEN_SHARE), clock, out, force)
        if isinstance(study, pd.DataFrame):
            raise InputError("the old run is a study's, and this is a table", remedy="Give the newer study")
        with clock.stage("read"):
            new, findings = open_study(study), Findings()
            if (named := new.sections.run.calibration) is not None:
                new = new.changed({"run": {"calibration": None}})
                findings = Findings.of(f"run.calibration ({named.file}) was set aside, to fit the data afresh.")
            incumbent = incumbent_case(old, new)
        analysis = analyse(new, clock)
        incumbent = fit_case(incumbent, analysis.fitter)
        between = bridge(incumbent.study, new)
        steps, rescored, obstacles = _steps(incumbent, between, analysis, clock)
        with clock.stage("assess"):
            revised = revisions(incumbent.study.tables, new.tables)
            tested = _tested_on_all_rows(rescored or incumbent, analysis.base, revised)
            judged = place_parameters(
                {**incumbent.fitted, **incumbent.parameters},
                {**analysis.base.fitted, **analysis.base.parameters},
                tested,
                new.sections.run.interval,
                new.sections.checks.incumbent_p,
            )
            if rescored is not None:
                newly_fitted = bool(analysis.base.fitted) and not incumbent.fitted
                judged += _place_figures(old.figures, steps[-1], analysis, tested=bool(tested) or newly_fitted)
                judged = score_new_rows(incumbent, new) + judged
            if not analysis.base.fits:
                judged = replace(judged, checks=tuple(replace(each, advice=_NO_EXPORT) for each in judged.checks))
            findings += obstacles + judged + revised + _changed_keys(between)
        now = analysis.figures
        same_release = old.provenance["versions"]["firmrisk"] == metadata.version("firmrisk")
        if same_release and set(between.roles.values()) == {"settings"}:
            steps[-1] = now  # With the same data and models, a fit can differ only because of the settings.
        stages = [old.figures, *steps, now]
        moves = {name: split_move(*(s[name] for s in stages)) for name in now if all(name in s for s in stages)}
        changes = {name: move for name, move in moves.items() if move is not None}
        holds = rescored is not None and worst(judged.checks) == "pass" and not has_stopped(analysis.findings.checks)
        run = record(
            "recalibrate",
            analysis,
            findings,
            _exports(analysis.base),
            recommendation="keep" if holds else "replace",
            changes=changes,
            kept={name: steps[-1][name] for name in headlines(analysis.outcomes) if holds and name in steps[-1]},
            old_run=_about(old),
        )
        return publish(run, clock, out, force)


def _about(old: Run) -> dict[str, Any]:
    """What the memo says of the old run."""
    return {
        "created": old.provenance["created"],
        "as_of": last_date(old.results),
        "inputs": old.provenance["inputs"],
        "labels": {name: meaning.label for name, meaning in old.meanings.items() if meaning.headline},
        "grades": {name: found["grade"] for name, found in old.results.get("grades", {}).items()},
    }


def _steps(
    incumbent: Case, between: Bridge, analysis: Analysis, clock: Clock
) -> tuple[list[Figures], Case | None, Findings]:
    """The old parameters' figures: on the old study, then with the new state, then with the new settings too.

    The case behind the last step comes with them, or ``None`` if the old parameters cannot be run on it.
    """

    def figures(case: Case) -> Figures:
        return figures_of(case, simulate_case(case, case.context(clock, detail="figures")))

    clock.tell("Scoring the new data with the old parameters")
    steps = [figures(incumbent)]
    last: Case | None = incumbent
    checks: list[Check] = []
    for position, (role, words) in enumerate(_STEPS.items()):
        steps.append(steps[-1])
        if role not in between.roles.values() and not checks:
            continue
        try:
            last = fit_case(read_case(between.study(list(_STEPS)[: position + 1]), incumbent.fitted), analysis.fitter)
            steps[-1] = figures(last)
        except InputError as error:
            last = None
            message = (
                f"The old parameters cannot be run with the new {words} ({error}) So that part of each move is "
                "counted with the next."
            )
            advice = "Change the data and the form of the study in separate recalibrations."
            checks.append(Check(f"recalibration.{role}", "warn", message, advice=advice, question="calibration"))
    return steps, last, Findings(tuple(checks))


def _tested_on_all_rows(old: Case, new: Case, revised: Findings) -> set[str]:
    """The old parameters that have not seen the rows behind the new ones, and differ from them.

    These are the stated parameters, and every parameter where much of the old data has been rewritten.
    """
    tables = revised.exhibits.get("table_changes")
    if tables is not None and (tables["restated"] > REWRITTEN_SHARE * tables["old_rows"]).any():
        return {*old.fitted, *old.parameters}
    return {
        name
        for name, stated in old.parameters.items()
        if stated.source != "fitted"
        and name not in old.fitted
        and not (name in new.parameters and np.array_equal(stated.point, new.parameters[name].point))
    }


def _place_figures(old: Figures, rescored: Figures, analysis: Analysis, *, tested: bool) -> Findings:
    """The headline figures that the old parameters give on the new data, in the new posterior."""
    now, figures = analysis.figures, {}
    for name, estimate in headlines(analysis.outcomes).items():
        stored, again, draws = old.get(name), rescored.get(name), cleared(estimate)
        if stored is None or again is None or stored.median is None or again.median is None:
            continue
        if np.isfinite(draws).all() and not estimate.meaning.outcome:
            exact = np.ptp(draws) == 0  # Without a posterior to lie in, only simulation noise excuses a gap.
            error = math.hypot(again.mcse or 0, now[name].mcse or 0) if exact else 0.0
            figures[name] = (estimate.meaning.label, stored.median, again.median, error, draws)
    level = analysis.base.study.sections.checks.incumbent_p
    return place_figures(figures, level, tested=tested) if figures else Findings()


def _changed_keys(between: Bridge) -> Findings:
    def text(value: Any) -> str:
        return "not given" if value is None else str(value)

    rows = [
        (".".join(key), role, text(between.old.get(key)), text(between.new.get(key)))
        for key, role in between.roles.items()
    ]
    return Findings.of(changed_keys=pd.DataFrame(rows, columns=["key", "role", "old", "new"]))


def _exports(case: Case) -> dict[str, bytes]:
    """The calibration as draws and as point values, each with a study that uses it."""
    if not case.fits:
        return {}
    files = {
        "calibration/draws.nc": draws_file(case.fitted, case.study.sections.run.chains),
        "calibration/point.csv": points_file(case.fitted),
    }
    document = case.study.relocated("inputs").document
    for path in list(files):
        using = overlay(document, {"run": {"calibration": path}})
        files[f"study-{Path(path).stem}.toml"] = tomli_w.dumps(using).encode()
    for model, inputs in case.models():
        if isinstance(model, Exports):
            own = model.exports(inputs, case.parameters)
            files |= {f"calibration/{name}": content for name, content in own.items()}
    return files
