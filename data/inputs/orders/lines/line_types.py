"""Which lines of a ledger are sales, by its columns of types, statuses and debit or credit flags."""

from __future__ import annotations

import re
from fnmatch import fnmatchcase
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from numpy.typing import NDArray

from firmrisk.data.inputs.orders.lines import line_words as words
from firmrisk.data.inputs.orders.lines.line_words import NOT_SALES, Sense, sense_in_phrase, sense_of
from firmrisk.data.inputs.orders.lines.vendors import TYPE_CODES
from firmrisk.data.tables.formats.grid import Mask, Positions, decoded, holds, matches, rough_numbers
from firmrisk.data.tables.layout.aliases import heading_key
from firmrisk.data.tables.reading import Reading
from firmrisk.data.tables.spec import Column
from firmrisk.data.tables.values.cells import Cells, listing

Senses = dict[str, Sense | None]

_TYPE = Column("type", "text")
_SAMPLE = 2000
_MANY_TYPES = 40
"""Unknown kinds of line beyond this many are too many to judge from a warning, so they are asked about."""
MOST_REVERSED = 1 / 3
"""The smaller side of an account may be credit notes up to this share of the larger. More looks like payments."""


def sort_lines(reading: Reading, document: int | None) -> Positions:
    """Leave out the rows that are no sales, and give those that are credit notes written without their sign.

    A column is applied where its heading or all its words show what it means. Where it only might, it gets a warning.
    """
    header, positions, lines = reading.header, reading.positions, _Lines(reading)
    named = {header.named(name)[0]: texts for name, texts in reading.ref.credit_notes.items()}
    columns = [reading.cells(_TYPE, index) for index in sorted({*header.spare, *named})]
    # Debits are weighed against credits once the payments and expenses are set aside.
    for cells in sorted(columns, key=lambda cells: bool(words.SIDE.search(heading_key(cells.heading)))):
        if cells.index in named:
            lines.negate_named(cells, named[cells.index])
        lines.consider(cells, settled=cells.index in named)
    if document is not None and document not in named:
        lines.doubt_credit_numbers(reading.cells(_TYPE, document))
    for cells, texts, sales in lines.unsettled:
        lines.ask_or_doubt(cells, texts, sales)
    lines.refuse_journal([cells for cells in columns if words.ANY_ACCOUNT.search(heading_key(cells.heading))])
    lines.keep_offset_cancellations()
    for cells in [*columns, reading.cells(_TYPE, header.index("customer"))]:
        lines.doubt_tax_and_balances(cells)
    reading.positions = positions[lines.kept]
    return positions[lines.negated]


def _senses(texts: list[str], key: str) -> Senses:
    """The sense of each text under a heading that announces a type, a status, a side or an account."""
    codes = next((codes for codes in TYPE_CODES.values() if _are_codes(texts, codes)), {})
    senses = {text: sense_in_phrase(codes.get(text, text)) for text in texts}
    if "sale" not in senses.values():
        senses |= {text: "sale" for text in texts if heading_key(text) in words.BUYERS_WORDS}
    found = set(senses.values())
    if found == {"debit", "credit"} and (
        words.SIDE.search(key) or {"D", "C"} == set(texts) or min(map(len, texts)) > 1
    ):
        return senses
    in_context: dict[Sense | None, Sense | None] = {"debit": None, "credit": None}
    if words.STATUS.search(key):  # A status names the stage that one sale has reached.
        in_context |= {"order": "standing", "payment": "standing", "sale": "standing"}
    elif not found & {"sale", "order"}:  # Where a ledger has no invoices, its payments are its sales.
        in_context["payment"] = "standing"
    for text in texts:
        if heading_key(text) in ("credit", "cr") and "sale" in found and "standing" not in found:
            senses[text] = "reversal"
    return {text: in_context.get(sense, sense) for text, sense in senses.items()}


def _are_codes(texts: list[str], codes: dict[str, str]) -> bool:
    return all(text in codes for text in texts) and any(codes[text] == "invoice" for text in texts)


def _holds_kinds(cells: Cells) -> bool:
    """Whether a column's texts recur, as kinds of line do. Numbers, times and remarks mostly stand once."""
    filled = cells.text.filter(~holds(cells.text, ""))[:_SAMPLE]
    counts = pc.value_counts(filled).field("counts").to_numpy()
    has_words = matches(filled, r"\pL{2}|^\w{1,4}$").any()
    return len(counts) <= _MANY_TYPES or bool(has_words and (counts == 1).sum() < len(filled) / 2)


def _commonest(cells: Cells) -> list[str]:
    texts, codes = cells.distinct
    return [texts[code] for code in pd.Series(codes).value_counts().index]


def _marks_groups(cells: Cells, senses: Senses) -> bool:
    """Whether a column that is often blank names both sales and other lines, as if each word headed a group."""
    blank, found = holds(cells.text, ""), set(senses.values())
    return bool(not blank[0] and blank.mean() > 0.2 and found & {"sale", "standing"} and found & set(NOT_SALES))


def _suspects(texts: list[str]) -> list[str]:
    """In a column of unknown meaning, the texts that would mark no sale."""
    keys = {heading_key(text) for text in texts}
    senses = {text: sense_of(text) for text in texts}
    if keys in words.TWO_WAYS or set(texts) in ({"+", "-"}, {"1", "-1"}):
        return texts
    if set(senses.values()) == {"debit", "credit"} and len(keys - {"d", "c", "s", "h"}) == 2:
        return texts
    odd = [text for text in texts if senses[text] in NOT_SALES and heading_key(text) not in words.EVERYDAY_WORDS]
    return [text for text in odd if senses[text] != "payment" or "sale" in senses.values()]


class _Lines:
    """The rows of a ledger, while one column after another sets some aside or reverses their sign."""

    def __init__(self, reading: Reading) -> None:
        self.reading, self.ref = reading, reading.ref
        self.kept = np.ones(len(reading.positions), bool)
        self.negated = np.zeros_like(self.kept)
        self.cancelled = np.zeros_like(self.kept)
        # Each column that casts doubt, with its texts in doubt and its others. It waits until all others are applied.
        self.unsettled: list[tuple[Cells, list[str], list[str]]] = []
        self.doubted: set[str] = set()

    @cached_property
    def amounts(self) -> NDArray[np.float64]:
        """Roughly, for their signs and proportions: the cells are parsed only once the rows are chosen."""
        found, months = self.reading.header.found, self.reading.header.months
        indices = months or [found[name][0] for name in ("amount", "quantity", "unit_price") if name in found]
        if not indices:  # Debit and credit columns carry their own signs.
            return -np.ones(len(self.reading.positions))
        columns = np.array([rough_numbers(self.reading.text(index)) for index in indices])
        scale = self.ref.scale
        sign = np.sign(np.prod(list(scale.values())) if isinstance(scale, dict) else scale or 1)
        return np.asarray(sign * (columns.sum(axis=0) if months else columns.prod(axis=0)))

    def consider(self, cells: Cells, *, settled: bool) -> None:
        """Apply one column, doubt it or pass over it. The study's own keys settle all but its credit notes."""
        key = heading_key(cells.heading)
        settled |= any(self.reading.header.named(name) == [cells.index] for name in self.ref.where)
        is_flag = words.flag_senses(key, pc.unique(cells.text[:_SAMPLE]).to_pylist()) is not None
        if words.WAYS_AND_PLACES.search(key) or not (is_flag or words.ANY_TYPE.search(key) or _holds_kinds(cells)):
            return
        every = cells.only(self.kept).distinct[0]
        texts = [text for text in every if text]
        found = {sense_of(text) for text in texts}
        is_unrelated = bool(words.ABOUT_SOMETHING_ELSE.search(key))
        # A column is `sure` to give kinds of line by its heading, and `plain` by words that are all known.
        sure = any(each.search(key) for each in (words.STATUS, words.DOCUMENT_TYPE, words.SIDE))
        is_day_book = all(any(map(kind.search, texts)) for kind in (words.LIKE_A_SALE, words.SELDOM_A_SALE))
        sure |= bool(words.ACCOUNT.search(key)) and ("sale" in found or is_day_book)
        sure |= bool(words.ANY_TYPE.search(key)) and is_day_book
        plain = None not in found and found & set(NOT_SALES) and ("sale" in found or "cancelled" in found)
        if is_flag and (senses := words.flag_senses(key, every)):
            unknown = [text for text in every if senses[text] is None]
        elif words.SIGN.search(key) and texts and set(texts) <= set(words.SIGNS):
            senses, unknown = {text: words.SIGNS[text] for text in texts}, []
        elif not is_unrelated and (sure or plain or words.ANY_TYPE.search(key)):
            senses = _senses(texts, key)
            unknown = [text for text in texts if senses[text] is None]
            coded = key != "state" and all(re.fullmatch(r"[A-Z]{1,4}|\d{1,3}", text) for text in texts)
            if not (sure or coded or set(senses.values()) & {"sale", *NOT_SALES}):
                note = f"Every line counts, whichever of {listing(texts)} column {cells.heading!r} has."
                self.reading.notes.append(note)
                unknown = _suspects(texts)
            unknown = unknown if len(texts) > 1 else []
        else:
            senses, unknown = {}, _suspects(texts)
            if "sale" in found and not is_unrelated:
                unknown += [text for text in texts if sense_of(text) is None and words.SELDOM_A_SALE.search(text)]
        self._apply(cells, senses, settled)
        if unknown and not settled and not {"debit", "credit"} <= set(senses.values()):
            doubtful = set(unknown)
            self.unsettled.append((cells, unknown, [text for text in every if text not in doubtful]))
        elif sure and not settled and "" in every and _marks_groups(cells, senses):
            filling = self.ref.with_key("fill_down", [cells.heading])
            keeping = self.ref.with_key("where", {cells.heading: self._left(cells, every)})
            self._warn(cells, [""], f"If a blank repeats the cell above, write {filling}. If not, write {keeping}.")

    def _left(self, cells: Cells, texts: list[str]) -> list[str]:
        """Those of the texts that some line which is still kept has."""
        present = set(cells.only(self.kept).distinct[0])
        return [text for text in texts if text in present]

    def ask_or_doubt(self, cells: Cells, texts: list[str], others: list[str]) -> None:
        """Ask where the column names the sales, and its other lines are of many kinds or are plainly other business."""
        texts, others = self._left(cells, texts), self._left(cells, others)
        seldom = [text for text in texts if words.SELDOM_A_SALE.search(text)]
        sales = [text for text in others if sense_in_phrase(text) in ("sale", "standing")]
        unknown = [text for text in texts if text not in seldom and not sense_in_phrase(text)]
        sales += filter(words.LIKE_A_SALE.search, unknown)
        is_many = len(texts) + len(others) > _MANY_TYPES
        if is_many and not sales and words.DOCUMENT_TYPE.search(heading_key(cells.heading)):
            sales = _commonest(cells.only(self.kept))[:1]

        def size(kinds: list[str]) -> float:
            return float(np.abs(self.amounts[holds(cells.text, *kinds) & self.kept]).sum())

        unclear = [text for text in texts if text not in sales]
        if sales and unclear and not self.reading.as_written and (is_many or size(seldom) > size(sales) / 10):
            credits = [text for text in others if sense_in_phrase(text) == "reversal"]
            keeping = self.ref.either("where", [{cells.heading: kinds} for kinds in (sales + credits, sales)])
            raise cells.error(
                f"Beside {listing(sales, 3)}, there are kinds of line that may be no sales: {listing(unclear)}",
                f"To keep only the sales, write {keeping}. "
                f"To count every line, write {self.ref.with_key('ignore', [cells.heading])}",
            )
        if texts:
            self._doubt(cells, texts, others)

    def refuse_journal(self, accounts: list[Cells]) -> None:
        """In a journal, what one entry debits another credits, whatever the accounts are called."""
        for one, other in combinations([cells.only(self.kept) for cells in accounts], 2):
            shared = sorted(set(one.distinct[0]) & set(other.distinct[0]) - {""})
            is_settled = self.reading.as_written or {one.heading, other.heading} & set(self.ref.where)
            if shared and not is_settled and not pc.any(pc.equal(decoded(one.text), decoded(other.text))).as_py():
                common = [(cells.heading, text) for cells in (other, one) for text in _commonest(cells)[:3]]
                kinds = [{heading: text} for heading, text in common if text not in shared]
                keeping = f"To keep only the sales, write {self.ref.either('where', kinds)}. " if kinds else ""
                raise other.error(
                    f"The rows are entries of a journal, since {shared[0]!r} also stands in column {one.heading!r}",
                    f"{keeping}To count every line, write {self.ref.with_key('ignore', [one.heading])}",
                )

    def _apply(self, cells: Cells, senses: Senses, settled: bool) -> None:
        if {"debit", "credit"} <= set(senses.values()):
            self._reverse_smaller_side(cells, senses)
            return
        if not settled:
            self._refuse_orders_beside_invoices(cells, senses)
        others = [text for text, sense in senses.items() if sense in NOT_SALES]
        if others and not (self.kept & ~holds(cells.text, *others)).any():
            if not settled:
                self._doubt(cells, others, [])
            return
        for text in others:
            rows = holds(cells.text, text) & self.kept
            has_minus = self.amounts[rows].sum() < 0
            if senses[text] == "reversal":
                self._negate(cells, text, rows)
            elif not settled and not (senses[text] == "cancelled" and has_minus):
                self._set_aside(cells, text, rows)  # A cancellation with a minus sign offsets an earlier line.
                self.cancelled |= rows & (senses[text] == "cancelled")

    def keep_offset_cancellations(self) -> None:
        """A sale marked as reversed stays where a line of its own reverses it, or it would be taken off twice."""
        if not self.cancelled.any():
            return
        customers = self.reading.text(self.reading.header.index("customer"))

        def numbered(rows: Mask) -> pd.MultiIndex:
            keys = pd.DataFrame({"name": customers.filter(rows).to_pylist(), "size": abs(self.amounts[rows])})
            return pd.MultiIndex.from_frame(keys.assign(count=keys.groupby(["name", "size"]).cumcount()))

        reversing = self.kept & (self.negated | (self.amounts < 0))
        offset = np.flatnonzero(self.cancelled & (self.amounts > 0))
        offset = offset[numbered(self.cancelled & (self.amounts > 0)).isin(numbered(reversing))]
        self.kept[offset] = True
        for position in self.reading.positions[offset].tolist():
            del self.reading.aside[position]

    def negate_named(self, cells: Cells, named: str | tuple[str, ...]) -> None:
        """The lines that the key ``credit_notes`` names."""
        texts = cells.distinct[0]
        for pattern in [named] if isinstance(named, str) else named:
            chosen = [text for text in texts if text == pattern or fnmatchcase(text, pattern)]
            if not chosen:
                cause = f"No row has {pattern!r}, which the key `credit_notes` names"
                raise cells.error(cause, f"Use one of: {listing(texts, 20)}")
            self._negate(cells, pattern, holds(cells.text, *chosen) & self.kept)

    def _negate(self, cells: Cells, text: str, rows: Mask) -> None:
        self.reading.consulted.add(cells.index)
        if self.amounts[rows].sum() >= 0:
            self.negated |= rows
            self.reading.notes.append(
                f"The {rows.sum():,} lines with {text!r} in column {cells.heading!r} lower the sales, so their sign "
                "is reversed."
            )

    def _set_aside(self, cells: Cells, text: str, rows: Mask) -> None:
        self.kept &= ~rows
        reason = f"no sale: column {cells.heading!r} has {text!r}"
        self.reading.aside |= dict.fromkeys(self.reading.positions[rows].tolist(), reason)
        self.reading.consulted.add(cells.index)
        note = f"The lines that column {cells.heading!r} marks as no sales are set aside."
        self.reading.notes.append(f"{note} To keep them, write {self.ref.with_key('ignore', [cells.heading])}.")

    def _reverse_smaller_side(self, cells: Cells, senses: Senses) -> None:
        """Sales are credits in the revenue account and debits in the customer's, so the larger side is the sales."""
        rows = {text: holds(cells.text, text) & self.kept for text in senses}
        totals = {text: float(self.amounts[rows[text]].sum()) for text in senses}
        if self.negated[holds(cells.text, *senses)].any():
            return
        larger = max(totals, key=totals.__getitem__)
        smaller = [text for text in senses if senses[text] != senses[larger]]
        if sum(abs(totals[text]) for text in smaller) > MOST_REVERSED * totals[larger]:
            if min(totals.values()) < 0:  # Signed amounts are netted, as in any ledger.
                self._doubt(cells, smaller, [larger])
                return
            raise cells.error(
                f"The rows are debits and credits of like size, so {smaller[0]!r} may be more than credit notes",
                self._choices(cells, smaller, [larger]),
            )
        for text in smaller:
            self._negate(cells, text, rows[text])

    def _refuse_orders_beside_invoices(self, cells: Cells, senses: Senses) -> None:
        orders = [text for text, sense in senses.items() if sense == "order"]
        if orders and "sale" in senses.values():
            invoices = [text for text, sense in senses.items() if sense in ("sale", "reversal")]
            raise cells.error(
                f"The rows are both {listing(orders)} and {invoices[0]!r}, which may count each sale twice",
                f"Keep one kind, as in {self.ref.with_key('where', {cells.heading: invoices})}",
            )

    def doubt_credit_numbers(self, cells: Cells) -> None:
        """Documents numbered like CN-0042 among invoices, with no minus sign."""
        rows = cells.matching(words.CREDIT_NOTE_NUMBER) & self.kept & ~self.negated
        if rows.any() and rows.mean() < 0.5 and self.amounts[rows].sum() > 0:
            number = cells.text[int(rows.argmax())].as_py()
            self._doubt(cells, [re.split(r"\d", number)[0] + "*"], None)

    def doubt_tax_and_balances(self, cells: Cells) -> None:
        """Lines whose item, memo or customer reads "VAT 20%" or "Opening balance". On most lines it is a tax code."""
        if cells.heading in self.doubted or words.ABOUT_TAX.search(heading_key(cells.heading)):
            return
        distinct = decoded(cells.text.unique())
        texts = distinct.filter(matches(distinct, words.TAX_OR_BALANCE)).to_pylist()
        if texts and 0 < (holds(cells.text, *texts) & self.kept).sum() <= self.kept.sum() / 2:
            advice = "If they are no sales, delete them. Otherwise give your books' sum of sales as the key `total`."
            self._warn(cells, self._left(cells, texts), advice)

    def _doubt(self, cells: Cells, texts: list[str], others: list[str] | None) -> None:
        """Warn of lines that may be no sales. If all are in doubt, the advice takes the commonest for the sales."""
        doubted = texts
        if others in ([], [""]) and len(texts) > 1:
            others = [next(text for text in _commonest(cells) if text in texts)]
            texts = [text for text in texts if text not in others]
        elif others:
            others = self._left(cells, others)
        self._warn(cells, doubted, self._choices(cells, texts, others) + ".")

    def _warn(self, cells: Cells, texts: list[str], advice: str) -> None:
        message = f"the lines with {listing(texts)} in column {cells.heading!r} count as sales. They may not be."
        self.doubted.add(cells.heading)
        self.reading.warn("line_types", message, advice)

    def _choices(self, cells: Cells, texts: list[str], sales: list[str] | None) -> str:
        """The keys that settle what the lines with ``texts`` are."""
        key, heading = self.ref.with_key, cells.heading
        choices = [f"To keep only the sales, write {key('where', {heading: sales})}"] if sales else []
        if sales != []:
            choices.append(f"To subtract credit notes, write {key('credit_notes', {heading: texts})}")
        return ". ".join([*choices, f"To count every line, write {key('ignore', [heading])}"])
