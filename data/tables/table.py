"""A table once read, with an account of how it was understood."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from firmrisk.data.errors import InputError
from firmrisk.data.results import Check
from firmrisk.data.tables.layout.aliases import heading_key
from firmrisk.data.tables.layout.vendors import Vendor
from firmrisk.data.tables.spec import Kind, TableRef
from firmrisk.data.units import Unit


class FewBadCells(InputError):
    """A table is refused for some of its cells, and would be read without them."""


class SetAside(NamedTuple):
    row: int
    reason: str


class BadCell(NamedTuple):
    """A fault that refuses its table if the row is used. The row's date lies between `earliest` and `latest`."""

    row: int
    place: str
    cause: str
    remedy: str
    earliest: np.datetime64 | None = None
    latest: np.datetime64 | None = None


def place(row: int | None = None, heading: str | None = None, sheet: str = "", *, across: bool = False) -> str:
    """Where something is in a table, in the words of an error message. With `across`, rows and columns swap."""
    numbered, named = ("column", "row") if across else ("row", "column")
    parts = [sheet and f"sheet {sheet!r}", row is not None and f"{numbered} {row}", heading and f"{named} {heading!r}"]
    return ", ".join(part for part in parts if part)


def refusal(file: str, bad_cells: Sequence[BadCell], kind: type[InputError] = InputError) -> InputError:
    """The error of the first bad cell, which counts the other rows that have one."""
    first = min(bad_cells, key=lambda cell: cell.row)
    others = len({cell.row for cell in bad_cells}) - 1
    more = f" ({others:,} more {'row has' if others == 1 else 'rows have'} a bad cell)" if others else ""
    return kind(first.cause + more, file, first.place, first.remedy)


@dataclass(frozen=True, eq=False)
class Table:
    """`frame` has the layout's column names, and its index is the row number in the file.

    headings: the file's own heading of each column.
    spare: the text of the columns that are neither read nor ignored, by heading. A ledger keeps none.
    title_units: the units of amounts that titles, footnotes or the sheet's name state.
    with_units: the columns whose unit the study, the file or its vendor states.
    rejected: what could be read of the rows with a bad cell, so that a caller can name their firms.
    across: the file has its dates across, so that a row of `frame` is a column there.
    places: where each row of `frame` is one cell of the file, that cell's place.
    """

    ref: TableRef
    frame: pd.DataFrame
    set_aside: tuple[SetAside, ...] = ()
    notes: tuple[str, ...] = ()
    checks: tuple[Check, ...] = ()
    headings: Mapping[str, str] = field(default_factory=dict)
    kinds: Mapping[str, Kind] = field(default_factory=dict)
    sheet: str = ""
    title_units: tuple[Unit, ...] = ()
    rejected: pd.DataFrame = field(default_factory=pd.DataFrame)
    spare: pd.DataFrame = field(default_factory=pd.DataFrame)
    with_units: frozenset[str] = frozenset()
    vendors: tuple[Vendor, ...] = ()
    bad_cells: tuple[BadCell, ...] = ()
    across: bool = False
    places: Mapping[int, str] = field(default_factory=dict)
    control_total: float | None = None

    @property
    def file(self) -> str:
        return self.ref.file

    def error(self, cause: str, remedy: str, row: int | None = None, column: str | None = None) -> InputError:
        """An error at a row (a label of `frame.index`) and a column (a name in `frame`)."""
        heading = self.headings.get(column, column) if column else None
        where = self.places.get(row or 0) or place(row, heading, self.sheet, across=self.across)
        return InputError(cause, self.file, where, remedy)

    def refuse_rows(self, bad: pd.Series, cause: str, remedy: str, column: str | None = None) -> None:
        """Raise the error at the first row that `bad` marks, if there is one."""
        if bad.any():
            raise self.error(cause, remedy, bad.idxmax(), column)

    def stated_beside(self, headings: str, parse: Callable[[str], object]) -> str:
        """The one text of a spare column that ``parse`` understands, under a heading of this pattern; or nothing."""
        for heading, texts in self.spare.items():
            try:
                values = {parse(text): text for text in texts.unique() if re.fullmatch(headings, heading_key(heading))}
            except ValueError:
                continue
            if len(values) > 1:
                cause = f"The rows differ: {', '.join(values.values())}"
                remedy = f"Keep one kind, as in {self.ref.with_key('where', {heading: texts.iloc[0]})}"
                raise self.error(cause, remedy, column=heading)
            if values:
                return str(texts.iloc[0])
        return ""

    def refuse_faults(self, first: np.datetime64 | None = None, last: np.datetime64 | None = None) -> None:
        """In a layout that defers faults, refuse the table if a bad row may be dated from `first` to `last`."""
        used = [
            cell
            for cell in self.bad_cells
            if (first is None or cell.latest is None or cell.latest >= first)
            and (last is None or cell.earliest is None or cell.earliest <= last)
        ]
        if used:
            raise refusal(self.file, used)

    def summary(self) -> dict[str, Any]:
        """What `firmrisk check` prints about the table, ready for JSON."""
        frame = self.frame
        dated = [name for name, kind in self.kinds.items() if kind == "date"]
        days = frame[dated[0]].dropna().to_numpy() if dated else np.array([])
        summed = [name for name, kind in self.kinds.items() if kind not in ("date", "year", "text", "name")]
        # Fifteen digits hide the rounding of a long sum and nothing else.
        totals = {name: float(f"{frame[name].astype(float).sum():.15g}") for name in summed if name != "year"}
        summary = {
            "file": self.file,
            "rows": len(frame),
            "set_aside": [aside._asdict() for aside in self.set_aside],
            "notes": list(self.notes),
            "first": str(np.datetime_as_string(days.min(), "D")) if len(days) else None,
            "last": str(np.datetime_as_string(days.max(), "D")) if len(days) else None,
            "totals": totals,
        }
        if "customer" in frame:
            summary["customers"] = int(frame["customer"].nunique())
        if "amount" in totals:
            summary["total"] = totals["amount"]
            summary["control_total"] = self.control_total
        return summary
