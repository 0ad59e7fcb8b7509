"""The sections on a book's loss: its distribution, who contributes, concentration, the stresses and the change."""

from __future__ import annotations

from typing import Any

import pandas as pd

from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.book.firms import LISTED_FIRMS, share
from firmrisk.reports.common.scenarios import setting
from firmrisk.reports.numbers import ABSENT, amount, change, money_of, number, percent, shown, shown_change, shown_of
from firmrisk.reports.page import Columns, Drawing, Grid, Item, Section, chart, grid

VAR, SHORTFALL, EXPECTED_LOSS = "portfolio.var_999", "portfolio.es_999", "portfolio.expected_loss"
LIFETIME, MEAN_PD = "portfolio.lifetime_expected_loss", "portfolio.mean_pd"
PARTS = {
    "firms_gone": "Firms gone",
    "firms_new": "New firms",
    "exposures": "Exposures",
    "pds": "PDs of the firms",
    "rest": "The rest",
}
_NONE = "not given"


def sections(run: Run) -> list[Section]:
    """A section stays empty where the book lacks what it needs."""
    return [
        Section("The loss distribution", "command", _distribution(run)),
        Section("The largest contributors", "command", _contributors(run)),
        Section("Concentration", "command", _concentration(run)),
        Section("Stresses", "command", _stresses(run)),
        Section("Change since the earlier book", "command", _changes(run) + _migration(run)),
    ]


def _distribution(run: Run) -> list[Item]:
    if "loss_curve" not in run.exhibits:
        return []
    var = run.figures[VAR]
    net = number((var.mean or 0) - (run.figures[EXPECTED_LOSS].mean or 0), "money", var.mcse)
    told = (
        f"Less the expected loss, the 99.9% value at risk is {net}. IRB capital is net of it too, but takes Basel's "
        "correlation, one factor and an infinitely fine book, and adds an allowance for maturity."
    )
    if run.results["portfolio"]["uncertain"]:
        told += (
            " Each estimate of the tail pools the losses of all draws of the parameters. Its interval spans what "
            "single draws give."
        )
    return [chart("portfolio.loss", _loss_chart, run), told]


def _loss_chart(run: Run) -> Drawing:
    curve, uncertain = run.exhibits["loss_curve"], run.results["portfolio"]["uncertain"]
    axes = charts.canvas("Chance of a larger loss within the year", wide=True, height=3.0)
    lines = [("pooled", "with parameter uncertainty")] if uncertain else []
    lines.append(("plug_in", "parameters taken as known"))
    for (column, label), colour, style in zip(lines, charts.COLOURS, ("-", "--"), strict=False):
        axes.plot(curve[column], curve["chance"], style, color=colour, label=label)
        field = "mean" if column == "pooled" else "plug_in"
        for name, chance in (("portfolio.var_99", 0.01), (VAR, 0.001)):
            axes.plot([getattr(run.figures[name], field)], [chance], "o", color=colour)
    axes.axvline(run.figures[EXPECTED_LOSS].mean, color=charts.GREY, linestyle=":", label="expected loss")
    axes.set_xlim(left=0)
    charts.scale(axes, "x", "money", money_of(run))
    charts.scale(axes, "y", "probability", log=True)
    charts.legend(axes, loc="upper right")
    return charts.finish(axes, "The dots mark the value at risk at 99% and at 99.9%. It includes the expected loss.")


def _name(value: Any) -> str:
    return _NONE if pd.isna(value) else str(value)


def _amounts(run: Run, table: pd.DataFrame, first: Columns, caption: str) -> Grid:
    """A table of firms or of groups, with their shares of the exposure and of the expected shortfall."""
    total, shortfall = run.results["portfolio"].get("exposure"), run.figures.get(SHORTFALL)
    table = table.astype(dict.fromkeys(["exposure", "es_999"], float))
    table["of_exposure"] = table["exposure"] / total if total else None
    table["of_shortfall"] = table["es_999"] / shortfall.mean if shortfall and shortfall.mean else None
    columns: Columns = first | {
        "exposure": ("Exposure", amount),
        "of_exposure": ("Share of exposure", share),
        "expected_loss": ("Expected loss", amount),
        "es_999": ("Part of the 99.9% shortfall", amount),
        "of_shortfall": ("Share of shortfall", share),
    }
    filled = {key: column for key, column in columns.items() if table[key].notna().any()}
    return grid(table, filled, f"Amounts are in {money_of(run)}. {caption}")


def _contributors(run: Run) -> list[Item]:
    if "contributors" not in run.exhibits:
        return []
    first: Columns = {"firm": "Firm", "grade": ("Grade", _name), "pd": ("PD", percent), "lgd": ("LGD", share)}
    caption = "A firm's part is its mean loss in the worst 0.1% of years. contributions.csv lists every firm."
    return [_amounts(run, run.exhibits["contributors"].head(LISTED_FIRMS // 5), first, caption)]


def _concentration(run: Run) -> list[Item]:
    book, items = run.results["portfolio"], list[Item]()
    if "effective_firms" in book:
        told = f"The exposure is as concentrated as that of {book['effective_firms']:,.0f} equal firms."
        if book["with_exposure"] > 10:
            told += f" The ten largest hold {share(book['largest_ten'])} of it."
        if (name := "portfolio.granularity_999") in run.figures:
            added = f"{shown_change(run.figures[name], run.meanings[name]).mean} {money_of(run)}"
            told += f" Against an infinitely fine book, single names move the 99.9% value at risk by {added}."
        items.append(told)
    for key in ("sector", "grade"):
        if (table := run.exhibits.get(f"by_{key}")) is not None:
            first: Columns = {key: (key.capitalize(), _name), "firms": "Firms", "pd": ("Mean PD", percent)}
            items.append(_amounts(run, table, first, "The mean PD gives each firm the same weight."))
    return items


def _stresses(run: Run) -> list[Item]:
    names = [name for name in (VAR, EXPECTED_LOSS, LIFETIME, MEAN_PD) if name in run.figures]
    if not run.scenarios or not names:
        return []
    rows = [["Base case", *(shown_of(run, name).mean for name in names)]]
    for scenario, case in run.scenarios.items():
        rows.append([scenario])
        for name in names:
            meaning = run.meanings[name]
            if name in case.differences:
                move = shown_change(case.differences[name], meaning).mean
                rows[-1].append(f"{shown(case.figures[name], meaning).mean} ({move})")
            else:
                rows[-1].append(ABSENT)
    caption = f"Amounts are in {money_of(run)}. " if money_of(run) else ""
    caption += "Brackets give the change from the base case, on the same random numbers."
    if any(ABSENT in row for row in rows):
        caption += " A dash marks a scenario with another horizon, measure or currency."
    table = Grid(["Scenario", *(run.meanings[name].label for name in names)], rows, caption)
    return [table, *(_described(name, case) for name, case in run.results["scenarios"].items())]


def _described(name: str, case: dict[str, Any]) -> str:
    """What a scenario sets in the template, and what it does to the PDs that it changes."""
    keys = [f"{key} = {setting(value)}" for key, value in case["overrides"].items() if "." in key]
    sentences = [f"The scenario {name} sets {', '.join(keys)}."] if keys else []
    if (pds := case.get("pds_changed")) and (count := pds["firms"]):
        old, new = (percent(pds[key] / count) for key in ("old", "new"))
        sentences.append(f"In the scenario {name}, the mean PD of {count:,} firms goes from {old} to {new}.")
    return " ".join(sentences)


def _changes(run: Run) -> list[Item]:
    changes = run.results.get("changes", {})
    if not changes:
        return []
    rows = []
    for key, label in {"old": "Earlier book", **PARTS, "new": "This book"}.items():
        show = change if key in PARTS else number
        rows.append([label, *(show(own[key], "money", run.figures[name].mcse, 4) for name, own in changes.items())])
    caption = (
        f"Amounts are in {money_of(run)}. Each step is taken after those above it. The rest holds LGDs, "
        "sectors, the correlation, the parameters' uncertainty and Monte Carlo error."
    )
    if VAR in changes and not run.results["since"]["had_var"]:
        caption += " The earlier book gave no value at risk, so its own is computed with today's settings."
    return [Grid(["Step", *(run.meanings[name].label for name in changes)], rows, caption)]


def _migration(run: Run) -> list[Item]:
    if (moves := run.exhibits.get("migration")) is None:
        return []
    grades = list(dict.fromkeys([*run.exhibits["by_grade"]["grade"].dropna(), *moves["old"]]))
    counts = moves.pivot_table("firms", "old", "new", "sum").reindex(index=grades, columns=grades).fillna(0)
    rows = [[grade, *(f"{count:,.0f}" for count in counts.loc[grade])] for grade in grades]
    return [Grid(["Earlier grade", *grades], rows, "The firms of both books, by their grade then and now.")]
