"""Interest rates that are quoted for a day, a month or a quarter, where a year's is needed."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from firmrisk.data.tables.formats.grid import rough_numbers
from firmrisk.data.tables.layout.aliases import heading_key
from firmrisk.data.tables.reading import Reading
from firmrisk.data.tables.values.cells import Cells
from firmrisk.data.tables.values.date_column import read_dates

_PER_YEAR = {"day": 252, "month": 12, "quarter": 4, "year": 1}
_SHORT_PERIOD = re.compile(
    r"(?i)(?:\bper|% ?a|/)[ _]?(?:day|month|quarter)\b|% ?p\.? ?[dmq]\b|% ?a\.[dm]\b|[月日]利|日歩"
)
_FREQUENCY = re.compile(r"(?i)daily|monthly|quarterly")
_YEARLY = re.compile(r"(?i)annuali[sz]ed|per (?:annum|year)|\bp\.? ?a\b|年[率利]")
_RETURNS = re.compile(r"(?i)\breturns?\b|収益率|リターン")


def times_a_year(reading: Reading, rate: Cells, columns: list[Cells]) -> int:
    """How often the key `per` has the rate paid in a year. A daily rate with rows for weekends is paid every day."""
    dated = [cells for cells in columns if cells.column.kind == "date"]
    days = pd.Series(read_dates(dated[0], reading.header.layout.historical).values) if dated else None
    if not reading.ref.per and not reading.as_written:
        _ask_for_period(reading, rate, days, alone=sum(cells.column.numeric for cells in columns) == 1)
    has_weekends = days is not None and (days.dt.day_of_week >= 5).mean() > 0.2
    return 365 if reading.ref.per == "day" and has_weekends else _PER_YEAR[reading.ref.per or "year"]


def _ask_for_period(reading: Reading, rate: Cells, days: pd.Series | None, *, alone: bool) -> None:
    """Ask for `per` where the file says that the rate is no year's, and warn where it only may not be.

    Beside columns of returns, a rate is likely to be a return too, and so to be for one row's period. That counts
    only if the rate is read `alone` or is headed RF, because a table of prices may well have both.
    """
    key = heading_key(rate.heading)
    words = " ".join([rate.heading, *(reading.lines if alone else ())])
    step = days.sort_values().diff().median() / pd.Timedelta(days=1) if days is not None else np.nan
    if _YEARLY.search(words) or step > 300:
        return
    others = reading.header.spare if alone or key.startswith("rf") else []
    among_returns = any(_are_returns(rough_numbers(reading.text(at))) for at in others)
    likeliest = "day" if step < 20 else "quarter" if step > 70 else "month"
    advice = f"Name the period for which it is quoted, as in {reading.ref.either('per', [likeliest, 'year'])}"
    said = _RETURNS.search(words)
    is_return = (among_returns and (said or key.startswith("rf"))) or (said and _FREQUENCY.search(words))
    if _SHORT_PERIOD.search(words) or (alone and is_return):
        raise rate.error("The rate seems to be for a period shorter than a year", advice)
    if among_returns or said or _FREQUENCY.search(rate.heading) or (alone and rate.heading == "RF"):
        message = f"column {rate.heading!r} is read as a yearly rate. It may be for a shorter period."
        reading.warn("rate_period", message, f"{advice}.")


def _are_returns(values: np.ndarray) -> bool:
    """Returns change their sign every few rows, as no yield does."""
    return len(values) > 5 and (values[1:] * values[:-1] < 0).mean() > 0.2
