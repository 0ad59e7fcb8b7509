"""A ledger of sales, whose amounts may have to be worked out from its other columns."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmrisk.data.inputs.orders.lines import discounts, invoices
from firmrisk.data.inputs.orders.lines.control_total import reconcile
from firmrisk.data.inputs.orders.lines.groups import with_first_row_dates, with_first_row_names, with_group_names
from firmrisk.data.inputs.orders.lines.invoices import AMOUNTS
from firmrisk.data.inputs.orders.lines.line_types import MOST_REVERSED, sort_lines
from firmrisk.data.inputs.orders.lines.vendors import VENDORS
from firmrisk.data.tables.conventions import Conventions
from firmrisk.data.tables.formats.grid import holds, matches, rough_numbers
from firmrisk.data.tables.layout.aliases import BEFORE_TAX, heading_key
from firmrisk.data.tables.layout.header import locate_column, matched, spare_columns
from firmrisk.data.tables.spec import Column, Layout, TableRef
from firmrisk.data.tables.values.cells import listing
from firmrisk.data.units import MoneyUnit

_DOCUMENT = Column("document", "text", required=False)
_LINE_AMOUNT = Column("line_amount", "money", required=False)
_QUANTITY_AND_PRICE = (Column("quantity", "number"), Column("unit_price", "money"), *discounts.COLUMNS)
_SIDES = (Column("debit", "money", blank=True), Column("credit", "money", blank=True))
_PAYMENTS = re.compile(
    r"(?:amount)?(?:paid|payments?|receipts?|received)(?:amount)?|zahlung|(?:入金|回収)(?:金?額|高)?"
)
# Patterns for a heading whose numbers may bear on the amounts, and for its cells that change nothing.
_ONE = r"^1([.,]0*)?$"
_ADJUSTMENTS = {
    r"(?:amount|qty|quantity)?(?:refund|return|cancell?|credit)(?:ed|s)(?:amount|qty|quantity)?"
    r"|(?:refund|return)(?:amount|qty|quantity)|(?:返金|返品)(?:金?額|数量?)": "^$",
    r"(?:exchange|fx|currency|conversion)rate|(?:wechsel)?kurs|(?:為替|換算)レート|factor|faktor|係数|decimals": _ONE,
}
_OF_PRICES = {r"priceunit|pricingunit|priceper|per|peinh|preiseinheit|pe|掛率|入数|packsize": _ONE}


def ledger_layout(*columns: Column, defers_faults: bool = True) -> Layout:
    """A ledger with these columns, which include ``date`` and ``customer``, and with the ``amount`` of each sale."""
    amount = Column("amount", "money", named_as=AMOUNTS)
    return Layout(
        (*columns[:2], amount, *columns[2:]),
        months_across=True,
        defers_faults=defers_faults,
        conventions=Sales,
        vendors=VENDORS,
    )


@dataclass
class Sales(Conventions):
    """A ledger's grid, header and layout, which change as its conventions are understood."""

    credit_notes: NDArray[np.intp] = field(default_factory=lambda: np.zeros(0, np.intp))
    """The positions of the lines whose sign must be reversed."""

    further_columns = ("document", *AMOUNTS)

    @staticmethod
    def forms(layout: Layout, ref: TableRef) -> list[Layout]:
        """Amounts, quantities with prices, or debits with credits; or the one that the key ``columns`` asks for."""
        others = [column for column in layout.columns if column.name != "amount"]
        forms = [layout] + [
            replace(layout, columns=(*others, *parts), months_across=False) for parts in (_QUANTITY_AND_PRICE, _SIDES)
        ]
        own = {"amount" if name in AMOUNTS else name for name in ref.columns} - {column.name for column in others}
        return [form for form in forms if own & {column.name for column in form.columns}] or forms

    def complete_header(self) -> None:
        """Take the customers from headings of groups, if the ledger has them."""
        if not self.header.months:
            self.grid, self.header = with_group_names(self.grid, self.header, self.remarks)

    def complete_rows(self, positions: NDArray[np.intp]) -> NDArray[np.intp]:
        """Give the further lines of an invoice the cells that only its first line fills."""
        if not self.header.months:
            self.grid, positions = invoices.with_continued_lines(
                self.grid, self.header, positions, self._spare(_DOCUMENT), self.remarks
            )
        return positions

    def choose_rows(self, positions: NDArray[np.intp]) -> NDArray[np.intp]:
        """Those of ``positions`` that are lines of sales."""
        document = None if self.header.months else self._spare(_DOCUMENT)
        if not self.header.months:
            self.grid = with_first_row_dates(self.grid, self.header, positions, self.remarks)
        self.grid = with_first_row_names(self.grid, self.header, positions, self.remarks)
        if (
            "amount" in self.header.found
            and holds(self.grid.columns[self.header.found["amount"][0]], "")[positions].all()
        ):
            self._use_factors()
        kept, negated = sort_lines(self.grid, self.header, positions, document, self.remarks)
        positions, self.credit_notes = positions if kept.all() else positions[kept], positions[negated]
        if "amount" in self.header.found:
            positions = self._without_other_side(positions)
            if "line_amount" not in self.grid.ref.columns:
                positions = self._without_repeated_totals(positions, document)
        if "amount" in self.header.found:
            self._look_for_net_amounts(positions)
            self._doubt_price_as_amount(positions)
        if "quantity" in self.header.found:
            self.header = discounts.with_discount(self.grid, self.header, positions, self.remarks)
        self._warn_of_adjustments(positions)
        return positions

    def _spare(self, column: Column) -> int | None:
        spare = spare_columns(self.grid, self.header)
        return next((index for index in locate_column(self.grid, self.header, column) if index in spare), None)

    def _use_factors(self) -> None:
        """Read the quantities and unit prices in place of the amounts, if the ledger has them."""
        layout = self.forms(self.layout, TableRef(file=self.grid.file))[1]
        header = matched(self.header, self.grid.ref, layout)
        if not header.missing and not {"amount", *AMOUNTS} & set(self.grid.ref.columns):
            self.layout, self.header = layout, header

    def _numbers(self, index: int) -> NDArray[np.float64]:
        return rough_numbers(self.grid.columns[index])

    def _without_repeated_totals(self, positions: NDArray[np.intp], document: int | None) -> NDArray[np.intp]:
        """Read the lines' own amounts where they have a known heading, and otherwise count each total once."""
        grid, header = self.grid, self.header
        spare, amount = spare_columns(grid, header), header.found["amount"][0]
        is_named = {"amount", "invoice_total"} & set(grid.ref.columns)
        repeats = invoices.find_repeats(grid, header, positions, document) if spare or is_named else None
        if repeats is None:
            return positions
        line_amount, quantity, price = map(self._spare, (_LINE_AMOUNT, *_QUANTITY_AND_PRICE[:2]))
        amounts = self._numbers(amount)
        if line_amount is not None and not is_named:
            self.header = replace(header, found={**header.found, "amount": [line_amount]})
        elif (
            quantity is not None
            and price is not None
            and not is_named
            and repeats.share_in(self._numbers(quantity) * self._numbers(price), amounts)
        ):
            self._use_factors()
        else:
            shares = {at: repeats.share_in(self._numbers(at), amounts) for at in spare if len(repeats.later) > 2}
            parts = max(shares, key=shares.__getitem__, default=None)
            proved = parts is not None and shares[parts] > 0
            again = invoices.count_once(grid, header, repeats, self.remarks, proved=proved)
            if parts is not None and proved and len(again) and not is_named:
                self._warn_of_tax({"amount": header.headings[parts]}, 1 / shares[parts], "invoice_total")
            return np.setdiff1d(positions, again)
        heading = header.headings[amount]
        self.remarks.notes.append(f"Column {heading!r} repeats an invoice's total on its lines, so it is not used.")
        return positions

    def _look_for_net_amounts(self, positions: NDArray[np.intp]) -> None:
        headings, amount = self.header.headings, self.header.found["amount"][0]
        is_known = re.search("net|税抜", heading_key(headings[amount])) or any(
            "amount" in vendor.columns for vendor in self.header.vendors
        )
        if is_known or {"amount", *AMOUNTS} & set(self.grid.ref.columns):
            return
        line_amount, quantity, price = map(self._spare, (_LINE_AMOUNT, *_QUANTITY_AND_PRICE[:2]))
        nets = [at for at in spare_columns(self.grid, self.header) if BEFORE_TAX.search(heading_key(headings[at]))]
        if (net := next(iter(nets), line_amount)) is not None:
            named, before = {"amount": headings[net]}, self._numbers(net)
        elif quantity is not None and price is not None:
            named, before = {"unit_price": headings[price]}, self._numbers(quantity) * self._numbers(price)
        else:
            return
        if total := before[positions].sum():
            self._warn_of_tax(named, self._numbers(amount)[positions].sum() / total, "amount")

    def _doubt_price_as_amount(self, positions: NDArray[np.intp]) -> None:
        """An amount that stays near the price of one unit, however many were sold, is a price too."""
        quantity, price = map(self._spare, _QUANTITY_AND_PRICE[:2])
        if quantity is None or price is None or "amount" in self.grid.ref.columns:
            return
        index = self.header.found["amount"][0]
        several = positions[self._numbers(quantity)[positions] >= 2]
        amounts, prices = self._numbers(index)[several], self._numbers(price)[several]
        if len(several) > 2 and ((amounts > 0.5 * prices) & (amounts <= prices)).mean() > 0.9:
            heading, grid = self.header.headings[index], self.grid
            self.remarks.warn(
                "other_measure",
                f"In {grid.file}, column {heading!r} is read as the amount, but may measure something else.",
                f"If it is right, write {grid.with_key('columns', {'amount': heading})}. "
                f"If not, write {grid.with_key('columns', {'unit_price': heading})}.",
            )

    def _warn_of_tax(self, net: dict[str, str], ratio: float, name: str) -> None:
        """The amounts are ``ratio`` times those that the column ``net`` gives, which may be a rate of tax."""
        heading = self.header.headings[self.header.found["amount"][0]]
        if 1.03 < ratio < 1.3:
            one, other = (self.grid.with_key("columns", named) for named in (net, {name: heading}))
            self.remarks.warn(
                "tax",
                f"In {self.grid.file}, the amounts of column {heading!r} are {ratio - 1:.0%} above what "
                f"{listing(net.values())} gives. They may include tax.",
                f"Name the column of sales before tax, as in {one} or {other}.",
            )

    def _without_other_side(self, positions: NDArray[np.intp]) -> NDArray[np.intp]:
        """In a customer's account, a row may have no amount, but one in the column of payments or of the other side."""
        grid, headings, amount = self.grid, self.header.headings, self.header.found["amount"][0]
        sides = {side.name: at[0] for side in _SIDES if (at := locate_column(grid, self.header, side))}
        opposite = set(sides.values()) - {amount} if amount in sides.values() else set()
        spare = spare_columns(grid, self.header)
        for other in sorted(opposite | {at for at in spare if _PAYMENTS.fullmatch(heading_key(headings[at]))}):
            own, others = (grid.columns[index].take(positions) for index in (amount, other))
            only_other = matches(others, "[1-9]") & ~matches(own, "[1-9]")
            if other not in opposite and only_other.sum() < matches(others, "[1-9]").sum() / 2:
                continue  # It tells how much of each sale was paid.
            if only_other.any() and other in opposite and other in spare:
                named = {name: headings[at] for name, at in sides.items()}
                self.remarks.warn(
                    "debits_and_credits",
                    f"In {grid.file}, some lines have their amount in {headings[other]!r}, which is not read. If they "
                    "are credit notes, the sales are too high.",
                    f"To net them, write {grid.ref.without('amount').with_key('columns', named)}. If they are "
                    f"payments, write {grid.with_key('ignore', [headings[other]])}.",
                )
            blank = only_other & holds(own, "")
            reason = f"no sale: the amount is in column {headings[other]!r}"
            self.remarks.aside |= dict.fromkeys(positions[blank].tolist(), reason)
            positions = positions[~blank]
        return positions

    def _warn_of_adjustments(self, positions: NDArray[np.intp]) -> None:
        """Columns of refunds, factors or exchange rates, which the amounts may or may not allow for."""
        patterns = _ADJUSTMENTS | _OF_PRICES if "quantity" in self.header.found else _ADJUSTMENTS
        for index in spare_columns(self.grid, self.header):
            heading = self.header.headings[index]
            for pattern, neutral in patterns.items():
                if re.fullmatch(pattern, heading_key(heading)):
                    cells = self.grid.columns[index].take(positions)
                    if (matches(cells, "[1-9]") & ~matches(cells, f"{neutral}|^-1$")).any():
                        self.remarks.warn(
                            "adjustments",
                            f"In {self.grid.file}, column {heading!r} is not applied to the amounts.",
                            "If it should be, add a column of adjusted amounts and name it with the key `columns`. "
                            f"If they allow for it already, write {self.grid.with_key('ignore', [heading])}.",
                        )

    def finish(self, frame: pd.DataFrame, with_units: frozenset[str], money: MoneyUnit) -> pd.DataFrame:
        """The frame with the column ``amount`` in place of its parts, and reconciled to any control total."""
        parts = [column.name for column in (*_QUANTITY_AND_PRICE, *_SIDES) if column.name in frame]
        if "quantity" in frame:
            frame = frame.assign(amount=discounts.net_amounts(frame))
            self.remarks.notes.append("Each amount is the quantity times the unit price, less any discount.")
            if "unit_price" not in with_units and money.scale != 1:
                self._warn_of_price_unit(money)
        elif "debit" in frame:
            frame = frame.assign(amount=self._net_of_sides(frame[["debit", "credit"]].fillna(0.0).abs()))
        if len(self.credit_notes):
            negated = frame.index.isin(self.credit_notes + self.grid.first_row)
            frame = frame.assign(amount=frame["amount"].mask(negated, -frame["amount"]))
        reconcile(self.grid, self.header, frame["amount"], money, self.remarks)
        return frame.drop(columns=parts) if parts else frame

    def _warn_of_price_unit(self, money: MoneyUnit) -> None:
        heading = self.header.headings[self.header.found["unit_price"][0]]
        choices = self.grid.ref.either("unit", [{"unit_price": unit} for unit in (money.currency, str(money))])
        message = f"In {self.grid.file}, column {heading!r} states no unit, so it is read in {money}."
        self.remarks.warn("unit", message, f"Name the unit, as in {choices}.")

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
