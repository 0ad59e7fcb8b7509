"""The kernel's tables: all that depends on the draw but not on the path.

They are worked out in float64 and stored in float32, with money in units of a month's orders, logs to base 2,
and kappa already inside each present value. The large terms that cancel in `kappa * (PV_t - PV_0)` are thus
of the size of the balance sheet, however large an explosive draw's PV is.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import expit, ndtri

from firmrisk.data.parameters import Array
from firmrisk.simulate.orders import balance, expectation
from firmrisk.simulate.orders.arrays import AHEAD, OrderModel
from firmrisk.simulate.orders.expectation import Forecast, Valuation, latest
from firmrisk.simulate.orders.paths.lanemath import LOG2_E
from firmrisk.simulate.orders.paths.layout import EVENT, FIRM, SERIES, Records, Singles, Tables
from firmrisk.simulate.orders.real_ledger import law as real_ledger


def money_unit(model: OrderModel) -> float:
    """The ledger's mean orders a month."""
    return float(model.history.orders.sum(axis=0).mean()) or 1.0


def single(values: Array) -> Singles:
    """To float32, with room left for sums. The kernel counts the paths that come near this limit."""
    return np.clip(values, -1e30, 1e30).astype(np.float32)


def stack_curves(*curves: Array) -> Singles:
    """Curves of any lengths as rows of one array."""
    length = max(curve.shape[-1] for curve in curves)
    stacked = np.zeros((*curves[0].shape[:-1], len(curves), length), np.float32)
    for row, curve in enumerate(curves):
        stacked[..., row, : curve.shape[-1]] = single(curve)
    return stacked


def _events(model: OrderModel) -> Records:
    customers = model.customers
    chance, loading = expectation.monthly(customers.pd), customers.loading
    leaving = expectation.leavings(model)
    chance, loading, past = (
        np.hstack([chance, leaving.chance]),
        np.hstack([loading, 0 * leaving.chance]),
        np.hstack([0 * chance, leaving.past]),
    )
    own = np.sqrt(np.maximum(1 - loading**2, 1e-12))
    events = np.zeros(chance.shape, EVENT)
    events["threshold"] = np.clip(ndtri(chance), -40, 40) / own
    events["loading"], events["chance"], events["past"] = loading / own, chance, past
    return events


def _worth_ahead(model: OrderModel, future: Forecast, seasons: Array, worths: Sequence[Valuation]) -> Array:
    """(draws, series, horizon): the value in each month of the next 12 months' orders, for a usual order of 1."""
    expected = expit(model.arrivals.intercept)[..., None] * np.exp(future.spread[..., :AHEAD])
    ahead = sliding_window_view(seasons[..., 1:], AHEAD, axis=-1)
    values = np.empty(ahead.shape[:-1])
    for phase, worth in enumerate(worths):
        months = slice(phase, None, len(worths))
        values[..., months] = np.einsum("dsmk,dsk->dsm", ahead[:, :, months], expected * worth.order)
    return values


def _firm(model: OrderModel, anchor: balance.Anchor) -> Records:
    unit, accounts, customers = money_unit(model), model.firm, model.customers.pd.shape[1]
    firm, stop = np.zeros(len(anchor.value), FIRM), expectation.leavings(model).stop
    firm["horizon"], firm["crowd"] = model.horizon, model.history.crowd
    firm["orders_in_default_month"] = "orders_in_default_month" in model.conventions
    firm["holds_chance"] = "this_months_arrivals" in model.conventions
    firm["sales_lag"], firm["cost_lag"], firm["accrues"] = accounts.sales_lag, accounts.cost_lag, accounts.accrues
    firm["customers"], firm["given"], firm["stop"] = customers, -1, customers + stop if stop >= 0 else -1
    if (given := model.stress.given_default) is not None:
        with np.errstate(divide="ignore"):
            firm["given_chance"] = -np.expm1(np.log1p(-model.customers.pd[:, given]) * model.horizon / 12)
        firm["given"] = given
        if not firm["given_chance"].all():
            raise ValueError("Cannot condition on the default of a customer whose PD is zero.")
    firm["variable_cost"], firm["tax_rate"] = accounts.variable_cost, accounts.tax_rate
    firm["non_operating"] = accounts.non_operating / unit
    firm["receivables"] = latest(expectation.ledger(model), accounts.sales_lag).sum() / unit
    firm["closed_headroom"] = single((balance.value_if_closed(model, anchor) - accounts.liabilities) / unit)
    return firm


def _series(model: OrderModel, future: Forecast, kappa: Array) -> Records:
    amounts, arrivals, orders = model.amounts, model.arrivals, expectation.ledger(model)
    series, leaves = np.zeros(amounts.sigma.shape, SERIES), expectation.leavings(model).own
    series["customer"] = model.history.customer
    series["leaving"] = np.where(leaves >= 0, leaves + model.customers.pd.shape[1], -1)
    series["steady"] = np.isposinf(arrivals.intercept)
    series["own"] = amounts.sigma * np.sqrt(1 - amounts.rho**2) * LOG2_E
    series["common"] = amounts.sigma * amounts.rho * LOG2_E
    series["recovery"] = 1 - expectation.by_series(model, model.customers.lgd)
    if (sizes := amounts.sizes) is not None:
        series["real_ledger"], series["weight"], series["memory"] = 1, sizes.weight, sizes.memory
        series["threshold"] = -ndtri(expit(arrivals.intercept))  # An order comes where a normal reaches it.
        series["scale"], series["skew"] = sizes.scale, sizes.skew
        series["offset"] = real_ledger.log_mean_noise(sizes.scale, sizes.skew) * LOG2_E
        series["level_sd"], series["month_sd"] = sizes.level_sd * LOG2_E, sizes.month_sd * LOG2_E
        return series
    series["remembers"] = amounts.lags.any(axis=-1)
    if amounts.jumps is not None:
        series["jump_chance"] = amounts.jumps.probability
        series["jump_mean"], series["jump_sd"] = amounts.jumps.mean * LOG2_E, amounts.jumps.sd * LOG2_E
    series["logit"] = single(arrivals.intercept * LOG2_E)
    if arrivals.slopes is not None:  # The kernel keeps counts of orders, not shares.
        months = {"on_year": 12, "on_half": 6, "on_quarter": 3, "on_last": 1, "on_since": 1}
        for feature, (name, count) in enumerate(months.items()):
            series[name] = arrivals.slopes[..., feature] * LOG2_E / count
    series["placed"], series["since"] = expectation.recent_arrivals(orders), expectation.months_since(orders)
    log_kappa = np.log2(np.maximum(np.abs(kappa), 1e-300))[:, None, None]
    series["lift"] = future.spread[..., :AHEAD] * LOG2_E + log_kappa
    return series


def build_tables(model: OrderModel, anchor: balance.Anchor, future: Forecast) -> Tables:
    """The tables of a model whose arrays have their full shape."""
    unit, accounts, orders = money_unit(model), model.firm, expectation.ledger(model)
    phases = AHEAD if "one_month_perpetuity" in model.conventions else 1
    worths, kappa = [expectation.valuation(model, 1 + each) for each in range(phases)], balance.kappa(model, anchor)
    factor = kappa[:, None, None]

    running, running_value = expectation.running_costs(model)
    costs_value = (worths[0].annuity * accounts.fixed_cost)[:, None] + running_value[:, 1:]
    headroom = balance.value_if_trading(model, anchor, -costs_value) - accounts.liabilities[:, None]
    firm_curves = stack_curves(
        (accounts.fixed_cost[:, None] + running) / unit,
        headroom / unit,
        latest(orders.sum(axis=0), accounts.cost_lag) / unit,
    )
    seasons = expectation.seasons(model, model.horizon + AHEAD)
    series_curves = stack_curves(
        (future.centre - np.log(unit)) * LOG2_E,
        future.impulse if model.amounts.sizes is None else factor * _worth_ahead(model, future, seasons, worths),
        seasons,
        latest(orders, accounts.sales_lag) / unit,
    )
    worth = [np.stack([np.sign(factor) * each.order, factor * each.receivable], axis=2) for each in worths]
    return Tables(
        firm=_firm(model, anchor),
        firm_curves=firm_curves,
        series=_series(model, future, kappa),
        series_curves=series_curves,
        events=_events(model),
        discounts=single(factor * np.stack([each.discount for each in worths], axis=1)),
        worth=single(np.stack(worth, axis=2)),
    )
