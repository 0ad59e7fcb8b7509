"""Which lines of a ledger are sales, by its columns of types, statuses and debit or credit flags."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from firmrisk.data.tables import line_words as words
from firmrisk.data.tables.aliases import heading_key
from firmrisk.data.tables.cells import Cells, listing
from firmrisk.data.tables.grid import Grid, decoded, holds, matches
from firmrisk.data.tables.header import Header, cells_at, locate_named, spare_columns
from firmrisk.data.tables.line_words import Sense, sense_in_phrase, sense_of
from firmrisk.data.tables.spec import Column
from firmrisk.data.tables.table import Remarks
from firmrisk.data.tables.vendors import TYPE_CODES

Mask = NDArray[np.bool_]

_SAMPLE = 2000
_MOST_TYPES = 40
_NOT_SALES = ("payment", "reversal", "cancelled", "other")
MOST_REVERSED = 1 / 3
"""The smaller side of an account may be credit notes up to this share of the larger. More looks like payments."""


def sort_lines(grid: Grid, header: Header, positions: NDArray[np.intp], remarks: Remarks) -> tuple[Mask, Mask]:
    """Which of the rows at ``positions`` are kept, and which of them are credit notes written without their sign."""
    lines = _Lines(grid, header, positions, remarks, np.ones(len(positions), bool), np.zeros(len(positions), bool))
    for index in spare_columns(grid, header):
        cells = cells_at(grid, header, Column("type", "text"), index, positions)
        key = heading_key(cells.heading)
        if words.CANCELLED_FLAG.fullmatch(key):
            lines.apply(cells, _flag_senses(cells, "cancelled"))
        elif words.REVERSAL_FLAG.fullmatch(key):
            lines.apply(cells, _flag_senses(cells, "reversal"))
        elif words.SIGN.search(key):
            lines.apply(cells, {text: words.SIGNS.get(text) for text in cells.distinct[0] if text})
        elif _may_hold_types(cells, key):
            lines.apply(cells, _senses(cells, key))
    return lines.kept, lines.negated


def _flag_senses(cells: Cells, sense: Sense) -> dict[str, Sense | None]:
    return {text: "standing" if heading_key(text) in words.NOT_SET else sense for text in cells.distinct[0]}


def _may_hold_types(cells: Cells, key: str) -> bool:
    """Under a heading that announces no type, a column must have both a word for a sale and one for something else."""
    if words.ABOUT_SOMETHING_ELSE.search(key):
        return False
    if any(pattern.search(key) for pattern in (words.STATUS, words.ANY_TYPE, words.DOCUMENT_TYPE, words.SIDE)):
        return len(set(cells.distinct[0])) <= _MOST_TYPES
    if len(pc.unique(cells.text[:_SAMPLE])) > _MOST_TYPES or len(set(cells.distinct[0])) > _MOST_TYPES:
        return False
    senses = {sense_of(text) for text in cells.distinct[0] if len(text) > 1 or not text.isascii()}
    if "sale" in senses and (senses & set(_NOT_SALES) or words.ACCOUNT.search(key)):
        return True
    return senses == {"debit", "credit"} or ("cancelled" in senses and senses <= {"cancelled", "standing"})


def _senses(cells: Cells, key: str) -> dict[str, Sense | None]:
    """The sense of each text of a column, which depends on the heading and on the other texts."""
    texts = [text for text in dict.fromkeys(cells.distinct[0]) if text]
    codes = next((codes for codes in TYPE_CODES.values() if _are_codes(texts, codes)), {})
    announced = any(pattern.search(key) for pattern in (words.STATUS, words.ANY_TYPE, words.DOCUMENT_TYPE))
    senses = {text: (sense_in_phrase if announced else sense_of)(codes.get(text, text)) for text in texts}
    if "sale" not in senses.values():
        senses |= {text: "sale" for text in texts if heading_key(text) in words.BUYERS_WORDS}
    found = set(senses.values())
    if found == {"debit", "credit"} and (
        words.SIDE.search(key) or {"D", "C"} == set(texts) or min(map(len, texts)) > 1
    ):
        return senses
    if words.SIDE.search(key) and len(texts) == 1:
        return {}
    in_context: dict[Sense | None, Sense | None] = {"debit": None, "credit": None}
    if words.STATUS.search(key):  # A status names the stage that one sale has reached.
        in_context |= {"order": "standing", "payment": "standing", "sale": "standing"}
    elif not found & {"sale", "order"}:  # Where a ledger has no invoices, its payments are its sales.
        in_context["payment"] = "standing"
    for text in texts:
        if heading_key(text) in ("credit", "cr") and "sale" in found and "standing" not in found:
            senses[text] = "reversal"
    return {text: in_context.get(sense, sense) for text, sense in senses.items()}


def _are_codes(texts: list[str], codes: dict[str, str]) -> bool:
    return all(text in codes for text in texts) and any(codes[text] == "invoice" for text in texts)


@dataclass
class _Lines:
    """The rows of a ledger, while one column after another sets some aside or reverses their sign."""

    grid: Grid
    header: Header
    positions: NDArray[np.intp]
    remarks: Remarks
    kept: Mask
    negated: Mask

    @cached_property
    def amounts(self) -> NDArray[np.float64]:
        """Roughly, for their signs and proportions: the cells are parsed only once the rows are chosen."""
        found, months = self.header.found, self.header.months
        indices = months or [found[name][0] for name in ("amount", "quantity", "unit_price") if name in found]
        if not indices:  # Debit and credit columns carry their own signs.
            return -np.ones(len(self.positions))
        columns = np.array([_rough_numbers(self.grid.columns[index].take(self.positions)) for index in indices])
        return np.asarray(columns.sum(axis=0) if months else columns.prod(axis=0))

    def apply(self, cells: Cells, senses: dict[str, Sense | None]) -> None:
        rows = {text: holds(cells.text, text) & self.kept for text in senses}
        senses = {text: sense for text, sense in senses.items() if rows[text].any()}
        if {"debit", "credit"} <= set(senses.values()):
            self._reverse_smaller_side(cells, senses, rows)
            return
        chosen = any(locate_named(self.header.headings, name) == [cells.index] for name in self.grid.ref.where)
        others = [text for text, sense in senses.items() if sense in _NOT_SALES]
        if others and not (self.kept & ~holds(cells.text, *others)).any():
            if not chosen:
                self._warn_of_no_sales(cells, others)
            return
        if not chosen:
            self._refuse_orders_beside_invoices(cells, senses)
        for text in others:
            has_minus = self.amounts[rows[text]].sum() < 0
            if senses[text] == "reversal" and not has_minus:
                self._negate(cells, text, rows[text])
            elif senses[text] != "reversal" and not chosen and not (senses[text] == "cancelled" and has_minus):
                self._set_aside(cells, text, rows[text])  # A cancellation with a minus sign offsets an earlier line.
        if not chosen:
            self._warn_of_unknown(cells, senses)

    def _negate(self, cells: Cells, text: str, rows: Mask) -> None:
        self.negated |= rows
        self.remarks.notes.append(
            f"The {rows.sum():,} lines with {text!r} in column {cells.heading!r} lower the sales, so their sign is "
            "reversed."
        )

    def _set_aside(self, cells: Cells, text: str, rows: Mask) -> None:
        self.kept &= ~rows
        reason = f"no sale: column {cells.heading!r} has {text!r}"
        self.remarks.aside |= dict.fromkeys(self.positions[rows].tolist(), reason)
        note = f"The lines that column {cells.heading!r} marks as no sales are set aside. `where` chooses otherwise."
        self.remarks.notes.append(note)

    def _reverse_smaller_side(self, cells: Cells, senses: dict[str, Sense | None], rows: dict[str, Mask]) -> None:
        """Sales are credits in the revenue account and debits in the customer's, so the larger side is the sales."""
        totals = {text: float(self.amounts[rows[text]].sum()) for text in senses}
        if min(totals.values()) < 0:
            return
        larger = max(totals, key=totals.__getitem__)
        smaller = [text for text in senses if senses[text] != senses[larger]]
        if sum(totals[text] for text in smaller) > MOST_REVERSED * totals[larger]:
            raise cells.error(
                f"The rows are debits and credits of like size, so {smaller[0]!r} is more than credit notes",
                f"Keep the side that holds the sales, as in {self.grid.with_key('where', {cells.heading: larger})}",
            )
        for text in smaller:
            self._negate(cells, text, rows[text])

    def _refuse_orders_beside_invoices(self, cells: Cells, senses: dict[str, Sense | None]) -> None:
        orders = [text for text, sense in senses.items() if sense == "order"]
        if orders and "sale" in senses.values():
            invoices = [text for text, sense in senses.items() if sense in ("sale", "reversal")]
            raise cells.error(
                f"The rows are both {listing(orders)} and {invoices[0]!r}, which may count each sale twice",
                f"Keep one kind, as in {self.grid.with_key('where', {cells.heading: invoices})}",
            )

    def _warn_of_no_sales(self, cells: Cells, texts: list[str]) -> None:
        self.remarks.warn(
            "line_types",
            f"In {self.grid.file}, column {cells.heading!r} marks no line as a sale: it has only {listing(texts)}. "
            "Every line counts as a sale.",
            f"See that this is the right export. If so, confirm it with {self._ignoring(cells)}.",
        )

    def _warn_of_unknown(self, cells: Cells, senses: dict[str, Sense | None]) -> None:
        key, unknown = heading_key(cells.heading), [text for text, sense in senses.items() if sense is None]
        announced = any(pattern.search(key) for pattern in (words.STATUS, words.DOCUMENT_TYPE, words.SIDE))
        if unknown and len(senses) > 1 and (announced or set(senses.values()) & {"sale", *_NOT_SALES}):
            sales = [text for text, sense in senses.items() if sense in ("sale", "order", "standing", "reversal")]
            where = self.grid.with_key("where", {cells.heading: sales or unknown[:1]})
            self.remarks.warn(
                "line_types",
                f"In {self.grid.file}, column {cells.heading!r} has {listing(unknown)}, which firmrisk does not know. "
                "Those lines count as sales.",
                f"Choose the lines that are sales, as in {where}, or keep all with {self._ignoring(cells)}.",
            )

    def _ignoring(self, cells: Cells) -> str:
        return self.grid.with_key("ignore", [cells.heading])


def _rough_numbers(text: pa.Array) -> NDArray[np.float64]:
    """The whole part of each number with its sign, whatever its marks; 0 where there is none."""
    text = pc.utf8_normalize(decoded(text), "NFKC")
    digits = pc.replace_substring_regex(text, r"[.,](?:\d{1,2}|\d{4,})\D*$|\D", "")
    sizes = np.asarray(pc.utf8_lpad(pc.utf8_slice_codeunits(digits, 0, 30), 1, "0").cast(pa.float64()))
    return np.asarray(np.where(matches(text, r"^\D*[-−(△▲]|\d-$"), -sizes, sizes))
