"""The cost function, ``a * orders + b``, from a few years of accounts. Yamanaka and Kinoshita (2018), equation 8."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from firmrisk.data.inputs.orders.stated import COSTS
from firmrisk.data.parameters import Array, Draws
from firmrisk.inference.block import Block
from firmrisk.inference.libraries import pm, pt
from firmrisk.inference.priors import FRACTION, POSITIVE, Declaration, logit_normal, lognormal

SHARE, NOISE = "orders.variable_share", "orders.cost_noise"
LEAST_NOISE = 0.002
"""Added to the noise, so that two or three periods on one line do not fix the costs exactly."""
LEVEL_SD = 3.0
"""Of the log of the average cost about its sample mean, in units of the noise."""


@dataclass(frozen=True)
class CostBlock(Block):
    """costs ~ Normal(a * sales + b, noise). a and b split the average cost by a share, so neither can be negative.

    A few years of like sales say little about the split, and then its prior shows in the posterior.
    """

    periods: tuple[str, ...]
    sales: Array
    costs: Array
    """These two are a month's, in each period."""
    usual_cost: float
    """The mean of the observed costs, which scales the priors."""

    name: ClassVar[str] = "orders.costs"
    group: ClassVar[str] = COSTS
    target_accept: ClassVar[float] = 0.97

    @property
    def coords(self) -> Mapping[str, Sequence[Any]]:
        return {"period": self.periods}

    def declarations(self) -> Sequence[Declaration]:
        return [
            Declaration(SHARE, "Share of the average cost that is variable", logit_normal(0.73, 1.2), FRACTION),
            Declaration(NOISE, "Relative SD of a period's costs, above 0.2%", lognormal(0.015, 1.0), POSITIVE),
            Declaration("orders.variable_cost", "Variable cost, a share of orders", f"from {SHARE}"),
            Declaration("orders.fixed_cost", "Fixed cost, a month", "the rest of the average cost"),
        ]

    def pymc(self) -> Any:
        with pm.Model(coords=self.coords, model=None) as model:
            sales, usual = pm.Data("sales", self.sales, dims="period"), pm.Data("usual_cost", self.usual_cost)
            share, noise = self.variable(SHARE), LEAST_NOISE + self.variable(NOISE)
            average = usual * pt.exp(LEVEL_SD * noise * pm.Normal("average_cost_z"))
            variable = pm.Deterministic("orders.variable_cost", share * average / sales.mean())
            fixed = pm.Deterministic("orders.fixed_cost", (1 - share) * average)
            observed = pm.Data("booked_costs", self.costs, dims="period")
            pm.Normal("costs", variable * sales + fixed, noise * usual, observed=observed, dims="period")
        return model

    def replicate(self, rng: np.random.Generator) -> tuple[Self, Draws]:
        truth = self.draw_priors(rng) | {"average_cost_z": rng.normal(size=1)}
        noise = LEAST_NOISE + truth[NOISE]
        average = self.usual_cost * np.exp(LEVEL_SD * noise * truth["average_cost_z"])
        expected = average * (1 + truth[SHARE] * (self.sales / self.sales.mean() - 1))
        return replace(self, costs=rng.normal(expected, noise * self.usual_cost)), truth

    def statistics(self) -> Mapping[str, float]:
        return {"SD of costs over their mean": float(self.costs.std() / self.usual_cost)}


def cost_block(periods: pd.DataFrame) -> CostBlock:
    """From each period's ``sales`` and ``costs`` a month, and the month of its ``end``."""
    sales, costs = (periods[name].to_numpy(float) for name in ("sales", "costs"))
    return CostBlock(tuple(map(str, periods["end"])), sales, costs, float(costs.mean()))
