"""The kernel's tables: all that depends on the draw but not on the path.

They are worked out in float64 and stored in float32, with money in units of a month's orders, logs to base 2,
and kappa already inside each present value. The large terms that cancel in `kappa * (PV_t - PV_0)` are thus
of the size of the balance sheet, however large an explosive draw's PV is.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.special import expit, ndtri

from firmrisk.simulate.orders import expectation
from firmrisk.simulate.orders.arrays import Floats, OrderModel
from firmrisk.simulate.orders.expectation import AHEAD, Anchor, Forecast, Valuation, latest
from firmrisk.simulate.orders.paths.lanemath import LOG2_E
from firmrisk.simulate.orders.real_ledger import law as real_ledger

Records = NDArray[Any]
Singles = NDArray[np.float32]


def record(integers: str, reals: str, **vectors: int) -> np.dtype[Any]:
    """A record type from names parted by spaces. Numba reads its fields as attributes."""
    layout: list[Any] = [(name, np.int32) for name in integers.split()]
    layout += [(name, np.float32) for name in reals.split()]
    return np.dtype(layout + [(name, np.float32, (size,)) for name, size in vectors.items()])


FIRM = record(
    "horizon sales_lag cost_lag default_month holds_chance customers crowd given",
    "variable_cost non_operating tax_rate given_chance",
)
SERIES = record(
    "customer leaving steady remembers sized",
    "own common jump_chance jump_mean jump_sd logit since recovery "
    "threshold weight memory scale skew offset level_sd month_sd",
    slopes=5,
    placed=12,
    lift=AHEAD,
)
# A customer's default, or its leaving. Given the factor, its monthly chance is Phi(threshold - loading * W).
# `past` is the chance that it has happened before month 1.
EVENT = record("", "threshold loading chance past")

FIXED_COST, HEADROOM, PAST_TOTAL = range(3)
CENTRE, IMPULSE, SEASON, PAST = range(4)
WORTH_AHEAD = IMPULSE
"""A series with `Sizes` has no use for that row. It holds kappa times the value of the orders after each month,
for a usual order of 1."""
ORDER, RECEIVABLE = range(2)


class Tables(NamedTuple):
    firm: Records
    """(draws,)"""
    firm_curves: Singles
    """(draws, 3, months). HEADROOM is the part of V_t - liabilities that no order moves."""
    series: Records
    """(draws, series)"""
    series_curves: Singles
    """(draws, series, 4, months)"""
    events: Records
    """(draws, events): each customer's default, and then, if customers can leave, each leaving."""
    discounts: Singles
    """(draws, phases, 13) `Valuation.discount`. Month t takes phase (t - 1) % phases; the paper's perpetuity has 12."""
    worth: Singles
    """(draws, series, phases, 2, 12) `Valuation`'s ORDER and RECEIVABLE."""


def money_unit(model: OrderModel) -> float:
    return float(model.history.orders.sum(axis=0).mean()) or 1.0


def single(values: Floats) -> Singles:
    """To float32, with room left for sums. The kernel counts the paths that come near this limit."""
    return np.clip(values, -1e30, 1e30).astype(np.float32)


def stack_curves(*curves: Floats) -> Singles:
    """Curves of any lengths as rows of one array."""
    length = max(curve.shape[-1] for curve in curves)
    stacked = np.zeros((*curves[0].shape[:-1], len(curves), length), np.float32)
    for row, curve in enumerate(curves):
        stacked[..., row, : curve.shape[-1]] = single(curve)
    return stacked


def _events(model: OrderModel) -> Records:
    customers = model.customers
    chance, loading = expectation.monthly(customers.pd), customers.loading
    leaving, gone, _ = expectation.leaving_events(model)
    chance, loading, past = (
        np.hstack([chance, leaving]),
        np.hstack([loading, 0 * leaving]),
        np.hstack([0 * chance, gone]),
    )
    own = np.sqrt(np.maximum(1 - loading**2, 1e-12))
    events = np.zeros(chance.shape, EVENT)
    events["threshold"] = np.clip(ndtri(chance), -40, 40) / own
    events["loading"], events["chance"], events["past"] = loading / own, chance, past
    return events


def _worth_ahead(model: OrderModel, future: Forecast, seasons: Floats, worths: Sequence[Valuation]) -> Floats:
    """(draws, series, horizon): the value in each month of the next 12 months' orders, for a usual order of 1."""
    expected = expit(model.arrivals.intercept)[..., None] * np.exp(future.spread[..., :AHEAD])
    ahead = sliding_window_view(seasons[..., 1:], AHEAD, axis=-1)
    values = np.empty(ahead.shape[:-1])
    for phase, worth in enumerate(worths):
        months = slice(phase, None, len(worths))
        values[..., months] = np.einsum("dsmk,dsk->dsm", ahead[:, :, months], expected * worth.order)
    return values


def build_tables(model: OrderModel, held: Anchor, future: Forecast) -> Tables:
    unit, horizon, accounts = money_unit(model), model.horizon, model.firm
    phases = AHEAD if "one_month_perpetuity" in model.conventions else 1
    worths, kappa = [expectation.valuation(model, 1 + each) for each in range(phases)], expectation.kappa(model, held)
    orders, amounts = expectation.ledger(model), model.amounts

    firm = np.zeros(len(kappa), FIRM)
    firm["horizon"], firm["crowd"] = horizon, model.history.crowd
    firm["default_month"] = "orders_in_default_month" in model.conventions
    firm["holds_chance"] = "this_months_arrivals" in model.conventions
    firm["sales_lag"], firm["cost_lag"] = accounts.sales_lag, accounts.cost_lag
    firm["customers"], firm["given"] = model.customers.pd.shape[1], -1
    if (given := model.stress.given_default) is not None:
        with np.errstate(divide="ignore"):
            firm["given_chance"] = -np.expm1(np.log1p(-model.customers.pd[:, given]) * horizon / 12)
        firm["given"] = given
        if not firm["given_chance"].all():
            raise ValueError("Cannot condition on the default of a customer whose PD is zero.")
    firm["variable_cost"], firm["tax_rate"] = accounts.variable_cost, accounts.tax_rate
    firm["non_operating"] = accounts.non_operating / unit
    discounts = single(kappa[:, None, None] * np.stack([each.discount for each in worths], axis=1))

    running, running_value = expectation.running_costs(model)
    costs_value = (worths[0].annuity * accounts.fixed_cost)[:, None] + running_value[:, 1:]
    headroom = expectation.asset_value(model, held, -costs_value) - accounts.liabilities[:, None]
    firm_curves = stack_curves(
        (accounts.fixed_cost[:, None] + running) / unit,
        headroom / unit,
        latest(orders.sum(axis=0), accounts.cost_lag) / unit,
    )

    series = np.zeros(amounts.sigma.shape, SERIES)
    series["customer"] = model.history.customer
    leaves = expectation.leaving_events(model)[2]
    series["leaving"] = np.where(leaves >= 0, leaves + model.customers.pd.shape[1], -1)
    series["steady"] = np.isposinf(model.arrivals.intercept)
    series["remembers"] = amounts.lags.any(axis=-1)
    series["own"] = amounts.sigma * np.sqrt(1 - amounts.rho**2) * LOG2_E
    series["common"] = amounts.sigma * amounts.rho * LOG2_E
    if amounts.jumps is not None:
        series["jump_chance"] = amounts.jumps.probability
        series["jump_mean"], series["jump_sd"] = amounts.jumps.mean * LOG2_E, amounts.jumps.sd * LOG2_E
    if (sizes := amounts.sizes) is not None:
        series["sized"], series["weight"], series["memory"] = 1, sizes.weight, sizes.memory
        series["threshold"] = -ndtri(expit(model.arrivals.intercept))  # An order comes where a normal reaches it.
        series["scale"], series["skew"] = sizes.scale, sizes.skew
        series["offset"] = real_ledger.log_mean_noise(sizes.scale, sizes.skew) * LOG2_E
        series["level_sd"], series["month_sd"] = sizes.level_sd * LOG2_E, sizes.month_sd * LOG2_E
    series["logit"] = single(model.arrivals.intercept * LOG2_E)
    if model.arrivals.slopes is not None:  # The kernel keeps counts of orders, not shares.
        series["slopes"] = model.arrivals.slopes * LOG2_E / np.array([12, 6, 3, 1, 1])
    series["placed"], series["since"] = expectation.recent_arrivals(orders), expectation.months_since(orders)
    series["recovery"] = 1 - expectation.by_series(model, model.customers.lgd)
    log_kappa = np.log2(np.maximum(np.abs(kappa), 1e-300))[:, None, None]
    series["lift"] = future.spread[..., :AHEAD] * LOG2_E + log_kappa
    factor = kappa[:, None, None]
    worth = [np.stack([np.sign(factor) * each.order, factor * each.receivable], axis=2) for each in worths]
    seasons = expectation.seasons(model, horizon + AHEAD)
    series_curves = stack_curves(
        (future.centre - np.log(unit)) * LOG2_E,
        future.impulse if sizes is None else factor * _worth_ahead(model, future, seasons, worths),
        seasons,
        latest(orders, accounts.sales_lag) / unit,
    )
    return Tables(firm, firm_curves, series, series_curves, _events(model), discounts, single(np.stack(worth, axis=2)))
