"""A file's cells as text, whatever its format, before any of them has a meaning."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from firmrisk.data import limits
from firmrisk.data.errors import InputError
from firmrisk.data.tables.spec import TableRef
from firmrisk.data.tables.table import place

T = TypeVar("T")
R = TypeVar("R")
Mask = NDArray[np.bool_]
Positions = NDArray[np.intp]

HEAD_ROWS = 100
"""The header is looked for in this many rows."""

BATCH = 65_536
"""Rows that are worked on at a time, so that they stay in the processor's cache."""

TOO_LARGE = "Leave out the rows and columns that the study does not use"
_SPACE = " \t\r\n\xa0\u2002\u2003\u2007\u2009\u200b\u200e\u200f\u202a\u202c\u202f\u2060\u3000\ufeff"


@dataclass(frozen=True, eq=False)
class Grid:
    """Columns of trimmed Arrow strings, of one length. Position 0 is row `first_row` of the file.

    A long column with few different texts may be dictionary-encoded: see `holds` and `decoded`.

    numbers: by column, the cells that a workbook or Parquet file stores as numbers, and NaN for the rest.
    percent, scaled: columns whose number format shows per cent, or shows thousands or millions.
    widths: the count of fields in each row of a text file, if it varies.
    instants: by column, Parquet's timestamps in UTC, whose text is their day in UTC.
    uncomputed: columns with formulas that were never calculated, which stand there as their text.
    serial_offset: the days that a workbook on the 1904 system leaves out of its serial dates.
    lines, set_aside: the titles and the rows that are no data, where the file's cells were rearranged.
    across: the file's columns are the rows here.
    labels: in such a grid, the labels of each of the file's rows, if it takes several to tell them apart.
    places: by position, the file's cell that a row was made from, where each cell became a row.
    filtered: the entries of `where` that were applied before the file's cells were rearranged.
    """

    ref: TableRef
    columns: Sequence[pa.Array]
    description: str
    sheet: str = ""
    delimiter: str = ""
    first_row: int = 1
    numbers: Mapping[int, NDArray[np.float64]] = field(default_factory=dict)
    percent: frozenset[int] = frozenset()
    scaled: frozenset[int] = frozenset()
    widths: NDArray[np.int32] | None = None
    instants: Mapping[int, NDArray[np.datetime64]] = field(default_factory=dict)
    uncomputed: frozenset[int] = frozenset()
    serial_offset: int = 0
    lines: Sequence[str] = ()
    set_aside: Mapping[int, str] = field(default_factory=dict)
    across: bool = False
    labels: Sequence[dict[str, str]] = ()
    places: Mapping[int, str] = field(default_factory=dict)
    filtered: frozenset[str] = frozenset()

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def rows(self, count: int | None = None) -> list[list[str]]:
        columns = [decoded(cells[:count]).to_pylist() for cells in self.columns]
        return [list(row) for row in zip(*columns, strict=True)]

    def row(self, position: int) -> list[str]:
        return [cells[position].as_py() for cells in self.columns]

    @cached_property
    def head(self) -> list[list[str]]:
        return self.rows(HEAD_ROWS)

    @cached_property
    def filled(self) -> NDArray[np.int16]:
        """The count of cells with something in them, in each row."""
        count = np.full(len(self), len(self.columns), np.int16)
        for cells in self.columns:
            count -= holds(cells, "")
        return count

    def filled_down(self, indices: Sequence[int], positions: Positions, follows: Mask) -> Grid:
        """Blank cells of these columns, in the rows that ``follows`` marks, take the last row's that it does not."""
        source = np.arange(len(self))
        source[positions] = positions[np.flatnonzero(~follows)[np.cumsum(~follows) - 1]]
        columns = list(self.columns)
        for index in indices:
            cells = decoded(columns[index])
            columns[index] = pc.if_else(holds(cells, ""), cells.take(source), cells)
        return replace(self, columns=columns)

    def with_numbered_columns(self) -> Grid:
        """A file with no header, below a row of its columns' positions. Parquet's own names give way to that."""
        added = self.first_row
        columns = [[pa.array([str(at)]), decoded(cells)[1 - added :]] for at, cells in enumerate(self.columns, 1)]
        return replace(
            self,
            columns=[pa.concat_arrays(parts) for parts in columns],
            first_row=0,
            numbers={index: np.append([np.nan] * added, values) for index, values in self.numbers.items()},
            widths=None if self.widths is None else np.insert(self.widths, 0, np.bincount(self.widths).argmax()),
        )

    def place(self, position: int | None = None, heading: str = "") -> str:
        row = None if position is None or (self.across and not position) else position + self.first_row
        return self.places.get(position or 0) or place(row, heading, self.sheet, across=self.across)

    def error(self, cause: str, remedy: str, position: int | None = None, heading: str = "") -> InputError:
        return InputError(cause, self.ref.file, self.place(position, heading), remedy)


def holds(cells: pa.Array, *texts: str) -> Mask:
    """Which cells hold one of `texts`."""
    if pa.types.is_dictionary(cells.type):
        entries = holds(cells.dictionary, *texts)
        return entries[cells.indices.to_numpy()] if entries.any() else np.zeros(len(cells), bool)
    if texts == ("",):
        return np.asarray(pc.binary_length(cells).to_numpy() == 0)
    return np.asarray(pc.is_in(cells, pa.array(texts, pa.string())))


def matches(cells: pa.Array, pattern: str) -> Mask:
    """In which cells the RE2 `pattern` is found."""
    return np.asarray(pc.match_substring_regex(decoded(cells), pattern))


def rough_numbers(cells: pa.Array) -> NDArray[np.float64]:
    """Each cell's number whatever its marks and units, or 0. It serves to compare columns before they are parsed."""
    text = pc.utf8_normalize(decoded(cells), "NFKC")
    marked = pc.replace_substring_regex(text, r"[.,](\d{1,2}|\d{4,})\D*$", r"#\1")
    digits = pc.replace_substring(pc.replace_substring_regex(marked, r"[^\d#]|^.{60,}", ""), "#", ".")
    digits = pc.if_else(pc.match_substring_regex(digits, r"^\d*\.?\d+$"), digits, "0")
    sizes = np.asarray(digits.cast(pa.float64()))
    return np.asarray(np.where(matches(text, r"^\D*[-−(△▲]|\d-$"), -sizes, sizes))


def decoded(cells: pa.Array) -> pa.Array:
    return cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells


def trimmed(cells: pa.Array | pa.ChunkedArray) -> pa.Array:
    """Strings with no nulls and no space at either end."""
    cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    if pa.types.is_dictionary(cells.type):
        if (texts := trimmed(cells.dictionary)).equals(cells.dictionary):
            return cells
        merged = texts.dictionary_encode()
        return pa.DictionaryArray.from_arrays(merged.indices.take(cells.indices), merged.dictionary)
    cells = cells.fill_null("") if cells.null_count else cells
    return pc.utf8_trim(cells, _SPACE) if _may_be_padded(cells) else cells


def _may_be_padded(cells: pa.Array) -> bool:
    """Whether some cell's first or last byte could be a space's. Trimming is slow, and most columns need none."""
    _, offsets, data = cells.buffers()
    if not len(cells) or not data:
        return False
    ends = np.frombuffer(offsets, np.int32)[cells.offset : cells.offset + len(cells) + 1]
    for edge, places in ((0, ends[:-1]), (-1, ends[1:] - 1)):
        of_space = np.isin(np.arange(256), [space.encode()[edge] for space in _SPACE])
        if of_space[np.frombuffer(data, np.uint8).take(places, mode="clip")].any():
            return True
    return False


def in_parallel(work: Callable[[T], R], items: Sequence[T], rows: int) -> list[R]:
    """Work on the parts of a long table at once; Arrow and NumPy release the interpreter's lock."""
    if rows < BATCH:
        return [work(item) for item in items]
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        return list(pool.map(work, items))


def check_shape(file: str, rows: int, columns: int, most_cells: int | None = None) -> None:
    """Refuse a table past the limits, before memory is spent on it."""
    for count, limit, what in (
        (rows, limits.MAX_ROWS, "rows"),
        (columns, limits.MAX_COLUMNS, "columns"),
        (rows * columns, most_cells or limits.MAX_CELLS, "cells (rows times columns)"),
    ):
        if count > limit:
            cause = f"The table has more than the limit of {limit:,} {what}"
            raise InputError(cause, file, remedy=f"{TOO_LARGE}, or sum a ledger by month")
