"""The report's section on the figures month by month (figures 4 to 6 and appendix A of the order paper)."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from firmrisk.data.results import Meaning, has_stopped, leading_first
from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.common.grades import grade_of
from firmrisk.reports.numbers import ABSENT, interval_of, labelled, level_of, rough
from firmrisk.reports.page import Chart, Columns, Drawing, Grid, Section, chart, grid

DECADES_SHOWN, SUMMARY_MONTHS = 8, 6


def _series(run: Run) -> list[tuple[Meaning, pd.DataFrame]]:
    table, meanings = run.exhibits["monitor"], run.meanings
    followed = [name for name in leading_first(meanings) if name in set(table["figure"])]
    return [(meanings[name], table[table["figure"] == name]) for name in followed]


def _rests_on_a_fit(run: Run) -> bool:
    """Whether the last month has fitted parameters: its own, or a calibration's."""
    return bool((run.exhibits["parameters"]["source"] == "fitted").any())


def _text(value: Any, meaning: Meaning) -> str:
    return "unresolved" if meaning.kind == "probability" and value == 0 else rough(value, meaning.kind)


def conclusions(run: Run) -> list[str]:
    """The leading figure's path, and the months that call for attention."""
    sentences = []
    for meaning, rows in _series(run)[:1]:
        refitted = rows[rows["calibration"] == "refitted"].reset_index(drop=True)
        peak = int(refitted[meaning.lead].astype(float).fillna(-np.inf).argmax())
        first, highest, last = (
            f"{_text(row[meaning.lead], meaning)} in {row['month']}"
            for _, row in refitted.iloc[[0, peak, -1]].iterrows()
        )
        how = "refitted each month" if _rests_on_a_fit(run) else "with the parameters that the study states"
        if not has_stopped(run.checks):
            sentences.append(f"{meaning.label}, {how}, went from {first} to {last}.")
            if 0 < peak < len(refitted) - 1:
                sentences.append(f"It was highest at {highest}.")
            before, now = (grade_of(run, row["figure"], row["mean"]) for _, row in refitted.iloc[[0, -1]].iterrows())
            if before and now and before != now:
                sentences.append(f"Its grade went from {before} to {now}.")
    sentences += [check.message for check in run.checks if check.name in ("monitor.moves", "monitor.trading")]
    for meaning, rows in _series(run):
        if meaning.kind != "probability" and rows["flagged"].any():
            months = ", ".join(dict.fromkeys(rows.loc[rows["flagged"], "month"]))
            sentences.append(f"{meaning.label}: it jumped in {months}.")
    for _, row in run.exhibits.get("monitor_settings", pd.DataFrame()).iterrows():
        sentences.append(
            f"From {row['from']} on, {row['key']} is taken as {row['value']}. That moves the figures by itself, so "
            "they can differ from those of the months before, or of a plain run."
        )
    return [" ".join(sentences)]


def _caveats(run: Run) -> list[str]:
    """What the months rest on, and why they can differ from the last month's full run."""
    table = run.exhibits["monitor"]
    start = table[table["month"] == table["month"].iloc[0]]
    agree = start.groupby("figure")["mean"].nunique().max() <= 1  # Without a calibration, both series start as one.
    fixed = f"those of {start['month'].iloc[0]}" if agree else "those of the study's calibration"
    sentences = [
        "Each month uses the dated data up to its end alone; undated inputs, such as ratings, are today's. "
        f"Fixed parameters are {fixed}. The months use shorter chains and fewer "
        "paths than the figures above, which are the last month's, so the two can differ by Monte Carlo error."
    ]
    if not _rests_on_a_fit(run):
        sentences.append("Nothing is fitted in the last month, so there the two series can be the same.")
    return sentences


def summary_sections(run: Run) -> list[Section]:
    """The leading figure's chart and its latest months, and the chart of the next headline PD."""
    (meaning, rows), *others = _series(run)
    shown = [(meaning, rows), *[each for each in others if each[0].measure][:1]]
    drawn = [_chart(run, each, own, wide=len(shown) == 1) for each, own in shown]
    table = _table(run, meaning, rows)
    latest = replace(table, rows=table.rows[-SUMMARY_MONTHS:], caption=f"{meaning.label}, in the latest months.")
    return [Section("Month by month", "command", [*drawn, latest, *_caveats(run)])]


def sections(run: Run) -> list[Section]:
    """A chart and a table for each headline figure."""
    series = _series(run)
    drawn = [_chart(run, meaning, rows, wide=position == 0) for position, (meaning, rows) in enumerate(series)]
    tables = [_table(run, meaning, rows) for meaning, rows in series]
    columns: Columns = {"month": "Month", "name": "Check", "message": "Finding"}
    failures = grid(run.exhibits.get("monitor_failures"), columns, "Checks that failed in single months.")
    return [Section("Month by month", "command", [*_caveats(run), *drawn, *tables, failures])]


def _chart(run: Run, meaning: Meaning, rows: pd.DataFrame, *, wide: bool) -> Chart:
    return chart(f"monitor.{rows['figure'].iloc[0]}", _draw, run, meaning, rows, wide=wide)


def _draw(run: Run, meaning: Meaning, rows: pd.DataFrame, *, wide: bool) -> Drawing:
    axes = charts.canvas(labelled(run, meaning), wide=wide)
    for kind, colour in (("fixed", charts.ORANGE), ("refitted", charts.BLUE)):
        own = rows[rows["calibration"] == kind]
        dates = pd.to_datetime(own["month"]).to_numpy()
        charts.fan(axes, dates, own, f"{kind} parameters", colour, meaning.lead)
        flagged = own["flagged"].to_numpy(bool)
        axes.plot(dates[flagged], own[meaning.lead].to_numpy(float)[flagged], "o", color=colour, markersize=4)
    if "stopped" in rows and rows["stopped"].any():
        stopped = rows[rows["stopped"]]
        months, values = pd.to_datetime(stopped["month"]).to_numpy(), stopped[meaning.lead].to_numpy(float)
        axes.plot(months, values, "x", color=charts.RED, label="stopped trading")
    centres = rows[meaning.lead].astype(float)
    log = bool(meaning.kind == "probability" and centres.max() > 20 * centres.min() and centres.max() > 0)
    charts.scale(axes, "y", meaning.kind, log=log)
    if log:
        top = rows[["upper", "mean"]].max().max()
        axes.set_ylim(max(axes.get_ylim()[0], top / 10**DECADES_SHOWN), 2 * top)
    charts.date_axis(axes)
    caption = (
        f"Bands are {level_of(run)} intervals. A dot marks a jump: a move beyond Monte Carlo "
        "error that leaves the month before's band, or that doubles or halves a PD by the default curve."
    )
    return charts.finish(axes, caption)


def _table(run: Run, meaning: Meaning, rows: pd.DataFrame) -> Grid:
    cells: dict[str, list[str]] = {}
    graded = grade_of(run, rows["figure"].iloc[0], 0) is not None and meaning == _series(run)[0][0]
    for _, row in rows.iterrows():
        span = f"{_text(row['lower'], meaning)} to {_text(row['upper'], meaning)}"
        flag = "stopped" if row.get("stopped") else "jump" if row["flagged"] else ""
        cells.setdefault(row["month"], []).extend([_text(row[meaning.lead], meaning), span, flag])
        if graded and row["calibration"] == "refitted":
            grade = None if row.get("stopped") else grade_of(run, row["figure"], row["mean"])
            cells[row["month"]].append(grade or ABSENT)
    span = interval_of(run)
    columns = ["Month", "Fixed parameters", span, "Flag", "Refitted", span, "Flag", *(["Grade"] if graded else [])]
    return Grid(columns, [[month, *row] for month, row in cells.items()], f"{meaning.label}, by month.", folded=True)
