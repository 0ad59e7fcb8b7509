"""The PyMC model of a price history."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.inputs.market.inputs import DRIFT, NOISE, VOLATILITY
from firmrisk.data.inputs.market.series import Series
from firmrisk.data.parameters import Array, Parameter, fitted, spread_over
from firmrisk.data.study.beliefs import Distribution
from firmrisk.inference.block import Block, Draws
from firmrisk.inference.market import likelihood
from firmrisk.simulate.market import latent

# No prior is scaled to the data, so no later price can reach an earlier month through one.
VOLATILITY_PRIOR = (math.log(0.12), 1.25)
"""The mean and the SD of its log. 95% lies between 0.01, as for a bank, and 1.4."""
SHARPE_SD = 1.5
"""The drift is the rate plus the volatility times a Sharpe ratio, which the shares and the assets have in common."""
MEAN_NOISE = 0.01
"""Its prior is exponential: noise may well be absent, and is seldom above 3% of the price."""

BLOCK = "asset volatility and drift"
_MOST_GROUPS = 1000
_CELLS_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class AssetBlock(Block):
    """The volatility and the drift of the latent assets, and the size of any trading noise."""

    series: Series
    noise: bool = False
    volatility_prior: Distribution | None = None

    @property
    def target_accept(self) -> float:  # type: ignore[override]
        """Small noise hardly matters and large noise is ruled out sharply, which takes short steps."""
        return 0.95 if self.noise else 0.8

    @property
    def name(self) -> str:
        return "market.assets"

    @property
    def graph(self) -> Hashable:
        return self.noise

    @cached_property
    def table(self) -> Array:
        """All that the likelihood needs of the data."""
        return likelihood.tabulate(self.series, self.noise)

    @property
    def _rate(self) -> float:
        return float(self.series.rate.mean())

    @property
    def _volatility_prior(self) -> tuple[float, float]:
        prior = self.volatility_prior
        if prior is None or prior.mean is None or prior.sd is None:
            return VOLATILITY_PRIOR
        variance = math.log1p((prior.sd / prior.mean) ** 2)
        return math.log(prior.mean) - variance / 2, math.sqrt(variance)

    def data(self) -> Mapping[str, NDArray[Any]]:
        return {"table": self.table, "constants": np.array([self._rate, *self._volatility_prior])}

    def pymc(self) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        with pm.Model() as model:
            table, constants = (pm.Data(name, value) for name, value in self.data().items())
            rate, centre, spread = constants[0], constants[1], constants[2]
            volatility = pm.LogNormal("volatility", centre, spread, initval=0.12)
            sharpe_ratio = pm.Normal("sharpe_ratio", 0, SHARPE_SD)
            noise = None
            if self.noise:  # Sampled in logs where it is small and plainly where it is large, which mixes best.
                softplus = pm.distributions.transforms.log_exp_m1
                noise = pm.Exponential("noise_per_mille", scale=1000 * MEAN_NOISE, default_transform=softplus) / 1000
            drift = rate + sharpe_ratio * volatility
            sums = likelihood.look_up(table, volatility, noise, pt)
            pm.Potential("prices", likelihood.log_likelihood(sums, drift - volatility**2 / 2, pt))
        return model

    def dynamics(self, draws: Draws) -> latent.Dynamics:
        """The draws as the filter takes them."""
        volatility = draws["volatility"]
        drift = self._rate + draws["sharpe_ratio"] * volatility
        noise = draws["noise_per_mille"] / 1000 if self.noise else np.zeros_like(volatility)
        return latent.Dynamics(volatility, drift, noise)

    def parameters(self, draws: Draws) -> dict[str, Parameter]:
        dynamics = self.dynamics(draws)
        parameters = {
            VOLATILITY: fitted(dynamics.volatility, BLOCK, _lognormal(*self._volatility_prior)),
            DRIFT: fitted(dynamics.drift, BLOCK, f"rate + volatility × normal(mean 0, sd {SHARPE_SD:g})"),
        }
        if self.noise:
            parameters[NOISE] = fitted(dynamics.noise, BLOCK, f"exponential(mean {MEAN_NOISE:g})")
        return parameters

    def log_likelihood(self, draws: Draws) -> Array:
        """That of each day given the days before it. A long history is summed into runs of days."""
        dynamics, groups = self.dynamics(draws), spread_over(len(self.series.counted), _MOST_GROUPS)
        size = max(_CELLS_AT_ONCE // len(self.series), 1)
        parts = (dynamics[start : start + size] for start in range(0, len(dynamics.volatility), size))
        return np.vstack([np.add.reduceat(latent.forecasts(self.series, part).log_density, groups).T for part in parts])

    def table_error(self, draws: Draws, count: int = 10) -> float:
        """The most by which the table misses the log likelihood, at draws that span the posterior."""
        order = np.argsort(draws["volatility"])
        dynamics = self.dynamics(draws)[order[np.linspace(0, len(order) - 1, count).astype(int)]]
        tabled = [
            likelihood.log_likelihood(likelihood.look_up(self.table, volatility, noise if self.noise else None), growth)
            for volatility, noise, growth in zip(dynamics.volatility, dynamics.noise, dynamics.growth, strict=True)
        ]
        return float(np.abs(latent.forecasts(self.series, dynamics).log_density.sum(axis=0) - tabled).max())

    def replicate(self, rng: np.random.Generator) -> tuple[Self, Draws]:
        truth = {"volatility": rng.lognormal(*self._volatility_prior, 1), "sharpe_ratio": rng.normal(0, SHARPE_SD, 1)}
        if self.noise:
            truth["noise_per_mille"] = rng.exponential(1000 * MEAN_NOISE, 1)
        drawn = self.dynamics(truth)
        log_equity = latent.simulate(self.series, drawn.volatility[0], drawn.drift[0], drawn.noise[0], rng)
        return replace(self, series=replace(self.series, log_equity=log_equity)), truth

    def statistics(self) -> Mapping[str, float]:
        counted = self.series.counted
        change, step = np.diff(self.series.log_equity)[counted - 1], self.series.step[counted]
        return {
            "the share's volatility": float(np.std(change / np.sqrt(step))),
            "the share's log return a year": float(change.sum() / step.sum()),
        }


def _lognormal(centre: float, spread: float) -> str:
    return f"lognormal(median {math.exp(centre):.3g}, sd of the log {spread:.3g})"
