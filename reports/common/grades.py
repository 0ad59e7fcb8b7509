"""The report's section on the grades of the master scale."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from firmrisk.data.results import leading_first
from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.common.scenarios import likeness
from firmrisk.reports.numbers import level
from firmrisk.reports.page import Drawing, Grid, Section, chart


def of_base_case(run: Run) -> dict[str, Any]:
    """The grades of the base case's PDs, the leading one first. Earlier releases also graded other horizons."""
    grades, meanings = run.results.get("grades", {}), run.meanings
    return {name: grades[name] for name in leading_first(meanings) if name in grades and meanings[name].takes_a_grade}


def grade_of(run: Run, name: str, pd: float | None) -> str | None:
    """The grade of another value of the graded figure ``name``. Earlier releases did not store the scale's ends."""
    ends = of_base_case(run).get(name, {}).get("upper_pds", {})
    return next((grade for grade, upper in ends.items() if pd is not None and pd <= upper), None)


def place_on_the_scale(found: Mapping[str, Any], grade: str) -> str:
    """A sentence that lets a reader who does not know the master scale judge a grade."""
    scale = list(found["probabilities"])
    place = scale.index(grade)
    sentence = f"Grade {grade} is number {place + 1} of {len(scale)}, counted from the safest"
    if "upper_pds" not in found:
        return f"{sentence}."
    ends = [0, *found["upper_pds"].values()]
    return f"{sentence}, and holds PDs from {level(ends[place])} to {level(ends[place + 1])}."


def columns(quantile: float) -> list[str]:
    """The headings of what is said of a figure's grade."""
    return ["Grade of the mean", "Chance that the PD is in this grade", f"Grade at the {level(quantile)} quantile"]


def cells(found: Mapping[str, Any]) -> list[str]:
    """What is said of a figure's grade, under those `columns`."""
    return [found["grade"], f"{found['probabilities'][found['grade']]:.0%}", found["conservative"]]


def sections(run: Run) -> list[Section]:
    """Each one-year headline PD's grade, in the base case and in each scenario."""
    base, graded = of_base_case(run), []
    for name in leading_first(run.meanings):
        graded += [(name, "Base case", base[name])] if name in base else []
        for scenario, case in run.results["scenarios"].items():
            if name in case["figures"] and (how := likeness(run, scenario, name)).grade:
                graded.append((name, how.title, dict(how.grade)))
    if not graded:
        return []
    rows = [[run.meanings[name].label, case, *cells(found)] for name, case, found in graded]
    headings = ["Figure", "Case", *columns(graded[0][2]["quantile"])]
    caption = (
        "Only one-year PDs get a grade. A grade's probability is the share of the parameter draws whose PD falls "
        "within it."
    )
    if any(run.meanings[name].measure == "risk-neutral" for name, _, _ in graded):
        caption += " A master scale is meant for real-world PDs, and a risk-neutral PD is not one."
    if "calibrated.pd" in base:
        caption += (
            " The firm's grade is that of the PD by the default curve: the others are not calibrated to defaults."
        )
    drawn = chart("grades", _probabilities, run, base) if base else None
    return [Section("Grades", "results", [Grid(headings, rows, caption), drawn])]


def _probabilities(run: Run, grades: Mapping[str, Any]) -> Drawing:
    axes = charts.canvas("The probability of each grade", wide=True, height=2.6)
    width = 0.8 / len(grades)
    for position, (name, found) in enumerate(grades.items()):
        shares = found["probabilities"]
        places = [place - 0.4 + width * (position + 0.5) for place in range(len(shares))]
        axes.bar(places, list(shares.values()), width, label=run.meanings[name].label)
    axes.set_xticks(range(len(shares)), list(shares))
    charts.scale(axes, "y", "fraction")
    return charts.finish(axes, "The base case's PDs on the master scale, safest grade first.")
