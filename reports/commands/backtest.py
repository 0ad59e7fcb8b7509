"""The report's sections on PDs against observed defaults: by grade, by period, and by the ECB's tests."""

from __future__ import annotations

import pandas as pd

from firmrisk.data.runs.run import Run
from firmrisk.reports import charts
from firmrisk.reports.commands.default_rates import named
from firmrisk.reports.numbers import number, percent
from firmrisk.reports.page import Bullets, Columns, Drawing, Grid, Item, Section, cell, chart, grid

CHARTED_GRADES = 24
_COUNTS: Columns = {
    "pd": ("PD", percent),
    "obligors": "Obligors",
    "defaults": "Defaults",
    "expected": "Expected",
    "default_rate": ("Default rate", percent),
    "jeffreys_p": "Jeffreys p",
    "binomial_p": "Binomial p",
}


def conclusions(run: Run) -> list[str]:
    """The totals, the grades whose PDs are off, the ranking, and the ECB's tests."""
    grades = run.exhibits["backtest_grades"]
    totals = grades[["defaults", "obligors", "expected"]].sum()
    sentences = [
        f"{totals['defaults']:,.0f} defaults were seen among {totals['obligors']:,.0f} obligor-periods, and the PDs "
        f"expected {totals['expected']:,.1f}."
    ]
    periods = run.exhibits.get("backtest_periods")
    if periods is not None:
        names = periods["period"].unique()
        sentences.append(f"The {len(names)} periods from {names[0]} to {names[-1]} are pooled.")
    low, high = grades[grades["verdict"] != "pass"], grades[grades["jeffreys_p"] > 1 - _limit(run)]
    if low.empty:
        sentences.append("No grade has significantly more defaults than its PD allows.")
    else:
        sentences.append(f"There are significantly more defaults than the PD allows in {named(low['grade'])}.")
        if periods is not None:
            above = periods.loc[periods["grade"].isin(low["grade"])].eval("defaults > expected")
            sentences.append(f"There, {above.sum()} of {len(above)} single periods' rates lie above the PD.")
        if len(rest := grades.drop(low.index)):
            seen, expected = rest["defaults"].sum(), rest["expected"].sum()
            sentences.append(f"The other grades together have {seen:,} defaults against {expected:,.1f} expected.")
    if len(high):
        sentences.append(f"There are significantly fewer in {named(high['grade'])}, which fails no check.")
    sentences += [check.message for check in run.checks if check.name == "backtest.ranking"]
    return list(filter(None, [" ".join(sentences), " ".join(_ecb_conclusions(run))]))


def _limit(run: Run) -> float:
    return float(run.results["backtest"]["alpha"] / len(run.exhibits["backtest_grades"]))


def summary_sections(run: Run) -> list[Section]:
    """Every grade's test, and the tests of the whole system."""
    return [
        Section("PDs against defaults", "command", _grades(run)),
        Section("The ECB's tests", "command", [_ecb_tests(run), _scores(run)]),
    ]


def _grades(run: Run) -> list[Item]:
    grades = run.exhibits["backtest_grades"]
    columns: Columns = {"grade": "Grade", **_COUNTS, "correlated_p": "With correlation p", "verdict": "Verdict"}
    caption = (
        "A small p-value says that the PD is too low. One near 1 says that it is too high. The verdict is by the "
        f"Jeffreys p-value, which warns below {_limit(run):.2g}, allowing for the number of grades."
    )
    return [
        grid(grades, columns | {"obligors": "Obligor-periods"}, caption),
        chart("backtest.by_grade", _by_grade, grades.head(CHARTED_GRADES)),
    ]


def _scores(run: Run) -> Grid:
    whole = {name: each.mean for name, each in run.figures.items() if name.count(".") == 1 and each.mean is not None}
    rows = [[run.meanings[name].label, number(value, digits=3)] for name, value in whole.items()]
    caption = "A lower Brier score is better. An AUC of 0.5 is chance, and 1 is perfect."
    if whole.keys() & {"backtest.upper_bandwidth", "backtest.lower_bandwidth"}:
        caption += " A bandwidth is the length of the moves over the longest possible. It has no limit."
    return Grid(["Figure", "Value"], rows, caption)


def sections(run: Run) -> list[Section]:
    """The tests by grade, of the whole system and by period, and what they assume."""
    columns: Columns = {"period": "Period", "grade": "Grade", **_COUNTS}
    by_period = [
        charts.of_exhibit(run, "backtest_periods", _by_period, "backtest.by_period"),
        grid(run.exhibits.get("backtest_periods"), columns, "Each period's test.", folded=True),
    ]
    limits = [
        "A grade's PD is the mean over its obligors, and its periods are pooled.",
        "The Jeffreys and binomial tests take defaults to be independent, so they are strict in bad years.",
        f"The correlated test has one factor, new in each period, and an asset correlation of "
        f"{run.results['backtest']['correlation']:g}. It resolves p-values down to 1e-12.",
    ]
    return [
        *summary_sections(run),
        Section("Migration between grades", "command", _migration(run)),
        Section("By period", "command", by_period),
        Section("What the tests assume", "limits", [Bullets(limits)]),
    ]


def _by_grade(grades: pd.DataFrame) -> Drawing:
    axes = charts.canvas("PD and observed default rate", wide=True)
    places = range(len(grades))
    axes.vlines(places, grades["rate_lower"], grades["rate_upper"], color=charts.BLUE, label="90% Jeffreys interval")
    axes.plot(places, grades["default_rate"].where(grades["defaults"] > 0), "o", label="observed rate")
    axes.plot(places, grades["pd"], "_", color=charts.ORANGE, markersize=24, markeredgewidth=2, label="PD")
    axes.set_xticks(places, grades["grade"])
    axes.set_xlim(-0.5, len(grades) - 0.5)
    charts.scale(axes, "y", "probability", log=True)
    return charts.finish(axes, "A PD below its grade's interval is too low for the defaults seen.")


def _by_period(run: Run, periods: pd.DataFrame) -> Drawing:
    names, grades = list(periods["period"].unique()), run.exhibits["backtest_grades"]["grade"].head(CHARTED_GRADES)
    panels = charts.panels(len(grades))
    for axes, name in zip(panels, grades, strict=True):
        rows = periods[periods["grade"] == name]
        places = [names.index(period) for period in rows["period"]]
        axes.bar(places, rows["default_rate"], color=charts.BLUE, alpha=0.6)
        axes.plot(places, rows["pd"], color=charts.ORANGE)
        charts.label_periods(axes, range(len(names)), names, 4)
        axes.set_title(name)
        charts.scale(axes, "y", "probability")
    return charts.finish(panels[0], "Each period's default rate (bars) against the PD (line).")


def _ecb_conclusions(run: Run) -> list[str]:
    """Which of the ECB's tests of a whole rating system passed, warned or were not done. Release 0.2 had none."""
    tests = run.exhibits.get("backtest_tests", pd.DataFrame(columns=["test", "verdict"]))
    leads = {"warn": "ECB tests that warned", "pass": "ECB tests that passed", "not done": "ECB tests not done"}
    return [
        f"{lead}: {', '.join(names)}."
        for verdict, lead in leads.items()
        if len(names := tests["test"][tests["verdict"] == verdict])
    ]


def _ecb_tests(run: Run) -> Grid:
    """Every test with its finding, or with what it lacks."""
    columns: Columns = {"test": "Test", "verdict": "Verdict", "finding": "Finding"}
    caption = f"Each of these tests warns below a p-value of {run.results['backtest']['alpha']:g}."
    return grid(run.exhibits.get("backtest_tests"), columns, caption)


def _migration(run: Run) -> list[Item]:
    """The matrix of moves, and the p-value of each."""
    if "backtest_migration" not in run.exhibits:
        return []
    leavers = run.exhibits["backtest_leavers"].set_index("grade")
    grades = list(leavers.index)
    firms, p_values = (
        run.exhibits["backtest_migration"][column].to_numpy().reshape(len(grades), -1).tolist()
        for column in ("firms", "p_value")
    )
    counts = [
        [name, *map(cell, row + out)] for name, row, out in zip(grades, firms, leavers.to_numpy().tolist(), strict=True)
    ]
    tested = [[name, *map(cell, row)] for name, row in zip(grades, p_values, strict=True)]
    caption = "The p-value of each z-test. It is small where a move is more common than the next shorter one."
    return [
        Grid(["From", *grades, "Defaulted", "Left"], counts, "Firms by their grade in the last two periods."),
        Grid(["From", *grades], tested, caption, folded=True),
    ]
