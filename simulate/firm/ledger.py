"""Carbon and earthquakes on the order model, by its own kernel. Every case keeps the order model's anchor."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from firmrisk.data.parameters import Array
from firmrisk.simulate.firm.bills import earthquake_bills
from firmrisk.simulate.firm.costs import CarbonCost, EarthquakeLosses
from firmrisk.simulate.firm.joint import Effort, JointPd, Risks, Sampling
from firmrisk.simulate.memo import Memo
from firmrisk.simulate.orders import balance, expectation, outcomes
from firmrisk.simulate.orders.arrays import OrderModel
from firmrisk.simulate.orders.coming_year import Income, mixture
from firmrisk.simulate.orders.paths import engine
from firmrisk.simulate.orders.paths.resolve import layout, plain_paths
from firmrisk.simulate.seismic.measures import present_investment

VALUED_YEARS = 50
"""Earthquakes are valued year by year for this long, and then at the last year's rate."""
CHECK_PATHS = 2**18
"""Plain paths against which the weighted ones are checked."""
WeightedModels = list[tuple[float, OrderModel]]
"""For each carbon price path, its probability and the firm that pays it. Without carbon there is one."""


@dataclass(frozen=True)
class OnLedger:
    """The joint firm on the order model. ``model`` and ``base`` have every array at its full shape."""

    model: OrderModel
    base: OrderModel
    carbon: CarbonCost | None
    earthquakes: EarthquakeLosses | None
    seed: int
    run_paths: Callable[[engine.Simulator, Effort], tuple[engine.Tally, Array]]
    """The order model's way to run paths, which gives their sums and the PD as ``(draw, batch)``."""
    memo: Memo

    def _with_costs(self, risks: Risks) -> WeightedModels:
        """The firm with the costs of these risks. What is paid today comes out of other assets."""
        model = self.model if "orders" in risks else expectation.without_order_risk(self.model)
        assets = model.firm.other_assets
        if self.earthquakes and "seismic" in risks:
            assets = assets - self.earthquakes.outlays[:, 0]
        if not (self.carbon and "carbon" in risks):
            return [(1.0, replace(model, firm=replace(model.firm, other_assets=assets)))]
        model = replace(model, firm=replace(model.firm, other_assets=assets - self.carbon.upfront))
        return [
            (float(weight), replace(model, running_cost=np.repeat(yearly / 12, 12, axis=1)))
            for weight, yearly in zip(self.carbon.weights, self.carbon.yearly.swapaxes(0, 1), strict=True)
        ]

    def pd(self, risks: Risks, effort: Effort) -> JointPd:
        """The PD with only these risks switched on, over the carbon price paths."""
        models, earthquakes = self._with_costs(risks), self.earthquakes if "seismic" in risks else None
        if len(models) > 1:
            effort = replace(effort, at_least=0)
        key = ("pd", models, self.base, earthquakes and earthquakes.digest, effort)
        return self.memo.get(key, lambda: self._simulated(models, earthquakes, effort, "orders" in risks))

    def _simulated(
        self, models: WeightedModels, earthquakes: EarthquakeLosses | None, effort: Effort, random_orders: bool
    ) -> JointPd:
        simulators = [self._simulator(model, earthquakes, tilted=random_orders) for _, model in models]
        certain = not random_orders and earthquakes is None  # Every path is then the same.
        runs = [self.run_paths(each, effort.rough(1) if certain else effort) for each in simulators]
        tallies, pds = zip(*runs, strict=True)
        parts = [chance * pd for (chance, _), pd in zip(models, pds, strict=True)]
        if certain or all(each.cannot_cross for each in simulators):
            parts = [part[:, :1] for part in parts]
        sampling = None
        if effort.checked:  # On the price path that gives most of the PD.
            main = int(np.argmax([part.mean() for part in parts]))
            simulator, tally = simulators[main], tallies[main]
            size = layout(simulator, plain_paths(tally, min(tally.paths, CHECK_PATHS)))
            plain = engine.run(simulator, *size, purpose="outcomes", tilted=False)
            sampling = Sampling(simulator, tally, plain)
        return JointPd(np.sum(parts, axis=0), sum(tally.paths for tally in tallies), sampling)

    def _simulator(self, model: OrderModel, earthquakes: EarthquakeLosses | None, *, tilted: bool) -> engine.Simulator:
        prepare = partial(engine.prepare, model, self.seed, self.base, tilted=tilted)
        simulator = self.memo.get(("simulator", model, self.base), prepare)
        if earthquakes is None:
            return simulator
        running = np.repeat(earthquakes.outlays[:, 1:] / 12, 12, axis=1)[:, : model.horizon]
        gap = simulator.opening.asset_value - model.firm.liabilities
        return replace(simulator, external=earthquake_bills(earthquakes, gap, running, self.seed))

    def income(self, draws: int, paths: int) -> Income:
        """The coming year under all the risks, on the same paths for each price of carbon."""
        parts = []
        for chance, model in self._with_costs(frozenset({"orders", "carbon", "seismic"})):
            simulator = self._simulator(replace(model, horizon=12), self.earthquakes, tilted=model.horizon == 12)
            income = outcomes.income(simulator, draws, paths)
            invested = self.model.firm.other_assets - model.firm.other_assets
            parts.append((chance, replace(income, cash_change=income.cash_change - invested)))
        return mixture(parts)

    def earthquake_cost(self) -> Array:
        """``(draw, batch)``: earthquakes and measures for ever, at the WACC and before tax."""
        assert self.earthquakes is not None
        return self.earthquakes.present_cost(self.model.firm.wacc, VALUED_YEARS, for_ever=True)

    def values(self) -> dict[str, Array]:
        """``(draw, batch)``: the enterprise value from orders, and what each other risk takes from it, after tax.

        Running costs, repairs and lost business lower the profit that is taxed. An investment earns no relief.
        No running cost takes the business below its closure value.
        """
        model, firm = self.model, self.model.firm
        profit = expectation.cash_value(model)[:, None] * (1 if model.stress.given_default is None else np.nan)
        worth = partial(balance.business_worth, firm)
        parts, paths = {"orders": worth(profit) + firm.other_assets[:, None]}, [(1.0, profit)]
        if self.carbon:
            paths = [
                (weight, profit - expectation.running_costs(each)[1][:, :1])
                for weight, each in self._with_costs(frozenset({"orders", "carbon"}))
            ]
            change = sum(weight * (worth(left) - worth(profit)) for weight, left in paths)
            parts["carbon"] = change - self.carbon.upfront[:, None]
        if self.earthquakes:
            invested = present_investment(self.earthquakes.inputs, self.earthquakes.draws, firm.wacc)[:, None]
            expenses = self.earthquake_cost() - invested
            parts["seismic"] = sum(weight * (worth(left - expenses) - worth(left)) for weight, left in paths) - invested
        return parts
