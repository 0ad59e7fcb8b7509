"""The unit of a column, as the study, the heading or a line above or below the table states it."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.errors import InputError
from firmrisk.data.tables.layout.aliases import split_heading
from firmrisk.data.tables.layout.vendors import Vendor
from firmrisk.data.tables.reading import Reading
from firmrisk.data.tables.spec import ALL_COLUMNS, AS_WRITTEN
from firmrisk.data.tables.values.cells import Cells, listing
from firmrisk.data.units import MoneyUnit, Unit, parse_unit

# The units that suit each kind of column. A plain number may be a carbon price, or a return in per cent.
MEASURES = {
    "money": ("", "money"),
    "price": ("", "money"),
    "tonnes": ("", "tonnes"),
    "fraction": ("share",),
    "number": ("", "money", "share"),
    "integer": ("",),
}
_SCALE_WORDS = re.compile(r"(?i)[千万億亿兆]|thousand|milli[oea]|billion|\b(?:000s?|miles|mds?(?= ?€)|cr)\b")
_BY_KEY = "the key `unit`"
_JAPANESE_UNIT = re.compile(
    r"(?<![\d十百千万億])(?:[十百千]?[万億]|千|兆)(?:円|トン|米?ドル|ユーロ)(?!未満|以[上下]|超)|(?<![\d百千万億])円(?=単位)"
)


class Stated(NamedTuple):
    """A unit, its spelling, and what states it.

    powers: each cell's power of ten, where a column of units gives different ones.
    only_currency: it comes from a column of currencies, which says nothing of thousands or millions.
    column: the one column that it is about, if any.
    """

    unit: Unit
    text: str
    source: str
    powers: NDArray[np.int64] | None = None
    only_currency: bool = False
    column: str = ""


def _in_lines(lines: Iterable[str]) -> list[Stated]:
    """The units that titles and footnotes state, such as "(単位:千円)" or "USD in millions"."""
    found = []
    for line in lines:
        plain = unicodedata.normalize("NFKC", line)[:300]
        texts = [*_JAPANESE_UNIT.findall(plain), *_phrases(re.sub("単位[はを]?", " unit ", plain))]
        found += [Stated(unit, text, f"the line {line!r}") for text in texts if (unit := parse_unit(text))]
    return found


def _phrases(line: str) -> Iterator[str]:
    """The runs of words that are units, and not parts of a name or of a sum like "5 million yen"."""
    words = list(re.finditer(r"[^\s()\[\]【】〔〕<>,;:=、・。#※*]+", line))
    at = 0
    while at < len(words):
        before = line[: words[at].start()].rstrip()
        runs = [(stop, line[words[at].start() : words[stop].end()]) for stop in range(at, len(words))[:5]]
        at, text = next(((stop, text) for stop, text in reversed(runs) if parse_unit(text)), (at, ""))
        after = line[words[at].end() :].strip()
        at += 1
        unit = parse_unit(text) or Unit()
        if unit == Unit() or (re.fullmatch(r"(?i)(in |of )*([a-z]{1,2}|[\d,]+)", text) and "unit" not in before):
            continue
        labelled = re.search(r"(?i)(\bunits?|\bcurrency|\bshares in|通貨)\b[^a-z0-9]*$", before)
        announced = labelled or "unit" in before or text.lower().startswith(("in ", "en "))
        alone = re.search(r"^$|[-(\[【〔<,;:、・#※*]$", before) and re.match(r"$|[)\]】〕>,;、・。]", after)
        full = unit.power and unit.measure and not text.isalpha() and not text[0].isdigit()
        summed = re.search(r"\d$", before) and _SCALE_WORDS.match(text)
        if (announced or alone or full) and not summed:
            yield text


def _lines(reading: Reading) -> list[str]:
    """Where a unit may be: titles, footnotes, the sheet's name, the corner by the months, or beside the headings."""
    header = reading.header
    corner = header.headings[: header.months[0]] if header.months else []
    beside = [text for text in header.headings if re.match(r"(?i)[(（]?(単位|units?)\s*[:：]|[(（].*[)）]$", text)]
    return [*reading.lines, reading.grid.sheet, *corner, *beside]


def title_units(reading: Reading) -> tuple[Unit, ...]:
    """The units of amounts that the lines around the table state."""
    return tuple(stated.unit for stated in _in_lines(_lines(reading)) if covers(stated.unit, "money"))


def stated_unit(reading: Reading, cells: Cells, in_columns: list[Stated], *, has_prices: bool) -> Stated | None:
    """The study's `unit` key outranks the heading, the heading a title or a column, and these the vendor's habit."""
    kind, given, money = cells.column.kind, reading.ref.unit, reading.money
    counts_shares = cells.column.name == "shares"

    def applies(stated: Stated) -> bool:
        if stated.column:
            return stated.column == cells.column.name
        if counts_shares:  # "In millions" with no currency is about the count of shares too.
            excepted = re.search(r"(?i)except(?: for)? shares?\b", stated.source)
            return not stated.unit.measure and not excepted and stated.source != _BY_KEY
        if re.match(r"(?i)the line '\W*shares", stated.source):
            return False
        is_for_prices = stated.only_currency or (stated.unit.power < 0 and has_prices)
        return covers(stated.unit, kind) and not (kind == "money" and is_for_prices)

    for by_row in in_columns:
        if by_row.powers is not None and applies(by_row):
            return by_row
    units = given if isinstance(given, dict) else {ALL_COLUMNS: given}
    own_text = units.get("price" if kind == "price" else cells.column.name)
    if text := own_text or units.get(ALL_COLUMNS):
        by_key = Stated(Unit() if text in AS_WRITTEN else parse_unit(text) or Unit(), text, _BY_KEY)
        if own_text or applies(by_key):
            return by_key if text in AS_WRITTEN else _checked(cells, by_key, money)
    if cells.index in cells.grid.scaled:
        raise ask_for_unit(cells, "The cells' format shows thousands or millions of the values stored", money)
    own = _in_heading(cells, money)
    if any(stated.unit.fixes_scale for stated in own):
        return max(own, key=lambda stated: abs(stated.unit.power))
    lines = _lines(reading) if kind in ("money", "price", "tonnes", "fraction") or counts_shares else []
    around = [*_in_lines(lines), *in_columns]
    titles = [_checked(cells, stated, money) for stated in around if applies(stated)]
    scaled = [stated for stated in titles if stated.unit.fixes_scale]
    if len({stated.unit.power for stated in scaled}) > 1:
        raise ask_for_unit(cells, f"The file states several units: {listing({s.text: 0 for s in scaled})}", money)
    for line in lines if kind == "money" and not scaled and not own else ():
        if re.search(r"(?i)(単位|\bunits?\b).*([円千万億]|thousand|million|billion)|[千万億]円未満", line):
            raise ask_for_unit(cells, f"The line {line!r} speaks of a unit, which is not understood", money)
    if not scaled and not reading.as_written and (customary := _by_vendor(cells, reading.header.vendors)):
        return customary
    if kind == "price":
        return next(iter(scaled + own + titles), None)
    if titles and not scaled and not own and money.scale != 1 and kind != "number":
        cause = f"By {titles[0].source}, the amounts could be in {money.currency} or in {money}"
        raise ask_for_unit(cells, cause, money)
    return next(iter(scaled + own), None)


def _by_vendor(cells: Cells, vendors: Sequence[Vendor]) -> Stated | None:
    for vendor in vendors:
        text = vendor.unit_of(cells.heading)
        unit = parse_unit(text) if text else None
        if unit is None or (unit.measure == "share") != (cells.column.kind == "fraction"):
            continue
        is_small = not cells.matching(r"^-?(?:[1-9]|0?[.,][5-9])").any()
        if unit.measure == "share" and is_small and cells.matching(rf"[.,]\d{{{vendor.decimals}}}0{{0,5}}[1-9]").any():
            continue
        return Stated(unit, text or "", f"the convention of {vendor.name}")
    return None


def _in_heading(cells: Cells, money: MoneyUnit) -> list[Stated]:
    kind, heading = cells.column.kind, unicodedata.normalize("NFKC", cells.heading)
    if cells.heading == cells.column.name:
        return []
    if kind == "fraction" and re.search(r"(?<!\d)%", heading):
        return [Stated(Unit("share", -2), "%", "its heading")]
    found = []
    is_amount = kind in ("money", "tonnes")
    for text in ["minor units"] if "minor unit" in heading.lower() else split_heading(heading)[1]:
        unit = parse_unit(text)
        if unit is None and is_amount and _SCALE_WORDS.search(text):
            raise ask_for_unit(cells, f"The heading's unit, {text!r}, is not understood", money)
        # Forms label their columns (A) and (B), "m" may be metres, and a letter beside a price may be its ticker.
        if not unit or unit == Unit() or text.lower() == "b":
            continue
        if kind == "price" and not unit.measure and len(text) < 3:
            continue
        if text.lower() == "p" and (kind, money.currency) != ("price", "GBP"):
            continue
        if is_amount or (unit.measure in MEASURES[kind] and (text not in ("m", "mm") or cells.column.name == "shares")):
            found.append(_checked(cells, Stated(unit, text, "its heading"), money))
    return found


def covers(unit: Unit, kind: str) -> bool:
    """Whether a unit stated for a whole table applies to this kind of column."""
    if kind == "price":  # "In millions" is never meant for the price of one share.
        return unit.measure == "money" and unit.power <= 0
    return kind == {"": "money", "share": "fraction"}.get(unit.measure, unit.measure)


def _checked(cells: Cells, stated: Stated, money: MoneyUnit) -> Stated:
    said = f"By {stated.source}, the column is in {stated.text.removeprefix('in ')}"
    if stated.unit.measure not in MEASURES[cells.column.kind]:
        raise cells.error(f"{said}, which does not suit {cells.column.name}", "Correct the unit or the column")
    if not stated.unit.allows(money.currency):
        remedy = "Convert the amounts, or change firm.money: no exchange rate is applied"
        raise cells.error(f"{said}, but the study is in {money.currency}", remedy)
    return stated


def ask_for_unit(cells: Cells, cause: str, money: MoneyUnit, text: str | None = None) -> InputError:
    column = cells.column
    unit = {"money": money.currency, "tonnes": "t"}.get(column.kind) or {
        column.name: {"price": money.currency, "fraction": "%"}.get(column.kind, "thousand")
    }
    remedy = f"Name the unit of the values in the file, as in {cells.grid.ref.with_key('unit', unit)}"
    return cells.error(cause, remedy, text)
