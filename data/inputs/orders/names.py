"""Matching a name in one table or key to the same name in another."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

from firmrisk.data.tables import Table, name_key


def nearest(name: str, known: Iterable[str], otherwise: str) -> str:
    """A remedy for a name that is not known."""
    keyed = {name_key(each): each for each in known}
    close = get_close_matches(name_key(name), keyed, n=1)
    return f"Did you mean {keyed[close[0]]!r}? If not: {otherwise}" if close else otherwise


def some(names: Sequence[str], most: int = 5) -> str:
    """The first few names, and how many more there are."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def refuse_repeats(table: Table, *columns: str) -> None:
    """Refuse a table in which two rows have the same values in ``columns``."""
    cause = f"an earlier row has the same {' and '.join(columns)}"
    table.refuse_rows(table.frame.duplicated(list(columns)), cause, "Keep one of them", columns[0])
