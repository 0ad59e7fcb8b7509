"""Carbon and earthquakes on the order model, by its own kernel. Every case keeps the order model's anchor."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from firmrisk.data.parameters import Array
from firmrisk.simulate.firm.burdens import Carbon, Quakes
from firmrisk.simulate.firm.shapley import Risks
from firmrisk.simulate.firm.strikes import strikes
from firmrisk.simulate.orders import engine, expectation
from firmrisk.simulate.orders.arrays import LAGS, Amounts, Arrivals, Customers, History, OrderModel, Stress
from firmrisk.simulate.seismic.measures import present_investment
from firmrisk.simulate.tax import after_tax

VALUED_YEARS = 50
"""Earthquakes are valued year by year for this long, and then at the last year's rate."""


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
        """``(draw, batch)``: the enterprise value from orders, and what each other risk takes from it, after tax.

        Running costs, repairs and lost business lower the profit that is taxed. An investment earns no relief.
        """
        model, firm = self.model, self.model.firm
        profit = expectation.present_value(model)[:, None] * (1 if model.stress.given_default is None else np.nan)
        taxed = partial(after_tax, tax_rate=firm.tax_rate[:, None])
        parts, paths = {"orders": taxed(profit) + firm.other_assets[:, None]}, [(1.0, profit)]
        if self.carbon:
            paths = [
                (weight, profit - expectation.running_costs(each)[1][:, :1])
                for weight, each in self._burdened(frozenset({"orders", "carbon"}))
            ]
            change = sum(weight * (taxed(left) - taxed(profit)) for weight, left in paths)
            parts["carbon"] = change - self.carbon.upfront[:, None]
        if self.quakes:
            invested = present_investment(self.quakes.inputs, self.quakes.draws, firm.wacc)[:, None]
            expenses = self.quakes.present_cost(firm.wacc, VALUED_YEARS, for_ever=True) - invested
            parts["seismic"] = sum(weight * (taxed(left - expenses) - taxed(left)) for weight, left in paths) - invested
        return parts
