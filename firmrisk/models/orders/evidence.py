"""Does the order model fit? The checks and tables of every run."""

from __future__ import annotations

from dataclasses import replace

from firmrisk.data.inputs.orders import laws
from firmrisk.data.inputs.orders.inputs import OrdersInputs
from firmrisk.data.parameters import Parameters, draw_count, spread_over, stream, take
from firmrisk.data.runs.results import Findings
from firmrisk.inference.orders import overview, predictive, replicas, stability
from firmrisk.inference.orders.joint_defaults import joint_defaults
from firmrisk.inference.orders.residuals import residual_tests
from firmrisk.inference.orders.shifts import level_shift
from firmrisk.models.base import Context

_TRY_AUTO = ' Try amounts = "auto": the paper\'s model of amounts forecasts uneven ledgers badly.'
_REFIT = " The parameters were stated, not fitted to this ledger: recalibrate shows whether to replace them."


def assess(inputs: OrdersInputs, parameters: Parameters, context: Context) -> Findings:
    """Stated parameters are the user's premise, so a poor fit of theirs warns and does not fail."""
    sample = take(parameters, spread_over(draw_count(parameters), replicas.COUNT))
    findings = fit_checks(inputs, parameters, context)
    if inputs.fixed is not None:
        softened = (replace(check, verdict="warn") if check.verdict == "fail" else check for check in findings.checks)
        findings = replace(findings, checks=tuple(softened))

    book, rng = inputs.book, stream(context.seed, "orders.fit")
    pds, loadings = (sample[f"orders.customer_{name}"].draws for name in ("pd", "loading"))
    exhibits = {
        "orders.series": overview.series_table(inputs, parameters, laws.arrival_law(sample, book)),
        "orders.fit": overview.fit_over_data(laws.leading_law(sample, book), book, context.interval, rng),
        "orders.joint_defaults": joint_defaults(
            book.customers, pds, loadings, inputs.section.horizon_months, context.interval
        ),
        "orders.amount_model": overview.amount_model(inputs, parameters),
    }
    return findings + Findings(exhibits={name: table for name, table in exhibits.items() if not table.empty})


def fit_checks(inputs: OrdersInputs, parameters: Parameters, context: Context) -> Findings:
    """The tests examine the model with more weight. The checks on its forecasts take the draws as simulated."""
    book, limits, rng = inputs.book, context.thresholds, stream(context.seed, "orders.replicas")
    hint = _REFIT if inputs.fixed is not None else _TRY_AUTO if inputs.section.amounts == "paper" else ""
    sample = take(parameters, spread_over(draw_count(parameters), replicas.COUNT))
    # A mean can hang on one draw in thousands, so that check takes them all.
    forecast = stability.forecast_check(laws.amount_law(parameters, book), book, hint)
    explosive = stability.explosive_check(laws.amount_law(sample, book), book, hint)
    leading = laws.leading_law(sample, book)
    amounts = replicas.replicate_amounts(leading, book, rng)
    arrivals = replicas.replicate_arrivals(laws.arrival_law(sample, book), book, inputs.silent, rng)
    statistics = predictive.amount_statistics(amounts) | predictive.arrival_statistics(*arrivals)
    return (
        Findings((forecast, explosive))
        + predictive.predictive_check(statistics, context.interval, limits, hint)
        + level_shift(amounts, book, limits)
        + residual_tests(leading, book, limits, hint)
    )
