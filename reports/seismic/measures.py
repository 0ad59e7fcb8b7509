"""The ranking of measures, and the best year to retrofit."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pandas as pd

from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.digits import ABSENT, number
from firmrisk.reports.page import Drawing, Grid, Item, chart
from firmrisk.reports.seismic.common import amount, band_words, money, with_band

NOTHING = "No further measure"
_COLUMNS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "npv": ("NPV", amount),
    "irr": ("IRR", lambda x: number(x, "fraction", digits=2)),
    "benefit_cost": ("Benefit over cost", lambda x: number(x, digits=2)),
    "economic_npv": ("NPV with users", amount),
    "economic_irr": ("IRR with users", lambda x: number(x, "fraction", digits=2)),
    "peak_gap": ("Funding gap at the mean loss", amount),
    "cash_runs_out": ("Cash runs out", lambda x: number(x, "probability", digits=2)),
}


def _table(run: Run) -> pd.DataFrame:
    table = run.exhibits["seismic.measures"]
    table = table.assign(scenario=table["scenario"].replace("", NOTHING))
    return table.astype({name: float for name in table.columns if name not in ("scenario", "measures")})


def _criterion(run: Run) -> str:
    safe = [m.label for name, m in run.meanings.items() if m.headline and name.startswith("valuation.value_p")]
    return f"the {safe[0][0].lower()}{safe[0][1:]}" if safe else "NPV"


def _uncertain(table: pd.DataFrame) -> bool:
    return bool((table["lower"] < table["upper"]).any())


def conclusions(run: Run) -> list[str]:
    """Which measure is the best, and how sure that is."""
    if "seismic.measures" not in run.exhibits:
        return []
    table, criterion = _table(run), _criterion(run)
    best, cheapest = table.iloc[0], table.loc[table["npv"].fillna(0).idxmax()]
    summary = f"Ranked by {criterion}, the best earthquake measure is “{best['scenario']}”"
    summary += f", and it is so in {_share(best['best'])} of the parameter draws." if _uncertain(table) else "."
    if criterion != "NPV":
        summary += f" By NPV, which weighs only the mean loss, it is “{cheapest['scenario']}”."
    return [summary]


def _share(value: float) -> str:
    return "over 99%" if 0.99 < value < 1 else "under 1%" if 0 < value < 0.01 else f"{value:.0%}"


def items(run: Run) -> list[Item]:
    """The ranking, and when to act."""
    if "seismic.measures" not in run.exhibits:
        return []
    table, criterion = _table(run), _criterion(run)
    gain = "NPV" if criterion == "NPV" else "Gain in value"
    found: list[Item] = [
        *conclusions(run),
        _ranking(run, table, gain, _uncertain(table)),
        chart("seismic.measures", _gains, run, table, criterion),
    ]
    if (years := run.exhibits.get("seismic.retrofit_year")) is not None:
        found.append(chart("seismic.retrofit_year", _timing, run, years))
    return found


def _ranking(run: Run, table: pd.DataFrame, gain: str, uncertain: bool) -> Grid:
    shown = {name: spec for name, spec in _COLUMNS.items() if name in table and spec[0] != gain}
    rows = [
        [
            row["scenario"],
            with_band(row, "gain") if row["measures"] else ABSENT,
            *([_share(row["best"])] if uncertain else []),
            *(text(row[name]) for name, (_, text) in shown.items()),
        ]
        for _, row in table.iterrows()
    ]
    columns = ["Measure", gain, "Probability of being best"] if uncertain else ["Measure", gain]
    columns += [heading for heading, _ in shown.values()]
    caption = (
        f"In {money(run)}, against the base case and with no tax relief. NPV, IRR and the ratio count the losses "
        "avoided over seismic.years; a gain in value counts those within valuation.years. IRR is a median, and needs "
        "an outlay today. A commitment line or a reserve repays no loss: it only supplies cash."
    )
    if "peak_gap" in shown:
        caption += " The funding gap is that of the worst month, at the scenario earthquake's mean loss."
    if uncertain and gain != "NPV":
        caption += " A gain allows for the uncertainty of the parameters; its interval and the probability of being "
        caption += "best say how it would come out if they were known."
    return Grid(columns, rows, caption)


def _gains(run: Run, table: pd.DataFrame, criterion: str) -> Drawing:
    rows = table[table["measures"] != ""].head(15)
    axes, places = charts.canvas("Gain from each measure"), range(len(rows))
    axes.hlines(places, rows["lower"], rows["upper"], color=charts.BLUE, alpha=0.4, linewidth=5)
    axes.plot(rows["gain"], places, "o", color=charts.BLUE)
    axes.axvline(0, color=charts.GREY, linewidth=0.8)
    axes.set_yticks(places, rows["scenario"])
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel=money(run))
    charts.scale(axes, "x", "money")
    return charts.finish(axes, f"The change in {criterion}, after the measure's cost. {band_words(run)}")


def _advice(name: Any, rows: pd.DataFrame) -> str:
    best = rows.loc[rows["mean"].idxmax()]
    if best["mean"] <= 0:
        return f"“{name}” does not pay in any year."
    when = {0: "now", 1: "after 1 year"}.get(best["year"], f"after {best['year']} years")
    return f"“{name}” pays best {when}{', unless the source ruptures first' if best['drop_after_rupture'] else ''}."


def _timing(run: Run, years: pd.DataFrame) -> Drawing:
    axes = charts.canvas("When to retrofit")
    groups = list(years.groupby("scenario", sort=False))
    for (name, rows), colour in zip(groups, charts.COLOURS, strict=False):
        charts.fan(axes, rows["year"], rows, name, colour)
    axes.axhline(0, color=charts.GREY, linewidth=0.8)
    axes.set(xlabel="Years of waiting", ylabel=f"NPV today ({money(run)})")
    charts.scale(axes, "y", "money")
    charts.legend(axes)
    return charts.finish(axes, " ".join(_advice(name, rows) for name, rows in groups))
