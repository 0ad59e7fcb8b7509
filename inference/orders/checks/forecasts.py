"""The order model's slow evidence: forecasts out of time, and LOO for the choice of the paper's features."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from firmrisk.data.inputs.orders.inputs import OrdersInputs, read_inputs
from firmrisk.data.inputs.orders.ledger import LEAST_MONTHS, LEAST_ORDERING_MONTHS
from firmrisk.data.inputs.orders.stated import all_parameters
from firmrisk.data.parameters import Array, Drawer, draw_count
from firmrisk.data.results import Findings
from firmrisk.data.study.settings import Thresholds
from firmrisk.data.study.study import Study
from firmrisk.inference.block import Block, Fit
from firmrisk.inference.orders.blocks import blocks_of
from firmrisk.inference.orders.checks import scoring
from firmrisk.inference.orders.paper import selection
from firmrisk.simulate.orders.build import build
from firmrisk.simulate.orders.forecast import total_orders

Sampler = Callable[[Block], Fit]

MOST_ORIGINS, ORIGIN_STEP, PATHS = 4, 6, 20_000
UNFITTED_DRAWS = 500
_FORECAST_KEYS = (
    *("ledger", "lead_time_days", "by_product", "min_customers", "min_share", "amounts", "amount_features"),
    *("arrival_features", "parameters", "find_lost_customers", "leaving_rate"),
)
_ANY_FIRM = {
    **dict.fromkeys(("variable_cost", "fixed_cost", "tax_rate", "other_assets", "liabilities"), 0),
    **{"wacc": 0.05, "business_assets": 1},
}


def slow_evidence(inputs: OrdersInputs, sample: Sampler, interval: float, thresholds: Thresholds) -> Findings:
    """Only a fit of the paper's model has features to choose."""
    findings = _out_of_time(inputs, sample, interval, thresholds)
    if inputs.fixed is None and inputs.sales is None and inputs.study.sections.run.calibration is None:
        findings += selection.feature_checks(inputs)
    return findings


def forecast_from(study: Study, month: str, horizon: int, sample: Sampler) -> Array:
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


def _out_of_time(inputs: OrdersInputs, sample: Sampler, interval: float, thresholds: Thresholds) -> Findings:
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
        scores = scoring.score(forecast, totals[:cut], totals[cut : cut + horizon], interval)
        rows.append({"made_in": month, "months": horizon, **scores})
    table = pd.DataFrame(rows)
    notes: tuple[str, ...] = ()
    if inputs.fixed is not None:
        notes = ("The forecasts out of time use the stated parameters, which may have seen the later months.",)
    elif inputs.study.sections.run.calibration is not None:
        notes = ("The forecasts out of time are fresh fits of the study's model. They do not test run.calibration.",)
    return Findings((scoring.forecast_verdict(table, interval, thresholds),), notes, {"orders.out_of_time": table})
