"""Sheets of an xlsx workbook."""

from __future__ import annotations

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np
import openpyxl
import pyarrow as pa

from firmrisk.data import limits
from firmrisk.data.errors import InputError
from firmrisk.data.tables.grid import Grid, check_shape, trimmed
from firmrisk.data.tables.names import name_key
from firmrisk.data.tables.spec import TableRef

_EXCEL_ROWS = 1_048_576
_AS_CSV = "Save the sheet that the study needs as CSV"


def read_sheets(content: bytes, ref: TableRef) -> list[Grid]:
    """The sheet that `ref` names, or else every visible sheet with something on it."""
    with _faults_named(ref.file):
        _check_unpacked_size(content, ref.file)
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        if ref.sheet is not None:
            sheets = [sheet for sheet in book.worksheets if sheet.title == ref.sheet] or [
                sheet for sheet in book.worksheets if name_key(sheet.title) == name_key(ref.sheet)
            ]
            if not sheets:
                remedy = f"Use one of: {', '.join(map(repr, book.sheetnames))}"
                raise InputError(f"There is no sheet {ref.sheet!r}", ref.file, remedy=remedy)
        grids = [grid for sheet in sheets if len(grid := _grid(sheet, ref.file))]
    if not grids:
        raise InputError(
            "The sheet is empty", ref.file, remedy='Name the sheet with the table: sheet = "..."'
        )
    return grids


@contextmanager
def _faults_named(file: str) -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, which hold no data.
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise.
            cause = "The file is not an xlsx workbook, or it is damaged"
            raise InputError(cause, file, remedy="Save it again as xlsx or CSV") from error


def _check_unpacked_size(content: bytes, file: str) -> None:
    """zipfile never unpacks more than the size that an entry declares, so the declared sizes will do."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
    # Real sheets pack about tenfold.
    limit = min(limits.MAX_WORKBOOK_BYTES, max(10_000_000, limits.MAX_WORKBOOK_RATIO * len(content)))
    if size > limit:
        cause = f"The workbook unpacks to {size:,} bytes, and the limit for a file of its size is {limit:,}"
        raise InputError(cause, file, remedy=_AS_CSV)


def _grid(sheet: Any, file: str) -> Grid:
    sheet.reset_dimensions()  # The size that a sheet declares is often wrong.
    texts: dict[int, dict[int, str]] = {}
    numbers: dict[int, dict[int, float]] = {}
    shown: dict[str, set[int]] = {"percent": set(), "scaled": set(), "padded": set(), "": set()}
    height = width = visited = characters = 0
    for position, row in enumerate(sheet.iter_rows()):
        visited += len(row)
        for index, cell in enumerate(row):
            value = cell.value
            if value is None or value == "":
                continue
            text = value.date().isoformat() if isinstance(value, dt.datetime) else str(value)
            if type(value) in (int, float):
                numbers.setdefault(index, {})[position] = float(value)
                style = _style(cell.number_format)
                shown[style].add(index)
                text = text.removesuffix(".0").zfill(len(cell.number_format) if style == "padded" else 0)
            texts.setdefault(index, {})[position] = text
            height, width, characters = position + 1, max(width, index + 1), characters + len(text)
        check_shape(file, height, width, limits.MAX_WORKBOOK_CELLS)
        if (
            position >= _EXCEL_ROWS
            or visited > limits.MAX_WORKBOOK_CELLS
            or characters > limits.MAX_WORKBOOK_BYTES
        ):
            raise InputError("The sheet is larger than the limit", file, f"sheet {sheet.title!r}", _AS_CSV)
    return Grid(
        file,
        [trimmed(pa.array(_dense(texts.get(index, {}), height, ""), pa.string())) for index in range(width)],
        f"sheet {sheet.title!r} of a workbook",
        sheet=sheet.title,
        numbers={index: _dense(values, height, np.nan).astype(float) for index, values in numbers.items()},
        percent=frozenset(shown["percent"]),
        scaled=frozenset(shown["scaled"]),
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
