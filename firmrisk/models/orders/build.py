"""From a case's inputs and parameters to what the simulator takes."""

from __future__ import annotations

import numpy as np

from firmrisk.data.inputs.orders.book import Book
from firmrisk.data.inputs.orders.inputs import OrdersInputs
from firmrisk.data.inputs.orders.laws import AmountLaw, amount_law, arrival_law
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
    Stress,
)

_FIRM = ("variable_cost", "fixed_cost", "non_operating", "tax_rate", "wacc", *BALANCE_SHEET)


def build(inputs: OrdersInputs, parameters: Parameters) -> OrderModel:
    """The firm with all its draws. Each array's first axis has one entry for each draw, or one for all."""
    book, section = inputs.book, inputs.section
    arrivals = arrival_law(parameters, book)
    leaving = 1 - (1 - parameters["orders.leaving_rate"].draws) ** (1 / 12)
    return OrderModel(
        history=_history(book),
        amounts=_amounts(amount_law(parameters, book)),
        arrivals=Arrivals(
            np.where(inputs.gone_before, -np.inf, arrivals.intercept),
            arrivals.slopes if arrivals.slopes.any() else None,
        ),
        customers=Customers(
            **{name: parameters[f"orders.customer_{name}"].draws for name in ("pd", "loading", "lgd")},
            leaving=np.outer(leaving, np.ones(len(book.customers))) if leaving.any() else None,
        ),
        firm=Firm(
            **{name: parameters[f"orders.{name}"].draws for name in _FIRM},
            sales_lag=inputs.accounts.sales_lag,
            cost_lag=section.cost_lag,
            accounts_age=inputs.accounts.age,
        ),
        horizon=section.horizon_months,
        conventions=section.conventions,
        stress=Stress(
            section.last_month_scale,
            None if np.all(inputs.order_scale == 1) else inputs.order_scale,
            inputs.given_default,
        ),
    )


def _history(book: Book) -> History:
    return History(book.orders, book.owner, int(book.calendar[-1]) + 1)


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
