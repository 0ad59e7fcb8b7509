"""The sections that a validator looks things up in: diagnostics, uncertainty, figures, parameters and provenance."""

from __future__ import annotations

import pandas as pd

from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.numbers import ABSENT, level, level_of, rough, shown_of
from firmrisk.reports.opening import figure_grid
from firmrisk.reports.page import Bullets, Columns, Drawing, Grid, Item, Section, cell, chart, grid
from firmrisk.reports.terminal import table_lines

UNFOLDED_ROWS = 20
MODEL_RISK = (
    "The intervals hold the uncertainty of the parameters within these models. They do not hold the chance that a "
    "model is wrong. This report is evidence for a validation, and claims no compliance with any regulation."
)
CHARTED_BLOCKS = 5


def sections(run: Run) -> list[Section]:
    """Those that every kind of run has."""
    figures = figure_grid(run, list(run.figures), keys=True) if run.results["models"] else None
    read = [" ".join(table_lines(name, table)).strip() for name, table in run.results["tables"].items()]
    return [
        Section("The sampler's diagnostics", "computation", [_diagnostics(run)]),
        Section("What was assumed", "limits", _assumptions(run)),
        Section("What drives the uncertainty", "uncertainty", [*_budget(run), _conservative(run)]),
        Section("All figures", "parameters", [figures]),
        Section("Parameters and their priors", "parameters", _parameters(run)),
        Section("What was read", "provenance", [Bullets(read)]),
        Section("Provenance", "provenance", [_provenance(run)]),
    ]


def replaced_priors(run: Run) -> list[str]:
    """The names of the priors that the study replaces."""
    return [name for name, prior in run.results.get("priors", {}).items() if prior["replaced"]]


def _diagnostics(run: Run) -> Grid:
    columns: Columns = {
        "block": "Fit",
        "draws": "Draws",
        "r_hat": ("Worst R-hat", lambda value: ABSENT if value is None else f"{value:.3f}"),
        "ess_bulk": ("Least bulk ESS", "{:,.0f}".format),
        "ess_tail": ("Least tail ESS", "{:,.0f}".format),
        "divergences": "Divergences",
        "energy": "Least E-BFMI",
    }
    return grid(run.exhibits.get("convergence"), columns)


def _priors(run: Run) -> Grid:
    rows = []
    for name, prior in run.results.get("priors", {}).items():
        set_by = "replaced by the study" if prior["replaced"] else "default"
        if prior["block"] in run.results.get("supplied", ()):
            set_by = "whoever made the draws"
        rows.append([name, prior["label"], prior["prior"], set_by])
    rows.sort(key=lambda row: row[-1] == "default")
    caption = "A study can replace any of these under [priors], by its name."
    return Grid(["Name", "Parameter", "Prior", "Set by"], rows, caption)


def _parameters(run: Run) -> list[Item]:
    table = run.exhibits.get("parameters")
    if table is None:
        return []
    items: list[Item] = [_priors(run)]
    for source, rows in table.groupby("source", sort=False):
        heading = f"{str(source).capitalize()} parameter"
        columns: Columns = {"parameter": heading, "element": "For"}
        if source == "known":
            columns |= {"point": ("Value", lambda value: ABSENT if value is None else f"{value:,.8g}"), "prior": "Note"}
            caption = "Parameters given as numbers."
        else:
            if source != "fitted" or not run.results.get("priors"):
                priors = rows.drop_duplicates(["parameter", "prior"])
                items.append(grid(priors, {"parameter": heading, "block": "Block", "prior": "Prior or belief"}))
            columns |= {"point": "Point estimate", "sd": "SD", "lower": "From", "upper": "To"}
            caption = f"The {source} parameters with their {level_of(run)} intervals."
        items.append(grid(rows, columns, caption, folded=len(rows) > UNFOLDED_ROWS))
    return items


def _assumptions(run: Run) -> list[Item]:
    notes = [*run.results["notes"], *(f"The study replaces the prior of {name}." for name in replaced_priors(run))]
    rows = [[key, str(value)] for key, value in run.results["defaults"].items()]
    defaults = Grid(["Key", "Default"], rows, "Keys that the study leaves at their defaults.", folded=True)
    return [Bullets(notes), defaults, MODEL_RISK if run.results["models"] else None]


def _provenance(run: Run) -> Grid:
    provenance = run.provenance
    seconds = {stage: spent for stage, spent in provenance["seconds"].items() if stage != "report"}
    effort = [key for key in ("seed", "chains", "draws", "paths") if key in provenance]
    rows = [
        ["Created (UTC)", provenance["created"]],
        *([key.capitalize(), cell(provenance[key])] for key in effort),
        ["Seconds", ", ".join(f"{stage} {spent:.1f}" for stage, spent in seconds.items())],
        ["Versions", ", ".join(f"{name} {version}" for name, version in provenance["versions"].items())],
        *([name, f"SHA-256 {digest}"] for name, digest in list(provenance["inputs"].items())[:UNFOLDED_ROWS]),
    ]
    return Grid(["Item", "Record"], rows, "results.json holds the whole record.")


def _budget(run: Run) -> list[Item]:
    budget = run.exhibits.get("budget")
    if budget is None:
        return []
    labels = [run.meanings[name].label for name in budget["figure"]]
    table = budget.assign(label=labels, narrower=1 - budget["width_with_4x_data"])
    columns: Columns = {
        "label": "Figure",
        "block": "Block of parameters",
        "source": "Source",
        "share": ("Share of variance", "{:.0%}".format),
        "share_error": ("Monte Carlo error", "{:.1%}".format),
        "narrower": ("Narrower with 4 times the data", "{:.0%}".format),
        "scale": "Scale",
    }
    caption = (
        "Blocks with at least 0.5% of the variance. For a belief, four times the data means half its spread. "
        "A log-like scale is used where a few draws would decide the plain variance."
    )
    drawn = chart("budget", budget_chart, run, budget) if budget["block"].nunique() > 1 else None
    return [drawn, grid(table[table["share"] >= 0.005], columns, caption, folded=True)]


def budget_chart(run: Run, table: pd.DataFrame) -> Drawing:
    """The largest shares of variance, with a panel for each figure in ``table``."""
    figures = list(table.groupby("figure", sort=False))
    tallest = min(CHARTED_BLOCKS, max(len(rows) for _, rows in figures))
    height = 0.8 + 0.24 * tallest
    panels = charts.panels(len(figures), 2, height) if len(figures) > 1 else [charts.canvas(height=height)]
    for axes, (name, rows) in zip(panels, figures, strict=True):
        top = rows.head(CHARTED_BLOCKS)
        share, error = top["share"], top["share_error"].astype(float)
        charts.bars(axes, top["block"], share, share - error, share + error, least=tallest)
        axes.set(xlim=(0, 1), title=run.meanings[name].label if len(figures) > 1 else "Share of variance")
        charts.scale(axes, "x", "fraction")
    caption = "Each block's share of the variance that parameter uncertainty gives a figure, with its standard error."
    return charts.finish(panels[0], caption)


def _conservative(run: Run) -> Grid | None:
    table = run.exhibits.get("conservative")
    if table is None:
        return None
    rows = [
        [run.meanings[row.figure].label, shown_of(run, row.figure).mean, rough(row.value)] for row in table.itertuples()
    ]
    columns = ["Figure", "Mean", f"Conservative ({level(table['quantile'].iloc[0])} quantile)"]
    return Grid(columns, rows, "A posterior quantile informs a margin of conservatism. It is not one by itself.")
