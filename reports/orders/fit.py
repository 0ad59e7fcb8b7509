"""How well the order model fits the ledger, and how well it has forecast it."""

from __future__ import annotations

from typing import Any

import pandas as pd

from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.numbers import level_of, money_of, number
from firmrisk.reports.orders.model import account, model_of
from firmrisk.reports.page import Chart, Columns, Drawing, Grid, Item, Section, chart, grid, interval_columns

PANELS = 12
_LONGEST_TITLE = 34


def sections(run: Run) -> list[Section]:
    if "orders.fit" not in run.exhibits:
        return []
    forecasts = charts.of_exhibit(run, "orders.out_of_time", _draw_forecasts)
    items: list[Item] = [*account(run), forecasts, _forecasts(run), *_fit_charts(run)]
    items += [_predictive_checks(run), _residual_tests(run), _features(run)]
    return [Section("Orders: the fit against the ledger", "fit", items)]


def _fit_charts(run: Run) -> list[Chart]:
    fit = run.exhibits["orders.fit"]
    groups, span = list(fit.groupby("series", sort=False)), pd.to_datetime([fit["month"].min(), fit["month"].max()])
    regular = fit[~fit["large"] & fit["median"].notna()].astype({"lower": float, "upper": float})
    caption = (
        f"Each order (dots, {money_of(run)}, log scale) against the model's median and "
        f"{level_of(run)} interval for it, given the orders before."
    )
    if len(regular):
        inside = regular["amount"].between(regular["lower"], regular["upper"]).mean()
        caption += f" The intervals hold {inside:.0%} of the orders. That is a fit to the past, not a forecast."
    if model_of(run) == "real ledger":
        caption += (
            " The intervals leave out the moves of the firm's own level, which a month's orders share. The crowd is "
            "that of each past year, and may hold some of today's key accounts."
        )
    if fit["large"].any():
        caption += " Orange dots are the rare large orders, which have a model of their own."
    pages = [groups[start : start + PANELS] for start in range(0, len(groups), PANELS)]
    return [
        chart("orders.fit", _draw_page, page, span, caption)
        if position == 1
        else chart(f"orders.fit_{position}", _draw_page, page, span, "Further customers, drawn as above.")
        for position, page in enumerate(pages, 1)
    ]


def _draw_page(page: list[tuple[Any, pd.DataFrame]], span: Any, caption: str) -> Drawing:
    panels = charts.panels(len(page))
    for axes, (name, rows) in zip(panels, page, strict=True):
        _draw_series(axes, str(name), rows)
        axes.set_xlim(span[0] - pd.Timedelta(days=45), span[1] + pd.Timedelta(days=45))
    return charts.finish(panels[0], caption)


def _draw_series(axes: Any, name: str, rows: pd.DataFrame) -> None:
    dates, large = pd.to_datetime(rows["month"]), rows["large"].to_numpy(bool)
    charts.fan(axes, dates, rows, centre="median")
    axes.plot(dates[~large], rows["amount"][~large], ".", color="black", markersize=3.5)
    axes.plot(dates[large], rows["amount"][large], ".", color=charts.ORANGE, markersize=7)
    axes.set_title(name if len(name) <= _LONGEST_TITLE else f"{name[: _LONGEST_TITLE - 1]}…")
    charts.scale(axes, "y", "money", log=True)
    charts.date_axis(axes, most=4)


def _forecasts(run: Run) -> Grid:
    columns: Columns = {
        "made_in": "Made in",
        "actual": "Outcome",
        "median": "Median",
        **interval_columns(run),
        "mean": "Mean",
        "naive": "Naive",
        "crps": "CRPS in logs",
        "naive_crps": "Naive CRPS",
    }
    return grid(run.exhibits.get("orders.out_of_time"), columns, "The forecasts. A lower CRPS is better.", folded=True)


def _draw_forecasts(run: Run, table: pd.DataFrame) -> Drawing:
    months, interval = table["months"].iloc[0], level_of(run)
    axes, places = charts.canvas(f"Total orders of the next {months} months", wide=True, height=2.6), range(len(table))
    axes.vlines(places, table["lower"], table["upper"], color=charts.BLUE, alpha=0.25, linewidth=14, label=interval)
    axes.plot(places, table["median"], "_", color=charts.BLUE, markersize=14, label="median forecast")
    axes.plot(places, table["naive"], "x", color=charts.ORANGE, label="naive forecast")
    axes.plot(places, table["actual"], "o", color="black", label="outcome")
    axes.set_xticks(places, [f"made in {month}" for month in table["made_in"]])
    axes.set_xlim(-0.5, len(table) + 0.1)
    charts.scale(axes, "y", "money", money_of(run), log=table["upper"].max() > 10 * table["lower"].min() > 0)
    charts.legend(axes, loc="center right")
    caption = (
        "Each forecast is made from the ledger up to its month alone. The naive one is the average of the last 24 "
        "months. The periods overlap, so they are not independent tests."
    )
    return charts.finish(axes, caption)


def _p(value: float | None) -> str:
    return "<0.0001" if value is not None and value < 1e-4 else number(value, digits=2)


def _predictive_checks(run: Run) -> Grid:
    columns: Columns = {"statistic": "Trait", "ledger": "This ledger"}
    columns |= {"lower": f"Simulated, {level_of(run)} from", "upper": "to", "p": ("p-value", _p)}
    caption = (
        "Posterior predictive checks: the ledger beside ledgers simulated from the model. A change is that of "
        "a customer's log amount from one order to the next."
    )
    return grid(run.exhibits.get("orders.predictive"), columns, caption)


def _residual_tests(run: Run) -> Grid:
    # Fitted residuals have about the mean and SD assumed, which would blunt the plain test. Format 1 had that one.
    lilliefors = any("Lilliefors" in check.message for check in run.checks)
    columns: Columns = {
        "series": "Customer",
        "orders": "Residuals",
        "dickey_fuller_p": ("Dickey-Fuller", _p),
        "kolmogorov_smirnov_p": ("Lilliefors" if lilliefors else "Kolmogorov-Smirnov", _p),
        "ljung_box_p": ("Ljung-Box", _p),
    }
    caption = (
        "Tests of the residuals: p-values before any allowance for their number. A small Dickey-Fuller value is "
        "good, for it rejects a unit root. A small value of the other two is bad. The paper applies "
        "Dickey-Fuller to log changes and Kolmogorov-Smirnov to later months. Here all three take the residuals "
        "of the ledger's own months, and Ljung-Box has a simulated null."
    )
    if lilliefors:
        caption += " Lilliefors is Kolmogorov-Smirnov for a fitted mean and SD."
    return grid(run.exhibits.get("orders.residual_tests"), columns, caption, folded=True)


def _features(run: Run) -> Grid:
    columns: Columns = {"key": "Study key", "features": "Other choice", "gain": "Gain", "error": "Standard error"}
    caption = "Leave-one-out comparison of features: the gain in log predictive density over the study's choice."
    return grid(run.exhibits.get("orders.features"), columns, caption, folded=True)
