"""The report's section on the figures month by month (figures 4 to 6 and appendix A of the order paper)."""

from __future__ import annotations

from typing import Any

import pandas as pd

from firmrisk.data.results import Meaning
from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.digits import number
from firmrisk.reports.numbers import labelled, level
from firmrisk.reports.page import Drawing, Grid, Item, Section, chart, grid

DECADES_SHOWN = 8


def _series(run: Run) -> list[tuple[Meaning, pd.DataFrame]]:
    table, meanings = run.exhibits["monitor"], run.meanings
    names = sorted(dict.fromkeys(table["figure"]), key=lambda name: not name.startswith("firm."))
    return [(meanings[name], table[table["figure"] == name]) for name in names if name in meanings]


def _rests_on_a_fit(run: Run) -> bool:
    """Whether the last month has fitted parameters: its own, or a calibration's."""
    return bool((run.exhibits["parameters"]["source"] == "fitted").any())


def _text(value: Any, meaning: Meaning) -> str:
    if meaning.kind == "probability":
        return "unresolved" if value == 0 else number(value, "probability", digits=2)
    return number(value, meaning.kind, digits=3)


def conclusions(run: Run) -> list[str]:
    """The first headline figure's path in one sentence."""
    sentences = []
    for meaning, rows in _series(run)[:1]:
        refitted = rows[rows["calibration"] == "refitted"]
        first, last = (
            f"{_text(row[meaning.lead], meaning)} in {row['month']}" for _, row in refitted.iloc[[0, -1]].iterrows()
        )
        how = "refitted each month" if _rests_on_a_fit(run) else "with the parameters that the study states"
        sentences.append(f"{meaning.label}, {how}, went from {first} to {last}. The table is the last month's.")
    for _, row in run.exhibits.get("monitor_settings", pd.DataFrame()).iterrows():
        sentences.append(
            f"From {row['from']} on, {row['key']} is taken as {row['value']}. That moves the figures by itself, so "
            "they can differ from those of the months before, or of a plain run."
        )
    return sentences


def sections(run: Run) -> list[Section]:
    """A chart and a table for each headline figure."""
    items: list[Item] = [
        "Each month uses the dated data up to its end alone; undated inputs, such as ratings, are today's. "
        "Fixed parameters are the first month's, or the study's calibration. The months use shorter chains and fewer "
        "paths than the figures above, so the last one can differ from them by its Monte Carlo error."
    ]
    if not _rests_on_a_fit(run):
        items.append("Nothing is fitted in the last month, so there the two series can be the same.")
    series = _series(run)
    items += [
        chart(f"monitor.{rows['figure'].iloc[0]}", _chart, run, meaning, rows, wide=position == 0)
        for position, (meaning, rows) in enumerate(series)
    ]
    items += [_table(run, meaning, rows) for meaning, rows in series]
    if "monitor_failures" in run.exhibits:
        columns = {"month": "Month", "name": "Check", "message": "Finding"}
        items.append(grid(run.exhibits["monitor_failures"], columns, "Checks that failed in single months."))
    return [Section("Month by month", "command", items)]


def _chart(run: Run, meaning: Meaning, rows: pd.DataFrame, *, wide: bool) -> Drawing:
    axes = charts.canvas(labelled(meaning, run.results["firm"]["money"]), wide=wide)
    for kind, colour in (("fixed", charts.ORANGE), ("refitted", charts.BLUE)):
        own = rows[rows["calibration"] == kind]
        dates = pd.to_datetime(own["month"]).to_numpy()
        charts.fan(axes, dates, own, f"{kind} parameters", colour, meaning.lead)
        flagged = own["flagged"].to_numpy(bool)
        axes.plot(dates[flagged], own[meaning.lead].to_numpy(float)[flagged], "o", color=colour, markersize=4)
    centres = rows[meaning.lead].astype(float)
    log = bool(meaning.kind == "probability" and centres.max() > 20 * centres.min() and centres.max() > 0)
    charts.scale(axes, "y", meaning.kind, log=log)
    if log:
        top = rows[["upper", "mean"]].max().max()
        axes.set_ylim(max(axes.get_ylim()[0], top / 10**DECADES_SHOWN), 2 * top)
    charts.date_axis(axes)
    charts.legend(axes)
    caption = (
        f"Bands are {level(run.results['interval'])} intervals. A dot marks a move beyond the noise: past Monte "
        "Carlo error, and out of the month before's band."
    )
    return charts.finish(axes, caption)


def _table(run: Run, meaning: Meaning, rows: pd.DataFrame) -> Grid:
    cells: dict[str, list[str]] = {}
    for _, row in rows.iterrows():
        span = f"{_text(row['lower'], meaning)} to {_text(row['upper'], meaning)}"
        flag = "moved" if row["flagged"] else ""
        cells.setdefault(row["month"], []).extend([_text(row[meaning.lead], meaning), span, flag])
    span = f"{level(run.results['interval'])} interval"
    columns = ["Month", "Fixed", span, "", "Refitted", span, ""]
    return Grid(columns, [[month, *row] for month, row in cells.items()], f"{meaning.label}, by month.", folded=True)
