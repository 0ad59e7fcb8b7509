"""The report's sections on enterprise value and earthquakes."""

from __future__ import annotations

from firmrisk.data.runs.run import Run
from firmrisk.reports.page import Section
from firmrisk.reports.seismic import fit, losses, measures, value
from firmrisk.reports.seismic.measures import conclusions

__all__ = ["conclusions", "sections"]


def sections(run: Run) -> list[Section]:
    """The risk-value curve first, then the measures, the losses behind them, and the fit."""
    return [
        Section("Enterprise value", "results", value.items(run)),
        Section("Earthquake measures", "results", measures.items(run)),
        Section("Earthquake losses", "results", losses.expected(run)),
        Section("After the scenario earthquake", "results", losses.scenario(run)),
        Section("Fragility curves", "fit", fit.fragility(run)),
        Section("Earthquakes and cash flow: the inputs", "fit", fit.inputs(run)),
    ]
