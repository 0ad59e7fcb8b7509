"""Columns of numbers: their decimal mark, values and bounds. Arrow converts the plain cells, and Python the rest."""

from __future__ import annotations

import operator
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from firmrisk.data.tables.formats.grid import BATCH, Mask, holds, in_parallel, matches
from firmrisk.data.tables.spec import Column
from firmrisk.data.tables.values.cells import DASHES, MISSING, OR_DELETE, Cells, Fault, Parsed, check_blank, shorten
from firmrisk.data.tables.values.stated_units import MEASURES, Stated, ask_for_unit
from firmrisk.data.tables.write import unguard
from firmrisk.data.units import MoneyUnit, Unit, parse_unit, rescale, split_number

_DIGITS = {
    ".": r"(?:[0-9]+|[1-9][0-9]{0,2}(?:,[0-9]{3})+)(?:\.[0-9]+)?",
    ",": r"(?:[0-9]+|[1-9][0-9]{0,2}(?:\.[0-9]{3})+)(?:,[0-9]+)?",
}
# 1,200 and 1.200 read either way. Any other number with a mark in it reads only one way.
_EITHER = r"^[^0-9.,]*[1-9][0-9]{0,2}[.,][0-9]{3}(?:[^0-9.,eE][^0-9]*)?$"
_ONLY = {
    ".": r"^[^0-9]*(?:[0-9][0-9,' \xa0\x{202f}’]*)?\.[0-9]+(?:[^0-9.,][^.,]*)?$|[0-9],[0-9]{2,3},[0-9]{3}",
    ",": r"^[^0-9]*(?:[0-9][0-9.' \xa0\x{202f}’]*)?,[0-9]+(?:[^0-9.,][^.,]*)?$|[0-9]\.[0-9]{3}\.[0-9]{3}",
}
_SAMPLE = 10_000
# Currencies of the countries that write a decimal point.
_POINT_CURRENCIES = ("JPY", "USD", "GBP", "CNY", "KRW", "AUD", "NZD", "HKD", "SGD", "TWD", "INR", "THB", "MXN")
_BOUNDS = {"above": operator.gt, "at_least": operator.ge, "below": operator.lt, "at_most": operator.le}
_RANKED = {"inf": np.inf, "-inf": -np.inf, "true": 1.0, "false": 0.0}
_BARE_INSIDE = r"(^\[|(mean|sd|lower|upper) *=) *-?[0-9]"
_LARGEST = 1e100  # Far above any amount, and low enough that sums and squares stay finite.


def decimal_marks(columns: Sequence[Cells], currency: str) -> list[str]:
    """Each column's mark: from its own numbers, else from the other columns', else from custom."""
    written = [cells.only(np.isnan(cells.stored)) for cells in columns]
    surveys = [_survey(cells) for cells in written]
    pooled = {mark: sum(proofs[mark] for proofs, _ in surveys) for mark in ".,"}
    marks = []
    for cells, (proofs, open_cells) in zip(written, surveys, strict=True):
        proofs = proofs if any(proofs.values()) else pooled
        mark = "," if proofs[","] > proofs["."] else "."
        if len(open_cells) and not _settled(cells, open_cells, mark, proofs, currency):
            text = open_cells.text[0].as_py()
            raise cells.error(
                f"The mark in {text!r} could be a decimal mark or a thousands separator",
                f"Name the decimal mark, as in {cells.grid.ref.either('decimal', '.,')}",
                text,
            )
        marks.append(mark)
    return marks


def _survey(cells: Cells) -> tuple[dict[str, int], Cells]:
    """How many cells prove each mark, and the cells that could be read either way."""
    if cells.grid.delimiter != ";" and len(cells) > _SAMPLE:
        # A point that is proved near the top will do. A decimal comma further down is then a faulty cell.
        proofs, open_cells = _survey(replace(cells, positions=cells.positions[:_SAMPLE], text=cells.text[:_SAMPLE]))
        if proofs["."] and not proofs[","]:
            return proofs, open_cells
    cells = cells.only(_has(cells, ".") | _has(cells, ","))
    either = cells.matching(_EITHER)
    others = cells.only(~either)
    return {mark: int(others.matching(_ONLY[mark]).sum()) for mark in ".,"}, cells.only(either)


def _settled(cells: Cells, open_cells: Cells, mark: str, proofs: dict[str, int], currency: str) -> bool:
    customary = cells.grid.delimiter != ";" and currency in _POINT_CURRENCIES
    if proofs[mark]:
        # One mistyped "1,20" must not divide a column of "1,200" by a thousand.
        as_decimals = int(_has(open_cells, mark).sum())
        if mark == ",":
            return as_decimals <= proofs[mark] * (1 if customary else 20)
        return cells.grid.delimiter != ";" or as_decimals <= proofs[mark] * 20
    if not _has(open_cells, ".").any():
        return customary or cells.column.kind == "integer"
    # A program that writes 950 with no decimals would write 1.2, not 1.200.
    grouped = open_cells.matching(r"\.[0-9]{2}0").any() and cells.matching("^[^.,]*[0-9][^.,]*$").any()
    plausible = customary or (cells.grid.delimiter != ";" and cells.column.kind != "money")
    return plausible and not grouped and not _has(open_cells, ",").any()


def _has(cells: Cells, mark: str) -> Mask:
    return np.asarray(pc.match_substring(cells.text, mark))


def read_numbers(cells: Cells, decimal: str, stated: Stated | None, money: MoneyUnit, times: float) -> Parsed:
    """The values in the study's units, multiplied by `times` for the key `scale` or `per`."""
    column = cells.column
    scale = money.scale if column.kind == "money" else 1.0
    values, units, faults = _as_written(cells, decimal, money)
    examples = {unit: cells.text[int(rows.argmax())].as_py() for unit, rows in units.items()}
    if not stated and scale != 1:
        _refuse_unclear_scale(cells, examples, money)
    if any(re.fullmatch(r"[¥￥\\].*[-－―]", text) for text in examples.values()) and not (values > 0).any():
        cause = "Every amount ends in a dash, which could be a minus sign or only close the figure"
        raise cells.error(cause, "Remove the dashes, or put minus signs in front")
    notes = ["the decimal mark is a comma"] if decimal == "," else []
    if column.name == "amount" and holds(cells.only(values == 0).text, *DASHES).any():
        notes.append("a dash is zero")
    target = {"money": str(money), "price": money.currency, "tonnes": "tonnes"}.get(column.kind, "plain numbers")
    repeats_unit = False
    for unit, rows in units.items():
        if unit.fixes_scale:
            power, said = unit.power_in(money.currency), f"cells such as {examples[unit]!r} are converted to {target}"
        elif stated:
            power = stated.unit.power_in(money.currency)
            said = f"converted from {stated.text} to {target}, by {stated.source}"
            if stated.unit.measure == "share" and cells.index in cells.grid.percent:
                rows = rows & np.isnan(cells.stored)  # A cell that a workbook shows as 30% holds 0.3.
        else:
            continue
        by_row = None if unit.fixes_scale or not stated else stated.powers
        for each in [power] if by_row is None else np.unique(by_row).tolist():
            alike = rows if by_row is None else rows & (by_row == each)
            if (factor := rescale(1.0, each, scale)) != 1 and alike.any():
                values[alike] = _fifteen_digits(values[alike] * factor)
                notes.append(said)
                repeats_unit |= factor == times
    if repeats_unit:
        notes.append("the key `scale` repeats that conversion, which is made once")
    elif times != 1:
        values[values != 0] = _fifteen_digits(values[values != 0] * times)
        notes.append(f"multiplied by {times:g}")
    if column.verbatim and (times != 1 or (stated and rescale(1.0, stated.unit.power_in(money.currency), scale) != 1)):
        cause = 'the column\'s unit does not reach into a distribution or a list, so give each number its own, as "4%"'
        faults |= dict.fromkeys(cells.only(cells.matching(_BARE_INSIDE)).positions.tolist(), Fault(cause, "Correct it"))
    has_unit = stated is not None or cells.index in cells.grid.percent or any(unit != Unit() for unit in units)
    faults |= out_of_bounds(cells, values, has_unit=has_unit)
    return Parsed(cells, values, faults, tuple(notes), has_unit)


def _fifteen_digits(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Round off the error of a conversion, so that 1234.567 thousand is exactly 1234567."""
    places = 14 - np.floor(np.log10(np.abs(values)))
    shift = 10.0 ** np.clip(places, 0, 22)
    return np.where((places >= 0) & (places <= 22), np.round(values * shift) / shift, values)


def _as_written(
    cells: Cells, decimal: str, money: MoneyUnit
) -> tuple[NDArray[np.float64], dict[Unit, Mask], dict[int, Fault]]:
    """The numbers before any unit is applied, where each unit stands beside one (not 0), and the faults."""
    column = cells.column
    values = _plain_values(cells, decimal)
    if len(values) and values.min() > -_LARGEST and values.max() < _LARGEST:  # Every cell is plain: none is NaN.
        return values, {Unit(): values != 0} if values.any() else {}, {}
    values[(values >= _LARGEST) | (values <= -_LARGEST)] = np.nan
    kinds = {Unit(): 0}
    codes = np.zeros(len(cells), np.int16)

    def read(text: str) -> tuple[float, int]:
        if column.name == "amount" and _is_accounting_zero(text):
            return 0.0, 0
        if column.ranked and text.lower() in _RANKED:
            return _RANKED[text.lower()], 0
        if column.verbatim and re.fullmatch(column.verbatim, text):
            return np.nan, 0
        if text in MISSING:
            check_blank(column, text)
            return np.nan, 0
        value, unit = _split(text, decimal, column, money)
        return value, kinds.setdefault(unit, len(kinds))

    def read_each(some: Cells) -> tuple[NDArray[np.float64], dict[int, Fault]]:
        distinct, faults = some.parse(read, (np.nan, 0))
        return np.array(distinct, float).reshape(-1, 2)[some.distinct[1]].T, faults

    # "△¥1,200" is 1,200 times "△¥1", and a long column has only a few such forms to understand.
    rest = np.isnan(values)
    others = cells.only(rest)
    parts = pc.extract_regex(others.text, rf"^(?P<a>[^0-9.,]*)(?P<n>{_DIGITS[decimal]})(?P<z>[^0-9.,]*)$")
    rest[rest] = matched = np.asarray(parts.is_valid())
    before, digits, after = parts.filter(matched).flatten()
    forms = replace(others.only(matched), text=pc.binary_join_element_wise(before, after, "1"))
    (signs, codes[rest]), _ = read_each(forms)
    sizes = _cast(digits, decimal)
    values[rest] = np.where((np.abs(signs) == 1) & (sizes < _LARGEST), signs * sizes + 0.0, np.nan)

    rest = np.isnan(values)
    (values[rest], codes[rest]), faults = read_each(cells.only(rest))
    sized = (values > 0) | (values < 0)
    return values, {unit: rows for unit, code in kinds.items() if (rows := sized & (codes == code)).any()}, faults


def _plain_values(cells: Cells, decimal: str) -> NDArray[np.float64]:
    """The values of cells that are stored as numbers, or have only digits, marks and a minus; NaN for the rest."""

    def convert(start: int) -> NDArray[np.float64]:
        part = text[start : start + BATCH]
        if decimal == ".":
            with suppress(pa.ArrowInvalid):
                part[:100].cast(pa.float64())  # A cast that fails is slow, so try a little first.
                return np.asarray(part.cast(pa.float64()))
        simple, numbers = matches(part, f"^-?{_DIGITS[decimal]}$"), np.full(len(part), np.nan)
        numbers[simple] = _cast(part.filter(simple), decimal)
        return numbers

    values, is_text = cells.stored.copy(), np.isnan(cells.stored)
    if text := cells.only(is_text).text:
        values[is_text] = np.concatenate(in_parallel(convert, range(0, len(text), BATCH), len(text)))
    return values


def _cast(digits: pa.Array, decimal: str) -> NDArray[np.float64]:
    digits = pc.replace_substring(digits, "," if decimal == "." else ".", "")
    digits = digits if decimal == "." else pc.replace_substring(digits, ",", ".")
    return np.asarray(digits.cast(pa.float64()))


def _is_accounting_zero(text: str) -> bool:
    """Excel's accounting format writes zero as a dash, beside the currency sign if there is one."""
    plain = unicodedata.normalize("NFKC", text)
    return text in DASHES or (plain.count("-") == 1 and parse_unit(plain.replace("-", "")) is not None)


def _split(text: str, decimal: str, column: Column, money: MoneyUnit) -> tuple[float, Unit]:
    try:
        value, unit = split_number(unguard(text) if len(text) < 400 else "", decimal)
    except ValueError:
        what = "an amount" if column.kind == "money" else "a number"
        if column.kind == "price" and re.search(r"(?i)\d (?:dividend|stock splits?)$", text):
            raise Fault(f"{shorten(text)} is an event, and no price", "Delete the row", aside=True) from None
        if text.startswith("="):
            remedy = "Open the file in a spreadsheet and save it again, so that it holds the values"
            raise Fault(f"{shorten(text)} is a formula with no value", remedy) from None
        if re.fullmatch(r"[-0-9]*[.,][0-9.,]+", text):
            cause = f"{shorten(text)} is not {what} with {decimal!r} as the decimal mark, as in the rest"
            raise Fault(cause, "Correct it, and use one decimal mark throughout the column") from None
        raise Fault(f"{shorten(text)} is not {what}", f"Write it like 1200{decimal}5{OR_DELETE}") from None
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
    whole = [text for unit, text in units.items() if unit.fixes_scale]
    signed = [text for unit, text in units.items() if unit.currency_word and text not in whole]
    if signed:
        raise ask_for_unit(cells, f"{signed[0]!r} could be in {money.currency} or in {money}", money, signed[0])
    if whole and Unit() in units:
        cause = f"{whole[0]!r} states its unit, but other cells do not, and they may not be in {money}"
        raise ask_for_unit(cells, cause, money, whole[0])


def out_of_bounds(cells: Cells, values: NDArray[np.float64], *, has_unit: bool = False) -> dict[int, Fault]:
    """The faults of values that the column does not allow, by grid position."""
    column = cells.column
    limits = {name: limit for name in _BOUNDS if (limit := getattr(column, name)) is not None}
    allowed, rules = np.ones(len(values), bool), []
    if column.kind == "integer":
        allowed, rules = (values % 1 == 0) & (np.abs(values) <= 2**53), ["a whole number"]
    for name, limit in limits.items():
        allowed &= _BOUNDS[name](values, limit)
        rules.append(f"{name.replace('_', ' ')} {limit:g}")
    if allowed.all():
        return {}

    hundredths = values[~allowed & ~np.isnan(values)] / 100
    may_be_per_cent = column.kind == "fraction" and not has_unit
    may_be_per_cent &= all(_BOUNDS[name](hundredths, limit).all() for name, limit in limits.items())
    in_per_cent = cells.grid.ref.with_key("unit", {column.name: "%"})

    def refuse(text: str) -> None:
        remedy = f"Correct it{OR_DELETE}"
        if may_be_per_cent:
            remedy = f"If the column is in per cent, write {in_per_cent}. If only this cell is, write {text}%"
        raise Fault(f"{column.name} must be {' and '.join(rules)}, and it is {shorten(text)}", remedy)

    return cells.only(~allowed & ~np.isnan(values)).parse(refuse, None)[1]
