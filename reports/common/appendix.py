"""The sections that a validator looks things up in: diagnostics, parameters, assumptions and provenance."""

from __future__ import annotations

from typing import Any

from firmrisk.data.runs.run import Run
from firmrisk.reports.numbers import level
from firmrisk.reports.page import Bullets, Grid, Item, Section, cell, grid
from firmrisk.reports.terminal import table_lines

UNFOLDED_ROWS = 20
MODEL_RISK = (
    "The intervals hold the uncertainty of the parameters within these models. They do not hold the chance that a "
    "model is wrong. This report is evidence for a validation, and claims no compliance with any regulation."
)


def sections(run: Run) -> list[Section]:
    """The sampler's diagnostics, what was assumed and read, the parameters and the provenance."""
    return [
        Section("The sampler's diagnostics", "computation", _diagnostics(run)),
        Section("What was assumed", "limits", _assumptions(run)),
        Section("Parameters and their priors", "parameters", _parameters(run)),
        Section("What was read", "provenance", _tables(run)),
        Section("Provenance", "provenance", _provenance(run)),
    ]


def replaced_priors(run: Run) -> list[str]:
    """The names of the priors that the study replaces."""
    return [name for name, prior in run.results.get("priors", {}).items() if prior["replaced"]]


def outside_draws(run: Run) -> list[str]:
    """A sentence for each block whose draws the user supplied."""
    return [
        f"The draws of {block} were supplied from outside, and were not made by this run. Their priors are not known "
        "here: whoever made them must state and defend them."
        for block in run.results.get("supplied", ())
    ]


def reconciliation(run: Run) -> list[str]:
    """Whether the ledger, if there is one, was held to a total from outside it."""
    if "ledger" not in run.results["tables"]:
        return []
    if (total := run.results["tables"]["ledger"].get("control_total")) is None:
        return ["The ledger was not reconciled to a control total."]
    return [f"The ledger was reconciled to a control total of {total:,.12g} {run.results['firm']['money']}."]


def _diagnostics(run: Run) -> list[Item]:
    if "convergence" not in run.exhibits:
        return []
    columns: Any = {
        "block": "Fit",
        "draws": "Draws",
        "r_hat": ("Worst R-hat", lambda value: "–" if value is None else f"{value:.3f}"),
        "ess_bulk": ("Least bulk ESS", "{:,.0f}".format),
        "ess_tail": ("Least tail ESS", "{:,.0f}".format),
        "divergences": "Divergences",
        "energy": "Least E-BFMI",
    }
    return [grid(run.exhibits["convergence"], columns)]


def _priors(run: Run) -> list[Item]:
    rows = []
    for name, prior in run.results.get("priors", {}).items():
        set_by = "replaced by the study" if prior["replaced"] else "default"
        if prior["block"] in run.results.get("supplied", ()):
            set_by = "whoever made the draws"
        rows.append([name, prior["label"], prior["prior"], set_by])
    rows.sort(key=lambda row: row[-1] == "default")
    caption = "A study can replace any of these under [priors], by its name."
    return [Grid(["Name", "Parameter", "Prior", "Set by"], rows, caption)] if rows else []


def _parameters(run: Run) -> list[Item]:
    table = run.exhibits.get("parameters")
    if table is None:
        return []
    span = level(run.results["interval"])
    items = _priors(run)
    for source, rows in table.groupby("source", sort=False):
        if source == "known":
            columns = {"parameter": "Known parameter", "element": "For", "point": "Value", "prior": "Note"}
            exact: Any = {
                **columns,
                "point": ("Value", lambda value: cell(None) if value is None else f"{value:,.8g}"),
            }
            items.append(grid(rows, exact, "Parameters given as numbers.", folded=len(rows) > UNFOLDED_ROWS))
            continue
        heading = f"{str(source).capitalize()} parameter"
        if source != "fitted" or not run.results.get("priors"):
            priors = rows.drop_duplicates(["parameter", "prior"])
            items.append(grid(priors, {"parameter": heading, "block": "Block", "prior": "Prior or belief"}))
        columns = {"parameter": heading, "element": "For", "point": "Point estimate", "sd": "SD"}
        caption = f"The {source} parameters with their {span} intervals."
        items.append(grid(rows, columns | {"lower": "From", "upper": "To"}, caption, folded=len(rows) > UNFOLDED_ROWS))
    return items


def _assumptions(run: Run) -> list[Item]:
    results = run.results
    notes = [*results["notes"], *(f"The study replaces the prior of {name}." for name in replaced_priors(run))]
    items: list[Item] = [Bullets(notes)] if notes else []
    if results["defaults"]:
        rows = [[key, str(value)] for key, value in results["defaults"].items()]
        items.append(Grid(["Key", "Default"], rows, "Keys that the study leaves at their defaults.", folded=True))
    return [*items, MODEL_RISK] if results["models"] else items


def _tables(run: Run) -> list[Item]:
    read = [" ".join(table_lines(name, table)).strip() for name, table in run.results["tables"].items()]
    return [Bullets(read)] if read else []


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
