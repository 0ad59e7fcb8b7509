"""Trying the options that a message offers, so that only those which read the file are printed."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache

from pydantic import ValidationError

from firmrisk.data.errors import InputError
from firmrisk.data.tables.spec import TableRef
from firmrisk.data.tables.table import FewBadCells, Table, refusal

_QUOTED = r'"(?:[^"\\]|\\.)*"'
OFFER = re.compile(rf'\{{ file = (?:{_QUOTED}|[^{{}}"]|\{{(?:{_QUOTED}|[^{{}}"])*\}})*\}}')
"""A table with its options, as `TableRef.with_key` writes it."""
TOTAL_KEY = "key total"
"""The place of the error of a table that does not sum to its control total."""
_ALTERNATIVES = re.compile(rf"{OFFER.pattern}(?: or {OFFER.pattern})*")
_SENTENCE = re.compile(rf"(?:{OFFER.pattern}|.)+?(?:\.(?= [A-Z])|$)", re.DOTALL)
_MOST_QUESTIONS = 3
_MOST_SHOWN = 8


@dataclass
class Trials:
    """Reads one file with each option that is offered for it."""

    read: Callable[[TableRef], Table]
    _outcomes: dict[str, Table | InputError] = field(default_factory=dict)
    _questions: dict[str, None] = field(default_factory=dict)

    def of_error(self, error: InputError) -> InputError:
        """The error with the offers that work, each with the total to which it leads."""
        remedy = self._tried(error.remedy, error.place, with_totals=True)
        if self._questions:
            remedy += f". These options also answer a further question: {'. '.join(self._questions)}"
        return InputError(error.cause, error.file, error.place, remedy)

    def of_table(self, table: Table) -> Table:
        """The table with the offers that work, in its warnings and in the remedies of its deferred faults."""
        tried = cache(self._tried)
        return replace(
            table,
            checks=tuple(replace(check, advice=tried(check.advice)) for check in table.checks),
            bad_cells=tuple(cell._replace(remedy=tried(cell.remedy)) for cell in table.bad_cells),
        )

    def _tried(self, advice: str, place: str | None = None, *, with_totals: bool = False) -> str:
        """A sentence goes if none of its offers works. If that leaves nothing, the advice says what else is wrong."""

        def working(alternatives: re.Match[str]) -> str:
            offers = [found for offer in OFFER.findall(alternatives[0]) for found in self._follow(offer, [place])]
            faultless = [offer for offer in offers if isinstance(self._outcome(offer), Table)]
            shown = list(dict.fromkeys(faultless or offers))[:_MOST_SHOWN]
            return " or ".join(offer + self._total(offer) if with_totals else offer for offer in shown)

        if not OFFER.search(advice):
            return advice
        sentences = [
            _ALTERNATIVES.sub(working, sentence)
            for sentence in _SENTENCE.findall(advice)
            if all(map(working, _ALTERNATIVES.finditer(sentence)))
        ]
        if sentences:
            return "".join(sentences).strip()
        failure = next(each for each in map(self._outcome, OFFER.findall(advice)) if isinstance(each, InputError))
        return f"{advice.removesuffix('.')}. That alone does not read the file: {failure}"

    def _follow(self, offer: str, places: list[str | None]) -> list[str]:
        """The offer if it reads the file, or else the offers of the next question that do.

        A few bad cells elsewhere are no fault of the offer.
        """
        outcome = self._outcome(offer)
        if isinstance(outcome, Table) or (isinstance(outcome, FewBadCells) and outcome.place not in places):
            return [offer]
        if len(places) > _MOST_QUESTIONS or outcome.place == TOTAL_KEY:
            return []
        further = [each for each in OFFER.findall(outcome.remedy) if each != offer][:_MOST_SHOWN]
        found = [last for each in further for last in self._follow(each, [*places, outcome.place])]
        if found and "header = false" not in offer:  # The positions belong to that answer.
            self._questions[outcome.cause.removesuffix(".")] = None
        return found

    def _outcome(self, offer: str) -> Table | InputError:
        if offer not in self._outcomes:
            try:
                table = self.read(TableRef(**tomllib.loads(f"table = {offer}")["table"]))
                mostly_bad = len(table.bad_cells) > len(table.frame)
                self._outcomes[offer] = refusal(table.file, table.bad_cells) if mostly_bad else table
            except InputError as error:
                self._outcomes[offer] = error
            except (tomllib.TOMLDecodeError, ValidationError):  # A heading or cell that no study could hold.
                self._outcomes[offer] = InputError("The options cannot be written in a study")
        return self._outcomes[offer]

    def _total(self, offer: str) -> str:
        table = self._outcome(offer)
        if isinstance(table, Table) and "amount" in table.frame:
            return f" (total {table.frame['amount'].sum():,.2f})"
        return ""
