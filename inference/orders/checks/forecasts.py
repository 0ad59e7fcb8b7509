"""The order model's slow evidence: forecasts out of time against naive ones, and LOO for the paper's features."""

from __future__ import annotations

import numpy as np
import pandas as pd

from firmrisk.data.inputs.orders.inputs import OrdersInputs, read_inputs
from firmrisk.data.inputs.orders.ledger import LEAST_MONTHS, LEAST_ORDERING_MONTHS
from firmrisk.data.inputs.orders.stated import all_parameters
from firmrisk.data.parameters import Array, Drawer, draw_count
from firmrisk.data.results import Check, Findings, grade
from firmrisk.data.study.settings import Thresholds
from firmrisk.data.study.study import Study
from firmrisk.inference.block import Trial
from firmrisk.inference.evidence.scores import crps
from firmrisk.inference.evidence.significance import two_sided_p
from firmrisk.inference.orders.blocks import blocks_of
from firmrisk.inference.orders.paper import selection
from firmrisk.simulate.orders.build import build
from firmrisk.simulate.orders.outcomes import total_orders

MOST_ORIGINS, ORIGIN_STEP, PATHS = 4, 6, 20_000
UNFITTED_DRAWS = 500
NAIVE_MONTHS = 24
MOST_CRPS_RATIO, LEAST_CRPS_GAP = 2.0, 0.1
TOO_HIGH = 3.0
_LEAST_PAST = 6
_FORECAST_KEYS = (
    *("ledger", "lead_time_days", "by_product", "min_customers", "min_share", "amounts", "amount_features"),
    *("arrival_features", "parameters", "find_lost_customers", "leaving_rate"),
)
_ANY_FIRM = {
    **dict.fromkeys(("variable_cost", "fixed_cost", "tax_rate", "other_assets", "liabilities"), 0),
    **{"wacc": 0.05, "business_assets": 1},
}


def slow_evidence(inputs: OrdersInputs, sample: Trial, interval: float, thresholds: Thresholds) -> Findings:
    """Only a fit of the paper's model has features to choose."""
    findings = _out_of_time(inputs, sample, interval, thresholds)
    if inputs.fixed is None and inputs.sales is None and inputs.study.sections.run.calibration is None:
        findings += selection.feature_checks(inputs)
    return findings


def forecast_from(study: Study, month: str, horizon: int, sample: Trial) -> Array:
    """Simulated total orders of the ``horizon`` months after ``month``, from the ledger up to it alone.

    Today's ratings, accounts and stresses were not known then, and are left out.
    """
    dropped = {key: None for key in study.document["orders"] if key not in _FORECAST_KEYS}
    then = {**dropped, **_ANY_FIRM, "as_of": month, "horizon_months": horizon}
    inputs, seed = read_inputs(study.changed({"orders": then}), {}), study.sections.run.seed
    fitted = {name: each for block in blocks_of(inputs) for name, each in sample(block).parameters.items()}
    parameters = all_parameters(inputs, fitted, Drawer(seed, draw_count(fitted) if fitted else UNFITTED_DRAWS))
    orders = total_orders(build(inputs, parameters), -(-PATHS // draw_count(parameters)), seed)
    return np.asarray(orders.sum(axis=2).ravel())


def _out_of_time(inputs: OrdersInputs, sample: Trial, interval: float, thresholds: Thresholds) -> Findings:
    book, totals = inputs.book, inputs.book.totals
    horizon = 12 if len(totals) >= 30 else 6
    cuts = [
        cut
        for cut in range(len(totals) - horizon, LEAST_MONTHS - 1, -ORIGIN_STEP)
        if np.count_nonzero(totals[:cut]) >= LEAST_ORDERING_MONTHS and totals[cut : cut + horizon].any()
    ][:MOST_ORIGINS]
    if not cuts:
        return Findings(notes=("The ledger is too short to test a forecast out of time.",))
    rows = []
    for cut in sorted(cuts):
        month = str(book.months[cut - 1])
        forecast = forecast_from(inputs.study, month, horizon, sample)
        scores = score(forecast, totals[:cut], totals[cut : cut + horizon], interval)
        rows.append({"made_in": month, "months": horizon, **scores})
    table = pd.DataFrame(rows)
    notes: tuple[str, ...] = ()
    if inputs.fixed is not None:
        notes = ("The forecasts out of time use the stated parameters, which may have seen the later months.",)
    elif inputs.study.sections.run.calibration is not None:
        notes = ("The forecasts out of time are fresh fits of the study's model. They do not test run.calibration.",)
    return Findings((forecast_verdict(table, interval, thresholds),), notes, {"orders.out_of_time": table})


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
    message = (
        f"Of {len(table)} forecasts of total orders from earlier months, {covered} had the outcome within their "
        f"{interval:.0%} interval. Their CRPS in logs is {ours:.3f}, against {naive:.3f} for the average of the "
        f"last {NAIVE_MONTHS} months with its own past errors{': ' if faults else ''}{'; '.join(faults)}."
    )
    advice = (
        'The PD rests on these forecasts. Use amounts = "auto" if you do not, and look for a change in the '
        "business that the earlier months could not show."
    )
    verdict = grade(warn=bool(faults), fail=p < thresholds.fail_p or too_high.mean() > 0.5)
    return Check("orders.out_of_time", verdict, message, p, thresholds.warn_p, advice, "fit")
