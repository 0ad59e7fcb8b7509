"""Who the customers are, where next year's orders come from, and who defaults together."""

from __future__ import annotations

from functools import partial

import pandas as pd

from firmrisk.data.runs.run import Run
from firmrisk.data.vetted.orders.book import CROWD
from firmrisk.reports import charts
from firmrisk.reports.numbers import level_of, money_of, number, percent, rough
from firmrisk.reports.page import Columns, Drawing, Grid, Section, grid, interval_columns

MOST_OPEN = 15
_SOURCES = {
    "present": "Today's customers, if all stayed",
    "lost": "Lost: leaving and defaults",
    "key accounts": "Kept: key accounts",
    "crowd": "Kept: the crowd",
    "new": "New customers",
    "total": "All orders",
}


def _in_a_million(probability: float) -> str:
    return number(1e6 * probability, digits=2)


def _sources(run: Run) -> Grid:
    money = partial(rough, kind="money")
    columns: Columns = {
        "source": ("Source", lambda source: _SOURCES[source]),
        "mean": (f"Expected ({money_of(run)})", money),
        **interval_columns(run, money),
    }
    caption = (
        "Expected orders of the next 12 months. The intervals span parameter uncertainty alone. Today's customers "
        "count by the chance that they have not left already, so those who have gone are in no row."
    )
    return grid(run.exhibits.get("orders.sources"), columns, caption)


def _draw_sources(run: Run, table: pd.DataFrame) -> Drawing:
    rows = table.set_index("source").loc[["key accounts", "crowd", "new", "lost"]]
    axes = charts.canvas("Where the next 12 months' orders come from", wide=True, height=2.2)
    colours = [charts.BLUE, charts.BLUE, charts.ORANGE, charts.RED]
    charts.bars(axes, rows.index.map(_SOURCES), rows["mean"], rows["lower"], rows["upper"], colours)
    charts.scale(axes, "x", "money", money_of(run))
    return charts.finish(axes, f"Expected amounts, with their {level_of(run)} intervals from parameter uncertainty.")


def _concentration(run: Run) -> str | None:
    if "orders.concentration" not in run.exhibits:
        return None
    row = run.exhibits["orders.concentration"].iloc[0]
    return (
        f"Customers who ordered in the last 12 months: {row['customers']:,.0f}. The largest placed "
        f"{row['largest']:.0%} of the orders, and the largest five {row['largest_five']:.0%}. The firm is as "
        f"concentrated as one with {row['effective_number']:,.1f} equal customers (one over Herfindahl's index)."
    )


def _series(run: Run) -> Grid:
    series = run.exhibits["orders.series"]
    series = series[(series["orders"] > 0) | (series["series"] != CROWD)]  # A firm may have key accounts alone.
    series = series.assign(series=series["series"].mask(series["lost"], series["series"] + " (lost)"))
    columns: Columns = {
        "series": "Customer",
        "share": ("Share of 3 years' orders", percent),
        "last_year": f"Last 12 months ({money_of(run)})",
        "orders": "Months with an order",
        "next_month": ("Orders next month", rough),
    }
    caption = "The customers that are modelled one by one, and any summed rest, which never defaults."
    if "active" in series:
        columns |= {"active": ("Still a customer", rough), "leaving": ("If so, leaves in a year", rough)}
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
    items = [_concentration(run), charts.of_exhibit(run, "orders.sources", _draw_sources), _sources(run), _series(run)]
    if (joint := run.exhibits.get("orders.joint_defaults")) is not None:
        columns: Columns = {
            "customers": "Customers",
            "mean": ("Chances in a million", _in_a_million),
            **(interval_columns(run, _in_a_million) if (joint["lower"] < joint["upper"]).any() else {}),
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
