"""The report's section on the grades of the master scale."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.numbers import level
from firmrisk.reports.page import Drawing, Grid, Section, chart


def sections(run: Run) -> list[Section]:
    """Each headline PD's grade, in the base case and in each scenario."""
    grades = run.results.get("grades")
    if not grades:
        return []
    cases = [("Base case", grades), *((name, case["grades"]) for name, case in run.results["scenarios"].items())]
    rows = [
        [
            run.meanings[name].label,
            case,
            found[name]["grade"],
            f"{found[name]['probabilities'][found[name]['grade']]:.0%}",
            found[name]["conservative"],
        ]
        for name in grades
        for case, found in cases
        if name in found
    ]
    quantile = level(next(iter(grades.values()))["quantile"])
    columns = ["Figure", "Case", "Grade of the mean", "Its probability", f"Grade at the {quantile} quantile"]
    caption = "A grade's probability is the share of the parameter draws whose PD falls within it."
    if any(run.meanings[name].measure == "risk-neutral" for name in grades):
        caption += " A master scale is meant for real-world PDs, and a risk-neutral PD is not one."
    return [Section("Grades", "results", [Grid(columns, rows, caption), chart("grades", _probabilities, run, grades)])]


def _probabilities(run: Run, grades: Mapping[str, Any]) -> Drawing:
    axes = charts.canvas("The probability of each grade", wide=True, height=2.6)
    width = 0.8 / len(grades)
    for position, (name, found) in enumerate(grades.items()):
        shares = found["probabilities"]
        places = [place - 0.4 + width * (position + 0.5) for place in range(len(shares))]
        axes.bar(places, list(shares.values()), width, label=run.meanings[name].label)
    axes.set_xticks(range(len(shares)), list(shares))
    charts.scale(axes, "y", "fraction")
    charts.legend(axes)
    return charts.finish(axes, "The base case's PDs on the master scale, safest grade first.")
