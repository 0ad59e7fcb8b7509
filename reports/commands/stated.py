"""The section of `firmrisk validate` on the stated numbers: a tornado chart and its table."""

from __future__ import annotations

import numpy as np
import pandas as pd

from firmrisk.data.results import leading_first
from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.common.grades import grade_of
from firmrisk.reports.digits import ABSENT, number
from firmrisk.reports.numbers import labelled, level
from firmrisk.reports.page import Chart, Drawing, Grid, Item, chart

TITLE = "Which stated numbers decide the answer"
CHARTED_NUMBERS = 10
_METHOD = (
    "Each number that the study states was moved down and up by 10%, or a lag by a month, with all else the same. "
    "Each move is a study of its own, on the same draws and random numbers. A list moves as one, and a number that "
    "is zero is not moved."
)


def items(run: Run) -> list[Item]:
    """A chart for the leading figure and for each other headline PD, and a table for each headline figure."""
    names = _figures(run)
    return [_METHOD, *_tornadoes(run), *(_table(run, name, folded=name != names[0]) for name in names)] if names else []


def summary_items(run: Run) -> list[Item]:
    """The charts of the leading figure and of the next PD."""
    return [_METHOD, *_tornadoes(run)[:2]] if _figures(run) else []


def conclusions(run: Run) -> list[str]:
    """The number that moves the leading figure most."""
    if not (names := _figures(run)):
        return []
    key, top = next(_moves(run, names[0]).iterrows())
    sentences = [f"Of the numbers that the study states, {key} matters most."]
    for side in ("down", "up"):
        if pd.notna(top[side]):
            sentences.append(f"With it {side} by {top['step']}, the figure would be {_text(run, names[0], top[side])}.")
            if (grade := grade_of(run, names[0], top[side])) != grade_of(run, names[0], top["ours"]):
                sentences.append(f"That is grade {grade}.")
    return sentences


def users_names(run: Run) -> list[str]:
    """The keys, which can hold the name of a customer or a curve."""
    return list(run.exhibits["stated_numbers"]["key"]) if "stated_numbers" in run.exhibits else []


def _figures(run: Run) -> list[str]:
    """The headline figures that any number moves, the leading one first."""
    table = run.exhibits.get("stated_numbers")
    moved = set() if table is None else set(table.loc[table["swing"].astype(float) > 0, "figure"])
    return [name for name in leading_first(run.meanings) if name in moved]


def _moves(run: Run, name: str) -> pd.DataFrame:
    """A row for each number, the largest effect first, with the figure when it is moved ``down`` and ``up``."""
    rows = run.exhibits["stated_numbers"].query("figure == @name").astype({"value": float, "mcse": float})
    how = {"stated": "first", "step": "first", "ours": "first", "swing": "first", "mcse": "max", "beyond": "any"}
    sides = {side: own.set_index("key")["value"] for side, own in rows.groupby("side")}
    return rows.groupby("key", sort=False).agg(how).assign(down=sides["down"], up=sides["up"])


def _text(run: Run, name: str, value: float) -> str:
    kind = run.meanings[name].kind
    return "not allowed" if pd.isna(value) else number(value, kind, digits=2 if kind == "probability" else 3)


def _table(run: Run, name: str, *, folded: bool) -> Grid:
    meaning, moves = run.meanings[name], _moves(run, name)
    rows = [
        [
            *(str(key), row["stated"], row["step"], _text(run, name, row["down"]), _text(run, name, row["up"])),
            number(row["mcse"], meaning.kind, digits=1) if row["mcse"] else ABSENT,
            "yes" if row["beyond"] else "no",
        ]
        for key, row in moves.iterrows()
    ]
    columns = ["Key", "Stated as", "Moved by", "Figure if down", "Figure if up", "Monte Carlo error"]
    caption = (
        f"{labelled(meaning, run.results['firm']['money'])}, which is {_text(run, name, moves['ours'].iloc[0])} as "
        "stated. A move is not allowed where it gives a study that would be refused."
    )
    return Grid([*columns, "Beyond the interval"], rows, caption, folded)


def _tornadoes(run: Run) -> list[Chart]:
    names = [name for place, name in enumerate(_figures(run)) if place == 0 or run.meanings[name].measure]
    return [chart(f"validate.stated_numbers.{name}", _draw_tornado, run, name) for name in names]


def _draw_tornado(run: Run, name: str) -> Drawing:
    meaning, figure = run.meanings[name], run.figures[name]
    moves = _moves(run, name).query("swing > 0").head(CHARTED_NUMBERS)
    ours, places = moves["ours"].iloc[0], np.arange(len(moves))
    axes = charts.canvas(labelled(meaning, run.results["firm"]["money"]), wide=True, height=1.1 + 0.24 * len(moves))
    for side, colour, shift in (("down", charts.BLUE, -0.19), ("up", charts.ORANGE, 0.19)):
        axes.barh(places + shift, moves[side] - ours, 0.38, left=ours, color=colour, label=f"number moved {side}")
    axes.axvline(ours, color="black", linewidth=1)
    if figure.lower != figure.upper:
        span = f"{level(run.results['interval'])} interval"
        axes.axvspan(figure.lower, figure.upper, color=charts.GREY, alpha=0.15, linewidth=0, zorder=0, label=span)
    axes.set_yticks(places, moves.index)
    axes.set_ylim(len(moves) - 0.5, -0.5)
    axes.grid(visible=False, axis="y")
    axes.use_sticky_edges = False
    ends = moves[["down", "up", "ours"]]
    log = meaning.kind == "probability" and 0 < 10 * ends.min().min() < ends.max().max()
    if log:  # A PD's interval can reach down by many powers of ten, and would squeeze the bars.
        axes.set_xlim(ends.min().min() / 3, min(2 * max(ends.max().max(), figure.upper or 0), 1))
    charts.scale(axes, "x", meaning.kind, log=bool(log))
    charts.legend(axes, loc="center left", bbox_to_anchor=(1, 0.5))
    return charts.finish(axes, "Each bar runs from the figure as stated to the figure with one number moved.")
