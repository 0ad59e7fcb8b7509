"""The unit of a column, as the study, the heading or a line above or below the table states it."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from firmrisk.data.errors import InputError
from firmrisk.data.tables.cells import Cells, listing
from firmrisk.data.tables.spec import TableRef
from firmrisk.data.units import MoneyUnit, Unit, parse_unit

# The units that suit each kind of column. A plain number may be a price, or a return in per cent.
MEASURES = {
    "money": ("", "money"),
    "tonnes": ("", "tonnes"),
    "fraction": ("share",),
    "number": ("", "money", "share"),
    "integer": (),
}
_BRACKETS = re.compile(r"[(\[【〔<]([^)\]】〕>]*)[)\]】〕>]")
_SCALE_WORDS = re.compile(r"[千万億兆]|thousand|million|billion|\b000s?\b", re.IGNORECASE)


class Stated(NamedTuple):
    unit: Unit
    text: str
    source: str


def split_heading(heading: str) -> tuple[str, list[str]]:
    """A heading's name and its qualifiers: "Amount (net, JPY)" and "amount_jpy" are both named amount."""
    plain = unicodedata.normalize("NFKC", heading)
    qualifiers = [part for inside in _BRACKETS.findall(plain) for part in _pieces(inside)]
    name = _BRACKETS.sub(" ", plain).strip()
    for gap in re.finditer(r"[\s_:,/]+|(?<=[額高価])(?=[千百万億円])|(?<=\w)(?=[%$£€¥])", name[:80]):
        rest = name[gap.end() :].removeprefix("単位").lstrip(": ")
        unit = parse_unit(rest)
        if gap.start() and unit and (unit.measure or len(rest) > 1):
            return name[: gap.start()], [rest, *qualifiers]
    return name, qualifiers


def _pieces(text: str) -> list[str]:
    """The text if it is a unit, or else its clauses, each without a leading "Unit:" or "Amounts in"."""
    clauses = [text] if parse_unit(text) else re.split(r"[,;、・]\s*(?!000)|\s[-–—]\s|\s{2,}|\.\s", text)
    lead = r"^.*(?:単位[はを]?|\bunits?\b|\bin\b)\s*[:=]?|^.*:"
    cleaned = (re.sub(lead, "", clause, flags=re.IGNORECASE) for clause in clauses)
    return [piece for text in cleaned if (piece := re.sub(r"^[#※*\s]+|(です|で表示)?[。.\s]*$", "", text))]


def units_in_lines(lines: Iterable[str]) -> list[Stated]:
    """The units that titles and footnotes state, such as "(単位:千円)" or "USD in millions"."""
    found = []
    for line in lines:
        plain = unicodedata.normalize("NFKC", line)[:300]
        for part in (*_BRACKETS.findall(plain), _BRACKETS.sub("  ", plain)):
            for piece in _pieces(part):
                words = piece.split()
                # "Orders JPY million" ends with a unit. "Orders over 5 million yen" states none.
                tails = [" ".join(words[start:]) for start in range(1, len(words))]
                tails = [tail for tail in tails if not re.search(r"\d\s*" + re.escape(tail), piece)]
                for text in (piece, *filter(_SCALE_WORDS.search, tails)):
                    unit = parse_unit(text)
                    if unit and (
                        unit.currency_word or _SCALE_WORDS.search(text) or "単位" in plain or unit.power
                    ):
                        if len(text) > 2 or not text.isalnum() or not text.isascii():
                            found += [Stated(unit, text, f"the line {line!r}")] * (not text.isdigit())
                        break
    return found


def stated_unit(cells: Cells, ref: TableRef, around: list[Stated], money: MoneyUnit) -> Stated | None:
    """The study's `unit` key outranks the heading, and the heading outranks a title."""
    kind = cells.column.kind
    text = ref.unit.get(cells.column.name) if isinstance(ref.unit, dict) else ref.unit
    unit = parse_unit(text) if text is not None else None
    if unit and (isinstance(ref.unit, dict) or _covers(unit, kind)):
        return _checked(cells, Stated(unit, text or "", "the key `unit`"), money)
    if cells.index in cells.grid.scaled:
        raise ask_for_unit(cells, "The cells' format shows thousands or millions of the values stored", money)
    qualifiers = split_heading(cells.heading)[1]
    units = [(unit, text) for text in qualifiers if (unit := parse_unit(text))]
    if kind not in ("money", "tonnes"):  # In "Depth (m)" the m is no million.
        units = [
            (unit, text)
            for unit, text in units
            if unit.measure in MEASURES[kind] and text.lower() not in "mmkb"
        ]
    elif any(_SCALE_WORDS.search(text) and not parse_unit(text) for text in qualifiers):
        raise ask_for_unit(cells, "The heading states a unit that is not understood", money)
    own = [_checked(cells, Stated(unit, text, "its heading"), money) for unit, text in units]
    if any(stated.unit.power or stated.unit.currency_word == "円" for stated in own):
        return max(own, key=lambda stated: abs(stated.unit.power))
    titles = [_checked(cells, stated, money) for stated in around if _covers(stated.unit, kind)]
    scaled = [stated for stated in titles if stated.unit.power or stated.unit.currency_word == "円"]
    if len({stated.unit.power for stated in scaled}) > 1:
        raise ask_for_unit(cells, f"The file states several units: {listing(s.text for s in scaled)}", money)
    return next(iter(scaled + own + titles), None)


def _covers(unit: Unit, kind: str) -> bool:
    """Whether a unit stated for a whole table applies to this kind of column."""
    return (unit.measure or "money", kind) in (
        ("money", "money"),
        ("tonnes", "tonnes"),
        ("share", "fraction"),
    )


def _checked(cells: Cells, stated: Stated, money: MoneyUnit) -> Stated:
    said = f"By {stated.source}, the column is in {stated.text}"
    if stated.unit.measure not in MEASURES[cells.column.kind]:
        raise cells.error(
            f"{said}, which does not suit {cells.column.name}", "Correct the unit or the column"
        )
    if not stated.unit.allows(money.currency):
        remedy = "Convert the amounts, or change firm.money: no exchange rate is applied"
        raise cells.error(f"{said}, but the study is in {money.currency}", remedy)
    return stated


def ask_for_unit(cells: Cells, cause: str, money: MoneyUnit, text: str | None = None) -> InputError:
    units = {"money": f'"{money.currency}"', "tonnes": '"t"'}
    unit = units.get(cells.column.kind, f'{{ {cells.column.name} = "thousand" }}')
    example = f'{{ file = "{cells.grid.file}", unit = {unit} }}'
    return cells.error(cause, f"Name the unit of the file's values beside the file, as in {example}", text)
