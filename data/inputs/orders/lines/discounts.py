"""What a ledger's column of discounts means: money off a line or off each unit, a share, or nothing further."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from firmrisk.data.parameters import Array
from firmrisk.data.tables.formats.grid import Positions, holds, matches, rough_numbers
from firmrisk.data.tables.layout.aliases import heading_key
from firmrisk.data.tables.layout.header import Header
from firmrisk.data.tables.reading import Reading
from firmrisk.data.tables.spec import Column

DISCOUNT = re.compile(
    r"disc(?:ount|$|%)|rebate|markdown|rabatt|remise|descuento|desconto|sconto|korting|値引|割引|折扣|할인"
)
COLUMNS = (
    Column("discount_rate", "fraction", required=False, blank=True, at_least=0, at_most=1),
    Column("discount_amount", "money", required=False, blank=True),
    Column("unit_discount", "money", required=False, blank=True, aliases=("discount per unit",), auxiliary=True),
    Column("discount_in_per_cent", "number", required=False, blank=True, at_least=0, at_most=100, auxiliary=True),
)
AMOUNT: dict[str, Callable[[Array, Array, Array], Array]] = {
    "discount_amount": lambda quantity, price, off: quantity * price - np.sign(quantity * price) * abs(off),
    "unit_discount": lambda quantity, price, off: quantity * (price - np.sign(price) * abs(off)),
    "discount_rate": lambda quantity, price, off: quantity * price * (1 - off),
    "discount_in_per_cent": lambda quantity, price, off: quantity * price * (1 - off / 100),
}
"""A line's amount under each meaning of its discount."""
_IN_THE_PRICE = ""
_SAMPLE = 2000


def settle_discount(reading: Reading) -> None:
    """Give the discount the meaning that the rows prove, or else its heading or the study."""
    header = reading.header
    known = [name for name in AMOUNT if name in header.found]
    index = header.index(known[0]) if known else _unnamed_discount(reading)
    if index is None or len(known) > 1:
        return
    heading, cells = header.headings[index], reading.text(index)
    is_share = "%" in heading or (matches(cells, r"^0?([.,]\d+)?$|%$") | holds(cells, "")).all()
    # Where the unit is stated, the reader turns per cent into fractions by itself.
    states_unit = "%" in heading or matches(cells, "%").any() or "discount_rate" in (reading.ref.unit or "")
    name, witness = _proved(header, reading.positions[matches(cells, "[1-9]")][:_SAMPLE], index)
    if name == _IN_THE_PRICE:
        reading.consulted.add(index)
        reading.notes.append(f"Column {witness!r} shows that the price allows for {heading!r} already.")
    elif name == "discount_in_per_cent" and (is_share or known == ["discount_rate"]) and states_unit:
        name = "discount_rate"
    elif name is not None:
        reading.notes.append(f"Column {witness!r} shows that {heading!r} is the {name}.")
    elif known or is_share:
        name = known[0] if known else "discount_rate"
    else:
        choices = [{each: heading} for each in ("discount_amount", "discount_in_per_cent", "unit_discount")]
        cause = "The discount could be money off the line, per cent, or money off each unit"
        raise header.error(cause, f"Write {reading.ref.either('columns', choices)}", heading)
    found = {key: at for key, at in header.found.items() if key not in AMOUNT}
    reading.header = replace(header, found=found | {name: [index]} if name else found)


def net_amounts(frame: pd.DataFrame) -> Array:
    """Each line's ``quantity`` times its ``unit_price``, less its discounts: first the shares, and then the money."""
    amounts, quantity = (frame["quantity"] * frame["unit_price"]).to_numpy(), frame["quantity"].to_numpy()
    for name in (name for name in reversed(AMOUNT) if name in frame):
        off = frame[name].fillna(0.0).to_numpy() * (quantity if name == "unit_discount" else 1)
        amounts = AMOUNT[name](np.ones(len(frame)), amounts, off)
    return np.asarray(amounts)


def _unnamed_discount(reading: Reading) -> int | None:
    """A column headed only "Discount" holds shares in some packages, per cent in others, and money in a third."""
    for index in reading.header.spare:
        key = heading_key(reading.header.headings[index])
        if DISCOUNT.search(key) and not re.search("price|after|discounted|[前後]|単価", key):
            cells = reading.text(index)
            if matches(cells, "[1-9]").any() and not matches(cells, "[A-Za-z]{2}").any():
                return index
    return None


def _proved(header: Header, rows: Positions, index: int) -> tuple[str | None, str]:
    """The meaning that a column of net prices, net amounts or list prices bears out, and that column's heading."""

    def numbers(at: int) -> Array:
        return rough_numbers(header.grid.columns[at].take(rows))

    quantity, price, off = numbers(header.index("quantity")), numbers(header.index("unit_price")), numbers(index)

    def agree(one: Array, other: Array) -> bool:  # Prices are rounded to cents, or to whole yen.
        rounding = np.minimum(0.005 * np.abs(other), 0.5 * np.maximum(np.abs(quantity), 1))
        return bool((np.abs(one - other) <= rounding + 0.006).mean() >= 0.95)

    for at in header.spare if len(rows) > 2 else ():
        other = numbers(at)
        if at == index or agree(other, quantity * price) or agree(other, price):
            continue
        for name, amount in AMOUNT.items():
            if agree(other, amount(quantity, price, off)) or agree(quantity * other, amount(quantity, price, off)):
                return name, header.headings[at]
            if agree(amount(quantity, other, off), quantity * price):
                return _IN_THE_PRICE, header.headings[at]
    return None, ""
