"""The report's sections on a book's firms: their PDs, their warnings, and those left out."""

from __future__ import annotations

import pandas as pd

from firmrisk.data.results import REAL_WORLD, RISK_NEUTRAL, Figure, Meaning
from firmrisk.data.runs.portfolio import STATED_PD, STOPPED_PD
from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.numbers import ABSENT, Shown, amount, interval_of, shown
from firmrisk.reports.page import Columns, Drawing, Grid, Item, Section, grid

CHARTED_FIRMS, LISTED_FIRMS, LONGEST_NAME = 30, 100, 40
_STATUS = {1: "broke down, or was not run", 2: "bad input", 3: "failed a check"}


def share(value: float | None) -> str:
    """A fraction to a tenth of a per cent."""
    return ABSENT if value is None or pd.isna(value) else f"{value:.1%}"


def measures(table: pd.DataFrame) -> pd.Series:
    """Each row's measure. A book of release 0.1 did not record it."""
    return table["measure"] if "measure" in table else pd.Series("not recorded", index=table.index)


def sections(run: Run) -> list[Section]:
    """The rankings, and the firms that need attention."""
    by_pd: list[Item] = [charts.of_exhibit(run, "by_pd", _ranking_chart, "portfolio.ranking")]
    if run.results["portfolio"]["ranked"] > CHARTED_FIRMS:
        by_pd.append(charts.of_exhibit(run, "pd_bands", _bands, "portfolio.bands"))
    problems: Columns = {"firm": "Firm", "status": ("Problem", lambda status: _STATUS[status]), "message": "Cause"}
    checks: Columns = {"check": "Check", "firm": "Firm", "verdict": "Verdict", "message": "Finding"}
    attention = [
        grid(run.exhibits.get("problems"), problems),
        grid(run.exhibits.get("firm_checks"), checks, "What the firms' own checks found."),
    ]
    return [
        Section("Firms by PD", "command", [*by_pd, ranking(run, "by_pd")]),
        Section("Firms that need attention", "command", attention),
        Section("Firms by the width of their interval", "command", [ranking(run, "by_uncertainty")]),
    ]


def shown_pd(row: pd.Series) -> Shown:
    """A firm's PD as text."""
    fields = (row[key] for key in ("mean", "median", "sd", "lower", "upper", "mcse", "plug_in"))
    is_exact = row["figure"] in (STATED_PD, STOPPED_PD)  # Its 0 is no simulated PD that is too small to resolve.
    figure = Figure(*(None if pd.isna(value) else value for value in fields))
    return shown(figure, Meaning("PD", "fraction" if is_exact else "probability"))


def ranking(run: Run, exhibit: str) -> Grid | None:
    """Each firm's PD with its source, grade, date and loan. A column that no firm fills is left out."""
    if (table := run.exhibits.get(exhibit)) is None:
        return None
    head = table.head(LISTED_FIRMS).reindex(columns=[*table.columns.union(["grade", "as_of", "years"])])
    pds, one_money = [shown_pd(row) for _, row in head.iterrows()], table["money"].nunique() <= 1
    units = "" if one_money else " " + head["money"].astype(str)
    columns = {
        "Firm": head["firm"],
        "Figure": head["figure"],
        "Measure": measures(head) if (measures(head) != REAL_WORLD).any() else [],
        "Years": head["years"].map("{:g}".format, na_action="ignore") if (head["years"].dropna() != 1).any() else [],
        "As of": head["as_of"],
        "PD": [each.mean for each in pds],
        interval_of(run): [each.interval for each in pds],
        "Grade": head["grade"],
        "Exposure": (head["exposure"].map(amount) + units).where(head["exposure"].notna()),
        "LGD": head["lgd"].map(share).where(head["exposure"].notna()),
        "Expected loss": head["expected_loss"].map(amount),
        "Verdict": head["verdict"],
    }
    texts = {name: [str(each) if pd.notna(each) and each else ABSENT for each in own] for name, own in columns.items()}
    texts = {name: cells for name, cells in texts.items() if set(cells) - {ABSENT}}
    first = f"The first {LISTED_FIRMS} firms. " if len(table) > LISTED_FIRMS else ""
    caption = f"{first}portfolio.csv has every figure of every firm, and names its run folder."
    if one_money and "Exposure" in texts and (money := table["money"].iloc[0]):
        caption = f"Amounts are in {money}. {caption}"
    return Grid(list(texts), list(zip(*texts.values(), strict=True)), caption)


def _ranking_chart(run: Run, table: pd.DataFrame) -> Drawing:
    rows = table.head(CHARTED_FIRMS)
    axes = charts.canvas("The highest PDs", wide=True, height=1.0 + 0.2 * len(rows))
    places = range(len(rows))
    axes.hlines(places, rows["lower"], rows["upper"], color=charts.BLUE, alpha=0.4, linewidth=5, label=interval_of(run))
    for measure, own in rows.assign(place=places).groupby(measures(rows)):
        fill, label = ("white" if measure == RISK_NEUTRAL else charts.BLUE), "mean"
        if "measure" in rows:
            label += f", {measure}"
        axes.plot(own["mean"], own["place"], "o", color=charts.BLUE, markerfacecolor=fill, label=label)
    axes.plot(rows["plug_in"].astype(float), places, "|", color=charts.ORANGE, markeredgewidth=2, label="plug-in")
    charts.label_rows(axes, [name if len(name) <= LONGEST_NAME else f"{name[:LONGEST_NAME]}…" for name in rows["firm"]])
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


def _bands(run: Run, bands: pd.DataFrame) -> Drawing:
    axes = charts.canvas("Firms by band of PD", wide=True, height=2.2)
    axes.bar([f"up to {100 * edge:g}%" for edge in bands["up_to"]], bands["firms"], color=charts.BLUE, alpha=0.6)
    charts.scale(axes, "y")
    return charts.finish(axes, "The whole book.")
