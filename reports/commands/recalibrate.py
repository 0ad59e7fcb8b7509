"""The report's sections on what moved since the old run, and why."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from firmrisk.data.results import Meaning
from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.digits import number
from firmrisk.reports.numbers import labelled, level
from firmrisk.reports.page import Drawing, Grid, Item, Section, chart, grid

PARTS = ("state", "settings", "parameters")
CHARTED_PARAMETERS = 12
_TESTS = ("recalibration.new_rows", "recalibration.parameters", "recalibration.figures")
_CAUSES = {"state": "the new state", "settings": "changed settings", "parameters": "the new parameters"}
_DATA: dict[str, tuple[Any, str]] = {
    "changed_keys": ({"key": "Key", "role": "Counted as", "old": "Old", "new": "New"}, "Keys that differ."),
    "table_changes": (
        {
            "table": "Table",
            "old_rows": "Old rows",
            "new_rows": "New rows",
            "added": "Added",
            "backdated": "Added in the old period",
            "restated": "Changed or removed",
            "expired": "Before the new start",
        },
        "Rows that differ.",
    ),
    "customer_changes": ({"customer": "Customer", "change": "Change", "last_order": "Last order"}, "Customers."),
    "restated_rows": ({"table": "Table", "version": "In", "row": "Row", "values": "Values"}, "The restated rows."),
}


def _moves(run: Run) -> Iterator[tuple[Meaning, Mapping[str, Any], Mapping[str, float]]]:
    """Each headline figure's change, and its steps in the summary that leads."""
    changes, meanings = run.results["changes"], run.meanings
    for name in sorted(changes, key=lambda name: not name.startswith("firm.")):
        if meanings[name].headline:
            by_median = meanings[name].lead == "median" and changes[name]["median"]
            yield meanings[name], changes[name], by_median or changes[name]


def _text(value: float, meaning: Meaning, change: Mapping[str, Any]) -> str:
    kind = "fraction" if meaning.kind == "probability" else meaning.kind
    return number(value, kind, change["mcse"]) if meaning.lead == "mean" else number(value, kind, digits=3)


def conclusions(run: Run) -> list[str]:
    """The recommendation, and the cause of the first headline figure's move."""
    tests = {check.name: check for check in run.checks if check.name in _TESTS}
    if run.results["recommendation"] == "replace":
        sentences = ["Recommendation: replace the calibration. The findings below say why."]
    elif all(check.value is None for check in tests.values()):
        sentences = ["Recommendation: keep the calibration. It has not been tested."]
    else:
        sentences = ["Recommendation: keep the calibration. The new data do not contradict it."]
    if run.results["recommendation"] == "keep":
        sentences += [check.message for check in tests.values()]
    for meaning, change, steps in list(_moves(run))[:1]:
        old, new = (_text(steps[end], meaning, change) for end in ("old", "new"))
        cause = _CAUSES[max(PARTS, key=lambda part: abs(steps[part]))]
        why = f"mostly through {cause}" if change["exceeds_noise"] else "which is within Monte Carlo error"
        moved = f"it moved from {old} to {new}, {why}" if steps["old"] != steps["new"] else "it has not moved"
        sentences.append(f"{meaning.label}: {moved}.")
    return sentences


def sections(run: Run) -> list[Section]:
    """The moves, the old calibration in the new posterior, the changes in the data, and the export."""
    data = [grid(run.exhibits[k], *how, folded=k == "restated_rows") for k, how in _DATA.items() if k in run.exhibits]
    export = (
        "Set run.calibration to calibration/draws.nc to score new data with the whole posterior and no refit, or to "
        "calibration/point.csv for the plug-in estimates, which for a survey ignore its areas. study-draws.toml and "
        "study-point.toml in this folder do so."
    )
    return [
        Section("What moved, and why", "command", _split(run)),
        Section("The old calibration on the new rows", "calibration", _new_rows(run)),
        Section("The old calibration in the new posterior", "calibration", _positions(run)),
        Section("What changed in the study", "command", data),
        Section("The new calibration", "calibration", [export] if "calibration/draws.nc" in run.files else []),
    ]


def _split(run: Run) -> list[Item]:
    moves, money = list(_moves(run)), run.results["firm"]["money"]
    if not moves:
        return []
    rows = [
        [
            labelled(meaning, money) + ("" if steps is change else ", median"),
            *(_text(steps[key], meaning, change) for key in ("old", *PARTS, "new")),
            "yes" if change["exceeds_noise"] else "no",
        ]
        for meaning, change, steps in moves
    ]
    caption = (
        "The old figure takes the new state (latest orders, prices, balance sheet), then the new settings, then the "
        "new parameters. The parts sum to the whole; another order would share it a little differently."
    )
    columns = ["Figure", "Old", "State", "Settings", "Parameters", "New", "Beyond Monte Carlo error"]
    return [Grid(columns, rows, caption), chart("recalibrate.changes", _steps_chart, run)]


def _steps_chart(run: Run) -> Drawing:
    moves = list(_moves(run))
    panels = charts.panels(len(moves), height=2.3)
    for axes, (meaning, _, steps) in zip(panels, moves, strict=True):
        parts = np.array([steps[part] for part in PARTS])
        starts = steps["old"] + parts.cumsum() - parts
        colours = [charts.GREY, *[charts.ORANGE] * 3, charts.BLUE]
        axes.bar(["old", *PARTS, "new"], [steps["old"], *parts, steps["new"]], bottom=[0, *starts, 0], color=colours)
        axes.set_title(meaning.label, fontsize=8)
        axes.tick_params("x", labelsize=7)
        charts.scale(axes, "y", meaning.kind)
    return charts.finish(panels[0], "From the old figure to the new, step by step.")


def _new_rows(run: Run) -> list[Item]:
    table = run.exhibits.get("new_rows")
    if table is None:
        return []
    columns = {
        "subject": "New rows",
        "rows": "Count",
        "statistic": "Statistic",
        "observed": "Observed",
        "lower": f"Predicted, {level(run.results['interval'])} from",
        "upper": "To",
        "p_value": "p-value",
        "rejected": "Rejected",
    }
    caption = (
        "The old calibration has not seen these rows, and the recommendation rests on them. Each p-value is "
        "two-sided, and a rejection allows for the number of statistics."
    )
    return [grid(table, columns, caption)]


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
    items: list[Item] = [Grid(columns, rows, caption)] if rows else []
    table = run.exhibits.get("incumbent_parameters")
    if table is not None:
        span = level(run.results["interval"])
        shown: Any = {"parameter": "Parameter", "element": "For", "old": "Old", "new": "New"}
        shown |= {"lower": f"{span} from", "upper": "To", "percentile": ("Old at", "{:.1%}".format)}
        shown |= {key: key.capitalize() for key in ("tested", "rejected") if key in table}
        listing = grid(table, shown, "Every old parameter, furthest out first.", folded=True)
        items += [chart("recalibrate.parameters", _parameter_chart, table.head(CHARTED_PARAMETERS), span), listing]
    return items


def _parameter_chart(rows: pd.DataFrame, span: str) -> Drawing:
    axes = charts.canvas("Old values furthest from the new posterior", wide=True, height=1.1 + 0.22 * len(rows))
    width = (rows["upper"] - rows["lower"]).where(lambda each: each > 0)
    places = (2 * rows["old"] - rows["upper"] - rows["lower"]) / width
    axes.axvspan(-1, 1, color=charts.BLUE, alpha=0.15)
    axes.scatter(places, range(len(rows)), color=np.where(rows["rejected"], charts.RED, charts.GREY), zorder=3)
    names = [f"{row.parameter} {row.element}".strip() for row in rows.itertuples()]
    axes.set_yticks(range(len(rows)), names)
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel="Half-widths of the new interval from its middle")
    return charts.finish(axes, f"The band is the new {span} interval. A value that was tested and rejected is red.")
