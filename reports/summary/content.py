"""What the summary says, in English."""

from __future__ import annotations

import hashlib
from itertools import zip_longest

import pandas as pd

from firmrisk.data.results import has_stopped
from firmrisk.data.runs.run import Run
from firmrisk.reports import charts, outline, parts
from firmrisk.reports.appendix import MODEL_RISK, budget_chart, replaced_priors
from firmrisk.reports.common import scenarios
from firmrisk.reports.conclusion import headline_names
from firmrisk.reports.numbers import ABSENT, level, rough
from firmrisk.reports.opening import Opening, opening
from firmrisk.reports.page import Bullets, Chart, Grid, Item, Section, cell, chart

MOST_ROWS = 12
MOST_SCENARIO_TABLES = 3
MOST_INPUTS = 6
MOST_LIMITS = 9
_NAME_COLUMNS = ("firm", "grade", "sector", "customer", "series", "feature")
"""The columns that hold a user's own words in any exhibit. `_OTHER_NAME_COLUMNS` do so in one exhibit only."""
_OTHER_NAME_COLUMNS = {
    "backtest_periods": ("period",),
    "rates_factor": ("period",),
    "migration": ("old", "new"),
    "stated_numbers": ("key",),
    "changed_keys": ("key", "old", "new"),
    "calibrated_variables": ("variable",),
}
_FIRST_CHOICES = ("market.pd_by_horizon", "orders.order_fan", "valuation.risk_value")
"""The charts to show where no figure is uncertain."""


def sections(run: Run) -> list[Section]:
    """The summary's sections in order, without those that have nothing to show.

    A firm that has stopped trading gets no results beyond its marked headline figures.
    """
    first, trading = opening(run), not has_stopped(run.checks)
    found = [
        Section("Conclusion", "results", [*first.conclusion, Bullets(first.basis)]),
        Section("Figures", "results", [first.headlines, first.grades]),
        Section("Scenarios", "scenarios", _scenarios(run) if trading else []),
        *(section for section in parts.summary_sections(run) if trading or section.place != "results"),
        Section("Checks", "fit", _checks(run, first)),
        Section("What drives the uncertainty", "uncertainty", _uncertainty(run, first) if trading else []),
        Section("Main assumptions and limits", "limits", _limits(run, first)),
        Section("Provenance", "provenance", [_provenance(run)]),
    ]
    return [section for section in found if section.items]


def users_names(run: Run) -> set[str]:
    """The words of the user's own that a summary can show. The Japanese summary leaves them as they are."""
    names = {run.results["firm"]["name"], *scenarios.users_names(run), *run.provenance["inputs"]}
    names |= {check.name for check in run.checks} | set(_records(run).values()) | set(run.results.get("blocks", ()))
    names |= {*run.results.get("old_run", {}).get("periods", ()), *run.results.get("new_periods", ())}
    for case in (run.results, *run.results["scenarios"].values()):
        names |= {grade for found in case.get("grades", {}).values() for grade in found["probabilities"]}
    for exhibit, table in run.exhibits.items():
        for column in table.columns.intersection([*_NAME_COLUMNS, *_OTHER_NAME_COLUMNS.get(exhibit, ())]):
            names |= set(table[column].dropna().astype(str))
    return names - {"not given"}  # What stands for a key that one of two studies lacks.


def _scenarios(run: Run) -> list[Item]:
    if not (run.results["models"] and run.scenarios):
        return []
    moved = scenarios.tables(run)
    tables = [table.shortened(MOST_ROWS) for table in (scenarios.definitions(run), *moved[:MOST_SCENARIO_TABLES])]
    more = ["The scenarios move other figures too: see report.html."] if len(moved) > MOST_SCENARIO_TABLES else []
    return [*tables, *more]


def _checks(run: Run, first: Opening) -> list[Item]:
    """The names of those that passed, and the others in full."""
    rows = [[check.verdict, f"{check.name}\n{check.message}", check.advice or ABSENT] for check in first.concerns]
    passed = ", ".join(check.name for check in run.checks if check.verdict == "pass")
    tally = first.tally + (f" These passed: {passed}." if passed else "")
    return [tally, Grid(["Verdict", "Finding", "What to do"], rows)]


def _uncertainty(run: Run, first: Opening) -> list[Item]:
    names = headline_names(run)
    items: list[Item] = [*first.drivers]
    conservative = {row.figure: row for row in run.exhibits.get("conservative", pd.DataFrame()).itertuples()}
    for name in [name for name in names if name in conservative][:1]:
        value, quantile = rough(conservative[name].value), level(conservative[name].quantile)
        items.append(f"{run.meanings[name].label}: the conservative value, its {quantile} quantile, is {value}.")
    if run.results["command"] != "run":
        return items  # The command's own chart is the one to show.
    drawn = [each for name in names if (each := charts.posterior_chart(run, name))][:1]
    budget = run.exhibits.get("budget")
    if drawn and budget is not None and len(rows := budget[budget["figure"] == drawn[0].name]) > 1:
        drawn.append(chart("budget", budget_chart, run, rows))
    in_report = [item for section in outline.sections(run) for item in section.items if isinstance(item, Chart)]
    return [*items, *(drawn or [each for each in in_report if each.name in _FIRST_CHOICES][:1] or in_report[:1])]


def _limits(run: Run, first: Opening) -> list[Item]:
    lists = parts.limits(run)
    each = max(MOST_LIMITS // max(len(lists), 1), 1)
    limits = [limit for sentences in lists for limit in sentences[:each]]
    if left_out := sum(map(len, lists)) - len(limits):
        limits.append(f"Further limits are in report.html: {left_out} more.")
    limits += [f"The study replaces the prior of {name}." for name in replaced_priors(run)]
    return [_two_abreast(first.in_use), Bullets([*limits, MODEL_RISK] if run.results["models"] else limits)]


def _two_abreast(table: Grid) -> Grid:
    """A table of two columns, folded into four."""
    half = (len(table.rows) + 1) // 2
    pairs = zip_longest(table.rows[:half], table.rows[half:], fillvalue=("", ""))
    return Grid([*table.columns, *table.columns], [[*left, *right] for left, right in pairs])


def _provenance(run: Run) -> Grid:
    provenance = run.provenance
    words = {"seed": "seed", "chains": "chains", "draws": "draws in each chain", "paths": "paths"}
    effort = [f"{word} {cell(provenance[key])}" for key, word in words.items() if key in provenance]
    rows = [[item, record] for item, record in (_records(run) | {"Computation": ", ".join(effort)}).items() if record]
    return Grid(["Item", "Record"], rows, "results.json holds the whole record.")


def _records(run: Run) -> dict[str, str]:
    """The parts of the provenance that are the same in every language."""
    provenance = run.provenance
    versions = provenance["versions"]
    inputs = [f"{name} {digest[:12]}" for name, digest in provenance["inputs"].items()]
    drawn = [name for name in run.files if name.endswith((".npz", ".nc")) and "/" not in name]
    outputs = [f"{name} {hashlib.sha256(run.files[name]).hexdigest()[:12]}" for name in drawn]
    return {
        "Created (UTC)": provenance["created"][:19].replace("T", " "),
        "Software": ", ".join(f"{name} {versions[name]}" for name in ("firmrisk", "pymc", "python")),
        "Inputs (SHA-256 begins)": ", ".join(inputs[:MOST_INPUTS] + (["…"] if len(inputs) > MOST_INPUTS else [])),
        "Results (SHA-256 begins)": ", ".join(outputs),
    }
