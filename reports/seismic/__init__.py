"""The report's sections on enterprise value and earthquakes."""

from __future__ import annotations

from firmrisk.data.runs.run import Run
from firmrisk.reports.page import Bullets, Section
from firmrisk.reports.seismic import fit, losses, measures, value
from firmrisk.reports.seismic.measures import conclusions

__all__ = ["conclusions", "sections"]
_LIMITS = [
    "Aftershocks, tsunami, casualties and damage to suppliers are not modelled.",
    "The fragility curves hold for buildings like those that they were made for.",
]


def sections(run: Run) -> list[Section]:
    """The risk-value curve first, then the measures, the losses behind them, and the fit."""
    losses_simulated = "seismic.annual_loss" in run.figures
    return [
        Section("Enterprise value", "results", value.items(run)),
        Section("Earthquake measures", "results", measures.items(run)),
        Section("Earthquake losses", "results", losses.expected(run)),
        Section("After the scenario earthquake", "results", losses.scenario(run)),
        Section("Fragility curves", "fit", fit.fragility(run)),
        Section("Earthquakes and cash flow: the inputs", "fit", fit.inputs(run)),
        Section("Limits of the earthquake model", "limits", [Bullets(_LIMITS)] if losses_simulated else []),
    ]
