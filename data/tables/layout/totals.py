"""Rows of totals and subtotals, which would count every amount twice."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from firmrisk.data.tables.formats.grid import Grid, Mask, Positions, holds, matches
from firmrisk.data.tables.reading import Reading
from firmrisk.data.tables.values.cells import Parsed

# No customer has these names.
_CERTAIN = re.compile(
    r"grand ?totals?|sub[- ]?totals?|totals|(総 ?)?合 ?計|[総小累月] ?計|計|gesamt(summe)?|(zwischen)?summe"
    r"|sous-total|total g[eé]n[eé]ral|totale|totaal|[合小总]计|합계|소계"
)
# "Total" is also a company, and 設計 (design) ends many a company's name.
_AVERAGES = ("average", "平均")
_PLAIN = ("total", "sum", *_AVERAGES)
_POSSIBLE = re.compile(
    r"(grand |sub-?)?totals?\b.*|(summe|totale|totaal) .*|.*\btotals?|all|mean|.*[^設時会統]計|[合小総]計.*"
)
_HINT = r"(?i)tota+l|ｔｏｔａｌ|sum|gesamt|[計计계]|^all$|average|mean|平均"
_FOOT_ROWS = 3
_MOST_TOTALS = 20_000


@lru_cache(maxsize=4096)
def _bare(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).lower().strip("*:=<>[]()【】《》〈〉※ ").split())


def is_total_label(text: str) -> bool:
    word = _bare(text)
    return word in _PLAIN or bool(_CERTAIN.fullmatch(word) or _POSSIBLE.fullmatch(word))


def labelled_totals(grid: Grid, positions: Positions) -> Mask:
    """Which of these rows have a cell that can only announce a total."""
    found = np.zeros(len(positions), bool)
    for column in grid.columns:
        cells = column.take(positions)
        texts = cells.filter(matches(cells, _HINT)).unique().to_pylist()
        found |= holds(cells, *(text for text in texts if _CERTAIN.fullmatch(_bare(text))))
    return found


@dataclass
class _Sum:
    """The running sums of some rows, one for each numeric column."""

    values: NDArray[np.float64]
    rows: int = 0

    def add(self, rows: NDArray[np.float64]) -> None:
        self.values, self.rows = self.values + np.nansum(rows, axis=0), self.rows + len(rows)

    def equals(self, row: NDArray[np.float64], rounded: bool) -> bool:
        """True for half of the columns, as rates are not summed. Totals of rounded figures are a bit off."""
        filled = np.abs(row) > 0
        close = np.abs(self.values - row) <= (2e-3 if rounded else 1e-9) * np.abs(row)
        return bool(filled.any() and 2 * (close & filled).sum() >= filled.sum())


def total_rows(reading: Reading, columns: list[Parsed]) -> tuple[dict[int, str], list[str]]:
    """The grid positions of the totals among the rows read, each with its reason; and any remarks.

    A label is enough if no name could be spelt so, or if it stands in place of a date or a number.
    Otherwise the row must add up.
    """
    grid, positions = reading.grid, reading.positions
    labels, unlabelled, last = _labels(reading, columns), _without_date_or_name(columns), len(positions) - 1
    if not labels and not unlabelled and not any(positions[last] in parsed.faults for parsed in columns):
        return {}, []
    read = [parsed.cells for parsed in columns]
    numeric = [parsed for parsed in columns if parsed.cells.column.numeric]
    summed = [parsed for parsed in numeric if parsed.cells.column.kind != "fraction"]  # A total averages fractions.
    numbers = [parsed.values for parsed in summed or numeric]
    amounts = np.column_stack(numbers) if numbers else np.empty((len(positions), 0))
    dated = any(cells.column.kind in ("date", "year") for cells in read)
    has_money = any(cells.column.kind == "money" for cells in read)
    group, whole = _Sum(np.zeros(len(numbers))), _Sum(np.zeros(len(numbers)))
    totals: dict[int, str] = {}
    taken_for_names: dict[str, str] = {}
    mismatch: list[str] = []
    start = 0
    for at in sorted({*labels, *unlabelled, last}):
        group.add(amounts[start:at])
        whole.add(amounts[start:at])
        position, label, row = int(positions[at]), labels.get(at, ""), amounts[at]
        bad_texts = [parsed.cells.text[at].as_py() for parsed in columns if position in parsed.faults]
        plain = _bare(label) in _PLAIN
        rounded = bool(bad_texts) or not dated
        # A row may equal the one above by chance, so a sum of one row counts only with further signs of a total.
        least = 1 if label and (totals or bad_texts or " " in _bare(label)) else 2
        adds_up = any(part.rows >= least and part.equals(row, rounded) for part in (group, whole))
        if not label:
            unnamed = not any(cells.text[at].as_py() for cells in read if not cells.column.numeric)
            is_total = adds_up and (at in unlabelled or (unnamed and "" in bad_texts))
        elif _CERTAIN.fullmatch(_bare(label)) or label in bad_texts or adds_up:
            is_total = True
        elif not plain or dated:
            is_total = plain and "" in bad_texts
        elif at == 0:  # From here on, a bare "Total" in a table with no dates.
            is_total = _Sum(np.nansum(amounts[1:], axis=0)).equals(row, rounded)
        else:
            largest = has_money and np.nansum(row) > np.nansum(amounts[:at], axis=1).max()
            bare = sum(bool(cells.text[at].as_py()) for cells in read) <= 1
            at_foot = at > last - _FOOT_ROWS
            is_total = at_foot and bool(bad_texts or largest or bare or position - 1 in totals)
        if is_total:
            totals[position] = f"total row ({label!r})" if label else "total row (no label)"
            if at == last and has_money and not adds_up and np.nansum(row) and _bare(label) not in _AVERAGES:
                mismatch = [f"The total in row {position + grid.first_row} is not the sum of the rows read."]
            group = _Sum(np.zeros(len(numbers)))
        elif plain:
            taken_for_names[label] = f"{label!r} is taken for a name, because it is not the sum of the rows above it."
        start = at + is_total
    notes = [*taken_for_names.values(), *mismatch]
    if notes and reading.header.layout.lenient:  # Each row is then a firm, which must not come or go unseen.
        advice = "Delete a total from the table. A firm of such a name needs a longer one."
        reading.warn("totals", f"a row may be a total or a firm. {' '.join(notes)}", advice)
    elif mismatch and not reading.ref.where and reading.ref.total is None:
        advice = "See that no row is missing or stands twice. If the total is of something else, delete its row."
        reading.warn("totals", f"the amounts do not add up. {mismatch[0]}", advice)
    return totals, notes


def _without_date_or_name(columns: list[Parsed]) -> set[int]:
    """Rows that may be totals with no label, by index among the rows read.

    Counter sales have no name either, so rows with a date count only if each is the sum of those since the one before.
    """
    by_name = {parsed.cells.column.name: parsed for parsed in columns}
    if not {"date", "customer", "amount"} <= set(by_name):
        return set()
    dates, names, amounts = (by_name[name] for name in ("date", "customer", "amount"))
    found = np.flatnonzero(holds(dates.cells.text, ""))[:_MOST_TOTALS] if dates.faults else np.zeros(0, np.intp)
    unnamed = np.flatnonzero(holds(names.cells.text, ""))
    if len(unnamed) and unnamed[0]:
        sums = np.add.reduceat(np.nan_to_num(amounts.values[: unnamed[-1] + 1]), np.append(0, unnamed[:-1] + 1))
        if np.allclose(sums, 2 * amounts.values[unnamed], rtol=1e-9):
            found = np.append(found, unnamed)
        elif unnamed[-1] == len(names.cells) - 1 and np.isclose(np.nansum(amounts.values), 2 * amounts.values[-1]):
            found = np.append(found, unnamed[-1])
    return set(found.tolist())


def _labels(reading: Reading, columns: list[Parsed]) -> dict[int, str]:
    """Text that may announce a total, by index among the rows read."""
    positions = reading.positions
    labels: dict[int, str] = {}
    for parsed in columns:
        if not parsed.cells.column.numeric:
            texts, codes = parsed.cells.distinct
            if named := _label_indices(pa.array(texts, pa.string())):
                labels |= {at: texts[codes[at]] for at in np.flatnonzero(np.isin(codes, named)).tolist()}
    # The label may be in any column of a row with a fault, or be a column's only one at the foot.
    faulty = {position for parsed in columns for position in parsed.faults}
    rows = np.union1d(np.fromiter(faulty, np.intp), positions[-_FOOT_ROWS:])
    for column in reading.grid.columns:
        candidates = column.take(rows)
        for hit in _label_indices(candidates):
            at = int(np.searchsorted(positions, rows[hit]))
            at_foot = at >= len(positions) - _FOOT_ROWS and rows[hit] not in faulty
            if not at_foot or holds(column, candidates[hit].as_py()).sum() == 1:
                labels.setdefault(at, candidates[hit].as_py())
    return labels


def _label_indices(texts: pa.Array) -> list[int]:
    hinted = np.flatnonzero(matches(texts, _HINT)).tolist()
    return [index for index in hinted if is_total_label(texts[index].as_py())]
