"""A table while it is being read: the rows that are still in use, and what there is to tell about it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from firmrisk.data.results import Check
from firmrisk.data.tables.formats.grid import Grid, Mask, Positions, decoded, holds
from firmrisk.data.tables.layout.header import Header
from firmrisk.data.tables.spec import Column, Layout, TableRef
from firmrisk.data.tables.values.cells import Cells
from firmrisk.data.units import MoneyUnit


class RowFault(NamedTuple):
    heading: str
    cause: str
    remedy: str


@dataclass
class Reading:
    """What each step of reading takes and changes. Rows go by their positions in the grid.

    as_written: the study is a stored run's, so that it can answer no question.
    positions: the rows that are still in use.
    aside: the rows that hold no data, with their reasons.
    faults: those that lie in no cell that is parsed.
    lines: the titles and footnotes, which may state a unit.
    consulted: the indices of the columns that are not read, but were applied to those that are.
    control_total: the key `total` in the study's money, once the amounts are found to sum to it.
    """

    header: Header
    money: MoneyUnit
    as_written: bool = False
    positions: Positions = field(default_factory=lambda: np.zeros(0, np.intp))
    aside: dict[int, str] = field(default_factory=dict)
    faults: dict[int, RowFault] = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)
    consulted: set[int] = field(default_factory=set)
    control_total: float | None = None
    notes: list[str] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)

    further_columns: ClassVar[Sequence[str]] = ()
    """Names that the key `columns` may give beside the layout's."""

    @property
    def grid(self) -> Grid:
        return self.header.grid

    @property
    def ref(self) -> TableRef:
        return self.grid.ref

    def text(self, index: int) -> pa.Array:
        """One column's text in the rows in use."""
        text, rows = self.grid.columns[index], self.positions
        is_contiguous = len(rows) and rows[-1] - rows[0] + 1 == len(rows)
        return text[rows[0] : rows[-1] + 1] if is_contiguous else text.take(rows)

    def blank(self, index: int) -> Mask:
        return holds(self.text(index), "")

    def cells(self, column: Column, index: int) -> Cells:
        """The same text, to be read as `column`."""
        text = decoded(self.text(index)) if column.numeric else self.text(index)
        return Cells(self.grid, column, self.header.headings[index] or column.name, index, self.positions, text)

    def fill_down(self, indices: Sequence[int], follows: Mask) -> None:
        self.header = replace(self.header, grid=self.grid.filled_down(indices, self.positions, follows))

    def set_aside(self, rows: Mask, reason: str) -> None:
        self.aside |= dict.fromkeys(self.positions[rows].tolist(), reason)
        self.positions = self.positions[~rows]

    def warn(self, topic: str, message: str, advice: str) -> None:
        """Add a warning. The message goes on from the file's name."""
        self.checks.append(Check(f"tables.{topic}", "warn", f"In {self.ref.file}, {message}", advice=advice))

    # A model whose rows bear on each other overrides the steps below, which the reader calls in this order.

    @staticmethod
    def forms(layout: Layout, ref: TableRef) -> list[Layout]:
        """The layouts in which the table may come, the preferred one first."""
        return [layout]

    def complete_header(self) -> None:
        """Supply columns that the header lacks."""

    def complete_rows(self) -> None:
        """Fill blank cells before `where` applies."""

    def choose_rows(self) -> None:
        """Leave out further rows, before their cells are parsed."""

    def finish(self, frame: pd.DataFrame, with_units: frozenset[str]) -> pd.DataFrame:
        """The parsed rows with the model's columns. `with_units` names the columns whose unit is stated."""
        return frame
