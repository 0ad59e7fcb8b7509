"""Figures as a reader sees them: with the digits that their Monte Carlo error supports, and no more."""

from __future__ import annotations

from dataclasses import dataclass

from firmrisk.data.results import Figure, Meaning
from firmrisk.reports.digits import ABSENT, change, number

UNRESOLVED = "too small to resolve"
EXPLODED = 100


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


def _quantile_error(figure: Figure) -> float | None:
    """An outer quantile has about twice the error of the mean, unless a heavy tail swells that of the mean."""
    width = (figure.upper or 0) - (figure.lower or 0)
    return min(2 * (figure.mcse or 0), width / 50) if width else figure.mcse


def has_exploded(value: float | None, ours: Figure, meaning: Meaning) -> bool:
    """Whether another method's sum of money is so many times any in our interval that it is no estimate at all."""
    size = max(abs(ours.lower or 0), abs(ours.upper or 0))
    return meaning.kind == "money" and value is not None and abs(value) > EXPLODED * size > 0


def labelled(meaning: Meaning, money: str) -> str:
    """A figure's label, with its unit where that is money."""
    return f"{meaning.label} ({money})" if meaning.kind == "money" else meaning.label


def level(interval: float) -> str:
    """An interval's probability, such as ``90%``."""
    return f"{100 * interval:g}%"
