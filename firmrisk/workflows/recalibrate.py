"""``firmrisk recalibrate``."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from firmrisk.data.errors import InputError
from firmrisk.data.inputs.revisions import revisions
from firmrisk.data.progress import Clock
from firmrisk.data.runs.calibration import draws_file, points_file
from firmrisk.data.runs.results import Check, Figure, Findings, worst
from firmrisk.data.study.documents import overlay
from firmrisk.data.study.study import StudyLike, open_study
from firmrisk.inference.evidence.incumbent import place_figures, place_parameters
from firmrisk.models.protocols import Exports, Role
from firmrisk.simulate.changes import split_move
from firmrisk.simulate.figures import cleared
from firmrisk.toolkit.run import Run, load
from firmrisk.workflows.analysis import Analysis, analyse
from firmrisk.workflows.cases import Case, figures_of, fit_case, headlines, read_case, simulate_case
from firmrisk.workflows.incumbent import Bridge, bridge, incumbent_case
from firmrisk.workflows.progress import shown
from firmrisk.workflows.record import Out, publish, record, reserve

Figures = Mapping[str, Figure]
_STEPS: tuple[Role, ...] = ("state", "settings")


def recalibrate(
    old_run: str | os.PathLike[str] | Run,
    study: StudyLike,
    out: Out = None,
    *,
    force: bool = False,
    progress: bool = False,
) -> Run:
    """Fit the newer ``study`` afresh, explain what moved since ``old_run``, and export the new calibration.

    ``results["recommendation"]`` is ``keep`` or ``replace``, and ``results["changes"]`` splits each move.
    """
    old = old_run if isinstance(old_run, Run) else load(old_run)
    if out is not None and old.folder is not None and Path(out).resolve().is_relative_to(old.folder.resolve()):
        raise InputError("this is the old run, or lies inside it", str(out), remedy="Choose another --out")
    reserve(out, force)
    with shown(progress) as listener:
        clock = Clock(listener)
        with clock.stage("read"):
            new, findings = open_study(study), Findings()
            if (named := new.sections.run.calibration) is not None:
                new = new.changed({"run": {"calibration": None}})
                findings = Findings(notes=(f"run.calibration ({named.file}) was set aside, to fit the data afresh.",))
            incumbent = incumbent_case(old, new)
        analysis = analyse(new, clock)
        incumbent = fit_case(incumbent, analysis.fitter)
        between = bridge(incumbent.study, new)
        steps, obstacles = _steps(incumbent, between, analysis, clock)
        with clock.stage("assess"):
            cannot_run = any(check.name == f"recalibration.{_STEPS[-1]}" for check in obstacles.checks)
            judged = _judge(old.figures, incumbent, None if cannot_run else steps[-1], analysis)
            findings += obstacles + judged + revisions(incumbent.study.tables, new.tables) + _changed_keys(between)
        now = figures_of(analysis.base, analysis.outcomes)
        if set(between.roles.values()) == {"settings"}:
            steps[-1] = now  # With the same data, a fit can differ only because of the settings.
        stages = [old.figures, *steps, now]
        moves = {name: split_move(*(s[name] for s in stages)) for name in now if all(name in s for s in stages)}
        changes = {name: move for name, move in moves.items() if move is not None}
        recommendation = "replace" if cannot_run or worst(judged.checks) != "pass" else "keep"
        run = record(
            "recalibrate",
            analysis,
            findings,
            _exports(analysis.base),
            recommendation=recommendation,
            changes=changes,
            old_run={"created": old.provenance["created"], "inputs": old.provenance["inputs"]},
        )
        return publish(run, clock, out, force)


def _steps(incumbent: Case, between: Bridge, analysis: Analysis, clock: Clock) -> tuple[list[Figures], Findings]:
    """The old parameters' figures: on the old study, then with the new state, then with the new settings too."""

    def figures(case: Case) -> Figures:
        return figures_of(case, simulate_case(case, case.context(clock, detail="figures")))

    clock.tell("Scoring the new data with the old parameters")
    steps = [figures(incumbent)]
    checks: list[Check] = []
    for position, role in enumerate(_STEPS):
        steps.append(steps[-1])
        if role not in between.roles.values() and not checks:
            continue
        try:
            case = read_case(between.study(_STEPS[: position + 1]), incumbent.fitted)
            steps[-1] = figures(fit_case(case, analysis.fitter))
        except InputError as error:
            checks.append(
                Check(
                    f"recalibration.{role}",
                    "warn",
                    f"The old parameters cannot be run with the new {role} ({error}) So that part of each move is "
                    "counted with the next.",
                    advice="Change the data and the form of the study in separate recalibrations.",
                    question="calibration",
                )
            )
    return steps, Findings(tuple(checks))


def _judge(old: Figures, incumbent: Case, rescored: Figures | None, analysis: Analysis) -> Findings:
    """The old calibration against the new posterior. Its figures count only if it could score the new data."""
    sections = analysis.base.study.sections
    now, figures = figures_of(analysis.base, analysis.outcomes), {}
    for name, estimate in headlines(analysis.outcomes).items():
        stored, again, draws = old.get(name), (rescored or {}).get(name), cleared(estimate)
        if stored is None or again is None or stored.median is None or again.median is None:
            continue
        if np.isfinite(draws).all() and not estimate.meaning.outcome:
            exact = np.ptp(draws) == 0  # Without a posterior to lie in, only simulation noise excuses a gap.
            error = math.hypot(again.mcse or 0, now[name].mcse or 0) if exact else 0.0
            figures[name] = (estimate.meaning.label, stored.median, again.median, error, draws)
    level = sections.checks.incumbent_p
    return (place_figures(figures, level) if figures else Findings()) + place_parameters(
        {**incumbent.fitted, **incumbent.parameters},
        {**analysis.base.fitted, **analysis.base.parameters},
        sections.run.interval,
        level,
    )


def _changed_keys(between: Bridge) -> Findings:
    def text(value: Any) -> str:
        return "not given" if value is None else str(value)

    rows = [
        (".".join(key), role, text(between.old.get(key)), text(between.new.get(key)))
        for key, role in between.roles.items()
    ]
    return Findings(
        exhibits={"changed_keys": pd.DataFrame(rows, columns=["key", "role", "old", "new"])} if rows else {}
    )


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
