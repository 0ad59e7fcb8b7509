"""The tests of a whole rating system that the ECB asks banks to report. Small p-values are warnings.

They follow sections 2.5.3 to 2.5.5 and annex 1 of its instructions for reporting the validation results of internal
models (February 2019). Grades are numbered from the best, by the rows' ``rank``.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtr

from firmrisk.data.errors import InputError
from firmrisk.data.inputs.rates.counts import Counts, repeated_firms
from firmrisk.data.parameters import Array
from firmrisk.data.results import Check, Findings, grade
from firmrisk.inference.evidence.defaults import pooled
from firmrisk.inference.evidence.scores import auc
from firmrisk.inference.evidence.significance import p_text

FIGURES = {
    "jeffreys_p": "Jeffreys p-value of the whole table",
    "grade_auc": "AUC of the grades",
    "grade_auc_error": "Standard error of the AUC of the grades",
    "auc_change_p": "p-value of a fall from the initial AUC",
    "herfindahl": "Herfindahl index of the last period",
    "concentration_p": "p-value of a rise in concentration",
    "upper_bandwidth": "Upper bandwidth (downgrades)",
    "lower_bandwidth": "Lower bandwidth (upgrades)",
}
_ONE_GRADE = "it needs a column grade, with two grades or more"


@dataclass(frozen=True)
class Reviewed:
    """What one test finds: its check, or the reason why it cannot be made."""

    outcome: Check | str
    figures: Mapping[str, float] = field(default_factory=dict)
    exhibits: Mapping[str, pd.DataFrame] = field(default_factory=dict)


def review(
    counts: Counts, grades: Sequence[str], initial_auc: float | None, alpha: float
) -> tuple[dict[str, float], Findings]:
    """The `FIGURES`, NaN where there is none; the checks; and a table of every test, done or not."""
    rows = counts.rows
    periods = counts.periods.labels if not isinstance(counts.periods, InputError) else ()
    lacking = "it needs a column period, with two periods or more"
    if not periods:
        lacking = "it needs periods whose order is clear, such as 2023 and 2024"
    results = {
        "Jeffreys test of the whole table": _whole_table(rows, alpha),
        "AUC against the initial AUC": _auc_change(rows, initial_auc, alpha),
        "Concentration against the first period": _concentration(rows, len(grades), periods, lacking, alpha),
        "Migration between grades": _migration(rows, grades, periods, lacking, alpha),
    }
    figures, findings = dict.fromkeys(FIGURES, math.nan), Findings()
    lines: list[tuple[str, str, str]] = []
    for test, result in results.items():
        figures |= result.figures
        if isinstance(outcome := result.outcome, Check):
            findings += Findings.of(outcome, **result.exhibits)
            lines.append((test, outcome.verdict, outcome.message))
        else:
            findings += Findings.of(f"{test} was not done: {outcome}.", **result.exhibits)
            lines.append((test, "not done", f"I{outcome[1:]}."))
    return figures, Findings.of(backtest_tests=pd.DataFrame(lines, columns=["test", "verdict", "finding"])) + findings


def _check(name: str, p_value: float, alpha: float, message: str, advice: str) -> Check:
    return Check(f"backtest.{name}", grade(warn=p_value < alpha), message, p_value, alpha, advice, "calibration")


def _whole_table(rows: pd.DataFrame, alpha: float) -> Reviewed:
    """Jeffreys' test of the totals, at the mean PD of all obligors."""
    whole = pooled(rows.assign(whole=0), ["whole"]).iloc[0]
    p_value = float(whole["jeffreys_p"])
    message = (
        f"The whole table has {whole['defaults']:,.0f} defaults against {whole['expected']:,.1f} expected "
        f"(Jeffreys {p_text(p_value)})."
    )
    advice = "The PDs look too low overall. Look for single bad periods; if there are none, recalibrate."
    return Reviewed(_check("jeffreys", p_value, alpha, message, advice), {"jeffreys_p": p_value})


def _auc_change(rows: pd.DataFrame, initial: float | None, alpha: float) -> Reviewed:
    """p = 1 - Phi((initial AUC - AUC) / s), over all periods, where s is DeLong's standard error."""
    if not rows["rank"].any():
        return Reviewed(_ONE_GRADE)
    area, error = auc(rows["rank"], rows["defaults"], rows["obligors"])
    figures = {"grade_auc": area, "grade_auc_error": error}
    if initial is None:
        return Reviewed("it needs --initial-auc, the AUC at the model's development", figures)
    if not error > 0 or min(rows["defaults"].sum(), (rows["obligors"] - rows["defaults"]).sum()) < 2:
        return Reviewed("it needs two defaulters and two survivors, and an AUC with a standard error above 0", figures)
    p_value = float(ndtr((area - initial) / error))
    finding = "is clearly below" if p_value < alpha else "is not clearly below"
    message = (
        f"The AUC of the grades, {area:.3f}, {finding} the stated initial {initial:.3f} ({p_text(p_value)}). The test "
        "pools all periods, and takes the initial AUC as exact."
    )
    advice = "The grades rank obligors less well than they did. Review the rating model."
    return Reviewed(_check("auc_change", p_value, alpha, message, advice), figures | {"auc_change_p": p_value})


def _concentration(rows: pd.DataFrame, count: int, periods: Sequence[str], lacking: str, alpha: float) -> Reviewed:
    """With the shares R of K grades, CV = sqrt(K sum (R - 1/K)^2) and the index is 1 + ln((CV^2 + 1) / K) / ln K.

    p = 1 - Phi(sqrt(K - 1) (CV - first CV) / sqrt(CV^2 (0.5 + CV^2))), where CV is the last period's.
    """
    if count < 2 or not periods:
        return Reviewed(_ONE_GRADE if count < 2 else lacking)
    obligors = rows.pivot_table("obligors", "period", "rank", "sum", fill_value=0).loc[list(periods)]
    obligors = obligors[obligors.sum(axis=1) > 0]
    shares = obligors.div(obligors.sum(axis=1), axis=0).to_numpy()
    variation = np.sqrt(count * np.sum((shares - 1 / count) ** 2, axis=1))
    index = 1 + np.log((variation**2 + 1) / count) / np.log(count)
    figures, first, last = {"herfindahl": float(index[-1])}, variation[0], variation[-1]
    if len(shares) < 2:
        return Reviewed(lacking, figures)
    p_value = float(ndtr(np.sqrt(count - 1) * (first - last) / np.sqrt(last**2 * (0.5 + last**2)))) if last else 1.0
    finding = "clearly more" if p_value < alpha else "not clearly more"
    message = (
        f"Obligors are {finding} concentrated in {obligors.index[-1]} than in {obligors.index[0]}: the Herfindahl "
        f"index is {index[-1]:.3f} against {index[0]:.3f} ({p_text(p_value)})."
    )
    advice = "See whether the crowded grades still tell their obligors apart."
    return Reviewed(_check("concentration", p_value, alpha, message, advice), figures | {"concentration_p": p_value})


def _migration(
    rows: pd.DataFrame, grades: Sequence[str], periods: Sequence[str], lacking: str, alpha: float
) -> Reviewed:
    """The moves from the period before the last to the last. A firm that defaults in the first does not move."""
    if "firm" not in rows or (rows["obligors"] != 1).any():
        return Reviewed("it needs a column firm, and a row for each firm and period")
    if len(grades) < 2 or len(periods) < 2:
        return Reviewed(_ONE_GRADE if len(grades) < 2 else lacking)
    rows = rows[rows["period"].isin(periods[-2:])]
    if len(odd := rows.index[rows["firm"] == ""].union(repeated_firms(rows))):
        return Reviewed(f"it needs each firm named, and once in a period, which row {odd[0]} is not")
    start, end = (rows[rows["period"] == period] for period in periods[-2:])
    count = len(grades)
    to = start["firm"].astype(str).map(end["rank"].set_axis(end["firm"].astype(str))).fillna(count + 1)
    moves = np.zeros((count, count + 2), dtype=np.int64)  # The last two columns hold the defaulters and the leavers.
    np.add.at(moves, (start["rank"], to.mask(start["defaults"] > 0, count).astype(int)), 1)
    if not moves[:, :count].any():
        return Reviewed("it needs a column firm whose names come back in the last period")
    figures = dict(zip(("upper_bandwidth", "lower_bandwidth"), bandwidths(moves[:, :count]), strict=True))
    z = migration_z(moves[:, :count], moves.sum(axis=1))
    origin, target = np.indices(z.shape).reshape(2, -1)
    cells = {"grade": np.array(grades)[origin], "to": np.array(grades)[target], "firms": moves[:, :count].ravel()}
    exhibits = {
        "backtest_migration": pd.DataFrame({**cells, "z": z.ravel(), "p_value": ndtr(z.ravel())}),
        "backtest_leavers": pd.DataFrame({"grade": grades, "defaulted": moves[:, -2], "left": moves[:, -1]}),
    }
    if np.isnan(z).all():
        return Reviewed("it needs firms that change their grade", figures, exhibits)
    worst = int(np.nanargmin(z))
    p_value = min(1.0, float(ndtr(np.nanmin(z)) * np.isfinite(z).sum()))
    finding = "no move is clearly more common than the next shorter one"
    if p_value < alpha:
        finding = (
            f"moves from grade {grades[origin[worst]]} to grade {grades[target[worst]]} outnumber the next shorter ones"
        )
    message = f"From {periods[-2]} to {periods[-1]}, {finding} ({p_text(p_value)}, allowing for the number of tests)."
    advice = "Find out why ratings jump: look at overrides, and at changes in the model or its data."
    return Reviewed(_check("migration", p_value, alpha, message, advice), figures, exhibits)


def bandwidths(moves: NDArray[np.int64]) -> list[float]:
    """sum |i - j| n(i, j) / sum max(K - i, i - 1) n(i, j), over j > i and then over j < i. NaN with no such move."""
    i, j = np.indices(moves.shape)
    longest = np.maximum(len(moves) - 1 - i, i)
    with np.errstate(invalid="ignore"):
        return [float(np.sum((abs(i - j) * moves)[side]) / np.sum((longest * moves)[side])) for side in (j > i, j < i)]


def migration_z(moves: NDArray[np.int64], starting: NDArray[np.int64]) -> Array:
    """z = (b - a) / sqrt((a (1 - a) + b (1 - b) + 2 a b) / N), or NaN where that is undefined.

    a is a cell's share of the N ``starting`` firms of its row, and b is its neighbour's towards the diagonal.
    """
    i, j = np.indices(moves.shape)
    with np.errstate(invalid="ignore", divide="ignore"):
        a = moves / starting[:, None]
        b = a[i, j + np.sign(i - j)]
        z = (b - a) / np.sqrt((a * (1 - a) + b * (1 - b) + 2 * a * b) / starting[:, None])
    return np.where((i != j) & np.isfinite(z), z, np.nan)
