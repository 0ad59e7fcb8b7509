"""Choosing the columns of a grid that a layout reads, and parsing each by its kind."""

from __future__ import annotations

import re
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from firmrisk.data.errors import InputError
from firmrisk.data.tables.formats.grid import Grid, decoded, holds, in_parallel
from firmrisk.data.tables.layout.aliases import heading_key, preferences
from firmrisk.data.tables.layout.header import Header, locate, melted_columns
from firmrisk.data.tables.reading import Reading
from firmrisk.data.tables.spec import ALL_COLUMNS, Column
from firmrisk.data.tables.values.cells import DASHES, MISSING, Cells, Fault, Parsed, listing, shorten
from firmrisk.data.tables.values.date_column import in_local_days, read_dates, read_years
from firmrisk.data.tables.values.names import name_key, read_text
from firmrisk.data.tables.values.number_column import decimal_marks, out_of_bounds, read_numbers
from firmrisk.data.tables.values.rates import times_a_year
from firmrisk.data.tables.values.stated_units import Stated, covers, stated_unit
from firmrisk.data.tables.values.unit_columns import units_in_columns
from firmrisk.data.units import parse_unit


def select_columns(reading: Reading) -> list[Cells]:
    """The cells to read. Notes say which heading became which column."""
    header, layout, notes = reading.header, reading.header.layout, reading.notes
    chosen = [(column, header.index(column.name)) for column in layout.columns if column.name in header.found]
    for column, index in list(chosen):
        blanks = ("",) if column.only_empty or column.has_default else MISSING[: -len(DASHES)]
        if not column.required and holds(reading.text(index), *blanks).all():
            chosen.remove((column, index))
            notes.append(f"Column {header.headings[index]!r} is empty, which is the same as no column.")
    notes += [_choice(header, column, index) for column, index in chosen if header.headings[index] != column.name]
    if header.months:
        amount = replace(melted_columns(layout)[1], blank=True, skip_blank=False)
        chosen += [(amount, index) for index in header.months]
    if layout.other_columns:
        seen = {name_key(column.name) for column, _ in chosen}
        for index in header.spare:
            heading = header.headings[index]
            name = re.sub(r"\s*[(（]([^()（）]+)[)）]$", _without_unit, heading)
            if name_key(name) in seen:
                raise header.error(f"Two columns are named {heading!r}", "Rename or delete one")
            seen.add(name_key(name))
            chosen.append((Column(name, layout.other_columns, blank=True), index))
    if not chosen:
        names = ", ".join(column.name for column in layout.columns)
        raise header.error("None of the headings is known", f"Name the columns from: {names}")
    return [reading.cells(column, index) for column, index in chosen]


def _without_unit(bracket: re.Match[str]) -> str:
    """ "Acme (%)" is Acme's column, and "Acme (B)" is not."""
    unit = parse_unit(bracket[1])
    return "" if unit and unit.measure and bracket.start() else bracket[0]


def _choice(header: Header, column: Column, index: int) -> str:
    ranks = preferences(column)
    rivals = [text for at, text in enumerate(header.headings) if at != index and heading_key(text) in ranks]
    rather = f", rather than {listing(rivals)}" if rivals else ""
    source = f"column {header.headings[index]!r}" if header.headings[index] else "the first column"
    return f"{column.name} is read from {source}{rather}."


def _with_year(reading: Reading, cells: Cells) -> Cells:
    """Join a date that is spread over columns for the year, the month and perhaps the day."""
    headings = reading.header.headings
    parts = [locate(headings, dict.fromkeys(names, 0)) for names in (("year", "年"), ("month", "月"))]
    if not all(parts) or cells.index != parts[1][0] or re.search(r"\d{3}", cells.text[0].as_py()):
        return cells
    parts += filter(None, [locate(headings, {"day": 0, "日": 0})])
    texts = [decoded(reading.text(indices[0])) for indices in parts]
    joined = pc.binary_join_element_wise(*(pc.utf8_rtrim(text, "年月日") for text in texts), pa.scalar("-"))
    return replace(cells, text=pc.utf8_trim(joined, "-"))


def parse_columns(reading: Reading, columns: list[Cells]) -> list[Parsed]:
    """Each column's values and faults."""
    grid, ref, money = reading.grid, reading.ref, reading.money
    columns = [
        in_local_days(reading, _with_year(reading, cells)) if cells.column.kind == "date" else cells
        for cells in columns
    ]
    numeric = [cells for cells in columns if cells.column.numeric]
    marks = [ref.decimal] * len(numeric) if ref.decimal else decimal_marks(numeric, money.currency)
    in_columns = units_in_columns(reading, columns)
    has_prices = any(cells.column.kind == "price" for cells in columns)
    unit = parse_unit(ref.unit) if isinstance(ref.unit, str) else None
    if unit and not any(covers(unit, cells.column.kind) for cells in columns):
        naming = ref.changed("unit", None).with_key("unit", {numeric[0].column.name if numeric else "price": ref.unit})
        cause = f"The key `unit` is {ref.unit!r}, which suits none of the columns"
        raise grid.error(cause, f"Remove the key, or name the column, as in {naming}")
    scales = _scales(grid, numeric)
    if ref.per and not any(cells.column.is_rate for cells in numeric):
        raise grid.error("The key `per` suits only a rate of interest, and none is read here", "Remove it")
    per_year = {cells.index: times_a_year(reading, cells, columns) for cells in numeric if cells.column.is_rate}

    def unit_of(cells: Cells) -> Stated | None:
        try:
            return stated_unit(reading, cells, in_columns, has_prices=has_prices)
        except InputError:
            if reading.as_written:  # The release that stored this study did not know these words for a unit.
                return None
            raise

    def parse(cells: Cells) -> Parsed:
        if cells.column.numeric:
            factor = scales.get(cells.index, 1) * per_year.get(cells.index, 1)
            numbers = read_numbers(cells, marks[numeric.index(cells)], unit_of(cells), money, factor)
            return replace(numbers, has_unit=True) if cells.index in scales else numbers
        if cells.column.kind == "date":
            return read_dates(cells, reading.header.layout.historical)
        if cells.column.kind == "year":
            years = read_years(cells)
            return replace(years, faults=years.faults | out_of_bounds(cells, years.values))
        return read_text(cells)

    return [_with_formula_faults(parsed) for parsed in in_parallel(parse, columns, len(reading.positions))]


def _scales(grid: Grid, numeric: list[Cells]) -> dict[int, float]:
    """The key `scale` by index of column. One number is for the amounts or, with none, for the only quantity."""
    given = grid.ref.scale
    scales = given if isinstance(given, dict) else {} if given is None else {ALL_COLUMNS: given}
    names = {cells.index: "price" if cells.column.kind == "price" else cells.column.name for cells in numeric}
    amounts = [cells for cells in numeric if cells.column.kind in ("money", "price", "tonnes")] or numeric
    if ALL_COLUMNS in scales:
        others = [cells for cells in amounts if names[cells.index] not in scales]
        if len({cells.column.kind for cells in others}) > 1 or (amounts is numeric and len(others) != 1):
            choices = [{names[cells.index]: scales[ALL_COLUMNS]} for cells in others]
            offers = f". Name it, as in {grid.ref.changed('scale', None).either('scale', choices)}" if choices else ""
            raise grid.error("The key `scale` does not say which column it multiplies", f"Remove it{offers}")
        scales = {names[cells.index]: scales[ALL_COLUMNS] for cells in others} | scales
    return {index: scales[name] for index, name in names.items() if name in scales}


def _with_formula_faults(parsed: Parsed) -> Parsed:
    cells = parsed.cells
    if cells.index not in cells.grid.uncomputed:
        return parsed

    def refuse(text: str) -> None:
        cause = f"{shorten(text)} is a formula with no value: the workbook was never calculated"
        raise Fault(cause, "Open it in a spreadsheet, recalculate all (Ctrl+Alt+F9 in Excel) and save it")

    faults = cells.only(cells.matching("^=")).parse(refuse, None)[1]
    return replace(parsed, faults=parsed.faults | faults)
