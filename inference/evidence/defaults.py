"""PDs against observed defaults. Every p-value is small where a PD is too low for the defaults seen."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import signal, special, stats

from firmrisk.data.parameters import Array
from firmrisk.data.results import Check, Findings, grade
from firmrisk.inference.evidence.scores import auc
from firmrisk.simulate.book.model import conditional_pd

_FACTOR = np.linspace(-8, 8, 1601)
_WEIGHTS = stats.norm.pdf(_FACTOR) / stats.norm.pdf(_FACTOR).sum()
FAIL_DIVISOR = 5
"""A grade warns below the level alpha, and fails below alpha over this."""


def correlated_p(pds: Array, obligors: Array, defaults: int, correlation: float) -> float:
    """P(at least ``defaults`` over all periods) in the one-factor model, with a new factor in each period."""
    if defaults == 0:
        return 1.0
    fewer = np.ones(1)
    for pd_, count in zip(pds, obligors, strict=True):
        given = conditional_pd(pd_, correlation, _FACTOR)
        mean, reach = count * given, 9 * np.sqrt(count * given) + 20
        mass = np.zeros(defaults)
        for weight, chance, low, high in zip(_WEIGHTS, given, mean - reach, mean + reach, strict=True):
            k = np.arange(max(int(low), 0), min(int(high), int(count) + 1, defaults))
            ways = -math.log1p(count) - special.betaln(k + 1, count - k + 1)
            mass[k] += weight * np.exp(ways + special.xlogy(k, chance) + special.xlog1py(count - k, -chance))
        fewer = signal.convolve(fewer, mass)[:defaults]
    return max(1 - float(fewer.sum()), 1e-12)  # Below this, the sum's rounding is all that is left.


def pooled(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The counts, the mean PD, the default rate with its 90% Jeffreys interval, and the tests, for each group.

    Jeffreys' p-value is BetaCDF(pd; defaults + 1/2, obligors - defaults + 1/2).
    """
    sums = rows.assign(expected=rows["pd"] * rows["obligors"]).groupby(keys, sort=False)
    table = sums[["obligors", "defaults", "expected"]].sum().query("obligors > 0").reset_index()
    obligors, defaults = table["obligors"].to_numpy(float), table["defaults"].to_numpy(float)
    pds, jeffreys = table["expected"].to_numpy() / obligors, stats.beta(defaults + 0.5, obligors - defaults + 0.5)
    return table.assign(
        pd=pds,
        default_rate=defaults / obligors,
        rate_lower=jeffreys.ppf(0.05),
        rate_upper=jeffreys.ppf(0.95),
        jeffreys_p=jeffreys.cdf(pds),
        binomial_p=stats.binom.sf(defaults - 1, obligors, pds),
    )


@dataclass(frozen=True)
class Accuracy:
    """How well the PDs predict and rank. The AUC is NaN without defaulters, survivors and differing PDs."""

    brier: float
    brier_of_one_rate: float
    auc: float
    auc_error: float


def scores(rows: pd.DataFrame) -> Accuracy:
    """The Brier score, and the AUC with DeLong's standard error, from counts."""
    pds, bad, obligors = (rows[name].to_numpy(float) for name in ("pd", "defaults", "obligors"))
    rate = float(bad.sum() / obligors.sum())
    brier = float((bad @ (1 - pds) ** 2 + (obligors - bad) @ pds**2) / obligors.sum())
    area, error = auc(pds, bad, obligors) if np.ptp(pds) > 0 else (math.nan, math.nan)
    return Accuracy(brier, rate * (1 - rate), area, error)


def judge_grades(rows: pd.DataFrame, correlation: float, alpha: float) -> Findings:
    """A table and a check for each grade, pooled over periods, and a table by period in the order of the rows."""
    periods = pooled(rows, ["grade", "period"])
    grades = pooled(rows, ["grade", "rank"]).sort_values("rank").drop(columns="rank")
    grades["correlated_p"] = [
        correlated_p(own["pd"].to_numpy(), own["obligors"].to_numpy(), int(own["defaults"].sum()), correlation)
        for own in map(periods.groupby("grade").get_group, grades["grade"])
    ]
    line, checks = alpha / len(grades), []
    advice = "The PD looks too low. Look for single bad periods; if there are none, recalibrate the grade."
    for row in grades.itertuples():
        verdict = grade(warn=row.jeffreys_p < line, fail=row.jeffreys_p < line / FAIL_DIVISOR)
        message = (
            f"Grade {row.grade}: {row.defaults:,} defaults against {row.expected:,.1f} expected; Jeffreys "
            f"p = {row.jeffreys_p:.2g} (limit {line:.2g}, allowing for the number of grades)."
        )
        if verdict != "pass":
            able = "could" if row.correlated_p >= line else "does not"
            message += f" An asset correlation of {correlation:g} {able} explain the excess."
        name = f"backtest.{row.grade}.jeffreys"
        checks.append(Check(name, verdict, message, row.jeffreys_p, line, advice, "calibration"))
    exhibits = {"backtest_grades": grades.assign(verdict=[check.verdict for check in checks])}
    if periods["period"].nunique() > 1:
        exhibits["backtest_periods"] = periods
    return Findings(tuple(checks), exhibits=exhibits)


def judge_ranking(found: Accuracy, alpha: float) -> Findings:
    """Do higher PDs go with more defaults?"""
    if math.isnan(found.auc):
        return Findings(notes=("There is no AUC: it needs defaulters, survivors and more than one PD.",))
    margin = special.ndtri(1 - alpha) * found.auc_error
    verdict = grade(warn=found.auc - margin <= 0.5, fail=found.auc + margin < 0.5)
    reading = {"pass": "better than", "warn": "not clearly better than", "fail": "worse than"}[verdict]
    message = f"The PDs rank obligors {reading} chance: AUC {found.auc:.3f}, standard error {found.auc_error:.3f}."
    advice = "Check that PDs and defaults are matched rightly. With few defaults, gather more periods."
    return Findings.of(Check("backtest.ranking", verdict, message, found.auc, 0.5, advice, "calibration"))
