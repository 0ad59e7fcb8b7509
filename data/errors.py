"""The one error that bad input raises."""

from __future__ import annotations

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Input that cannot be used: its file, the place in it, the cause and the remedy."""

    def __init__(self, cause: str, file: str = "", place: str = "", remedy: str = "") -> None:
        super().__init__(cause, file, place, remedy)
        self.cause = cause
        self.file = file
        self.place = place
        self.remedy = remedy

    def __str__(self) -> str:
        where = ", ".join(part for part in (self.file, self.place) if part)
        what = " ".join(_sentence(part) for part in (self.cause, self.remedy) if part)
        return f"{where}: {what}" if where else what


def _sentence(text: str) -> str:
    return text if text.endswith((".", "?")) else f"{text}."


def suggest(name: str, known: Iterable[str]) -> str:
    """A remedy for a mistyped name: the nearest known one, or else the whole list."""
    names = list(known)
    nearest = get_close_matches(name.lower(), names, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Use one of: {', '.join(names)}."
