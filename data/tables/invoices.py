"""Invoices of several lines: cells that only the first line fills, and totals that every line repeats."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from firmrisk.data.tables.aliases import heading_key
from firmrisk.data.tables.grid import Grid, decoded, holds
from firmrisk.data.tables.header import Header, spare_columns
from firmrisk.data.tables.table import Remarks
from firmrisk.data.tables.totals import is_total_label

Positions = NDArray[np.intp]

_TOTAL = re.compile(r"total|^invoice(?:amount|value)|gesamt|合計|総額|請求金?額|伝票計|伝票金額")
_SAMPLE = 50_000
_SURE_LINES = 10
"""So many lines that all repeat their invoice's amount, and differ in other cells, are no coincidence."""


def with_continued_lines(
    grid: Grid, header: Header, positions: Positions, document: int | None, remarks: Remarks
) -> tuple[Grid, Positions]:
    """A further line of an invoice takes the date, customer and status that it leaves blank from the first line.

    If it has no amount either, the first line has the whole invoice's, and it is set aside.
    """
    undated = any(vendor.continued_lines for vendor in header.vendors)
    if document is None and not undated:
        return grid, positions
    blank = {name: holds(grid.columns[at[0]], "")[positions] for name, at in header.found.items()}
    if not any(mask.any() for mask in blank.values()):
        return grid, positions
    further = blank["date"].copy() if undated else np.zeros(len(positions), bool)
    if document is not None:
        numbers = _codes(grid, document, positions)
        further[1:] |= (numbers[1:] == numbers[:-1]) & ~holds(grid.columns[document], "")[positions[1:]]
    further[0] = False
    for at in np.flatnonzero(further & blank["date"]).tolist():
        further[at] = not any(map(is_total_label, grid.row(positions[at])))
    source = np.arange(len(grid))
    source[positions] = positions[np.flatnonzero(~further)[np.cumsum(~further) - 1]]
    texts = [header.found[name][0] for name in ("date", "customer")] + spare_columns(grid, header)
    columns = list(grid.columns)
    for index in texts:
        cells = decoded(columns[index])
        columns[index] = pc.if_else(pa.array(holds(cells, "")), cells.take(source), cells)
    no_amount = further & blank.get("amount", False)
    remarks.aside |= dict.fromkeys(positions[no_amount].tolist(), "further line of an invoice, with no amount")
    if (further & ~no_amount & (blank["date"] | blank["customer"])).any():
        remarks.notes.append("The further lines of a transaction take the date and the customer of its first.")
    return replace(grid, columns=columns), positions[~no_amount]


def further_lines(
    grid: Grid, header: Header, positions: Positions, document: int | None
) -> tuple[Positions, Positions]:
    """The rows that follow another of the same invoice, and for each the first. It has one date and customer."""
    keys = [header.found["date"][0], header.found["customer"][0], *([] if document is None else [document])]
    invoice = np.zeros(len(positions), np.int64)
    for index in keys:
        invoice = pd.factorize(invoice * len(positions) + _codes(grid, index, positions))[0]
    first = np.unique(invoice, return_index=True)[1][invoice]
    later = first != np.arange(len(positions))
    if document is not None:
        later &= ~holds(grid.columns[document], "")[positions]
    return positions[later], positions[first[later]]


def repeats_total(grid: Grid, header: Header, positions: Positions, document: int | None) -> bool:
    """Whether the further lines of invoices have the amount of the first, but for a few."""
    later, first = further_lines(grid, header, positions[:_SAMPLE], document)
    return len(later) > 0 and bool(_same(grid, header.found["amount"][0], later, first).mean() >= 0.9)


def count_once(
    grid: Grid, header: Header, later: Positions, first: Positions, document: int, remarks: Remarks
) -> Positions:
    """The rows to set aside, so that a total on every line counts once. A doubtful case is asked about."""
    amount = header.found["amount"][0]
    heading, named = header.headings[amount], grid.ref.columns
    later, first = (rows[_same(grid, amount, later, first)] for rows in (later, first))
    differ = any(not _same(grid, index, later, first).all() for index in range(len(grid.columns)))
    is_total = bool(_TOTAL.search(heading_key(heading)))
    if "invoice_total" in named or (is_total and differ and len(later) > 2 and "amount" not in named):
        remarks.notes.append(f"Column {heading!r} repeats an invoice's total on its lines, so it counts once.")
        remarks.aside |= dict.fromkeys(later.tolist(), "further line of an invoice, which repeats its total")
        return later
    once = grid.ref.without("amount").with_key("columns", {"invoice_total": heading})
    each = grid.with_key("ignore", [header.headings[document]])
    if differ and len(later) >= _SURE_LINES and "amount" not in named:
        cause = "Every line of an invoice has the same amount, which may be the invoice's total"
        raise grid.error(cause, f"To count it once, write {once}. To count every line, write {each}", later[0], heading)
    if len(later) > 2 and (differ or is_total):
        remarks.warn(
            "invoice_totals",
            f"In {grid.file}, every line of an invoice has the same {heading!r}, which may be the invoice's total. "
            "It counts on each line.",
            f"To count it once, write {once}. To count every line, write {each}.",
        )
    return later[:0]


def _codes(grid: Grid, index: int, positions: Positions) -> NDArray[np.int32]:
    return np.asarray(decoded(grid.columns[index].take(positions)).dictionary_encode().indices.to_numpy())


def _same(grid: Grid, index: int, rows: Positions, others: Positions) -> NDArray[np.bool_]:
    cells = grid.columns[index]
    return np.asarray(pc.equal(decoded(cells.take(rows)), decoded(cells.take(others))).to_numpy(zero_copy_only=False))
