"""The sections on results that every model shares: the uncertainty budget and all the figures."""

from __future__ import annotations

import pandas as pd

from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.common.opening import figure_grid
from firmrisk.reports.digits import number
from firmrisk.reports.numbers import level, shown
from firmrisk.reports.page import Drawing, Grid, Item, Section, chart, grid

CHARTED_BLOCKS = 5


def sections(run: Run) -> list[Section]:
    """The uncertainty, and the full table of figures."""
    everything = [figure_grid(run, list(run.figures), keys=True)] if run.results["models"] else []
    return [
        Section("What drives the uncertainty", "uncertainty", _budget(run) + _conservative(run)),
        Section("All figures", "parameters", everything),
    ]


def _budget(run: Run) -> list[Item]:
    budget = run.exhibits.get("budget")
    if budget is None:
        return []
    table = budget.assign(label=[run.meanings[name].label for name in budget["figure"]])
    return [
        *([chart("budget", budget_chart, run, budget)] if budget["block"].nunique() > 1 else []),
        grid(
            table[table["share"] >= 0.005].assign(narrower=lambda rows: 1 - rows["width_with_4x_data"]),
            {
                "label": "Figure",
                "block": "Block of parameters",
                "source": "Source",
                "share": ("Share of variance", "{:.0%}".format),
                "share_error": ("Monte Carlo error", "{:.1%}".format),
                "narrower": ("Narrower with 4 times the data", "{:.0%}".format),
                "scale": "Scale",
            },
            "Blocks with at least 0.5% of the variance. For a belief, four times the data means half its spread. "
            "A log-like scale is used where a few draws would decide the plain variance.",
            folded=True,
        ),
    ]


def budget_chart(run: Run, table: pd.DataFrame) -> Drawing:
    """The largest shares of variance, with a panel for each figure in ``table``."""
    figures = list(table.groupby("figure", sort=False))
    tallest = min(CHARTED_BLOCKS, max(len(rows) for _, rows in figures))
    height = 0.8 + 0.24 * tallest
    panels = charts.panels(len(figures), 2, height) if len(figures) > 1 else [charts.canvas(height=height)]
    for axes, (name, rows) in zip(panels, figures, strict=True):
        top = rows.head(CHARTED_BLOCKS)
        axes.barh(range(len(top)), top["share"], xerr=top["share_error"], color=charts.BLUE, ecolor=charts.GREY)
        axes.set_yticks(range(len(top)), top["block"])
        axes.set(xlim=(0, 1), ylim=(tallest - 0.5, -0.5))
        axes.set_title(run.meanings[name].label if len(figures) > 1 else "Share of variance")
        charts.scale(axes, "x", "fraction")
    caption = "Each block's share of the variance that parameter uncertainty gives a figure, with its standard error."
    return charts.finish(panels[0], caption)


def _conservative(run: Run) -> list[Item]:
    table = run.exhibits.get("conservative")
    if table is None:
        return []
    rows = [
        [
            run.meanings[row.figure].label,
            shown(run.figures[row.figure], run.meanings[row.figure]).mean,
            number(row.value, "probability", digits=2),
        ]
        for row in table.itertuples()
    ]
    columns = ["Figure", "Mean", f"Conservative ({level(table['quantile'].iloc[0])} quantile)"]
    return [Grid(columns, rows, "A posterior quantile informs a margin of conservatism. It is not one by itself.")]
