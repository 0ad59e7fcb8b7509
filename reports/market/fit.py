"""The residuals of a price history, and the tests on them."""

from __future__ import annotations

from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.digits import ABSENT
from firmrisk.reports.market.results import when
from firmrisk.reports.numbers import level
from firmrisk.reports.page import Drawing, Item, chart, grid

_MOST_POINTS = 300


def evidence(run: Run) -> list[Item]:
    """That of every run with a history, and what `validate` adds."""
    if "market_residuals" not in run.exhibits:
        return []
    residuals = run.exhibits["market_residuals"]
    return [
        chart("market.residuals", _over_time, residuals),
        chart("market.residual_quantiles", _against_normal, residuals),
        _tests(run),
        *_out_of_time(run),
        *_loo(run),
    ]


def _over_time(table: pd.DataFrame) -> Drawing:
    axes = charts.canvas("The daily residuals, as normal scores")
    axes.axhspan(-3, 3, color=charts.GREEN, alpha=0.08, linewidth=0)
    axes.plot(when(table, axes), table["residual"], color=charts.BLUE, linewidth=0.6)
    caption = (
        "Each return's place in its forecast from the days before. "
        "If the model is right they form an even band, and 3 in 1,000 leave the shaded part."
    )
    return charts.finish(axes, caption)


def _against_normal(table: pd.DataFrame) -> Drawing:
    ordered = np.sort(table["residual"].to_numpy(float))
    count = len(ordered)
    # Crowd the points towards the tails, where every one counts.
    ranks = np.unique(np.round((1 - np.cos(np.linspace(0, np.pi, _MOST_POINTS))) / 2 * (count - 1)).astype(int))
    normal = [NormalDist().inv_cdf((rank + 0.5) / count) for rank in ranks]
    axes = charts.canvas("The same residuals against a normal law")
    axes.plot(normal, normal, color=charts.GREY, linewidth=1)
    axes.plot(normal, ordered[ranks], ".", color=charts.BLUE, markersize=4)
    axes.set(xlabel="Expected", ylabel="Observed")
    return charts.finish(
        axes, "Ends that bend away from the line are fat tails: large moves are likelier than modelled."
    )


def _tests(run: Run) -> Item:
    table = run.exhibits["market_tests"]
    expected = [f"{row.lower:.2f} to {row.upper:.2f}" if pd.notna(row.lower) else ABSENT for row in table.itertuples()]
    columns: dict[str, Any] = {
        "test": "Test",
        "statistic": "Statistic",
        "expected": f"Expected, {level(run.results['interval'])}",
        "p": ("p-value", lambda p: f"{p:.2g}" if p >= 1e-6 else "< 1e-06"),
        "verdict": "Verdict",
    }
    return grid(table.assign(expected=expected), columns, "The p-values allow for the number of tests (Bonferroni).")


def _out_of_time(run: Run) -> list[Item]:
    if "market_out_of_time" not in run.exhibits:
        return []
    columns: dict[str, Any] = {
        "period": "Period forecast",
        "days": "Days",
        "model_coverage": ("In the interval", "{:.1%}".format),
        "naive_coverage": ("In the naive interval", "{:.1%}".format),
        "model_crps": ("CRPS", "{:.3%}".format),
        "naive_crps": ("Naive CRPS", "{:.3%}".format),
    }
    caption = (
        f"Next-day prices and their {level(run.results['interval'])} intervals, from parameters fitted before each "
        "period. The naive forecast gives the share a constant volatility. A lower CRPS is better."
    )
    return [grid(run.exhibits["market_out_of_time"], columns, caption)]


def _loo(run: Run) -> list[Item]:
    if "market_loo" not in run.exhibits:
        return []
    columns: dict[str, Any] = {
        "model": "Model",
        "in_use": "In use",
        "elpd": ("LOO log density", "{:,.1f}".format),
        "gain": ("Gain", "{:.1f}".format),
        "gain_error": "Its standard error",
        "worst_pareto_k": ("Worst Pareto k", "{:.2f}".format),
        "asset_volatility": ("Asset volatility over the history", "{:.2%}".format),
    }
    return [grid(run.exhibits["market_loo"], columns, "Leave-one-out on the one-day forecasts. Higher is better.")]
