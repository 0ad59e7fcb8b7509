"""Who the customers are, where next year's orders come from, and who defaults together."""

from __future__ import annotations

from functools import partial
from typing import Any

import pandas as pd

from firmrisk.data.runs.run import Run
from firmrisk.data.vetted.orders.book import CROWD
from firmrisk.reports import charts
from firmrisk.reports.digits import number
from firmrisk.reports.numbers import level
from firmrisk.reports.page import Drawing, Item, Section, chart, grid, percent

MOST_OPEN = 15
_SOURCES = {
    "present": "Today's customers, if all stayed",
    "lost": "Lost: leaving and defaults",
    "key accounts": "Kept: key accounts",
    "crowd": "Kept: the crowd",
    "new": "New customers",
    "total": "All orders",
}


def _roughly(probability: float | None) -> str:
    return number(probability, "probability", digits=2)


def _in_a_million(probability: float) -> str:
    return number(1e6 * probability, digits=2)


def _money(value: float) -> str:
    return number(value, "money", digits=3)


def _sources(run: Run) -> list[Item]:
    if "orders.sources" not in run.exhibits:
        return []
    table = run.exhibits["orders.sources"]
    table = table.assign(label=table["source"].map(_SOURCES))
    columns = {
        "label": "Source",
        "mean": (f"Expected ({run.results['firm']['money']})", _money),
        "lower": (f"{level(run.results['interval'])} interval from", _money),
        "upper": ("to", _money),
    }
    caption = (
        "Expected orders of the next 12 months. The intervals span parameter uncertainty alone. Today's customers "
        "count by the chance that they have not left already, so those who have gone are in no row."
    )
    return [chart("orders.sources", _draw_sources, run, table), grid(table, columns, caption)]  # type: ignore[arg-type]


def _draw_sources(run: Run, table: pd.DataFrame) -> Drawing:
    rows = table.set_index("source").loc[["key accounts", "crowd", "new", "lost"]]
    axes = charts.canvas("Where the next 12 months' orders come from", wide=True, height=2.2)
    colours = [charts.BLUE, charts.BLUE, charts.ORANGE, charts.RED]
    axes.barh(rows["label"], rows["mean"], color=colours, alpha=0.7)
    axes.hlines(rows["label"], rows["lower"], rows["upper"], color=charts.GREY)
    axes.invert_yaxis()
    axes.grid(visible=False, axis="y")
    axes.set_xlabel(run.results["firm"]["money"])
    charts.scale(axes, "x", "money")
    caption = f"Expected amounts, with their {level(run.results['interval'])} intervals from parameter uncertainty."
    return charts.finish(axes, caption)


def _concentration(run: Run) -> list[Item]:
    if "orders.concentration" not in run.exhibits:
        return []
    row = run.exhibits["orders.concentration"].iloc[0]
    return [
        f"Customers who ordered in the last 12 months: {row['customers']:,.0f}. The largest placed "
        f"{row['largest']:.0%} of the orders, and the largest five {row['largest_five']:.0%}. The firm is as "
        f"concentrated as one with {row['effective_number']:,.1f} equal customers (one over Herfindahl's index)."
    ]


def _series(run: Run) -> Item:
    series = run.exhibits["orders.series"]
    series = series[(series["orders"] > 0) | (series["series"] != CROWD)]  # A firm may have key accounts alone.
    series = series.assign(series=series["series"].mask(series["lost"], series["series"] + " (lost)"))
    columns: dict[str, Any] = {
        "series": "Customer",
        "share": ("Share of 3 years' orders", percent),
        "last_year": f"Last 12 months ({run.results['firm']['money']})",
        "orders": "Months with an order",
        "next_month": ("Orders next month", _roughly),
    }
    caption = "The customers that are modelled one by one, and any summed rest, which never defaults."
    if "active" in series:
        columns |= {"active": ("Still a customer", _roughly), "leaving": ("If so, leaves in a year", _roughly)}
        caption = (
            "The key accounts, the crowd of all other customers, and those yet to come. The last two lose the "
            "share of their orders that a large portfolio with this PD would."
        )
    columns |= {
        "rating": "Rating",
        "pd": ("Its own PD, a year", percent),
        "loading": "Default loading",
        "lgd": ("Loss given default", percent),
    }
    return grid(series, columns, caption, folded=len(series) > MOST_OPEN)


def sections(run: Run) -> list[Section]:
    if "orders.series" not in run.exhibits:
        return []
    items = [*_concentration(run), *_sources(run), _series(run)]
    if (joint := run.exhibits.get("orders.joint_defaults")) is not None:
        ends = {
            "lower": (f"{level(run.results['interval'])} interval from", _in_a_million),
            "upper": ("to", _in_a_million),
        }
        columns: dict[str, Any] = {
            "customers": "Customers",
            "mean": ("Chances in a million", _in_a_million),
            **(ends if (joint["lower"] < joint["upper"]).any() else {}),
            "if_independent": ("If independent", _in_a_million),
        }
        caption = "Joint defaults of the largest customers within the horizon. They share a factor, drawn each month."
        if "yearly_correlation" in joint:
            columns["yearly_correlation"] = ("Yearly correlation", partial(number, digits=2))
            caption += (
                " The yearly correlation is the asset correlation with which a one-year model would give the pair "
                "the same joint defaults. It is lower than the product of their loadings, which act within a month."
            )
        items.append(grid(joint, columns, caption, folded=True))
    return [Section("Orders: the customers", "results", items)]
