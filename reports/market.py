"""The report's sections on the share-price model: the PD, what the carbon price does to it, and the fit."""

from __future__ import annotations

from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.numbers import ABSENT, interval_of, labelled, level, level_of, money_of, number, percent, shown_of
from firmrisk.reports.page import Bullets, Columns, Drawing, Grid, Item, Section, chart, grid, interval_columns

_DRIFTS = {
    "risk-free": ("market.pd_risk_neutral", "Risk-free", "This PD prices debt; it is no forecast of default rates."),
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
_MOST_POINTS = 300


def sections(run: Run) -> list[Section]:
    """There are none where the study has ``[carbon]`` alone."""
    if "market_basis" not in run.exhibits:
        return []
    return [
        Section("PD from the share price", "results", _without_carbon(run)),
        Section("Under the carbon price", "results", _with_carbon(run)),
        Section("Does the share-price model fit?", "fit", _fit(run)),
        Section("Limits of the share-price model", "limits", [Bullets(_limits(run))]),
    ]


def _limits(run: Run) -> list[str]:
    volatility = (
        "The assets follow a random walk with one volatility and no jumps, so a small PD is usually too low. "
        "The interval spans the parameters of this model, not the choice of model."
    )
    if "market_volatility" in run.exhibits:
        volatility = (
            "How far the volatility can move rests mostly on priors that were tuned on large US shares, and it moves "
            "independently of the price. Valuing the shares at the expected volatility is an approximation."
        )
    limits = [volatility, "All the debt falls due at once, and the firm pays no dividends or coupons before then."]
    if "carbon.pd" in run.figures:
        limits.append(
            "The share price is taken to hold none of the cost of carbon, and the firm to pass none of it on. "
            "If either is untrue, the PD under the carbon price overstates its effect."
        )
    if "market_path" in run.exhibits and run.exhibits["market_path"]["debt"].nunique() > 1:
        limits.append("Each debt figure counts from its date, which may be earlier than the market could know it.")
    return limits


def _when(table: pd.DataFrame, axes: Any) -> Any:
    """The x values of a daily exhibit, with the axis set up for them."""
    if pd.api.types.is_numeric_dtype(table["when"]):
        axes.set_xlabel("Years")
        return table["when"]
    charts.date_axis(axes, most=6)
    return pd.to_datetime(table["when"])


def _without_carbon(run: Run) -> list[Item]:
    basis, money = run.exhibits["market_basis"].iloc[0], money_of(run)
    day = f"The figures are those of {basis['day']}." if pd.notna(basis["day"]) else ""
    years = f"{basis['horizon_years']:g}-year"
    inputs = (
        f"The shares are worth {number(basis['equity'], 'money')} and the debt is {number(basis['debt'], 'money')} "
        f"({money}), at a rate of {100 * basis['rate']:.3g}%."
    )
    assets, volatility = shown_of(run, "market.asset_value").lead, shown_of(run, "market.asset_volatility").lead
    implied = f"Read as a call on the assets, the shares imply assets of {assets} with a volatility of {volatility}."
    if "market_volatility" in run.exhibits:
        latest = shown_of(run, "market.current_volatility").lead
        implied = (
            f"Read as a call on the assets, the shares imply assets of {assets}, whose volatility is "
            f"{latest} in the latest month and {volatility} expected until maturity."
        )
    if basis["default"] == "maturity":
        event = f"The PD is the chance that they are below the debt at the end of the {years} horizon"
    else:
        event = f"The PD is the chance that they touch the debt within the {years} horizon"
    probability = f"{shown_of(run, 'market.pd').lead} ({run.measures['market.pd']})"
    sentences = [day, inputs, implied, f"{event}, at the {basis['drift']} drift: {probability}."]
    if "market.future_volatility" in run.figures:
        sentences.append(
            f"The assets' realised volatility over the horizon has a {level_of(run)} predictive interval of "
            f"{shown_of(run, 'market.future_volatility').interval}."
        )
    return [
        " ".join(sentences).strip(),
        charts.of_exhibit(run, "market_path", _asset_path, "market.asset_path"),
        charts.of_exhibit(run, "market_volatility", _volatility, "market.volatility"),
        charts.posterior_chart(run, "market.pd"),
        chart("market.pd_by_horizon", _by_horizon, run),
        _drifts(run, basis["drift"]),
    ]


def _volatility(run: Run, table: pd.DataFrame) -> Drawing:
    axes = charts.canvas("The asset volatility, month by month")
    x, ahead = _when(table, axes), table["forecast"].astype(bool)
    from_today = ahead | ahead.shift(-1, fill_value=True)
    charts.fan(axes, x[~ahead], table[~ahead], "fitted", centre="median")
    charts.fan(axes, x[from_today], table[from_today], "forecast", charts.ORANGE, centre="median")
    axes.plot(x, table["realised"].astype(float), ".", color=charts.GREY, label="the month's own returns")
    axes.set_ylim(0, None)
    charts.scale(axes, "y", "fraction")
    caption = (
        f"Each month's median and its {interval_of(run)}. The forecast's band holds the months' own chance too, "
        "so it is wider than that of their average over the horizon."
    )
    return charts.finish(axes, caption)


def _asset_path(run: Run, table: pd.DataFrame) -> Drawing:
    assets, cover, shares = charts.panels(3, height=3.1)
    x = _when(table, assets)
    charts.fan(assets, x, table, "assets")
    assets.plot(x, table["debt"], color=charts.RED, drawstyle="steps-post", label="debt")
    assets.set_title("The latent assets against the debt")
    charts.scale(assets, "y", "money", money_of(run))
    ratios = table[["mean", "lower", "upper"]].div(table["debt"], axis=0)
    charts.fan(cover, _when(table, cover), ratios)
    cover.axhline(1, color=charts.RED)
    cover.set_title("The assets as a share of the debt")
    charts.scale(cover, "y", "fraction")
    shares.plot(_when(table, shares), table["equity"], color=charts.GREY, linewidth=1)
    shares.set(title="The market value of the shares", ylim=(0, None))
    charts.scale(shares, "y", "money")
    caption = (
        f"The assets that each day's share price implies, with their {interval_of(run)}. The band is thin where the "
        "firm is far from default. Shares keep a value even with assets below the debt, since the assets may yet "
        "recover."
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
    charts.scale(axes, "y", "probability", f"PD, {run.measures['market.pd']}", log=log)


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
    caption = (
        f"The mean and its {interval_of(run)}. Today's assets, their volatility and the debt are held as they are."
    )
    if "market_volatility" in run.exhibits:
        caption = (
            f"The mean and its {interval_of(run)}. Today's assets and the debt are held as they are. {_FEWER_DRAWS}"
        )
    if (table.groupby("figure")["mean"].diff() < 0).any():
        caption += " The PD can fall with time, because only the last day counts and the assets may recover by then."
    return charts.finish(axes, caption)


def _drifts(run: Run, chosen: str) -> Grid | None:
    rows = []
    for drift, (name, label, about) in _DRIFTS.items():
        if name in run.figures and (drift != "given" or chosen == "given"):
            text = shown_of(run, name)
            label = f"{label} (in use)" if drift == chosen else label
            rows.append([label, run.measures[name], text.mean, text.interval, text.plug_in, about])
    columns = ["Drift of the assets", "Measure", "PD", interval_of(run), "Plug-in", "What it is"]
    return Grid(columns, rows, "The same firm under each view of its assets' drift.") if len(rows) > 1 else None


def _with_carbon(run: Run) -> list[Item]:
    if "carbon.pd" not in run.figures:
        return []
    basis, money, figures = run.exhibits["market_basis"].iloc[0], money_of(run), run.figures
    at_yield = basis["drift"] == "earnings-yield"
    lead = [_METHODS["earnings-yield" if at_yield else basis["method"]]]
    if "carbon.cost" in figures:
        lead.append(f"Carbon costs {shown_of(run, 'carbon.cost').lead} ({money}) over the horizon.")
    if basis["method"] == "exact":
        lead.append(f"That is {shown_of(run, 'carbon.haircut').lead} of today's assets.")
    elif not at_yield:
        lead.append(f"The haircut is {shown_of(run, 'carbon.haircut').lead} of the assets.")
    if "carbon.threshold_price" in figures and figures["carbon.threshold_price"].mean is not None:
        text = shown_of(run, "carbon.threshold_price")
        within = f" ({interval_of(run)}: {text.interval})" if figures["carbon.threshold_price"].sd else ""
        threshold = level(run.exhibits["carbon_curve"]["threshold"].iloc[0])
        price = f"{text.mean} {money.split()[0]}"
        lead.append(f"The price at which the PD reaches {threshold} has a mean of {price} a tonne{within}.")
    curve = charts.of_exhibit(run, "carbon_curve", _by_price, "carbon.pd_by_price")
    return [" ".join(lead), curve, charts.posterior_chart(run, "carbon.pd"), _comparison(run), _paths(run)]


def _by_price(run: Run, table: pd.DataFrame) -> Drawing:
    axes = charts.canvas("PD against the carbon price")
    charts.fan(axes, table["price"], table, colour=charts.ORANGE)
    label = "the paths' average price" if "carbon_paths" in run.exhibits else "the study's price"
    axes.axvline(table["study_price"].iloc[0], color=charts.GREY, linestyle=":", label=label)
    if pd.notna(threshold := table["threshold"].iloc[0]):
        axes.axhline(threshold, color=charts.RED, linestyle="--", linewidth=1, label="threshold")
    _pd_axis(run, axes, table)
    axes.set_xlim(0, table["price"].max())
    charts.scale(axes, "x", "money", f"{money_of(run).split()[0]} a tonne")
    caption = f"The mean and its {interval_of(run)}, for a price that stays the same over the horizon."
    return charts.finish(axes, f"{caption} {_FEWER_DRAWS}" if "market_volatility" in run.exhibits else caption)


def _comparison(run: Run) -> Grid:
    rows, span = [], interval_of(run)
    for name in _COMPARED:
        if f"carbon.{name}" in run.figures:
            before, after = shown_of(run, f"market.{name}"), shown_of(run, f"carbon.{name}")
            meaning = run.meanings[f"market.{name}"]
            label = f"PD, {meaning.measure}" if name == "pd" else labelled(run, meaning)
            rows.append([label, before.mean, before.interval, after.mean, after.interval])
    caption = "The funding cost is the yield of a bond with no recovery, so it is the highest that this PD implies."
    return Grid(["Figure", "No carbon price", span, "Under the carbon price", span], rows, caption)


def _paths(run: Run) -> Grid | None:
    if len(run.exhibits.get("carbon_paths", ())) < 2:
        return None
    columns: Columns = {
        "path": "Price path",
        "weight": ("Weight", level),
        "average_price": "Average price",
        "cost": f"Cost ({money_of(run)})",
        "mean": (f"PD, {run.measures['market.pd']}", percent),
        **interval_columns(run, percent),
    }
    caption = "The PD above is the weighted mean of these. Its interval spans the parameters, not the choice of path."
    return grid(run.exhibits["carbon_paths"], columns, caption)


def _fit(run: Run) -> list[Item]:
    """The evidence of every run with a history, and what `validate` adds."""
    if "market_residuals" not in run.exhibits:
        return []
    residuals = run.exhibits["market_residuals"]
    return [
        chart("market.residuals", _over_time, residuals),
        chart("market.residual_quantiles", _against_normal, residuals),
        _tests(run),
        _out_of_time(run),
        _loo(run),
    ]


def _over_time(table: pd.DataFrame) -> Drawing:
    axes = charts.canvas("The daily residuals, as normal scores")
    axes.axhspan(-3, 3, color=charts.GREEN, alpha=0.08, linewidth=0)
    axes.plot(_when(table, axes), table["residual"], color=charts.BLUE, linewidth=0.6)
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
    caption = "Ends that bend away from the line are fat tails: large moves are likelier than modelled."
    return charts.finish(axes, caption)


def _tests(run: Run) -> Grid:
    table = run.exhibits["market_tests"]
    expected = [f"{row.lower:.2f} to {row.upper:.2f}" if pd.notna(row.lower) else ABSENT for row in table.itertuples()]
    columns: Columns = {
        "test": "Test",
        "statistic": "Statistic",
        "expected": f"Expected, {level_of(run)}",
        "p": ("p-value", lambda p: f"{p:.2g}" if p >= 1e-6 else "< 1e-06"),
        "verdict": "Verdict",
    }
    return grid(table.assign(expected=expected), columns, "The p-values allow for the number of tests (Bonferroni).")


def _out_of_time(run: Run) -> Grid:
    columns: Columns = {
        "period": "Period forecast",
        "days": "Days",
        "model_coverage": ("In the interval", "{:.1%}".format),
        "naive_coverage": ("In the naive interval", "{:.1%}".format),
        "model_crps": ("CRPS", "{:.3%}".format),
        "naive_crps": ("Naive CRPS", "{:.3%}".format),
    }
    caption = (
        f"Next-day prices and their {level_of(run)} intervals, from parameters fitted before each "
        "period. The naive forecast gives the share a constant volatility. A lower CRPS is better."
    )
    return grid(run.exhibits.get("market_out_of_time"), columns, caption)


def _loo(run: Run) -> Grid:
    columns: Columns = {
        "model": "Model",
        "in_use": "In use",
        "elpd": ("LOO log density", "{:,.1f}".format),
        "gain": ("Gain", "{:.1f}".format),
        "gain_error": "Its standard error",
        "worst_pareto_k": ("Worst Pareto k", "{:.2f}".format),
        "asset_volatility": ("Asset volatility over the history", "{:.2%}".format),
    }
    return grid(run.exhibits.get("market_loo"), columns, "Leave-one-out on the one-day forecasts. Higher is better.")
