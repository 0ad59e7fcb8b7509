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
from firmrisk.simulate.market.changing.months import NODES, Months, cubic_weights, log_likelihood, simulate_history
from firmrisk.simulate.market.changing.process import Process, month_shares

# Two calm years say little about a crisis, so these two priors are tight. They were tuned on the Dow's shares.
VARIABILITY_PRIOR = gamma(0.48, 0.09)
PERSISTENCE_PRIOR = beta(0.85, 0.045)
FREEDOM_PRIOR = Prior("Pareto", {"alpha": 2.0, "m": 3.0}, "Pareto(minimum 3, shape 2)", lambda u: 3 / np.sqrt(1 - u))


def long_run_prior(gearing: float) -> Prior:
    """A typical share's volatility, lowered and widened by the ``gearing``, which is ``1 + debt / equity``."""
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
        ends, ahead = self.months.ends(self.when), len(month_shares(self.months.maturity))
        return {**super().coords, "month": [label(end) for end in ends], "months_ahead": range(1, ahead + 1)}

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
        ops = load("firmrisk.inference.market.ops")
        with pm.Model(coords=self.coords, model=None) as model:
            days = self._returns(self.months.at_next_rate)
            month = pm.Data("month_of", self.months.of_return, dims="day")
            long_run, variability, persistence, freedom, drift = self._variables()
            innovation = pt.sqrt(1 - persistence**2)
            state = pm.AR(
                "volatility_z", persistence[None], innovation, init_dist=pm.Normal.dist(), ar_order=1, dims="month"
            )
            monthly, valuation = self._volatilities(long_run, variability, persistence, state)
            previous_spread = valuation[month] * pt.sqrt(days.previous_maturity)
            assets, _ = ops.implied_assets(days.previous_equity, days.previous_strike, previous_spread)
            pm.CustomDist(
                "share_return",
                *(days.previous_equity, days.strike, valuation[month] * pt.sqrt(days.maturity)),
                *(assets + (drift - monthly[month] ** 2 / 2) * days.step, monthly[month] * pt.sqrt(days.step), freedom),
                logp=ops.student_logp,
                random=ops.student_random,
                class_name="DuanStudentT",
                observed=days.share_return,
                dims="day",
            )
        return model

    def sampled(self) -> Any:
        """The same posterior, with each inversion interpolated from `Months.table`."""
        months = self.months
        with pm.Model(coords=self.coords, model=None) as model:
            month, step = pm.Data("month_of", months.of_return), pm.Data("step", months.step)
            long_run, variability, persistence, freedom, drift = self._variables()
            state = self._shifted_states(long_run, variability, persistence)
            monthly, valuation = self._volatilities(long_run, variability, persistence, state)
            first, weights = cubic_weights(valuation, pt)
            place = len(NODES) * pt.arange(month.size) + first[month]

            def interpolated(name: str, table: Array) -> Any:
                flat = pm.Data(name, table.ravel())
                return sum(weight[month] * flat[place + node] for node, weight in enumerate(weights))

            returns, log_elasticity = map(interpolated, ("asset_returns", "log_elasticities"), months.table)
            growth, scale = drift - monthly**2 / 2, monthly * pt.sqrt(1 - 2 / freedom)
            law = pm.StudentT.dist(freedom, mu=growth[month] * step, sigma=scale[month] * pt.sqrt(step))
            pm.Potential("prices", (pm.logp(law, returns) - log_elasticity).sum())
        return model

    def _volatilities(self, long_run: Any, variability: Any, persistence: Any, state: Any) -> tuple[Any, Any]:
        """Each month's own volatility, and that at which its shares are valued: `Process.expected_volatility`."""
        monthly = pm.Deterministic("monthly_volatility", long_run * pt.exp(variability * state), dims="month")
        share = pm.Data("share_of_maturity", month_shares(self.months.maturity).T, dims=("month", "months_ahead"))
        correlation = persistence ** (pt.arange(share.shape[1]) + 1)
        ahead = pt.exp(2 * variability * (correlation * state[:, None] + variability * (1 - correlation**2)))
        return monthly, long_run * pt.sqrt((share * ahead).sum(axis=1))

    def _shifted_states(self, long_run: Any, variability: Any, persistence: Any) -> Any:
        """The AR(1) of the states, in coordinates that mix well.

        Prices fix the months' mean volatility, so a higher long-run level means lower states. The sampler moves the
        states plus a shift that undoes this. The shift fades where the states hardly move the volatility.
        """
        sizes = np.abs(self.months.table[0]) / np.sqrt(self.months.step[:, None])
        implied = 1.25 * sizes.mean(axis=0) + 1e-300  # A normal's SD is 1.25 times its mean size.
        level = pm.Data("level", NODES[np.abs(np.log(implied / NODES)).argmin()])  # Roughly the mean volatility.
        shift = pt.log(long_run / level) * variability / (variability**2 + 0.004)
        state = pm.Deterministic("volatility_z", pm.Flat("shifted_volatility_z", dims="month") - shift, dims="month")
        following = pm.Normal.dist(persistence * state[:-1], pt.sqrt(1 - persistence**2))
        pm.Potential("states", pm.logp(pm.Normal.dist(), state[0]) + pm.logp(following, state[1:]).sum())
        return state

    def _variables(self) -> tuple[Any, ...]:
        own = [self.variable(name) for name in (LONG_RUN, VARIABILITY, PERSISTENCE, FREEDOM)]
        return *own, self._drift(own[0])

    def law(self, draws: Draws) -> Process:
        drift = self._drift_draws(draws, draws[LONG_RUN])
        return Process(draws[LONG_RUN], draws[VARIABILITY], draws[PERSISTENCE], draws[FREEDOM], drift)

    def log_likelihood(self, draws: Draws) -> Array:
        return log_likelihood(self.months, self.law(draws), draws["volatility_z"].T).T

    def table_error(self, draws: Draws) -> float:
        some = self._across_range(draws, LONG_RUN)
        given = (self.months, self.law(some), some["volatility_z"].T)
        return float(np.abs((log_likelihood(*given) - log_likelihood(*given, exact=True)).sum(axis=0)).max())

    def replicate(self, rng: np.random.Generator) -> tuple[Self, Draws]:
        truth = self._draw_priors(rng)
        log_equity, states = simulate_history(self.series, self.law(truth), rng)
        replica = replace(self, series=replace(self.series, log_equity=log_equity))
        return replica, truth | {"volatility_z": states[np.newaxis]}
