"""From a file's bytes to a `Table`: cells, then the header, the rows of data, and their values."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from firmrisk.data.errors import InputError
from firmrisk.data.tables.advice import Trials
from firmrisk.data.tables.formats.aligned import read_aligned
from firmrisk.data.tables.formats.delimited import read_delimited
from firmrisk.data.tables.formats.encoding import check_size
from firmrisk.data.tables.formats.grid import Grid, decoded
from firmrisk.data.tables.formats.parquet import read_parquet
from firmrisk.data.tables.layout.dates_across import melted, turned
from firmrisk.data.tables.layout.header import Header, find_header
from firmrisk.data.tables.layout.near_misses import warn_of_near_misses, warn_of_values
from firmrisk.data.tables.layout.rows import apply_where, body_rows, filled_down
from firmrisk.data.tables.layout.suggestions import check_header, missing_error
from firmrisk.data.tables.layout.totals import total_rows
from firmrisk.data.tables.reading import Reading
from firmrisk.data.tables.spec import Layout, TableRef
from firmrisk.data.tables.table import SetAside, Table
from firmrisk.data.tables.values.cells import Parsed, listing
from firmrisk.data.tables.values.columns import parse_columns, select_columns
from firmrisk.data.tables.values.faults import sort_faults
from firmrisk.data.tables.values.stated_units import title_units
from firmrisk.data.units import MoneyUnit


def read_table(content: bytes, ref: TableRef, layout: Layout, money: MoneyUnit, *, as_written: bool = False) -> Table:
    """Read a table as `layout`, with its amounts in `money`. Nothing is sorted or de-duplicated.

    With `as_written`, each column is taken at face value, whatever the other columns and its vendor's habits say.
    Amounts that have no face value are still worked out, with warnings in place of questions about the kinds of line.
    """
    file = _File(content, as_written)
    if as_written and not (layout.conventions and (ref.credit_notes or _find(file, ref, [layout]).missing)):
        columns = [replace(column, kind="number") if column.kind == "price" else column for column in layout.columns]
        layout = replace(layout, columns=columns, conventions=None)
    trials = Trials(lambda other: _read(file, other, layout, money))
    try:
        return trials.of_table(trials.read(ref))
    except InputError as error:
        raise trials.of_error(error) from None


def choose_layout(content: bytes, ref: TableRef, *layouts: Layout, money: MoneyUnit | None = None) -> Layout:
    """The first of `layouts` whose required columns the file has. Options to offer are tried with `money`."""
    file = _File(content)

    def choose(ref: TableRef) -> Layout:
        header = _find(file, ref, layouts)
        if header.missing:
            error = missing_error(header, layouts)
            needs = " or ".join(f"({', '.join(c.name for c in one.columns if c.required)})" for one in layouts)
            cause = error.cause if header.grid.across else f"{error.cause}, and the table needs {needs}"
            raise InputError(cause, error.file, error.place, error.remedy)
        return header.layout

    try:
        return choose(ref)
    except InputError as error:
        raise Trials(lambda other: _read(file, other, choose(other), money or MoneyUnit(""))).of_error(error) from None


def read_grid(content: bytes, ref: TableRef) -> list[list[str]]:
    """Every row as trimmed text, padded to one width, for layouts that are no plain table."""
    grids = _File(content).grids(ref)
    _refuse_several(ref, grids)
    return grids[0].rows()


@dataclass
class _File:
    """A file's bytes, which are split into cells once however many options are tried."""

    content: bytes
    as_written: bool = False
    _split: dict[tuple[str | None, str | None], list[Grid]] = field(default_factory=dict)

    def grids(self, ref: TableRef) -> list[Grid]:
        if (key := (ref.sheet, ref.encoding)) not in self._split:
            self._split[key] = _grids(self.content, ref, as_written=self.as_written)
        return _under(ref, self._split[key])


def _under(ref: TableRef, grids: list[Grid]) -> list[Grid]:
    return [replace(grid if ref.header else grid.with_numbered_columns(), ref=ref) for grid in grids]


def _read(file: _File, ref: TableRef, layout: Layout, money: MoneyUnit) -> Table:
    reading = _rows_of_data(file, ref, layout, money)
    grid, header, positions = reading.grid, reading.header, reading.positions
    chosen = select_columns(reading)
    warn_of_near_misses(reading)
    columns = parse_columns(reading, chosen)
    for parsed in columns:
        warn_of_values(reading, parsed)
    totals, about_totals = total_rows(reading, columns)
    rejected, bad_cells = sort_faults(reading, columns, totals)
    left_out = totals | rejected | {cell.row - grid.first_row: f"not used: {cell.cause}" for cell in bad_cells}

    rows = pd.Index(positions + grid.first_row, name="row")
    whole = pd.DataFrame(dict(enumerate(parsed.values for parsed in columns)), index=rows, copy=False)
    whole.columns = [cells.column.name for cells in chosen]  # The months' columns all have one name.
    frame = whole[~np.isin(positions, list(left_out))] if left_out else whole
    frame = melted(header, frame) if header.months else frame
    if frame.empty and not layout.lenient:
        position = min(rejected, default=header.position)
        cause = "No row of data is left" + (f": {rejected[position]}" if rejected else "")
        raise grid.error(cause, "Correct the rows, or add the data", position)
    with_units = frozenset(parsed.cells.column.name for parsed in columns if parsed.has_unit)
    frame = reading.finish(frame, with_units)
    known = {column.name: column.kind for column in (*layout.columns, *(cells.column for cells in chosen))}
    kinds = {name: known[name] for name in frame}
    counts = [name for name, kind in kinds.items() if kind in ("integer", "year") and frame[name].notna().all()]

    notes = [*_describe(header, columns), *reading.notes, *about_totals]
    spare = [] if layout.other_columns else header.spare
    if unused := [header.headings[index] for index in spare if index not in reading.consulted]:
        notes.append(f"Columns not used: {listing(unused)}.")
    aside = reading.aside | left_out
    return Table(
        ref=ref,
        frame=frame.astype(dict.fromkeys(counts, np.int64)) if counts else frame,
        set_aside=tuple(SetAside(position + grid.first_row, aside[position]) for position in sorted(aside)),
        notes=tuple(dict.fromkeys(notes)),
        checks=tuple(reading.checks),
        headings={cells.column.name: cells.heading for cells in chosen if cells.index not in header.months},
        kinds=kinds,
        sheet=grid.sheet,
        title_units=title_units(reading),
        rejected=whole.iloc[np.searchsorted(positions, sorted(rejected))],
        spare=_texts(header, [] if header.months or layout.conventions or file.as_written else spare, frame.index),
        with_units=with_units,
        vendors=() if file.as_written else header.vendors,
        bad_cells=tuple(bad_cells),
        across=grid.across,
        places={position + grid.first_row: place for position, place in grid.places.items()},
        control_total=reading.control_total,
    )


def _rows_of_data(file: _File, ref: TableRef, layout: Layout, money: MoneyUnit) -> Reading:
    """Find the header, and the rows below it whose cells are to be parsed."""
    for key in ("credit_notes", "total") if not (layout.conventions or file.as_written) else ():
        if key in ref.model_dump(exclude_defaults=True):
            raise InputError(f"The key `{key}` suits only a ledger", ref.file, remedy="Remove it")
    kind = layout.conventions or Reading
    forms = kind.forms(layout, ref)
    reading = kind(filled_down(_find(file, ref, forms)), money, file.as_written)
    reading.complete_header()
    check_header(reading.header, forms, reading.further_columns)
    reading.positions, reading.aside, reading.lines = body_rows(reading.header)
    if not len(reading.positions):
        raise reading.header.error("There are no rows below the header", "Add the data")
    reading.complete_rows()
    apply_where(reading)
    reading.choose_rows()
    return reading


def _grids(content: bytes, ref: TableRef, *, as_written: bool = False) -> list[Grid]:
    """The format is told from the content, because exports are often misnamed."""
    check_size(content, ref.file)
    if content.startswith(b"PK\x03\x04"):
        from firmrisk.data.tables.formats.workbook import read_sheets  # openpyxl is slow to import.

        return read_sheets(content, ref, as_written=as_written)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        cause = "The workbook is in the old xls format, or has a password"
        raise InputError(cause, ref.file, remedy="Save it as xlsx or CSV, with no password")
    if content.startswith((b"\x1f\x8b", b"%PDF")):
        raise InputError("The file is compressed or a PDF", ref.file, remedy="Save the table as CSV or xlsx")
    if ref.sheet is not None:
        raise InputError("The file is no workbook, so it has no sheets", ref.file, remedy="Remove the key `sheet`")
    grid = read_parquet(content, ref) if content.startswith(b"PAR1") else read_delimited(content, ref)
    if not grid.filled.any():
        raise InputError("The file is empty", ref.file, remedy="Export the table again")
    return [grid]


def _refuse_several(ref: TableRef, grids: Iterable[Grid]) -> None:
    sheets = list(dict.fromkeys(grid.sheet for grid in grids))
    if len(sheets) > 1:
        cause = f"More than one sheet could hold the table: {listing(sheets)}"
        raise InputError(cause, ref.file, remedy=f"Choose one, as in {ref.either('sheet', sheets)}")


def _find(file: _File, ref: TableRef, layouts: Sequence[Layout]) -> Header:
    """The one sheet that fits a layout, or else the nearest miss. Other shapes are tried only where none fits."""
    grids = file.grids(ref)
    fits = [_best_fit(grid, layouts) for grid in grids]
    for layout in layouts if layouts[0].conventions else [None]:  # A sheet in a preferred form outranks the others.
        if complete := [header for header in fits if header.is_whole and layout in (None, header.layout)]:
            _refuse_several(ref, [header.grid for header in complete])
            return complete[0]
    if grids[0].delimiter:
        aligned = _under(ref, read_aligned(file.content, ref))
        others = [_best_fit(grid, layouts) for grid in aligned]
        fits = others + fits if len(grids[0].columns) == 1 else fits + others
        grids += aligned
    if not layouts[0].months_across:
        across = [find_header(other, one) for grid in grids for one in layouts if (other := turned(grid, one))]
        _refuse_several(ref, [header.grid for header in across if not header.missing])
        fits = across + fits
    return min(fits, key=lambda header: len(header.missing))


def _best_fit(grid: Grid, layouts: Sequence[Layout]) -> Header:
    """The header under the first of the layouts that lack the fewest columns."""
    fits = []
    for layout in layouts:
        fits.append(find_header(grid, layout))
        if not fits[-1].missing:
            break
    return min(fits, key=lambda header: len(header.missing))


def _texts(header: Header, indices: list[int], rows: pd.Index) -> pd.DataFrame:
    grid = header.grid
    cells = {header.headings[at]: decoded(grid.columns[at].take(rows.to_numpy() - grid.first_row)) for at in indices}
    return pa.table(cells).to_pandas().set_axis(rows) if cells else pd.DataFrame()


def _describe(header: Header, columns: list[Parsed]) -> Iterator[str]:
    grid = header.grid
    yield f"Read as {grid.description}."
    first, last = header.position + grid.first_row, header.body + grid.first_row - 1
    if last > first:
        yield f"The header is in rows {first} to {last}."
    elif header.position and grid.ref.header:
        yield f"The header is in row {first}."
    if header.months:
        span = " to ".join(repr(header.headings[header.months[end]]) for end in (0, -1))
        yield f"The {len(header.months)} columns from {span} are months."
    for parsed in columns:
        subject = "Columns of months" if parsed.cells.index in header.months else f"Column {parsed.cells.heading!r}"
        yield from (f"{subject}: {note}." for note in parsed.notes)
