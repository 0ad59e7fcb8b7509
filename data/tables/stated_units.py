"""The unit of a column, as the study, the heading or a line above or below the table states it."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from firmrisk.data.errors import InputError
from firmrisk.data.study.units import MoneyUnit, Unit, parse_unit
from firmrisk.data.tables.cells import Cells, listing
from firmrisk.data.tables.spec import TableRef

# The units that suit each kind of column. A plain number may be a price, or a return in per cent.
MEASURES = {
    "money": ("", "money"),
    "tonnes": ("", "tonnes"),
    "fraction": ("share",),
    "number": ("", "money", "share"),
    "integer": ("",),
}
_BRACKETS = re.compile(r"[(\[【〔<]([^)\]】〕>]*)[)\]】〕>]")
_SCALE_WORDS = re.compile(r"[千万億兆]|thousand|million|billion|\b000s?\b", re.IGNORECASE)


_JAPANESE_UNIT = re.compile(
    r"(?<![\d十百千万億])(?:[十百千]?[万億]|千|兆)(?:円|トン|米?ドル|ユーロ)(?!未満|以[上下]|超)|(?<![\d百千万億])円(?=単位)"
)


class Stated(NamedTuple):
    unit: Unit
    text: str
    source: str


def split_heading(heading: str) -> tuple[str, list[str]]:
    """A heading's name and its qualifiers: "Amount (net, JPY)" and "amount_jpy" are both named amount."""
    plain = unicodedata.normalize("NFKC", heading)
    qualifiers = [part for inside in _BRACKETS.findall(plain) for part in _pieces(inside)]
    name = _BRACKETS.sub(" ", plain).strip()
    for gap in re.finditer(
        r"[\s_:,/]+|(?<![\d十百千万億])(?=[十百千万億]+(?:円|トン|株)$|円$)|(?<=\w)(?=[%$£€¥])", name[:80]
    ):
        rest = name[gap.end() :].removeprefix("単位").lstrip(": ")
        unit = parse_unit(rest)
        if gap.start() and unit and rest and rest.lower() not in ("b", "bp", "shares", "株"):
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
        announced = re.search(r"(?i)(\bunits?|\bcurrency|通貨)\b[^a-z0-9]*$", before) or text.lower().startswith("in ")
        alone = re.search(r"^$|[-(\[【〔<,;:、・#※*]$", before) and re.match(r"$|[)\]】〕>,;、・。]", after)
        full = unit.power and unit.measure and not text.isalpha() and not text[0].isdigit()
        summed = re.search(r"\d$", before) and _SCALE_WORDS.match(text)
        if (announced or alone or full or "unit" in before) and not summed:
            yield text


def stated_unit(
    cells: Cells, ref: TableRef, lines: list[str], by_rows: list[Stated], money: MoneyUnit
) -> Stated | None:
    """The study's `unit` key outranks the heading, and the heading outranks a title."""
    kind = cells.column.kind
    text = ref.unit.get(cells.column.name) if isinstance(ref.unit, dict) else ref.unit
    unit = parse_unit(text) if text is not None else None
    if unit and (isinstance(ref.unit, dict) or covers(unit, kind)):
        return _checked(cells, Stated(unit, text or "", "the key `unit`"), money)
    if cells.index in cells.grid.scaled:
        raise ask_for_unit(cells, "The cells' format shows thousands or millions of the values stored", money)
    own = _in_heading(cells, money)
    if any(stated.unit.fixes_scale for stated in own):
        return max(own, key=lambda stated: abs(stated.unit.power))
    around = [*_in_lines(lines), *by_rows] if kind in ("money", "tonnes", "fraction") else []
    titles = [_checked(cells, stated, money) for stated in around if covers(stated.unit, kind)]
    scaled = [stated for stated in titles if stated.unit.fixes_scale]
    if len({stated.unit.power for stated in scaled}) > 1:
        raise ask_for_unit(cells, f"The file states several units: {listing({s.text: 0 for s in scaled})}", money)
    for line in lines if kind == "money" and not scaled and not own else ():
        if re.search(r"(?i)(単位|\bunits?\b).*([円千万億]|thousand|million|billion)|[千万億]円未満", line):
            raise ask_for_unit(cells, f"The line {line!r} speaks of a unit, which is not understood", money)
    if titles and not scaled and not own and money.scale != 1:
        cause = f"By {titles[0].source}, the amounts could be in {money.currency} or in {money}"
        raise ask_for_unit(cells, cause, money)
    return next(iter(scaled + own), None)


def _in_heading(cells: Cells, money: MoneyUnit) -> list[Stated]:
    kind, heading = cells.column.kind, unicodedata.normalize("NFKC", cells.heading)
    if cells.heading == cells.column.name:
        return []
    if kind == "fraction" and re.search(r"(?<!\d)%", heading):
        return [Stated(Unit("share", -2), "%", "its heading")]
    found = []
    is_amount = kind in ("money", "tonnes")
    for text in split_heading(heading)[1]:
        unit = parse_unit(text)
        if unit is None and is_amount and _SCALE_WORDS.search(text):
            raise ask_for_unit(cells, f"The heading's unit, {text!r}, is not understood", money)
        # Forms label their columns (A) and (B), and beside a plain number "m" may be metres.
        if not unit or unit == Unit() or text.lower() == "b":
            continue
        if is_amount or (unit.measure in MEASURES[kind] and text not in ("m", "mm")):
            found.append(_checked(cells, Stated(unit, text, "its heading"), money))
    return found


def covers(unit: Unit, kind: str) -> bool:
    """Whether a unit stated for a whole table applies to this kind of column."""
    return (unit.measure or "money", kind) in (
        ("money", "money"),
        ("tonnes", "tonnes"),
        ("share", "fraction"),
    )


def _checked(cells: Cells, stated: Stated, money: MoneyUnit) -> Stated:
    said = f"By {stated.source}, the column is in {stated.text}"
    if stated.unit.measure not in MEASURES[cells.column.kind]:
        raise cells.error(f"{said}, which does not suit {cells.column.name}", "Correct the unit or the column")
    if not stated.unit.allows(money.currency):
        remedy = "Convert the amounts, or change firm.money: no exchange rate is applied"
        raise cells.error(f"{said}, but the study is in {money.currency}", remedy)
    return stated


def ask_for_unit(cells: Cells, cause: str, money: MoneyUnit, text: str | None = None) -> InputError:
    column = cells.column
    unit = {"money": money.currency, "tonnes": "t"}.get(column.kind) or {column.name: "thousand"}
    remedy = f"Name the unit of the values in the file, as in {cells.grid.with_key('unit', unit)}"
    return cells.error(cause, remedy, text)
