"""A column of periods, such as fiscal years or quarters, put in order of time."""

from __future__ import annotations

import datetime as dt
import math
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.tables.layout.levels import bare_month
from firmrisk.data.tables.table import Table
from firmrisk.data.tables.values.cells import listing, shorten
from firmrisk.data.tables.values.dates import folded, named_period, readings

_REMEDY = "Write each period with its full year, like 2016, 2016Q4 or 2016-12"
_DAYS_A_MONTH = 365.25 / 12
_LAST_BEFORE_RESTART = (12, 30, 31, 63, 64, 99)
"""Where a count starts again: the months, the years of Heisei and of Showa, and a century."""


@dataclass(frozen=True)
class Periods:
    """The different periods of a column, from the earliest to the latest.

    labels: each period as the file first spells it.
    of_row: for each row of the table's frame, the index of its period in `labels`.
    positions: each period's steps after the first, so that 2016, 2017 and 2020 are at 0, 1 and 4.
    step_months: the length of a step. None for periods that are only numbered, or are less than a month apart.
    times: each period in years, such as 2016.75 for 2016Q4, by which two tables can be compared. A period that is only
        numbered has its number.
    """

    labels: tuple[str, ...]
    of_row: NDArray[np.int64]
    positions: tuple[int, ...]
    step_months: int | None
    times: tuple[float, ...]
    notes: tuple[str, ...] = ()

    @property
    def gaps(self) -> list[tuple[str, str]]:
        """The labels on either side of each run of missing periods."""
        return [(self.labels[at], self.labels[at + 1]) for at in np.flatnonzero(np.diff(self.positions) > 1)]


def read_periods(table: Table, column: str = "period") -> Periods:
    """Order a "text" column of years, fiscal years, halves, quarters, months, dates or numbers.

    Raises `InputError` where a label is no period, or the order is in doubt.
    """
    codes, texts = table.frame[column].factorize()
    labels = [str(text).removesuffix(".0").removesuffix(" 00:00:00") for text in texts]
    times, step = _numbered(table, column, labels) or _named(table, column, labels) or _dated(table, column, labels)
    distinct, first, index = np.unique(times, return_index=True, return_inverse=True)
    if step:
        positions = np.round((distinct - distinct[0]) * 12 / step)
    else:
        positions = distinct - distinct[0] if (distinct % 1 == 0).all() else np.arange(len(distinct))
    notes = [
        f"The periods {label!r} and {labels[first[at]]!r} are the same, and count as one."
        for label, at in zip(labels, index, strict=True)
        if label != labels[first[at]]
    ]
    return Periods(
        labels=tuple(labels[at] for at in first),
        of_row=index[codes].astype(np.int64),
        positions=tuple(int(position) for position in positions),
        step_months=step,
        times=tuple(distinct.tolist()),
        notes=tuple(notes),
    )


Timeline = tuple[list[float], int | None]
"""Each label's time, and the step in months."""


def _numbered(table: Table, column: str, labels: list[str]) -> Timeline | None:
    """Labels that differ only in a small number, such as 1, 2, 10 or 第9期, 第10期."""
    parts = [match for label in labels if (match := re.fullmatch(r"(\D*?)(-?\d{1,3})(\D*)", folded(label)))]
    if len(parts) < len(labels) or len({(part[1], part[3]) for part in parts}) > 1:
        return None
    if all(named_period(label) or readings(label) for label in labels) and not labels[0].isdecimal():
        return None
    numbers = [int(part[2]) for part in parts]
    low, high = min(numbers), max(numbers)
    if "00" in labels and high > 50:
        return _named(table, column, [f"FY{label}" for label in labels])
    restarts = low <= 2 and (high in _LAST_BEFORE_RESTART or (high == 4 and "q" in parts[0][0]))
    wraps = restarts and numbers.index(low) == numbers.index(high) + 1
    if wraps or (restarts and np.diff(sorted(numbers)).max(initial=0) > 12):
        cause = f"The order of the periods is in doubt: does {labels[numbers.index(low)]!r} follow "
        raise table.error(f"{cause}{labels[numbers.index(high)]!r}?", _REMEDY, column=column)
    return [float(number) for number in numbers], None


def _named(table: Table, column: str, labels: list[str]) -> Timeline | None:
    """Years, halves or quarters."""
    periods = [period for label in labels if (period := named_period(label))]
    if len(periods) < len(labels):
        return None
    for label, period in zip(labels, periods, strict=True):
        if period.months != periods[0].months:
            cause = f"The periods {labels[0]!r} and {label!r} differ in length, so their order is in doubt"
            raise table.error(cause, "Keep periods of one length", _row_of(table, column, label), column)
    return [period.year + (period.part - 1) * period.months / 12 for period in periods], periods[0].months


def _dated(table: Table, column: str, labels: list[str]) -> Timeline:
    """Months or days. The order of day and month matters only if it changes the periods' order or their spacing."""
    options = [
        {order: day.date for order, day in readings(label).items() if day.precision != "year"} for label in labels
    ]
    for label in (label for label, days in zip(labels, options, strict=True) if not days):
        if len(labels) == 1:
            return [0.0], None
        cause = f"{shorten(label)} is no year, quarter or date, so the order of the periods is in doubt"
        if named_period(label):
            cause = f"The periods are of different kinds, so their order is in doubt: {listing(labels, 6)}"
        elif bare_month(label):
            cause = f"{shorten(label)} has no year, so the order of the periods is in doubt"
        raise table.error(cause, _REMEDY, _row_of(table, column, label), column)
    timelines = {
        order: _spaced([days.get("") or days[order] for days in options])
        for order in ([table.ref.date_order] if table.ref.date_order else ["dmy", "mdy", "ymd"])
        if all("" in days or order in days for days in options)
    }
    if not timelines:
        raise table.error("No one order of day, month and year fits all the periods", _REMEDY, column=column)
    timelines = {order: timeline for order, timeline in timelines.items() if timeline[1]} or timelines
    if len({(tuple(np.argsort(times)), step) for times, step in timelines.values()}) > 1:
        keys = table.ref.either("date_order", timelines)
        cause = f"The order of the periods depends on which number is the month: {listing(labels, 6)}"
        raise table.error(cause, f"Give the table as {keys}", column=column)
    return next(iter(timelines.values()))


def _spaced(dates: list[dt.date]) -> Timeline:
    """Dates count in whole months from the first, so that a year of 52 weeks is still a year."""
    start = min(dates)
    months = [round((date - start).days / _DAYS_A_MONTH) for date in dates]
    if len(set(months)) < len(set(dates)):
        return [date.year + date.timetuple().tm_yday / 367 for date in dates], None
    times = [(12 * start.year + start.month - 1 + month) / 12 for month in months]
    return times, math.gcd(12, *months) if any(months) else None


def _row_of(table: Table, column: str, label: str) -> int:
    texts = table.frame[column].astype(str)
    return int(texts.isin([label, f"{label}.0", f"{label} 00:00:00"]).idxmax())
