"""The PyMC model of a price history with one asset volatility: Duan (1994), and Duan and Fulop (2009) with noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from firmrisk.data.parameters import Array, Draws
from firmrisk.data.vetted.market import NOISE, VOLATILITY
from firmrisk.inference.libraries import load, pm, pt, pytensor
from firmrisk.inference.market import likelihood
from firmrisk.inference.market.block import VOLATILITY_RANGE, PriceBlock
from firmrisk.inference.priors import FRACTION, Declaration, exponential, lognormal
from firmrisk.simulate.market import latent

# No prior is scaled to the data, so no later price can reach an earlier month through one.
VOLATILITY_PRIOR = lognormal(0.12, 1.25)
"""95% lies between 0.01, as for a bank, and 1.4."""
NOISE_PRIOR = exponential(0.01)
"""Noise may well be absent, and is seldom above 3% of the price."""
_OPS = "firmrisk.inference.market.ops"


@dataclass(frozen=True)
class ConstantVolatility(PriceBlock):
    """``log(A[t] / A[t - 1]) ~ Normal((drift - volatility**2 / 2) step, volatility**2 step)``, in annual fractions."""

    noise: bool = False
    """Whether the log price has a normal error too."""

    @property
    def target_accept(self) -> float:  # type: ignore[override]
        """Small noise hardly matters and large noise is ruled out sharply, which takes short steps."""
        return 0.95 if self.noise else 0.8

    def declarations(self) -> Sequence[Declaration]:
        prior = self._volatility_prior(VOLATILITY_PRIOR)
        volatility = Declaration(VOLATILITY, "Asset volatility", prior, VOLATILITY_RANGE)
        noise = Declaration(NOISE, "SD of the trading noise in the log price", NOISE_PRIOR, FRACTION)
        return [volatility, self._drift_declaration(), *([noise] if self.noise else [])]

    def pymc(self) -> Any:
        ops = load(_OPS)
        with pm.Model(coords=self.coords, model=None) as model:
            days = self._returns(self.series)
            volatility, drift, noise = self._variables()
            assets, log_elasticity = ops.implied_assets(
                days.previous_equity, days.previous_strike, volatility * pt.sqrt(days.previous_maturity)
            )
            growth, variance = (drift - volatility**2 / 2) * days.step, volatility**2 * days.step
            if self.noise:
                follows = pm.Data("follows_a_return", np.isin(self.series.counted - 1, self.series.counted), dims="day")
                mean, variance = _kalman(assets, (noise * pt.exp(-log_elasticity)) ** 2, follows, growth, variance)
            else:
                mean = assets + growth
            pm.CustomDist(
                "share_return",
                *(days.previous_equity, days.strike, volatility * pt.sqrt(days.maturity)),
                *(mean, pt.sqrt(variance), noise),
                logp=ops.normal_logp,
                random=ops.normal_random,
                class_name="Duan",
                observed=days.share_return,
                dims="day",
            )
        return model

    def sampled(self) -> Any:
        """The same posterior from `likelihood.tabulate`, at a cost that does not grow with the days."""
        with pm.Model(model=None) as model:
            volatility, drift, noise = self._variables()
            sums = likelihood.look_up(pm.Data("table", self.table), volatility, noise if self.noise else None, pt)
            pm.Potential("prices", sums.log_likelihood(drift - volatility**2 / 2, pt))
        return model

    def _variables(self) -> tuple[Any, Any, Any]:
        volatility = self.variable(VOLATILITY)
        drift = self._drift(volatility)
        if not self.noise:
            return volatility, drift, 0.0
        transform = {} if self.priors[NOISE].replaced else {"default_transform": load(_OPS).PerMilleSoftplus()}
        return volatility, drift, self.variable(NOISE, **transform)

    @cached_property
    def table(self) -> Array:
        """All that the sampler needs of the data."""
        return likelihood.tabulate(self.series, self.noise)

    def law(self, draws: Draws) -> latent.Dynamics:
        volatility = draws[VOLATILITY]
        noise = draws[NOISE] if self.noise else np.zeros_like(volatility)
        return latent.Dynamics(volatility, self._drift_draws(draws, volatility), noise)

    def log_likelihood(self, draws: Draws) -> Array:
        law, size = self.law(draws), max(1_000_000 // len(self.series), 1)
        parts = (law[start : start + size] for start in range(0, len(law), size))
        return np.vstack([latent.forecasts(self.series, part).log_density.T for part in parts])

    def table_error(self, draws: Draws) -> float:
        law = self.law(self._across_range(draws, VOLATILITY))
        tabled = [
            likelihood.look_up(self.table, volatility, noise if self.noise else None).log_likelihood(growth)
            for volatility, noise, growth in zip(law.volatility, law.noise, law.growth, strict=True)
        ]
        return float(np.abs(latent.forecasts(self.series, law).log_density.sum(axis=0) - tabled).max())

    def replicate(self, rng: np.random.Generator) -> tuple[Self, Draws]:
        truth = self._draw_priors(rng)
        law = self.law(truth)
        log_equity = latent.simulate(self.series, law.volatility[0], law.drift[0], law.noise[0], rng)
        return replace(self, series=replace(self.series, log_equity=log_equity)), truth


def _kalman(implied: Any, noise_variance: Any, follows: Any, growth: Any, variance: Any) -> tuple[Any, Any]:
    """The mean and the variance of each day's log assets, from the assets ``implied`` on the days before."""

    def day(implied: Any, noise: Any, follows: Any, growth: Any, added: Any, mean: Any, variance: Any) -> Any:
        noise_share = pt.where(follows, noise / (noise + variance), 0.0)
        return implied + noise_share * (mean - implied) + growth, (1 - noise_share) * noise + added

    sequences, start = [implied, noise_variance, follows, growth, variance], [np.float64(0), np.float64(1)]
    mean, variance = pytensor.scan(day, sequences, start, return_updates=False)
    return mean, variance
