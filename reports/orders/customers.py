"""Who the customers are, and how likely they are to default together."""

from __future__ import annotations

from typing import Any

from firmrisk.data.runs.run import Run
from firmrisk.reports.numbers import level
from firmrisk.reports.page import Item, Section, grid, percent

MOST_OPEN = 15


def sections(run: Run) -> list[Section]:
    if "orders.series" not in run.exhibits:
        return []
    series = run.exhibits["orders.series"]
    series = series.assign(series=series["series"].mask(series["lost"], series["series"] + " (lost)"))
    items: list[Item] = [
        grid(
            series,
            {
                "series": "Customer",
                "share": ("Share of 3 years' orders", percent),
                "last_year": f"Last 12 months ({run.results['firm']['money']})",
                "orders": "Months with an order",
                "next_month": ("Orders next month", percent),
                "rating": "Rating",
                "pd": ("Its own PD, a year", percent),
                "loading": "Default loading",
                "lgd": ("Loss given default", percent),
            },
            "The customers that are modelled one by one, and any summed rest, which never defaults.",
            folded=len(series) > MOST_OPEN,
        )
    ]
    if (joint := run.exhibits.get("orders.joint_defaults")) is not None:
        ends = {"lower": (f"{level(run.results['interval'])} interval from", percent), "upper": ("to", percent)}
        columns: dict[str, Any] = {
            "customers": "Customers",
            "mean": ("Probability", percent),
            **(ends if (joint["lower"] < joint["upper"]).any() else {}),
            "if_independent": ("If independent", percent),
        }
        caption = "Joint defaults of the largest customers within the horizon. They share a factor, drawn each month."
        if "yearly_correlation" in joint:
            columns["yearly_correlation"] = ("Yearly correlation", "{:.2f}".format)
            caption += (
                " The yearly correlation is the asset correlation with which a one-year model would give the pair "
                "the same joint defaults. It is lower than the product of their loadings, which act within a month."
            )
        items.append(grid(joint, columns, caption, folded=True))
    return [Section("Orders: the customers", "results", items)]
