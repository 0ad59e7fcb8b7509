"""Do the models of intervals and of cash flow describe their short series? Null distributions are simulated."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from firmrisk.data.parameters import Array, Draws
from firmrisk.data.results import Check, Findings, grade
from firmrisk.data.study.settings import Thresholds
from firmrisk.inference import compat
from firmrisk.inference.block import Fit
from firmrisk.inference.evidence.scores import crps
from firmrisk.inference.evidence.significance import (
    kolmogorov_distance,
    ljung_box,
    p_check,
    p_text,
    two_sided_p,
    upper_p,
)
from firmrisk.inference.seismic.cash_flow import CashFlowBlock
from firmrisk.inference.seismic.recurrence import RecurrenceBlock, interval_law

REPLICATES = 4000
LEAST_FOR_TESTS = 4
A_DAY = 1 / 365
CLEARLY_BETTER = 4.0
"""A rival must gain this much log predictive density, and two standard errors, to be preferred."""


def _judged(name: str, subject: str, tests: Mapping[str, float], advice: str, limits: Thresholds) -> Check:
    p = min(1.0, min(tests.values()) * len(tests))
    found = "; ".join(f"{test}, {p_text(each)}" for test, each in tests.items())
    message = f"{subject} {'fit' if p >= limits.warn_p else 'do not fit'} the model: {found}."
    return p_check(name, p, message, advice, limits)


def _shape_p(block: RecurrenceBlock, rng: np.random.Generator) -> float:
    """The p-value of the distance from the intervals to their fitted law, with each simulated record refitted."""

    def fitted_law(intervals: Array) -> Any:
        mean = intervals.mean(axis=-1, keepdims=True)
        alpha = np.sqrt(np.maximum(mean * np.mean(1 / intervals, axis=-1, keepdims=True) - 1, 1e-6))
        return interval_law(block.renewal, mean, block.aperiodicity or alpha)

    intervals = np.maximum(block.intervals, A_DAY)
    law = fitted_law(intervals)
    again = law.rvs(size=(REPLICATES, len(intervals)), random_state=rng)
    return upper_p(float(kolmogorov_distance(law.cdf(intervals))), kolmogorov_distance(fitted_law(again).cdf(again)))


def assess_recurrence(block: RecurrenceBlock, draws: Draws, limits: Thresholds, rng: np.random.Generator) -> Findings:
    """Posterior predictive checks of the intervals' scatter and of the quiet since, and a test of their shape."""
    name, intervals = block.source, block.intervals
    if len(intervals) < LEAST_FOR_TESTS:
        return Findings.of(f"{name} has too few earthquakes for a test of its model.")
    chosen = rng.integers(len(draws[f"{block.name}.mean_interval"]), size=REPLICATES)
    law = block.law({key: each[chosen] for key, each in draws.items()})
    again = law.rvs(size=(REPLICATES, len(intervals) + 1), random_state=rng)
    scatter = again[:, 1:].std(axis=1) / again[:, 1:].mean(axis=1)
    tests = {
        "their scatter": two_sided_p(intervals.std() / intervals.mean(), scatter),
        "the quiet since the last": upper_p(block.open_interval, again[:, 0]),
    }
    shape = _shape_p(block, rng)
    advice = "Check the record for missing or doubled earthquakes, and try the other process or a free aperiodicity."
    return Findings.of(
        _judged(f"{block.name}.predictive", f"The intervals of {name}", tests, advice, limits),
        _judged(f"{block.name}.residuals", f"The residuals of {name}", {"Lilliefors": shape}, advice, limits),
    )


def _dickey_fuller(steps: Array) -> Array:
    """The correlation of each step with the level before it, given a trend. It ranks as the t statistic does."""
    count = steps.shape[-1]
    trend = np.linalg.qr(np.vander(np.arange(count), 2))[0]
    left, right = (each - each @ trend @ trend.T for each in (steps, np.cumsum(steps, axis=-1) - steps))
    return np.asarray(np.vecdot(left, right) / np.sqrt(np.vecdot(left, left) * np.vecdot(right, right) + 1e-300))


def assess_cash_flow(block: CashFlowBlock, draws: Draws, limits: Thresholds, rng: np.random.Generator) -> Findings:
    """Standardised steps do not depend on drift or volatility, so one simulated null serves every draw."""
    if len(block.steps) < LEAST_FOR_TESTS:
        return Findings.of("The history of cash flows is too short for a test of its model.")
    step, volatility = (each[rng.integers(len(each), size=REPLICATES), None] for each in block.values(draws))
    again = rng.normal(step * block.years, volatility * np.sqrt(block.years))
    every = np.vstack([block.steps, again])
    z = (every - every.sum(axis=1, keepdims=True) * block.years / block.years.sum()) / np.sqrt(block.years)
    z /= z.std(axis=1, keepdims=True)

    def p(statistic: Array) -> float:
        return upper_p(float(statistic[0]), statistic[1:])

    predictive = {"the largest change": p(np.abs(z).max(axis=1)), "skewness": p(np.abs(stats.skew(z, axis=1)))}
    residuals = {
        "Dickey-Fuller (a pull back to a trend)": p(-_dickey_fuller(z)),
        "Lilliefors": p(kolmogorov_distance(special.ndtr(z))),
        "Ljung-Box": p(ljung_box(z)),
    }
    one_off = "A year is out of the ordinary. If it was a one-off, take it out of the history, or state volatility."
    pattern = "The cash flow is no random walk. If it returns to a level, a walk overstates its risk: state volatility."
    return Findings.of(
        _judged(f"{block.name}.predictive", "The yearly changes in cash flow", predictive, one_off, limits),
        _judged(f"{block.name}.residuals", "The residuals of the cash flow", residuals, pattern, limits),
    )


@dataclass(frozen=True)
class Forecast:
    """One value forecast from those before it, by the model and naively. Both forecasts are samples."""

    actual: float
    sample: Array
    naive: Array


def next_interval(block: RecurrenceBlock, draws: Draws, actual: float, rng: np.random.Generator) -> Forecast:
    """The naive forecast is a Poisson process at the mean rate so far."""
    sample = block.law(draws).rvs(size=(len(draws[f"{block.name}.mean_interval"]), 8), random_state=rng).ravel()
    return Forecast(actual, sample, rng.exponential(block.intervals.mean(), len(sample)))


def next_step(block: CashFlowBlock, draws: Draws, actual: float, years: float, rng: np.random.Generator) -> Forecast:
    """The naive forecast is no change, give or take as much as in the past."""
    step, volatility = (np.tile(each, 8) for each in block.values(draws))
    sample = rng.normal(step * years, volatility * np.sqrt(years))
    return Forecast(actual, sample, rng.normal(0, block.scale * np.sqrt(years), len(sample)))


def out_of_time(
    name: str, subject: str, forecasts: Sequence[Forecast], interval: float, limits: Thresholds
) -> Findings:
    """A few forecasts show only a gross fault: an outcome far outside its own."""
    if not forecasts:
        return Findings.of(f"The record is too short to forecast {subject} out of time.")
    chances = [two_sided_p(each.actual, each.sample) for each in forecasts]
    p, covered = min(1.0, min(chances) * len(chances)), sum(each > 1 - interval for each in chances)
    score = float(np.mean([crps(each.sample, each.actual) for each in forecasts]))
    naive = float(np.mean([crps(each.naive, each.actual) for each in forecasts]))
    message = (
        f"Of {len(forecasts)} forecasts of {subject} from earlier data, {covered} had the outcome within their "
        f"{interval:.0%} interval. Their CRPS is {score:.3g}, against {naive:.3g} for a naive forecast."
    )
    advice = "An outcome lay far outside its forecast. Look for an error in the record, or for a lasting change."
    check = p_check(f"{name}.out_of_time", p, message, advice, limits)
    row = {"subject": subject, "forecasts": len(forecasts), "score": score, "naive_score": naive}
    return Findings((check,), exhibits={"seismic.forecasts": pd.DataFrame([row])})


def against_rival(ours: Fit, rival: Fit, chosen: str, other: str) -> Findings:
    """PSIS-LOO of two models of the same observations."""
    scores = [compat.leave_one_out(fit.block.log_likelihood(fit.draws))[0] for fit in (ours, rival)]
    gain, error = float(np.sum(scores[1] - scores[0])), float(np.std(scores[1] - scores[0]) * np.sqrt(len(scores[0])))
    verdict = grade(warn=gain > max(CLEARLY_BETTER, 2 * error))
    message = (
        f"By leave-one-out, {other} predicts {abs(gain):.1f} ± {error:.1f} in log density "
        f"{'better' if gain > 0 else 'worse'} than {chosen}."
    )
    advice = f"The data favour {other}. Use it, or defend the choice in writing."
    return Findings.of(Check(f"{ours.block.name}.choice", verdict, message, gain, CLEARLY_BETTER, advice, "fit"))
