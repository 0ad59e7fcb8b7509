"""Columns of text, and names that differ only in how they were typed."""

from __future__ import annotations

import re
import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from firmrisk.data.tables.values.cells import MISSING, Cells, Fault, Parsed, check_blank, listing, shorten
from firmrisk.data.tables.write import unguard

_DITTO_MARKS = ("〃", "同上", "々", '"', "''", "ditto")
_SPREADSHEET_ERRORS = ("#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!")


def name_key(name: str) -> str:
    """Equal for names that differ only in width, case or spaces. Match names across tables with it."""
    return re.sub(r"[\s\u200b-\u200f\u2060\ufeff]", "", unicodedata.normalize("NFKC", name).casefold())


def read_text(cells: Cells) -> Parsed:
    is_name = cells.column.kind == "name"

    def read(text: str) -> str:
        if not text and cells.column.blank_as:
            return cells.column.blank_as
        if not text or (cells.column.only_empty and text in (*MISSING, *_SPREADSHEET_ERRORS)):
            check_blank(cells.column, text)
        if text in _SPREADSHEET_ERRORS and is_name:
            raise Fault(f"The cell holds the spreadsheet error {text}", "Mend the formula, or type the name")
        if is_name and text in _DITTO_MARKS:
            raise Fault(f"{text!r} is a ditto mark, not a name", "Write the name in every row")
        if is_name and re.fullmatch(r"\d\.\d+E\+\d\d", text):
            raise Fault(f"{text!r} is a code that a spreadsheet has rounded", "Export the codes again, as text")
        if is_name and re.fullmatch(r"\d+\.0", text):  # pandas writes codes so, once one is missing.
            return text[:-2]
        visible = re.sub(r"\x1b\[[0-9;]*[A-Za-z]|[\x00-\x08\x0e-\x1f\x7f-\x9f]", "", text)
        return unguard(_composed(re.sub(r"[\t-\r]+", " ", visible)) if is_name else text)

    texts, faults = cells.parse(read, "")
    codes = cells.distinct[1]
    notes: list[str] = []
    if is_name:
        texts, notes = _merge(texts, codes)
    if not "".join(texts).isascii():  # So that the user sees whether the encoding is right.
        notes.append(f"the names include {listing([text for text in dict.fromkeys(texts) if not text.isascii()][:3])}")
    if cells.column.repeats:
        values = pd.Categorical(texts)[codes]
    else:
        values = pa.array(texts, pa.large_string()).take(codes).to_pandas().array
    return Parsed(cells, values, faults, tuple(notes))


def _composed(text: str) -> str:
    """Join accents to their letters, as macOS does not. NFC would also replace old forms of kanji."""
    return re.sub(r".[\u0300-\u036f\u3099\u309a]+", lambda found: unicodedata.normalize("NFC", found[0]), text)


def _merge(names: list[str], codes: NDArray[np.intp]) -> tuple[list[str], list[str]]:
    """Give every spelling of a name its commonest one."""
    counts = np.bincount(codes, minlength=len(names)).tolist()
    spellings: dict[str, dict[str, None]] = {}
    for _, name in sorted(zip(counts, names, strict=True), key=lambda pair: -pair[0]):
        spellings.setdefault(name_key(name), {})[name] = None
    notes = [f"{listing(others)} merged into {shorten(usual)}" for usual, *others in spellings.values() if others]
    alike: dict[str, list[str]] = {}
    for key, (usual, *_) in spellings.items():
        alike.setdefault(key.lstrip("0") if key.isdigit() else re.sub(r"(?<!\d)[.,]", "", key), []).append(usual)
    notes += [
        f"{listing(group)} differ only in zeros or punctuation, and are kept apart"
        for group in alike.values()
        if len(group) > 1
    ]
    return [next(iter(spellings[name_key(name)])) for name in names], notes
