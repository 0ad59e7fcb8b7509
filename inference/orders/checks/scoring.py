"""Scoring forecasts of total orders out of time, against naive ones. Errors are in logs."""

from __future__ import annotations

import numpy as np
import pandas as pd

from firmrisk.data.parameters import Array
from firmrisk.data.results import Check, grade
from firmrisk.data.study.settings import Thresholds
from firmrisk.inference.evidence.scores import crps
from firmrisk.inference.evidence.significance import two_sided_p

NAIVE_MONTHS = 24
MOST_CRPS_RATIO, LEAST_CRPS_GAP = 2.0, 0.1
TOO_HIGH = 3.0
_LEAST_PAST = 6


def naive_forecast(totals: Array, horizon: int, window: int = NAIVE_MONTHS) -> tuple[float, Array]:
    """The mean of the last ``window`` months, over ``horizon`` months, and that with each of its past errors."""

    def at(months: int) -> float:
        return float(totals[max(months - window, 0) : months].mean() * horizon)

    origins = range(max(_LEAST_PAST, min(12, len(totals) - horizon - 5)), len(totals) - horizon + 1)
    ratios = [totals[origin : origin + horizon].sum() / at(origin) for origin in origins if at(origin)]
    return at(len(totals)), at(len(totals)) * np.array(ratios or [1.0])


def log_crps(sample: Array, actual: float) -> float:
    """The continuous ranked probability score of the logs. Lower is better."""
    return float(crps(_logs(sample, actual)))


def _logs(sample: Array, actual: float) -> Array:
    """Logs of the ratio to ``actual``. No orders at all, or an overflow, count as a millionfold error."""
    return np.asarray(np.log(np.clip(sample / actual, 1e-6, 1e6)))


def score(sample: Array, past: Array, future: Array, interval: float) -> dict[str, float]:
    """One forecast: a ``sample`` of the total over the months of ``future``, made from the monthly ``past``."""
    actual = float(future.sum())
    naive, naive_sample = naive_forecast(past, len(future))
    lower, median, upper = np.quantile(sample, [(1 - interval) / 2, 0.5, (1 + interval) / 2], method="nearest")
    return {
        "actual": actual,
        "median": median,
        "lower": lower,
        "upper": upper,
        "mean": float(sample.mean()),
        "p": two_sided_p(0.0, _logs(sample, actual)),
        "crps": log_crps(sample, actual),
        "naive": naive,
        "naive_crps": log_crps(naive_sample, actual),
    }


def forecast_verdict(table: pd.DataFrame, interval: float, thresholds: Thresholds) -> Check:
    """A few overlapping forecasts can show only a gross fault, so only a gross fault counts."""
    covered = int(table["actual"].between(table["lower"], table["upper"]).sum())
    p = min(1.0, table["p"].min() * len(table))
    ours, naive = table["crps"].mean(), table["naive_crps"].mean()
    too_high = table["mean"] >= TOO_HIGH * np.maximum(table["actual"], table["naive"])
    worse = ours > max(MOST_CRPS_RATIO * naive, naive + LEAST_CRPS_GAP)
    faults = []
    if p < thresholds.warn_p:
        faults.append("an outcome lay far outside its forecast")
    if worse:
        faults.append("the naive forecast did far better")
    if too_high.any():
        faults.append(f"{too_high.sum()} had a mean {TOO_HIGH:g} times too high or more")
    return Check(
        "orders.out_of_time",
        grade(warn=bool(faults), fail=p < thresholds.fail_p or too_high.mean() > 0.5),
        f"Of {len(table)} forecasts of total orders from earlier months, {covered} had the outcome within their "
        f"{interval:.0%} interval. Their CRPS in logs is {ours:.3f}, against {naive:.3f} for the average of the "
        f"last {NAIVE_MONTHS} months with its own past errors{': ' if faults else ''}{'; '.join(faults)}.",
        p,
        thresholds.warn_p,
        'The PD rests on these forecasts. Use amounts = "auto" if you do not, and look for a change in the '
        "business that the earlier months could not show.",
        "fit",
    )
