"""The drift and volatility of free cash flow: the paper's random walk (3), or the same walk in logarithms."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from firmrisk.data.inputs.seismic.history import History
from firmrisk.data.parameters import Array, Parameter, fitted
from firmrisk.inference.block import Block, Draws

DRIFT_SD, VOLATILITY_SD = 2.0, 1.0


@dataclass(frozen=True)
class CashFlowBlock(Block):
    """Independent normal steps, with mean and variance in proportion to their years."""

    target_accept: ClassVar[float] = 0.95

    steps: Array
    years: Array
    geometric: bool
    scale: float
    """The size of a year's step, by which the priors are scaled."""

    @classmethod
    def of(cls, history: History) -> Self:
        """The block of a history."""
        return cls(np.diff(history.levels), np.diff(history.times), history.geometric, 1.0).first(None)

    def first(self, count: int | None) -> Self:
        """The block of the first steps, with priors scaled to them alone."""
        steps, years = self.steps[:count], self.years[:count]
        return replace(self, steps=steps, years=years, scale=float(np.sqrt(np.mean(steps**2 / years))))

    @property
    def name(self) -> str:
        return "valuation.cash_flow"

    def data(self) -> Mapping[str, NDArray[Any]]:
        return {"history": np.stack([self.steps / self.scale, self.years])}

    def pymc(self) -> Any:
        import pymc as pm

        with pm.Model() as model:
            history = pm.Data("history", self.data()["history"])
            steps, years = history[0], history[1]
            drift = pm.Normal("drift", 0, DRIFT_SD)
            volatility = pm.math.exp(pm.Normal("volatility", 0, VOLATILITY_SD))
            step = pm.Normal.dist(drift * years, volatility * pm.math.sqrt(years))
            pm.Potential("steps", pm.logp(step, steps).sum())
        return model

    def values(self, draws: Draws) -> tuple[Array, Array]:
        """The mean and the SD of a year's step."""
        return self.scale * draws["drift"], self.scale * np.exp(draws["volatility"])

    def stated_drift(self, step: Any, volatility: Any) -> Any:
        """The drift as a study states it: for geometric growth, that of the cash flow and not of its logarithm."""
        return step + self.geometric * volatility**2 / 2

    def parameters(self, draws: Draws) -> dict[str, Parameter]:
        step, volatility = self.values(draws)
        priors = f"normal about 0, SD {DRIFT_SD * self.scale:.3g}", f"lognormal about {self.scale:.3g}, log SD 1"
        return {
            "valuation.drift": fitted(self.stated_drift(step, volatility), "cash flow", priors[0]),
            "valuation.volatility": fitted(volatility, "cash flow", priors[1]),
        }

    def log_likelihood(self, draws: Draws) -> Array:
        step, volatility = (each[:, None] for each in self.values(draws))
        return np.asarray(stats.norm.logpdf(self.steps, step * self.years, volatility * np.sqrt(self.years)))

    def replicate(self, rng: np.random.Generator) -> tuple[Self, Draws]:
        truth = {"drift": rng.normal(0, DRIFT_SD, 1), "volatility": rng.normal(0, VOLATILITY_SD, 1)}
        step, volatility = self.values(truth)
        return replace(self, steps=rng.normal(step * self.years, volatility * np.sqrt(self.years))), truth

    def statistics(self) -> Mapping[str, float]:
        return dict(zip(("the mean yearly change", "its SD"), self.maximum_likelihood(), strict=True))

    def maximum_likelihood(self) -> tuple[float, float]:
        """The classical estimates of a year's step: its mean and its SD."""
        step = self.steps.sum() / self.years.sum()
        return float(step), float(np.sqrt(np.mean((self.steps - step * self.years) ** 2 / self.years)))
