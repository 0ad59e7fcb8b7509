"""Does the order model fit? The checks and tables of every run."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from firmrisk.data.inputs.orders.inputs import OrdersInputs
from firmrisk.data.parameters import Parameters, draw_count, spread_over, stream, take
from firmrisk.data.results import Check, Findings
from firmrisk.data.runs.migrations import RETIRED_PRIORS
from firmrisk.data.study.settings import Thresholds
from firmrisk.inference.orders.checks import overview, predictive, residuals, shifts
from firmrisk.inference.orders.checks.joint_defaults import joint_defaults
from firmrisk.inference.orders.paper import replicas, stability
from firmrisk.inference.orders.real_ledger import predictive as real_checks
from firmrisk.inference.orders.real_ledger.years import years_of
from firmrisk.simulate.orders import expectation
from firmrisk.simulate.orders.build import build
from firmrisk.simulate.orders.draws import take_draws
from firmrisk.simulate.orders.paper import laws
from firmrisk.simulate.orders.real_ledger import law as real_ledger

_TRY_AUTO = ' Try amounts = "auto": the paper\'s model of amounts forecasts uneven ledgers badly.'
_REFIT = " The parameters were stated, not fitted to this ledger: recalibrate shows whether to replace them."


def assess(inputs: OrdersInputs, parameters: Parameters, seed: int, interval: float, limits: Thresholds) -> Findings:
    """Stated parameters are the user's premise, so a poor fit of theirs warns and does not fail."""
    findings = fit_checks(inputs, parameters, seed, interval, limits) + Findings.of(*_retired_priors(inputs))
    if inputs.fixed is not None:
        softened = (replace(check, verdict="warn") if check.verdict == "fail" else check for check in findings.checks)
        findings = replace(findings, checks=tuple(softened))

    book, sample = inputs.book, _sample(parameters)
    named = len(book.customers) - book.has_crowd
    pds, loadings = (sample[f"orders.customer_{name}"].draws[:, :named] for name in ("pd", "loading"))
    months, named_customers = inputs.section.horizon_months, book.customers[:named]
    exhibits = {
        "orders.series": overview.series_table(inputs, parameters, take_draws(build(inputs, sample))),
        "orders.joint_defaults": joint_defaults(named_customers, pds, loadings, months, interval),
        "orders.amount_model": overview.amount_model(inputs, parameters),
        "orders.concentration": overview.concentration(inputs),
    }
    return findings + Findings.of(**exhibits)


def _retired_priors(inputs: OrdersInputs) -> Iterator[Check]:
    for name, reason in RETIRED_PRIORS.items():
        if name in inputs.study.sections.priors:
            message = f"The prior stated for {name} is not used. {reason}"
            yield Check("orders.priors", "warn", message, advice="Remove it from the study's priors.")


def fit_checks(
    inputs: OrdersInputs, parameters: Parameters, seed: int, interval: float, limits: Thresholds
) -> Findings:
    """Predictive checks, tests of the residuals, and the fit over the data."""
    checks = _real_ledger_checks if inputs.sales is not None else _autoregression_checks
    return checks(inputs, parameters, seed, interval, limits)


def _sample(parameters: Parameters) -> Parameters:
    return take(parameters, spread_over(draw_count(parameters), replicas.COUNT))


def _real_ledger_checks(
    inputs: OrdersInputs, parameters: Parameters, seed: int, interval: float, limits: Thresholds
) -> Findings:
    book, values, rng = inputs.book, real_ledger.values_of(parameters), stream(seed, "orders.replicas")
    years = years_of(inputs.cohorts, real_ledger.recorder(values))
    statistics = real_checks.statistics(real_checks.replicate_years(values, years, replicas.COUNT, rng), years)
    fit = real_checks.one_step(values, years, interval)
    unstressed = take_draws(build(inputs, _sample(parameters), stressed=False))
    year = float(np.median(expectation.surviving_orders(unstressed).sum(axis=(1, 2))))
    charted = [*book.series[:-2][: overview.MOST_CHARTED_ACCOUNTS], *book.series[-2:]]
    shown = pd.concat([fit[fit["series"] == name] for name in charted], ignore_index=True).drop(columns="z")
    return (
        Findings((stability.forecast_check(year, book),), overview.outlier_notes(book), {"orders.fit": shown})
        + predictive.predictive_check(statistics, interval, limits)
        + shifts.recent_shift(book, values["month_effects"].mean(axis=0), limits, rng)
        + residuals.residual_tests(real_checks.residuals(fit, book), book, limits, fitted=True)
    )


def _autoregression_checks(
    inputs: OrdersInputs, parameters: Parameters, seed: int, interval: float, limits: Thresholds
) -> Findings:
    book, rng, sample = inputs.book, stream(seed, "orders.replicas"), _sample(parameters)
    hint = _REFIT if inputs.fixed is not None else _TRY_AUTO if inputs.section.amounts == "paper" else ""
    # A mean can be dominated by one draw in thousands, so that check takes them all.
    year = stability.expected_year(laws.amount_law(parameters, book), book)
    explosive = stability.explosive_check(laws.amount_law(sample, book), book, hint)
    law = laws.leading_law(sample, book)
    amounts = replicas.replicate_amounts(law, book, rng)
    arrivals = replicas.replicate_arrivals(laws.arrival_law(sample, book), book, inputs.silent, rng)
    statistics = predictive.amount_statistics(amounts) | predictive.arrival_statistics(*arrivals)
    fit = overview.fit_over_data(law, book, interval, stream(seed, "orders.fit"))
    return (
        Findings((stability.forecast_check(year, book, hint), explosive), exhibits={"orders.fit": fit})
        + predictive.predictive_check(statistics, interval, limits, hint)
        + shifts.level_shift(amounts, book, limits)
        + residuals.residual_tests(residuals.standardised(law, book), book, limits, hint, fitted=inputs.fixed is None)
    )
