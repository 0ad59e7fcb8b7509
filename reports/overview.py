"""The sections on results that every model shares: scenarios, the uncertainty budget and all the figures."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas as pd

from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.digits import number
from firmrisk.reports.numbers import labelled, level, shown
from firmrisk.reports.opening import figure_grid, precedence
from firmrisk.reports.page import Drawing, Grid, Item, Section, chart, grid

CHARTED_BLOCKS = 5


def sections(run: Run) -> list[Section]:
    """Scenarios, uncertainty and the full table of figures."""
    everything = [figure_grid(run, list(run.figures), keys=True)] if run.results["models"] else []
    return [
        Section("Scenarios", "scenarios", _scenarios(run)),
        Section("What drives the uncertainty", "uncertainty", _budget(run) + _conservative(run)),
        Section("All figures", "parameters", everything),
    ]


def _setting(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_setting(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_setting, value)) + "]"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _scenarios(run: Run) -> list[Item]:
    if not run.scenarios:
        return []
    changes = [
        [name, "; ".join(f"{key} = {_setting(value)}" for key, value in case["overrides"].items())]
        for name, case in run.results["scenarios"].items()
    ]
    items: list[Item] = [
        "A scenario reuses the base case's draws and random numbers, so its change is sharper than either figure. "
        "One that changes the data of a fit has draws of its own, and the interval of its change is then too wide.",
        Grid(["Scenario", "What it overrides"], changes),
    ]
    return [*items, *scenario_tables(run)]


def scenario_tables(run: Run) -> list[Grid]:
    """For each headline figure that a scenario moves, its value and its change in each scenario."""
    scenarios, money, tables = run.scenarios, run.results["firm"]["money"], []
    span = f"{level(run.results['interval'])} interval"
    for name, meaning in sorted(run.meanings.items(), key=lambda item: precedence(item[0])):
        rows = []
        for scenario, case in scenarios.items() if meaning.headline else ():
            change = case.differences.get(name)
            if name in case.figures and (change is None or change.mean != 0):
                value = shown(case.figures[name], meaning)
                kind = "fraction" if meaning.kind == "probability" else meaning.kind
                move = shown(change, replace(meaning, kind=kind)) if change else None
                moved = [move.lead, move.interval, move.mcse] if move else ["–"] * 3
                measure = run.results["scenarios"][scenario].get("measures", {}).get(name, meaning.measure)
                title = scenario if measure == meaning.measure else f"{scenario} ({measure}, unlike the base case)"
                rows.append([title, value.lead, value.interval, *moved])
        if rows:
            if name in run.figures:
                base = shown(run.figures[name], meaning)
                rows.insert(0, ["Base case", base.lead, base.interval, "–", "–", "–"])
            columns = [
                labelled(meaning, money),
                meaning.lead.capitalize(),
                span,
                "Change",
                span,
                "Monte Carlo error",
            ]
            unmoved = len(rows) <= len(scenarios) and name in run.figures
            tables.append(
                Grid(columns, rows, "Scenarios that leave a figure as it is are not listed." if unmoved else "")
            )
    return tables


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
