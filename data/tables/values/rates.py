"""Interest rates that are quoted for a day, a month or a quarter, where a year's is needed."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from firmrisk.data.tables.formats.grid import rough_numbers
from firmrisk.data.tables.layout.aliases import heading_key
from firmrisk.data.tables.layout.header import Header, spare_columns
from firmrisk.data.tables.table import Remarks
from firmrisk.data.tables.values.cells import Cells

_PER_YEAR = {"day": 252, "month": 12, "quarter": 4, "year": 1}
_SHORT_PERIOD = re.compile(
    r"(?i)(?:\bper|% ?a|/)[ _]?(?:day|month|quarter)\b|% ?p\.? ?[dmq]\b|% ?a\.[dm]\b|[月日]利|日歩"
)
_FREQUENCY = re.compile(r"(?i)daily|monthly|quarterly")
_YEARLY = re.compile(r"(?i)annuali[sz]ed|per (?:annum|year)|\bp\.? ?a\b|年[率利]")
_RETURNS = re.compile(r"(?i)\breturns?\b|収益率|リターン")


def times_a_year(cells: Cells, days: pd.Series | None) -> int:
    """How often the key `per` has the rate paid in a year. A daily rate with rows for weekends is paid every day."""
    per = cells.grid.ref.per or "year"
    has_weekends = days is not None and (days.dt.day_of_week >= 5).mean() > 0.2
    return 365 if per == "day" and has_weekends else _PER_YEAR[per]


def ask_for_period(rate: Cells, header: Header, days: pd.Series | None, remarks: Remarks, *, alone: bool) -> None:
    """Ask for `per` where the file says that the rate is no year's, and warn where it only may not be.

    Beside columns of returns, a rate is likely to be a return too, and so to be for one row's period. That counts
    only if the rate is read `alone` or is headed RF, because a table of prices may well have both.
    """
    grid, key = rate.grid, heading_key(rate.heading)
    words = " ".join([rate.heading, *(remarks.lines if alone else ())])
    step = days.sort_values().diff().median() / pd.Timedelta(days=1) if days is not None else np.nan
    if grid.ref.per or _YEARLY.search(words) or step > 300:
        return
    others = spare_columns(grid, header) if alone or key.startswith("rf") else []
    among_returns = any(_are_returns(rough_numbers(grid.columns[at].take(rate.positions))) for at in others)
    likeliest = "day" if step < 20 else "quarter" if step > 70 else "month"
    advice = f"Name the period for which it is quoted, as in {grid.ref.either('per', [likeliest, 'year'])}"
    said = _RETURNS.search(words)
    is_return = (among_returns and (said or key.startswith("rf"))) or (said and _FREQUENCY.search(words))
    if _SHORT_PERIOD.search(words) or (alone and is_return):
        raise rate.error("The rate seems to be for a period shorter than a year", advice)
    if among_returns or said or _FREQUENCY.search(rate.heading) or (alone and rate.heading == "RF"):
        message = f"In {grid.file}, column {rate.heading!r} is read as a yearly rate. It may be for a shorter period."
        remarks.warn("rate_period", message, f"{advice}.")


def _are_returns(values: np.ndarray) -> bool:
    """Returns change their sign every few rows, as no yield does."""
    return len(values) > 5 and (values[1:] * values[:-1] < 0).mean() > 0.2
