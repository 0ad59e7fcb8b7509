"""Whether a table's decimal mark is a point or a comma."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from firmrisk.data.tables.cells import Cells

# 1,200 and 1.200 read either way. Any other number with a mark in it reads only one way.
_EITHER = r"^[^0-9.,]*[1-9][0-9]{0,2}[%s][0-9]{3}(?:[^0-9.,eE][^0-9]*)?$"
_ONLY = {
    ".": r"^[^0-9]*(?:[0-9][0-9,' ]*)?\.[0-9]+(?:[^0-9.,][^.,]*)?$|[0-9],[0-9]{2,3},[0-9]{3}",
    ",": r"^[^0-9]*(?:[0-9][0-9.' ]*)?,[0-9]+(?:[^0-9.,][^.,]*)?$|[0-9]\.[0-9]{3}\.[0-9]{3}",
}
# Currencies of the countries that write a decimal point.
_POINT_CURRENCIES = (
    "JPY",
    "USD",
    "GBP",
    "CNY",
    "KRW",
    "AUD",
    "NZD",
    "HKD",
    "SGD",
    "TWD",
    "INR",
    "THB",
    "MXN",
)


def decimal_marks(columns: Sequence[Cells], currency: str) -> list[str]:
    """Each column's mark: from its own numbers, else from the other columns', else from custom."""
    written = [cells.only(np.isnan(cells.stored)) for cells in columns]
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
                f'Name the decimal mark beside the file, as in {{ file = "{cells.grid.file}", decimal = "." }} '
                'or decimal = ","',
                text,
            )
        marks.append(mark)
    return marks


def _survey(cells: Cells) -> tuple[dict[str, int], Cells]:
    """How many cells prove each mark, and the cells that could be read either way."""
    data = cells.text.buffers()[2]
    raw = np.frombuffer(data or b"", np.uint8)
    present = [mark for mark in ".," if (raw == ord(mark)).any()]
    either = cells.matching(_EITHER % "".join(present)) if present else np.zeros(len(cells), bool)
    others = cells.only(~either)
    if present == ["."] and not either.any():  # The usual case: only the existence of a proof matters.
        others = others.only(np.arange(len(others)) < 10_000)
    proofs = {mark: int(others.matching(_ONLY[mark]).sum()) if present else 0 for mark in ".,"}
    return proofs, cells.only(either)


def _settled(cells: Cells, open_cells: Cells, mark: str, proofs: dict[str, int], currency: str) -> bool:
    customary = cells.grid.delimiter != ";" and currency in _POINT_CURRENCIES
    if proofs[mark]:
        # One mistyped "1,20" must not divide a column of "1,200" by a thousand.
        as_decimals = int(open_cells.matching(f"[{mark}]").sum())
        if mark == ",":
            return as_decimals <= proofs[mark] * (1 if customary else 20)
        return cells.grid.delimiter != ";" or as_decimals <= proofs[mark] * 20
    if not open_cells.matching("[.]").any():
        return customary or cells.column.kind == "integer"
    # A program that writes 950 with no decimals would write 1.2, not 1.200.
    grouped = open_cells.matching(r"\.[0-9]{2}0").any() and cells.matching("^[^.,]*[0-9][^.,]*$").any()
    plausible = customary or (cells.grid.delimiter != ";" and cells.column.kind != "money")
    return plausible and not grouped and not open_cells.matching(",").any()
