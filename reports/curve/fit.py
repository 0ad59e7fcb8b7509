"""The report of ``default-curve``: the curve over the observed rates, the effects, and the out-of-time test."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from firmrisk.data.runs.run import Run
from firmrisk.data.vetted.curve import CASH_HOLDING, LEVERAGE, LIQUIDITY, PROFIT, SCORE, SOLVENCY, VOLATILITY
from firmrisk.reports import charts
from firmrisk.reports.curve import years
from firmrisk.reports.curve.years import score
from firmrisk.reports.digits import number
from firmrisk.reports.numbers import level, shown
from firmrisk.reports.page import Bullets, Drawing, Grid, Item, Section, chart, grid, percent

CHARTED_EFFECTS = 18
_VARIABLES = {SCORE: "Distance to default", LEVERAGE: "Debt over debt and equity", VOLATILITY: "Share volatility"}
_RATIOS = {SOLVENCY: "Solvency", LIQUIDITY: "Liquidity", PROFIT: "Profit", CASH_HOLDING: "Cash holding"}
RATIOS_EXPLAINED = (
    "The variables are four ratios, each scaled to lie between -1 and 1 and averaged over the coming year's outcomes. "
    "Solvency is assets and net income over total liabilities. Liquidity is cash and net income less current "
    "liabilities, over assets. Profit is net income over assets, and cash holding is cash over assets."
)
_FORECASTS = {"curve": "The curve", "raw": "The raw PD", "constant": "One constant"}
_LIMITS = [
    "The curve holds for firms like those in this history, under its definition of default and at its horizon.",
    "A new period varies as those of the history did, whatever the other firms' scores and the last period were. A "
    "history with no crisis cannot foresee one.",
    "Effects add up in the log odds, and are flat beyond the values seen. They describe how firms differ, and are "
    "not causes: variables that move together share one effect between them.",
    "Rows are taken to be independent within a period. Overlapping horizons make the intervals too narrow, and "
    "the out-of-time test too kind.",
]


def variable_label(name: str, *, accounts: bool) -> str:
    """A variable as a reader knows it. A feature goes by its column's name."""
    return (_RATIOS if accounts else _VARIABLES).get(name, name)


def _of_accounts(run: Run) -> bool:
    """Accounts give no raw PD."""
    return bool(run.exhibits["curve_periods"]["raw_pd"].isna().all())


def conclusions(run: Run) -> list[str]:
    """The curve's level beside the history's, and the out-of-time tests."""
    periods, name = run.exhibits["curve_periods"], "default_curve.mean_pd"
    rows, defaults = periods["obligors"].sum(), periods["defaults"].sum()
    mean = shown(run.figures[name], run.meanings[name])
    history = (
        f"In a new period, the curve gives firms like those of the history a mean PD of {mean.mean} ({mean.interval}). "
        f"The history has {defaults:,} defaults in {rows:,} rows, a rate of {percent(defaults / rows)}."
    )
    if not _of_accounts(run):
        history += f" The raw PD averages {percent(periods['raw_pd'] @ periods['obligors'] / rows)}."
    if "curve_test" not in run.exhibits:
        return [history, "The curve has not been tested out of time."]
    test, counts = run.exhibits["curve_test"].set_index("forecast"), run.exhibits["curve_test_periods"]
    loss = test["log_loss"].map(score)
    rivals = f"A constant PD has a log loss of {loss['constant']}."
    if "raw" in loss:
        rivals = f"The raw PD's log loss is {loss['raw']}, and one constant's is {loss['constant']}."
    return [
        history,
        f"Fitted on the periods before {counts['period'].iloc[0]} and tested on the rest, the curve has an AUC of "
        f"{score(test['auc']['curve'])} and a log loss of {loss['curve']}. {rivals} "
        f"Those periods had {counts['defaults'].sum():,} defaults, against {counts['expected'].sum():,.1f} expected.",
        *years.conclusions(run),
    ]


def sections(run: Run) -> list[Section]:
    """The curve, its effects, its test and its limits."""
    span, accounts = level(run.results["interval"]), _of_accounts(run)
    counts: Any = {"obligors": "Rows", "defaults": "Defaults", "default_rate": ("Default rate", percent)}
    fitted: Any = {"mean": ("Fitted", percent), "lower": (f"{span} from", percent), "upper": ("To", percent)}
    raw: Any = {} if accounts else {"raw_pd": ("Raw PD", percent)}
    bands = {"distance": "Median score" if accounts else "Median distance", **counts, **fitted, **raw}
    curve: list[Item] = [
        chart("default_curve.curve", _curve, run),
        chart("default_curve.periods", _periods, run),
        grid(run.exhibits["curve_bands"], bands, "The history in bands of the score, riskiest first."),
        grid(run.exhibits["curve_periods"], {"period": "Period", **counts, **fitted, **raw}, "By period.", folded=True),
    ]
    effects: list[Item] = [*([RATIOS_EXPLAINED] if accounts else []), chart("default_curve.effects", _effects, run)]
    limits = [_LIMITS[0], years.LEAVERS, _LIMITS[3], *_LIMITS[1:3]] if "curve_years" in run.exhibits else _LIMITS
    return [
        Section("The curve", "command", curve),
        Section("What each variable does", "results", effects),
        Section("Out-of-time test", "fit", _test(run)),
        *years.sections(run),
        Section("Limits of the curve", "limits", [Bullets(limits)]),
    ]


def summary_sections(run: Run) -> list[Section]:
    """The curve over the observed rates, and its test in each year ahead."""
    tests: list[Item] = [_test_table(run)] if "curve_test" in run.exhibits else []
    if "default_curve.auc_year_2" in run.figures:
        tests.append(years.test_table(run))
    takes = [RATIOS_EXPLAINED] if _of_accounts(run) else []
    return [
        Section("The default curve", "command", [*takes, chart("default_curve.curve", _curve, run)]),
        Section("Out-of-time test", "fit", tests),
    ]


def _test_table(run: Run) -> Grid:
    scores: Any = {
        "forecast": ("PD", _FORECASTS.get),
        "auc": ("AUC", score),
        "auc_error": ("Its standard error", lambda value: number(None if pd.isna(value) else value, digits=2)),
        "log_loss": ("Log loss", score),
        "mean_pd": ("Mean PD", percent),
    }
    return grid(
        run.exhibits["curve_test"], scores, "An AUC of 0.5 is chance and 1 is perfect. A lower log loss is better."
    )


def _test(run: Run) -> list[Item]:
    if "curve_test" not in run.exhibits:
        return []
    counts: Any = {
        "period": "Test period",
        "obligors": "Rows",
        "defaults": "Defaults",
        "expected": "Expected",
        "lower": (f"{level(run.results['interval'])} from", "{:,.0f}".format),
        "upper": ("To", "{:,.0f}".format),
    }
    return [
        "A second curve was fitted without the last third of the periods, and predicts them here. The curve that this "
        "run keeps was fitted to every period.",
        _test_table(run),
        grid(run.exhibits["curve_test_periods"], counts, "The interval holds the curve, the period and chance."),
        chart("default_curve.calibration", _calibration, run.exhibits["curve_test_bands"]),
    ]


def _observed(axes: Any, x: Any, table: pd.DataFrame) -> None:
    seen = table["defaults"] > 0
    lower = table["rate_lower"].where(seen, table["rate_upper"] / 10)
    axes.vlines(x, lower, table["rate_upper"], color=charts.GREY, linewidth=1)
    axes.plot(x, table["default_rate"].where(seen), "o", color=charts.GREY, markersize=4, label="observed rate")


def _curve(run: Run) -> Drawing:
    table, accounts = run.exhibits["curve_bands"].dropna(subset="distance"), _of_accounts(run)
    axes = charts.canvas(
        "Default rate by the score of the accounts" if accounts else "Default rate by distance to default"
    )
    _observed(axes, table["distance"], table)
    charts.fan(axes, table["distance"], table, "fitted")
    if accounts:
        axes.set(xlabel="Mean of the four ratios, which only orders the firms")
    else:
        raw = table["raw_pd"].where(table["raw_pd"] > table["lower"].min() / 30)
        axes.plot(table["distance"], raw, "--", color=charts.ORANGE, label="raw PD")
        axes.set(xlabel="Distance to default (for a PD, its normal quantile)")
    charts.scale(axes, "y", "probability", log=True)
    charts.legend(axes)
    caption = "The mean fitted PD of the rows in each band, in their own periods. Bars are 90% Jeffreys intervals."
    return charts.finish(axes, caption)


def _periods(run: Run) -> Drawing:
    axes, table = charts.canvas("Default rate by period"), run.exhibits["curve_periods"]
    places = np.arange(len(table))
    _observed(axes, places, table)
    charts.fan(axes, places, table, "fitted")
    if not _of_accounts(run):
        axes.plot(places, table["raw_pd"], "--", color=charts.ORANGE, label="raw PD")
    step = -(-len(table) // 6)
    axes.set_xticks(places[::step], table["period"][::step])
    charts.scale(axes, "y", "probability", log=True)
    charts.legend(axes)
    return charts.finish(axes, "Each period has an effect of its own, so the fit follows the waves of defaults.")


def _effects(run: Run) -> Drawing:
    table = run.exhibits["curve_effects"]
    variables = list(table.groupby("variable", sort=False))[:CHARTED_EFFECTS]
    panels = charts.panels(len(variables), height=2.0)
    for axes, (name, rows) in zip(panels, variables, strict=True):
        given = rows.dropna(subset="value")
        charts.fan(axes, given["rank"], given)
        ticks = given.iloc[np.unique(np.linspace(0, len(given) - 1, 11).round().astype(int)[1::2])]
        places, labels = list(ticks["rank"]), [f"{value:.2g}" for value in ticks["value"]]
        for blank in rows[rows["value"].isna()].itertuples():
            axes.plot([1.15, 1.15], [blank.lower, blank.upper], color=charts.BLUE, alpha=0.4)
            axes.plot(1.15, blank.mean, "o", color=charts.BLUE, markersize=4)
            places, labels = [*places, 1.15], [*labels, "blank"]
        axes.set_xticks(places, labels, fontsize=8)
        axes.set_title(variable_label(name, accounts=_of_accounts(run)))
        axes.set_ylim(table["lower"].min() - 0.1, table["upper"].max() + 0.1)
    caption = (
        "The change in the log odds of default from a variable's median, with the others held. A change of 0.7 about "
        "doubles a small PD. Values are spaced by rank."
    )
    return charts.finish(panels[0], caption)


def _calibration(table: pd.DataFrame) -> Drawing:
    axes = charts.canvas("Predicted and observed in the test periods")
    _observed(axes, table["pd"], table)
    axes.plot(table["pd"], table["pd"], color=charts.BLUE, label="predicted")
    axes.set(xlabel="Mean predicted PD")
    charts.scale(axes, "x", "probability", log=True)
    charts.scale(axes, "y", "probability", log=True)
    charts.legend(axes)
    return charts.finish(axes, "Bands of equal expected defaults. A good or a bad period shifts them all together.")
