"""What the two PyMC models of a price history share: the data, the drift, and the observed returns."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmrisk.data.parameters import Array, Draws
from firmrisk.data.study.beliefs import Distribution
from firmrisk.data.study.schema import Range
from firmrisk.data.vetted.market import DRIFT, Series
from firmrisk.inference.block import Block
from firmrisk.inference.libraries import pm
from firmrisk.inference.priors import Declaration, Prior, from_study, normal
from firmrisk.simulate.market.changing.process import Process
from firmrisk.simulate.market.latent import Dynamics

SHARPE_SD = 1.5
"""The drift is the rate plus the volatility times a Sharpe ratio, which the shares and the assets have in common."""
VOLATILITY_RANGE = Range(above=0, unit="fraction")


@dataclass(frozen=True)
class Returns:
    """The ``pm.Data`` of the counted days. Equity and debt are in logs, and in units of the latest debt."""

    share_return: Any
    step: Any
    """Years since the day before."""
    strike: Any
    """The debt, discounted over its maturity."""
    maturity: Any
    previous_equity: Any
    previous_strike: Any
    previous_maturity: Any


@dataclass(frozen=True)
class PriceBlock(Block):
    """Each return is modelled given the prices before it, so a predictive draw is a forecast for one day."""

    series: Series
    when: NDArray[Any]
    volatility_prior: Distribution | None = None

    name = "market.assets"
    group = "asset volatility and drift"

    @property
    def coords(self) -> Mapping[str, Sequence[Any]]:
        return {"day": pd.Index(self.when[self.series.counted])}

    def until(self, day: int) -> Self:
        """This block with the prices before ``day`` alone."""
        return replace(self, series=self.series[:day], when=self.when[:day])

    @abstractmethod
    def law(self, draws: Draws) -> Dynamics | Process:
        """The draws as the filter takes them."""

    @abstractmethod
    def table_error(self, draws: Draws) -> float:
        """The most by which the table behind `sampled` misses the log likelihood, at draws that span the posterior."""

    @staticmethod
    def _across_range(draws: Draws, name: str) -> Draws:
        """Ten draws, from that with the lowest value of one parameter to that with the highest."""
        order = np.argsort(draws[name])
        chosen = order[np.linspace(0, len(order) - 1, 10).astype(int)]
        return {each: values[chosen] for each, values in draws.items()}

    def statistics(self) -> Mapping[str, float]:
        counted = self.series.counted
        change, step = np.diff(self.series.log_equity)[counted - 1], self.series.step[counted]
        return {
            "the share's volatility": float(np.std(change / np.sqrt(step))),
            "the share's log return a year": float(change.sum() / step.sum()),
        }

    def _returns(self, starts: Series) -> Returns:
        """``starts`` is the series as it is valued at the start of a return."""
        series, days = self.series, self.series.counted
        columns = {
            "observed_return": series.log_equity[days] - series.log_equity[days - 1],
            "step": series.step[days],
            "log_strike": series.log_strike[days],
            "maturity": series.maturity[days],
            "previous_log_equity": series.log_equity[days - 1],
            "previous_log_strike": starts.log_strike[days - 1],
            "previous_maturity": series.maturity[days - 1],
        }
        return Returns(*(pm.Data(name, values, dims="day") for name, values in columns.items()))

    def _volatility_prior(self, default: Prior) -> Prior:
        return default if self.volatility_prior is None else from_study(self.volatility_prior, VOLATILITY_RANGE)

    @property
    def _rate(self) -> float:
        return float(self.series.rate.mean())

    def _drift_declaration(self) -> Declaration:
        """Its default prior scales with the volatility, so `_drift` and `_draw_priors` do not take it as it stands."""
        prior = replace(normal(0.0, SHARPE_SD), text=f"rate + volatility × normal(mean 0, sd {SHARPE_SD:g})")
        return Declaration(DRIFT, "Asset drift", prior)

    def _drift(self, volatility: Any) -> Any:
        if self.priors[DRIFT].replaced:
            return self.variable(DRIFT)
        sharpe_ratio = self.priors[DRIFT].variable("sharpe_ratio")
        return pm.Deterministic(DRIFT, pm.Data("mean_rate", self._rate) + sharpe_ratio * volatility)

    def _draw_priors(self, rng: np.random.Generator) -> dict[str, Array]:
        truth = self.draw_priors(rng)
        if not self.priors[DRIFT].replaced:
            truth["sharpe_ratio"] = truth.pop(DRIFT)
        return truth

    def _drift_draws(self, draws: Draws, volatility: Array) -> Array:
        return draws[DRIFT] if self.priors[DRIFT].replaced else self._rate + draws["sharpe_ratio"] * volatility
