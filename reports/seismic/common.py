"""Small pieces that the earthquake sections share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from firmrisk.data.runs.run import Run
from firmrisk.reports.numbers import amount, interval_of, labelled, level_of, shown_of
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


def band_words(run: Run) -> str:
    """What a band means, for a caption."""
    return f"Bands are {level_of(run)} intervals of parameter uncertainty."


def with_band(row: Any, centre: str = "mean") -> str:
    """A sum, followed by its interval where that shows any width."""
    middle, lower, upper = (amount(row[key], row["upper"] - row["lower"]) for key in (centre, "lower", "upper"))
    return middle if lower == upper else f"{middle} ({lower} to {upper})"


def figures(run: Run, names: Sequence[str], caption: str = "") -> Grid:
    """Those of the named figures that the run has."""
    texts = {name: shown_of(run, name) for name in names if name in run.figures}
    rows = [[labelled(run, run.meanings[name]), text.mean, text.interval, text.plug_in] for name, text in texts.items()]
    if any(name.endswith(_QUANTILES) and run.figures[name].sd for name in texts):
        caption = f"{caption} {POOLED_FIGURES}".strip()
    return Grid(["Figure", "Estimate", interval_of(run), "Plug-in"], rows, caption)
