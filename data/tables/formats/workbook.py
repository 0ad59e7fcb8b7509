"""Sheets of an xlsx workbook."""

from __future__ import annotations

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import openpyxl
import pyarrow as pa
from openpyxl.reader.excel import ExcelReader
from openpyxl.utils.datetime import MAC_EPOCH, from_excel

from firmrisk.data import limits
from firmrisk.data.errors import InputError
from firmrisk.data.tables.formats.grid import Grid, check_shape, trimmed
from firmrisk.data.tables.spec import TableRef
from firmrisk.data.tables.values.names import name_key

_EXCEL_ROWS = 1_048_576
_DAYS_FROM_1900_TO_1904 = 1462
# The built-in formats of dates in East Asian and Thai Excel, which openpyxl does not know.
_LOCAL_DATE_FORMATS = frozenset([*range(27, 32), *range(34, 37), *range(50, 59), *range(71, 75), 77, 81])
# A formula, with or without a namespace prefix, and the value that is stored after it.
_FORMULA = re.compile(
    rb"<(?:\w+:)?c ([^>]*)>\s*<(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*</[^>]*>)\s*(?:<(?:\w+:)?v>([^<]*))?"
)
_AS_CSV = "Save the sheet that the study needs as CSV"


def read_sheets(content: bytes, ref: TableRef, *, as_written: bool = False) -> list[Grid]:
    """The sheet that `ref` names, or else every visible sheet with something on it."""
    try:
        with warnings.catch_warnings(action="ignore"):  # About styles and extensions, which hold no data.
            _check_unpacked_size(content, ref.file)
            reader = ExcelReader(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
            reader.read()
            parts = {sheet.name: part.target for sheet, part in reader.parser.find_sheets()}
            grids = [_grid(sheet, parts[sheet.title], content, ref, as_written) for sheet in _chosen(reader.wb, ref)]
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise.
        cause = "The file is not an xlsx workbook, or it is damaged"
        raise InputError(cause, ref.file, remedy="Save it again as xlsx or CSV") from error
    if not any(grids):
        raise InputError("The sheet is empty", ref.file, remedy='Name the sheet with the table: sheet = "..."')
    return [grid for grid in grids if len(grid)]


def _chosen(book: Any, ref: TableRef) -> list[Any]:
    if ref.sheet is None:
        return [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    alike = [sheet for sheet in book.worksheets if name_key(sheet.title) == name_key(ref.sheet)]
    if not alike:
        remedy = f"Use one of: {', '.join(map(repr, book.sheetnames))}"
        raise InputError(f"There is no sheet {ref.sheet!r}", ref.file, remedy=remedy)
    return [sheet for sheet in alike if sheet.title == ref.sheet] or alike


def _check_unpacked_size(content: bytes, file: str) -> None:
    """zipfile never unpacks more than the size that an entry declares, so the declared sizes will do."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
    # Real sheets pack about tenfold.
    limit = min(limits.MAX_WORKBOOK_BYTES, max(10_000_000, limits.MAX_WORKBOOK_RATIO * len(content)))
    if size > limit:
        cause = f"The workbook unpacks to {size:,} bytes, and the limit for a file of its size is {limit:,}"
        raise InputError(cause, file, remedy=_AS_CSV)


def _survey(part: str, content: bytes) -> tuple[list[str], bool, set[int]]:
    """What openpyxl's streaming does not tell: merged ranges, whether a formula lacks its value, and stale columns.

    A program that cannot calculate, such as XlsxWriter, stores 0 for each formula and asks for a calculation on
    opening. A column is stale if the workbook asks for that and all its formulas are 0.
    """
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        xml = archive.read(part)
        book = b"".join(archive.read(name) for name in archive.namelist() if name.endswith("/workbook.xml"))
    merged = re.findall(rb'mergeCell ref="([A-Z]+[0-9]+:[A-Z]+[0-9]+)"', xml)
    stored: dict[int, set[bytes]] = {}
    for attributes, value in _FORMULA.findall(xml) if re.search(rb"[<:]f[ >/]", xml) else ():
        letters = re.search(rb'\br="([A-Z]+)', attributes)
        index = openpyxl.utils.column_index_from_string(letters[1].decode()) - 1 if letters else -1
        stored.setdefault(index, set()).add(value)
    never_calculated = re.search(rb'fullCalcOnLoad="(?:1|true)"', book)
    stale = {index for index, values in stored.items() if never_calculated and values <= {b"0", b""}}
    return [cells.decode() for cells in merged], any(b"" in values for values in stored.values()), stale


def _rows(sheet: Any, content: bytes, lacking: bool, stale: set[int]) -> Iterator[Sequence[Any]]:
    """The rows' cells. A formula that was never calculated stands for itself, lest it pass for a blank or a zero."""
    sheet.reset_dimensions()  # The size that a sheet declares is often wrong.
    if not lacking and not stale:
        yield from sheet.iter_rows()
        return
    formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True, keep_links=False)[sheet.title]
    formulas.reset_dimensions()
    for values, sources in zip(sheet.iter_rows(), formulas.iter_rows(), strict=True):
        yield [
            source if index in stale or (cell.value is None and cell.data_type == "n") else cell
            for index, (cell, source) in enumerate(zip(values, sources, strict=True))
        ]


def _value(cell: Any, epoch: dt.datetime) -> Any:
    if cell.data_type == "f":
        return cell.value if isinstance(cell.value, str) else "="
    is_serial = type(cell.value) in (int, float) and 1 <= cell.value < 1e6
    is_date = is_serial and cell.style_array.numFmtId in _LOCAL_DATE_FORMATS
    return from_excel(cell.value, epoch) if is_date else cell.value


def _grid(sheet: Any, part: str, content: bytes, ref: TableRef, as_written: bool) -> Grid:
    merged, lacking, stale = _survey(part, content)
    rows = _rows(sheet, content, False, set()) if as_written else _rows(sheet, content, lacking, stale)
    file, epoch = ref.file, sheet.parent.epoch
    uncomputed: set[int] = set()
    texts: dict[int, dict[int, str]] = {}
    numbers: dict[int, dict[int, float]] = {}
    shown: dict[str, set[int]] = {"percent": set(), "scaled": set(), "padded": set(), "": set()}
    cause = f"The sheet is past the limit of {limits.MAX_WORKBOOK_CELLS:,} cells, or of rows or text"
    too_large = InputError(cause, file, f"sheet {sheet.title!r}", _AS_CSV)
    height = width = visited = characters = 0
    for position, row in enumerate(rows):
        visited += len(row)
        for index, cell in enumerate(row):
            value = _value(cell, epoch)
            if value is None or value == "":
                continue
            if cell.data_type == "f":
                uncomputed.add(index)
            text = value.date().isoformat() if isinstance(value, dt.datetime) else str(value)
            if type(value) in (int, float):
                numbers.setdefault(index, {})[position] = float(value)
                style = _style(cell.number_format)
                shown[style].add(index)
                text = text.removesuffix(".0").zfill(len(cell.number_format) if style == "padded" else 0)
            texts.setdefault(index, {})[position] = text
            height, width, characters = position + 1, max(width, index + 1), characters + len(text)
        check_shape(file, height, width, limits.MAX_WORKBOOK_CELLS)
        if position >= _EXCEL_ROWS or visited > limits.MAX_WORKBOOK_CELLS:
            raise too_large
    columns = [_dense(texts.get(index, {}), height, "") for index in range(width)]
    for left, top, _, bottom in map(openpyxl.utils.range_boundaries, merged):
        # A name or date merged down over several rows belongs to each. An amount counts once.
        if top - 1 in texts.get(left - 1, ()) and top - 1 not in numbers.get(left - 1, ()):
            columns[left - 1][top:bottom] = texts[left - 1][top - 1]
            characters += len(texts[left - 1][top - 1]) * len(columns[left - 1][top:bottom])
    if characters > limits.MAX_WORKBOOK_BYTES:
        raise too_large
    return Grid(
        ref,
        [trimmed(pa.array(cells, pa.string())) for cells in columns],
        f"sheet {sheet.title!r} of a workbook",
        sheet=sheet.title,
        numbers={index: _dense(values, height, np.nan).astype(float) for index, values in numbers.items()},
        percent=frozenset(shown["percent"]),
        scaled=frozenset(shown["scaled"]),
        uncomputed=frozenset(uncomputed),
        serial_offset=_DAYS_FROM_1900_TO_1904 if epoch == MAC_EPOCH else 0,
    )


def _dense(values: dict[int, Any], height: int, empty: object) -> Any:
    cells = np.full(height, empty, object)
    cells[list(values)] = list(values.values())
    return cells


@lru_cache(maxsize=256)
def _style(number_format: str) -> str:
    """How a number format makes a cell look unlike its value: 30%, 1,200 for 1,200,000, or 007."""
    code = re.sub(r'"[^"]*"|\\.|_.|\[[^\]]*\]', "", number_format or "").split(";")[0]
    if "%" in code:
        return "percent"
    if re.search(r"[0#],+(?![0#,?])", code):
        return "scaled"
    return "padded" if re.fullmatch("00+", number_format or "") else ""
