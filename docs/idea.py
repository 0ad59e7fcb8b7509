"""Draws idea.svg, the picture on the first page, from a toy firm whose assets follow a random walk."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from firmrisk.reports import charts

PAST, FUTURE, DRAWS, PATHS, ASSETS, DEBT = 24, 12, 2000, 2000, 100, 76
rng = np.random.default_rng(1)
changes = rng.normal(0, 3, PAST)
history = ASSETS - np.r_[changes[::-1].cumsum()[::-1], 0]
volatilities = np.sqrt((changes**2).sum() / rng.chisquare(PAST, DRAWS))
walks = np.c_[np.zeros(PATHS), rng.normal(size=(PATHS, FUTURE)).cumsum(axis=1)]


def pd_at(volatility):
    return np.mean(ASSETS + volatility * walks.min(axis=1) < DEBT)


with charts.style():
    figure = Figure(figsize=(9, 2.5), layout="constrained")
    data, posterior, futures, answer = figure.subplots(1, 4)
    data.plot(range(-PAST, 1), history, ".-", color=charts.GREY)
    data.set(title="1. The data", xlabel="Months ago", xticks=[-24, -12, 0], xticklabels=[24, 12, 0], ylabel="Assets")
    posterior.hist(volatilities, 30, alpha=0.5)
    posterior.set(title="2. What they leave open", xlabel="Volatility", yticks=[])
    for path in ASSETS + volatilities[:70, None] * walks[:70]:
        failed = path.min() < DEBT
        futures.plot(path, color=charts.RED if failed else charts.BLUE, alpha=1 if failed else 0.2, linewidth=0.9)
    futures.axhline(DEBT, color="black", linewidth=1)
    futures.text(0, DEBT + 1, "debt")
    futures.set(title="3. Futures for each draw", xlabel="Months ahead")
    pds = np.array([pd_at(volatility) for volatility in volatilities])
    answer.hist(pds, np.linspace(0, np.quantile(pds, 0.99), 30), alpha=0.5)
    answer.axvline(pd_at(volatilities.mean()), color=charts.ORANGE, linestyle="--", label="plug-in")
    answer.axvline(pds.mean(), label="mean")
    answer.set(title="4. A PD for each draw", xlabel="PD", yticks=[])
    charts.scale(answer, "x", "probability")
    answer.legend()
    for axes in figure.axes:
        axes.grid(visible=False)
    Path(__file__).with_suffix(".svg").write_text(charts.svg(figure), encoding="utf-8")
