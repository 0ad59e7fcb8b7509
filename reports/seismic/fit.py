"""The fitted curves over their data, and the other inputs as they were understood."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.numbers import money_of, number
from firmrisk.reports.page import Columns, Drawing, Grid, Item, chart, grid
from firmrisk.reports.seismic.common import band_words

MOST_PANELS = 12


def fragility(run: Run) -> list[Item]:
    """Each class's curves, and their parameters beside the classical ones."""
    if (curves := run.exhibits.get("seismic.fragility")) is None:
        return []
    return [
        *(note for note in run.results["notes"] if "fixed-intensity" in note or "carried" in note),
        chart("seismic.fragility", _curves, run, curves),
        _classical(run),
    ]


def _curves(run: Run, curves: pd.DataFrame) -> Drawing:
    groups = list(curves.groupby(["curves", "class"], sort=False))
    observed = run.exhibits.get("seismic.observed")
    panels = charts.panels(len(groups[:MOST_PANELS]), columns=2 if len(groups) in (1, 2, 4) else 3, height=2.7)
    for axes, ((name, kind), rows) in zip(panels, groups, strict=False):
        seen = None if observed is None else observed[(observed["curves"] == name) & (observed["class"] == kind)]
        _panel(axes, f"{name} {kind}".strip(), rows, seen)
    most_states = np.argmax([rows["state"].max() for _, rows in groups[:MOST_PANELS]])
    charts.legend(panels[most_states], loc="upper left")
    caption = f"The probability of reaching each damage state. {band_words(run)}"
    if observed is not None:
        caption += " Dots are the shares observed."
        caption += " Error in the intensity and differences between areas make them flatter than the curves."
    if len(groups) > MOST_PANELS:
        caption += f" The first {MOST_PANELS} of {len(groups)} are drawn."
    return charts.finish(panels[0], caption)


def _panel(axes: Any, title: str, curves: pd.DataFrame, seen: pd.DataFrame | None) -> None:
    for state, rows in curves.groupby("state"):
        colour = charts.COLOURS[(state - 1) % len(charts.COLOURS)]
        charts.fan(axes, rows["intensity"], rows, f"State {state}", colour)
        if seen is not None:
            dots = seen[seen["state"] == state]
            axes.plot(dots["intensity"], dots["observed"], "o", color=colour, markersize=3)
    axes.set(title=title, ylim=(-0.02, 1.02))
    charts.scale(axes, "x", label=f"Intensity ({curves['unit'].iloc[0]})", log=True)
    charts.scale(axes, "y", "fraction")


def _classical(run: Run) -> Grid | None:
    if (table := run.exhibits.get("seismic.fixed_intensity")) is None:
        return None
    figures, names, rows = run.figures, list(dict.fromkeys(table["parameter"])), []
    for (name, kind), found in table.groupby(["curves", "class"], sort=False):
        key = f"seismic.fragility.{name}.{kind}" if kind else f"seismic.fragility.{name}"
        ours = [getattr(figures.get(f"{key}.{each}"), "mean", None) for each in names]
        theirs = found.set_index("parameter")["value"].astype(float).reindex(names)
        for method, values in (("Posterior mean", ours), ("Maximum likelihood, fixed intensity", theirs)):
            rows.append([f"{name} {kind}".strip(), method, *(number(value, digits=3) for value in values)])
    caption = (
        "The second row of each pair takes every intensity as exact and every building as independent, and uses "
        "no prior and no pooling, as most published curves do. It is blank where the likelihood has no finite maximum."
    )
    return Grid(["Curves", "Method", *(each.replace("_", " ").capitalize() for each in names)], rows, caption)


def inputs(run: Run) -> list[Item]:
    """The hazard curve, the sources, the history, and any forecasts that `validate` scored."""
    columns: Columns = {"subject": "Forecast of", "forecasts": "Number", "score": "Score", "naive_score": "Naive score"}
    caption = "Forecasts of data that the fit had not seen. A lower score is better."
    return [
        charts.of_exhibit(run, "seismic.hazard", _hazard),
        charts.of_exhibit(run, "seismic.rupture", _rupture),
        charts.of_exhibit(run, "valuation.history", _history),
        grid(run.exhibits.get("seismic.forecasts"), columns, caption),
    ]


def _hazard(run: Run, curve: pd.DataFrame) -> Drawing:
    axes = charts.canvas("Hazard curve")
    charts.fan(axes, curve["intensity"], curve)
    axes.plot(curve["intensity"], curve["mean"], ".", color=charts.BLUE)
    axes.set_ylim(max(curve["lower"].min(), curve["mean"].min() / 100) / 2, 2 * curve[["upper", "mean"]].max().max())
    charts.scale(axes, "x", label=f"Intensity ({curve['unit'].iloc[0]})", log=True)
    charts.scale(axes, "y", label="Times exceeded in a year", log=True)
    caption = "The mean annual rates at the points used. Between them the curve is straight on these axes."
    exact = (curve["lower"] == curve["upper"]).all()
    return charts.finish(axes, f"{caption} The curve is taken as exact." if exact else f"{caption} {band_words(run)}")


def _rupture(run: Run, chances: pd.DataFrame) -> Drawing:
    axes = charts.canvas("Probability that a source ruptures")
    for (name, rows), colour in zip(chances.groupby("source", sort=False), charts.COLOURS, strict=False):
        charts.fan(axes, rows["years"], rows, name, colour)
    axes.set(xlabel="Within so many years")
    charts.scale(axes, "y", "fraction")
    charts.legend(axes, loc="upper left")
    return charts.finish(axes, f"The fitted and the likeliest sources, given the time elapsed. {band_words(run)}")


def _history(run: Run, history: pd.DataFrame) -> Drawing:
    axes = charts.canvas("Free cash flow")
    axes.plot(np.array(history["month"].tolist(), dtype="datetime64[M]"), history["cash_flow"], "o-", markersize=3)
    charts.date_axis(axes)
    charts.scale(axes, "y", "money", money_of(run))
    return charts.finish(axes, "The history, at the end of each year.")
