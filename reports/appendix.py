"""The sections that a validator looks things up in: checks, parameters, assumptions and provenance."""

from __future__ import annotations

from typing import Any

from firmrisk.data.runs.run import Run
from firmrisk.reports.numbers import level
from firmrisk.reports.page import Bullets, Grid, Item, Section, cell, grid
from firmrisk.reports.terminal import table_lines

QUESTIONS = {
    "inputs": "Are the inputs sound?",
    "computation": "Did the computation work?",
    "fit": "Does the model fit?",
    "assumptions": "What do the assumptions decide?",
    "uncertainty": "How uncertain is the answer?",
    "calibration": "Is the calibration in use still good?",
}
UNFOLDED_ROWS = 20


def sections(run: Run) -> list[Section]:
    """Checks, parameters, assumptions and provenance."""
    return [
        Section("Every check", "fit", _checks(run)),
        Section("Parameters", "parameters", _parameters(run)),
        Section("What was read and assumed", "limits", _assumptions(run)),
        Section("Provenance", "provenance", _provenance(run)),
    ]


def _checks(run: Run) -> list[Item]:
    items: list[Item] = []
    for question, title in QUESTIONS.items():
        rows = [[check.name, check.verdict, check.message] for check in run.checks if check.question == question]
        if rows:
            items.append(Grid([title, "Verdict", "Finding"], rows))
    if "convergence" in run.exhibits:
        columns: Any = {
            "block": "Fit",
            "draws": "Draws",
            "r_hat": ("Worst R-hat", lambda value: "–" if value is None else f"{value:.3f}"),
            "ess_bulk": ("Least bulk ESS", "{:,.0f}".format),
            "ess_tail": ("Least tail ESS", "{:,.0f}".format),
            "divergences": "Divergences",
            "energy": "Least E-BFMI",
        }
        items.append(grid(run.exhibits["convergence"], columns, "The sampler's diagnostics for each fit.", folded=True))
    return items


def _parameters(run: Run) -> list[Item]:
    table = run.exhibits.get("parameters")
    if table is None:
        return []
    span = level(run.results["interval"])
    items: list[Item] = []
    for source, rows in table.groupby("source", sort=False):
        if source == "known":
            columns = {"parameter": "Known parameter", "element": "For", "point": "Value", "prior": "Note"}
            exact: Any = {
                **columns,
                "point": ("Value", lambda value: cell(None) if value is None else f"{value:,.8g}"),
            }
            items.append(grid(rows, exact, "Parameters given as numbers.", folded=len(rows) > UNFOLDED_ROWS))
            continue
        priors = rows.drop_duplicates(["parameter", "prior"])
        heading = f"{str(source).capitalize()} parameter"
        items.append(grid(priors, {"parameter": heading, "block": "Block", "prior": "Prior or belief"}))
        columns = {"parameter": heading, "element": "For", "point": "Point estimate", "sd": "SD"}
        caption = f"The {source} parameters with their {span} intervals."
        items.append(grid(rows, columns | {"lower": "From", "upper": "To"}, caption, folded=len(rows) > UNFOLDED_ROWS))
    return items


def _assumptions(run: Run) -> list[Item]:
    results = run.results
    read = [line.strip() for name, table in results["tables"].items() for line in [" ".join(table_lines(name, table))]]
    items: list[Item] = [Bullets(lines) for lines in (results["notes"], read) if lines]
    if results["defaults"]:
        rows = [[key, str(value)] for key, value in results["defaults"].items()]
        items.append(Grid(["Key", "Default"], rows, "Keys that the study leaves at their defaults.", folded=True))
    if results["models"]:
        items.append(
            "The intervals hold the uncertainty of the parameters within these models. They do not hold the "
            "chance that a model is wrong. This report is evidence for a validation, and claims no compliance "
            "with any regulation."
        )
    return items


def _provenance(run: Run) -> list[Item]:
    provenance = run.provenance
    seconds = {stage: spent for stage, spent in provenance["seconds"].items() if stage != "report"}
    rows = [
        ["Created (UTC)", provenance["created"]],
        *(
            [key.capitalize(), cell(provenance[key])]
            for key in ("seed", "chains", "draws", "paths")
            if key in provenance
        ),
        ["Seconds", ", ".join(f"{stage} {spent:.1f}" for stage, spent in seconds.items())],
        ["Versions", ", ".join(f"{name} {version}" for name, version in provenance["versions"].items())],
        *([name, f"SHA-256 {digest}"] for name, digest in list(provenance["inputs"].items())[:UNFOLDED_ROWS]),
    ]
    return [Grid(["Item", "Record"], rows, "results.json holds the whole record.")]
