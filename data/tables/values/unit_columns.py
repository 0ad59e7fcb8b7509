"""Columns of currencies, units and scales, which say what the numbers beside them mean."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from firmrisk.data.tables.formats.grid import holds
from firmrisk.data.tables.layout.aliases import heading_key, preferences, split_heading
from firmrisk.data.tables.layout.header import locate
from firmrisk.data.tables.reading import Reading, RowFault
from firmrisk.data.tables.spec import Column
from firmrisk.data.tables.values.cells import MISSING, Cells, listing
from firmrisk.data.tables.values.stated_units import Stated
from firmrisk.data.units import MoneyUnit, Unit, parse_unit

_CURRENCY = re.compile(
    r"currency|ccy|crncy|^cur+$|^curcd[dmq]?$|wa(?:e)?hrung|^wkz|^waer[sk]$|devise|monnaie|moneda|moeda|valuta|通貨|币种|통화"
)
_EXPONENT = re.compile(r"unitmult(?:iplier)?|powercode|exponent")
_SCALE = re.compile(
    rf"(?:amount|value|unit)?(?:scale|scaling|multiplier)(?:factor)?|scalarfactor|倍率|{_EXPONENT.pattern}"
)
_IDENTIFIER = re.compile(r"ticker|symbol|^tic$|code$|name$|id$|コード|銘柄")
_SCALE_WORD = re.compile(r"(?i)(?:in )?(?:[a-z]{4,}|k|tsd\.?|mio\.?|'?000s?|1,?000|[十百千]?[万億]|千)")
_CONVERTED = re.compile(r"base|home|local|functional|reporting|hauswahrung|円換算|邦貨")
_SAMPLE = 200


def units_in_columns(reading: Reading, columns: list[Cells]) -> list[Stated]:
    """What the columns that are not read say about the units of those that are. Another currency is a fault."""
    kinds = {cells.column.kind for cells in columns}
    has_money = bool(kinds & {"money", "price"})
    if not has_money and (reading.as_written or not kinds & {"fraction", "tonnes"}):
        return []
    found = []
    for index, role in _roles(reading, columns):
        if role == "scale" and not kinds & {"money", "price", "tonnes"}:
            continue
        cells = reading.cells(Column(role, "text"), index)
        units = {text: _unit(reading, cells, text) for text in cells.distinct[0]}
        if role == "scale" and (unread := [text for text in units if units[text] is None and text not in MISSING]):
            advice = f"If it does not scale the amounts, write {reading.ref.with_key('ignore', [cells.heading])}"
            if any(units.values()) or re.search(r"\d", unread[0]):
                raise cells.error(f"The scale {unread[0]!r} is not understood", advice, unread[0])
            message = f"column {cells.heading!r} is not applied to the amounts."
            reading.warn("adjustments", message, f"If it should be, name their unit with the key `unit`. {advice}.")
        if has_money and not reading.as_written and not (role == "currency" and _headings_name_currency(columns)):
            _vet_currencies(reading, cells, units)
        if stated := _stated(cells, units, reading.money):
            found.append(stated._replace(column=_owner(cells.heading, columns)))
            reading.consulted.add(index)
    return found


def _roles(reading: Reading, columns: list[Cells]) -> Iterator[tuple[int, str]]:
    """The columns of currencies, units or scales: by their heading, or because they hold nothing else."""
    header = reading.header
    read = {cells.index for cells in columns}
    usual = {name: locate(header.headings, preferences(Column(name, "text"))) for name in ("currency", "unit")}
    for index in sorted(set(header.spare) - read):
        key = heading_key(header.headings[index])
        role = next((name for name, indices in usual.items() if index in indices), None)
        if role is None and not reading.as_written:
            sample = set(reading.text(index).filter(~reading.blank(index))[:_SAMPLE].to_pylist()) - set(MISSING)
            role = _role_by_content(key, sample, bool(_owner(header.headings[index], columns)))
            role = None if role == "currency" and usual["currency"] else role  # Such as the account's own.
        if role is not None:
            yield index, role


def _role_by_content(key: str, sample: set[str], has_owner: bool) -> str | None:
    units = {text: parse_unit(text) or Unit() for text in sample}
    if not sample or sample <= {"1", "-1"}:
        return None
    if _CURRENCY.search(key) and not re.search("rate|amount|kurs", key):
        return "currency"
    if (_SCALE.fullmatch(key) and not any(text.startswith("0.") for text in sample)) or has_owner:
        return "scale"
    if _IDENTIFIER.search(key if "code" not in key else "") or any(re.search(r"\d", text) for text in sample):
        return None  # "$1,000" is an amount here.
    if all(unit.currency_word and re.fullmatch(r"\W|[A-Z]{2}[A-Zpc]", text) for text, unit in units.items()):
        return "currency"
    if all(unit.power and unit.measure and (len(text) > 2 or not text.isascii()) for text, unit in units.items()):
        return "unit"
    return "unit" if len(units) == 1 and all(unit.power and len(text) > 4 for text, unit in units.items()) else None


def _owner(heading: str, columns: list[Cells]) -> str:
    """The column that a heading such as "shares unit" is about; empty where it is about them all."""
    match = re.fullmatch(r"(.+?)の?(?:units?|scale|単位)", heading_key(heading))
    numeric = [cells for cells in columns if cells.column.numeric]
    return next((c.column.name for c in numeric if match and match[1] in (c.column.name, heading_key(c.heading))), "")


def _unit(reading: Reading, cells: Cells, text: str) -> Unit | None:
    """A ledger's column of units mostly counts goods, in "m" or "kg", so there a bare scale must be a whole word."""
    unit = (parse_unit(text) or parse_unit(re.sub("[()]", " ", text))) if text else None
    if cells.column.name == "scale":
        return _scale(text, cells) if text not in MISSING else None
    if unit is None or (len(text) == 1 and text.isascii() and text.isalpha() and text not in "kK"):
        return None
    if unit.currency_word:
        return unit
    counts_goods = set(reading.header.suiting(Column("quantity", "number"))) - {cells.index}
    return None if reading.as_written or counts_goods or not (unit.measure or _SCALE_WORD.fullmatch(text)) else unit


def _scale(text: str, cells: Cells) -> Unit | None:
    """A word, a power of ten, or the exponent that SDMX gives."""
    digits = re.sub(r"[,_ ]|\.0+$", "", text)
    if re.fullmatch(r"\d\d?", digits) and _EXPONENT.fullmatch(heading_key(cells.heading)):
        return Unit("", int(digits))
    if re.fullmatch("10*", digits):
        return Unit("", len(digits) - 1)
    return Unit() if text.lower() in ("units", "unit", "ones", "actual", "actuals") else parse_unit(text)


def _headings_name_currency(columns: list[Cells]) -> bool:
    """As in "Amount (JPY)", which is converted already, beside the currency in which the invoice was written."""
    amounts = [cells for cells in columns if cells.column.kind in ("money", "price")]
    return all(
        any((parse_unit(text) or Unit()).currency_word for text in split_heading(cells.heading)[1]) for cells in amounts
    )


def _vet_currencies(reading: Reading, cells: Cells, units: dict[str, Unit | None]) -> None:
    """Each row in another currency has a fault, and a currency that is not understood gets a warning."""
    header, ref, money = reading.header, reading.ref, reading.money
    unread = [text for text, unit in units.items() if unit is None and text not in (*MISSING, money.currency)]
    unread = unread if cells.column.name == "currency" else []
    foreign = [text for text, unit in units.items() if unit and not unit.allows(money.currency)]
    foreign += [text for text in unread if re.fullmatch("[A-Z]{3}", text)]
    already = f"If the amounts are in {money.currency} already, write {ref.with_key('ignore', [cells.heading])}"
    if not foreign:
        if unread:
            message = f"the rows with {listing(unread)} in column {cells.heading!r} count as {money.currency}."
            reading.warn("currency", message, f"Convert any amounts in another currency. {already}.")
        return
    own = [text for text, unit in units.items() if unit and unit.currency_word and text not in foreign]
    beside = [header.headings[index] for index in header.spare if index != cells.index]
    beside = [text for text in beside if money.currency in text.upper() or _CONVERTED.search(heading_key(text))]
    if beside and "amount" in header.found and not _CURRENCY.search(heading_key(beside[0])):
        ignoring = ref.changed("ignore", [cells.heading])
        remedy = f"Name the converted amounts, as in {ignoring.with_key('columns', {'amount': beside[0]})}"
    elif own:
        remedy = f"Convert the amounts, or leave those rows out with {ref.with_key('where', {cells.heading: own})}"
    else:
        code = next(iter((units[foreign[0]] or Unit()).currencies), foreign[0])
        remedy = f"No exchange rate is applied, so write the study and its firm.money in {code}"
    for text in foreign:
        cause = f"The row is in {text}, but the study is in {money.currency}"
        rows = cells.positions[holds(cells.text, text)].tolist()
        reading.faults |= dict.fromkeys(rows, RowFault(cells.heading, cause, f"{remedy}. {already}"))


def _stated(cells: Cells, units: dict[str, Unit | None], money: MoneyUnit) -> Stated | None:
    """The column's unit, with each row's power of ten where they differ."""
    known = {text: unit for text, unit in units.items() if unit is not None and unit.allows(money.currency)}
    if not known:
        return None
    text = max(known, key=lambda text: abs(known[text].power))
    source, is_currency = f"column {cells.heading!r}", cells.column.name == "currency"
    if known[text].power and "" in units and not is_currency:
        raise cells.error(f"Some rows are in {text}, and this one's unit is blank", "Fill it in", "")
    if len({unit.power for unit in known.values()}) == 1:
        return Stated(known[text], text, source, only_currency=is_currency and not known[text].power)
    for unknown in (each for each, unit in units.items() if unit is None):
        raise cells.error("The rows differ in their unit, and this one's is not known", "Fill it in", unknown)
    texts, codes = cells.distinct
    powers = np.array([(units[each] or Unit()).power_in(money.currency) for each in texts])
    return Stated(known[text], "each row's unit", source, powers[codes])
