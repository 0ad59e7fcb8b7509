"""The report of ``default-rates``: each grade's PD and margins, its yearly rates, the factor, and the next period."""

from __future__ import annotations

import numpy as np
import pandas as pd

from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.numbers import interval_of, level, level_of, percent
from firmrisk.reports.page import Bullets, Columns, Drawing, Grid, Section, chart, grid, interval_columns

CHARTED_GRADES = 24
LOW_DEFAULT = 100
"""With fewer defaults than this, the summary shows the most prudent PDs too."""
_ORDERS = {
    "master scale": "The grades are in the order of the master scale.",
    "agency letters": "The grades are in the order of the agencies' rating letters.",
    "letters or numbers": "The grades are in the order of their letters or numbers.",
    "stated PDs": "The grades are in the order of the table's own PDs.",
    "file": "The grades are in the order of the file, since their names give none.",
}
_LIMITS = [
    "The PDs are averages through the cycle. They hold for obligors like those of this history, under "
    "its definition of default, and for grades whose meaning has not changed.",
    "One normal factor moves all grades with one correlation. A history with no crisis cannot foresee one.",
    "A grade with few defaults takes its PD largely from the line through the others.",
]


def conclusions(run: Run) -> list[str]:
    """The mean PD and the correlation with their intervals, and the history behind them."""
    grades, periods = run.exhibits["rates_grades"], run.exhibits["rates_factor"]["period"]
    span = level_of(run)
    mean_pd, correlation = (run.figures[f"default_rates.{name}"] for name in ("mean_pd", "correlation"))
    cohorts = run.exhibits["rates_cohorts"]
    latest = cohorts[cohorts["period"] == periods[periods.isin(cohorts["period"])].iloc[-1]]
    coming = np.average(grades.set_index("grade")["next_mean"][latest["grade"]], weights=latest["obligors"])
    estimates = [
        f"Through the cycle, the latest obligors have a mean PD of {percent(mean_pd.mean)}, with a {span} interval of "
        f"{percent(mean_pd.lower)} to {percent(mean_pd.upper)}.",
        f"That is no forecast: given the last period, the next one's default rate is expected at {percent(coming)}.",
        f"The asset correlation is {correlation.mean:.2g}, with a {span} interval of {correlation.lower:.2g} to "
        f"{correlation.upper:.2g}.",
    ]
    history = [f"This rests on {grades['defaults'].sum():,} defaults in {grades['obligors'].sum():,} obligor-periods."]
    if len(periods) > 1:
        history.append(f"The {len(periods)} periods run from {periods.iloc[0]} to {periods.iloc[-1]}.")
    history += [
        each.message for each in run.checks if (each.name, each.verdict) == ("default_rates.no_bad_year", "pass")
    ]
    if len(grades) > 1:
        history.append(_ORDERS[run.results["grade_order"]["source"]])
    if len(none := grades["grade"][grades["defaults"] == 0]):
        history.append(f"There is no default in {named(none)}, so the model decides the PD there.")
    if len(odd := grades["grade"][grades["out_of_order"]]):
        history.append(f"The mean PD is below that of a better grade in {named(odd)}.")
    return [" ".join(estimates), " ".join(history)]


def named(grades: pd.Series) -> str:
    """Grades in a sentence, where a bare number could pass for a count."""
    return f"{'grade' if len(grades) == 1 else 'grades'} {', '.join(grades)}"


def sections(run: Run) -> list[Section]:
    """The PDs, the history, the forecast and the limits."""
    grades, ends = run.exhibits["rates_grades"], interval_columns(run, percent)
    counts: Columns = {"grade": "Grade", "period": "Period", "obligors": "Obligors", "defaults": "Defaults"}
    rates: Columns = {"default_rate": ("Default rate", percent), "fitted": ("Fitted", percent)}
    drawn = [chart("default_rates.history", _history, run), chart("default_rates.factor", _factor, run)]
    history = grid(run.exhibits["rates_cohorts"], counts | rates | ends, "Each grade in each period.", folded=True)
    ahead: Columns = {"grade": "Grade", "latest_obligors": "Obligors", "next_mean": ("Next period's rate", percent)}
    caption = (
        "The next period's default rate, for as many obligors as each grade last had. Its interval holds the "
        "parameters, the factor given the last period's, and the chance of single defaults."
    )
    forecast = grid(grades, ahead | {f"next_{key}": column for key, column in ends.items()}, caption)
    return [
        Section("PDs and their margins", "command", [_margins(run), chart("default_rates.by_grade", _by_grade, run)]),
        Section("The history and the next period", "results", [*drawn, forecast, history]),
        Section("Limits of the default rates", "limits", [Bullets(_LIMITS)]),
    ]


def summary_sections(run: Run) -> list[Section]:
    """Every grade's margins, and the cycle."""
    margins = _margins(run, most_prudent=run.exhibits["rates_grades"]["defaults"].sum() < LOW_DEFAULT)
    return [Section("PDs and their margins", "command", [margins, chart("default_rates.factor", _factor, run)])]


def _margins(run: Run, *, most_prudent: bool = True) -> Grid:
    quantile = level(run.results["default_rates"]["quantile"])
    columns: Columns = {
        "grade": "Grade",
        "obligors": "Obligor-periods",
        "defaults": "Defaults",
        "long_run_average": ("Long-run average", percent),
        "mean": ("PD", percent),
        "conservative_pd": (f"Conservative PD, {quantile}", percent),
    }
    caption = (
        "The PD is the best estimate. The long-run average is the plain mean of the periods' default rates. The "
        "conservative PD is a quantile of the PD's posterior, and informs the margin for estimation error. It holds "
        "nothing for faults in the data or changes in lending."
    )
    if most_prudent:
        columns["most_prudent_pd"] = (f"Most prudent PD, {quantile}", percent)
        caption += (
            " The most prudent PD is Pluto and Tasche's bound, which pools a grade with all worse ones and takes "
            "defaults to be independent. It is meant for portfolios with hardly any defaults: with many, it is far "
            "too high for good grades, and can be too low for the worst."
        )
    return grid(run.exhibits["rates_grades"], columns, caption)


def _by_grade(run: Run) -> Drawing:
    grades, axes = run.exhibits["rates_grades"], charts.canvas("PD by grade", wide=True)
    places, span = np.arange(len(grades)), interval_of(run)
    axes.vlines(places, grades["lower"], grades["upper"], color=charts.BLUE, label=span)
    axes.plot(places, grades["mean"], "o", color=charts.BLUE, label="PD")
    seen = grades["long_run_average"].where(grades["defaults"] > 0)
    axes.plot(places + 0.1, seen, "x", color=charts.ORANGE, label="long-run average")
    axes.set_xticks(places, grades["grade"], rotation=45 if grades["grade"].str.len().sum() > 90 else 0)
    charts.scale(axes, "y", "probability", log=True)
    return charts.finish(axes, "The scale is logarithmic, so a grade with no default shows no long-run average.")


def _history(run: Run) -> Drawing:
    factor, cohorts = run.exhibits["rates_factor"], run.exhibits["rates_cohorts"]
    grades = run.exhibits["rates_grades"].query("obligors > 0")
    times, panels = factor.set_index("period")["time"], charts.panels(len(grades[:CHARTED_GRADES]))
    for axes, row in zip(panels, grades.to_dict("records"), strict=False):
        rows = cohorts[cohorts["grade"] == row["grade"]]
        time, ahead = rows["period"].map(times), factor["time"].max() + 1
        charts.fan(axes, time, rows, centre="fitted")
        axes.plot(time, rows["default_rate"], "o", color=charts.GREY, markersize=3)
        ends = [row["next_lower"], row["next_mean"], row["next_upper"]]
        axes.plot([ahead] * 3, ends, "o-", markevery=[1], markersize=4, color=charts.ORANGE)
        axes.set_title(row["grade"])
        charts.label_periods(axes, factor["time"], factor["period"], 3)
        charts.scale(axes, "y", "probability")
    caption = (
        f"Observed rates (dots) in their {level_of(run)} predictive band for a period whose factor is "
        "not known. The line is the fitted rate, given each period's factor. The next period's forecast is orange."
    )
    return charts.finish(panels[0], caption if len(panels) == len(grades) else f"{caption} The best grades only.")


def _factor(run: Run) -> Drawing:
    factor, axes = run.exhibits["rates_factor"], charts.canvas("The factor through time", wide=True, height=2.3)
    axes.axhline(0, color=charts.GREY, linewidth=1)
    axes.vlines(factor["time"], factor["lower"], factor["upper"], color=charts.BLUE, alpha=0.4)
    axes.plot(factor["time"], factor["mean"], "o-", color=charts.BLUE, markersize=4)
    charts.label_periods(axes, factor["time"], factor["period"], 10)
    caption = f"The factor is low in a bad period. It has an SD of 1, and the bars are {level_of(run)} intervals."
    return charts.finish(axes, caption)
