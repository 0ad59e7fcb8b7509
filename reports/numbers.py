"""Numbers and figures as a reader sees them: with the digits that their error supports, and no more."""

from __future__ import annotations

import math
from dataclasses import dataclass

from firmrisk.data.results import Figure, Kind, Meaning
from firmrisk.data.runs.run import Run

ABSENT = "–"
_EXACT_DIGITS = {"probability": 4, "fraction": 4, "money": 5, "number": 4}
UNRESOLVED = "too small to resolve"
EXPLODED = 100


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


def percent(value: float | None) -> str:
    """A probability or a share to three digits."""
    return number(value, "probability", digits=3)


def rough(value: float | None, kind: Kind = "probability") -> str:
    """A value whose error is not at hand: a probability to two digits, and any other to three."""
    return number(value, kind, digits=2 if kind == "probability" else 3)


def amount(value: float | None, width: float = 0.0) -> str:
    """A sum of money to the digits that an interval of this ``width`` deserves, or else in whole units from 100 up."""
    if value is None or not math.isfinite(value):
        return ABSENT
    if width > 1e-6 * abs(value):
        return number(value, "money", width / 50)
    return f"{value:,.0f}" if abs(value) >= 100 else rough(value, "money")


@dataclass(frozen=True)
class Shown:
    """A figure's fields as text."""

    lead: str
    mean: str
    median: str
    interval: str
    plug_in: str
    mcse: str


def shown(figure: Figure, meaning: Meaning) -> Shown:
    """Every field of a figure, each to the digits that it deserves."""
    kind = meaning.kind
    width = (figure.upper or 0) - (figure.lower or 0)
    quantile_error = _quantile_error(figure)

    def text(value: float | None, error: float | None) -> str:
        if kind == "probability" and value == 0:
            return UNRESOLVED
        if kind == "probability" and value and error and figure.mean:
            error = min(error, value * max(error / figure.mean, 0.1))  # A small PD's error is relative.
        return number(value, kind, error)

    mean, median = text(figure.mean, figure.mcse), text(figure.median, quantile_error)
    ends = text(figure.lower, quantile_error), text(figure.upper, quantile_error)
    return Shown(
        lead=median if meaning.lead == "median" else mean,
        mean=mean,
        median=median,
        interval=ABSENT if not width else " to ".join(ends).replace(UNRESOLVED, "about 0%"),
        plug_in=text(figure.plug_in, quantile_error),
        mcse=number(figure.mcse, kind, digits=1) if figure.mcse else ABSENT,
    )


def shown_change(figure: Figure, meaning: Meaning) -> Shown:
    """Every field of the difference between two figures of this meaning."""
    mean = change(figure.mean, meaning.kind, figure.mcse)
    median, lower, upper, plug_in = (
        change(value, meaning.kind, _quantile_error(figure))
        for value in (figure.median, figure.lower, figure.upper, figure.plug_in)
    )
    return Shown(
        lead=median if meaning.lead == "median" else mean,
        mean=mean,
        median=median,
        interval=ABSENT if figure.lower == figure.upper else f"{lower.removesuffix(' pp')} to {upper}",
        plug_in=plug_in,
        mcse=change(figure.mcse, meaning.kind, digits=1).removeprefix("+") if figure.mcse else ABSENT,
    )


def shown_of(run: Run, name: str) -> Shown:
    """Every field of a figure of the base case."""
    return shown(run.figures[name], run.meanings[name])


def _quantile_error(figure: Figure) -> float | None:
    """An outer quantile has about twice the error of the mean, unless a heavy tail swells that of the mean."""
    width = (figure.upper or 0) - (figure.lower or 0)
    return min(2 * (figure.mcse or 0), width / 50) if width else figure.mcse


def has_exploded(value: float | None, ours: Figure, meaning: Meaning) -> bool:
    """Whether another method's sum of money is so many times any in our interval that it is no estimate at all."""
    size = max(abs(ours.lower or 0), abs(ours.upper or 0))
    return meaning.kind == "money" and value is not None and abs(value) > EXPLODED * size > 0


def money_of(run: Run) -> str:
    """The unit of a run's amounts, such as ``JPY million``."""
    return str(run.results["firm"]["money"])


def labelled(run: Run, meaning: Meaning) -> str:
    """A figure's label, with its unit where that is money."""
    return f"{meaning.label} ({money_of(run)})" if meaning.kind == "money" else meaning.label


def level(interval: float) -> str:
    """An interval's probability, such as ``90%``."""
    return f"{100 * interval:g}%"


def level_of(run: Run) -> str:
    """The probability of a run's intervals, such as ``90%``."""
    return level(run.results["interval"])


def interval_of(run: Run) -> str:
    """What a run's intervals are called, such as ``90% interval``."""
    return f"{level_of(run)} interval"
