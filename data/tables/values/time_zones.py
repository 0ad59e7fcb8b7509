"""Timestamps in UTC, whose day may not be the day on which the firm or its exchange saw them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from firmrisk.data.tables.formats.grid import decoded, matches
from firmrisk.data.tables.table import Remarks
from firmrisk.data.tables.values.cells import Cells

_HOME_ZONES = {
    "JPY": "Asia/Tokyo", "CNY": "Asia/Shanghai", "HKD": "Asia/Hong_Kong", "KRW": "Asia/Seoul", "TWD": "Asia/Taipei",
    "SGD": "Asia/Singapore", "THB": "Asia/Bangkok", "INR": "Asia/Kolkata", "AUD": "Australia/Sydney",
    "NZD": "Pacific/Auckland", "EUR": "Europe/Berlin", "CHF": "Europe/Zurich", "SEK": "Europe/Stockholm",
    "NOK": "Europe/Oslo", "DKK": "Europe/Copenhagen", "PLN": "Europe/Warsaw", "GBP": "Europe/London",
    "ZAR": "Africa/Johannesburg", "USD": "America/New_York", "CAD": "America/Toronto", "BRL": "America/Sao_Paulo",
}  # fmt: skip
_UNIX = r"^1\d{9}(?:\d{3})?$"
_IN_UTC = r"\d:\d\d(?::\d\d(?:\.\d+)?)? ?(?:Z|UTC|\+00(?::?00)?)$"


def in_local_days(cells: Cells, currency: str, remarks: Remarks) -> Cells:
    """The cells as days of the zone that the key ``timezone`` names.

    Without the key, Parquet's timestamps that are all midnight in the currency's home are days there, since Parquet
    stores every instant in UTC. Any others keep their day in UTC, with a warning where that may be the wrong one.
    """
    if len(cells) and matches(cells.text[:1], _UNIX)[0] and cells.matching(_UNIX).all():
        seconds = pc.utf8_slice_codeunits(decoded(cells.text), 0, 10).cast(pa.int64()).to_numpy()
        cells = replace(cells, text=pa.array(np.datetime_as_string(seconds.astype("datetime64[s]"), timezone="UTC")))
        remarks.notes.append(f"Column {cells.heading!r}: the numbers are Unix times.")
    instants = _instants(cells)
    if instants is None:
        return cells
    grid, zone = cells.grid, cells.grid.ref.timezone
    known = instants.dropna().unique()
    if zone is None and (not len(known) or _all_midnight(known)):
        return cells
    if zone is None:
        home = _HOME_ZONES.get(currency, "UTC")
        midnights = [name for name in (home, *_HOME_ZONES.values()) if _all_midnight(known[:400].tz_convert(name))]
        zone = midnights[0] if midnights else home
        local = known.tz_convert(zone)
        if (local.day == known.day).all() or (zone != home and not _more_regular(local, known)):
            return cells
        if not midnights or cells.index not in grid.instants:
            remarks.warn(
                "time_zone",
                f"In {grid.file}, column {cells.heading!r} is in UTC, and its days are those of UTC. In {zone}, some "
                "fall on another day.",
                f"Name the zone of the days, as in {grid.with_key('timezone', zone)}.",
            )
            return cells
    remarks.notes.append(f"Column {cells.heading!r}: times in UTC are read as days in {zone}.")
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
