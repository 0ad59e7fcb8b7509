"""A table once read, with an account of how it was understood."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from firmrisk.data.errors import InputError
from firmrisk.data.runs.results import Check
from firmrisk.data.tables.spec import Kind


class SetAside(NamedTuple):
    row: int
    reason: str


def place(row: int | None = None, heading: str | None = None, sheet: str = "") -> str:
    """Where something is in a table, in the words of an error message."""
    parts = [
        sheet and f"sheet {sheet!r}",
        row is not None and f"row {row}",
        heading and f"column {heading!r}",
    ]
    return ", ".join(part for part in parts if part)


@dataclass(frozen=True, eq=False)
class Table:
    """`frame` has the layout's column names, and its index is the row number in the file.

    `headings` gives the file's own heading of each column. In a lenient layout, `rejected` holds
    what could be read of the rows with a bad cell, so that a caller can name their firms.
    """

    file: str
    frame: pd.DataFrame
    set_aside: tuple[SetAside, ...] = ()
    notes: tuple[str, ...] = ()
    checks: tuple[Check, ...] = ()
    headings: Mapping[str, str] = field(default_factory=dict)
    kinds: Mapping[str, Kind] = field(default_factory=dict)
    sheet: str = ""
    rejected: pd.DataFrame = field(default_factory=pd.DataFrame)

    def error(self, cause: str, remedy: str, row: int | None = None, column: str | None = None) -> InputError:
        """An error at a row (a label of `frame.index`) and a column (a name in `frame`)."""
        heading = self.headings.get(column, column) if column else None
        return InputError(cause, self.file, place(row, heading, self.sheet), remedy)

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
        return summary
