"""Headings in several levels, joined into one: yfinance's fields and tickers, or months below their years."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from firmrisk.data.tables.layout.aliases import is_usual, split_heading
from firmrisk.data.tables.values.dates import has_month, named_period, readings
from firmrisk.data.units import Unit, parse_unit

_YEAR = r"(?:(?<![\d/.-])(?:19|20)\d\d|(?:平成|令和)(?:元|\d\d?))"


def join_levels(levels: Sequence[Sequence[str]]) -> list[str]:
    """Each column's field, with the other levels in brackets where they tell columns apart: "Close (AAPL)"."""
    fields = max(levels, key=lambda level: len({text for text in level if is_usual(text) or is_month(text)}))
    others = [level for level in levels if level is not fields]
    headings = []
    for index, name in enumerate(fields):
        parts = [level[index] for level in others if level[index]]
        if name and list(fields).count(name) == 1:
            parts = [part for part in parts if len(part) > 2 and (parse_unit(part) or Unit()).power]
        name, *rest = [name, *parts] if name else parts or [""]
        headings.append(name + "".join(f" ({part})" for part in rest))
    return headings


def filled_right(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    """An upper heading that is merged across several columns belongs to each that has a lower one."""
    filled = list(upper)
    for index in range(1, len(filled)):
        if not filled[index] and lower[index] and lower[index - 1]:
            filled[index] = filled[index - 1]
    return filled


def is_month(heading: str) -> bool:
    return has_month(split_heading(heading)[0])


def with_years(headings: list[str], above: list[list[str]]) -> list[str]:
    """Write "4月" or "Apr" as 2014-04, where the year is in the cell above, an earlier heading or the title."""
    months = [bare_month(heading) for heading in headings]
    over = above[-1] if above else [""] * len(headings)
    if "12" in headings and any(map(_year_of, over[1:])):  # A pivot table numbers its months below their year.
        months = [int(text) if text.isdecimal() and len(text) < 3 and int(text) <= 12 else 0 for text in headings]
    if not any(months):
        return headings
    stacked = any(month and _year_of(text) for month, text in zip(months, over, strict=True))
    year, previous = _year_in_title(above, next(filter(None, months))), 0
    completed, named = [], ""
    for heading, month, upper in zip(headings, months, over, strict=True):
        if month and _year_of(upper) and not (upper == named and upper.endswith("度")):
            year, named = _year_of(upper), upper
        elif month and previous:  # A year carries over only to the very next month.
            year = year + (month == 1) if year and month == previous % 12 + 1 else 0
        elif is_month(heading) and (day := readings(heading).get("")):
            year, previous = day.date.year, day.date.month
        previous = month or previous
        completed.append(f"{year}-{month:02}" if month and year else heading or (upper if stacked else ""))
    return completed


def bare_month(heading: str) -> int:
    """The number of a month that is named with no year, or else 0."""
    if not re.fullmatch(r"\d\d?月[度分]?|[^\W\d]{3,9}\.?", heading):
        return 0
    day = readings(f"2000年{heading}" if "月" in heading else f"{heading} 2000").get("")
    return day.date.month if day and day.precision == "month" else 0


def _year_of(text: str) -> int:
    period = re.fullmatch(rf"{_YEAR}(?:年度?)?", unicodedata.normalize("NFKC", text)) and named_period(text)
    return period.year if period else 0


def _year_in_title(lines: list[list[str]], first_month: int) -> int:
    """A 年度 is named for the year in which it starts. Any other year counts only from January."""
    title = unicodedata.normalize("NFKC", " ".join(text for line in lines for text in line))
    pattern = rf"(?<!FY)(?<!FY ){_YEAR}(?:年(?!\s*\d)|(?![\d/.年-]))" if first_month == 1 else rf"{_YEAR}年(?=度)"
    years = {_year_of(text) for text in re.findall(pattern, title)}
    return years.pop() if len(years) == 1 else 0
