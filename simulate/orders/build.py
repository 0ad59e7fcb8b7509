"""From a case's inputs and parameters to what the simulator takes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from firmrisk.data.inputs.orders.inputs import OrdersInputs
from firmrisk.data.inputs.orders.parameters import has_real_ledger, is_format_2
from firmrisk.data.parameters import Parameters
from firmrisk.data.study.orders import BALANCE_SHEET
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


def build(inputs: OrdersInputs, parameters: Parameters, *, stressed: bool = True) -> OrderModel:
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
    model = OrderModel(
        history=history,
        amounts=amounts,
        arrivals=replace(arrivals, intercept=np.where(inputs.gone_before, -np.inf, arrivals.intercept)),
        customers=customers,
        firm=Firm(
            **{name: parameters[f"orders.{name}"].draws for name in _FIRM},
            sales_lag=inputs.accounts.sales_lag,
            cost_lag=section.cost_lag,
            accounts_age=inputs.accounts.age,
            closure_value=closure_value,
        ),
        horizon=section.horizon_months,
        conventions=frozenset(section.departures),
        stress=stress,
        real_ledger=law,
    )
    return with_accounts(model, inputs, parameters, inputs.accounts.age)


def with_accounts(model: OrderModel, inputs: OrdersInputs, parameters: Parameters, age: int) -> OrderModel:
    """The model with a balance sheet that is ``age`` months old, and the ledger as it was known then."""
    keeps_todays_series = model.real_ledger is None or (is_format_2(parameters) and inputs.closure_value is None)
    history = None
    if age and not keeps_todays_series and (then := inputs.book_at(age)) is not None:
        places, crowd = {name: place for place, name in enumerate(inputs.book.customers)}, model.history.crowd
        customer = np.array([places.get(name, crowd) for name in then.customers])[then.owner]
        history = History(then.orders, customer, int(then.calendar[-1]) + 1, crowd)
    return replace(model, firm=replace(model.firm, accounts_age=age), accounts_history=history)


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
