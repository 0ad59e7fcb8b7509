"""The report's sections on a study's PD by the default curve."""

from __future__ import annotations

from dataclasses import asdict

import pandas as pd

from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.commands.default_curve import LEAVERS, RATIOS_EXPLAINED, variable_label
from firmrisk.reports.numbers import interval_of, level_of, shown_of
from firmrisk.reports.page import Bullets, Columns, Drawing, Grid, Item, Section, chart, grid

CHARTED_SCENARIOS = 5


def conclusions(run: Run) -> list[str]:
    """Whose defaults the curve has seen, and how its level is set."""
    origin = run.exhibits.get("calibrated_origin")
    return [] if origin is None else [" ".join(origin["sentence"])]


def sections(run: Run) -> list[Section]:
    """The calibrated PD, what went into the curve, the later years, and the limits."""
    if (table := run.exhibits.get("calibrated_variables")) is None:
        return []
    source = table["source"].iloc[0]
    limits = [
        "The PD by the default curve holds for firms like those in its history, under its definition of default.",
        "Its interval holds the firm's fit, the curve's fit, any doubt about the market's level, and whether the "
        "coming period is a good or a bad one.",
        "The curve describes how firms differ, and is no model of causes. A scenario moves the score, but leaves the "
        "firm's features as stated.",
    ]
    if source == "accounts":
        score = f"The ledger gives the coming year's net income, under all the study's risks. {RATIOS_EXPLAINED}"
        limits[1:1] = [
            "Orders reach this PD only through next year's net income, averaged over its outcomes. So it reacts weakly "
            "to lost sales and to rare disasters: do not use it alone as a stress test.",
            "The curve was fitted and tested on accounts, and never on ledgers with dated defaults.",
        ]
        if any(run.exhibits["calibrated_origin"].get("reference", ())):
            limits[0] = (
                "Default here means the bankruptcy of a listed US firm. A small private firm may differ, and a rate "
                "by 90 days past due is normally higher."
            )
    elif source == "distance":
        score = "Its score is the risk-neutral distance to default at the curve's horizon, after any cost of carbon."
    else:
        score = f"Its score is {source}, shown below as the distance to default that gives the same PD."
    columns: Columns = {
        "variable": ("Variable", lambda name: variable_label(name, accounts=source == "accounts")),
        "median": "This firm (median)",
        "least_seen": "Least seen",
        "most_seen": "Most seen",
    }
    items: list[Item] = [
        f"The default curve maps a firm's score onto the defaults observed in a history of firms. {score}",
        charts.posterior_chart(run, "calibrated.pd"),
        grid(table, columns, "The firm beside the curve's history. A dash is a blank, or has no finite value."),
    ]
    if len(_by_year(run)) > 1:
        items += [chart("calibrated.term_structure", _term_structure, run), _years_table(run)]
        limits += [
            LEAVERS,
            "Later years follow from the coming year's score. What is known of later years is not used.",
        ]
    return [
        Section("PD by the default curve", "joint", items),
        Section("Limits of the calibrated PD", "limits", [Bullets(limits)]),
    ]


def summary_sections(run: Run) -> list[Section]:
    """The PD by year, where the curve has several."""
    wanted = run.results["command"] == "run" and len(_by_year(run)) > 1
    return [Section("PD over the years", "results", [_years_table(run)])] if wanted else []


def _by_year(run: Run, scenario: str | None = None) -> list[str]:
    """The names of a case's cumulative PDs, from the first year to the last."""
    figures = run.figures if scenario is None else run.scenarios[scenario].figures
    return sorted((name for name in figures if name.startswith("calibrated.pd")), key=lambda name: (len(name), name))


def _years_table(run: Run) -> Grid:
    texts = [shown_of(run, name) for name in _by_year(run)]
    rows = [[str(year), text.mean, text.interval, text.plug_in] for year, text in enumerate(texts, 1)]
    columns = ["Years ahead", "Cumulative PD", interval_of(run), "Plug-in"]
    return Grid(columns, rows, "The chance of default up to the end of each year, by the default curve.")


def _term_structure(run: Run) -> Drawing:
    axes = charts.canvas("Cumulative PD by year")
    base = pd.DataFrame(
        [dict.fromkeys(("mean", "lower", "upper"), 0.0), *(asdict(run.figures[name]) for name in _by_year(run))]
    )
    charts.fan(axes, base.index, base, "base case" if run.scenarios else "mean")
    cases = [name for name in run.scenarios if _by_year(run, name)][:CHARTED_SCENARIOS]
    for name, colour in zip(cases, charts.COLOURS[1:], strict=False):
        means = [run.scenarios[name].figures[each].mean for each in _by_year(run, name)]
        axes.plot([0.0, *means], color=colour, linewidth=1.2, label=name)
    axes.set(xlabel="Years ahead", xticks=list(base.index))
    charts.scale(axes, "y", "probability")
    caption = (
        f"The band is the {level_of(run)} interval. Each year has its own fit: a weak firm that "
        "survives gets safer, and a strong one drifts."
    )
    return charts.finish(axes, caption)
