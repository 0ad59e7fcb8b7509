"""The cost function (8), ``a * orders + b``, from a few years of accounts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit

from firmrisk.data.inputs.orders.stated import COSTS
from firmrisk.data.parameters import Array, Parameter, fitted
from firmrisk.inference.block import Block, Draws

LEAST_NOISE = 0.002
_PRIORS = {"variable_share_logit": (1.0, 1.2), "cost_level": (0.0, 3.0), "log_cost_noise": (np.log(0.015), 1.0)}


@dataclass(frozen=True)
class CostBlock(Block):
    """The average cost is split into a variable and a fixed share, so that neither cost can be negative.

    A few years of like sales say little about the split, and then its prior shows in the posterior.
    """

    mean_sales: float
    mean_costs: float
    """These two, a month, scale the priors."""
    sales: Array
    costs: Array
    """Each period's, over its mean."""

    target_accept: ClassVar[float] = 0.97

    @property
    def name(self) -> str:
        return "orders.costs"

    def data(self) -> Mapping[str, NDArray[Any]]:
        return {"sales": self.sales, "costs": self.costs}

    def pymc(self) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        with pm.Model() as model:
            sales, costs = (pm.Data(name, value) for name, value in self.data().items())
            share_logit, offset, log_noise = (pm.Normal(name, *prior) for name, prior in _PRIORS.items())
            noise = LEAST_NOISE + pt.exp(log_noise)
            expected = pt.exp(offset * noise) * (1 + pt.sigmoid(share_logit) * (sales - 1))
            pm.Potential("accounts", pm.logp(pm.Normal.dist(expected, noise), costs).sum())
        return model

    @staticmethod
    def _terms(draws: Draws) -> tuple[Array, Array, Array]:
        """The variable share, the average cost over its sample mean, and the noise."""
        noise = LEAST_NOISE + np.exp(draws["log_cost_noise"])
        return expit(draws["variable_share_logit"]), np.exp(draws["cost_level"] * noise), noise

    def parameters(self, draws: Draws) -> dict[str, Parameter]:
        share, level, _ = self._terms(draws)
        average = level * self.mean_costs
        prior = "a logit-normal share of the average cost is variable, with a median of 73%"
        return {
            "orders.variable_cost": fitted(share * average / self.mean_sales, COSTS, prior),
            "orders.fixed_cost": fitted((1 - share) * average, COSTS, "the rest of the average cost"),
        }

    def _expected(self, draws: Draws) -> tuple[Array, Array]:
        share, level, noise = (each[:, np.newaxis] for each in self._terms(draws))
        return level * (1 + share * (self.sales - 1)), noise

    def log_likelihood(self, draws: Draws) -> Array:
        expected, noise = self._expected(draws)
        return np.asarray(-(((self.costs - expected) / noise) ** 2) / 2 - np.log(noise * np.sqrt(2 * np.pi)))

    def replicate(self, rng: np.random.Generator) -> tuple[Self, Draws]:
        truth = {name: rng.normal(*prior, 1) for name, prior in _PRIORS.items()}
        return replace(self, costs=rng.normal(*self._expected(truth))[0]), truth

    def statistics(self) -> Mapping[str, float]:
        return {"SD of costs over their mean": float(self.costs.std())}


def cost_block(periods: pd.DataFrame) -> CostBlock:
    """From each period's ``sales`` and ``costs`` a month."""
    sales, costs = (periods[name].to_numpy(float) for name in ("sales", "costs"))
    return CostBlock(sales.mean(), costs.mean(), sales / sales.mean(), costs / costs.mean())
