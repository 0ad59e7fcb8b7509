"""The sections of a backtest on the ECB's tests of a whole rating system."""

from __future__ import annotations

import pandas as pd

from firmrisk.data.runs.run import Run
from firmrisk.reports.digits import ABSENT, number
from firmrisk.reports.page import Grid, Item, cell, grid


def conclusions(run: Run) -> list[str]:
    """Which of the tests passed, warned or were not done. A run of release 0.2 or before has none."""
    tests = run.exhibits.get("backtest_tests", pd.DataFrame(columns=["test", "verdict"]))
    leads = {"warn": "ECB tests that warned", "pass": "ECB tests that passed", "not done": "ECB tests not done"}
    return [
        f"{lead}: {', '.join(names)}."
        for verdict, lead in leads.items()
        if len(names := tests["test"][tests["verdict"] == verdict])
    ]


def tests(run: Run) -> list[Item]:
    """Every test with its finding, or with what it lacks."""
    if "backtest_tests" not in run.exhibits:
        return []
    caption = f"Each of these tests warns below a p-value of {run.results['backtest']['alpha']:g}."
    return [grid(run.exhibits["backtest_tests"], {"test": "Test", "verdict": "Verdict", "finding": "Finding"}, caption)]


def migration(run: Run) -> list[Item]:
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
    tested = [
        [name, *(ABSENT if p is None else number(p, digits=3) for p in row)]
        for name, row in zip(grades, p_values, strict=True)
    ]
    return [
        Grid(["From", *grades, "Defaulted", "Left"], counts, "Firms by their grade in the last two periods."),
        Grid(
            ["From", *grades],
            tested,
            "The p-value of each z-test. It is small where a move is more common than the next shorter one.",
            folded=True,
        ),
    ]
