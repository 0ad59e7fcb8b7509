"""The report's sections on a loan book."""

from __future__ import annotations

from typing import Any

import pandas as pd

from firmrisk.data.results import RISK_NEUTRAL, Figure, Meaning
from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.digits import number
from firmrisk.reports.numbers import level, shown
from firmrisk.reports.page import Bullets, Drawing, Grid, Item, Section, chart, grid

CHARTED_FIRMS, LISTED_FIRMS, LONGEST_NAME = 30, 100, 40
_STATUS = {1: "broke down, or was not run", 2: "bad input", 3: "failed a check"}


def conclusions(run: Run) -> list[str]:
    """How much of the book the totals cover, and its riskiest firm."""
    count = run.results["portfolio"]
    told = f"The totals cover {count['ranked']:,} of {count['firms']:,} firms"
    if count["with_exposure"]:
        told += f", and the expected loss the {count['with_exposure']:,} with an exposure"
    sentences = [f"{told}." + (f" {count['reused']:,} were unchanged and not run again." if count["reused"] else "")]
    if "by_pd" in run.exhibits:
        table = run.exhibits["by_pd"]
        for _, top in table[~_measures(table).duplicated()].iterrows():
            which = f"{top['measure']} PD" if "measure" in top else "PD"
            sentences.append(f"The highest {which} is that of {top['firm']}: {_pd(top).mean}.")
    if count.get("risk_neutral"):
        sentences.append(
            "A risk-neutral PD includes the market's price of risk. Defaults and losses computed from it are what "
            "prices imply, and no forecast."
        )
    return sentences


def _measures(table: pd.DataFrame) -> pd.Series:
    """Each row's measure. A book of release 0.1 did not record it."""
    return table["measure"] if "measure" in table else pd.Series("not recorded", index=table.index)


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
    for _, row in table.assign(measure=_measures(table)).head(LISTED_FIRMS).iterrows():
        text = _pd(row)
        loss = "–" if pd.isna(row["exposure"]) else f"{number(row['expected_loss'], 'money', digits=2)} {row['money']}"
        figures = [text.mean, text.interval, text.plug_in, *([loss] if lends else [])]
        rows.append([row["firm"], row["figure"], row["measure"], *figures, row["verdict"]])
    span = f"{level(run.results['interval'])} interval"
    columns = ["Firm", "Figure", "Measure", "PD", span, "Plug-in", *(["Expected loss"] if lends else []), "Verdict"]
    first = f"The first {LISTED_FIRMS} firms. " if len(table) > LISTED_FIRMS else ""
    return Grid(columns, rows, f"{first}portfolio.csv has every figure of every firm, and names its run folder.")


def _ranking_chart(run: Run, rows: pd.DataFrame) -> Drawing:
    axes = charts.canvas("The highest PDs", wide=True, height=1.0 + 0.2 * len(rows))
    places = range(len(rows))
    span = f"{level(run.results['interval'])} interval"
    axes.hlines(places, rows["lower"], rows["upper"], color=charts.BLUE, alpha=0.4, linewidth=5, label=span)
    for measure, own in rows.assign(place=places).groupby(_measures(rows)):
        fill, label = ("white" if measure == RISK_NEUTRAL else charts.BLUE), "mean"
        if "measure" in rows:
            label += f", {measure}"
        axes.plot(own["mean"], own["place"], "o", color=charts.BLUE, markerfacecolor=fill, label=label)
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
    charts.legend(axes, loc="lower right", bbox_to_anchor=(1, 1), ncols=5)
    return charts.finish(axes, "Where two firms' intervals overlap, the data hardly settle their order.")


def _bands(bands: pd.DataFrame) -> Drawing:
    axes = charts.canvas("Firms by band of PD", wide=True, height=2.2)
    axes.bar([f"up to {100 * edge:g}%" for edge in bands["up_to"]], bands["firms"], color=charts.BLUE, alpha=0.6)
    charts.scale(axes, "y")
    return charts.finish(axes, "The whole book.")
