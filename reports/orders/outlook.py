"""The report's account of the simulated months: the barrier, the fans, and the ways of crossing it."""

from __future__ import annotations

from typing import Any

import pandas as pd

from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.charts import BLUE, GREY, ORANGE, RED
from firmrisk.reports.numbers import interval_of, level_of, money_of, number, percent, shown_of
from firmrisk.reports.orders.model import can_close
from firmrisk.reports.page import Columns, Drawing, Item, Section, chart, grid

PAST_MONTHS = 48
MOST_CUSTOMERS = 12


def sections(run: Run) -> list[Section]:
    if "orders.opening" not in run.exhibits:
        return []
    opening = run.exhibits["orders.opening"].iloc[0]
    figures = [charts.posterior_chart(run, "orders.pd"), charts.posterior_chart(run, "orders.enterprise_value")]
    curves = [chart("orders.order_fan", _order_fan, run), chart("orders.value_fan", _value_fan, run, opening)]
    if run.exhibits["orders.pd_by_month"]["mean"].any():
        curves.append(chart("orders.pd_by_month", _pd_by_month, run, opening))
    if not run.exhibits["orders.ways"].empty:
        curves.append(chart("orders.ways", _ways_chart, run))
    return [Section("Orders: the outlook", "results", [*_summary(run, opening), *figures, *curves, *_ways_tables(run)])]


def _summary(run: Run, opening: Any) -> list[Item]:
    def money(name: str) -> str:
        return number(float(opening[name]), "money", digits=4)

    months, unit = len(run.exhibits["orders.pd_by_month"]), money_of(run)
    text = (
        f"The firm crosses the barrier if its asset value falls below its current liabilities, {money('liabilities')} "
        f"({unit}), at any of the {months} month ends after {opening['month']}. The asset value starts at "
        f"{money('asset_value')}. It moves with retained earnings and with the present value of profits, now "
        f"{money('present_value')}, scaled to the business's book value of {money('business_assets')}."
    )
    if can_close(run):
        text += (
            " A business worth less than its book value is written down, but never below what closing it would "
            f"fetch: {money('closing_proceeds')} at the median. The enterprise value has the same floor."
        )
    if opening["accounts_month"] != opening["month"]:
        text += (
            f" At the accounts of {opening['accounts_month']} the present value was {money('anchor')}, and the "
            f"ledger implies earnings of {money('retained')} since."
        )
    if pd.isna(opening["benchmark_pd"]):
        return [text]
    name = "calibrated.pd" if "calibrated.pd" in run.figures and months == 12 else "orders.pd"
    ours = shown_of(run, name).mean
    return [text, f"The study's benchmark PD is {percent(float(opening['benchmark_pd']))}, against {ours} for {name}."]


def _draw_fan(axes: Any, run: Run, curve: pd.DataFrame) -> None:
    dates = pd.to_datetime(curve["month"])
    for low, high, alpha, label in (
        ("lower", "upper", 0.16, f"{level_of(run)} of paths"),
        ("p25", "p75", 0.3, "50% of paths"),
    ):
        axes.fill_between(dates, curve[low], curve[high], color=BLUE, alpha=alpha, linewidth=0, label=label)
    axes.plot(dates, curve["median"], color=BLUE, label="median", marker="o" if len(curve) == 1 else "")


def _finish_money(axes: Any, run: Run, caption: str) -> Drawing:
    charts.date_axis(axes)
    charts.scale(axes, "y", "money", money_of(run))
    charts.legend(axes, loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=3)
    return charts.finish(axes, caption)


def _order_fan(run: Run) -> Drawing:
    axes, past = charts.canvas("Orders a month"), run.exhibits["orders.past_totals"].tail(PAST_MONTHS)
    axes.plot(pd.to_datetime(past["month"]), past["orders"], color=GREY, linewidth=1, label="ledger")
    _draw_fan(axes, run, run.exhibits["orders.order_fan"])
    axes.set_ylim(bottom=0)
    return _finish_money(axes, run, "All customers together. The fan holds outcome risk and parameter uncertainty.")


def _starting_at(value: float, opening: Any, future: pd.DataFrame) -> pd.DataFrame:
    """The future months, after the opening month with ``value`` in every column."""
    start = pd.DataFrame([dict.fromkeys(future, value) | {"month": opening["month"]}])
    return pd.concat([start, future], ignore_index=True)


def _value_fan(run: Run, opening: Any) -> Drawing:
    axes, future = charts.canvas("Asset value against the barrier"), run.exhibits["orders.value_fan"]
    curve = _starting_at(opening["asset_value"], opening, future)
    _draw_fan(axes, run, curve)
    axes.plot(pd.to_datetime(curve["month"]), curve["p01"], color=BLUE, linestyle=":", label="1% of paths are lower")
    axes.axhline(opening["liabilities"], color=RED, label="liabilities")
    return _finish_money(axes, run, "Paths go on after crossing, so each month's fan holds them all.")


def _pd_by_month(run: Run, opening: Any) -> Drawing:
    axes, future = charts.canvas("Chance of crossing the barrier by each month"), run.exhibits["orders.pd_by_month"]
    curve = _starting_at(0.0, opening, future)
    dates = pd.to_datetime(curve["month"])
    has_benchmark = pd.notna(opening["benchmark_pd"]) and "calibrated.pd" not in run.figures
    charts.fan(axes, dates, curve, "mean" if has_benchmark else "")
    if has_benchmark:
        axes.plot(dates.tail(1), [opening["benchmark_pd"]], "o", color=ORANGE, label="benchmark")
    axes.set_ylim(bottom=0)
    charts.date_axis(axes)
    charts.scale(axes, "y", "probability")
    caption = "The chance that the firm has crossed it by the end of the month."
    if (future["upper"] > future["lower"]).any():
        caption += f" The band is the {interval_of(run)} from parameter uncertainty."
    return charts.finish(axes, caption)


def _ways_chart(run: Run) -> Drawing:
    ways = run.exhibits["orders.ways"]
    axes = charts.canvas("Ways in which the firm crosses the barrier")
    share, error = ways["share"], ways["error"].astype(float)
    charts.bars(axes, ways["way"], share, share - error, share + error, least=4)
    axes.set_xlim(left=0)
    charts.scale(axes, "x", "fraction", "Share of the crossings")
    caption = (
        "What had happened by the month of crossing. Named customers count only if they held 5% of orders. "
        "Whiskers are one Monte Carlo error."
    )
    return charts.finish(axes, caption)


def _ways_tables(run: Run) -> list[Item]:
    ways, customers = run.exhibits["orders.ways"], run.exhibits["orders.involvement"]
    if ways.empty:
        return []
    items: list[Item] = []
    if not can_close(run) and ways.loc[ways["way"].str.contains("large order"), "share"].sum() > 0.2:
        items.append(
            "Much of the PD comes from very large orders. Their cost is paid in full before the customer pays, "
            "while the asset value counts what is owed only at the ratio of book to present value. If the firm "
            "could finance such an order, or its costs fall later than cost_lag says, this part is overstated."
        )
    whole = "{:.0%}".format
    columns: Columns = {
        "customer": "Customer",
        "orders": ("Share of the last year's orders", whole),
        "pd": ("Its own PD, a year", percent),
        "involved": ("Share of the crossings that follow its default", whole),
    }
    caption = "The customers behind the crossings. Several often fail together, so the shares can exceed 100%."
    return [*items, grid(customers.head(MOST_CUSTOMERS), columns, caption)]
