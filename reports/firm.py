"""The report's account of all the risks together."""

from __future__ import annotations

import numpy as np
import pandas as pd

from firmrisk.data.inputs.firm import WORDS
from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.numbers import level_of, money_of, number, rough, shown_of
from firmrisk.reports.page import Bullets, Drawing, Grid, Item, Section, chart

_COLOURS = {"carbon": charts.GREEN, "seismic": charts.ORANGE}
_SPAN = {
    "orders": "Carbon and expected earthquake losses are valued for ever, at the WACC and after tax.",
    "market": "Carbon and expected earthquake losses count within the horizon only.",
    "valuation": "Earthquakes count in the years valued, and carbon beyond them too if the cash flow is capitalised.",
}


def sections(run: Run) -> list[Section]:
    if "firm.value" not in run.exhibits:
        return []
    risks = list(run.exhibits["firm.value"]["risk"])
    items: list[Item] = [*_summary(run, risks), charts.posterior_chart(run, "firm.pd")]
    shares = run.to_frame().reindex([f"firm.pd_share.{risk}" for risk in risks])[["mean", "lower", "upper"]]
    if shares.notna().all(axis=None):
        items.append(chart("firm.pd_shares", _shares, run, risks, shares))
    items.append(charts.posterior_chart(run, "firm.enterprise_value"))
    if (whole := run.figures["firm.enterprise_value"].median) is not None:
        items.append(chart("firm.value_bridge", _bridge, run, risks, whole))
    items += [_coalitions(run), _npv_bridge(run, risks[0])]
    leads = any(meaning.headline for name, meaning in run.meanings.items() if name.startswith("firm."))
    return [
        Section("All risks together", "joint" if leads else "results", items),
        Section("Limits of the joint figures", "limits", [Bullets(_limits(risks))]),
    ]


def _limits(risks: list[str]) -> list[str]:
    found = ["The risks are taken as independent."]
    if "seismic" in risks and risks[0] == "orders":
        found.append("An earthquake strikes no customer or supplier.")
    if "carbon" in risks and risks[0] != "market":
        found.append("None of the cost of carbon is passed on to customers.")
    return found


def _summary(run: Run, risks: list[str]) -> list[str]:
    doubt = []
    if risks[0] == "market":
        doubt.append("The share price may already reflect these risks, and then they count twice.")
    if risks[0] == "orders" and "calibrated.pd" in run.figures:
        doubt.append("The calibrated PD bears all these risks too. The shares below are those of the barrier.")
    if "firm.pd" not in run.figures:
        return doubt
    meaning = run.meanings["firm.pd"]
    what = "chance of crossing the barrier" if risks[0] == "orders" else f"{meaning.measure} PD"
    text = f"With all its risks the firm's {what} is {shown_of(run, 'firm.pd').mean}"
    alone = run.exhibits["firm.coalitions"].iloc[0]
    if alone["pd"] > 0:
        text += f", against {number(alone['pd'], 'probability', alone['mcse'])} from {WORDS[risks[0]]} alone"
    return [f"{text}.", *doubt]


def _shares(run: Run, risks: list[str], shares: pd.DataFrame) -> Drawing:
    axes, labels = charts.canvas("Each risk's share of the PD"), [WORDS[risk].capitalize() for risk in risks]
    colours = [_COLOURS.get(risk, charts.BLUE) for risk in risks]
    charts.bars(axes, labels, shares["mean"], shares["lower"], shares["upper"], colours)
    charts.scale(axes, "x", "fraction")
    caption = "Shapley shares: what a risk adds, averaged over the orders in which the risks can be switched on."
    if shares["mean"].min() < -0.01:
        caption += " A risk with a negative share lowers the PD, so the others' shares add up to more than 100%."
    if (shares["upper"] > shares["lower"]).any():
        caption += f" Lines are {level_of(run)} intervals from parameter uncertainty."
    return charts.finish(axes, caption)


def _bridge(run: Run, risks: list[str], whole: float) -> Drawing:
    parts = run.exhibits["firm.value"]["median"].to_numpy(float)
    axes = charts.canvas("What each risk takes from the value")
    labels = [f"From {WORDS[risks[0]]}", *(WORDS[risk].capitalize() for risk in risks[1:]), "All risks"]
    heights, colours = [*parts, whole], [*(_COLOURS.get(risk, charts.BLUE) for risk in risks), charts.BLUE]
    bars = axes.bar(labels, heights, 0.6, bottom=[0, *np.cumsum(parts)[:-1], 0], color=colours, alpha=0.7)
    axes.bar_label(bars, [rough(height, "money") for height in heights], padding=2)
    axes.use_sticky_edges = False
    axes.set_ymargin(0.1)
    axes.grid(visible=False, axis="x")
    charts.scale(axes, "y", "money", money_of(run))
    return charts.finish(axes, f"Medians, which need not add up exactly. {_SPAN[risks[0]]}")


def _npv_bridge(run: Run, base: str) -> Grid | None:
    table = run.exhibits.get("firm.npv_bridge")
    if table is None or (table := table.dropna(subset="change")).empty:
        return None
    steps = {
        "npv": "NPV of the measure, before tax",
        "horizon": "The value's horizon and discount rate, in place of the NPV's",
        "tax": "Tax on the losses saved, less relief on running costs",
        "other": "The scenario's other changes",
        "noise": "Monte Carlo difference between the two simulations",
        "change": "Change in the mean enterprise value",
    }
    size = table[list(steps)].abs().to_numpy(float).max()
    rows = [
        [words, *(number(value, "money", size / 500) for value in table[column])]
        for column, words in steps.items()
        if column in ("npv", "change") or table[column].abs().max() > 1e-9 * size
    ]
    caption = f"Means, which add up; the table of scenarios gives the median change. {_SPAN[base]}"
    return Grid([f"From NPV to value ({money_of(run)})", *table["scenario"]], rows, caption)


def _coalitions(run: Run) -> Grid | None:
    if "firm.coalitions" not in run.exhibits:
        return None
    rows = [
        [
            str(risks).capitalize(),
            number(mean, "probability", error, 3) if mean else "none seen",
            number(error or None, "probability", digits=1),
        ]
        for risks, mean, error in run.exhibits["firm.coalitions"].itertuples(index=False)
    ]
    caption = (
        "The PD with only some risks switched on. Without its own risk the business runs as expected, so a cost "
        "alone brings default only if it is enough by itself."
    )
    return Grid(["Risks switched on", f"Mean PD, {run.measures['firm.pd']}", "Monte Carlo error"], rows, caption)
