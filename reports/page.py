"""The parts of which a report is made. All their text is escaped when the page is rendered."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, ParamSpec

import pandas as pd

from firmrisk.data.runs.run import Run
from firmrisk.reports.numbers import ABSENT, interval_of, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Place = Literal[
    "command",  # The results: a command's own, all risks together, each model's, and the scenarios.
    "joint",
    "results",
    "scenarios",
    "computation",  # 1. Did the computation work?
    "fit",  # 2. Does the model fit?
    "assumptions",  # 3. What do the assumptions decide? The models' limits close it.
    "limits",
    "uncertainty",  # 4. How uncertain is the answer, and why?
    "calibration",  # 5. Is the calibration in use still good?
    "parameters",  # The appendix.
    "provenance",
]
Format = Callable[[Any], str]
Columns = dict[str, str | tuple[str, Format]]
"""For each column of an exhibit that a table shows: its heading and, if `cell` will not do, its format."""
Arguments = ParamSpec("Arguments")
MOST_ROWS = 400
_NUMERIC = re.compile(r"(about |[>±+−-])*[\d.,e+-]+%?( to \S+| ± \S+| \(.*\))?( pp)?|–")


@dataclass(frozen=True)
class Drawing:
    """A Matplotlib figure, with a caption that says how to read it."""

    figure: Figure
    caption: str


@dataclass(frozen=True)
class Chart:
    """A chart that is drawn only when it is wanted. ``name`` is the one that ``run.plot`` takes."""

    name: str
    draw: Callable[[], Drawing]


def chart(name: str, draw: Callable[Arguments, Drawing], *args: Arguments.args, **kwargs: Arguments.kwargs) -> Chart:
    """The chart that ``draw(*args, **kwargs)`` draws."""
    return Chart(name, partial(draw, *args, **kwargs))


@dataclass(frozen=True)
class Grid:
    """A table of text. A folded one opens on a click, and in print."""

    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    folded: bool = False

    def __bool__(self) -> bool:
        return bool(self.rows)

    def shortened(self, most: int) -> Grid:
        """At most so many of its rows, for the summary."""
        if len(self.rows) <= most:
            return self
        caption = f"{self.caption} The first {most} rows. The report has the rest."
        return replace(self, rows=self.rows[:most], caption=caption.strip())


@dataclass(frozen=True)
class Bullets:
    """A list of sentences."""

    items: Sequence[str]

    def __bool__(self) -> bool:
        return bool(self.items)


Item = str | Chart | Grid | Bullets | None


class Section:
    """A heading with its paragraphs, charts and tables. ``place`` is the question that it answers.

    It leaves out what is empty: ``None``, a table with no rows, and a list or a paragraph with no text.
    """

    def __init__(self, title: str, place: Place, items: Iterable[Item]) -> None:
        self.title = title
        self.place = place
        self.items = [item for item in items if item]


def cell(value: Any) -> str:
    """Any value as a table shows it."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return number(value, digits=0 if abs(value) >= 1000 else 3)
    if isinstance(value, int):
        return f"{value:,}"
    return ABSENT if value is None else str(value)


def grid(frame: pd.DataFrame | None, columns: Columns, caption: str = "", *, folded: bool = False) -> Grid:
    """Chosen columns of an exhibit. For one that the run lacks, the table has no rows."""
    if frame is None:
        return Grid([], [])
    specs = {key: (spec, cell) if isinstance(spec, str) else spec for key, spec in columns.items()}
    cells = [[show(value) for value in frame[key].head(MOST_ROWS).tolist()] for key, (_, show) in specs.items()]
    if len(frame) > MOST_ROWS:
        caption += f" The first {MOST_ROWS} of {len(frame):,} rows; the workbook has the rest."
    return Grid([heading for heading, _ in specs.values()], list(zip(*cells, strict=True)), caption, folded)


def interval_columns(run: Run, show: Format = cell) -> Columns:
    """The two columns of an exhibit that hold the ends of an interval."""
    return {"lower": (f"{interval_of(run)} from", show), "upper": ("to", show)}


def numeric_columns(table: Grid) -> list[bool]:
    """Whether each column holds mostly numbers, and so is set flush right."""
    columns = zip(*table.rows, strict=True)
    return [2 * sum(bool(_NUMERIC.fullmatch(text)) for text in column) > len(column) for column in columns]
