"""What is known of a book's firms, whatever gave them their PDs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from firmrisk.data.results import Check, Findings
from firmrisk.simulate.book.draws import Hazards
from firmrisk.simulate.book.totals import FIELDS

CRASHED, BAD_INPUT, CHECK_FAILED = 1, 2, 3
FIGURE_COLUMNS = ["number", "scenario", "part", "figure", "measure", "years", "grade", *FIELDS]
"""``number`` is the firm's first row, ``part`` is ``figures`` or ``differences``, and ``years`` is a PD's horizon."""


@dataclass(frozen=True)
class Book:
    """Some of a book's firms. ``a + b`` joins two sets."""

    firms: pd.DataFrame = field(default_factory=pd.DataFrame)
    """By number: ``status`` and ``message``, and for a study its ``folder``, ``verdict``, ``as_of`` and so on."""
    figures: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=FIGURE_COLUMNS))
    hazards: tuple[Callable[[str], list[Hazards]], ...] = ()
    """Each gives, for a case, the draws of the firms whose PDs are uncertain."""
    concerns: tuple[tuple[int, Check], ...] = ()
    """The checks that a firm did not pass, with its number."""
    limits: Counter[str] = field(default_factory=Counter)
    """The limits of the firms' models, and to how many firms each applies."""
    findings: Findings = field(default_factory=Findings)
    interruption: str = ""
    """Why the cluster left some firms undone, if it did."""

    def __add__(self, other: Book) -> Book:
        def joined(left: Any, right: Any) -> Any:
            if not isinstance(left, pd.DataFrame):
                return left + right
            return pd.concat([each for each in (left, right) if len(each)] or [left])

        return Book(*map(joined, vars(self).values(), vars(other).values()))


def exact_rows(values: pd.Series, scenario: str, figure: str, measure: Any, years: Any) -> pd.DataFrame:
    """The rows of `Book.figures` for a figure with no uncertainty, from its value by firm."""
    about = {"number": values.index, "scenario": scenario, "part": "figures", "figure": figure}
    exact = {name: 0.0 if name in ("sd", "mcse") else values for name in FIELDS}
    return pd.DataFrame(about | {"measure": measure, "years": years, "grade": None} | exact, index=values.index)
