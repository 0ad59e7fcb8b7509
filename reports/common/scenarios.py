"""A run's scenarios beside its base case. A row says where a scenario changes what its figure means."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from firmrisk.data.results import Meaning, leading_first
from firmrisk.data.runs.run import Run
from firmrisk.data.study.meaning import HORIZON_KEYS, MODEL_KEYS
from firmrisk.reports.numbers import ABSENT, interval_of, labelled, shown, shown_change, shown_of
from firmrisk.reports.page import Grid, Section


@dataclass(frozen=True)
class Likeness:
    """How a figure in a scenario stands to the same figure in the base case."""

    title: str
    """The scenario's name, with each horizon, measure or model of its own."""
    comparable: bool
    """Whether the two have the same horizon and measure, so that their difference is a change in risk."""
    grade: Mapping[str, Any] | None
    """Its place on the master scale, if it is a one-year PD. Earlier releases stored one for any horizon."""


def likeness(run: Run, scenario: str, name: str) -> Likeness:
    """Compare the meaning of the figure ``name`` in a scenario with the meaning that heads its table."""
    case, base = run.results["scenarios"][scenario], run.meanings[name]
    horizons, models = (
        [f"{key} = {setting(value)}" for key, value in case["overrides"].items() if key in keys]
        for keys in (HORIZON_KEYS, MODEL_KEYS)
    )
    if "meanings" in case:
        own = Meaning(**case["meanings"][name])
    else:  # Releases 0.1 and 0.2 stored only a scenario's overrides and measures.
        own = replace(base, measure=case.get("measures", {}).get(name, base.measure))
    if name.startswith("calibrated.") or ("meanings" in case and own.horizon_years is not None):
        horizons = []  # The curve has a horizon of its own, and a PD's is in its label.
    relabelled = [part for part in own.label.split(", ") if part not in base.label.split(", ")]
    terms = [*relabelled, *horizons, *models]
    comparable = not horizons and (own.horizon_years, own.measure) == (base.horizon_years, base.measure)
    grade = case.get("grades", {}).get(name) if own.takes_a_grade and not horizons else None
    return Likeness(f"{scenario} ({', '.join(terms)})" if terms else scenario, comparable, grade)


def setting(value: Any) -> str:
    """A key's value, much as a study writes it."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {setting(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(setting, value)) + "]"
    return str(value).lower() if isinstance(value, bool) else str(value)


def sections(run: Run) -> list[Section]:
    """What each scenario overrides, and what it does to the headline figures."""
    if not run.scenarios:
        return []
    pairing = (
        "A scenario reuses the base case's draws and random numbers, so its change is sharper than either figure. "
        "One that changes the data of a fit has draws of its own, and the interval of its change is then too wide."
    )
    return [Section("Scenarios", "scenarios", [pairing, definitions(run), *tables(run)])]


def definitions(run: Run) -> Grid:
    """The keys that each scenario overrides."""
    changes = [
        [name, "; ".join(f"{key} = {setting(value)}" for key, value in case["overrides"].items())]
        for name, case in run.results["scenarios"].items()
    ]
    return Grid(["Scenario", "What it overrides"], changes)


def tables(run: Run) -> list[Grid]:
    """For each headline figure that a scenario moves, its value and its change in each scenario."""
    return [table for name in leading_first(run.meanings) if (table := _table(run, name))]


def _table(run: Run, name: str) -> Grid | None:
    meaning, scenarios, rows, unlike = run.meanings[name], run.scenarios, [], False
    for scenario, case in scenarios.items():
        change = case.differences.get(name)
        if name not in case.figures or (change is not None and change.mean == 0):
            continue
        value, how = shown(case.figures[name], meaning), likeness(run, scenario, name)
        move = shown_change(change, meaning) if change and how.comparable else None
        moved = [move.lead, move.interval, move.mcse] if move else [ABSENT] * 3
        rows.append([how.title, value.lead, value.interval, *moved, how.grade["grade"] if how.grade else ABSENT])
        unlike |= how.title != scenario
    if not rows:
        return None
    remarks = []
    if unlike:
        remarks.append(
            "Brackets give a scenario's own horizon, measure or model, in place of the heading's. No change is shown "
            "between figures of different horizons or measures."
        )
    if name in run.figures:
        if len(rows) < len(scenarios):
            remarks.append("Scenarios that leave this figure as it is are not listed.")
        base = shown_of(run, name)
        grade = run.results.get("grades", {}).get(name) if meaning.takes_a_grade else None
        rows.insert(0, ["Base case", base.lead, base.interval, *[ABSENT] * 3, grade["grade"] if grade else ABSENT])
    if any(row[3].endswith(" pp") for row in rows):
        remarks.append("Changes are in percentage points (pp).")
    span, heading = interval_of(run), labelled(run, meaning)
    columns = [heading, meaning.lead.capitalize(), span, "Change", f"Its {span}", "Monte Carlo error"]
    calibrated = "calibrated.pd" in run.meanings and run.meanings["calibrated.pd"].takes_a_grade
    if any(row[-1] != ABSENT for row in rows) and (name == "calibrated.pd" or not calibrated):
        columns.append("Grade")  # A firm has one grade: that of its calibrated PD, if it has one.
    return Grid(columns, [row[: len(columns)] for row in rows], " ".join(remarks))


def users_names(run: Run) -> list[str]:
    """The scenarios' names, and the overrides that their rows can show."""
    cases = run.results["scenarios"]
    return [
        *(text for row in definitions(run).rows for text in row),
        *(f"{key} = {setting(value)}" for case in cases.values() for key, value in case["overrides"].items()),
    ]
