"""Columns of currencies, units and scales, which say what the numbers beside them mean."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from firmrisk.data.study.units import MoneyUnit, Unit, parse_unit
from firmrisk.data.tables.aliases import heading_key, preferences
from firmrisk.data.tables.cells import MISSING, Cells
from firmrisk.data.tables.header import Header, cells_at, locate, locate_column, spare_columns
from firmrisk.data.tables.spec import Column
from firmrisk.data.tables.stated_units import Stated, split_heading

_CURRENCY = re.compile(r"currency|ccy|crncy|^cur+$|^curcd[dmq]?$|wa(?:e)?hrung|^waer[sk]$|devise|moneda|通貨")
_SCALE = re.compile(r"^(?:amount|value|unit)?(?:scale|scaling|multiplier|magnitude)$|^(?:unitmult|powercode)$|^倍率$")
_IDENTIFIER = re.compile(r"ticker|symbol|^tic$|code$|name$|id$|コード|銘柄")
_SCALE_WORD = re.compile(r"(?i)(?:in )?(?:thousands?|millions?|billions?|'?000s?|[十百千]?[万億]|千)")
_SAMPLE = 200


def units_in_columns(columns: list[Cells], header: Header, money: MoneyUnit, *, as_written: bool) -> list[Stated]:
    """What the columns that are not read say about the units of those that are. Another currency is refused."""
    grid, kinds = columns[0].grid, {cells.column.kind for cells in columns}
    has_money = bool(kinds & {"money", "price"})
    if not has_money and (as_written or not kinds & {"fraction", "tonnes"}):
        return []
    found = []
    for index, role in _roles(columns, header, as_written):
        cells = cells_at(grid, header, Column(role, "text"), index, columns[0].positions)
        units = {text: _unit(text, cells, header, as_written) for text in dict.fromkeys(cells.distinct[0])}
        if has_money and not (role == "currency" and _headings_name_currency(columns)):
            _refuse_other_currency(cells, units, money)
        if stated := _stated(cells, units, money):
            found.append(stated._replace(column=_owner(cells.heading, columns)))
    return found


def _roles(columns: list[Cells], header: Header, as_written: bool) -> Iterator[tuple[int, str]]:
    """The columns of currencies, units or scales: by their heading, or because they hold nothing else."""
    grid = columns[0].grid
    read = {cells.index for cells in columns}
    usual = {name: locate(header.headings, preferences(Column(name, "text"))) for name in ("currency", "unit")}
    for index in spare_columns(grid, header):
        key = heading_key(header.headings[index])
        role = next((name for name, indices in usual.items() if index in indices), None)
        if (
            role is None
            and not as_written
            and not _IDENTIFIER.search(_CURRENCY.sub("", key) if "code" not in key else "")
        ):
            sample = set(grid.columns[index].take(columns[0].positions[:_SAMPLE]).to_pylist()) - set(MISSING)
            units = [parse_unit(text) if len(text) > 1 else None for text in sample]
            if _SCALE.search(key) or _owner(header.headings[index], columns):
                role = "scale"
            elif _CURRENCY.search(key) or (sample and all(map(_is_currency_code, sample))):
                role = "currency"
            elif units and all(unit and unit.measure and unit.power for unit in units):
                role = "unit"
        if role is not None and index not in read:
            yield index, role


def _owner(heading: str, columns: list[Cells]) -> str:
    """The column that a heading such as "shares unit" is about; empty where it is about them all."""
    match = re.fullmatch(r"(.+?)の?(?:units?|scale|単位)", heading_key(heading))
    numeric = [cells for cells in columns if cells.column.numeric]
    return next((c.column.name for c in numeric if match and match[1] in (c.column.name, heading_key(c.heading))), "")


def _is_currency_code(text: str) -> bool:
    return bool(re.fullmatch("[A-Z]{2}[A-Zpc]", text) and (parse_unit(text) or Unit()).currency_word)


def _unit(text: str, cells: Cells, header: Header, as_written: bool) -> Unit | None:
    """A ledger's column of units mostly counts goods, in "m" or "kg", so there a bare scale must be a whole word."""
    unit = parse_unit(text) if text else None
    if cells.column.name == "scale":
        return _scale(text, cells) if text not in MISSING else None
    if unit is None or (len(text) == 1 and text.isascii() and text.isalpha()):
        return None
    if unit.currency_word:
        return unit
    counts_goods = locate_column(cells.grid, header, Column("quantity", "number"))
    return None if as_written or counts_goods or not (unit.measure or _SCALE_WORD.fullmatch(text)) else unit


def _scale(text: str, cells: Cells) -> Unit:
    """A word, a power of ten, or the exponent that SDMX gives."""
    digits = re.sub(r"[,_ ]|\.0+$", "", text)
    if re.fullmatch(r"\d\d?", digits) and heading_key(cells.heading) in ("unitmult", "powercode"):
        return Unit("", int(digits))
    if re.fullmatch("10*", digits):
        return Unit("", len(digits) - 1)
    if (unit := Unit() if text.lower() in ("units", "unit", "ones", "actual", "actuals") else parse_unit(text)) is None:
        remedy = f"If it does not scale the amounts, write {cells.grid.with_key('ignore', [cells.heading])}"
        raise cells.error(f"The scale {text!r} is not understood", remedy, text)
    return unit


def _headings_name_currency(columns: list[Cells]) -> bool:
    """As in "Amount (JPY)", which is converted already, beside the currency in which the invoice was written."""
    amounts = [cells for cells in columns if cells.column.kind in ("money", "price")]
    return all(
        any((parse_unit(text) or Unit()).currency_word for text in split_heading(cells.heading)[1]) for cells in amounts
    )


def _refuse_other_currency(cells: Cells, units: dict[str, Unit | None], money: MoneyUnit) -> None:
    is_code = cells.column.name == "currency"
    foreign = [
        text
        for text, unit in units.items()
        if (
            not unit.allows(money.currency)
            if unit
            else is_code and text != money.currency and re.fullmatch("[A-Z]{3}", text)
        )
    ]
    if not foreign:
        return
    own = [text for text, unit in units.items() if unit and unit.currency_word and text not in foreign]
    converted = (
        f"If the amounts are in {money.currency} already, write {cells.grid.with_key('ignore', [cells.heading])}"
    )
    if own:
        remedy = (
            f"Convert the amounts, or leave those rows out with {cells.grid.with_key('where', {cells.heading: own})}"
        )
    else:
        code = next(iter((units[foreign[0]] or Unit()).currencies), foreign[0])
        remedy = f"No exchange rate is applied, so write the study and its firm.money in {code}"
    cause = f"The row is in {foreign[0]}, but the study is in {money.currency}"
    raise cells.error(cause, f"{remedy}. {converted}", foreign[0])


def _stated(cells: Cells, units: dict[str, Unit | None], money: MoneyUnit) -> Stated | None:
    """The column's unit, with each row's power of ten where they differ."""
    known = {text: unit for text, unit in units.items() if unit is not None and unit.allows(money.currency)}
    if not known:
        return None
    text = max(known, key=lambda text: abs(known[text].power))
    source, is_currency = f"column {cells.heading!r}", cells.column.name == "currency"
    if len({unit.power for unit in known.values()}) == 1:
        return Stated(known[text], text, source, only_currency=is_currency and not known[text].power)
    for unknown in units.keys() - known.keys():
        raise cells.error("The rows differ in their unit, and this one's is not known", "Fill it in", unknown)
    texts, codes = cells.distinct
    return Stated(known[text], "each row's unit", source, np.array([known[each].power for each in texts])[codes])
