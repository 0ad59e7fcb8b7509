"""The unit of a column, as the study, the heading or a line above or below the table states it."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.errors import InputError
from firmrisk.data.tables.layout.vendors import Vendor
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
_BRACKETS = re.compile(r"[(\[【〔<]([^)\]】〕>]*)[)\]】〕>]")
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


class UnitSources(NamedTuple):
    """What may state a unit besides the study and a column's own heading, and whether the table has share prices."""

    lines: Sequence[str]
    columns: Sequence[Stated]
    vendors: Sequence[Vendor]
    has_prices: bool


def split_heading(heading: str) -> tuple[str, list[str]]:
    """A heading's name and its qualifiers: "Amount (net, JPY)" and "amount_jpy" are both named amount."""
    plain = unicodedata.normalize("NFKC", heading)
    qualifiers = [part for inside in _BRACKETS.findall(plain) for part in _pieces(inside)]
    name = _BRACKETS.sub(" ", plain).strip()
    name = re.sub(r"(?<=[a-z])(?=[A-Z][A-Za-z])", " ", name)
    for gap in re.finditer(
        r"[\s_:,/]+|(?<![\d十百千万億])(?=[十百千万億]+(?:円|トン|株)$|円$)|(?<=\w)(?=[%$£€¥])", name[:80]
    ):
        rest = name[gap.end() :].removeprefix("単位").lstrip(": ")
        unit = parse_unit(rest)
        if gap.start() and unit and rest and rest.lower() not in ("b", "bp", "p", "shares", "株"):
            return name[: gap.start()], [rest, *qualifiers]
    return name, qualifiers


def _pieces(text: str) -> list[str]:
    """The text if it is a unit, or else its clauses, each without a leading "Unit:" or "Amounts in"."""
    clauses = [text] if parse_unit(text) else re.split(r"[,;、・]\s*(?!000)|\s[-–—]\s|\s{2,}|\.\s", text)
    lead = r"^.*(?:単位[はを]?|\bunits?\b|\bin\b)\s*[:=]?|^.*:"
    cleaned = (re.sub(lead, "", clause, flags=re.IGNORECASE) for clause in clauses)
    return [piece for text in cleaned if (piece := re.sub(r"^[#※*\s]+|(です|で表示)?[。.\s]*$", "", text))]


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
        announced = re.search(
            r"(?i)(\bunits?|\bcurrency|\bshares in|通貨)\b[^a-z0-9]*$", before
        ) or text.lower().startswith(("in ", "en "))
        alone = re.search(r"^$|[-(\[【〔<,;:、・#※*]$", before) and re.match(r"$|[)\]】〕>,;、・。]", after)
        full = unit.power and unit.measure and not text.isalpha() and not text[0].isdigit()
        summed = re.search(r"\d$", before) and _SCALE_WORDS.match(text)
        if (announced or alone or full or "unit" in before) and not summed:
            yield text


def stated_unit(cells: Cells, sources: UnitSources, money: MoneyUnit) -> Stated | None:
    """The study's `unit` key outranks the heading, the heading a title or a column, and these the vendor's habit."""
    kind, lines, given = cells.column.kind, sources.lines, cells.grid.ref.unit

    def applies(stated: Stated) -> bool:
        if stated.column:
            return stated.column == cells.column.name
        if _counts_shares(cells):  # "In millions" with no currency is about the count of shares too.
            excepted = re.search(r"(?i)except(?: for)? shares?\b", stated.source)
            return not stated.unit.measure and not excepted and stated.source != _BY_KEY
        if re.match(r"(?i)the line '\W*shares", stated.source):
            return False
        is_for_prices = stated.only_currency or (stated.unit.power < 0 and sources.has_prices)
        return covers(stated.unit, kind) and not (kind == "money" and is_for_prices)

    for by_row in sources.columns:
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
    lines = lines if kind in ("money", "price", "tonnes", "fraction") or _counts_shares(cells) else ()
    around = [*_in_lines(lines), *sources.columns]
    titles = [_checked(cells, stated, money) for stated in around if applies(stated)]
    scaled = [stated for stated in titles if stated.unit.fixes_scale]
    if len({stated.unit.power for stated in scaled}) > 1:
        raise ask_for_unit(cells, f"The file states several units: {listing({s.text: 0 for s in scaled})}", money)
    for line in lines if kind == "money" and not scaled and not own else ():
        if re.search(r"(?i)(単位|\bunits?\b).*([円千万億]|thousand|million|billion)|[千万億]円未満", line):
            raise ask_for_unit(cells, f"The line {line!r} speaks of a unit, which is not understood", money)
    if not scaled and (customary := _by_vendor(cells, sources.vendors)):
        return customary
    if kind == "price":
        return next(iter(scaled + own + titles), None)
    if titles and not scaled and not own and money.scale != 1 and kind != "number":
        cause = f"By {titles[0].source}, the amounts could be in {money.currency} or in {money}"
        raise ask_for_unit(cells, cause, money)
    return next(iter(scaled + own), None)


def _counts_shares(cells: Cells) -> bool:
    return cells.column.name == "shares"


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
        if (
            not unit
            or unit == Unit()
            or text.lower() == "b"
            or (kind == "price" and not unit.measure and len(text) < 3)
        ):
            continue
        if text.lower() == "p" and (kind, money.currency) != ("price", "GBP"):
            continue
        if is_amount or (unit.measure in MEASURES[kind] and (text not in ("m", "mm") or _counts_shares(cells))):
            found.append(_checked(cells, Stated(unit, text, "its heading"), money))
    return found


def covers(unit: Unit, kind: str) -> bool:
    """Whether a unit stated for a whole table applies to this kind of column."""
    if kind == "price":  # "In millions" is never meant for the price of one share.
        return unit.measure == "money" and unit.power <= 0
    return (unit.measure or "money", kind) in (
        ("money", "money"),
        ("tonnes", "tonnes"),
        ("share", "fraction"),
    )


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
    remedy = f"Name the unit of the values in the file, as in {cells.grid.with_key('unit', unit)}"
    return cells.error(cause, remedy, text)
