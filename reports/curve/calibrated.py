"""The report's sections on a study's PD by the default curve."""

from __future__ import annotations

from typing import Any

from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.curve.fit import variable_label
from firmrisk.reports.page import Bullets, Item, Section, grid


def sections(run: Run) -> list[Section]:
    """The calibrated PD, what went into the curve, and the limits."""
    table = run.exhibits["calibrated_variables"]
    source = table["source"].iloc[0]
    if source == "distance":
        score = "Its score is the risk-neutral distance to default at the curve's horizon, after any cost of carbon."
    else:
        score = f"Its score is {source}, shown below as the distance to default that gives the same PD."
    columns: dict[str, Any] = {
        "variable": ("Variable", variable_label),
        "median": "This firm (median)",
        "least_seen": "Least seen",
        "most_seen": "Most seen",
    }
    items: list[Item] = [
        f"The default curve maps a structural score onto the defaults observed in a history of firms. {score}",
        *charts.posterior_chart(run, "calibrated.pd"),
        grid(table, columns, "The firm beside the curve's history. A dash is a blank, or has no finite value."),
    ]
    limits = [
        "The calibrated PD holds for firms like those in the curve's history, under its definition of default.",
        "Its interval holds the firm's fit, the curve's fit, and whether the coming period is a good or a bad one.",
        "The curve describes how firms differ, and is no model of causes. A scenario moves the score, but leaves the "
        "firm's features as stated.",
    ]
    return [
        Section("PD by the default curve", "results", items),
        Section("Limits of the calibrated PD", "limits", [Bullets(limits)]),
    ]
