"""The PD, the asset path behind it, and what the horizon, the drift and the carbon price do to it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.digits import number
from firmrisk.reports.numbers import labelled, level, shown
from firmrisk.reports.page import Drawing, Grid, Item, chart, grid, percent

_DRIFTS = {
    "risk-free": (
        "market.pd_risk_neutral",
        "Risk-free",
        "This PD prices debt; it is no forecast of default rates.",
    ),
    "earnings-yield": (
        "market.pd_earnings_yield",
        "Earnings yield",
        "From net income over equity, as in the paper. It needs no history.",
    ),
    "fitted": ("market.pd_fitted", "Fitted", "The trend of the past assets. Years of prices say little about it."),
    "given": ("market.pd", "Given", "The number or the belief in the study."),
}
_METHODS = {
    "allowance": "The firm buys today the allowances for all the emissions of the horizon, out of its assets.",
    "exact": "At the horizon the assets must cover the debt and the allowances for all the emissions until then.",
    "ebitda": "The assets shrink by the share of EBITDA that a year's carbon costs.",
    "fixed": "The assets shrink by the haircut that the study gives.",
    "earnings-yield": "A year's cost of carbon comes out of the net income, which lowers the assets' drift.",
}
_FEWER_DRAWS = "The curve is simulated from some of the draws, so it may pass beside the figure."
_COMPARED = ("pd", "survival", "distance", "funding_cost", "per", "roe")


def when(table: pd.DataFrame, axes: Any) -> Any:
    """The x values of a daily exhibit, with the axis set up for them."""
    if pd.api.types.is_numeric_dtype(table["when"]):
        axes.set_xlabel("Years")
        return table["when"]
    charts.date_axis(axes, most=6)
    return pd.to_datetime(table["when"])


def market(run: Run) -> list[Item]:
    """The model without carbon."""
    basis, money = run.exhibits["market_basis"].iloc[0], run.results["firm"]["money"]
    day = f"The figures are those of {basis['day']}." if pd.notna(basis["day"]) else ""
    changing, years = "market_volatility" in run.exhibits, f"{basis['horizon_years']:g}-year"
    inputs = (
        f"The shares are worth {number(basis['equity'], 'money')} and the debt is {number(basis['debt'], 'money')} "
        f"({money}), at a rate of {100 * basis['rate']:.3g}%."
    )
    assets, volatility = _text(run, "market.asset_value"), _text(run, "market.asset_volatility")
    implied = f"Read as a call on the assets, the shares imply assets of {assets} with a volatility of {volatility}."
    if changing:
        implied = (
            f"Read as a call on the assets, the shares imply assets of {assets}, whose volatility is "
            f"{_text(run, 'market.current_volatility')} in the latest month and {volatility} expected until maturity."
        )
    if basis["default"] == "maturity":
        event = f"The PD is the chance that they are below the debt at the end of the {years} horizon"
    else:
        event = f"The PD is the chance that they touch the debt within the {years} horizon"
    meaning = f"{event}, at the {basis['drift']} drift: {_text(run, 'market.pd')} ({_measure(run)})."
    return [
        " ".join([day, inputs, implied, meaning, _future_volatility(run)]).strip(),
        *([chart("market.asset_path", _asset_path, run)] if "market_path" in run.exhibits else []),
        *([chart("market.volatility", _volatility, run)] if changing else []),
        *charts.posterior_chart(run, "market.pd"),
        chart("market.pd_by_horizon", _by_horizon, run),
        *_drifts(run, basis["drift"]),
    ]


def _measure(run: Run) -> str:
    return str(run.measures["market.pd"])


def _future_volatility(run: Run) -> str:
    name = "market.future_volatility"
    if name not in run.figures:
        return ""
    text, chance = shown(run.figures[name], run.meanings[name]), level(run.results["interval"])
    return f"The assets' realised volatility over the horizon has a {chance} predictive interval of {text.interval}."


def _volatility(run: Run) -> Drawing:
    table, axes = run.exhibits["market_volatility"], charts.canvas("The asset volatility, month by month")
    x, ahead = when(table, axes), table["forecast"].astype(bool)
    from_today = ahead | ahead.shift(-1, fill_value=True)
    charts.fan(axes, x[~ahead], table[~ahead], "fitted", centre="median")
    charts.fan(axes, x[from_today], table[from_today], "forecast", charts.ORANGE, centre="median")
    axes.plot(x, table["realised"].astype(float), ".", color=charts.GREY, label="the month's own returns")
    axes.set_ylim(0, None)
    charts.scale(axes, "y", "fraction")
    charts.legend(axes)
    caption = (
        f"Each month's median and its {_span(run)}. The forecast's band holds the months' own chance too, "
        "so it is wider than that of their average over the horizon."
    )
    return charts.finish(axes, caption)


def _text(run: Run, name: str) -> str:
    return shown(run.figures[name], run.meanings[name]).lead


def _span(run: Run) -> str:
    return f"{level(run.results['interval'])} interval"


def _asset_path(run: Run) -> Drawing:
    table = run.exhibits["market_path"]
    assets, cover, shares = charts.panels(3, height=3.1)
    x = when(table, assets)
    charts.fan(assets, x, table, "assets")
    assets.plot(x, table["debt"], color=charts.RED, drawstyle="steps-post", label="debt")
    assets.set(title="The latent assets against the debt", ylabel=run.results["firm"]["money"])
    charts.legend(assets)
    ratios = table[["mean", "lower", "upper"]].div(table["debt"], axis=0)
    charts.fan(cover, when(table, cover), ratios)
    cover.axhline(1, color=charts.RED)
    cover.set_title("The assets as a share of the debt")
    charts.scale(cover, "y", "fraction")
    shares.plot(when(table, shares), table["equity"], color=charts.GREY, linewidth=1)
    shares.set(title="The market value of the shares", ylim=(0, None))
    for axes in (assets, shares):
        charts.scale(axes, "y", "money")
    caption = (
        f"The assets that each day's share price implies, with their {_span(run)}. The band is thin where the firm is "
        "far from default. Shares keep a value even with assets below the debt, since the assets may yet recover."
    )
    return charts.finish(assets, caption)


def _pd_axis(run: Run, axes: Any, table: pd.DataFrame) -> None:
    """Logs where even the largest PD is too small to see beside the others."""
    top, usual = float(table["upper"].max()), float(table["mean"].median())
    log = 0 < 30 * usual < top and top > 1e-290
    if log:
        axes.set_yscale("log")
        axes.set_ylim(max(float(table["lower"].min()), usual / 1e4, 1e-300), min(3 * top, 1.0))
    else:
        axes.set_ylim(0, None)
    charts.scale(axes, "y", "probability", log=log)
    axes.set_ylabel(f"PD, {_measure(run)}")


def _by_horizon(run: Run) -> Drawing:
    table, axes = run.exhibits["market_horizon"], charts.canvas("PD against the horizon")
    names = {"market.pd": ("no carbon price", charts.BLUE), "carbon.pd": ("under the carbon price", charts.ORANGE)}
    for name, curve in table.groupby("figure", sort=False):
        label, colour = names[name]
        charts.fan(axes, curve["horizon_years"], curve, label if "carbon.pd" in run.figures else "", colour)
    horizon = run.exhibits["market_basis"]["horizon_years"].iloc[0]
    axes.axvline(horizon, color=charts.GREY, linestyle=":", label="the study's horizon")
    _pd_axis(run, axes, table)
    axes.set(xlabel="Years", xlim=(0, None))
    charts.legend(axes)
    caption = f"The mean and its {_span(run)}. Today's assets, their volatility and the debt are held as they are."
    if "market_volatility" in run.exhibits:
        caption = f"The mean and its {_span(run)}. Today's assets and the debt are held as they are. {_FEWER_DRAWS}"
    if (table.groupby("figure")["mean"].diff() < 0).any():
        caption += " The PD can fall with time, because only the last day counts and the assets may recover by then."
    return charts.finish(axes, caption)


def _drifts(run: Run, chosen: str) -> list[Item]:
    rows = []
    for drift, (name, label, about) in _DRIFTS.items():
        if name in run.figures and (drift != "given" or chosen == "given"):
            text = shown(run.figures[name], run.meanings[name])
            label = f"{label} (in use)" if drift == chosen else label
            rows.append([label, run.measures[name], text.mean, text.interval, text.plug_in, about])
    columns = ["Drift of the assets", "Measure", "PD", _span(run), "Plug-in", "What it is"]
    return [Grid(columns, rows, "The same firm under each view of its assets' drift.")] if len(rows) > 1 else []


def carbon(run: Run) -> list[Item]:
    """What the carbon price changes."""
    if "carbon.pd" not in run.figures:
        return []
    basis, money, figures = run.exhibits["market_basis"].iloc[0], run.results["firm"]["money"], run.figures
    at_yield = basis["drift"] == "earnings-yield"
    lead = [_METHODS["earnings-yield" if at_yield else basis["method"]]]
    if "carbon.cost" in figures:
        lead.append(f"Carbon costs {_text(run, 'carbon.cost')} ({money}) over the horizon.")
    if basis["method"] == "exact":
        lead.append(f"That is {_text(run, 'carbon.haircut')} of today's assets.")
    elif not at_yield:
        lead.append(f"The haircut is {_text(run, 'carbon.haircut')} of the assets.")
    if "carbon.threshold_price" in figures and figures["carbon.threshold_price"].mean is not None:
        text = shown(figures["carbon.threshold_price"], run.meanings["carbon.threshold_price"])
        within = f" ({_span(run)}: {text.interval})" if figures["carbon.threshold_price"].sd else ""
        threshold = level(run.exhibits["carbon_curve"]["threshold"].iloc[0])
        price = f"{text.mean} {money.split()[0]}"
        lead.append(f"The price at which the PD reaches {threshold} has a mean of {price} a tonne{within}.")
    curve = [chart("carbon.pd_by_price", _by_price, run)] if "carbon_curve" in run.exhibits else []
    return [" ".join(lead), *curve, *charts.posterior_chart(run, "carbon.pd"), _comparison(run), *_paths(run)]


def _by_price(run: Run) -> Drawing:
    table, axes = run.exhibits["carbon_curve"], charts.canvas("PD against the carbon price")
    charts.fan(axes, table["price"], table, colour=charts.ORANGE)
    label = "the paths' average price" if "carbon_paths" in run.exhibits else "the study's price"
    axes.axvline(table["study_price"].iloc[0], color=charts.GREY, linestyle=":", label=label)
    if pd.notna(threshold := table["threshold"].iloc[0]):
        axes.axhline(threshold, color=charts.RED, linestyle="--", linewidth=1, label="threshold")
    _pd_axis(run, axes, table)
    axes.set(xlabel=f"{run.results['firm']['money'].split()[0]} a tonne", xlim=(0, np.max(table["price"])))
    charts.scale(axes, "x", "money")
    charts.legend(axes)
    caption = f"The mean and its {_span(run)}, for a price that stays the same over the horizon."
    return charts.finish(axes, f"{caption} {_FEWER_DRAWS}" if "market_volatility" in run.exhibits else caption)


def _comparison(run: Run) -> Grid:
    rows = []
    for name in _COMPARED:
        pair = [f"{prefix}.{name}" for prefix in ("market", "carbon")]
        if pair[1] in run.figures:
            texts = [shown(run.figures[each], run.meanings[each]) for each in pair]
            label = (
                f"PD, {_measure(run)}"
                if name == "pd"
                else labelled(run.meanings[pair[0]], run.results["firm"]["money"])
            )
            rows.append([label, *(cell for text in texts for cell in (text.mean, text.interval))])
    caption = "The funding cost is the yield of a bond with no recovery, so it is the highest that this PD implies."
    return Grid(["Figure", "No carbon price", _span(run), "Under the carbon price", _span(run)], rows, caption)


def _paths(run: Run) -> list[Item]:
    table = run.exhibits.get("carbon_paths")
    if table is None or len(table) < 2:
        return []
    columns: dict[str, Any] = {
        "path": "Price path",
        "weight": ("Weight", level),
        "average_price": "Average price",
        "cost": f"Cost ({run.results['firm']['money']})",
        "mean": (f"PD, {_measure(run)}", percent),
        "lower": ("Lower", percent),
        "upper": ("Upper", percent),
    }
    caption = "The PD above is the weighted mean of these. Its interval spans the parameters, not the choice of path."
    return [grid(table, columns, caption)]
