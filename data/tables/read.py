"""From a file's bytes to a `Table`: cells, then the header, the rows of data, and their values."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from firmrisk.data.errors import InputError
from firmrisk.data.study.units import MoneyUnit
from firmrisk.data.tables.cells import Cells, Fault, Parsed, listing
from firmrisk.data.tables.columns import parse_columns, select_columns
from firmrisk.data.tables.date_column import stray_date
from firmrisk.data.tables.delimited import read_delimited
from firmrisk.data.tables.encoding import check_size
from firmrisk.data.tables.grid import Grid
from firmrisk.data.tables.header import Header, check_header, find_header, likely_header, missing_error
from firmrisk.data.tables.months_across import melt
from firmrisk.data.tables.rows import body_rows, matching_rows
from firmrisk.data.tables.spec import Layout, TableRef
from firmrisk.data.tables.table import SetAside, Table
from firmrisk.data.tables.totals import total_rows


def read_table(content: bytes, ref: TableRef, layout: Layout, money: MoneyUnit, *, as_written: bool = False) -> Table:
    """Read a table as `layout`, with its amounts in `money`. Nothing is sorted or de-duplicated."""
    grid, header, _ = _find(content, ref, [layout])
    check_header(grid, header, ref, layout)
    body, aside, lines = body_rows(grid, header)
    positions = np.flatnonzero(matching_rows(grid, header, ref, body) if body.any() else body)
    if not len(positions):
        raise grid.error("There are no rows below the header", "Add the data", header.position)
    columns, choices = select_columns(grid, header, layout, positions)
    if not columns:
        names = ", ".join(column.name for column in layout.columns)
        raise grid.error("None of the headings is known", f"Name the columns from: {names}", header.position)
    parsed = list(zip(columns, parse_columns(columns, header, lines, ref, layout, money), strict=True))
    totals, remarks = total_rows(grid, parsed)
    rejected = _faulty_rows(grid, parsed, totals, layout.lenient)
    aside |= totals | rejected

    whole = _frame(grid, parsed)
    frame = whole[~np.isin(positions, [*totals, *rejected])] if totals or rejected else whole
    frame = melt(grid, header, ref, layout, frame) if header.months else frame
    if frame.empty and not layout.lenient:
        position = min(rejected, default=header.position)
        cause = "No row of data is left" + (f": {rejected[position]}" if rejected else "")
        raise grid.error(cause, "Correct the rows, or add the data", position)
    known = {column.name: column.kind for column in (*layout.columns, *(cells.column for cells in columns))}
    kinds = {name: known[name] for name in frame}
    counts = [name for name, kind in kinds.items() if kind in ("integer", "year") and frame[name].notna().all()]

    notes = [*_describe(grid, header, parsed), *choices, *remarks]
    if ref.where:
        notes.append(f"The key `where` keeps {len(positions):,} of {body.sum():,} rows.")
    if not layout.historical and not layout.lenient:
        notes += _check_gaps(frame, columns)
    return Table(
        file=ref.file,
        frame=frame.astype(dict.fromkeys(counts, np.int64)) if counts else frame,
        set_aside=tuple(SetAside(position + grid.first_row, aside[position]) for position in sorted(aside)),
        notes=tuple(dict.fromkeys(notes)),
        headings={cells.column.name: cells.heading for cells in columns if cells.index not in header.months},
        kinds=kinds,
        sheet=grid.sheet,
        rejected=whole.iloc[np.searchsorted(positions, sorted(rejected))],
    )


def choose_layout(content: bytes, ref: TableRef, *layouts: Layout) -> Layout:
    """The first of `layouts` whose required columns the file has."""
    grid, header, layout = _find(content, ref, layouts)
    if header.missing:
        error = missing_error(grid, header, ref)
        needs = " or ".join(f"({', '.join(c.name for c in one.columns if c.required)})" for one in layouts)
        raise InputError(f"{error.cause}, and the table needs {needs}", error.file, error.place, error.remedy)
    return layout


def header_names(content: bytes, ref: TableRef) -> list[str]:
    """The headings as the file spells them, from the row that looks most like a header."""
    return likely_header(_only(_grids(content, ref), ref)).headings


def read_grid(content: bytes, ref: TableRef) -> list[list[str]]:
    """Every row as trimmed text, padded to one width, for layouts that are no plain table."""
    return _only(_grids(content, ref), ref).rows()


def _grids(content: bytes, ref: TableRef) -> list[Grid]:
    """The format is told from the content, because exports are often misnamed."""
    check_size(content, ref.file)
    if content.startswith(b"PK\x03\x04"):
        from firmrisk.data.tables.workbook import read_sheets  # openpyxl is slow to import.

        return read_sheets(content, ref)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        cause = "The workbook is in the old xls format, or has a password"
        raise InputError(cause, ref.file, remedy="Save it as xlsx or CSV, with no password")
    if content.startswith((b"\x1f\x8b", b"%PDF")):
        raise InputError("The file is compressed or a PDF", ref.file, remedy="Save the table as CSV or xlsx")
    if ref.sheet is not None:
        raise InputError("The file is no workbook, so it has no sheets", ref.file, remedy="Remove the key `sheet`")
    if content.startswith(b"PAR1"):
        from firmrisk.data.tables.parquet import read_parquet

        grid = read_parquet(content, ref.file)
    else:
        grid = read_delimited(content, ref)
    if not grid.filled.any():
        raise InputError("The file is empty", ref.file, remedy="Export the table again")
    return [grid]


def _only(grids: Sequence[Grid], ref: TableRef) -> Grid:
    if len(grids) > 1:
        raise InputError(
            f"More than one sheet could hold the table: {listing(grid.sheet for grid in grids)}",
            ref.file,
            remedy=f"Choose one, as in {grids[0].with_key('sheet', grids[0].sheet)}",
        )
    return grids[0]


def _find(content: bytes, ref: TableRef, layouts: Sequence[Layout]) -> tuple[Grid, Header, Layout]:
    """The one sheet that fits a layout, or else the nearest miss."""
    fits = [
        min(
            ((grid, find_header(grid, ref, layout), layout) for layout in layouts),
            key=lambda fit: len(fit[1].missing),
        )
        for grid in _grids(content, ref)
    ]
    if complete := [grid for grid, header, _ in fits if not header.missing]:
        _only(complete, ref)
    return min(fits, key=lambda fit: len(fit[1].missing))


def _frame(grid: Grid, parsed: list[tuple[Cells, Parsed]]) -> pd.DataFrame:
    """Every row that was parsed, by its number in the file. The months' columns all have one name."""
    positions = parsed[0][0].positions
    rows = pd.RangeIndex(positions[0], positions[-1] + 1, name="row") + grid.first_row
    rows = rows if len(rows) == len(positions) else rows[positions - positions[0]]
    frame = pd.DataFrame(dict(enumerate(column.values for _, column in parsed)), index=rows, copy=False)
    frame.columns = [cells.column.name for cells, _ in parsed]
    return frame


def _describe(grid: Grid, header: Header, parsed: list[tuple[Cells, Parsed]]) -> Iterator[str]:
    yield f"Read as {grid.description}."
    first, last = header.position + grid.first_row, header.body + grid.first_row - 1
    if last > first:
        yield f"The header is in rows {first} to {last}."
    elif header.position:
        yield f"The header is in row {first}."
    if header.months:
        span = " to ".join(repr(header.headings[header.months[end]]) for end in (0, -1))
        yield f"The {len(header.months)} columns from {span} are months."
    for cells, column in parsed:
        subject = "Columns of months" if cells.index in header.months else f"Column {cells.heading!r}"
        yield from (f"{subject}: {note}." for note in column.notes)


def _faulty_rows(
    grid: Grid, parsed: list[tuple[Cells, Parsed]], totals: dict[int, str], lenient: bool
) -> dict[int, str]:
    """The reason for each row that a fault sets aside. Any other fault refuses the table."""
    reasons: dict[int, str] = {}
    refusals: list[tuple[int, str, Fault]] = []
    for cells, column in parsed:
        for position, fault in column.faults.items():
            if position in totals:
                continue
            if fault.aside or lenient:
                reasons.setdefault(position, f"column {cells.heading!r}: {fault.cause}")
            else:
                refusals.append((position, cells.heading, fault))
    if refusals := [refusal for refusal in refusals if refusal[0] not in reasons]:
        position, heading, fault = min(refusals, key=lambda refusal: refusal[0])
        others = len({refusal[0] for refusal in refusals}) - 1
        more = f" ({others:,} more {'row has' if others == 1 else 'rows have'} a bad cell)" if others else ""
        raise grid.error(fault.cause + more, fault.remedy, position, heading)
    return reasons


def _check_gaps(frame: pd.DataFrame, columns: list[Cells]) -> list[str]:
    """Refuse a year that must be mistyped, and remark on one that may be."""
    notes = []
    for cells in columns:
        if cells.column.kind in ("date", "year"):
            days = frame[cells.column.name].to_numpy()
            if cells.column.kind == "year":
                days = (days - 1970).astype("datetime64[Y]")
            if stray := stray_date(days):
                index, words, certain = stray
                row = int(frame.index[index])
                if certain:
                    remedy = "Correct the year if it is mistyped, or delete the row"
                    raise cells.grid.error(words, remedy, row - cells.grid.first_row, cells.heading)
                notes.append(f"Row {row}: {words}. Is the year right?")
    return notes
