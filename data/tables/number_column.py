"""Columns of amounts and other numbers. Arrow converts the plain cells, and Python the rest."""

from __future__ import annotations

import operator
import re
import unicodedata
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from firmrisk.data.tables.cells import DASHES, MISSING, Cells, Fault, Parsed, check_blank, shorten
from firmrisk.data.tables.spec import Column
from firmrisk.data.tables.stated_units import MEASURES, Stated, ask_for_unit
from firmrisk.data.tables.write import unguard
from firmrisk.data.units import MoneyUnit, Unit, parse_unit, rescale, split_number

_PLAIN = {
    ".": r"^-?(?:[0-9]+|[1-9][0-9]{0,2}(?:,[0-9]{3})+)(?:\.[0-9]+)?$",
    ",": r"^-?(?:[0-9]+|[1-9][0-9]{0,2}(?:\.[0-9]{3})+)(?:,[0-9]+)?$",
}
_BOUNDS = {"above": operator.gt, "at_least": operator.ge, "below": operator.lt, "at_most": operator.le}
_LARGEST = 1e100  # Far above any amount, and low enough that sums and squares stay finite.


def read_numbers(cells: Cells, decimal: str, stated: Stated | None, money: MoneyUnit) -> Parsed:
    column = cells.column
    scale = money.scale if column.kind == "money" else 1.0
    values = _plain_values(cells, decimal)
    plain = np.abs(values) < _LARGEST
    notes = ["the decimal mark is a comma"] if decimal == "," else []
    if stated:
        # A cell that a workbook shows as 30% holds 0.3, whatever the heading says.
        as_is = stated.unit.measure == "share" and cells.index in cells.grid.percent
        factor = rescale(1.0, stated.unit.power, scale)
        converted = values * factor if factor >= 1 else values / rescale(scale, -stated.unit.power)
        values = np.where(as_is & ~np.isnan(cells.stored), values, converted)
        if factor != 1 and not as_is:
            target = {"money": str(money), "tonnes": "tonnes"}.get(column.kind, "plain numbers")
            notes.append(f"converted from {stated.text} to {target}, by {stated.source}")
    own_units: dict[Unit, str] = {}

    def read(text: str) -> float:
        if column.name == "amount" and _is_accounting_zero(text):
            return 0.0
        if text in MISSING:
            check_blank(column, text)
            return np.nan
        value, unit = _split(text, decimal, column, money)
        own_units.setdefault(unit, text)
        if unit.power or unit.currency_word == "円" or (unit.measure == "tonnes"):
            return rescale(value, unit.power, scale)
        return rescale(value, stated.unit.power, scale) if stated else value

    others = cells.only(~plain)
    distinct, faults = others.parse(read, np.nan)
    values[~plain] = np.array(distinct, float)[others.distinct[1]]
    if (values[plain] != 0).any():
        own_units[Unit()] = ""
    if not stated and scale != 1:
        _refuse_unclear_scale(cells, own_units, money)
    notes += [
        f"cells such as {text!r} are converted by their own unit" for u, text in own_units.items() if u.power
    ]
    if column.name == "amount" and others.among(DASHES).any():
        notes.append("a dash is zero")
    faults = pd.concat([faults, out_of_bounds(cells, values)])
    return Parsed(values, faults, tuple(f"Column {cells.heading!r}: {note}." for note in notes))


def _plain_values(cells: Cells, decimal: str) -> NDArray[np.float64]:
    """The values of cells with only digits, marks and a minus; NaN for the rest."""
    values = np.array(cells.stored)
    if decimal == ".":
        with suppress(pa.ArrowInvalid):
            cells.text[:1000].cast(pa.float64())  # A cast that fails is slow, so try a little first.
            return np.where(np.isnan(values), cells.text.cast(pa.float64()).to_numpy(), values)
    simple = np.isnan(values) & cells.matching(_PLAIN[decimal])
    text = pc.replace_substring(cells.only(simple).text, "," if decimal == "." else ".", "")
    if decimal == ",":
        text = pc.replace_substring(text, ",", ".")
    values[simple] = text.cast(pa.float64()).to_numpy()
    return values


def _is_accounting_zero(text: str) -> bool:
    """Excel's accounting format writes zero as a dash, beside the currency sign if there is one."""
    plain = unicodedata.normalize("NFKC", text)
    return text in DASHES or (plain.count("-") == 1 and parse_unit(plain.replace("-", "")) is not None)


def _split(text: str, decimal: str, column: Column, money: MoneyUnit) -> tuple[float, Unit]:
    try:
        value, unit = split_number(unguard(text) if len(text) < 400 else "", decimal)
    except ValueError:
        what = "an amount" if column.kind == "money" else "a number"
        if re.fullmatch(r"[-0-9]*[.,][0-9.,]+", text):
            cause = f"{shorten(text)} is not {what} with {decimal!r} as the decimal mark, as in the rest"
            raise Fault(cause, "Correct it, and use one decimal mark throughout the column") from None
        raise Fault(
            f"{shorten(text)} is not {what}", f"Write it like 1200{decimal}5, or delete the row"
        ) from None
    if abs(value) >= _LARGEST:
        raise Fault(f"{shorten(text)} is too large", "Correct it")
    if unit != Unit() and unit.measure not in MEASURES[column.kind]:
        raise Fault(f"The unit of {shorten(text)} does not suit {column.name}", "Correct the cell")
    if not unit.allows(money.currency):
        cause = f"{shorten(text)} is not in {money.currency}, the study's currency"
        raise Fault(cause, "Convert the amounts, or change firm.money: no exchange rate is applied")
    return value, unit


def _refuse_unclear_scale(cells: Cells, units: dict[Unit, str], money: MoneyUnit) -> None:
    """In a study in millions, "$1,200" may be dollars or millions, and so may 8000 beside "1.2万"."""
    whole = [text for unit, text in units.items() if unit.power or unit.currency_word == "円"]
    signed = [text for unit, text in units.items() if unit.currency_word and text not in whole]
    if signed:
        raise ask_for_unit(
            cells, f"{signed[0]!r} could be in {money.currency} or in {money}", money, signed[0]
        )
    if whole and Unit() in units:
        cause = f"{whole[0]!r} states its unit, but other cells do not, and they may not be in {money}"
        raise ask_for_unit(cells, cause, money, whole[0])


def out_of_bounds(cells: Cells, values: NDArray[np.float64]) -> pd.Series:
    """The faults of values that the column does not allow, by grid position."""
    column = cells.column
    limits = {name: limit for name in _BOUNDS if (limit := getattr(column, name)) is not None}
    allowed = values % 1 == 0 if column.kind == "integer" else np.ones(len(values), bool)
    rules = ["a whole number"] if column.kind == "integer" else []
    if column.kind == "integer":
        allowed &= ~(np.abs(values) > 2**53)
    for name, limit in limits.items():
        allowed &= _BOUNDS[name](values, limit)
        rules.append(f"{name.replace('_', ' ')} {limit:g}")

    def refuse(text: str) -> None:
        remedy = "Correct it, or delete the row"
        if column.kind == "fraction" and "%" not in text and not text.startswith("-"):
            remedy = (
                f'If it is in per cent, write {text}% or add unit = {{ {column.name} = "%" }} beside the file'
            )
        raise Fault(f"{column.name} must be {' and '.join(rules)}, and it is {shorten(text)}", remedy)

    return cells.only(~allowed & ~np.isnan(values)).parse(refuse, None)[1]
