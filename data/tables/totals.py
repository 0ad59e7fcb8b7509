"""Rows of totals and subtotals, which would count every amount twice."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from firmrisk.data.tables.cells import Cells, Parsed
from firmrisk.data.tables.grid import Grid, flags
from firmrisk.data.tables.names import name_key

# No customer has these names.
_CERTAIN = re.compile(r"grandtotals?|sub-?totals?|totals|総?合計|総計|小計|累計|月計|計|gesamt(summe)?|summe")
# "Total" is also a company, and 設計 (design) ends many a company's name.
_POSSIBLE = re.compile(r"total.*|.*totals?|sum|all|.*計|合計.*|average|mean|平均")
_HINT = r"(?i)total|ｔｏｔａｌ|sum|gesamt|計|^all$|average|mean|平均"


def is_total_label(text: str) -> bool:
    return bool(_CERTAIN.fullmatch(_bare(text)) or _POSSIBLE.fullmatch(_bare(text)))


def _bare(text: str) -> str:
    return name_key(text).strip("*:=<>[]()【】《》〈〉※")


def total_rows(grid: Grid, columns: Sequence[tuple[Cells, Parsed]]) -> tuple[dict[int, str], list[str]]:
    """The grid positions of the totals among the rows read, each with its reason; and any remarks.

    A label alone is enough if no name could be spelt so, or if it stands in place of a date or a
    number. Otherwise the row must add up.
    """
    positions = columns[0][0].positions
    labels = _labels(grid, columns)
    keys = [(cells, parsed) for cells, parsed in columns if cells.column.kind in ("date", "year")]
    amounts = [parsed.values for cells, parsed in columns if cells.column.numeric]
    last = len(positions) - 1
    ordinary = np.ones(len(positions), bool)
    ordinary[[at for at, label in labels.items() if _CERTAIN.fullmatch(_bare(label))]] = False
    totals, notes, start = {}, [], 0
    for at in sorted({*labels, last}):
        position, label = int(positions[at]), labels.get(at, "")
        faulty = [cells for cells, parsed in columns if position in parsed.faults.index]
        undated = any(cells in faulty for cells, _ in keys)
        texts = [cells.text[at].as_py() for cells in faulty]
        plain = _bare(label) in ("total", "sum")
        if not ordinary[at] or (label and label in texts):
            is_total = True
        elif label and undated:
            is_total = plain or _adds_up(amounts, ordinary, start, at, least=1)
        elif label and keys:
            is_total = plain and _adds_up(amounts, ordinary, start, at, least=2)
        elif label:
            is_total = (plain and at == last and bool(faulty)) or _adds_up(
                amounts, ordinary, start, at, least=2
            )
        else:
            unnamed = all(not cells.text[at].as_py() for cells, _ in columns if not cells.column.numeric)
            is_total = unnamed and "" in texts and _adds_up(amounts, ordinary, 0, at, least=2)
        if is_total:
            totals[position] = f"total row ({label!r})" if label else "total row (no label)"
            summed = "aver" not in _bare(label) and len(amounts) == 1 and np.isfinite(amounts[0][at])
            if at == last and summed and not _adds_up(amounts, ordinary, start, at, least=1):
                notes.append(
                    f"The total in row {position + grid.first_row} is {amounts[0][at]:,.10g}, but the rows "
                    f"above it add up to {np.nansum(amounts[0][:at][ordinary[:at]]):,.10g}."
                )
            ordinary[at], start = False, at + 1
        elif plain and at == last:
            notes.append(
                f"Row {position + grid.first_row}, {label!r}, is kept: it is not the sum of the rows above."
            )
    return totals, notes


def _labels(grid: Grid, columns: Sequence[tuple[Cells, Parsed]]) -> dict[int, str]:
    """Text that may announce a total, by index among the rows read."""
    positions = columns[0][0].positions
    labels: dict[int, str] = {}
    for cells, _ in columns:
        if not cells.column.numeric:
            texts, codes = cells.distinct
            hinted = np.flatnonzero(flags(pc.match_substring_regex(pa.array(texts, pa.string()), _HINT)))
            named = [code for code in hinted if is_total_label(texts[code])]
            if any(other.column.kind == "date" for other, _ in columns):
                # Among dated rows, the looser labels count only where there is a fault: see below.
                named = [c for c in named if _CERTAIN.fullmatch(word := _bare(texts[c])) or word == "total"]
            if named:
                labels |= {at: texts[codes[at]] for at in np.flatnonzero(np.isin(codes, named)).tolist()}
    faulty = np.unique(np.concatenate([parsed.faults.index.to_numpy(np.intp) for _, parsed in columns]))
    for cells in grid.columns if len(faulty) else ():
        candidates = cells.take(faulty)
        for hit in np.flatnonzero(flags(pc.match_substring_regex(candidates, _HINT))):
            if is_total_label(text := candidates[hit].as_py()):
                labels.setdefault(int(np.searchsorted(positions, faulty[hit])), text)
    return labels


def _adds_up(
    amounts: Sequence[NDArray[np.float64]], ordinary: NDArray[np.bool_], start: int, at: int, least: int
) -> bool:
    """Whether row `at` is the sum of the rows since the last total, or of all the rows above."""
    filled = [values for values in amounts if np.isfinite(values[at]) and values[at] != 0]
    for first in {start, 0}:
        rows = ordinary[first:at]
        # Totals of rounded figures are a little off.
        sums = [
            np.isclose(np.nansum(values[first:at][rows]), values[at], rtol=2e-3, atol=0) for values in filled
        ]
        if rows.sum() >= least and 2 * sum(sums) >= max(len(sums), 1):
            return True
    return False
