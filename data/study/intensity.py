"""Measures of shaking and their units."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import BeforeValidator

GAL_PER_G = 980.665
_SIZE = {"g": GAL_PER_G, "%g": GAL_PER_G / 100, "Gal": 1.0, "m/s2": 100.0, "cm/s": 1.0, "m/s": 100.0}
_SPELLINGS = {
    "g": "g", "pctg": "%g", "gal": "Gal", "ガル": "Gal", "cms2": "Gal", "ms2": "m/s2",
    "cms": "cm/s", "kine": "cm/s", "カイン": "cm/s", "ms": "m/s",
}  # fmt: skip
_PLAUSIBLE = {False: (2.0, 50 * GAL_PER_G), True: (2.0, 5000.0)}
"""Bounds on the strongest of a set of intensities, in Gal or in cm/s."""

_NAMES = ("intensity", "im", "iml", "pga", "pgv", "pba", "sa", "最大加速度", "加速度", "最大速度", "速度", "地震動強さ")
HEADINGS = tuple(f"{name} {unit}".strip() for name in _NAMES for unit in ("", *_SPELLINGS))
"""What a column of intensities may be called."""


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def _unit(text: str) -> str | None:
    return _SPELLINGS.get(re.sub(r"[\W_]", "", _plain(text).replace("%", "pct")).replace("sec", "s"))


def parse_unit(given: Any) -> str:
    """The usual spelling of a unit of intensity."""
    if (unit := _unit(str(given))) is None:
        raise ValueError(f"{given!r} is not a unit of intensity. Use one of {', '.join(_SIZE)}")
    return unit


def parse_measure(given: Any) -> str:
    """The usual spelling of an intensity measure: PGA, PGV, SA or SA(0.3)."""
    found = re.fullmatch(r"(pga|pgv|sa)\s*(?:\(\s*(\d*\.?\d+)\s*s?\s*\))?", _plain(str(given)).strip())
    if not found or (found[2] and found[1] != "sa"):
        raise ValueError(f'{given!r} is not an intensity measure. Use "PGA", "PGV", or "SA(0.3)" with its period')
    return found[1].upper() + (f"({float(found[2]):g})" if found[2] else "")


Unit = Annotated[str, BeforeValidator(parse_unit)]
Measure = Annotated[str, BeforeValidator(parse_measure)]


@dataclass(frozen=True)
class Scale:
    """What some intensities measure, where that is known, and their unit."""

    unit: str
    measure: str | None = None

    def __str__(self) -> str:
        return f"{self.measure or ('velocity' if self.is_velocity else 'acceleration')} in {self.unit}"

    @property
    def is_velocity(self) -> bool:
        """Whether its unit is one of velocity."""
        return self.unit in ("cm/s", "m/s")

    def factor_to(self, other: Scale) -> float:
        """What turns these intensities into ``other``'s. One measure never becomes another."""
        names = [each.measure for each in (self, other) if each.measure]
        kinds = {each.is_velocity for each in (self, other)} | {name == "PGV" for name in names}
        if len(kinds) > 1 or not all(name.startswith(min(names, key=len)) for name in names):
            raise ValueError(f"{self} cannot be converted to {other}")
        return _SIZE[self.unit] / _SIZE[other.unit]

    def doubt(self, strongest: float, *, typical: bool = False) -> str:
        """Why intensities that reach ``strongest``, or ``typical`` ones of that size, cannot be in this unit."""
        least, most = _PLAUSIBLE[self.is_velocity]
        size = strongest * _SIZE[self.unit]
        if size > (most / 5 if typical else most):
            return f"{strongest:g} {self.unit} is beyond any earthquake. Was Gal or cm/s meant?"
        if size < least and self.unit != "g":
            return f"{strongest:g} {self.unit} is too weak to damage anything. Was g or m/s meant?"
        return ""

    def as_headed(self, heading: str) -> Scale:
        """This scale, as a heading such as ``pga_g`` or ``PGV (cm/s)`` amends it."""
        text = _plain(heading).strip()
        named = re.match(r"(pga|pgv|sa)(?![a-z])\s*(\(\s*[\d.]+\s*s?\s*\))?", text)
        japanese = "PGA" if "最大加速度" in text else "PGV" if re.search("(?<!加)速度", text) else None
        measure = parse_measure(named[0]) if named else japanese or self.measure
        rests = (text[gap.end() :] for gap in re.finditer(r"[\s_(\[,]+", text))
        return Scale(next(filter(None, map(_unit, rests)), self.unit), measure)
