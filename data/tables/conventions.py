"""The steps at which a model may say what a table's rows mean."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmrisk.data.tables.formats.grid import Grid
from firmrisk.data.tables.layout.header import Header
from firmrisk.data.tables.spec import Layout, TableRef
from firmrisk.data.tables.table import Remarks
from firmrisk.data.units import MoneyUnit


@dataclass
class Conventions:
    """Here every row stands as it is written. A subclass may replace the grid, header and layout at each step.

    The reader calls the steps in the order of this file. Positions are those of the grid's rows.
    """

    grid: Grid
    header: Header
    layout: Layout
    remarks: Remarks

    further_columns: ClassVar[Sequence[str]] = ()
    """Names that the key `columns` may give beside the layout's."""

    @staticmethod
    def forms(layout: Layout, ref: TableRef) -> list[Layout]:
        """The layouts in which the table may come, the preferred one first."""
        return [layout]

    def complete_header(self) -> None:
        """Supply columns that the header lacks."""

    def complete_rows(self, positions: NDArray[np.intp]) -> NDArray[np.intp]:
        """Fill blank cells before `where` applies, and give the rows that are left."""
        return positions

    def choose_rows(self, positions: NDArray[np.intp]) -> NDArray[np.intp]:
        """Those of the rows that `where` keeps whose cells are to be parsed."""
        return positions

    def finish(self, frame: pd.DataFrame, with_units: frozenset[str], money: MoneyUnit) -> pd.DataFrame:
        """The parsed rows with the model's columns. `with_units` names the columns whose unit is stated."""
        return frame
