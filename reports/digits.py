"""A number as text, with the digits that its error supports."""

from __future__ import annotations

import math

from firmrisk.data.results import Kind

ABSENT = "–"
_EXACT_DIGITS = {"probability": 4, "fraction": 4, "money": 5, "number": 4}


def _magnitude(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def number(value: float | None, kind: Kind = "number", error: float | None = None, digits: int = 0) -> str:
    """``value`` to the first digit of its ``error``, or else to ``digits`` significant digits."""
    if value is None or not math.isfinite(value):
        return ABSENT
    percent = kind in ("probability", "fraction")
    if value == 0:
        return "0%" if percent else "0"
    most = digits or _EXACT_DIGITS[kind]
    if kind == "probability" and 0.9 < value < 1:  # Near 1, the digits that matter are the complement's.
        most += min(-_magnitude(1 - value) - 2, 4)
    shown = min(max(_magnitude(value) - _magnitude(error) + 1, 1), most) if error else most
    if abs(value) < (1e-6 if percent else 1e-4) or abs(value) >= 1e15:
        return f"{value:.{min(shown, 3) - 1}e}"
    scaled = value * 100 if percent else value
    decimals = shown - 1 - _magnitude(scaled)
    if not error and not digits:
        decimals = max(decimals, 0)
    if kind == "probability" and value < 1 and round(scaled, decimals) >= 100:
        return f">{100 - 10.0 ** -max(decimals, 0):.{max(decimals, 0)}f}%"
    return f"{round(scaled, decimals):,.{max(decimals, 0)}f}{'%' if percent else ''}"


def change(value: float | None, kind: Kind = "number", error: float | None = None, digits: int = 0) -> str:
    """A difference between two figures, with its sign. That of probabilities or fractions is in percentage points."""
    if value is None or not math.isfinite(value):
        return ABSENT
    sign = "+" if value > 0 else ""
    if kind in ("probability", "fraction"):
        return f"{sign}{number(100 * value, 'number', error and 100 * error, digits)} pp"
    return sign + number(value, kind, error, digits)
