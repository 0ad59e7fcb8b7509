"""Keeping users' text as text."""

from __future__ import annotations

import re

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ufffe\uffff]")


def printable(text: str) -> str:
    """``text`` with its control characters spelt out, so that they cannot steer a terminal or break XML."""
    return _CONTROL.sub(lambda match: match.group().encode("unicode_escape").decode(), text)
