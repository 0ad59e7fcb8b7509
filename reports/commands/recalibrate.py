"""The report's sections on what moved since the old run, and why."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from firmrisk.data.results import Figure, Meaning, has_stopped, leading_first
from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.numbers import change, interval_of, labelled, level_of, number
from firmrisk.reports.page import Columns, Drawing, Grid, Item, Section, cell, chart, grid, interval_columns

PARTS = ("state", "settings", "parameters")
CHARTED_PARAMETERS, CHARTED_FIGURES = 12, 3
MOST_KEYS = 8
_TESTS = tuple(f"recalibration.{test}" for test in ("new_rows", "parameters", "figures", "state", "settings"))
_CAUSES = {"state": "Latest data", "settings": "Settings", "parameters": "Refit"}


def _moves(run: Run) -> Iterator[tuple[str, Meaning, Mapping[str, Any], Mapping[str, float]]]:
    """Each headline figure's change, the leading one first, and its steps in the mean or the median that it quotes."""
    changes, meanings = run.results["changes"], run.meanings
    for name in leading_first(meanings):
        if name in changes:
            by_median = meanings[name].lead == "median" and changes[name]["median"]
            yield name, meanings[name], changes[name], by_median or changes[name]


def _precision(meaning: Meaning, move: Mapping[str, Any]) -> dict[str, Any]:
    return {"error": move["mcse"]} if meaning.lead == "mean" and move["mcse"] else {"digits": 3}


def kept_figure(run: Run) -> Figure | None:
    """The leading figure by the old calibration on the latest data, if that is to be kept and the refit's differs."""
    if run.results.get("recommendation") != "keep" or not run.results["models"]:
        return None
    name = leading_first(run.meanings)[0]
    if stored := run.results.get("kept", {}).get(name):
        return Figure(**stored) if Figure(**stored) != run.figures[name] else None
    move = run.results["changes"].get(name)  # Earlier releases stored only the steps of the mean and the median.
    if not move or not move["parameters"]:
        return None
    mean, median = (steps["new"] - steps["parameters"] if steps else None for steps in (move, move["median"]))
    return Figure(mean, median, None, None, None, move["mcse"], None)


def conclusions(run: Run) -> list[str]:
    """The recommendation with its grounds, and the move of the leading figure with its causes."""
    tests = [check for check in run.checks if check.name in _TESTS]
    if has_stopped(run.checks):
        return ["Recommendation: replace the calibration. It was made for a firm that was still trading."]
    if run.results["recommendation"] == "replace":
        grounds = [check.message for check in tests if check.verdict != "pass"][:1]
        advice = ["Recommendation: replace the calibration.", *grounds]
    elif all(check.value is None for check in tests):
        advice = ["Recommendation: keep the calibration. It has not been tested.", *(each.message for each in tests)]
    else:
        advice = ["Recommendation: keep the calibration.", *(each.message for each in tests)]
        advice.append("That tests the model of the firm's own data, and neither the PD nor any default curve.")
    return [" ".join(advice), *_narrate(run)]


def _narrate(run: Run) -> list[str]:
    """How the leading figure moved and why, or else the first headline figure that the old run had."""
    found = next(_moves(run), None)
    if found is None:
        return []
    name, meaning, move, steps = found
    before, digits, sentences = run.results["old_run"], _precision(meaning, move), []
    if name != (leading := leading_first(run.meanings)[0]):
        sentences.append(f"{run.meanings[leading].label}: the old run has no such figure to compare.")
    old, new = (number(steps[end], meaning.kind, **digits) for end in ("old", "new"))
    label = labelled(run, meaning)
    if steps["old"] == steps["new"]:
        return [" ".join([*sentences, f"{label}: it has not moved."])]
    sentences.append(f"{label}: it was {old} in the old run, and the refit gives {new}.")
    if before.get("as_of"):
        sentences.append(f"The old run had data to {before['as_of']}.")
    if (was := before.get("labels", {}).get(name, meaning.label)) != meaning.label:
        sentences.append(f"The old figure was defined otherwise, as “{was}”.")
    if move["exceeds_noise"]:
        data, settings, refit = (change(steps[part], meaning.kind, **digits) for part in PARTS)
        sentences.append(
            f"Of this change, {data} comes from the firm's latest data, {settings} from changed settings and {refit} "
            "from fitting the parameters again."
        )
    else:
        sentences.append("That change is within Monte Carlo error.")
    if (grade := before.get("grades", {}).get(name)) and meaning.takes_a_grade:
        sentences.append(f"Its old grade was {grade}.")
    return [" ".join(sentences)]


def summary_sections(run: Run) -> list[Section]:
    """The memo: what moved, the test behind the recommendation, and what changed in the study."""
    return [
        Section("What moved, and why", "command", _split(run)),
        new_rows(run),
        Section("What changed in the study", "command", [_changed_keys(run).shortened(MOST_KEYS)]),
    ]


def sections(run: Run) -> list[Section]:
    """The moves, the old calibration in the new posterior, the changes in the data, and the export."""
    export = (
        "Set run.calibration to calibration/draws.nc to score new data with the whole posterior and no refit, or to "
        "calibration/point.csv for the plug-in estimates, which for a survey ignore its areas. study-draws.toml and "
        "study-point.toml in this folder do so."
    )
    return [
        Section("What moved, and why", "command", _split(run)),
        new_rows(run),
        Section("The old calibration in the new posterior", "calibration", _positions(run)),
        Section("What changed in the study", "command", [_changed_keys(run), *_changed_rows(run)]),
        Section("The new calibration", "calibration", [export] if "calibration/draws.nc" in run.files else []),
    ]


def _changed_keys(run: Run) -> Grid:
    columns: Columns = {"key": "Key", "role": ("Counted as", lambda role: _CAUSES[role]), "old": "Old", "new": "New"}
    caption = "Keys that differ. All others are as in the old run, but the tables that they name may have new rows."
    return grid(run.exhibits.get("changed_keys"), columns, caption)


def _changed_rows(run: Run) -> list[Grid]:
    counts: Columns = {
        "table": "Table",
        "old_rows": "Old rows",
        "new_rows": "New rows",
        "added": "Added",
        "backdated": "Added in the old period",
        "restated": "Changed or removed",
        "expired": "Before the new start",
    }
    customers: Columns = {"customer": "Customer", "change": "Change", "last_order": "Last order"}
    restated: Columns = {"table": "Table", "version": "In", "row": "Row", "values": "Values"}
    return [
        grid(run.exhibits.get("table_changes"), counts, "Rows that differ."),
        grid(run.exhibits.get("customer_changes"), customers, "Customers."),
        grid(run.exhibits.get("restated_rows"), restated, "The restated rows.", folded=True),
    ]


def _split(run: Run) -> list[Item]:
    moves = list(_moves(run))
    if not moves:
        return []
    rows = [
        [
            labelled(run, meaning) + ("" if steps is move else ", median"),
            number(steps["old"], meaning.kind, **_precision(meaning, move)),
            *(change(steps[part], meaning.kind, **_precision(meaning, move)) for part in PARTS),
            number(steps["new"], meaning.kind, **_precision(meaning, move)),
            "yes" if move["exceeds_noise"] else "no",
        ]
        for _, meaning, move, steps in moves
    ]
    caption = (
        "The old figure is first given those of the firm's data that changed, then any changed "
        "settings, then the refitted parameters. The parts sum to the whole; another order would share it a little "
        "differently. Changes in probabilities are in percentage points (pp)."
    )
    columns = ["Figure", "Old", *_CAUSES.values(), "New", "Whole change beyond Monte Carlo error"]
    return [Grid(columns, rows, caption), chart("recalibrate.changes", _steps_chart, run)]


def _steps_chart(run: Run) -> Drawing:
    moves = list(_moves(run))[:CHARTED_FIGURES]
    panels = charts.panels(len(moves), height=2.3)
    for axes, (_, meaning, _, steps) in zip(panels, moves, strict=True):
        parts = np.array([steps[part] for part in PARTS])
        starts = steps["old"] + parts.cumsum() - parts
        colours = [charts.GREY, *[charts.ORANGE] * 3, charts.BLUE]
        labels = ["Old", *_CAUSES.values(), "New"]
        axes.bar(labels, [steps["old"], *parts, steps["new"]], bottom=[0, *starts, 0], color=colours)
        axes.set_title(meaning.label, fontsize=8)
        axes.tick_params("x", labelsize=7)
        charts.scale(axes, "y", meaning.kind)
    return charts.finish(panels[0], "From the old figure to the new, step by step.")


def new_rows(run: Run) -> Section:
    """The tests on the data that the old calibration has not seen."""
    table = run.exhibits.get("new_rows")
    if table is not None:
        table = table.assign(predicted=[f"{cell(row.lower)} to {cell(row.upper)}" for row in table.itertuples()])
    columns: Columns = {
        "subject": "New data",
        "rows": "Count",
        "statistic": "What is compared",
        "observed": "Observed",
        "predicted": f"Predicted {level_of(run)} range",
        "p_value": "p-value",
        "rejected": "Rejected",
    }
    caption = (
        "The old calibration has not seen these data, and the recommendation rests on them. A small p-value means a "
        "poor prediction. A rejection allows for the number of comparisons, so one value a little outside its range "
        "is not rejected."
    )
    return Section("Did the old calibration predict the new data?", "calibration", [grid(table, columns, caption)])


def _positions(run: Run) -> list[Item]:
    tested = any(check.name == "recalibration.figures" for check in run.checks)
    rows = [
        [
            row.label,
            number(row.old, run.meanings[row.figure].kind, digits=3),
            f"{row.old_percentile:.1%}",
            number(row.incumbent, run.meanings[row.figure].kind, digits=3),
            f"{row.incumbent_percentile:.1%}",
            ("warn" if row.rejected else "pass") if tested else "not tested",
        ]
        for row in run.exhibits.get("incumbent_figures", pd.DataFrame()).itertuples()
    ]
    columns = ["Figure (median)", "Old run", "Percentile", "Old parameters, new data", "Percentile", "Verdict"]
    caption = (
        "Percentiles are in the new posterior. Two fits that share most of their rows agree, so only stated "
        "parameters are tested in this way."
    )
    items: list[Item] = [Grid(columns, rows, caption)]
    table = run.exhibits.get("incumbent_parameters")
    if table is not None:
        shown: Columns = {"parameter": "Parameter", "element": "For", "old": "Old", "new": "New"}
        shown |= {**interval_columns(run), "percentile": ("Old at", "{:.1%}".format)}
        shown |= {key: key.capitalize() for key in ("tested", "rejected") if key in table}
        listing = grid(table, shown, "Every old parameter, those furthest from the new fit first.", folded=True)
        items += [chart("recalibrate.parameters", _parameter_chart, run, table.head(CHARTED_PARAMETERS)), listing]
    return items


def _parameter_chart(run: Run, rows: pd.DataFrame) -> Drawing:
    axes = charts.canvas("Old values furthest from the new posterior", wide=True, height=1.1 + 0.22 * len(rows))
    width = (rows["upper"] - rows["lower"]).where(lambda each: each > 0)
    places = (2 * rows["old"] - rows["upper"] - rows["lower"]) / width
    axes.axvspan(-1, 1, color=charts.BLUE, alpha=0.15)
    axes.scatter(places, range(len(rows)), color=np.where(rows["rejected"], charts.RED, charts.GREY), zorder=3)
    charts.label_rows(axes, [f"{row.parameter} {row.element}".strip() for row in rows.itertuples()])
    axes.set_xlabel("Half-widths of the new interval from its middle")
    return charts.finish(axes, f"The band is the new {interval_of(run)}. A value that was tested and rejected is red.")
