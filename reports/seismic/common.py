"""Small pieces that the earthquake sections share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from firmrisk.data.runs.run import Run
from firmrisk.reports.digits import ABSENT, number
from firmrisk.reports.numbers import labelled, level, shown
from firmrisk.reports.page import Grid

POOLED = (
    "A value at a safety level allows for the uncertainty of the parameters as well as for chance. Its interval "
    "is where it would lie if the parameters were known, and need not contain it."
)
POOLED_FIGURES = (
    "An estimate at a stated probability is the quantile of all parameter draws' outcomes together, and can lie "
    "outside its interval. The others are means."
)
_QUANTILES = (".impairment", ".impairment_to_market_cap", ".roi", ".roe", ".loss_p90")


def money(run: Run) -> str:
    """The study's unit."""
    return str(run.results["firm"]["money"])


def band_words(run: Run) -> str:
    """What a band means, for a caption."""
    return f"Bands are {level(run.results['interval'])} intervals of parameter uncertainty."


def amount(value: Any, width: float = 0.0) -> str:
    """A sum of money in a table, with no more digits than an interval of this ``width`` deserves."""
    if value is None or not math.isfinite(value):
        return ABSENT
    if width > 1e-6 * abs(value):
        return number(value, "money", width / 50)
    return f"{value:,.0f}" if abs(value) >= 100 else number(value, "money", digits=3)


def with_band(row: Any, centre: str = "mean") -> str:
    """A sum, followed by its interval where that shows any width."""
    middle, lower, upper = (amount(row[key], row["upper"] - row["lower"]) for key in (centre, "lower", "upper"))
    return middle if lower == upper else f"{middle} ({lower} to {upper})"


def figures(run: Run, names: Sequence[str], caption: str = "") -> list[Grid]:
    """Those of the named figures that the run has."""
    found, meanings, rows = run.figures, run.meanings, []
    for name in (name for name in names if name in found):
        text = shown(found[name], meanings[name])
        rows.append([labelled(meanings[name], money(run)), text.mean, text.interval, text.plug_in])
    if any(name in found and name.endswith(_QUANTILES) and found[name].sd for name in names):
        caption = f"{caption} {POOLED_FIGURES}".strip()
    columns = ["Figure", "Estimate", f"{level(run.results['interval'])} interval", "Plug-in"]
    return [Grid(columns, rows, caption)] if rows else []
