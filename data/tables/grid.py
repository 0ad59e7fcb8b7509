"""A file's cells as text, whatever its format, before any of them has a meaning."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from firmrisk.data import limits
from firmrisk.data.errors import InputError
from firmrisk.data.tables.table import place

HEAD_ROWS = 100
"""The header is looked for in this many rows."""

_SPACE = " \t\r\n\xa0\u2002\u2003\u2007\u2009\u200b\u200e\u200f\u202a\u202c\u202f\u2060\u3000\ufeff"


@dataclass(frozen=True, eq=False)
class Grid:
    """Columns of trimmed Arrow strings, of one length. Position 0 is row `first_row` of the file.

    numbers: by column, the cells that a workbook or Parquet file stores as numbers, and NaN for the rest.
    percent, scaled: columns whose number format shows per cent, or shows thousands or millions.
    widths: the count of fields in each row of a text file.
    """

    file: str
    columns: Sequence[pa.Array]
    description: str
    sheet: str = ""
    delimiter: str = ""
    first_row: int = 1
    numbers: Mapping[int, NDArray[np.float64]] = field(default_factory=dict)
    percent: frozenset[int] = frozenset()
    scaled: frozenset[int] = frozenset()
    widths: NDArray[np.int32] | None = None

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def rows(self, start: int = 0, stop: int | None = None) -> list[list[str]]:
        return [
            list(row) for row in zip(*(cells[start:stop].to_pylist() for cells in self.columns), strict=True)
        ]

    def row(self, position: int) -> list[str]:
        return [cells[position].as_py() for cells in self.columns]

    @cached_property
    def head(self) -> list[list[str]]:
        return self.rows(0, HEAD_ROWS)

    @cached_property
    def filled(self) -> NDArray[np.int32]:
        """The count of cells with something in them, in each row."""
        count = np.zeros(len(self), np.int32)
        for cells in self.columns:
            count += flags(pc.not_equal(cells, ""))
        return count

    def error(self, cause: str, remedy: str, position: int | None = None, heading: str = "") -> InputError:
        row = None if position is None else position + self.first_row
        return InputError(cause, self.file, place(row, heading, self.sheet), remedy)


def flags(mask: pa.Array) -> NDArray[np.bool_]:
    return np.asarray(mask.to_numpy(zero_copy_only=False), dtype=bool)


def trimmed(cells: pa.Array | pa.ChunkedArray) -> pa.Array:
    cells = pc.utf8_trim(cells.fill_null("") if cells.null_count else cells, _SPACE)
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells


def check_shape(file: str, rows: int, columns: int, most_cells: int | None = None) -> None:
    """Refuse a table past the limits, before memory is spent on it."""
    for count, limit, what in (
        (rows, limits.MAX_ROWS, "rows"),
        (columns, limits.MAX_COLUMNS, "columns"),
        (rows * columns, most_cells or limits.MAX_CELLS, "cells (rows times columns)"),
    ):
        if count > limit:
            raise InputError(
                f"The table has more than the limit of {limit:,} {what}",
                file,
                remedy="Leave out the rows and columns that the study does not use, or sum a ledger by month",
            )
