"""Carbon and earthquakes on the order model, by its own kernel. Every case keeps the order model's anchor."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from firmrisk.data.parameters import Array
from firmrisk.simulate.firm.burdens import Carbon, Quakes
from firmrisk.simulate.firm.shapley import Risks
from firmrisk.simulate.firm.strikes import strikes
from firmrisk.simulate.orders import engine, expectation
from firmrisk.simulate.orders.arrays import LAGS, Amounts, Arrivals, Customers, History, OrderModel, Stress

VALUED_YEARS = 50
"""Earthquakes are valued year by year for this long, and then at the last year's rate."""


def gross_profit(model: OrderModel) -> Array:
    """The margin on a year of orders, at the rate of the ledger's last 12 months."""
    orders = 12 * model.history.orders.sum(axis=0)[-12:].mean()
    return np.asarray(np.maximum(1 - model.firm.variable_cost, 0) * orders)


def without_order_risk(model: OrderModel) -> OrderModel:
    """The same firm, with the orders expected for the next 12 months certain to come, year after year."""
    staying = 1 - expectation.by_series(model, expectation.monthly(model.customers.pd))
    staying *= 1 - expectation.by_series(model, model.customers.leaving)
    orders = expectation.expected_orders(model, expectation.forecast(model, expectation.AHEAD))
    totals = (orders * staying[..., None] ** np.arange(1, 13)).sum(axis=1, keepdims=True)
    season = np.log(np.roll(np.maximum(totals, 1e-30), model.history.calendar_month, axis=-1))
    level, zero = season.mean(axis=-1), np.zeros((1, 1))
    return replace(
        model,
        history=History(model.history.orders.sum(axis=0, keepdims=True), np.array([0]), model.history.calendar_month),
        amounts=Amounts(level, np.zeros((1, 1, LAGS)), zero, zero, season - level[..., None]),
        arrivals=Arrivals(zero + np.inf),
        customers=Customers(zero, zero, zero),
        stress=Stress(model.stress.last_month),
    )


@dataclass(frozen=True)
class OnLedger:
    """``model`` and ``base`` have every array at its full shape."""

    model: OrderModel
    base: OrderModel
    carbon: Carbon | None
    quakes: Quakes | None
    seed: int

    def _burdened(self, risks: Risks) -> list[tuple[float, OrderModel]]:
        """The firm under each price path, with its probability. What is paid today comes out of other assets."""
        model = self.model if "orders" in risks else without_order_risk(self.model)
        assets = model.firm.other_assets
        if self.quakes and "seismic" in risks:
            assets = assets - self.quakes.outlays[:, 0]
        if not (self.carbon and "carbon" in risks):
            return [(1.0, replace(model, firm=replace(model.firm, other_assets=assets)))]
        model = replace(model, firm=replace(model.firm, other_assets=assets - self.carbon.upfront))
        return [
            (float(weight), replace(model, running_cost=np.repeat(yearly / 12, 12, axis=1)))
            for weight, yearly in zip(self.carbon.weights, self.carbon.yearly.swapaxes(0, 1), strict=True)
        ]

    def simulators(self, risks: Risks) -> list[tuple[float, engine.Simulator]]:
        found = []
        for weight, model in self._burdened(risks):
            simulator = engine.prepare(model, self.seed, self.base)
            if self.quakes and "seismic" in risks:
                running = np.repeat(self.quakes.outlays[:, 1:] / 12, 12, axis=1)[:, : model.horizon]
                gap = simulator.opening_value - model.firm.liabilities
                simulator = replace(simulator, blows=strikes(self.quakes, gap, running, self.seed))
            found.append((weight, simulator))
        return found

    def values(self) -> dict[str, Array]:
        """``(draw, batch)``: the enterprise value from orders, and what each other risk takes from it."""
        model, firm = self.model, self.model.firm
        value = expectation.present_value(model) + firm.other_assets
        parts = {"orders": value[:, None] * (1 if model.stress.given_default is None else np.nan)}
        if self.carbon:
            burdened = self._burdened(frozenset({"orders", "carbon"}))
            running = sum(weight * expectation.running_costs(each)[1][:, 0] for weight, each in burdened)
            parts["carbon"] = -(running + self.carbon.upfront)[:, None]
        if self.quakes:
            parts["seismic"] = -self.quakes.present_cost(firm.wacc, VALUED_YEARS, for_ever=True)
        return parts
