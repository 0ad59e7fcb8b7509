"""A ledger of sales, whose amounts may have to be worked out from its other columns."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmrisk.data.inputs.orders.lines import discounts, invoices
from firmrisk.data.inputs.orders.lines.control_total import reconcile
from firmrisk.data.inputs.orders.lines.groups import fill_dates, fill_names, name_from_headings
from firmrisk.data.inputs.orders.lines.invoices import AMOUNTS
from firmrisk.data.inputs.orders.lines.line_types import MOST_REVERSED, sort_lines
from firmrisk.data.inputs.orders.lines.vendors import VENDORS
from firmrisk.data.tables.formats.grid import Positions, matches, rough_numbers
from firmrisk.data.tables.layout.aliases import BEFORE_TAX, heading_key, is_usual
from firmrisk.data.tables.layout.header import matched
from firmrisk.data.tables.reading import Reading
from firmrisk.data.tables.spec import Column, Layout, TableRef
from firmrisk.data.tables.values.cells import listing

_DOCUMENT = Column("document", "text", required=False)
_LINE_AMOUNT = Column("line_amount", "money", required=False)
_TAX = Column("tax", "money", required=False)
_TAX_ROUNDING = 2.5e-5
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
    columns = (*columns[:2], amount, *columns[2:])
    return Layout(columns, months_across=True, defers_faults=defers_faults, conventions=Sales, vendors=VENDORS)


@dataclass
class Sales(Reading):
    """The reading of a ledger, whose header and rows change as its conventions are understood."""

    credit_notes: Positions = field(default_factory=lambda: np.zeros(0, np.intp))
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
            name_from_headings(self)

    def complete_rows(self) -> None:
        """Give the further lines of an invoice the cells that only its first line fills."""
        if not self.header.months:
            invoices.fill_further_lines(self, self._spare(_DOCUMENT))

    def choose_rows(self) -> None:
        """Keep the lines of sales, and settle which columns give their amounts."""
        document = None if self.header.months else self._spare(_DOCUMENT)
        if not self.header.months:
            fill_dates(self)
            self._doubt_payment_date()
        fill_names(self)
        if "amount" in self.header.found and self.blank(self.header.index("amount")).all():
            self._use_factors()
        self.credit_notes = sort_lines(self, document)
        if "amount" in self.header.found:
            self._leave_out_other_side()
            if "line_amount" not in self.ref.columns:
                self._undo_repeated_totals(document)
        if "amount" in self.header.found:
            self._look_for_net_amounts()
            self._look_for_tax_inside()
            self._doubt_price_as_amount()
        if "quantity" in self.header.found:
            discounts.settle_discount(self)
        self._warn_of_adjustments()

    def _spare(self, column: Column) -> int | None:
        return next((index for index in self.header.suiting(column) if index in self.header.spare), None)

    def _doubt_payment_date(self) -> None:
        """A payment date outranks the rarer headings of an invoice's date, but would date each sale late."""
        heading, others = self.header.heading("date"), [self.header.headings[at] for at in self.header.spare]
        if heading_key(heading) != "paymentdate" or "date" in self.ref.columns:
            return
        if other := next((text for text in others if is_usual(text) and "date" in heading_key(text)), None):
            choices = self.ref.either("columns", [{"date": other}, {"date": heading}])
            message = f"column {heading!r} is read as the date, and {other!r} is not."
            self.warn("rival_columns", message, f"Choose one, as in {choices}.")

    def _use_factors(self) -> None:
        """Read the quantities and unit prices in place of the amounts, if the ledger has them."""
        layout = self.forms(self.header.layout, TableRef(file=self.ref.file))[1]
        header = matched(replace(self.header, layout=layout))
        if not header.missing and not {"amount", *AMOUNTS} & set(self.ref.columns):
            self.header = header

    def _numbers(self, index: int) -> NDArray[np.float64]:
        """A column's numbers in every row of the grid."""
        return rough_numbers(self.grid.columns[index])

    def _undo_repeated_totals(self, document: int | None) -> None:
        """Read the lines' own amounts where they have a known heading, and otherwise count each total once."""
        header = self.header
        is_named = {"amount", "invoice_total"} & set(self.ref.columns)
        repeats = invoices.find_repeats(header, self.positions, document) if header.spare or is_named else None
        if repeats is None:
            return
        amounts = self._numbers(header.index("amount"))
        line_amount, quantity, price = map(self._spare, (_LINE_AMOUNT, *_QUANTITY_AND_PRICE[:2]))
        products = None if quantity is None or price is None else self._numbers(quantity) * self._numbers(price)
        if not is_named and line_amount is not None:
            self.header = replace(header, found={**header.found, "amount": [line_amount]})
        elif not is_named and products is not None and repeats.share_in(products, amounts):
            self._use_factors()
        else:
            shares = {at: repeats.share_in(self._numbers(at), amounts) for at in header.spare if len(repeats.later) > 2}
            share = max(shares.values(), default=0)
            if invoices.count_once(self, repeats, proved=share > 0) and share > 0 and not is_named:
                parts = header.headings[max(shares, key=shares.__getitem__)]
                self._warn_of_tax({"amount": parts}, 1 / share, "invoice_total")
            return
        heading = header.heading("amount")
        self.notes.append(f"Column {heading!r} repeats an invoice's total on its lines, so it is not used.")

    def _look_for_net_amounts(self) -> None:
        header, headings = self.header, self.header.headings
        is_net = re.search("net|税抜", heading_key(header.heading("amount")))
        is_vendors = any("amount" in vendor.columns for vendor in header.vendors)
        if is_net or is_vendors or {"amount", *AMOUNTS} & set(self.ref.columns):
            return
        line_amount, quantity, price = map(self._spare, (_LINE_AMOUNT, *_QUANTITY_AND_PRICE[:2]))
        nets = [at for at in header.spare if BEFORE_TAX.search(heading_key(headings[at]))]
        if (net := next(iter(nets), line_amount)) is not None:
            named, before = {"amount": headings[net]}, self._numbers(net)
        elif quantity is not None and price is not None:
            named, before = {"unit_price": headings[price]}, self._numbers(quantity) * self._numbers(price)
        else:
            return
        if total := before[self.positions].sum():
            self._warn_of_tax(named, self._numbers(header.index("amount"))[self.positions].sum() / total, "amount")

    def _look_for_tax_inside(self) -> None:
        """Rates of tax are multiples of 0.25%. A tax that is such a share only of the amount less itself is in it."""
        tax, amount = self._spare(_TAX), self.header.index("amount")
        is_named = {"amount", *AMOUNTS} & set(self.ref.columns)
        if tax is None or is_named or self.ref.scale or any(check.name == "tables.tax" for check in self.checks):
            return
        amounts, taxes = (self._numbers(index)[self.positions] for index in (amount, tax))
        taxed = np.flatnonzero((taxes > 0) & (taxes < amounts))
        largest = taxed[np.argsort(amounts[taxed])[-9:]]  # Rounding disturbs these least.
        share = np.median(taxes[largest] / amounts[largest]) if len(largest) else 0.0
        inside, on_top = (abs(math.remainder(rate, 0.0025)) for rate in (share / (1 - share), share))
        if inside < _TAX_ROUNDING < on_top:
            heading, tax_heading = self.header.headings[amount], self.header.headings[tax]
            net = self.ref.with_key("scale", round(float(1 - abs(taxes).sum() / abs(amounts).sum()), 6))
            self.warn(
                "tax",
                f"the amounts of column {heading!r} seem to include the tax in column {tax_heading!r}.",
                f"To take it off, write {net}. If not, write {self.ref.with_key('ignore', [tax_heading])}.",
            )

    def _doubt_price_as_amount(self) -> None:
        """An amount that stays near the price of one unit, however many were sold, is a price too."""
        quantity, price = map(self._spare, _QUANTITY_AND_PRICE[:2])
        if quantity is None or price is None or "amount" in self.ref.columns:
            return
        several = self.positions[rough_numbers(self.text(quantity)) >= 2]
        amounts, prices = self._numbers(self.header.index("amount"))[several], self._numbers(price)[several]
        if len(several) > 2 and ((amounts > 0.5 * prices) & (amounts <= prices)).mean() > 0.9:
            heading = self.header.heading("amount")
            as_amount, as_price = (self.ref.with_key("columns", {name: heading}) for name in ("amount", "unit_price"))
            message = f"column {heading!r} is read as the amount, but may measure something else."
            self.warn("other_measure", message, f"If it is right, write {as_amount}. If not, write {as_price}.")

    def _warn_of_tax(self, net: dict[str, str], ratio: float, name: str) -> None:
        """The amounts are ``ratio`` times those that the column ``net`` gives, which may be a rate of tax."""
        heading = self.header.heading("amount")
        if 1.03 < ratio < 1.3:
            excess = f"the amounts of column {heading!r} are {ratio - 1:.0%} above what {listing(net.values())} gives"
            one, other = self.ref.with_key("columns", net), self.ref.with_key("columns", {name: heading})
            advice = f"Name the column of sales before tax, as in {one} or {other}."
            self.warn("tax", f"{excess}. They may include tax.", advice)

    def _leave_out_other_side(self) -> None:
        """In a customer's account, a row may have no amount, but one in the column of payments or of the other side."""
        header, headings, amount = self.header, self.header.headings, self.header.index("amount")
        sides = {side.name: at[0] for side in _SIDES if (at := header.suiting(side))}
        opposite = set(sides.values()) - {amount} if amount in sides.values() else set()
        for other in sorted(opposite | {at for at in header.spare if _PAYMENTS.fullmatch(heading_key(headings[at]))}):
            has_other = matches(self.text(other), "[1-9]")
            only_other = has_other & ~matches(self.text(amount), "[1-9]")
            if other not in opposite and only_other.sum() < has_other.sum() / 2:
                continue  # It tells how much of each sale was paid.
            if only_other.any() and other in opposite and other in header.spare:
                named = {name: headings[at] for name, at in sides.items()}
                self.warn(
                    "debits_and_credits",
                    f"some lines have their amount in {headings[other]!r}, which is not read. If they are credit "
                    "notes, the sales are too high.",
                    f"To net them, write {self.ref.without('amount').with_key('columns', named)}. If they are "
                    f"payments, write {self.ref.with_key('ignore', [headings[other]])}.",
                )
            self.set_aside(only_other & self.blank(amount), f"no sale: the amount is in column {headings[other]!r}")

    def _warn_of_adjustments(self) -> None:
        """Columns of refunds, factors or exchange rates, which the amounts may or may not allow for."""
        patterns = _ADJUSTMENTS | _OF_PRICES if "quantity" in self.header.found else _ADJUSTMENTS
        for index in self.header.spare:
            heading = self.header.headings[index]
            for pattern, neutral in patterns.items():
                if re.fullmatch(pattern, heading_key(heading)):
                    cells = self.text(index)
                    if (matches(cells, "[1-9]") & ~matches(cells, f"{neutral}|^-1$")).any():
                        advice = (
                            "If it should be, add a column of adjusted amounts and name it with the key `columns`. "
                            f"If they allow for it already, write {self.ref.with_key('ignore', [heading])}."
                        )
                        self.warn("adjustments", f"column {heading!r} is not applied to the amounts.", advice)

    def finish(self, frame: pd.DataFrame, with_units: frozenset[str]) -> pd.DataFrame:
        """The frame with the column ``amount`` in place of its parts, and reconciled to any control total."""
        parts = [column.name for column in (*_QUANTITY_AND_PRICE, *_SIDES) if column.name in frame]
        if "quantity" in frame:
            frame = frame.assign(amount=discounts.net_amounts(frame))
            self.notes.append("Each amount is the quantity times the unit price, less any discount.")
            if "unit_price" not in with_units and self.money.scale != 1:
                choices = [{"unit_price": unit} for unit in (self.money.currency, str(self.money))]
                message = f"column {self.header.heading('unit_price')!r} states no unit, so it is read in {self.money}."
                self.warn("unit", message, f"Name the unit, as in {self.ref.either('unit', choices)}.")
        elif "debit" in frame:
            frame = frame.assign(amount=self._net_of_sides(frame[["debit", "credit"]].fillna(0.0)))
        if len(self.credit_notes):
            negated = frame.index.isin(self.credit_notes + self.grid.first_row)
            frame = frame.assign(amount=frame["amount"].mask(negated, -frame["amount"]))
        reconcile(self, frame["amount"])
        return frame.drop(columns=parts) if parts else frame

    def _net_of_sides(self, sides: pd.DataFrame) -> pd.Series:
        """A side may be written with minus signs throughout. A line against its side's sign reverses another."""
        sides = sides * np.where(sides.sum() < 0, -1, 1)
        smaller, larger = sides.sum().sort_values().index
        sales, reversals = self.header.heading(larger), self.header.heading(smaller)
        if sides[smaller].sum() > MOST_REVERSED * sides[larger].sum():
            alone = self.ref.without("debit", "credit").changed("ignore", [reversals])
            cause = f"The debits and credits are of like size, so {reversals!r} holds more than credit notes"
            remedy = f"Name the side that holds the sales, as in {alone.with_key('columns', {'amount': sales})}"
            raise self.header.error(cause, remedy)
        self.notes.append(f"Each amount is {sales!r} less {reversals!r}.")
        return sides[larger] - sides[smaller]
