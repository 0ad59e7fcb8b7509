"""The risk-value curve with its returns, the ranking of measures, and the best year to retrofit."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.numbers import ABSENT, amount, money_of, number, rough
from firmrisk.reports.page import Drawing, Format, Grid, Item, chart
from firmrisk.reports.seismic.common import POOLED, band_words, figures, with_band

TABLED = (0.99, 0.95, 0.9, 0.5)
CHARTED = (0.01, 0.998)
_CASES = {"with": ("With earthquakes", charts.RED), "without": ("Without earthquakes", charts.BLUE)}
_FIGURES = (
    *("value", "value_without_earthquakes", "value_sd", "impairment", "impairment_to_market_cap", "shareholder_value"),
    *("roi", "roe", "below_debt", "below_debt_without_earthquakes", "cash_runs_out"),
)
NOTHING = "No further measure"
_COLUMNS: dict[str, tuple[str, Format]] = {
    "npv": ("NPV", amount),
    "irr": ("IRR", lambda x: number(x, "fraction", digits=2)),
    "benefit_cost": ("Benefit over cost", lambda x: number(x, digits=2)),
    "economic_npv": ("NPV with users", amount),
    "economic_irr": ("IRR with users", lambda x: number(x, "fraction", digits=2)),
    "peak_gap": ("Funding gap at the mean loss", amount),
    "cash_runs_out": ("Cash runs out", rough),
}


def risk_value(run: Run) -> list[Item]:
    """The curve, its table, and the figures for lenders and shareholders."""
    if (curves := run.exhibits.get("valuation.risk_value")) is None:
        return []
    if "predictive" in curves:  # Format 1 kept the quantile of all draws' outcomes under this name.
        curves = curves.assign(mean=curves["predictive"])
    drawn = [chart("valuation.risk_value", _curve, run, curves), charts.of_exhibit(run, "valuation.returns", _returns)]
    return [*drawn, _table(run, curves), figures(run, [f"valuation.{name}" for name in _FIGURES])]


def _safety_axis(axes: Any, which: str, label: str) -> None:
    """Probabilities on a logit scale, which opens up the tail that the decision turns on."""
    axes.set(**{f"{which}scale": "logit", f"{which}label": label})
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
    _safety_axis(axes, "y", "Probability that value is higher")
    charts.scale(axes, "x", "money", f"Enterprise value ({money_of(run)})")
    charts.legend(axes, loc="lower left")
    return charts.finish(axes, f"Read across from a safety level to the value reached with it. {POOLED}")


def _returns(run: Run, returns: pd.DataFrame) -> Drawing:
    axes = charts.canvas("Return against risk", height=3.5)
    returns = _shown(returns[returns["earthquakes"] == returns["earthquakes"].iloc[0]])
    for (name, rows), colour in zip(returns.groupby("return", sort=False), (charts.GREEN, charts.PURPLE), strict=False):
        charts.fan(axes, rows["safety"], rows, name.upper(), colour)
    _safety_axis(axes, "x", "Probability that the return is higher")
    charts.scale(axes, "y", "fraction", "Return a year")
    charts.legend(axes, loc="lower left")
    caption = "The yearly return that the value at each safety level amounts to. At -100% all is lost."
    return charts.finish(axes, caption)


def _table(run: Run, curves: pd.DataFrame) -> Grid:
    cases = list(dict.fromkeys(curves["earthquakes"]))
    rows = []
    for safety in TABLED:
        at = curves[np.isclose(curves["safety"], safety)].drop_duplicates("earthquakes").set_index("earthquakes")
        rows.append([f"{safety:.0%}", *(with_band(at.loc[case]) for case in reversed(cases))])
    caption = f"Enterprise value in {money_of(run)}."
    if _uncertain(curves):
        caption += f" {POOLED}"
    return Grid(["Exceeded with", *(_CASES[case][0] for case in reversed(cases))], rows, caption)


def _ranked(run: Run) -> pd.DataFrame:
    table = run.exhibits["seismic.measures"]
    table = table.assign(scenario=table["scenario"].replace("", NOTHING))
    return table.astype({name: float for name in table.columns if name not in ("scenario", "measures")})


def _criterion(run: Run) -> str:
    safe = [m.label for name, m in run.meanings.items() if m.headline and name.startswith("valuation.value_p")]
    return f"the {safe[0][0].lower()}{safe[0][1:]}" if safe else "NPV"


def _uncertain(table: pd.DataFrame) -> bool:
    return bool((table["lower"] < table["upper"]).any())


def conclusions(run: Run) -> list[str]:
    """Which measure is the best, and how sure that is."""
    if "seismic.measures" not in run.exhibits:
        return []
    table, criterion = _ranked(run), _criterion(run)
    best, cheapest = table.iloc[0], table.loc[table["npv"].fillna(0).idxmax()]
    summary = f"Ranked by {criterion}, the best earthquake measure is “{best['scenario']}”"
    summary += f", and it is so in {_share(best['best'])} of the parameter draws." if _uncertain(table) else "."
    if criterion != "NPV":
        summary += f" By NPV, which weighs only the mean loss, it is “{cheapest['scenario']}”."
    return [summary]


def _share(value: float) -> str:
    return "over 99%" if 0.99 < value < 1 else "under 1%" if 0 < value < 0.01 else f"{value:.0%}"


def measures(run: Run) -> list[Item]:
    """The ranking, and when to act."""
    if "seismic.measures" not in run.exhibits:
        return []
    table, criterion = _ranked(run), _criterion(run)
    gain = "NPV" if criterion == "NPV" else "Gain in value"
    return [
        *conclusions(run),
        _ranking(run, table, gain),
        chart("seismic.measures", _gains, run, table, criterion),
        charts.of_exhibit(run, "seismic.retrofit_year", _timing),
    ]


def _ranking(run: Run, table: pd.DataFrame, gain: str) -> Grid:
    uncertain = _uncertain(table)
    shown = {name: spec for name, spec in _COLUMNS.items() if name in table and spec[0] != gain}
    rows = [
        [
            row["scenario"],
            with_band(row, "gain") if row["measures"] else ABSENT,
            *([_share(row["best"])] if uncertain else []),
            *(text(row[name]) for name, (_, text) in shown.items()),
        ]
        for _, row in table.iterrows()
    ]
    columns = ["Measure", gain, "Probability of being best"] if uncertain else ["Measure", gain]
    columns += [heading for heading, _ in shown.values()]
    caption = (
        f"In {money_of(run)}, against the base case and with no tax relief. NPV, IRR and the ratio count the losses "
        "avoided over seismic.years; a gain in value counts those within valuation.years. IRR is a median, and needs "
        "an outlay today. A commitment line or a reserve repays no loss: it only supplies cash."
    )
    if "peak_gap" in shown:
        caption += " The funding gap is that of the worst month, at the scenario earthquake's mean loss."
    if uncertain and gain != "NPV":
        caption += " A gain allows for the uncertainty of the parameters; its interval and the probability of being "
        caption += "best say how it would come out if they were known."
    return Grid(columns, rows, caption)


def _gains(run: Run, table: pd.DataFrame, criterion: str) -> Drawing:
    rows = table[table["measures"] != ""].head(15)
    axes, places = charts.canvas("Gain from each measure"), range(len(rows))
    axes.hlines(places, rows["lower"], rows["upper"], color=charts.BLUE, alpha=0.4, linewidth=5)
    axes.plot(rows["gain"], places, "o", color=charts.BLUE)
    axes.axvline(0, color=charts.GREY, linewidth=0.8)
    charts.label_rows(axes, rows["scenario"])
    charts.scale(axes, "x", "money", money_of(run))
    return charts.finish(axes, f"The change in {criterion}, after the measure's cost. {band_words(run)}")


def _advice(name: Any, rows: pd.DataFrame) -> str:
    best = rows.loc[rows["mean"].idxmax()]
    if best["mean"] <= 0:
        return f"“{name}” does not pay in any year."
    when = {0: "now", 1: "after 1 year"}.get(best["year"], f"after {best['year']} years")
    return f"“{name}” pays best {when}{', unless the source ruptures first' if best['drop_after_rupture'] else ''}."


def _timing(run: Run, years: pd.DataFrame) -> Drawing:
    axes = charts.canvas("When to retrofit")
    groups = list(years.groupby("scenario", sort=False))
    for (name, rows), colour in zip(groups, charts.COLOURS, strict=False):
        charts.fan(axes, rows["year"], rows, name, colour)
    axes.axhline(0, color=charts.GREY, linewidth=0.8)
    axes.set_xlabel("Years of waiting")
    charts.scale(axes, "y", "money", f"NPV today ({money_of(run)})")
    return charts.finish(axes, " ".join(_advice(name, rows) for name, rows in groups))
