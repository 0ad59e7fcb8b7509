"""Reconciling a ledger to the total that its owner vouches for."""

from __future__ import annotations

from collections.abc import Iterator
from decimal import Decimal

import numpy as np
import pandas as pd

from firmrisk.data.errors import InputError
from firmrisk.data.tables.advice import OFFER, TOTAL_KEY
from firmrisk.data.tables.formats.grid import decoded, rough_numbers
from firmrisk.data.tables.layout.header import Header
from firmrisk.data.tables.reading import Reading
from firmrisk.data.units import parse_money, split_number

_SETTLED = ("line_types", "tax", "invoice_totals", "adjustments", "debits_and_credits", "unit", "other_measure")
"""The doubts about a ledger that would change its sum, so that a control total answers them."""
_MOST_KINDS = 100


def reconcile(reading: Reading, amounts: pd.Series) -> None:
    """Refuse ``amounts``, indexed by row, unless they sum to the key ``total`` within half a unit of its last digit."""
    ref, money = reading.ref, reading.money
    if ref.total is None:
        reading.notes.append(
            "The ledger is not reconciled. If your books give its sum, add that to its options as `total = ...`."
        )
        return
    try:
        total, written = parse_money(str(ref.total), money), split_number(str(ref.total))[0]
    except ValueError as error:
        raise InputError(str(error), ref.file, TOTAL_KEY, f"Give the total in {money}") from None
    last_digit = 10.0 ** min(int(Decimal(repr(written)).normalize().as_tuple().exponent), 0)
    rounding = 0.5 * last_digit * (total / written if written else 1) + 1e-12 * abs(total)
    found = float(amounts.sum())
    if abs(found - total) > rounding:
        cause = f"The amounts sum to {found:,.12g}, and the control total is {total:,.12g}, in {money}"
        offers = [*OFFER.findall(" ".join([*reading.notes, *(check.advice for check in reading.checks)]))]
        offers += _other_readings(reading.header, amounts, total, rounding)
        agreeing = f". The sum agrees with {' or '.join(offers)}" if offers else ""
        remedy = f"Remove the key for now, and see which rows and columns `firmrisk check` reads{agreeing}"
        raise InputError(cause, ref.file, TOTAL_KEY, remedy)
    reading.control_total = total
    reading.checks = [check for check in reading.checks if check.name.removeprefix("tables.") not in _SETTLED]
    reading.notes.append(f"The ledger is reconciled: its amounts sum to the control total of {total:,.12g}.")


def _other_readings(header: Header, amounts: pd.Series, total: float, rounding: float) -> Iterator[str]:
    """Options that may give the total: another scale, another column, or fewer kinds of line. The reader tries them."""
    grid, ref = header.grid, header.grid.ref
    found, rows = amounts.sum(), amounts.index.to_numpy() - grid.first_row
    if found * total and not ref.scale:
        yield ref.with_key("scale", float(np.sign(total / found) * 10 ** np.round(np.log10(abs(total / found)))))
    for index in header.spare:
        heading, cells = header.headings[index], grid.columns[index].take(rows)
        size = rough_numbers(cells).sum()
        if size * total > 0 and abs((np.log10(size / total) + 0.5) % 1 - 0.5) < 1e-3:  # In whatever unit.
            parts = ref.columns.keys() - {"date", "customer", "product"}
            yield ref.without(*parts).with_key("columns", {"amount": heading})
        if len(cells.unique()) <= _MOST_KINDS:
            sums = amounts.groupby(decoded(cells).to_numpy(zero_copy_only=False)).sum()
            for text, part in sums.items():
                if abs(part - total) <= rounding:
                    yield ref.with_key("where", {heading: text})
                elif abs(found - part - total) <= rounding:
                    yield ref.with_key("where", {heading: list(sums.index.drop(text))})
                elif abs(found - 2 * part - total) <= rounding:
                    yield ref.with_key("credit_notes", {heading: text})
