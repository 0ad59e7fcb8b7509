"""The report's sections on a loan book."""

from __future__ import annotations

from typing import Any

import pandas as pd

from firmrisk.data.digits import number
from firmrisk.data.runs.results import Figure, Meaning
from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.numbers import level, shown
from firmrisk.reports.page import Bullets, Drawing, Grid, Item, Section, chart, grid

CHARTED_FIRMS, LISTED_FIRMS, LONGEST_NAME = 30, 100, 40
_STATUS = {1: "broke down", 2: "bad input", 3: "failed a check"}


def conclusions(run: Run) -> list[str]:
    """How much of the book the totals cover, and its riskiest firm."""
    count = run.results["portfolio"]
    told = f"The totals cover {count['ranked']:,} of {count['firms']:,} firms"
    if count["with_exposure"]:
        told += f", and the expected loss the {count['with_exposure']:,} with an exposure"
    sentences = [f"{told}." + f" {count['reused']:,} were unchanged and not run again." * (count["reused"] > 0)]
    if "by_pd" in run.exhibits:
        top = run.exhibits["by_pd"].iloc[0]
        sentences.append(f"The highest PD is that of {top['firm']}: {_pd(top).mean}.")
    return sentences


def sections(run: Run) -> list[Section]:
    """Rankings, the firms that need attention, and what is assumed."""
    exhibits, count = run.exhibits, run.results["portfolio"]
    by_pd: list[Item] = []
    if "by_pd" in exhibits:
        by_pd = [
            chart("portfolio.ranking", _ranking_chart, run, exhibits["by_pd"].head(CHARTED_FIRMS)),
            _ranking(run, exhibits["by_pd"]),
        ]
        if count["ranked"] > CHARTED_FIRMS:
            by_pd.insert(1, chart("portfolio.bands", _bands, exhibits["pd_bands"]))
    columns: Any = {"firm": "Firm", "status": ("Problem", _STATUS.get), "message": "Cause"}
    problems = [grid(exhibits["problems"], columns)] if "problems" in exhibits else []
    widest = [_ranking(run, exhibits["by_uncertainty"])] if "by_uncertainty" in exhibits else []
    assumptions = [
        "Each firm is fitted and simulated alone. Defaults of different firms are not linked, so this report gives "
        "no loss distribution, value at risk or capital figure.",
        "Means need no assumption about dependence: the book's mean is the sum of the firms' means.",
        "The book's interval and Monte Carlo error take the firms' errors to move together, because they share "
        "models, priors and seeds. With independent errors both would be narrower.",
        "A firm that lacks a scenario counts at its base case in it.",
    ]
    if count["without_lgd"]:
        assumptions.append(f"{count['without_lgd']:,} firms have an exposure and no lgd: all of it counts as lost.")
    return [
        Section("Firms by PD", "command", by_pd),
        Section("Firms that need attention", "command", problems),
        Section("Firms by the width of their interval", "command", widest),
        Section("What is assumed about the book", "limits", [Bullets(assumptions)]),
    ]


def _pd(row: pd.Series) -> Any:
    fields = (row[key] for key in ("mean", "median", "sd", "lower", "upper", "mcse", "plug_in"))
    return shown(Figure(*(None if pd.isna(value) else value for value in fields)), Meaning("PD", "probability"))


def _ranking(run: Run, table: pd.DataFrame) -> Grid:
    lends, rows = table["exposure"].notna().any(), []
    for _, row in table.head(LISTED_FIRMS).iterrows():
        text = _pd(row)
        loss = "–" if pd.isna(row["exposure"]) else f"{number(row['expected_loss'], 'money', digits=2)} {row['money']}"
        rows.append(
            [row["firm"], row["figure"], text.mean, text.interval, text.plug_in, *[loss] * int(lends), row["verdict"]]
        )
    span = f"{level(run.results['interval'])} interval"
    columns = ["Firm", "Figure", "PD", span, "Plug-in", *["Expected loss"] * int(lends), "Verdict"]
    first = f"The first {LISTED_FIRMS} firms. " * (len(table) > LISTED_FIRMS)
    return Grid(columns, rows, f"{first}portfolio.csv has every figure of every firm, and names its run folder.")


def _ranking_chart(run: Run, rows: pd.DataFrame) -> Drawing:
    axes = charts.canvas("The highest PDs", wide=True, height=1.0 + 0.2 * len(rows))
    places = range(len(rows))
    span = f"{level(run.results['interval'])} interval"
    axes.hlines(places, rows["lower"], rows["upper"], color=charts.BLUE, alpha=0.4, linewidth=5, label=span)
    axes.plot(rows["mean"], places, "o", color=charts.BLUE, label="mean")
    axes.plot(rows["plug_in"].astype(float), places, "|", color=charts.ORANGE, markeredgewidth=2, label="plug-in")
    axes.set_yticks(places, [name if len(name) <= LONGEST_NAME else f"{name[:LONGEST_NAME]}…" for name in rows["firm"]])
    axes.set_ylim(len(rows) - 0.5, -0.5)
    top = rows[["upper", "mean"]].max().max()
    if top > 0:
        axes.set_xscale("log")
        floor = max(axes.get_xlim()[0], top * 1e-8)
        axes.set_xlim(floor, 1.5 * top)
        if below := [place for place, mean in enumerate(rows["mean"]) if mean < floor]:
            axes.plot([floor] * len(below), below, "<", color=charts.BLUE, clip_on=False, label="below the scale")
    charts.scale(axes, "x", "probability", log=bool(top > 0))
    charts.legend(axes, loc="lower right", bbox_to_anchor=(1, 1), ncols=4)
    return charts.finish(axes, "Where two firms' intervals overlap, the data hardly settle their order.")


def _bands(bands: pd.DataFrame) -> Drawing:
    axes = charts.canvas("Firms by band of PD", wide=True, height=2.2)
    axes.bar([f"up to {100 * edge:g}%" for edge in bands["up_to"]], bands["firms"], color=charts.BLUE, alpha=0.6)
    charts.scale(axes, "y")
    return charts.finish(axes, "The whole book.")
