"""The sections of ``default-curve`` on the years ahead: the term structure, its test, and its intervals."""

from __future__ import annotations

from typing import Any

import pandas as pd

from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.digits import ABSENT, number
from firmrisk.reports.numbers import level
from firmrisk.reports.page import Drawing, Grid, Item, Section, chart, grid, percent

LEAVERS = "Firms that leave the history without defaulting are assumed to be no riskier than those that stay."


def score(value: float | None) -> str:
    """An AUC or a log loss."""
    return number(None if pd.isna(value) else value, digits=3)


def _tests(run: Run) -> pd.DataFrame:
    """A row for each later year, whether or not the run has an out-of-time test."""
    years = pd.Index(run.exhibits["curve_years"]["year"].unique()[1:], name="year")
    found = run.exhibits.get("curve_test_years", pd.DataFrame(columns=["year", "tested"])).set_index("year")
    found = found.reindex(years)
    return found.assign(tested=found["tested"].eq(True)).reset_index()


def conclusions(run: Run) -> list[str]:
    """Each later year's test."""
    if "curve_years" not in run.exhibits:
        return []
    tests = _tests(run)
    sentences = [
        f"In year {row.year} ahead the AUC is {score(row.auc)} and the log loss {score(row.log_loss)}."
        for row in tests[tests["tested"]].itertuples()
    ]
    if untested := ", ".join(f"year {year}" for year in tests.loc[~tests["tested"], "year"]):
        sentences.append(f"Not tested, for want of periods or defaults: {untested}.")
    return [" ".join(sentences)]


def test_table(run: Run) -> Grid:
    """Each later year out of time, beside the one-year PD used again."""
    scores = {
        "auc": "AUC",
        "log_loss": "Log loss",
        "again_auc": "AUC if the one-year PD is reused",
        "again_log_loss": "Log loss if it is reused",
    }
    columns: Any = {
        "year": "Year ahead",
        "tested": ("Test", lambda tested: "tested" if tested else "not tested"),
        "defaults": ("Defaults", lambda count: ABSENT if pd.isna(count) else f"{count:,.0f}"),
        **{key: (heading, score) for key, heading in scores.items()},
    }
    caption = (
        "Rows of the test periods predict default in that year, among the firms still there. The fit saw no outcome "
        "from a test period. A year needs 5 defaults on each side of the cut to be tested."
    )
    return grid(_tests(run).reindex(columns=list(columns)), columns, caption)


def sections(run: Run) -> list[Section]:
    """Nothing for a curve of one year."""
    if (table := run.exhibits.get("curve_years")) is None:
        return []
    counts = table.drop_duplicates("year").assign(rate=lambda rows: rows["defaults"] / rows["obligors"])
    columns: Any = {"year": "Year ahead", "obligors": "Rows", "defaults": "Defaults", "rate": ("Default rate", percent)}
    years: list[Item] = [
        chart("default_curve.term_structure", _term_structure, run),
        grid(counts, columns, f"The rows whose firm is still there in each year. {LEAVERS}"),
    ]
    widths: Any = {
        "rank": ("Riskier than", level),
        "year": "Years ahead",
        "posterior_sd": "Posterior SD",
        "resampled_sd": "SD over resampled firms",
        "interval_ratio": "Resampled interval over reported",
    }
    caption = (
        "The SDs are of the log odds of the cumulative PD, from the fit alone. The intervals hold the periods too."
    )
    return [
        Section("The years ahead", "results", years),
        Section("Later years out of time", "fit", [test_table(run)]),
        Section("Resampling the firms", "uncertainty", [grid(run.exhibits["curve_resampled"], widths, caption)]),
    ]


def _term_structure(run: Run) -> Drawing:
    axes, table = charts.canvas("Cumulative PD by year"), run.exhibits["curve_years"]
    for (rank, rows), colour in zip(table.groupby("rank"), charts.COLOURS, strict=False):
        charts.fan(axes, rows["year"], rows, f"riskier than {level(rank)}", colour)
    axes.set(xlabel="Years ahead", xticks=table["year"].unique())
    charts.scale(axes, "y", "probability", log=True)
    charts.legend(axes)
    interval = level(run.results["interval"])
    return charts.finish(axes, f"Four rows of the history, from safe to risky, with {interval} intervals.")
