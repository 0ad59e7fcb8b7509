"""The order model's slow evidence: forecasts out of time, and LOO for the choice of features."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from firmrisk.data.inputs.orders.inputs import OrdersInputs, read_inputs
from firmrisk.data.inputs.orders.ledger import LEAST_MONTHS
from firmrisk.data.inputs.orders.stated import all_parameters
from firmrisk.data.parameters import Array, Drawer, draw_count
from firmrisk.data.runs.results import Findings
from firmrisk.data.study.study import Study
from firmrisk.inference.orders import scoring, selection
from firmrisk.inference.orders.blocks import blocks_of
from firmrisk.models.base import Context
from firmrisk.models.fitter import TRIAL_CHAINS, TRIAL_DRAWS, TRIAL_TUNE, Fitter
from firmrisk.simulate.orders.build import build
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


def validate(inputs: OrdersInputs, fitter: Fitter, context: Context) -> Findings:
    """Only a fit of the paper's model has features to choose."""
    findings = _out_of_time(inputs, fitter, context)
    if inputs.fixed is None and inputs.sales is None and inputs.study.sections.run.calibration is None:
        findings += selection.feature_checks(inputs)
    return findings


def forecast_from(study: Study, month: str, horizon: int, fitter: Fitter) -> Array:
    """Simulated total orders of the ``horizon`` months after ``month``, from the ledger up to it alone.

    Today's ratings, accounts and stresses were not known then, and are left out.
    """
    dropped = {key: None for key in study.document["orders"] if key not in _FORECAST_KEYS}
    then = {**dropped, **_ANY_FIRM, "as_of": month, "horizon_months": horizon}
    inputs = read_inputs(study.changed({"orders": then}), {})
    fitted = {name: each for block in blocks_of(inputs) for name, each in fitter.fit(block).parameters.items()}
    parameters = all_parameters(inputs, fitted, Drawer(fitter.run.seed, fitter.count))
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
        if inputs.sales is not None and inputs.book.orders[inputs.book.named, :cut].any():
            paper = inputs.study.changed({"orders": {"amounts": "paper", "min_share": 0.0, "min_customers": 9}})
            sample = forecast_from(paper, month, horizon, replace(fitter, run=short, fits={}))
            scores = scoring.score(sample, totals[:cut], totals[cut : cut + horizon], context.interval)
            rows[-1] |= {"paper_median": scores["median"], "paper_crps": scores["crps"]}
    table = pd.DataFrame(rows)
    notes: tuple[str, ...] = ()
    if inputs.fixed is not None:
        notes = ("The forecasts out of time use the stated parameters, which may have seen the later months.",)
    if "paper_crps" in table:
        both = table.dropna(subset="paper_crps")
        notes = (
            f"Out of time, the paper's model of the nine largest customers has a CRPS in logs of "
            f"{both['paper_crps'].mean():.3f}, against {both['crps'].mean():.3f} for the real-ledger model. Lower is "
            "better.",
        )
    verdict = scoring.forecast_verdict(table, context.interval, context.thresholds)
    return Findings((verdict,), notes, {"orders.out_of_time": table})
