"""A ledger of sales, whose amounts may have to be worked out from its other columns."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmrisk.data.tables import invoices
from firmrisk.data.tables.aliases import heading_key
from firmrisk.data.tables.grid import Grid, holds, matches
from firmrisk.data.tables.groups import with_first_row_names, with_group_names
from firmrisk.data.tables.header import Header, locate_column, matched, spare_columns
from firmrisk.data.tables.line_types import MOST_REVERSED, sort_lines
from firmrisk.data.tables.spec import Column, Layout
from firmrisk.data.tables.table import Remarks

_DOCUMENT = Column("document", "text", required=False)
_LINE_AMOUNT = Column("line_amount", "money", required=False)
_QUANTITY_AND_PRICE = (
    Column("quantity", "number"),
    Column("unit_price", "money"),
    Column("discount_rate", "fraction", required=False, blank=True, at_least=0, at_most=1),
    Column("discount_amount", "money", required=False, blank=True),
)
_SIDES = (Column("debit", "money", blank=True), Column("credit", "money", blank=True))
_DISCOUNT = re.compile(r"(?:line)?(?:disc|discount|rabatt|値引き?|割引)")
# Patterns for a heading, and for its cells that change nothing.
_ADJUSTMENTS = {
    r"amountrefunded|refund(?:ed)?amount|refunds|返金額|返品金?額": "^$",
    r"(?:exchange|fx|currency|conversion)rate|wechselkurs|(?:為替|換算)レート": r"^1([.,]0*)?$",
}


def sales_layouts(layout: Layout, named: dict[str, str]) -> list[Layout]:
    """The forms in which a ledger may give its amounts, the preferred one first, or the one that ``named`` asks for."""
    others = [column for column in layout.columns if column.name != "amount"]
    forms = [layout] + [
        replace(layout, columns=(*others, *parts), months_across=False) for parts in (_QUANTITY_AND_PRICE, _SIDES)
    ]
    own = set(named) - {column.name for column in others}
    return [form for form in forms if own & {column.name for column in form.columns}] or forms


@dataclass
class Sales:
    """A ledger's grid, header and layout, which change as its conventions are understood."""

    grid: Grid
    header: Header
    layout: Layout
    remarks: Remarks

    def name_groups(self) -> None:
        """Take the customers from headings of groups, if the ledger has them."""
        if not self.header.months:
            self.grid, self.header = with_group_names(self.grid, self.header, self.remarks)

    def choose(self, positions: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Those of ``positions`` that are lines of sales, and those among them that need their sign reversed."""
        document = None if self.header.months else self._spare(_DOCUMENT)
        if not self.header.months:
            self.grid, positions = invoices.with_continued_lines(
                self.grid, self.header, positions, document, self.remarks
            )
        self.grid = with_first_row_names(self.grid, self.header, positions, self.remarks)
        if "amount" in self.header.found:
            positions = self._without_repeated_totals(positions, document)
        if "amount" in self.header.found:
            positions = self._without_other_side(positions)
        if "quantity" in self.header.found:
            self._settle_discount(positions)
        self._warn_of_adjustments(positions)
        kept, negated = sort_lines(self.grid, self.header, positions, self.remarks)
        return positions if kept.all() else positions[kept], positions[negated]

    def _spare(self, column: Column) -> int | None:
        spare = spare_columns(self.grid, self.header)
        return next((index for index in locate_column(self.grid, self.header, column) if index in spare), None)

    def _without_repeated_totals(self, positions: NDArray[np.intp], document: int | None) -> NDArray[np.intp]:
        grid, header = self.grid, self.header
        heading = header.headings[header.found["amount"][0]]
        if "invoice_total" in grid.ref.columns and document is None:
            remedy = f"Name it, as in {grid.with_key('columns', {'document': 'its heading'})}"
            raise grid.error("To count a total once, the column of invoice numbers is needed", remedy, header.position)
        line_amount = self._spare(_LINE_AMOUNT)
        has_factors = all(self._spare(column) is not None for column in _QUANTITY_AND_PRICE[:2])
        if document is None and line_amount is None and not has_factors:
            return positions
        if "invoice_total" not in grid.ref.columns and not invoices.repeats_total(grid, header, positions, document):
            return positions
        later, first = invoices.further_lines(grid, header, positions, document)
        is_named = {"amount", "invoice_total"} & set(grid.ref.columns)
        if line_amount is not None and not is_named:
            self.header = replace(header, found={**header.found, "amount": [line_amount]})
        elif has_factors and not is_named and self._factors_vary(later, first):
            self.layout = sales_layouts(self.layout, {})[1]
            self.header = matched(header, grid.ref, self.layout)
        else:
            repeats = (
                later[:0]
                if document is None
                else invoices.count_once(grid, header, later, first, document, self.remarks)
            )
            return np.setdiff1d(positions, repeats)
        self.remarks.notes.append(f"Column {heading!r} repeats an invoice's total on its lines, so it is not used.")
        return positions

    def _factors_vary(self, later: NDArray[np.intp], first: NDArray[np.intp]) -> bool:
        """Whether lines with one amount differ in quantity or price, so that the amount cannot be their product."""
        factors = [self.grid.columns[self._spare(column) or 0] for column in _QUANTITY_AND_PRICE[:2]]
        return any(cells.take(later).to_pylist() != cells.take(first).to_pylist() for cells in factors)

    def _without_other_side(self, positions: NDArray[np.intp]) -> NDArray[np.intp]:
        """Where the amount is one of a pair of debit and credit columns, some rows may have only the other."""
        sides = {column.name: locate_column(self.grid, self.header, column) for column in _SIDES}
        amount = self.header.found["amount"]
        other = next((at[0] for at in sides.values() if at and at != amount), None)
        if amount not in sides.values() or other is None:
            return positions
        own, others = (self.grid.columns[index].take(positions) for index in (amount[0], other))
        only_other = matches(others, "[1-9]") & ~matches(own, "[1-9]")
        if only_other.any() and other in spare_columns(self.grid, self.header):
            named = {name: self.header.headings[at[0]] for name, at in sides.items()}
            self.remarks.warn(
                "debits_and_credits",
                f"In {self.grid.file}, some lines have their amount in {self.header.headings[other]!r}, which is not "
                "read. If they are credit notes, the sales are too high.",
                f"To net them, write {self.grid.ref.without('amount').with_key('columns', named)}.",
            )
        blank = only_other & holds(own, "")
        self.remarks.aside |= dict.fromkeys(positions[blank].tolist(), "the amount is on the other side")
        return positions[~blank]

    def _warn_of_adjustments(self, positions: NDArray[np.intp]) -> None:
        """Columns of refunds or of exchange rates, which the amounts may or may not allow for."""
        for index in spare_columns(self.grid, self.header):
            heading = self.header.headings[index]
            for pattern, neutral in _ADJUSTMENTS.items():
                if re.fullmatch(pattern, heading_key(heading)):
                    cells = self.grid.columns[index].take(positions)
                    if (matches(cells, "[1-9]") & ~matches(cells, neutral)).any():
                        self.remarks.warn(
                            "adjustments",
                            f"In {self.grid.file}, column {heading!r} is not applied to the amounts.",
                            "If it should be, add a column of adjusted amounts and name it with the key `columns`. "
                            f"If they allow for it already, write {self.grid.with_key('ignore', [heading])}.",
                        )

    def _settle_discount(self, positions: NDArray[np.intp]) -> None:
        """A column headed only "Discount" holds shares in some packages, per cent in others, and money in a third."""
        for index in spare_columns(self.grid, self.header):
            heading, cells = self.header.headings[index], self.grid.columns[index].take(positions)
            if _DISCOUNT.fullmatch(heading_key(heading)) and matches(cells, "[1-9]").any():
                if (matches(cells, r"^0?([.,]\d+)?$|%$") | holds(cells, "")).all():
                    self.header = replace(self.header, found={**self.header.found, "discount_rate": [index]})
                    continue
                in_money = self.grid.with_key("columns", {"discount_amount": heading})
                as_rate = self.grid.ref.changed("unit", {"discount_rate": "%"})
                raise self.grid.error(
                    "The discount could be money or per cent",
                    f"Write {in_money}, or {as_rate.with_key('columns', {'discount_rate': heading})}",
                    self.header.position,
                    heading,
                )

    def with_amounts(self, frame: pd.DataFrame, negated_rows: NDArray[np.intp]) -> pd.DataFrame:
        """The frame with the column ``amount`` in place of its parts, and the sign of ``negated_rows`` reversed."""
        parts = [column.name for column in (*_QUANTITY_AND_PRICE, *_SIDES) if column.name in frame]
        if "quantity" in frame:
            discounts = frame.reindex(columns=["discount_rate", "discount_amount"]).fillna(0.0)
            gross = frame["quantity"] * frame["unit_price"] * (1 - discounts["discount_rate"])
            frame = frame.assign(amount=gross - np.sign(gross) * discounts["discount_amount"].abs())
            self.remarks.notes.append("Each amount is the quantity times the unit price, less any discount.")
        elif "debit" in frame:
            frame = frame.assign(amount=self._net_of_sides(frame[["debit", "credit"]].fillna(0.0).abs()))
        if len(negated_rows):
            frame = frame.assign(amount=frame["amount"].mask(frame.index.isin(negated_rows), -frame["amount"]))
        return frame.drop(columns=parts) if parts else frame

    def _net_of_sides(self, sides: pd.DataFrame) -> pd.Series:
        smaller, larger = sides.sum().sort_values().index
        heading = {name: self.header.headings[self.header.found[name][0]] for name in sides}
        if sides[smaller].sum() > MOST_REVERSED * sides[larger].sum():
            alone = self.grid.ref.without("debit", "credit").changed("ignore", [heading[smaller]])
            raise self.grid.error(
                f"The debits and credits are of like size, so {heading[smaller]!r} holds more than credit notes",
                f"Name the side that holds the sales, as in {alone.with_key('columns', {'amount': heading[larger]})}",
                self.header.position,
            )
        self.remarks.notes.append(f"Each amount is {heading[larger]!r} less {heading[smaller]!r}.")
        return sides[larger] - sides[smaller]
