"""Tables with their dates across, turned into tables with a row for each date.

A statement is `turned` before its cells are parsed. A ledger with a column for each month is `melted` afterwards.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from firmrisk.data.tables.formats.grid import Grid, holds
from firmrisk.data.tables.layout.aliases import preferences, split_heading
from firmrisk.data.tables.layout.header import Header, locate, matched, melted_columns
from firmrisk.data.tables.layout.levels import bare_month
from firmrisk.data.tables.layout.rows import apply_where, filled_down
from firmrisk.data.tables.layout.totals import is_total_label
from firmrisk.data.tables.reading import Reading
from firmrisk.data.tables.spec import Column, Layout
from firmrisk.data.tables.values.cells import MISSING, Cells, listing
from firmrisk.data.tables.values.date_column import read_dates, stray_date
from firmrisk.data.tables.values.dates import named_period, readings
from firmrisk.data.units import MoneyUnit, parse_unit

_MOST_ITEMS = 2000
_LONGER_PERIOD = re.compile(r"(?i)\b(?:q[1-4]|h[12]|fy|ytd)|[1-4]q|\dq[1-4]|期|年度|^\d{4}年?$")


def turned(grid: Grid, layout: Layout) -> Grid | None:
    """The table with its dates down, if some row is one of dates. `fill_down` and `where` apply first.

    Rows that are one quantity are stacked. Any others are the items of a statement, and each becomes a column.
    """
    clocks = [column.name for column in layout.columns if column.kind in ("date", "year")]
    found = _row_of_dates(grid) if clocks and grid.ref.header else None
    if found is None:
        return None
    top, dated = found
    header = filled_down(matched(Header(grid, layout, top, top + 1, grid.head[top][: dated[0]])))
    grid = header.grid
    is_item = ~np.all([holds(grid.columns[index], "") for index in dated], axis=0) & (np.arange(len(grid)) > top)
    if not is_item.any():
        return None
    own = frozenset(name for name in grid.ref.where if header.named(name))
    unfiltered = replace(grid, filtered=frozenset(grid.ref.where) - own, widths=None)
    wanted = Reading(replace(header, grid=unfiltered), MoneyUnit(""), positions=np.flatnonzero(is_item))
    apply_where(wanted)
    items = wanted.positions.tolist()
    dates = [_bare(text) for text in grid.head[top]]
    years_only = all(named_period(dates[index]) for index in dated)
    clock = "year" if "year" in clocks and (years_only or len(clocks) == 1) else clocks[0]
    notes = [grid.row(at) for at in np.flatnonzero(~is_item & (grid.filled > 0))[:_MOST_ITEMS].tolist() if at != top]
    notes += [header.headings, *(split_heading(grid.head[top][index])[1] for index in dated)]
    blank = Grid(
        grid.ref,
        [],
        f"{grid.description}, with the dates across",
        sheet=grid.sheet,
        delimiter=grid.delimiter,
        lines=[line for row in notes if (line := " ".join(filter(None, row)))],
        filtered=own,
    )
    if len(items) > _MOST_ITEMS:
        cause = f"The dates run across {len(items):,} rows, and at most {_MOST_ITEMS:,} can be turned"
        remedy = f"Keep the rows to use with the key `where`, by the columns {listing(header.headings)}"
        raise header.error(cause, remedy)
    wide = _Wide(header, {at: grid.row(at) for at in items}, dated, [clock, *dates[1:]], blank)
    return wide.stacked() or wide.as_statement()


@dataclass(frozen=True)
class _Wide:
    """The `rows` of a grid by position, with the indices of their `dated` cells after those of their labels.

    dates: the row of dates, which begins with our name for them.
    blank: what either form of the turned grid has in common.
    """

    header: Header
    rows: dict[int, list[str]]
    dated: list[int]
    dates: list[str]
    blank: Grid

    def _kinds(self, index: int) -> int:
        return len({row[index] for row in self.rows.values()})

    def _with_values(self, columns: list[list[str]], cells: dict[int, list[tuple[int, int] | None]]) -> Grid:
        """A grid of these columns. `cells` gives the position and index in the file of each value in some of them."""
        grid, stored = self.header.grid, self.header.grid.numbers
        return replace(
            self.blank,
            columns=[pa.array(texts, pa.string()) for texts in columns],
            numbers={
                index: np.array([stored[at[1]][at[0]] if at and at[1] in stored else np.nan for at in origins])
                for index, origins in cells.items()
                if stored
            },
            scaled=frozenset(cells if grid.scaled & set(self.dated) else ()),
            uncomputed=frozenset(cells if grid.uncomputed else ()),
        )

    def stacked(self) -> Grid | None:
        """A row for each cell, if `where` has left one quantity, or rows that only the layout's text tells apart."""
        found = {at[0]: column for column in self.header.layout.columns if (at := self.header.found.get(column.name))}
        read = {index for index, column in found.items() if column.kind in ("text", "name")}
        labels = range(self.dated[0])
        headings = [
            text if index in read or index not in found else "" for index, text in enumerate(self.header.headings)
        ]
        values = [column for column in self.header.missing if column.numeric]
        if len(values) != 1 or values[0].name in self.header.grid.ref.columns or not (self.blank.filtered or read):
            return None
        if any(self._kinds(index) > 1 for index in labels if index not in read):
            return None
        first = next(iter(self.rows.values()))
        bracketed = [text for index in labels for text in re.findall(r"[(（]([^()（）]+)[)）]", first[index])]
        units = [text for text in bracketed if parse_unit(text)]
        cells = [(at, index) for at, row in self.rows.items() for index in self.dated if row[index] not in MISSING]
        columns = [
            [self.dates[0], *(self.dates[index] for _, index in cells)],
            [values[0].name + "".join(f" ({unit})" for unit in units), *(self.rows[at][index] for at, index in cells)],
            *([headings[label], *(self.rows[at][label] for at, _ in cells)] for label in labels),
        ]
        used = listing(first[index] for index in labels if index not in read)
        return replace(
            self._with_values(columns, {1: [None, *cells]}),
            description=self.blank.description + (f", from the rows of {used}" if used else ""),
            places={row: self.header.grid.place(at, self.dates[index]) for row, (at, index) in enumerate(cells, 1)},
        )

    def as_statement(self) -> Grid:
        """A column for each row. Position 0 is then the file's first column."""
        headings, width = self.header.headings, len(self.header.grid.columns)
        label = max(range(self.dated[0]), key=self._kinds)
        others = [index for index in range(self.dated[0]) if index != label]

        def as_column(heading: str, row: list[str]) -> list[str]:
            return [heading, *(row[index] if index in self.dated else "" for index in range(1, width))]

        def heading_of(row: list[str]) -> str:
            unit = next((row[index] for index in others if row[index] and parse_unit(row[index])), "")
            return f"{row[label]} ({unit})" if unit else row[label]

        columns = [as_column(self.dates[0], self.dates), *(as_column(heading_of(r), r) for r in self.rows.values())]
        cells: dict[int, list[tuple[int, int] | None]] = {
            column: [(at, index) if index in self.dated else None for index in range(width)]
            for column, at in enumerate(self.rows, 1)
        }
        units = locate(headings, preferences(Column("unit", "text")))
        keys = [index for index, text in enumerate(headings) if text and index not in units and self._kinds(index) > 1]
        is_keyed = bool(keys) and (self._kinds(label) < len(self.rows) or bool(units))
        return replace(
            self._with_values(columns, cells),
            set_aside={index: "no date" for index in range(1, width) if index not in self.dated},
            across=True,
            labels=[{headings[index]: row[index] for index in keys} for row in self.rows.values() if is_keyed],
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
    if name.isdecimal() and len(name) <= 5:
        return "1900" <= name <= "2199" and len(name) == 4
    return bool(named_period(name) or (readings(name) and not re.fullmatch(r"\d{1,5}[.,]\d+", name)))


def melted(header: Header, wide: pd.DataFrame) -> pd.DataFrame:
    """A row for each amount of `wide`, which ends with the months' columns. An empty cell gives no row."""
    date, amount = melted_columns(header.layout)
    days = _months(header, date)
    amounts = wide.iloc[:, -len(days) :].to_numpy(float)
    rows, months = np.nonzero(~np.isnan(amounts))
    long = wide.iloc[rows, : -len(days)].assign(**{date.name: days[months], amount.name: amounts[rows, months]})
    return long[[column.name for column in header.layout.columns if column.name in long]]


def _months(header: Header, date: Column) -> NDArray[np.datetime64]:
    """The date of each month's column. A heading among them that seems mistyped is refused."""
    grid, first, last = header.grid, header.months[0], header.months[-1]
    in_one_level = header.body == header.position + 1
    for index, heading in enumerate(header.headings):
        between = in_one_level and first < index < last and not holds(grid.columns[index][header.body :], "").all()
        beside = index in (first - 1, last + 1) and re.search(r"\d.*\d", heading)
        is_read = index in header.months or [index] in header.found.values()
        is_known = is_read or is_total_label(heading) or _LONGER_PERIOD.search(heading)
        if (between or beside or bare_month(heading)) and not is_known:
            cause = f"The heading {heading!r} stands among the months but does not name a year and month"
            raise header.error(cause, "Write it like 2014-12, or delete the column")
    names = [split_heading(header.headings[index])[0] for index in header.months]
    parsed = read_dates(Cells(grid, date, "", first, np.full(len(names), header.position), pa.array(names)))
    for fault in parsed.faults.values():
        raise header.error(fault.cause, fault.remedy)
    if (stray := stray_date(parsed.values)) and stray.is_mistyped:
        raise header.error(f"The heading {stray.description}", "Correct its year", names[stray.at])
    if (twice := pd.Index(parsed.values).duplicated()).any():
        cause = f"There are two columns for {names[twice.argmax()]!r}"
        raise header.error(cause, "Correct the heading, or delete one column")
    return np.asarray(parsed.values)
