"""The PyMC model of a price history whose asset volatility changes.

`simulate.market.changing.process` states its law.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from firmrisk.data.parameters import Array, Draws
from firmrisk.data.study.schema import Range
from firmrisk.data.vetted.market import FREEDOM, LONG_RUN, PERSISTENCE, VARIABILITY, label
from firmrisk.inference.libraries import load, pm, pt
from firmrisk.inference.market.block import VOLATILITY_RANGE, PriceBlock
from firmrisk.inference.priors import FRACTION, Declaration, Prior, beta, gamma, lognormal
from firmrisk.simulate.market.changing.months import (
    LOWEST_NODE,
    NODE_SPACING,
    NODES,
    Months,
    log_likelihood,
    simulate_history,
)
from firmrisk.simulate.market.changing.process import Process, month_shares

# Two calm years say little about a crisis, so these two priors are firm. They were tuned on the Dow's shares.
VARIABILITY_PRIOR = gamma(0.48, 0.09)
PERSISTENCE_PRIOR = beta(0.85, 0.045)
FREEDOM_PRIOR = Prior("Pareto", {"alpha": 2.0, "m": 3.0}, "Pareto(minimum 3, shape 2)", lambda u: 3 / np.sqrt(1 - u))


def long_run_prior(gearing: float) -> Prior:
    """Shares are more alike in volatility than assets are, so it starts from a share's, and widens with the debt."""
    return lognormal(0.33 * gearing**-0.8, 0.55 + 0.15 * math.log(gearing))


@dataclass(frozen=True)
class ChangingVolatility(PriceBlock):
    """A latent AR(1) in the log volatility of each month, with fat-tailed returns."""

    @cached_property
    def months(self) -> Months:
        """The returns by month."""
        return Months(self.series)

    @property
    def coords(self) -> Mapping[str, Sequence[Any]]:
        return {**super().coords, "month": [label(end) for end in self.months.ends(self.when)]}

    def declarations(self) -> Sequence[Declaration]:
        gearing = 1 + math.exp(self.series.log_strike[0] - self.series.log_equity[0])  # The first price is given.
        long_run = self._volatility_prior(long_run_prior(gearing))
        return [
            Declaration(LONG_RUN, "Long-run median of the asset volatility", long_run, VOLATILITY_RANGE),
            Declaration(VARIABILITY, "Long-run SD of the log volatility", VARIABILITY_PRIOR, Range(above=0)),
            Declaration(PERSISTENCE, "Monthly autocorrelation of the log volatility", PERSISTENCE_PRIOR, FRACTION),
            Declaration(FREEDOM, "Degrees of freedom of the returns", FREEDOM_PRIOR, Range(above=2)),
            self._drift_declaration(),
        ]

    def pymc(self) -> Any:
        ops, shares = load("firmrisk.inference.market.ops"), month_shares(self.months.maturity).T
        with pm.Model(coords={**self.coords, "months_ahead": np.arange(shares.shape[1]) + 1}, model=None) as model:
            days = self._returns(self.months.at_next_rate)
            month = pm.Data("month_of", self.months.of_return, dims="day")
            long_run, variability, persistence, freedom, drift = self._variables()
            innovation = pt.sqrt(1 - persistence**2)
            state = pm.AR(
                "volatility_z", persistence[None], innovation, init_dist=pm.Normal.dist(), ar_order=1, dims="month"
            )
            monthly = pm.Deterministic("monthly_volatility", long_run * pt.exp(variability * state), dims="month")

            # The shares are valued at the variance expected until the debt matures.
            share = pm.Data("share_of_maturity", shares, dims=("month", "months_ahead"))
            kept = persistence ** (pt.arange(share.shape[1]) + 1)
            ahead = pt.exp(2 * variability * (kept * state[:, None] + variability * (1 - kept**2)))
            valuation = (long_run * pt.sqrt((share * ahead).sum(axis=1)))[month]

            previous_spread = valuation * pt.sqrt(days.previous_maturity)
            assets, _ = ops.implied_assets(days.previous_equity, days.previous_strike, previous_spread)
            pm.CustomDist(
                "share_return",
                *(days.previous_equity, days.strike, valuation * pt.sqrt(days.maturity)),
                *(assets + (drift - monthly[month] ** 2 / 2) * days.step, monthly[month] * pt.sqrt(days.step), freedom),
                logp=ops.student_logp,
                random=ops.student_random,
                class_name="DuanStudentT",
                observed=days.share_return,
                dims="day",
            )
        return model

    def sampled(self) -> Any:
        """The same posterior from `kernel`, which reads each inversion from a table."""
        months, kernel = self.months, load("firmrisk.inference.market.kernel")
        with pm.Model(coords={"month": self.coords["month"]}, model=None) as model:
            long_run, variability, persistence, freedom, drift = self._variables()
            state = kernel.states("volatility_z", pt.log(long_run) - pm.Data("level", self._level()), variability)
            pm.Deterministic("monthly_volatility", long_run * pt.exp(variability * state), dims="month")
            point = pt.concatenate([pt.stack([long_run, variability, persistence, freedom, drift]), state])
            arrays = [pm.Data(name, values) for name, values in self.kernel_data().items()]
            log_density, _ = kernel.DENSITY(point, *arrays)
            constant = pt.gammaln((freedom + 1) / 2) - pt.gammaln(freedom / 2) - pt.log(np.pi * (freedom - 2)) / 2
            log_steps = pm.Data("log_steps", np.log(months.step).sum())
            pm.Potential("prices", log_density + pm.Data("count", float(len(months.step))) * constant - log_steps / 2)
        return model

    def kernel_data(self) -> dict[str, Any]:
        """The arguments of `kernel.log_density` that follow its point."""
        months = self.months
        returns, root_step, jacobians = months.runs
        return {
            "returns": returns,
            "root_step": root_step,
            "jacobians": jacobians,
            "counts": np.diff(months.bounds).astype(np.float64),
            "shares": month_shares(months.maturity),
        }

    def _level(self) -> float:
        """Roughly the months' mean log volatility: that of the node at which the implied returns have its size."""
        sizes = np.abs(self.months.table[0]) / np.sqrt(self.months.step)
        implied = np.log(1.25 * sizes.mean(axis=1) + 1e-300)  # A normal's SD is 1.25 times its mean size.
        nodes = np.log(LOWEST_NODE) + NODE_SPACING * np.arange(NODES)
        return float(nodes[np.abs(implied - nodes).argmin()])

    def _variables(self) -> tuple[Any, ...]:
        own = [self.variable(name) for name in (LONG_RUN, VARIABILITY, PERSISTENCE, FREEDOM)]
        return *own, self._drift(own[0])

    def law(self, draws: Draws) -> Process:
        drift = self._drift_draws(draws, draws[LONG_RUN])
        return Process(draws[LONG_RUN], draws[VARIABILITY], draws[PERSISTENCE], draws[FREEDOM], drift)

    def log_likelihood(self, draws: Draws) -> Array:
        return log_likelihood(self.months, self.law(draws), draws["volatility_z"].T).T

    def table_error(self, draws: Draws) -> float:
        some = self._spanning(draws, LONG_RUN)
        given = (self.months, self.law(some), some["volatility_z"].T)
        return float(np.abs((log_likelihood(*given) - log_likelihood(*given, exact=True)).sum(axis=0)).max())

    def replicate(self, rng: np.random.Generator) -> tuple[Self, Draws]:
        truth = self._draw_priors(rng)
        log_equity, states = simulate_history(self.series, self.law(truth), rng)
        replica = replace(self, series=replace(self.series, log_equity=log_equity))
        return replica, truth | {"volatility_z": states[np.newaxis]}
