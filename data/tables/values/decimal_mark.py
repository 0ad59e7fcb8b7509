"""Whether a table's decimal mark is a point or a comma."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from firmrisk.data.tables.formats.grid import raw_bytes
from firmrisk.data.tables.values.cells import Cells

# 1,200 and 1.200 read either way. Any other number with a mark in it reads only one way.
_EITHER = r"^[^0-9.,]*[1-9][0-9]{0,2}[%s][0-9]{3}(?:[^0-9.,eE][^0-9]*)?$"
_ONLY = {
    ".": r"^[^0-9]*(?:[0-9][0-9,' \xa0\x{202f}’]*)?\.[0-9]+(?:[^0-9.,][^.,]*)?$|[0-9],[0-9]{2,3},[0-9]{3}",
    ",": r"^[^0-9]*(?:[0-9][0-9.' \xa0\x{202f}’]*)?,[0-9]+(?:[^0-9.,][^.,]*)?$|[0-9]\.[0-9]{3}\.[0-9]{3}",
}
_SAMPLE = 10_000
# Currencies of the countries that write a decimal point.
_POINT_CURRENCIES = ("JPY", "USD", "GBP", "CNY", "KRW", "AUD", "NZD", "HKD", "SGD", "TWD", "INR", "THB", "MXN")


def decimal_marks(columns: Sequence[Cells], currency: str) -> list[str]:
    """Each column's mark: from its own numbers, else from the other columns', else from custom."""
    written = [c.only(np.isnan(c.stored)) if c.index in c.grid.numbers else c for c in columns]
    surveys = [_survey(cells) for cells in written]
    pooled = {mark: sum(proofs[mark] for proofs, _ in surveys) for mark in ".,"}
    marks = []
    for cells, (proofs, open_cells) in zip(written, surveys, strict=True):
        proofs = proofs if any(proofs.values()) else pooled
        mark = "," if proofs[","] > proofs["."] else "."
        if len(open_cells) and not _settled(cells, open_cells, mark, proofs, currency):
            text = open_cells.text[0].as_py()
            raise cells.error(
                f"The mark in {text!r} could be a decimal mark or a thousands separator",
                f"Name the decimal mark, as in {cells.grid.ref.either('decimal', '.,')}",
                text,
            )
        marks.append(mark)
    return marks


def _survey(cells: Cells) -> tuple[dict[str, int], Cells]:
    """How many cells prove each mark, and the cells that could be read either way."""
    if cells.grid.delimiter != ";" and len(cells) > _SAMPLE:
        # A point that is proved near the top will do. A decimal comma further down is then a faulty cell.
        proofs, open_cells = _survey(replace(cells, positions=cells.positions[:_SAMPLE], text=cells.text[:_SAMPLE]))
        if proofs["."] and not proofs[","]:
            return proofs, open_cells
    raw = raw_bytes(cells.text)
    present = "".join(mark for mark in ".," if (raw == ord(mark)).any())
    if not present:
        return {".": 0, ",": 0}, cells.only(np.zeros(len(cells), bool))
    either = cells.matching(_EITHER % present)
    others = cells.only(~either)
    return {mark: int(others.matching(_ONLY[mark]).sum()) for mark in ".,"}, cells.only(either)


def _settled(cells: Cells, open_cells: Cells, mark: str, proofs: dict[str, int], currency: str) -> bool:
    customary = cells.grid.delimiter != ";" and currency in _POINT_CURRENCIES
    if proofs[mark]:
        # One mistyped "1,20" must not divide a column of "1,200" by a thousand.
        as_decimals = int(open_cells.matching(f"[{mark}]").sum())
        if mark == ",":
            return as_decimals <= proofs[mark] * (1 if customary else 20)
        return cells.grid.delimiter != ";" or as_decimals <= proofs[mark] * 20
    if not (raw_bytes(open_cells.text) == ord(".")).any() or not open_cells.matching("[.]").any():
        return customary or cells.column.kind == "integer"
    # A program that writes 950 with no decimals would write 1.2, not 1.200.
    grouped = open_cells.matching(r"\.[0-9]{2}0").any() and cells.matching("^[^.,]*[0-9][^.,]*$").any()
    plausible = customary or (cells.grid.delimiter != ";" and cells.column.kind != "money")
    return plausible and not grouped and not open_cells.matching(",").any()
