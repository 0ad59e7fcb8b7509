"""Invoices of several lines: cells that only the first line fills, and totals that every line repeats."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from numpy.typing import NDArray

from firmrisk.data.inputs.orders.lines.discounts import DISCOUNT
from firmrisk.data.inputs.orders.lines.vendors import FREEE
from firmrisk.data.tables.formats.grid import Grid, Mask, Positions, decoded, holds, matches
from firmrisk.data.tables.layout.aliases import heading_key
from firmrisk.data.tables.layout.header import Header
from firmrisk.data.tables.layout.totals import is_total_label
from firmrisk.data.tables.reading import Reading

AMOUNTS = ("invoice_total", "line_amount")
"""Names for a ledger's amounts that also say whether a repeated one counts once, or on each line."""
_TOTAL = re.compile(
    r"total|totaal|^invoice(?:amount|value)|gesamt|rechnungsbetrag|ttc|合计|합계|合計|総額|請求金?額|伝票計|伝票金額"
)
_SAMPLE = 50_000
_LEAST_NET = 0.7
"""An invoice's lines make up at least this share of its total, beside tax and freight."""
_SURE_LINES = 10
"""So many different amounts, each repeated on lines that differ in other cells, are no coincidence."""


def fill_further_lines(reading: Reading, document: int | None) -> None:
    """A further line of an invoice takes the date, customer and status that it leaves blank from the first line.

    If it has no amount either, the first line has the whole invoice's, and it is set aside.
    """
    header, positions = reading.header, reading.positions
    blank = {index: reading.blank(index) for index in (*map(header.index, header.found), *header.spare)}
    if not any(mask.any() and not mask.all() for mask in blank.values()):
        return
    date, customer = header.index("date"), header.index("customer")
    further = blank[date].copy() if FREEE in header.vendors else np.zeros(len(positions), bool)
    if document is not None:
        further[1:] |= _same(reading.grid, document, positions[1:], positions[:-1]) & ~blank[document][1:]
    further[0] = False
    for at in np.flatnonzero(further & blank[date]).tolist():
        further[at] = not any(map(is_total_label, reading.grid.row(positions[at])))
    no_amount = further & (blank[header.index("amount")] if "amount" in header.found else False)
    if (further & ~no_amount & (blank[date] | blank[customer])).any():
        reading.notes.append("The further lines of a transaction take the date and the customer of its first.")
        reading.fill_down([date, customer], further)
    for index in (index for index in header.spare if blank[index].any()):
        if further.any():
            follows, is_proved = further, blank[index][further].mean() >= 0.9
        else:  # With no number to go by, each blank must stand below a line of the same day and customer.
            follows, rows = blank[index], np.flatnonzero(blank[index])
            above = (_same(reading.grid, at, positions[rows], positions[rows - 1]).all() for at in (date, customer))
            is_proved = len(rows) > 2 and rows[0] > 0 and all(above)
        if is_proved and not blank[index].all() and _is_label(header, index):
            reading.fill_down([index], follows)
            heading = header.headings[index]
            reading.notes.append(f"Column {heading!r} stands on an invoice's first line, for all of them.")
    reading.set_aside(no_amount, "further line of an invoice, with no amount")


def _is_label(header: Header, index: int) -> bool:
    """Whether a column holds words or a few codes. An amount on the first line must not count on each."""
    cells = header.grid.columns[index][header.body :][:_SAMPLE]
    is_figures = not matches(cells, r"\pL").any() and not matches(cells, r"\d[-/:]\d").any()
    return not DISCOUNT.search(heading_key(header.headings[index])) and not (is_figures and len(cells.unique()) > 10)


@dataclass(frozen=True)
class Repeats:
    """The rows that repeat their invoice's amount, for each the invoice's first row, and the column of its number."""

    later: Positions
    first: Positions
    document: int | None

    def differ(self, grid: Grid) -> bool:
        """Whether they differ in any cell. Identical lines are common, and are real."""
        return any(not _same(grid, index, self.later, self.first).all() for index in range(len(grid.columns)))

    def share_in(self, parts: NDArray[np.float64], amounts: NDArray[np.float64]) -> float:
        """What the ``parts`` of an invoice's lines add up to, as a share of its amount; 0 if they do not."""
        firsts, invoice = np.unique(self.first, return_inverse=True)
        sums = parts[firsts] + np.bincount(invoice, parts[self.later])
        shares = np.divide(sums, amounts[firsts], out=np.zeros(len(firsts)), where=amounts[firsts] != 0)
        close = (shares > _LEAST_NET) & (shares < 1.1)
        return float(np.median(shares)) if close.mean() >= 0.8 and np.any(parts[self.later] != parts[self.first]) else 0


def find_repeats(header: Header, positions: Positions, document: int | None) -> Repeats | None:
    """The lines that repeat an amount, if nearly all further lines of invoices do.

    An invoice has one date and customer. Its number is under a known heading, or else in any column whose values each
    belong to one date and customer, or else there is none.
    """
    grid, sample, amount = header.grid, positions[:_SAMPLE], header.index("amount")
    is_named = "invoice_total" in grid.ref.columns
    for index in [document] if document is not None else [*_could_be_numbers(header, sample), None]:
        later, first = _further_lines(header, sample, index)
        if len(later) and _same(grid, amount, later, first).mean() >= (0 if is_named and index is None else 0.9):
            break
    else:
        if not is_named:
            return None
    later, first = _further_lines(header, positions, index)
    same = _same(grid, amount, later, first)
    return Repeats(later[same], first[same], index)


def _could_be_numbers(header: Header, positions: Positions) -> Iterator[int]:
    """The columns in which nearly every value belongs to one date and customer, as an invoice's number does."""
    for index in header.spare:
        cells = header.grid.columns[index].take(positions)
        has_decimals = matches(cells[:100], r"^[-\d,]*\.\d+$").any()
        if not has_decimals and _invoices(header, positions, index).max() + 1 <= 1.05 * len(cells.unique()):
            yield index


def _invoices(header: Header, positions: Positions, document: int | None) -> NDArray[np.int64]:
    """Numbers the rows from 0, so that those of one date, customer and document share a number."""
    invoice = np.zeros(len(positions), np.int64)
    for index in (header.index("date"), header.index("customer"), *([] if document is None else [document])):
        codes = decoded(header.grid.columns[index].take(positions)).dictionary_encode().indices.to_numpy()
        invoice = pd.factorize(invoice * len(positions) + codes)[0]
    return invoice


def _further_lines(header: Header, positions: Positions, document: int | None) -> tuple[Positions, Positions]:
    """The rows that follow another of the same invoice, and for each the first."""
    invoice = _invoices(header, positions, document)
    first = np.unique(invoice, return_index=True)[1][invoice]
    later = first != np.arange(len(positions))
    if document is not None:
        later &= ~holds(header.grid.columns[document], "")[positions]
    return positions[later], positions[first[later]]


def count_once(reading: Reading, repeats: Repeats, *, proved: bool) -> bool:
    """Set rows aside so that a total on every line counts once, and say whether it does. A doubt is asked about."""
    grid, header, later, named = reading.grid, reading.header, repeats.later, reading.ref.columns
    heading, numbered, differ = header.heading("amount"), repeats.document is not None, repeats.differ(grid)
    is_total = bool(_TOTAL.search(heading_key(heading)))
    is_sure = proved or (is_total and numbered and differ and len(later) > 2)
    if "invoice_total" in named or (is_sure and "amount" not in named):
        reading.notes.append(f"Column {heading!r} repeats an invoice's total on its lines, so it counts once.")
        reading.set_aside(np.isin(reading.positions, later), "further line of an invoice, which repeats its total")
        return True
    once, each = (reading.ref.without("amount").with_key("columns", {name: heading}) for name in AMOUNTS)
    choices = f"To count it once, write {once}. To count every line, write {each}"
    many = differ and len(grid.columns[header.index("amount")].take(later).unique()) >= _SURE_LINES
    if many and numbered and heading != "amount" and "amount" not in named:
        cause = "Every line of an invoice has the same amount, which may be the invoice's total"
        raise grid.error(cause, choices, later[0], heading)
    seems_total = is_total and (len(later) > 2 or (differ and numbered))
    if is_sure or many or seems_total or (differ and numbered and 2 < len(later) < _SURE_LINES):
        message = f"every line of an invoice has the same {heading!r}, which may be the invoice's total."
        reading.warn("invoice_totals", f"{message} It counts on each line.", f"{choices}.")
    return False


def _same(grid: Grid, index: int, rows: Positions, others: Positions) -> Mask:
    cells = grid.columns[index]
    return np.asarray(pc.equal(decoded(cells.take(rows)), decoded(cells.take(others))))
