"""Statements that list their items down and their dates across, turned into a table with a row for each date."""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa

from firmrisk.data.tables.formats.grid import Grid
from firmrisk.data.tables.spec import Layout
from firmrisk.data.tables.values.dates import readings
from firmrisk.data.tables.values.stated_units import split_heading
from firmrisk.data.units import parse_unit

_MOST_ITEMS = 2000
_YEAR = re.compile(r"(?i)(?:fy ?)?(?:19|20)\d\d(?:年度?)?")
_QUARTER = re.compile(r"(?i)(?:q[1-4]|[1-4]q)\W?(?:fy)?\d{2,4}|\d{4}\W?(?:q[1-4]|[1-4]q)")
"""It marks a row of dates, though it is refused as one: a firm's quarters may end in any month."""


def turned(grid: Grid, layout: Layout) -> Grid | None:
    """The grid with its columns as rows, if some row is one of dates. Position 0 is then the file's first column."""
    clocks = [column.name for column in layout.columns if column.kind in ("date", "year")]
    found = _row_of_dates(grid) if clocks and len(grid) <= _MOST_ITEMS else None
    if found is None:
        return None
    top, dated = found
    rows = grid.rows()
    items = [at for at in range(top + 1, len(rows)) if any(rows[at][index] for index in dated)]
    if not items:
        return None
    label = max(range(dated[0]), key=lambda index: len({rows[at][index] for at in items}))
    units = [index for index in range(dated[0]) if index != label]
    dates = [_bare(text) for text in rows[top]]
    years_only = all(_YEAR.fullmatch(dates[index]) for index in dated)
    clock = "year" if "year" in clocks and (years_only or len(clocks) == 1) else clocks[0]

    def as_column(heading: str, row: list[str]) -> pa.Array:
        return pa.array([heading, *(text if index in dated else "" for index, text in enumerate(row) if index)])

    def heading_of(row: list[str]) -> str:
        unit = next((row[index] for index in units if row[index] and parse_unit(row[index])), "")
        return f"{row[label]} ({unit})" if unit else row[label]

    notes = [row for at, row in enumerate(rows) if at != top and at not in items] + [rows[top][: dated[0]]]
    notes += [split_heading(rows[top][index])[1] for index in dated]
    stored = np.full((len(grid.columns), len(grid)), np.nan)
    for index in set(dated) & set(grid.numbers):
        stored[index] = grid.numbers[index]
    places = range(1, len(items) + 1)
    return Grid(
        grid.ref,
        [as_column(clock, dates), *(as_column(heading_of(rows[at]), rows[at]) for at in items)],
        f"{grid.description}, with the dates across",
        sheet=grid.sheet,
        delimiter=grid.delimiter,
        numbers={place: stored[:, at] for place, at in zip(places, items, strict=True)} if grid.numbers else {},
        scaled=frozenset(places if grid.scaled & set(dated) else ()),
        uncomputed=frozenset(places if grid.uncomputed else ()),
        lines=[line for row in notes if (line := " ".join(filter(None, row)))],
        set_aside={index: "no date" for index in range(1, len(grid.columns)) if index not in dated},
        across=True,
    )


def _row_of_dates(grid: Grid) -> tuple[int, list[int]] | None:
    """The first row whose cells, after its labels, are dates above cells that are none; and the dates' indices."""
    for position, row in enumerate(grid.head[:-1]):
        dated = [index for index, text in enumerate(row) if index and _is_date(text)]
        if not dated or _is_date(row[0]):
            continue
        others = sum(bool(text) for text in row[dated[0] :]) - len(dated)
        below = grid.head[position + 1][dated[0]]
        if others < len(dated) and not (_is_date(below) and not below.isdigit()):
            return (position, dated) if len(dated) > 1 or (len(row) <= 3 and dated[0] == len(row) - 1) else None
    return None


def _bare(text: str) -> str:
    return re.sub(
        r"(?i)^(?:as (?:of|at)|(?:year|period|quarter) end(?:ed|ing))\s+|現在$", "", split_heading(text)[0].strip()
    )


def _is_date(text: str) -> bool:
    name = _bare(text) if len(text) < 60 else ""
    return bool(
        _YEAR.fullmatch(name)
        or _QUARTER.fullmatch(name)
        or (readings(name) and not re.fullmatch(r"\d{1,5}(?:[.,]\d+)?", name))
    )
