"""One column's cells on their way to values, and the faults found in them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from firmrisk.data.errors import InputError
from firmrisk.data.tables.formats.grid import Grid, Mask, Positions, holds, matches
from firmrisk.data.tables.spec import Column

T = TypeVar("T")

DASHES = ("-", "--", "–", "—", "―", "－", "ー", "‐", "−")
_NO_VALUE = ("", ".", "NA", "N/A", "n/a", "na", "n.a.", "ND", "#N/A", "null", "NULL", "None", "NaN", "nan", "NaT")
MISSING = _NO_VALUE + DASHES
OR_DELETE = ", or delete the row"
"""The end of a remedy that suits only a few rows of a table."""


class Fault(ValueError):
    """What is wrong with a cell. With `aside`, its row is set aside and the table is still read."""

    def __init__(self, cause: str, remedy: str, aside: bool = False) -> None:
        super().__init__(f"{cause}. {remedy}")
        self.cause = cause
        self.remedy = remedy
        self.aside = aside


class Blank(Fault):
    """A cell has no value, and must have one."""


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells of grid column `index` at the grid's `positions`, to be read as `column`."""

    grid: Grid
    column: Column
    heading: str
    index: int
    positions: Positions
    text: pa.Array

    def __len__(self) -> int:
        return len(self.positions)

    def only(self, keep: Mask) -> Cells:
        if keep.all():
            return self
        return replace(self, positions=self.positions[keep], text=self.text.filter(keep))

    @cached_property
    def distinct(self) -> tuple[list[str], NDArray[np.intp]]:
        """The few texts that the cells hold, and which of them each cell holds."""
        encoded = self.text.dictionary_encode()
        codes, used = pd.factorize(encoded.indices.to_numpy())  # A column's dictionary also has other rows' texts.
        return encoded.dictionary.take(used).to_pylist(), codes

    @cached_property
    def stored(self) -> NDArray[np.float64]:
        """The cells that the file holds as numbers, not as text; NaN for the rest."""
        numbers = self.grid.numbers.get(self.index)
        return np.broadcast_to(np.nan, len(self)) if numbers is None else numbers[self.positions]

    def matching(self, pattern: str) -> Mask:
        return matches(self.text, pattern)

    def error(self, cause: str, remedy: str, text: str | None = None) -> InputError:
        """An error about the column, or about its first cell that holds `text`."""
        position = None if text is None else int(self.positions[holds(self.text, text).argmax()])
        return self.grid.error(cause, remedy, position, self.heading)

    def parse(self, read: Callable[[str], T], missing: T) -> tuple[list[T], dict[int, Fault]]:
        """Read each different text once: their values, and the faults by grid position."""
        texts, codes = self.distinct
        values, faults = [missing] * len(texts), {}
        for code, text in enumerate(texts):
            try:
                values[code] = read(text)
            except Fault as fault:
                faults[code] = fault.with_traceback(None)
        bad = np.flatnonzero(np.isin(codes, list(faults))).tolist()
        return values, {int(self.positions[at]): faults[codes[at]] for at in bad}


@dataclass(frozen=True, eq=False)
class Parsed:
    """A column's values, its faults by grid position, and what there is to say about it."""

    cells: Cells
    values: Any
    faults: dict[int, Fault]
    notes: tuple[str, ...] = ()
    has_unit: bool = False


def check_blank(column: Column, text: str) -> None:
    """Raise the fault of a cell with no value, unless the column may have such cells."""
    if text and column.only_empty:
        raise Fault(f"The cell holds {text!r} and no value", "Fill it in, or empty the cell to take the default")
    if column.skip_blank or not column.blank:
        cause = f"The cell holds {text!r} and no value" if text else "The cell is empty"
        raise Blank(cause, f"Fill it in{OR_DELETE}", aside=column.skip_blank)


def shorten(text: str) -> str:
    """A cell's text, quoted for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(texts: Iterable[str], most: int = 12) -> str:
    shown = [shorten(text) for text in texts]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if len(shown) > most else "")
