"""The parts of which a report is made. All their text is escaped when the page is rendered."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from firmrisk.data.digits import ABSENT, number

Place = Literal["command", "joint", "results", "scenarios", "uncertainty", "fit", "parameters", "limits", "provenance"]
MOST_ROWS = 400


@dataclass(frozen=True)
class Chart:
    """A drawing, with a caption that says how to read it. Charts that are not wide sit two abreast."""

    svg: str
    caption: str
    wide: bool = False


@dataclass(frozen=True)
class Grid:
    """A table of text. A folded one opens on a click, and in print."""

    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    folded: bool = False


@dataclass(frozen=True)
class Bullets:
    """A list of sentences."""

    items: Sequence[str]


Item = str | Chart | Grid | Bullets


@dataclass(frozen=True)
class Section:
    """A heading with its paragraphs, charts and tables. ``place`` sets its order in the report."""

    title: str
    place: Place
    items: Sequence[Item]


def cell(value: Any) -> str:
    """Any value as a table shows it."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return number(value, digits=0 if abs(value) >= 1000 else 3)
    if isinstance(value, int):
        return f"{value:,}"
    return ABSENT if value is None else str(value)


def grid(
    frame: pd.DataFrame,
    columns: Mapping[str, str | tuple[str, Callable[[Any], str]]],
    caption: str = "",
    *,
    folded: bool = False,
) -> Grid:
    """Chosen columns of an exhibit, each with a heading and, if `cell` will not do, a format."""
    specs = {key: (spec, cell) if isinstance(spec, str) else spec for key, spec in columns.items()}
    cells = [[show(value) for value in frame[key].head(MOST_ROWS).tolist()] for key, (_, show) in specs.items()]
    if len(frame) > MOST_ROWS:
        caption += f" The first {MOST_ROWS} of {len(frame):,} rows; the workbook has the rest."
    return Grid([heading for heading, _ in specs.values()], list(zip(*cells, strict=True)), caption, folded)


def percent(value: float | None) -> str:
    """A probability or a share to three digits: a format for `grid`."""
    return number(value, "probability", digits=3)
