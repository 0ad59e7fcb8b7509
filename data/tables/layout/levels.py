"""Headings in several levels, such as yfinance's (field, ticker), joined into one."""

from __future__ import annotations

from collections.abc import Sequence

from firmrisk.data.tables.layout.aliases import is_usual
from firmrisk.data.tables.layout.month_headings import is_month
from firmrisk.data.units import Unit, parse_unit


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
