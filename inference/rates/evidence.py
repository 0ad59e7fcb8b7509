"""Evidence on fitted default rates: the fit to the history, the factor through time, and each grade's estimates."""

from __future__ import annotations

import numpy as np
import pandas as pd

from firmrisk.data.parameters import Array, Draws, spread_over
from firmrisk.data.results import Check, Findings, grade
from firmrisk.data.runs.rates import Rates
from firmrisk.data.study.settings import Thresholds
from firmrisk.inference.evidence.significance import freeman_tukey, p_check, p_text
from firmrisk.inference.rates import classical
from firmrisk.inference.rates.block import CORRELATION, FACTOR, PD, RatesBlock
from firmrisk.simulate.book.model import conditional_pd
from firmrisk.simulate.figures import band
from firmrisk.simulate.rates import forecast

CHECKED_DRAWS, MOST_VALUES = 1000, 2_000_000
BAD_PERIOD = 1.5
"""A bad period has at least this many times the average rate. At a correlation of 0.06, one in six has."""
OUT_OF_ORDER = 0.95
"""A grade warns where it has a lower PD than a better one with this probability."""


def assess_fit(
    block: RatesBlock, draws: Draws, interval: float, limits: Thresholds, rng: np.random.Generator
) -> Findings:
    """Each cohort's rate beside its fit and its predictive band, and each period's factor."""
    kept = spread_over(len(draws[PD]), min(CHECKED_DRAWS, MOST_VALUES // len(block.grade)))
    pds, correlation = draws[PD][kept], draws[CORRELATION][kept, None]
    by_period = conditional_pd(pds[..., None], correlation[..., None], draws[FACTOR][kept, None])
    fitted = by_period[:, block.grade, block.period]
    in_any_period = conditional_pd(pds, correlation, rng.normal(size=(len(kept), 1)))[:, block.grade]
    predictive = band(rng.binomial(block.obligors, in_any_period) / block.obligors, interval)
    cohorts = pd.DataFrame(
        {
            "grade": np.array(block.grades)[block.grade],
            "period": np.array(block.periods)[block.period],
            "obligors": block.obligors,
            "defaults": block.defaults,
            "default_rate": block.defaults / block.obligors,
            "fitted": fitted.mean(axis=0),
            "lower": predictive["lower"],
            "upper": predictive["upper"],
        }
    )
    rate = block.by_grade(block.obligors) @ by_period.mean(axis=0)  # At one mix of grades for all periods.
    factor = pd.DataFrame({"period": block.periods, "time": block.time, **band(draws[FACTOR], interval)})
    factor["multiple"] = rate / rate.mean()
    checks = [_judge_fit(block, fitted, limits, rng)]
    if len(factor) > 1:
        checks.append(_judge_cycle(factor))
    return Findings(tuple(checks), exhibits={"rates_cohorts": cohorts, "rates_factor": factor})


def _judge_fit(block: RatesBlock, fitted: Array, limits: Thresholds, rng: np.random.Generator) -> Check:
    """A posterior predictive test by Freeman and Tukey's statistic."""
    expected = fitted * block.obligors
    seen = freeman_tukey(block.defaults, expected)
    replicated = freeman_tukey(rng.binomial(block.obligors, fitted), expected)
    p_value = float((1 + np.sum(replicated.sum(axis=1) >= seen.sum(axis=1))) / (1 + len(fitted)))
    message = f"The counts agree with one factor that moves all grades ({p_text(p_value)})."
    if p_value < limits.warn_p:
        worst = int(seen.mean(axis=0).argmax())
        message = (
            f"The counts scatter more than one factor for all grades explains ({p_text(p_value)}). The furthest is "
            f"grade {block.grades[block.grade[worst]]} in {block.periods[block.period[worst]]}."
        )
    advice = (
        "Check that count. If grades drift or have cycles of their own, the intervals are too narrow: fit them apart."
    )
    return p_check("default_rates.fit", p_value, message, advice, limits, may_fail=False)


def _judge_cycle(factor: pd.DataFrame) -> Check:
    period, multiple = factor.loc[factor["multiple"].idxmax(), ["period", "multiple"]]
    message = f"The worst period, {period}, has {multiple:.1f} times the average fitted default rate."
    if calm := bool(multiple < BAD_PERIOD):
        message = (
            "The history shows no bad year, so the PDs, the correlation and the width of their intervals are likely to "
            f"be too low. {message}"
        )
    advice = "Add the years of a downturn, or add a margin of conservatism and take the correlation from elsewhere."
    return Check("default_rates.no_bad_year", grade(warn=calm), message, multiple, BAD_PERIOD, advice, "assumptions")


def by_grade(block: RatesBlock, rates: Rates, quantile: float, interval: float) -> Findings:
    """Each grade's estimates, the forecast for as many obligors as it last had, and a check of the grades' order."""
    means, stretches = rates.pds.mean(axis=0), np.array_split(rates.pds, 10)
    latest = pd.Series(block.obligors).groupby(block.grade).last().reindex(range(len(block.grades)), fill_value=0)
    ahead = forecast(rates, pd.DataFrame({"grade": latest.index, "obligors": latest}), interval)
    table = pd.DataFrame(
        {
            "grade": block.grades,
            "obligors": block.by_grade(block.obligors).astype(int),
            "defaults": block.by_grade(block.defaults).astype(int),
            "long_run_average": classical.long_run_average(block),
            **band(rates.pds, interval),
            "conservative_pd": np.quantile(rates.pds, quantile, axis=0),
            "conservative_mcse": np.std([np.quantile(each, quantile, axis=0) for each in stretches], axis=0) / 3,
            "most_prudent_pd": classical.most_prudent(block, quantile),
            "out_of_order": means < np.maximum.accumulate(means),
            "latest_obligors": latest,
            **ahead.add_prefix("next_").to_dict("series"),
        }
    )
    checks = (_judge_order(rates),) if len(table) > 1 else ()
    return Findings(checks, exhibits={"rates_grades": table})


def _judge_order(rates: Rates) -> Check:
    chances = np.triu([np.mean(rates.pds < better[:, None], axis=0) for better in rates.pds.T])
    better, worse = np.unravel_index(chances.argmax(), chances.shape)
    chance, message = float(chances.max()), "No grade has a clearly lower PD than a better one."
    if chance > OUT_OF_ORDER:
        message = (
            f"Grade {rates.grades[worse]} is out of order: its PD is below that of grade {rates.grades[better]} in "
            f"{chance:.0%} of the draws."
        )
    advice = "If the order is wrong, give a master scale: the most prudent PDs rest on it. If not, review these grades."
    return Check("default_rates.order", grade(warn=chance > OUT_OF_ORDER), message, chance, OUT_OF_ORDER, advice, "fit")
