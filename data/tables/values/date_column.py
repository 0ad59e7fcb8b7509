"""Columns of dates and years: the order of day and month, time zones, and years that were mistyped."""

from __future__ import annotations

import datetime as dt
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from firmrisk.data.tables.formats.grid import Mask, decoded, matches
from firmrisk.data.tables.reading import Reading
from firmrisk.data.tables.values.cells import MISSING, Cells, Fault, Parsed, check_blank, shorten
from firmrisk.data.tables.values.dates import Day, has_month, named_period, not_a_date, read_year, readings

_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_HOME_ZONES = {
    "JPY": "Asia/Tokyo", "CNY": "Asia/Shanghai", "HKD": "Asia/Hong_Kong", "KRW": "Asia/Seoul", "TWD": "Asia/Taipei",
    "SGD": "Asia/Singapore", "THB": "Asia/Bangkok", "INR": "Asia/Kolkata", "AUD": "Australia/Sydney",
    "NZD": "Pacific/Auckland", "EUR": "Europe/Berlin", "CHF": "Europe/Zurich", "SEK": "Europe/Stockholm",
    "NOK": "Europe/Oslo", "DKK": "Europe/Copenhagen", "PLN": "Europe/Warsaw", "GBP": "Europe/London",
    "ZAR": "Africa/Johannesburg", "USD": "America/New_York", "CAD": "America/Toronto", "BRL": "America/Sao_Paulo",
}  # fmt: skip
_UNIX = r"^1\d{9}(?:\d{3})?$"
_IN_UTC = r"\d:\d\d(?::\d\d(?:\.\d+)?)? ?(?:Z|UTC|\+00(?::?00)?)$"


def read_dates(cells: Cells, historical: bool = False) -> Parsed:
    texts, codes = cells.distinct
    ends = _period_ends(cells) if cells.column.fiscal else {}
    options = {text: {"": Day(ends[text])} if text in ends else readings(text) for text in texts}
    if shift := dt.timedelta(cells.grid.serial_offset):
        serials = [text for text in texts if re.fullmatch(r"\d{5}(\.\d+)?", text) and options[text]]
        options |= {text: {"": Day(options[text][""].date + shift)} for text in serials}
    unsettled = {text: days for text, days in options.items() if days and "" not in days}
    order: str = cells.grid.ref.date_order or ""
    notes = []
    if ends:
        last = max(ends, key=ends.__getitem__)
        notes.append(f"{last!r} is taken to end on {ends[last]}. The key `year_end` gives the last month of a year")
    if unsettled:
        order = order or _settle_order(cells, unsettled)
        example = next((text for text, days in unsettled.items() if order in days), None)
        if example:
            notes.append(f"dates are read {_ORDERS[order]}, so {example!r} is {options[example][order].date}")
    has_october = any(re.fullmatch(r"\d{4}\.10", text) for text in texts)

    def read(text: str) -> Day | None:
        if text in MISSING:
            check_blank(cells.column, text)
            return None
        if not options[text]:
            raise not_a_date(text)
        day = options[text].get("") or options[text].get(order)
        if day is None:
            cause = f"{text!r} is not a date when read {_ORDERS[order]}, as the column is"
            raise Fault(cause, "Correct it, or write the dates like 2014-12-01")
        if day.precision == "year" and not historical:
            raise Fault(f"{text!r} has no month", "Write it like 2014-12-01 or 2014-12")
        if re.fullmatch(r"\d{4}\.1", text) and not has_october:
            raise Fault(f"{text!r} could be January, or October with its zero lost", "Write it like 2014-10")
        if not historical and not 1900 <= day.date.year < 2200:
            raise Fault(f"{shorten(text)} is in the year {day.date.year}", "Correct the year")
        return day

    days, faults = cells.parse(read, None)
    for precision in ("month", "year"):
        if (coarse := np.array([bool(day and day.precision == precision) for day in days])).any():
            count = coarse[codes].sum()
            end = "last" if cells.column.month_end and precision == "month" else "first"
            notes.append(f"a {precision} alone stands for its {end} day ({count:,} of {len(codes):,} rows)")
    if serial := next((text for text in texts if re.fullmatch(r"\d{5}([.,]\d+)?", text) and options[text]), ""):
        notes.append(f"numbers are Excel's serial dates, so {serial} is {options[serial][''].date}")
    values = np.array([day.date if day else None for day in days], "datetime64[s]")
    if cells.column.month_end:
        months = np.array([bool(day and day.precision == "month") for day in days], bool)
        following = values[months].astype("datetime64[M]") + np.timedelta64(1, "M")
        values[months] = following - np.timedelta64(1, "D")
    return Parsed(cells, values[codes], faults, tuple(notes))


def _period_ends(cells: Cells) -> dict[str, dt.date]:
    """The last day of each year, half or quarter.

    FY2021 ends in 2021, by default in December. 2021年度 and 2021/22 begin in 2021, and by default end in March.
    """
    periods = {text: period for text in cells.distinct[0] if (period := named_period(text))}
    dates = [text for text in cells.distinct[0] if has_month(text)]
    if len(periods) == 1 or not set(dates) <= set(periods):  # Among other months, 2011-12 is a month.
        periods = {text: period for text, period in periods.items() if text not in dates}
    ends = {}
    for text, (year, part, months) in periods.items():
        names_start = bool(re.search(r"年度|\d\d[-/–]\d\d", text)) or "年度" in cells.heading
        month = cells.grid.ref.year_end or (3 if names_start else 12)
        end = pd.Period(year=year + (names_start and month < 12), month=month, freq="M") - (12 - part * months)
        ends[text] = end.end_time.date()
    return ends


def _settle_order(cells: Cells, unsettled: dict[str, dict[str, Day]]) -> str:
    """The one order in which every date of the column is valid."""
    valid = {order: [days[order].date for days in unsettled.values() if order in days] for order in _ORDERS}
    most = max(map(len, valid.values()))
    orders = [order for order in _ORDERS if len(valid[order]) == most]
    if most < len(unsettled):
        return orders[0]  # No order fits them all, and the misfits will be named.
    # Days taken for two-digit years run from 2001 to 2031, which no column of such dates does.
    orders = [order for order in orders if not _days_as_years(valid[order])] or orders
    for text, days in unsettled.items():
        if len({days[order] for order in orders}) > 1:
            meanings = " or ".join(str(days[order].date) for order in orders)
            keys = " or ".join(f'"{order}" ({_ORDERS[order]})' for order in orders)
            raise cells.error(
                f"{text!r} could be {meanings}, and no date in the column settles it",
                f"Name the order, {keys}, as in {cells.grid.ref.either('date_order', orders)}",
                text,
            )
    return orders[0]


def _days_as_years(dates: list[dt.date]) -> bool:
    return 2001 <= min(dates).year <= 2009 and max(dates).year in (2030, 2031)


def read_years(cells: Cells) -> Parsed:
    def read(text: str) -> float:
        if text in MISSING:
            check_blank(cells.column, text)
            return np.nan
        return read_year(text)

    years, faults = cells.parse(read, np.nan)
    return Parsed(cells, np.array(years, float)[cells.distinct[1]], faults)


class StrayDate(NamedTuple):
    """The date `at` an index lies just past a long gap. `beyond` marks all the dates on its side of the gap."""

    at: int
    beyond: Mask
    description: str
    is_mistyped: bool


def stray_date(days: NDArray[np.datetime64]) -> StrayDate | None:
    """A date cut off from the rest by twenty times the usual step, so that a sparse table is never at fault."""
    ticks = days.view(np.int64)  # Ledgers repeat a date for many rows, and those need no hashing.
    distinct = np.sort(pd.unique(np.concatenate([days[:1], days[1:][ticks[1:] != ticks[:-1]]])))
    distinct = distinct[~np.isnat(distinct)].astype("datetime64[s]")
    if len(distinct) < 2:
        return None
    gaps = np.diff(distinct) / np.timedelta64(1, "D") / 365.25
    at = int(gaps.argmax())
    usual = float(np.median(np.delete(gaps, at))) if len(gaps) > 1 else 2.5
    if gaps[at] < max(2.0, 20 * usual):
        return None
    before, after = int((days <= distinct[at]).sum()), int((days > distinct[at]).sum())
    late = after <= before
    few = min(before, after) <= max(1, 0.01 * (before + after))
    index = int(np.argmax(days == distinct[at + late]))
    side = "after the date before it" if late else "before the next date"
    words = f"{np.datetime_as_string(days[index], 'D')} lies {gaps[at]:.0f} years {side}"
    beyond = days >= days[index] if late else days <= days[index]
    return StrayDate(index, beyond, words, bool(gaps[at] > 25 or (few and gaps[at] > 5)))


def in_local_days(reading: Reading, cells: Cells) -> Cells:
    """The cells as days of the zone that the key ``timezone`` names.

    Without the key, Parquet's timestamps that are all midnight in the currency's home are days there, since Parquet
    stores every instant in UTC. Any others keep their day in UTC, with a warning where that may be the wrong one.
    """
    if len(cells) and matches(cells.text[:1], _UNIX)[0] and cells.matching(_UNIX).all():
        seconds = pc.utf8_slice_codeunits(decoded(cells.text), 0, 10).cast(pa.int64()).to_numpy()
        cells = replace(cells, text=pa.array(np.datetime_as_string(seconds.astype("datetime64[s]"), timezone="UTC")))
        reading.notes.append(f"Column {cells.heading!r}: the numbers are Unix times.")
    instants = _instants(cells)
    if instants is None:
        return cells
    grid, zone = cells.grid, cells.grid.ref.timezone
    known = instants.dropna().unique()
    if zone is None and (not len(known) or _all_midnight(known)):
        return cells
    if zone is None:
        home = _HOME_ZONES.get(reading.money.currency, "UTC")
        midnights = [name for name in (home, *_HOME_ZONES.values()) if _all_midnight(known[:400].tz_convert(name))]
        zone = midnights[0] if midnights else home
        local = known.tz_convert(zone)
        if (local.day == known.day).all() or (zone != home and not _more_regular(local, known)):
            return cells
        if not midnights or cells.index not in grid.instants:
            in_utc = f"column {cells.heading!r} is in UTC, and its days are those of UTC"
            advice = f"Name the zone of the days, as in {grid.ref.with_key('timezone', zone)}."
            reading.warn("time_zone", f"{in_utc}. In {zone}, some fall on another day.", advice)
            return cells
    reading.notes.append(f"Column {cells.heading!r}: times in UTC are read as days in {zone}.")
    days = pa.array(instants.tz_convert(zone).tz_localize(None).to_numpy("datetime64[D]")).cast(pa.string())
    return replace(cells, text=pc.coalesce(days, decoded(cells.text)))


def _instants(cells: Cells) -> pd.DatetimeIndex | None:
    if cells.index in cells.grid.instants:
        return pd.DatetimeIndex(cells.grid.instants[cells.index][cells.positions], tz="UTC")
    if not replace(cells, text=cells.text[:5]).matching(_IN_UTC).any():
        return None
    texts, codes = cells.distinct
    in_utc = pd.Series(texts).where(lambda text: text.str.contains(_IN_UTC)).str.removesuffix("UTC").str.strip()
    return pd.DatetimeIndex(pd.to_datetime(in_utc, format="ISO8601", utc=True, errors="coerce"))[codes]


def _all_midnight(instants: pd.DatetimeIndex) -> bool:
    return bool(np.all((instants.hour == 0) & (instants.minute == 0) & (instants.second == 0)))


def _more_regular(local: pd.DatetimeIndex, in_utc: pd.DatetimeIndex) -> bool:
    """Whether only the local days are all weekdays, or all firsts of a month."""
    return bool((local.day == 1).all() or ((local.day_of_week < 5).all() and not (in_utc.day_of_week < 5).all()))
