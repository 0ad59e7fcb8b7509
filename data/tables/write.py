"""CSV that is safe to open in a spreadsheet."""

from __future__ import annotations

import re
from functools import lru_cache

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from firmrisk.data.text import printable

_FORMULA = re.compile(r"'*\s*[-=+@＝＋－＠]")


def guard(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguard(text: str) -> str:
    """Undo `guard`, and the ="007" by which other programs keep a code's zeros."""
    if text.startswith("'") and _FORMULA.match(text):
        return text[1:]
    return text[2:-1] if re.fullmatch(r'="[^"]*"', text) else text


def write_csv(frame: pd.DataFrame) -> bytes:
    """The frame's columns, without its index, as UTF-8.

    Control characters are spelt out. Text beyond ASCII gets a byte-order mark, without which Excel garbles it.
    """

    def safe(value: object) -> object:
        return guard(printable(value)) if isinstance(value, str) else value

    def written(cells: pd.Series) -> pd.Series:
        if cells.dtype == "float64":  # Arrow finds the shortest exact digits several times faster than Python.
            digits = pc.replace_substring_regex(pa.array(cells).cast(pa.string()), r"^(-?\d+)$", r"\1.0")
            return digits.to_pandas().set_axis(cells.index)
        return cells.astype(object).map(lru_cache(typed=True)(safe)) if cells.dtype.kind == "O" else cells

    text: str = frame.apply(written).rename(columns=safe).to_csv(index=False, lineterminator="\n")
    return text.encode("ascii" if text.isascii() else "utf-8-sig")
