"""Columns of text, and names that differ only in how they were typed."""

from __future__ import annotations

import re
import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa

from firmrisk.data.tables.cells import Cells, Fault, Parsed, check_blank, listing, shorten
from firmrisk.data.tables.write import unguard

_SPREADSHEET_ERRORS = ("#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!")


def name_key(name: str) -> str:
    """Equal for names that differ only in width, case or spaces. Match names across tables with it."""
    return re.sub(r"[\s\u200b-\u200f\u2060\ufeff]", "", unicodedata.normalize("NFKC", name).casefold())


def read_text(cells: Cells) -> Parsed:
    def read(text: str) -> str:
        if not text:
            check_blank(cells.column, text)
        if text in _SPREADSHEET_ERRORS and cells.column.kind == "name":
            raise Fault(f"The cell holds the spreadsheet error {text}", "Mend the formula, or type the name")
        return unguard(text)

    texts, faults = cells.parse(read, "")
    codes = cells.distinct[1]
    notes: list[str] = []
    if cells.column.kind == "name":
        texts, notes = _merge(texts, np.bincount(codes, minlength=len(texts)).tolist(), cells.heading)
    return Parsed(pd.Series(pa.array(texts, pa.string()).take(codes).to_pandas()).array, faults, tuple(notes))


def _merge(names: list[str], counts: list[int], heading: str) -> tuple[list[str], list[str]]:
    """Give every spelling of a name its commonest one."""
    spellings: dict[str, dict[str, None]] = {}
    for _, name in sorted(zip(counts, names, strict=True), key=lambda pair: -pair[0]):
        spellings.setdefault(name_key(name), {})[name] = None
    notes = [
        f"Column {heading!r}: {listing(others)} merged into {shorten(usual)}."
        for usual, *others in spellings.values()
        if others
    ]
    codes = {key for key in spellings if key.isdigit()}
    notes += [
        f"Column {heading!r}: {code!r} and {code.lstrip('0')!r} are kept apart, though they differ only in zeros."
        for code in sorted(codes)
        if code.startswith("0") and code.lstrip("0") in codes
    ]
    return [next(iter(spellings[name_key(name)])) for name in names], notes
