"""The report's account of the simulated months: the barrier, the fans, and the ways of crossing it."""

from __future__ import annotations

from typing import Any

import pandas as pd

from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.charts import BLUE, GREY, ORANGE, RED
from firmrisk.reports.digits import number
from firmrisk.reports.numbers import level, shown
from firmrisk.reports.orders.model import can_close
from firmrisk.reports.page import Drawing, Item, Section, chart, grid, percent

PAST_MONTHS = 48
MOST_CUSTOMERS = 12


def sections(run: Run) -> list[Section]:
    if "orders.opening" not in run.exhibits:
        return []
    opening = run.exhibits["orders.opening"].iloc[0]
    figures = [*charts.posterior_chart(run, "orders.pd"), *charts.posterior_chart(run, "orders.enterprise_value")]
    curves = [chart("orders.order_fan", _order_fan, run), chart("orders.value_fan", _value_fan, run, opening)]
    if run.exhibits["orders.pd_by_month"]["mean"].any():
        curves.append(chart("orders.pd_by_month", _pd_by_month, run, opening))
    if not run.exhibits["orders.ways"].empty:
        curves.append(chart("orders.ways", _ways_chart, run))
    return [Section("Orders: the outlook", "results", [*_summary(run, opening), *figures, *curves, *_ways_tables(run)])]


def _dates(months: Any) -> Any:
    return pd.PeriodIndex(months, freq="M").to_timestamp()


def _summary(run: Run, opening: Any) -> list[Item]:
    def money(name: str) -> str:
        return number(float(opening[name]), "money", digits=4)

    months, unit = len(run.exhibits["orders.pd_by_month"]), run.results["firm"]["money"]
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
    ours = shown(run.figures[name], run.meanings[name]).mean
    return [text, f"The study's benchmark PD is {percent(float(opening['benchmark_pd']))}, against {ours} for {name}."]


def _draw_fan(axes: Any, run: Run, curve: pd.DataFrame) -> None:
    dates = _dates(curve["month"])
    for low, high, alpha, label in (
        ("lower", "upper", 0.16, f"{level(run.results['interval'])} of paths"),
        ("p25", "p75", 0.3, "50% of paths"),
    ):
        axes.fill_between(dates, curve[low], curve[high], color=BLUE, alpha=alpha, linewidth=0, label=label)
    axes.plot(dates, curve["median"], color=BLUE, label="median", marker="o" if len(curve) == 1 else "")


def _finish_money(axes: Any, run: Run, caption: str) -> Drawing:
    charts.date_axis(axes)
    charts.scale(axes, "y", "money")
    axes.set_ylabel(run.results["firm"]["money"])
    charts.legend(axes, loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=3)
    return charts.finish(axes, caption)


def _order_fan(run: Run) -> Drawing:
    axes, past = charts.canvas("Orders a month"), run.exhibits["orders.past_totals"].tail(PAST_MONTHS)
    axes.plot(_dates(past["month"]), past["orders"], color=GREY, linewidth=1, label="ledger")
    _draw_fan(axes, run, run.exhibits["orders.order_fan"])
    axes.set_ylim(bottom=0)
    return _finish_money(axes, run, "All customers together. The fan holds outcome risk and parameter uncertainty.")


def _value_fan(run: Run, opening: Any) -> Drawing:
    axes, future = charts.canvas("Asset value against the barrier"), run.exhibits["orders.value_fan"]
    start = pd.DataFrame([dict.fromkeys(future, opening["asset_value"]) | {"month": opening["month"]}])
    curve = pd.concat([start, future], ignore_index=True)
    _draw_fan(axes, run, curve)
    axes.plot(_dates(curve["month"]), curve["p01"], color=BLUE, linestyle=":", label="1% of paths are lower")
    axes.axhline(opening["liabilities"], color=RED, label="liabilities")
    return _finish_money(axes, run, "Paths go on after crossing, so each month's fan holds them all.")


def _pd_by_month(run: Run, opening: Any) -> Drawing:
    curve = run.exhibits["orders.pd_by_month"]
    axes, uncertain = (
        charts.canvas("Chance of crossing the barrier by each month"),
        (curve["upper"] > curve["lower"]).any(),
    )
    start = pd.DataFrame([dict.fromkeys(curve, 0.0) | {"month": opening["month"]}])
    curve = pd.concat([start, curve], ignore_index=True)
    charts.fan(axes, _dates(curve["month"]), curve, "mean")
    if not pd.isna(opening["benchmark_pd"]) and "calibrated.pd" not in run.figures:
        axes.plot(_dates(curve["month"])[-1:], [opening["benchmark_pd"]], "o", color=ORANGE, label="benchmark")
        charts.legend(axes)
    axes.set_ylim(bottom=0)
    charts.date_axis(axes)
    charts.scale(axes, "y", "probability")
    band = (
        f" The band is the {level(run.results['interval'])} interval from parameter uncertainty." if uncertain else ""
    )
    return charts.finish(axes, f"The chance that the firm has crossed it by the end of the month.{band}")


def _ways_chart(run: Run) -> Drawing:
    ways = run.exhibits["orders.ways"]
    axes = charts.canvas("Ways in which the firm crosses the barrier")
    axes.barh(ways["way"], ways["share"], xerr=ways["error"].astype(float), color=BLUE, alpha=0.7, ecolor=GREY)
    axes.set(xlabel="Share of the crossings", ylim=(max(len(ways), 4) - 0.5, -0.5))
    axes.set_xlim(left=0)
    axes.grid(visible=False, axis="y")
    charts.scale(axes, "x", "fraction")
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
    columns = {
        "customer": "Customer",
        "orders": ("Share of the last year's orders", whole),
        "pd": ("Its own PD, a year", percent),
        "involved": ("Share of the crossings that follow its default", whole),
    }
    caption = "The customers behind the crossings. Several often fail together, so the shares can exceed 100%."
    return [*items, grid(customers.head(MOST_CUSTOMERS), columns, caption)]  # type: ignore[arg-type]
