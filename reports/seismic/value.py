"""The risk-value curve, and the returns that go with it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.page import Drawing, Grid, Item, chart
from firmrisk.reports.seismic.common import POOLED, figures, money, with_band

TABLED = (0.99, 0.95, 0.9, 0.5)
CHARTED = (0.01, 0.998)
_CASES = {"with": ("With earthquakes", charts.RED), "without": ("Without earthquakes", charts.BLUE)}
_FIGURES = (
    *("value", "value_without_earthquakes", "value_sd", "impairment", "impairment_to_market_cap", "shareholder_value"),
    *("roi", "roe", "below_debt", "below_debt_without_earthquakes", "cash_runs_out"),
)


def items(run: Run) -> list[Item]:
    """The curve, its table, and the figures for lenders and shareholders."""
    if (curves := run.exhibits.get("valuation.risk_value")) is None:
        return []
    if "predictive" in curves:  # Format 1 kept the quantile of all draws' outcomes under this name.
        curves = curves.assign(mean=curves["predictive"])
    found: list[Item] = [chart("valuation.risk_value", _curve, run, curves)]
    if (returns := run.exhibits.get("valuation.returns")) is not None:
        found.append(chart("valuation.returns", _returns, run, returns))
    return [*found, _table(run, curves), *figures(run, [f"valuation.{name}" for name in _FIGURES])]


def _safety_axis(axes: Any, which: str) -> None:
    """Probabilities on a logit scale, which opens up the tail that the decision turns on."""
    getattr(axes, f"set_{which}scale")("logit")
    ticks = (0.01, 0.1, 0.5, 0.9, 0.95, 0.99, 0.998) if which == "y" else (0.01, 0.1, 0.5, 0.9, 0.99, 0.998)
    getattr(axes, f"set_{which}ticks")(ticks, [f"{100 * tick:g}%" for tick in ticks])
    getattr(axes, f"set_{which}ticks")([], minor=True)
    getattr(axes, f"set_{which}lim")(*CHARTED)


def _shown(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows["safety"].between(CHARTED[0] * 0.9, CHARTED[1] + 2e-4)]


def _curve(run: Run, curves: pd.DataFrame) -> Drawing:
    axes = charts.canvas("Risk-value curve", height=3.5)
    for case, rows in _shown(curves).groupby("earthquakes", sort=False):
        label, colour = _CASES[case]
        axes.fill_betweenx(rows["safety"], rows["lower"], rows["upper"], color=colour, alpha=0.18, linewidth=0)
        axes.plot(rows["mean"], rows["safety"], color=colour, label=label)
    _safety_axis(axes, "y")
    charts.scale(axes, "x", "money")
    axes.set(xlabel=f"Enterprise value ({money(run)})", ylabel="Probability that value is higher")
    charts.legend(axes, loc="lower left")
    return charts.finish(axes, f"Read across from a safety level to the value reached with it. {POOLED}")


def _returns(run: Run, returns: pd.DataFrame) -> Drawing:
    axes = charts.canvas("Return against risk", height=3.5)
    returns = _shown(returns[returns["earthquakes"] == returns["earthquakes"].iloc[0]])
    for (name, rows), colour in zip(returns.groupby("return", sort=False), (charts.GREEN, charts.PURPLE), strict=False):
        charts.fan(axes, rows["safety"], rows, name.upper(), colour)
    _safety_axis(axes, "x")
    charts.scale(axes, "y", "fraction")
    axes.set(xlabel="Probability that the return is higher", ylabel="Return a year")
    charts.legend(axes, loc="lower left")
    return charts.finish(
        axes, "The yearly return that the value at each safety level amounts to. At -100% all is lost."
    )


def _table(run: Run, curves: pd.DataFrame) -> Grid:
    cases = list(dict.fromkeys(curves["earthquakes"]))
    uncertain = bool(np.any(curves["lower"] < curves["upper"]))
    rows = []
    for safety in TABLED:
        at = curves[np.isclose(curves["safety"], safety)].drop_duplicates("earthquakes").set_index("earthquakes")
        rows.append([f"{safety:.0%}", *(with_band(at.loc[case]) for case in reversed(cases))])
    caption = f"Enterprise value in {money(run)}."
    if uncertain:
        caption += f" {POOLED}"
    return Grid(["Exceeded with", *(_CASES[case][0] for case in reversed(cases))], rows, caption)
