"""English sentences in Japanese, by the patterns in ``japanese/``.

A run stores its labels and findings as English text. Matching that text, and not the code that wrote it, lets a run of
any release be summarised in Japanese.
"""

from __future__ import annotations

import re
import tomllib
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cache
from importlib import resources

LEFT_IN_ENGLISH = "〔英語のまま〕"
MOST_JOINED = 3
"""A full stop within a name can cut a sentence into at most so many pieces."""

_SENTENCE_END = re.compile(r"(?<=[.?])(?<!\bCo\.)(?<!\bLtd\.)(?<!\bInc\.)(?<!\bCorp\.)(?<!\bNo\.)\s+")
_BLANK = re.compile(r"\{(\d+)(:name)?\}")
# The same in both languages: exponents, abbreviations and currencies, and the names of keys and files.
_NEUTRAL = re.compile(r"\de[+-]?\d|\b[A-Z][A-Z\d]*\b|\b[a-z_]+(\.[^\s.,]+)+(\[[^]]*\])?|\b[a-z]+(_[a-z\d]+)+\b")


@dataclass(frozen=True)
class Pattern:
    """An English text with blanks, and its Japanese."""

    pieces: tuple[str, ...]
    """The English around the blanks."""
    japanese: str
    names: frozenset[int]
    """The blanks, counted from 1, that hold a user's own words. All others are translated in their turn."""

    @property
    def only_joins(self) -> bool:
        """Whether it is mere punctuation between its blanks."""
        return not any(piece.strip(" ,.:;()") for piece in self.pieces)

    def admits(self, place: int, text: str) -> bool:
        """Whether ``text`` can fill a blank. One amid words must not swallow the clauses around it."""
        before, after = self.pieces[place - 1], self.pieces[place]
        if text.count("(") != text.count(")"):
            return False
        if self.only_joins or before.endswith((", ", ": ", "(")):
            return True
        ends_the_pattern = place == len(self.pieces) - 1 and not after
        return not re.search(r"[;,:] | \(|\.$" if ends_the_pattern else r"; |\.$", text)


@cache
def patterns() -> list[Pattern]:
    """Every pattern, the most particular first."""
    files = sorted(resources.files("firmrisk.reports.summary.japanese").iterdir(), key=lambda file: file.name)
    documents = [tomllib.loads(file.read_text("utf-8")) for file in files if file.name.endswith(".toml")]
    found = [
        Pattern(
            tuple(_lower_first(english).split("{}")),
            japanese,
            frozenset(int(place) for place, is_name in _BLANK.findall(japanese) if is_name),
        )
        for document in documents
        for table in document.values()
        for english, japanese in table.items()
    ]
    return sorted(found, key=lambda pattern: -sum(map(len, pattern.pieces)))


class Japanese:
    """Translates texts, and remembers the sentences that it could not.

    ``names`` are users' own words, such as a firm's name. They are never translated.
    """

    def __init__(self, names: Collection[str] = ()) -> None:
        self.untranslated: list[str] = []
        self._known: dict[str, str | None] = {name: name for name in names}

    def __call__(self, text: str) -> str:
        """``text`` in Japanese. A sentence that matches no pattern stays in English, and is marked so."""
        if self._known.get(text) == text:
            return text
        if "\n" in text:
            return "\n".join(map(self, text.split("\n")))
        pieces, done = _SENTENCE_END.split(text.strip()), []
        while pieces:
            count, japanese = self._first_sentence(pieces)
            done.append(japanese)
            pieces = pieces[count:]
        return "".join(done)

    def _first_sentence(self, pieces: list[str]) -> tuple[int, str]:
        """How many pieces make the first sentence, and its Japanese."""
        for count in range(1, min(len(pieces), MOST_JOINED) + 1):
            if (japanese := self.phrase(" ".join(pieces[:count]))) is not None:
                return count, japanese
            if count < len(pieces) and self.phrase(pieces[count]) is not None:
                break
        self.untranslated.append(pieces[0])
        return 1, f"{pieces[0]}{LEFT_IN_ENGLISH}"

    def phrase(self, text: str) -> str | None:
        """One sentence or label in Japanese; ``None`` where any part of it matches no pattern."""
        if text not in self._known:
            self._known[text] = self._match(text)
        return self._known[text]

    def _match(self, text: str) -> str | None:
        lowered = _lower_first(text)
        neutral = not re.search("[A-Za-z]", _NEUTRAL.sub("", text))
        for pattern in patterns():
            if neutral and pattern.only_joins:
                continue  # Mere punctuation must not take a number or a key apart.
            subject = lowered if pattern.pieces[0] else text
            if not subject.startswith(pattern.pieces[0]) or not subject.endswith(pattern.pieces[-1]):
                continue
            for blanks in _blanks(pattern.pieces, subject):
                if (japanese := self._fill(pattern, blanks)) is not None:
                    return japanese
        return text if neutral else None

    def _fill(self, pattern: Pattern, blanks: list[str]) -> str | None:
        filled = []
        for place, blank in enumerate(blanks, 1):
            if place in pattern.names:
                filled.append(blank)
            elif pattern.admits(place, blank) and (translated := self.phrase(blank)) is not None:
                filled.append(translated)
            else:
                return None
        japanese = pattern.japanese
        if japanese.startswith("{1}（") and filled[0].endswith("）"):  # Two brackets in a row become one.
            japanese, filled[0] = japanese.replace("（", "、", 1), filled[0][:-1]
        return _BLANK.sub(lambda match: filled[int(match[1]) - 1], japanese)


def _blanks(pieces: tuple[str, ...], text: str) -> Iterator[list[str]]:
    """Each way of filling the blanks between ``pieces`` that gives ``text``."""
    if len(pieces) == 1:
        if text == pieces[0]:
            yield []
        return
    rest = text[len(pieces[0]) :]
    for end in range(len(rest) + 1):
        if rest.startswith(pieces[1], end):
            for others in _blanks(pieces[1:], rest[end:]):
                yield [rest[:end], *others]


def _lower_first(text: str) -> str:
    return text[:1].lower() + text[1:]
