"""Optional columns that a table seems to have under a heading that is not known, so that a default would stand in."""

from __future__ import annotations

import re
import unicodedata
from difflib import get_close_matches

from firmrisk.data.tables.aliases import heading_key, preferences
from firmrisk.data.tables.grid import Grid, holds
from firmrisk.data.tables.header import Header, spare_columns
from firmrisk.data.tables.spec import Column, Layout
from firmrisk.data.tables.table import Remarks

# "Rating date" and "share volume" speak of a column without being it.
_ABOUT_IT = {"date", "source", "agency", "outlook", "note", "notes", "traded", "volume", "change", "previous", "prev"}
_ABOUT_IT |= {"county", "country", "floor"}
# Headings that often mean the column, but too often something else to be read as it.
_MAY_BE = {
    "count": "n, num, number, number of buildings, n buildings, no of buildings, freq, frequency, weight, 建物数, 戸数",
    "rating": "rank, class, risk class, credit grade, moody's, s&p, fitch, ランク, 評点",
    "pd": "edf, default rate, 倒産率",
    "lgd": "recovery, recovery rate, 回収率",
    "loading": "rho, correlation, asset correlation, 相関",
    "scenario": "case, pathway, ケース",
    "intensity_sd": "sd, std, sigma, stddev, uncertainty, 標準偏差",
}


def warn_of_near_misses(grid: Grid, header: Header, layout: Layout, remarks: Remarks) -> None:
    """Warn where an optional column is absent and a column that is not read has much the same name."""
    absent = [column for column in layout.columns if column.name not in header.found and not column.required]
    absent = [column for column in absent if not column.auxiliary and column.kind not in ("date", "year")]
    if layout.other_columns or not absent:
        return
    for index in spare_columns(grid, header):
        heading = header.headings[index]
        column = next((each for each in absent if _resembles(heading, each)), None)
        if column is not None and not holds(grid.columns[index][header.body :], "").all():
            remarks.warn(
                "unread_column",
                f"In {grid.file}, column {heading!r} is not read, and the table has no {column.name}.",
                f"If that is it, write {grid.with_key('columns', {column.name: heading})}. "
                f"If not, write {grid.with_key('ignore', [heading])}.",
            )


def _resembles(heading: str, column: Column) -> bool:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", heading[:200])).lower()
    words = set(re.findall(r"[a-z]+", spaced))
    key, names = heading_key(heading[:200]), list(preferences(column))
    if words & _ABOUT_IT or key.endswith("日"):
        return False
    if key in map(heading_key, _MAY_BE.get(column.name, column.name).split(", ")):
        return True
    own = column.name.split("_")
    if words >= set(own) or words >= {*own[:-1], f"{own[-1]}s"}:
        return True
    if any(len(name) > 1 and not name.isascii() and name in key for name in names):
        return True
    return len(key) > 3 and bool(get_close_matches(key, names, 1, 0.85))
