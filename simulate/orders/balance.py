"""From the present value to the asset value: the anchor, the write-down and the closure value.

With BV the book value of the business, PV_a the present value in the month of the accounts, and
kappa = BV / max(PV_a, BV), the asset value is V_t = other assets + retained earnings + business_t, where

    business_t = BV + kappa * (PV_t - PV_a)              in the paper's model, after its (12)
    business_t = max(kappa * PV_t, closure_value * BV)   where the firm has a closure value

Arrays are (draws,), in the study's money.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.parameters import Array
from firmrisk.simulate.orders.arrays import Firm, OrderModel, Stress
from firmrisk.simulate.orders.expectation import (
    Forecast,
    cash_value,
    net_earnings,
    past_profit,
    present_value,
    running_costs,
)
from firmrisk.simulate.orders.real_ledger import law as real_ledger
from firmrisk.simulate.tax import after_tax


@dataclass(frozen=True)
class Anchor:
    """What ties the present value to the balance sheet."""

    value: Array
    """PV_a: the base case's present value in the month of the accounts."""
    retained: Array
    """Net earnings from then to month 0, as the asset value counts them."""


def _at_accounts(base: OrderModel) -> OrderModel:
    """The firm as it was known in the month of its accounts, which know nothing of a stress."""
    age, history = base.firm.accounts_age, base.history
    lost = np.isneginf(base.arrivals.intercept)  # Nothing was expected then of a customer who was already lost.
    if age and base.accounts_history is not None:
        history = base.accounts_history
        same_customer = base.history.customer[:, None] == history.customer
        lost = ~(~lost @ same_customer) & (history.customer != history.crowd)
    elif age:
        month = (history.calendar_month - 1 - age) % 12 + 1
        history = replace(history, orders=history.orders[:, :-age], calendar_month=month)
    amounts, arrivals = base.amounts, base.arrivals
    if base.real_ledger is None:
        lost = lost | (bool(age) & ~history.orders.any(axis=1))  # Nor of one whose first order came later.
    elif age or base.stress.last_month != 1:
        amounts, arrivals = real_ledger.orders_of(base.real_ledger, history, Stress())
    arrivals = replace(arrivals, intercept=np.where(lost, -np.inf, arrivals.intercept))
    return replace(base, history=history, amounts=amounts, arrivals=arrivals, stress=Stress())


def anchor_of(model: OrderModel, base: OrderModel) -> Anchor:
    """The anchor of `model`, which is `base` itself or a scenario on it."""
    # A scenario's costs hold from now on: they do not restate the past. The paper's sum starts at month 0.
    past = replace(model, firm=base.firm)
    months = model.firm.accounts_age + ("month_counted_twice" in model.conventions)
    retained = net_earnings(past, past_profit(past, months, base.firm.booking_lags)).sum(axis=1)
    return Anchor(present_value(_at_accounts(base)), retained)


def _profit_since_accounts(model: OrderModel, base: OrderModel) -> Array:
    """Net income from the accounts to month 0, as accounts would show it: accrued, and taxed on its sum."""
    firm, months = base.firm, model.firm.accounts_age
    operating = past_profit(replace(model, firm=firm), months, (0, 0)).sum(axis=1)
    return after_tax(operating + months * firm.non_operating, firm.tax_rate)


def kappa(model: OrderModel, anchor: Anchor) -> Array:
    """Book value for each unit of present value: BV / max(PV_a, BV), or BV / PV_a as in the paper's (12)."""
    book = model.firm.business_assets
    divisor = anchor.value if "book_ratio" in model.conventions else np.maximum(anchor.value, book)
    return np.divide(book, divisor, out=np.ones_like(divisor), where=divisor != 0)


def closing_proceeds(firm: Firm) -> Array:
    """What closing the business would fetch: minus infinity in the paper's model, where it never closes."""
    if firm.closure_value is None:
        return np.full_like(firm.business_assets, -np.inf)
    return firm.closure_value * firm.business_assets


def value_if_closed(model: OrderModel, anchor: Anchor) -> Array:
    """V with the business at its closure value, before the earnings of month 1 and later."""
    return model.firm.other_assets + anchor.retained + closing_proceeds(model.firm)


def value_if_trading(model: OrderModel, anchor: Anchor, value: Array) -> Array:
    """(draws, any) the same with the business as a going concern, whose present value is `value`."""
    firm, ratio = model.firm, kappa(model, anchor)[:, None]
    if firm.closure_value is not None:
        return np.asarray((firm.other_assets + anchor.retained)[:, None] + ratio * value)
    books = firm.other_assets + firm.business_assets + anchor.retained
    return np.asarray(books[:, None] + ratio * (value - anchor.value[:, None]))


def business_worth(firm: Firm, profits: Array) -> Array:
    """(draws, any) a present value of `profits` after tax, or what closing would fetch if that is more."""
    return np.maximum(after_tax(profits, firm.tax_rate[:, None]), closing_proceeds(firm)[:, None])


def cannot_cross(model: OrderModel, anchor: Anchor) -> NDArray[np.bool_]:
    """The draws that no path of orders can take below the barrier.

    Where every order earns a margin and none can go unpaid, the worst path has no orders and closes the business.
    """
    firm = model.firm
    unpaid = (firm.sales_lag > 0) & (model.customers.pd * model.customers.lgd).any(axis=1)
    idle = net_earnings(model, -firm.fixed_cost[:, None] - running_costs(model)[0]).cumsum(axis=1).min(axis=1)
    covered = value_if_closed(model, anchor) + idle > firm.liabilities
    return np.asarray(covered & ~unpaid & (firm.variable_cost <= 1))


class Opening(NamedTuple):
    """The firm in month 0."""

    present_value: Array
    """PV_0, on the same basis as the anchor."""
    cash_value: Array
    """PV_0 of all the cash to come, unpaid orders included."""
    asset_value: Array
    anchor: Array
    retained: Array
    profit_since_accounts: Array
    cannot_cross: NDArray[np.bool_]
    clipped: Array
    """1 for a draw so explosive that its expected orders were clipped at `expectation.LOG_LIMIT`."""


def opening(model: OrderModel, base: OrderModel, anchor: Anchor, future: Forecast) -> Opening:
    firm, value = model.firm, present_value(model, future)
    return Opening(
        present_value=value,
        cash_value=value if firm.booking_lags == (firm.sales_lag, firm.cost_lag) else cash_value(model, future),
        asset_value=np.maximum(value_if_trading(model, anchor, value[:, None])[:, 0], value_if_closed(model, anchor)),
        anchor=anchor.value,
        retained=anchor.retained,
        profit_since_accounts=_profit_since_accounts(model, base),
        cannot_cross=cannot_cross(model, anchor),
        clipped=future.clipped,
    )
