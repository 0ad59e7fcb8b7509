"""The report's sections on earthquakes: `losses`, enterprise `value` and the measures that raise it, and the `fit`."""

from __future__ import annotations

from firmrisk.data.runs.run import Run
from firmrisk.reports.page import Bullets, Section
from firmrisk.reports.seismic import fit, losses, value
from firmrisk.reports.seismic.value import conclusions

__all__ = ["conclusions", "sections"]


def sections(run: Run) -> list[Section]:
    """The risk-value curve first, then the measures, the losses behind them, and the fit."""
    limits = []
    if "seismic.earthquake.loss" in run.figures:
        limits.append("Aftershocks, tsunami, casualties and damage to suppliers are not modelled.")
    if "seismic.fragility" in run.exhibits:
        limits.append("The fragility curves hold for buildings like those that they were made for.")
    inputs = "Earthquakes and cash flow" if "valuation.history" in run.exhibits else "Earthquakes"
    if "seismic.hazard" not in run.exhibits and "seismic.rupture" not in run.exhibits:
        inputs = "Cash flow" if "valuation.history" in run.exhibits else inputs
    return [
        Section("Enterprise value", "results", value.risk_value(run)),
        Section("Earthquake measures", "results", value.measures(run)),
        Section("Earthquake losses", "results", losses.expected(run)),
        Section("After the scenario earthquake", "results", losses.scenario(run)),
        Section("Fragility curves", "fit", fit.fragility(run)),
        Section(f"{inputs}: the inputs", "fit", fit.inputs(run)),
        Section("Limits of the earthquake model", "limits", [Bullets(limits)]),
    ]
