"""The order model's slow evidence: forecasts out of time, and LOO for the choice of features."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from firmrisk.data.inputs.orders.features import ARRIVAL_FEATURES, PAPER_SPANS
from firmrisk.data.inputs.orders.inputs import OrdersInputs, read_inputs
from firmrisk.data.inputs.orders.laws import uses_paper
from firmrisk.data.inputs.orders.ledger import LEAST_MONTHS
from firmrisk.data.inputs.orders.stated import all_parameters
from firmrisk.data.parameters import Array, Drawer, Parameters, draw_count
from firmrisk.data.runs.results import Findings
from firmrisk.data.study.study import Study
from firmrisk.inference.orders import scoring, selection
from firmrisk.models.base import Context
from firmrisk.models.fitter import TRIAL_CHAINS, TRIAL_DRAWS, TRIAL_TUNE, Fitter
from firmrisk.models.orders import fitting
from firmrisk.models.orders.build import build
from firmrisk.simulate.orders.forecast import total_orders

MOST_ORIGINS, ORIGIN_STEP, PATHS = 4, 6, 20_000
_FORECAST_KEYS = (
    *("ledger", "lead_time_days", "by_product", "min_customers", "min_share", "amounts", "amount_features"),
    *("arrival_features", "parameters", "find_lost_customers", "leaving_rate"),
)
_ANY_FIRM = {
    **dict.fromkeys(("variable_cost", "fixed_cost", "tax_rate", "other_assets", "liabilities"), 0),
    **{"wacc": 0.05, "business_assets": 1},
}


def validate(inputs: OrdersInputs, parameters: Parameters, fitter: Fitter, context: Context) -> Findings:
    """Stated parameters and calibrations have no features to choose."""
    findings = _out_of_time(inputs, fitter, context)
    if inputs.fixed is None and inputs.study.sections.run.calibration is None:
        findings += _features(inputs, parameters, fitter)
    return findings


def forecast_from(study: Study, month: str, horizon: int, fitter: Fitter) -> Array:
    """Simulated total orders of the ``horizon`` months after ``month``, from the ledger up to it alone.

    Today's ratings, accounts and stresses were not known then, and are left out.
    """
    dropped = {key: None for key in study.document["orders"] if key not in _FORECAST_KEYS}
    then = {**dropped, **_ANY_FIRM, "as_of": month, "horizon_months": horizon}
    inputs = read_inputs(study.changed({"orders": then}), {})
    parameters = all_parameters(inputs, fitting.fit_all(inputs, fitter), Drawer(fitter.run.seed, fitter.count))
    orders = total_orders(build(inputs, parameters), -(-PATHS // draw_count(parameters)), fitter.run.seed)
    return np.asarray(orders.sum(axis=2).ravel())


def _out_of_time(inputs: OrdersInputs, fitter: Fitter, context: Context) -> Findings:
    book, totals = inputs.book, inputs.book.totals
    horizon = 12 if len(totals) >= 30 else 6
    cuts = [
        cut
        for cut in range(len(totals) - horizon, LEAST_MONTHS - 1, -ORIGIN_STEP)
        if np.count_nonzero(totals[:cut]) >= LEAST_MONTHS // 2 and totals[cut : cut + horizon].any()
    ][:MOST_ORIGINS]
    if not cuts:
        return Findings(notes=("The ledger is too short to test a forecast out of time.",))
    short = fitter.run.model_copy(update={"chains": TRIAL_CHAINS, "draws": TRIAL_DRAWS, "tune": TRIAL_TUNE})
    rows = []
    for cut in context.clock.each("Forecasting orders from earlier months", sorted(cuts)):
        month = str(book.months[cut - 1])
        sample = forecast_from(inputs.study, month, horizon, replace(fitter, run=short, fits={}))
        scores = scoring.score(sample, totals[:cut], totals[cut : cut + horizon], context.interval)
        rows.append({"made_in": month, "months": horizon, **scores})
    table = pd.DataFrame(rows)
    notes: tuple[str, ...] = ()
    if inputs.fixed is not None:
        notes = ("The forecasts out of time use the stated parameters, which may have seen the later months.",)
    verdict = scoring.forecast_verdict(table, context.interval, context.thresholds)
    return Findings((verdict,), notes, {"orders.out_of_time": table})


def _features(inputs: OrdersInputs, parameters: Parameters, fitter: Fitter) -> Findings:
    """The amounts' features are compared only where the paper's model has weight."""
    chosen = fitting.arrival_features(inputs, fitter)
    score = partial(selection.arrival_loo, inputs.book, inputs.silent, fitter.trial)
    found = [selection.compare("arrival_features", score, chosen, selection.neighbours(chosen, ARRIVAL_FEATURES, 1))]
    if uses_paper(parameters).any():
        chosen = fitting.amount_features(inputs, fitter)
        rivals = selection.neighbours(chosen, tuple(PAPER_SPANS), 3)
        score = partial(selection.amount_loo, inputs.book, fitter.trial)
        found.append(selection.compare("amount_features", score, chosen, rivals))
    table = pd.concat([rows for _, rows in found], ignore_index=True)
    return Findings(tuple(check for check, _ in found), exhibits={"orders.features": table})
