"""The risk curve, the loss functions, and the year of the scenario earthquake."""

from __future__ import annotations

import pandas as pd

from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.numbers import money_of
from firmrisk.reports.page import Drawing, Grid, Item, chart
from firmrisk.reports.seismic.common import band_words, figures, with_band

LEAST_CHARTED = 1e-5
_EXPECTED = ("annual_loss", "annual_repair", "annual_days", "annual_recovery", "annual_users_loss", "life_cycle_cost")
_CASES = {"normal": "Normal year", "mean": "Earthquake, mean loss", "severe": "Earthquake, 90% loss"}
_LINES = {
    "operating": "Operating cash flow",
    "investing": "Investing cash flow",
    "financing": "Financing cash flow",
    "opening": "Opening cash",
    "closing": "Closing cash",
    "funding_gap": "Funding gap at the year's end",
    "peak_gap": "Funding gap in the worst month",
}


def expected(run: Run) -> list[Item]:
    """What earthquakes cost, by probability and by intensity."""
    names = [f"seismic.{name}" for name in _EXPECTED]
    found: list[Item] = [figures(run, names, "Annual figures are for the coming year.")]
    if (curve := run.exhibits.get("seismic.risk_curve")) is not None and curve["mean"].max() > LEAST_CHARTED:
        found.append(chart("seismic.risk_curve", _risk_curve, run, curve))
    if (functions := run.exhibits.get("seismic.loss_function")) is not None:
        found += [
            chart(f"seismic.{name}_function", _function, run, name, rows)
            for name, rows in functions.groupby("quantity", sort=False)
        ]
    return found


def _risk_curve(run: Run, curve: pd.DataFrame) -> Drawing:
    axes = charts.canvas("Risk curve")
    for (years, rows), colour in zip(curve.groupby("years"), charts.COLOURS, strict=False):
        charts.fan(axes, rows["loss"], rows, "In 1 year" if years == 1 else f"In {years} years", colour)
    axes.set_ylim(max(curve["lower"].min(), LEAST_CHARTED), min(1.5 * curve["upper"].max(), 1))
    charts.scale(axes, "x", "money", f"Sum of losses ({money_of(run)})")
    charts.scale(axes, "y", "probability", "Probability of more", log=True)
    return charts.finish(axes, f"Repairs and lost business, undiscounted and before any cover. {band_words(run)}")


def _function(run: Run, quantity: str, table: pd.DataFrame) -> Drawing:
    repair = quantity == "repair"
    axes = charts.canvas("Loss function" if repair else "Downtime function")
    for summary, label, colour in (("mean", "Mean", charts.BLUE), ("severe", "Not exceeded with 90%", charts.ORANGE)):
        rows = table[table["summary"] == summary]
        charts.fan(axes, rows["intensity"], rows, label, colour)
    axes.set_xlabel(f"Intensity ({table['unit'].iloc[0]})")
    charts.scale(axes, "y", "money", f"Repair bill ({money_of(run)})" if repair else "Days stopped")
    charts.legend(axes, loc="upper left")
    subject = "The repair bill" if repair else "The days of whole output lost"
    return charts.finish(axes, f"{subject} when every site is shaken this hard, over all parameter draws together.")


def scenario(run: Run) -> list[Item]:
    """The loss, the statement and the recovery."""
    if (quake := run.exhibits.get("seismic.earthquake")) is None:
        return []
    names = [f"seismic.earthquake.{name}" for name in ("loss", "loss_p90", "repair", "days")]
    found: list[Item] = [f"The scenario earthquake is {quake['name'].iloc[0]}."]
    found.append(figures(run, [*names, "valuation.value_after_earthquake"]))
    if (statement := run.exhibits.get("seismic.statement")) is not None:
        cells = statement.set_index(["line", "case"])
        rows = [[label, *(with_band(cells.loc[line, case]) for case in _CASES)] for line, label in _LINES.items()]
        caption = (
            f"In {money_of(run)}, with the earthquake at the start of the year. Lost business and cover are operating "
            "flows, and repairs are investment. A gap is what remains after any commitment line and reserve."
        )
        found.append(Grid(["Cash-flow statement", *_CASES.values()], rows, caption))
    return [*found, charts.of_exhibit(run, "seismic.recovery", _recovery)]


def _recovery(run: Run, recovery: pd.DataFrame) -> Drawing:
    axes = charts.canvas("Recovery curve")
    charts.fan(axes, recovery["day"], recovery)
    axes.set(xlabel="Days after the earthquake", ylim=(0, 1.02))
    charts.scale(axes, "y", "fraction", "Mean share of normal output")
    return charts.finish(axes, f"How production comes back. {band_words(run)}")
