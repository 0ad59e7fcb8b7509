"""Synthetic firms as the simulator takes them, for its tests and benchmarks."""

from dataclasses import replace

import numpy as np
from support.ledgers import churning_orders, ledger, real_ledger_case

from firmrisk.data.parameters import at_point
from firmrisk.simulate.orders.arrays import Amounts, Arrivals, Customers, Firm, History, Jumps, OrderModel
from firmrisk.simulate.orders.build import build


def paper_lags(lag12, mean12):
    """The paper's (2) as coefficients on the last log amounts."""
    lags = np.zeros((*np.shape(lag12), 15))
    lags[..., 0], lags[..., 11], lags[..., 12] = 1 + mean12 / 12, lag12, -lag12 - mean12 / 12
    return lags


def with_firm(model, **changes):
    arrays = {k: v if k.endswith(("_lag", "_age")) else np.atleast_1d(v).astype(float) for k, v in changes.items()}
    return replace(model, firm=replace(model.firm, **arrays))


def with_customers(model, **changes):
    arrays = {k: v + np.zeros_like(model.customers.pd) for k, v in changes.items()}
    return replace(model, customers=replace(model.customers, **arrays))


def _firm(monthly):
    values = (0.7, 0.14 * monthly, 0.002 * monthly, 0.4, 0.06, 7.5 * monthly, 3 * monthly, 6 * monthly)
    return Firm(*(np.array([value]) for value in values), sales_lag=2)


def _customers(rng, count):
    shape = (1, count)
    return Customers(
        rng.choice([0.0006, 0.0018, 0.0072], shape), rng.uniform(0.5, 0.9, shape), rng.choice([0.6, 1], shape)
    )


def paper_firm(count=9):
    """Sizes like those of the paper's tables B-1 and B-3. A third of the customers order irregularly."""
    rng, shape = np.random.default_rng(count), (1, count)
    irregular = np.arange(count) >= count - count // 3
    orders = 300 / np.arange(1, count + 1)[:, None] * rng.lognormal(0, 0.15, (count, 36))
    orders[irregular] *= rng.random((irregular.sum(), 36)) < 0.7
    slopes = np.zeros((*shape, 5))
    slopes[0, irregular, 0] = 2
    lags = paper_lags(rng.uniform(0.2, 0.45, shape), rng.uniform(-5.5, -3, shape))
    return OrderModel(
        History(orders, np.arange(count), 12),
        Amounts(rng.normal(0, 0.003, shape), lags, rng.uniform(0.11, 0.25, shape), rng.uniform(0.4, 0.8, shape)),
        Arrivals(np.where(irregular, -0.4, np.inf)[None], slopes),
        _customers(rng, count),
        _firm(orders.sum(axis=0).mean()),
    )


def lumpy_firm(sigma=0.6):
    """Every option at once: levels, seasons, jumps, all arrival features, products, a rest and leaving."""
    rng, shape = np.random.default_rng(3), (1, 7)
    level = np.log([[90.0, 60, 50, 30, 20, 10, 40]])
    orders = np.exp(level.T + sigma * rng.standard_normal((7, 30))) * (rng.random((7, 30)) < 0.8)
    orders[5, :-3] = 0
    lags = np.zeros((*shape, 15))
    lags[0, :6] = 0.2 * 0.7 ** np.arange(15)
    slopes = rng.uniform(0, 0.8, (*shape, 5)) * np.array([2, 1, 1, 1, -0.3])
    start = np.where(np.arange(7) % 2, level, np.nan)
    jumps = Jumps(np.array([[0, 0.05, 0, 0.1, 0, 0, 0.02]]), np.ones(shape), np.full(shape, 0.4), level + 2 * sigma)
    season = rng.normal(0, 0.2, (*shape, 12))
    amounts = Amounts(level * (1 - lags.sum(axis=-1)), lags, np.full(shape, sigma), rng.uniform(-0.2, 0.7, shape))
    return OrderModel(
        History(orders, np.array([0, 0, 1, 2, 3, 4, -1]), 5),
        replace(amounts, season=season, jumps=jumps, start=start),
        Arrivals(np.array([[np.inf, 0.5, 0, -0.5, -1, 0, 1]]), slopes),
        replace(_customers(rng, 5), leaving=np.array([[0.0002, 0, 0.002, 0.01, 0.02]])),
        replace(_firm(orders.sum(axis=0).mean()), sales_lag=3, cost_lag=1),
    )


def with_uncertainty(model, draws, seed=0):
    """Draws around the model, about as wide as a posterior from three years of orders."""
    rng, amounts = np.random.default_rng(seed), model.amounts
    shape = (draws, amounts.sigma.shape[1])
    amounts = replace(
        amounts,
        intercept=amounts.intercept + rng.normal(0, 0.02, shape),
        sigma=amounts.sigma * rng.lognormal(0, 0.12, shape),
    )
    customers = replace(model.customers, pd=model.customers.pd * rng.lognormal(0, 0.3, (draws, 1)))
    model = replace(model, amounts=amounts, customers=customers)
    return with_firm(model, variable_cost=model.firm.variable_cost + rng.normal(0, 0.01, draws))


def steady_firm(pd):
    """One customer orders exactly 100 a month, and the firm fails in the month that it does."""
    one = np.ones((1, 1))
    values = (0.7, 10, 0, 0.4, 0.06, 1000, 200, 600)
    return OrderModel(
        History(np.full((1, 24), 100.0), np.array([0]), 12),
        Amounts(np.log(100) * one, np.zeros((1, 1, 15)), 0 * one, 0 * one),
        Arrivals(np.inf * one),
        Customers(pd * one, 0.6 * one, one),
        Firm(*(np.array([value], float) for value in values), sales_lag=2),
    )


def level_firm():
    """Like a fit to a real ledger: wide amounts around a level, and arrivals that follow the last year's."""
    model, slopes = lumpy_firm(), np.zeros((1, 7, 5))
    slopes[..., 0] = 5
    return replace(
        with_firm(model, cost_lag=3),
        arrivals=Arrivals(np.array([[0, -0.5, -1.5, -2, -2.2, -2, -1]]), slopes),
        customers=replace(model.customers, leaving=None),
    )


def churning_firm():
    """The real-ledger model at known parameters, on a ledger whose customers come and go."""
    case = real_ledger_case(ledger(churning_orders(30, 40, np.random.default_rng(0))), min_customers=4, min_share=0.3)
    return build(case.inputs["orders"], at_point(case.parameters))
