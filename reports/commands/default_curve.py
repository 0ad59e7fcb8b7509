"""The report of ``default-curve``: the curve over the observed rates, the effects, the tests and the later years."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from firmrisk.data.runs.run import Run
from firmrisk.data.vetted.curve import CASH_HOLDING, LEVERAGE, LIQUIDITY, PROFIT, SCORE, SOLVENCY, VOLATILITY
from firmrisk.reports import charts
from firmrisk.reports.numbers import ABSENT, level, level_of, number, percent, shown_of
from firmrisk.reports.page import Bullets, Columns, Drawing, Grid, Item, Section, cell, chart, grid, interval_columns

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
LEAVERS = "Firms that leave the history without defaulting are assumed to be no riskier than those that stay."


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
    mean = shown_of(run, name)
    history = (
        f"In a new period, the curve gives firms like those of the history a mean PD of {mean.mean} ({mean.interval}). "
        f"The history has {defaults:,} defaults in {rows:,} rows, a rate of {percent(defaults / rows)}."
    )
    if not _of_accounts(run):
        history += f" The raw PD averages {percent(periods['raw_pd'] @ periods['obligors'] / rows)}."
    if "curve_test" not in run.exhibits:
        return [history, "The curve has not been tested out of time."]
    test, counts = run.exhibits["curve_test"].set_index("forecast"), run.exhibits["curve_test_periods"]
    loss = test["log_loss"].map(cell)
    rivals = f"A constant PD has a log loss of {loss['constant']}."
    if "raw" in loss:
        rivals = f"The raw PD's log loss is {loss['raw']}, and one constant's is {loss['constant']}."
    return [
        history,
        f"Fitted on the periods before {counts['period'].iloc[0]} and tested on the rest, the curve has an AUC of "
        f"{cell(test['auc']['curve'])} and a log loss of {loss['curve']}. {rivals} "
        f"Those periods had {counts['defaults'].sum():,} defaults, against {counts['expected'].sum():,.1f} expected.",
        *_later_conclusions(run),
    ]


def sections(run: Run) -> list[Section]:
    """The curve, its effects, its test and its limits."""
    accounts = _of_accounts(run)
    counts: Columns = {"obligors": "Rows", "defaults": "Defaults", "default_rate": ("Default rate", percent)}
    fitted: Columns = {"mean": ("Fitted", percent), **interval_columns(run, percent)}
    raw: Columns = {} if accounts else {"raw_pd": ("Raw PD", percent)}
    bands: Columns = {"distance": "Median score" if accounts else "Median distance", **counts, **fitted, **raw}
    curve: list[Item] = [
        chart("default_curve.curve", _curve, run),
        chart("default_curve.periods", _periods, run),
        grid(run.exhibits["curve_bands"], bands, "The history in bands of the score, riskiest first."),
        grid(run.exhibits["curve_periods"], {"period": "Period", **counts, **fitted, **raw}, "By period.", folded=True),
    ]
    effects: list[Item] = [RATIOS_EXPLAINED if accounts else None, chart("default_curve.effects", _effects, run)]
    limits = [_LIMITS[0], LEAVERS, _LIMITS[3], *_LIMITS[1:3]] if "curve_years" in run.exhibits else _LIMITS
    return [
        Section("The curve", "command", curve),
        Section("What each variable does", "results", effects),
        Section("Out-of-time test", "fit", _test(run)),
        *_later_sections(run),
        Section("Limits of the curve", "limits", [Bullets(limits)]),
    ]


def summary_sections(run: Run) -> list[Section]:
    """The curve over the observed rates, and its test in each year ahead."""
    ratios = RATIOS_EXPLAINED if _of_accounts(run) else None
    later = _later_test_table(run) if "default_curve.auc_year_2" in run.figures else None
    return [
        Section("The default curve", "command", [ratios, chart("default_curve.curve", _curve, run)]),
        Section("Out-of-time test", "fit", [_test_table(run), later]),
    ]


def _test_table(run: Run) -> Grid:
    columns: Columns = {
        "forecast": ("PD", lambda name: _FORECASTS[name]),
        "auc": "AUC",
        "auc_error": ("Its standard error", partial(number, digits=2)),
        "log_loss": "Log loss",
        "mean_pd": ("Mean PD", percent),
    }
    caption = "An AUC of 0.5 is chance and 1 is perfect. A lower log loss is better."
    return grid(run.exhibits.get("curve_test"), columns, caption)


def _test(run: Run) -> list[Item]:
    if "curve_test" not in run.exhibits:
        return []
    counts: Columns = {
        "period": "Test period",
        "obligors": "Rows",
        "defaults": "Defaults",
        "expected": "Expected",
        **interval_columns(run, "{:,.0f}".format),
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
    axes = charts.canvas(f"Default rate by {'the score of the accounts' if accounts else 'distance to default'}")
    _observed(axes, table["distance"], table)
    charts.fan(axes, table["distance"], table, "fitted")
    if accounts:
        axes.set(xlabel="Mean of the four ratios, which only orders the firms")
    else:
        raw = table["raw_pd"].where(table["raw_pd"] > table["lower"].min() / 30)
        axes.plot(table["distance"], raw, "--", color=charts.ORANGE, label="raw PD")
        axes.set(xlabel="Distance to default (for a PD, its normal quantile)")
    charts.scale(axes, "y", "probability", log=True)
    caption = "The mean fitted PD of the rows in each band, in their own periods. Bars are 90% Jeffreys intervals."
    return charts.finish(axes, caption)


def _periods(run: Run) -> Drawing:
    axes, table = charts.canvas("Default rate by period"), run.exhibits["curve_periods"]
    places = np.arange(len(table))
    _observed(axes, places, table)
    charts.fan(axes, places, table, "fitted")
    if not _of_accounts(run):
        axes.plot(places, table["raw_pd"], "--", color=charts.ORANGE, label="raw PD")
    charts.label_periods(axes, places, table["period"], 6)
    charts.scale(axes, "y", "probability", log=True)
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
    charts.scale(axes, "x", "probability", "Mean predicted PD", log=True)
    charts.scale(axes, "y", "probability", log=True)
    return charts.finish(axes, "Bands of equal expected defaults. A good or a bad period shifts them all together.")


def _later_tests(run: Run) -> pd.DataFrame:
    """A row for each later year, whether or not the run has an out-of-time test."""
    years = pd.Index(run.exhibits["curve_years"]["year"].unique()[1:], name="year")
    found = run.exhibits.get("curve_test_years", pd.DataFrame(columns=["year", "tested"])).set_index("year")
    found = found.reindex(years)
    return found.assign(tested=found["tested"].eq(True)).reset_index()


def _later_conclusions(run: Run) -> list[str]:
    """Each later year's test."""
    if "curve_years" not in run.exhibits:
        return []
    tests = _later_tests(run)
    sentences = [
        f"In year {row.year} ahead the AUC is {cell(row.auc)} and the log loss {cell(row.log_loss)}."
        for row in tests[tests["tested"]].itertuples()
    ]
    if untested := ", ".join(f"year {year}" for year in tests.loc[~tests["tested"], "year"]):
        sentences.append(f"Not tested, for want of periods or defaults: {untested}.")
    return [" ".join(sentences)]


def _later_test_table(run: Run) -> Grid:
    """Each later year out of time, beside the one-year PD used again."""
    columns: Columns = {
        "year": "Year ahead",
        "tested": ("Test", lambda tested: "tested" if tested else "not tested"),
        "defaults": ("Defaults", lambda count: ABSENT if pd.isna(count) else f"{count:,.0f}"),
        "auc": "AUC",
        "log_loss": "Log loss",
        "again_auc": "AUC if the one-year PD is reused",
        "again_log_loss": "Log loss if it is reused",
    }
    caption = (
        "Rows of the test periods predict default in that year, among the firms still there. The fit saw no outcome "
        "from a test period. A year needs 5 defaults on each side of the cut to be tested."
    )
    return grid(_later_tests(run).reindex(columns=list(columns)), columns, caption)


def _later_sections(run: Run) -> list[Section]:
    """The years after the first: the term structure, its test and its intervals, if the curve has them."""
    if (table := run.exhibits.get("curve_years")) is None:
        return []
    counts = table.drop_duplicates("year").assign(rate=lambda rows: rows["defaults"] / rows["obligors"])
    columns: Columns = {
        "year": "Year ahead",
        "obligors": "Rows",
        "defaults": "Defaults",
        "rate": ("Default rate", percent),
    }
    years: list[Item] = [
        chart("default_curve.term_structure", _term_structure, run),
        grid(counts, columns, f"The rows whose firm is still there in each year. {LEAVERS}"),
    ]
    widths: Columns = {
        "rank": ("Riskier than", level),
        "year": "Years ahead",
        "posterior_sd": "Posterior SD",
        "resampled_sd": "SD over resampled firms",
        "interval_ratio": "Resampled interval over reported",
    }
    caption = (
        "The SDs are of the log odds of the cumulative PD, from the fit alone. The intervals hold the periods too."
    )
    return [
        Section("The years ahead", "results", years),
        Section("Later years out of time", "fit", [_later_test_table(run)]),
        Section("Resampling the firms", "uncertainty", [grid(run.exhibits["curve_resampled"], widths, caption)]),
    ]


def _term_structure(run: Run) -> Drawing:
    axes, table = charts.canvas("Cumulative PD by year"), run.exhibits["curve_years"]
    for (rank, rows), colour in zip(table.groupby("rank"), charts.COLOURS, strict=False):
        charts.fan(axes, rows["year"], rows, f"riskier than {level(rank)}", colour)
    axes.set(xlabel="Years ahead", xticks=table["year"].unique())
    charts.scale(axes, "y", "probability", log=True)
    return charts.finish(axes, f"Four rows of the history, from safe to risky, with {level_of(run)} intervals.")
