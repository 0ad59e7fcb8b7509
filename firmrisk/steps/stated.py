"""Which of the study's stated numbers decide the answer? Each is moved down and up, one at a time.

A moved study is read, fitted and simulated as a study of its own, on the base case's draws and random numbers. So a
row answers: what would `run` have said, had this number been stated otherwise?
"""

from __future__ import annotations

from typing import Any

import pandas as pd
from scipy.special import expit, logit

from firmrisk.data.errors import InputError
from firmrisk.data.parameters import draw_count, spread_over, take
from firmrisk.data.progress import Clock
from firmrisk.data.results import Check, Figure, Findings, Meaning, grade, leading_first
from firmrisk.data.study.numbers import STEP, stated_numbers
from firmrisk.reports.numbers import number
from firmrisk.simulate.figures import Estimate, difference, error_of_mean, summarise
from firmrisk.steps.analysis import Analysis
from firmrisk.steps.cases import Case, fit_case, headlines, simulate_case
from firmrisk.steps.comparison import lies_beyond

DRAWS, PATHS = 250, 64_000
"""The effort for each moved study, where anything is simulated. Closed forms use every draw."""
NAMED = 3
"""The check names at most so many numbers."""


def rank_stated_numbers(analysis: Analysis, clock: Clock) -> Findings:
    """The headline figures with each stated number moved, and a check on the leading one."""
    base, ours = analysis.base, analysis.figures
    meanings = {name: each.meaning for name, each in headlines(analysis.outcomes).items()}
    names = [name for name in leading_first(meanings) if ours[name].mean is not None]
    numbers = {each.key: each for each in stated_numbers(base.study)}
    if not names or not numbers:
        return Findings.of("The study states no number that could be moved.")
    unmoved = _short_run(base, analysis, clock)
    rows: list[dict[str, Any]] = []
    for stated in clock.each("Moving each stated number", list(numbers.values())):
        for side, changes in (("down", stated.down), ("up", stated.up)):
            try:
                moved = _short_run(fit_case(base.changed(changes), analysis.fitter), analysis, clock)
            except InputError:  # No study may state this value.
                moved = {}
            for name in names:
                row = {"key": stated.key, "stated": stated.text, "side": side, "step": stated.step, "figure": name}
                row["ours"] = getattr(ours[name], meanings[name].lead)
                rows.append(row | _effect(ours[name], unmoved[name], moved.get(name)))
    table = _ranked(pd.DataFrame(rows))
    leading = table[table["figure"] == names[0]]
    return Findings.of(_judge(leading, meanings[names[0]], ours[names[0]]), stated_numbers=table)


def _short_run(case: Case, analysis: Analysis, clock: Clock) -> dict[str, Estimate]:
    """A fitted case's headline figures, on the draws and random numbers that all the moved studies share."""
    parameters = case.parameters
    if any(outcome.paths for outcome in analysis.outcomes.values()):
        parameters = take(parameters, spread_over(draw_count(parameters), DRAWS))
    return headlines(simulate_case(case, case.context(clock, detail="draws", paths=PATHS), parameters))


def _effect(ours: Figure, unmoved: Estimate, moved: Estimate | None) -> dict[str, Any]:
    """The run's own figure, shifted by what the move does to the shorter simulation.

    The shift is ``moved - unmoved``, in which their shared noise cancels. For a probability it is taken in log odds.
    """
    meaning = unmoved.meaning
    own, before = (getattr(each, meaning.lead) for each in (ours, summarise(unmoved, 0.9)))
    value = None if moved is None else getattr(summarise(moved, 0.9), meaning.lead)
    if moved is None or value is None or before is None:
        return {"value": None, "mcse": None, "beyond": False}
    error = error_of_mean(difference(moved, unmoved))
    if value == before:
        value = own
    elif meaning.kind != "probability":
        value += own - before
    elif 0 < own < 1 and 0 < before < 1:
        value = float(expit(logit(own) + logit(value) - logit(before)))
    return {"value": value, "mcse": error, "beyond": lies_beyond(value, ours, meaning, error)}


def _ranked(table: pd.DataFrame) -> pd.DataFrame:
    """The rows by their ``swing``: the range of the figure over a number's two moves and the base case."""
    table = table.astype({"value": float, "mcse": float})
    values = table.groupby(["figure", "key"])["value"]
    highest, lowest = (values.transform(end) for end in ("max", "min"))
    table["swing"] = highest.clip(lower=table["ours"]) - lowest.clip(upper=table["ours"])
    return table.sort_values("swing", ascending=False, kind="stable")


def _judge(rows: pd.DataFrame, meaning: Meaning, ours: Figure) -> Check:
    def text(value: float | None) -> str:
        return number(value, meaning.kind, digits=2 if meaning.kind == "probability" else 3)

    beyond, count = rows[rows["beyond"]], rows.dropna(subset="value")["key"].nunique()
    keys = list(dict.fromkeys(beyond["key"]))
    if ours.lower == ours.upper:
        limit = f"more than a tenth away from {text(ours.mean)}"
    else:
        limit = f"beyond its interval of {text(ours.lower)} to {text(ours.upper)}"
    sentences = [f"Moved by {STEP:.0%}, {len(keys)} of the {count} stated numbers take “{meaning.label}” {limit}."]
    sentences += [
        f"With {row.key} {row.side} by {row.step}, it would be {text(row.value)}."
        for row in beyond[beyond["key"].isin(keys[:NAMED])].itertuples()
    ]
    advice = (
        "The interval does not cover an error in these numbers. Document their sources. Where a key takes a "
        "distribution, state one, so that the interval includes your doubt."
    )
    return Check("stated_numbers", grade(warn=bool(keys)), " ".join(sentences), len(keys), 0, advice, "assumptions")
