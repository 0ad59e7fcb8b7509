"""How well the order model fits the ledger, and how well it has forecast it."""

from __future__ import annotations

from typing import Any

import pandas as pd

from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.digits import number
from firmrisk.reports.numbers import level
from firmrisk.reports.orders.model import account, model_of
from firmrisk.reports.page import Chart, Drawing, Item, Section, chart, grid

PANELS = 12
_LONGEST_TITLE = 34


def sections(run: Run) -> list[Section]:
    if "orders.fit" not in run.exhibits:
        return []
    items = [*account(run), *_out_of_time(run), *_fit_charts(run), *_tables(run)]
    return [Section("Orders: the fit against the ledger", "fit", items)]


def _dates(months: Any) -> Any:
    return pd.PeriodIndex(months, freq="M").to_timestamp()


def _fit_charts(run: Run) -> list[Chart]:
    fit = run.exhibits["orders.fit"]
    groups, span = list(fit.groupby("series", sort=False)), _dates([fit["month"].min(), fit["month"].max()])
    regular = fit[~fit["large"] & fit["median"].notna()].astype({"lower": float, "upper": float})
    caption = (
        f"Each order (dots, {run.results['firm']['money']}, log scale) against the model's median and "
        f"{level(run.results['interval'])} interval for it, given the orders before."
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
    dates, large = _dates(rows["month"]), rows["large"].to_numpy(bool)
    charts.fan(axes, dates, rows, centre="median")
    axes.plot(dates[~large], rows["amount"][~large], ".", color="black", markersize=3.5)
    axes.plot(dates[large], rows["amount"][large], ".", color=charts.ORANGE, markersize=7)
    axes.set_title(name if len(name) <= _LONGEST_TITLE else f"{name[: _LONGEST_TITLE - 1]}…")
    charts.scale(axes, "y", "money", log=True)
    charts.date_axis(axes, most=4)


def _out_of_time(run: Run) -> list[Item]:
    table = run.exhibits.get("orders.out_of_time")
    if table is None:
        return []
    interval = level(run.results["interval"])
    columns = {
        "made_in": "Made in",
        "actual": "Outcome",
        "median": "Median",
        "lower": f"{interval} interval from",
        "upper": "to",
        "mean": "Mean",
        "naive": "Naive",
        "crps": "CRPS in logs",
        "naive_crps": "Naive CRPS",
    }
    return [
        chart("orders.out_of_time", _draw_forecasts, run, table),
        grid(table, columns, "The forecasts. A lower CRPS is better.", folded=True),
    ]


def _draw_forecasts(run: Run, table: pd.DataFrame) -> Drawing:
    months, interval = table["months"].iloc[0], level(run.results["interval"])
    axes, places = charts.canvas(f"Total orders of the next {months} months", wide=True, height=2.6), range(len(table))
    axes.vlines(places, table["lower"], table["upper"], color=charts.BLUE, alpha=0.25, linewidth=14, label=interval)
    axes.plot(places, table["median"], "_", color=charts.BLUE, markersize=14, label="median forecast")
    axes.plot(places, table["naive"], "x", color=charts.ORANGE, label="naive forecast")
    axes.plot(places, table["actual"], "o", color="black", label="outcome")
    axes.set_xticks(places, [f"made in {month}" for month in table["made_in"]])
    axes.set(xlim=(-0.5, len(table) + 0.1), ylabel=run.results["firm"]["money"])
    charts.scale(axes, "y", "money", log=table["upper"].max() > 10 * table["lower"].min() > 0)
    charts.legend(axes, loc="center right")
    caption = (
        "Each forecast is made from the ledger up to its month alone. The naive one is the average of the last 24 "
        "months. The periods overlap, so they are not independent tests."
    )
    return charts.finish(axes, caption)


def _p(value: float | None) -> str:
    return "<0.0001" if value is not None and value < 1e-4 else number(value, digits=2)


def _tables(run: Run) -> list[Item]:
    interval = level(run.results["interval"])
    # Fitted residuals have about the mean and SD assumed, which would blunt the plain test. Format 1 had that one.
    lilliefors = any("Lilliefors" in check.message for check in run.checks)
    layouts: dict[str, tuple[dict[str, Any], str]] = {
        "orders.predictive": (
            {
                "statistic": "Trait",
                "ledger": "This ledger",
                "lower": f"Simulated, {interval} from",
                "upper": "to",
                "p": ("p-value", _p),
            },
            "Posterior predictive checks: the ledger beside ledgers simulated from the model. A change is that of "
            "a customer's log amount from one order to the next.",
        ),
        "orders.residual_tests": (
            {
                "series": "Customer",
                "orders": "Residuals",
                "dickey_fuller_p": ("Dickey-Fuller", _p),
                "kolmogorov_smirnov_p": ("Lilliefors" if lilliefors else "Kolmogorov-Smirnov", _p),
                "ljung_box_p": ("Ljung-Box", _p),
            },
            "Tests of the residuals: p-values before any allowance for their number. A small Dickey-Fuller value is "
            "good, for it rejects a unit root. A small value of the other two is bad. The paper applies "
            "Dickey-Fuller to log changes and Kolmogorov-Smirnov to later months. Here all three take the residuals "
            "of the ledger's own months, and Ljung-Box has a simulated null."
            + (" Lilliefors is Kolmogorov-Smirnov for a fitted mean and SD." if lilliefors else ""),
        ),
        "orders.features": (
            {"key": "Study key", "features": "Other choice", "gain": "Gain", "error": "Standard error"},
            "Leave-one-out comparison of features: the gain in log predictive density over the study's choice.",
        ),
    }
    return [
        grid(run.exhibits[name], columns, caption, folded=name != "orders.predictive")
        for name, (columns, caption) in layouts.items()
        if name in run.exhibits
    ]
