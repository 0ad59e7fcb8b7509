"""Which present value ties a case to its balance sheet: its own, or in a scenario the base case's."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from firmrisk.data.inputs.orders.inputs import OrdersInputs
from firmrisk.data.parameters import Array, Parameters, at_point, take
from firmrisk.data.results import Check
from firmrisk.simulate.orders.arrays import Customers, OrderModel, Stress
from firmrisk.simulate.orders.build import build
from firmrisk.simulate.orders.draws import count_draws, take_draws
from firmrisk.simulate.orders.expectation import present_value
from firmrisk.simulate.orders.real_ledger.law import orders_of

# A scenario that changes one of these measures the same firm in another way. Nothing has happened to the firm,
# so the base case's present value would turn the difference between the two methods into a gain or a loss.
METHOD_KEYS = (
    *("conventions", "amounts", "amount_features", "arrival_features"),
    *("by_product", "min_customers", "min_share", "lead_time_days"),
)


@dataclass(frozen=True)
class AnchoredModel:
    """The ``model`` to simulate, and the ``base`` whose present value of profits is tied to the book value."""

    model: OrderModel
    base: OrderModel


@dataclass(frozen=True)
class OrderCase:
    """A base case or a scenario, ready to simulate: its model at every parameter draw, and at the point estimates."""

    inputs: OrdersInputs
    parameters: Parameters
    draws: AnchoredModel
    point: AnchoredModel | None
    """``None`` where there is one draw, or no plug-in is wanted."""


def _accounts_month(inputs: OrdersInputs) -> pd.Period:
    return inputs.book.months[-1] - inputs.accounts.age


def _lags(inputs: OrdersInputs) -> dict[str, int]:
    return {"sales_lag": inputs.accounts.sales_lag, "cost_lag": inputs.section.cost_lag}


def _method(inputs: OrdersInputs) -> tuple[object, ...]:
    keys = (getattr(inputs.section, key) for key in METHOD_KEYS)
    return inputs.book.months[-1], _lags(inputs), inputs.closure_value is None, *keys


def _regroups(inputs: OrdersInputs, base: OrdersInputs) -> bool:
    """Whether the same ledger has other key accounts, which changes the present value by itself."""
    if inputs.sales is None or base.sales is None:
        return False
    return inputs.chosen != base.chosen and inputs.sales.net.equals(base.sales.net)


def _at_base_terms(inputs: OrdersInputs, model: OrderModel, then: OrdersInputs, base: OrderModel) -> OrderModel:
    """The scenario's model with the base case's ratings and leaving rates. A new key account takes the crowd's."""
    names = then.book.customers
    if model.real_ledger is None or base.real_ledger is None:
        return replace(model, customers=base.customers) if inputs.book.customers == names else model
    places = [names.index(name) if name in names else -1 for name in inputs.book.customers]
    customers = Customers(*(getattr(base.customers, name)[:, places] for name in ("pd", "loading", "lgd")))
    law = replace(base.real_ledger, values=model.real_ledger.values)
    amounts, arrivals = orders_of(law, model.history, Stress())
    gone = np.isin(inputs.book.series, then.book.labels(then.gone_before))
    arrivals = replace(arrivals, intercept=np.where(gone, -np.inf, arrivals.intercept))
    return replace(model, amounts=amounts, arrivals=arrivals, customers=customers, stress=Stress(), real_ledger=law)


def _in_base_order(inputs: OrdersInputs, parameters: Parameters, base: OrderCase) -> Parameters:
    """Pair the draws of a refit with the base case's, by the rank of the present value that they give.

    Two runs of the sampler are independent, and their difference draw by draw would count as a gain or a loss.
    """
    refitted = {
        each.block
        for name, each in parameters.items()
        if name.startswith("orders.") and not name.startswith("orders.customer_") and each.source == "fitted"
        if name not in base.parameters or not np.array_equal(each.draws, base.parameters[name].draws, equal_nan=True)
    }

    def moved(named: Parameters) -> Parameters:
        return {name: each for name, each in named.items() if name.startswith("orders.") and each.block in refitted}

    def values(case: OrdersInputs, named: Parameters) -> Array:
        return present_value(take_draws(build(case, at_point(named) | dict(moved(named)))))

    if not refitted:
        return parameters
    new, old = values(inputs, parameters), values(base.inputs, base.parameters)
    if len(new) != len(old) or len(new) == 1:
        return parameters
    return {**parameters, **take(moved(parameters), np.argsort(new)[np.argsort(np.argsort(old))])}


def anchored(inputs: OrdersInputs, parameters: Parameters, base: OrderCase | None, *, plug_in: bool) -> OrderCase:
    """Build a case's model, and choose the model whose present value anchors it.

    A base case is its own anchor. A scenario takes the base case's, unless it measures the firm by another method or
    at another date. Its anchor is then its own model at the base case's costs and ratings.
    """
    month, accounts_month, section = inputs.book.months[-1], _accounts_month(inputs), inputs.section
    if base is not None:
        parameters = _in_base_order(inputs, parameters, base)
        if section.accounts_date is None and section.balance_sheets is None:
            accounts_month = min(_accounts_month(base.inputs), month)  # A longer ledger brings no newer accounts.
    age = (month - accounts_month).n
    dated = inputs if age == inputs.accounts_age else inputs.with_accounts_age(age)

    def paired(model: OrderModel, base_pair: AnchoredModel | None) -> AnchoredModel:
        if base is None or base_pair is None:
            return AnchoredModel(model, model)
        same_method = _method(inputs) == _method(base.inputs) and not _regroups(inputs, base.inputs)
        if same_method and age == base_pair.base.firm.accounts_age:
            return AnchoredModel(model, base_pair.base)
        # The scenario's own view of the orders, at the base case's costs and ratings, so that those still count.
        own = _at_base_terms(inputs, model, base.inputs, base_pair.base)
        method = {key: getattr(model.firm, key) for key in ("accounts_age", "sales_lag", "cost_lag", "closure_value")}
        return AnchoredModel(model, replace(own, firm=replace(base_pair.base.firm, **method)))

    draws, point = paired(build(dated, parameters), base.draws if base else None), None
    if plug_in and max(count_draws(draws.model), count_draws(draws.base)) > 1:
        point = paired(build(dated, at_point(parameters)), (base.point or base.draws) if base else None)
    return OrderCase(inputs, parameters, draws, point)


def lag_checks(inputs: OrdersInputs, base: OrderCase | None) -> list[Check]:
    """A warning where a scenario changes a lag."""
    if base is None or _lags(inputs) == _lags(base.inputs):
        return []
    message = (
        "A changed lag is taken to have held all along, with the same balance sheet. It is no stress of customers "
        "who begin to pay late."
    )
    advice = "For late payment, also lower other_assets, and cash if it is stated, by the amount tied up."
    return [Check("orders.lags", "warn", message, advice=advice, question="assumptions")]
