"""From a case's inputs and parameters to what the simulator takes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from firmrisk.data.parameters import Parameters
from firmrisk.data.study.orders import BALANCE_SHEET
from firmrisk.data.vetted.orders.parameters import has_real_ledger, is_format_2
from firmrisk.data.vetted.orders.setup import Setup
from firmrisk.simulate.orders.arrays import (
    Amounts,
    Arrivals,
    Customers,
    Firm,
    History,
    Jumps,
    OrderModel,
    RealLedger,
    Stress,
)
from firmrisk.simulate.orders.expectation import monthly
from firmrisk.simulate.orders.paper.laws import AmountLaw, amount_law, arrival_law
from firmrisk.simulate.orders.real_ledger import law as real_ledger

_FIRM = ("variable_cost", "fixed_cost", "non_operating", "tax_rate", "wacc", *BALANCE_SHEET)


def build(inputs: Setup, parameters: Parameters, *, stressed: bool = True) -> OrderModel:
    """The firm with all its draws. Each array's first axis has one entry for each draw, or one for all."""
    book, section = inputs.book, inputs.section
    scale = inputs.order_scale if stressed else (inputs.order_scale > 0).astype(np.float64)
    stress = Stress(scale=None if np.all(scale == 1) else scale)
    if stressed:
        stress = replace(stress, last_month=section.last_month_scale, given_default=inputs.given_default)
    history = History(
        book.orders, book.owner, int(book.calendar[-1]) + 1, len(book.customers) - 1 if book.has_crowd else -1
    )
    customers = Customers(**{name: parameters[f"orders.customer_{name}"].draws for name in ("pd", "loading", "lgd")})
    leaving = None if section.leaving_rate is None else monthly(parameters["orders.leaving_rate"].draws)
    law = None
    if book.has_crowd and has_real_ledger(parameters):
        law = RealLedger(real_ledger.values_of(parameters), leaving, section.find_lost_customers)
        amounts, arrivals = real_ledger.orders_of(law, history, stress)
    else:
        logit = arrival_law(parameters, book)
        amounts = _amounts(amount_law(parameters, book))
        arrivals = Arrivals(logit.intercept, logit.slopes if logit.slopes.any() else None)
        if leaving is not None and leaving.any():
            customers = replace(customers, leaving=np.outer(leaving, np.arange(len(book.customers)) != history.crowd))
    closure_value = None if inputs.closure_value is None else parameters["orders.closure_value"].draws
    return OrderModel(
        history=history,
        amounts=amounts,
        arrivals=replace(arrivals, intercept=np.where(inputs.gone_before, -np.inf, arrivals.intercept)),
        customers=customers,
        firm=Firm(
            **{name: parameters[f"orders.{name}"].draws for name in _FIRM},
            sales_lag=inputs.sales_lag,
            cost_lag=section.cost_lag,
            accounts_age=inputs.accounts_age,
            closure_value=closure_value,
        ),
        horizon=section.horizon_months,
        conventions=frozenset(section.departures),
        stress=stress,
        real_ledger=law,
        accounts_history=_accounts_history(inputs, parameters, history.crowd) if law else None,
    )


def _accounts_history(inputs: Setup, parameters: Parameters, crowd: int) -> History | None:
    """The ledger as it was known at an earlier balance sheet. A calibration of format 2 keeps today's series."""
    if (then := inputs.accounts_book) is None or (is_format_2(parameters) and inputs.closure_value is None):
        return None
    places = {name: place for place, name in enumerate(inputs.book.customers)}
    customer = np.array([places.get(name, crowd) for name in then.customers])[then.owner]
    return History(then.orders, customer, int(then.calendar[-1]) + 1, crowd)


def _amounts(law: AmountLaw) -> Amounts:
    jumps = Jumps(law.jump_probability, law.jump_mean, law.jump_sd, law.threshold)
    return Amounts(
        law.intercept,
        law.lags,
        law.sigma,
        law.rho,
        season=law.season if law.season.any() else None,
        jumps=jumps if law.jump_probability.any() else None,
        start=law.start,
    )
