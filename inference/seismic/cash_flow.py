"""The drift and volatility of free cash flow: the paper's random walk (3), or the same walk in logarithms."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import stats

from firmrisk.data.parameters import Array, Draws
from firmrisk.data.vetted.seismic import CashFlowHistory
from firmrisk.inference.block import Block
from firmrisk.inference.libraries import pm
from firmrisk.inference.priors import POSITIVE, Declaration, lognormal, normal

DRIFT, VOLATILITY = "valuation.drift", "valuation.volatility"
DRIFT_SD, VOLATILITY_SD = 2.0, 1.0


@dataclass(frozen=True)
class CashFlowBlock(Block):
    """Independent normal steps, with mean and variance in proportion to their years."""

    name = "valuation.cash_flow"
    group = "cash flow"
    target_accept = 0.95

    months: tuple[str, ...]
    """Where each step ends."""
    steps: Array
    years: Array
    geometric: bool
    scale: float
    """The size of a year's step, by which the priors are scaled."""

    @classmethod
    def of(cls, history: CashFlowHistory) -> Self:
        """The block of a history."""
        steps, years = np.diff(history.levels), np.diff(history.times)
        return cls(history.months[1:], steps, years, history.geometric, 1.0).first(None)

    def first(self, count: int | None) -> Self:
        """The block of the first steps, with priors scaled to them alone."""
        steps, years = self.steps[:count], self.years[:count]
        scale = float(np.sqrt(np.mean(steps**2 / years)))
        return replace(self, months=self.months[:count], steps=steps, years=years, scale=scale)

    @property
    def coords(self) -> Mapping[str, Sequence[Any]]:
        return {"year_ending": self.months}

    def declarations(self) -> Sequence[Declaration]:
        return [
            Declaration(DRIFT, "Drift of the free cash flow", normal(0, DRIFT_SD * self.scale)),
            Declaration(VOLATILITY, "Volatility of the free cash flow", lognormal(self.scale, VOLATILITY_SD), POSITIVE),
        ]

    def pymc(self) -> Any:
        with pm.Model(coords=self.coords, model=None) as model:
            years = pm.Data("years", self.years, dims="year_ending")
            geometric = pm.Data("geometric", 1.0 * self.geometric)
            drift, volatility = self.variable(DRIFT), self.variable(VOLATILITY)
            pm.Normal(
                "change",
                (drift - geometric * volatility**2 / 2) * years,
                volatility * pm.math.sqrt(years),
                observed=pm.Data("observed_change", self.steps, dims="year_ending"),
                dims="year_ending",
            )
        return model

    def values(self, draws: Draws) -> tuple[Array, Array]:
        """The mean and the SD of a year's step. Geometric drift is the cash flow's, and not its logarithm's."""
        return draws[DRIFT] - self.geometric * draws[VOLATILITY] ** 2 / 2, draws[VOLATILITY]

    def log_likelihood(self, draws: Draws) -> Array:
        step, volatility = (each[:, None] for each in self.values(draws))
        return np.asarray(stats.norm.logpdf(self.steps, step * self.years, volatility * np.sqrt(self.years)))

    def replicate(self, rng: np.random.Generator) -> tuple[Self, Draws]:
        truth = self.draw_priors(rng)
        step, volatility = self.values(truth)
        return replace(self, steps=rng.normal(step * self.years, volatility * np.sqrt(self.years))), truth

    def statistics(self) -> Mapping[str, float]:
        step = float(self.steps.sum() / self.years.sum())
        sd = float(np.sqrt(np.mean((self.steps - step * self.years) ** 2 / self.years)))
        return {"the mean yearly change": step, "its SD": sd}

    def maximum_likelihood(self) -> dict[str, float]:
        """The classical estimates."""
        step, volatility = self.statistics().values()
        return {DRIFT: step + self.geometric * volatility**2 / 2, VOLATILITY: volatility}
