"""Where a firm stands today, and the chance that its assets fall below its debt.

Equation numbers are those of Motoyama (2021). Each array has one entry for each draw, or for each firm.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import elementwise
from scipy.special import log_ndtr

from firmrisk.data.inputs.market.inputs import DRIFT, NOISE, NOISE_TODAY, VOLATILITY, MarketInputs
from firmrisk.data.parameters import Array
from firmrisk.data.study.schema import expected
from firmrisk.simulate.market import latent, merton

Draws = Mapping[str, Array]


@dataclass(frozen=True)
class Position:
    """A firm's assets against its debt."""

    asset_value: Array
    volatility: Array
    drift: Array
    debt: Array
    horizon: Array
    rate: Array
    equity: Array
    equity_volatility: Array
    first_passage: bool = False
    haircut: Array | float = 0.0
    """The share of the assets that carbon takes. `asset_value`, or else `debt`, allows for it already."""

    def _standardised(self) -> tuple[Array, Array]:
        """The log cover of the debt today and its expected growth, each over ``sigma sqrt(T)``."""
        spread = self.volatility * np.sqrt(self.horizon)
        with np.errstate(divide="ignore", invalid="ignore"):
            cover = np.log(np.maximum(self.asset_value, 0) / np.maximum(self.debt, 0))
        return cover / spread, self.drift * self.horizon / spread - spread / 2

    @property
    def distance(self) -> Array:
        """d2, which is minus infinity where no assets are left."""
        cover, growth = self._standardised()
        return cover + growth

    @cached_property
    def _logs(self) -> tuple[Array, Array]:
        """The logs of the PD and of the survival, each from its own tail so that neither rounds to 0."""
        cover, growth = self._standardised()
        log_pd, log_survival = log_ndtr(-cover - growth), log_ndtr(cover + growth)
        if not self.first_passage:
            return log_pd, log_survival
        with np.errstate(all="ignore"):  # Black and Cox (1976): add the paths that touch the debt and recover.
            touch = np.where(np.isinf(cover), -np.inf, log_ndtr(growth - cover) - 2 * growth * cover)
            log_pd = np.minimum(np.logaddexp(log_pd, touch), 0.0)
            log_survival = log_survival + np.log1p(-np.exp(np.minimum(touch - log_survival, 0.0)))
        return np.where(cover <= 0, 0.0, log_pd), np.where(cover <= 0, -np.inf, log_survival)

    @property
    def pd(self) -> Array:
        """The probability of default within the horizon."""
        return np.exp(self._logs[0])

    @property
    def survival(self) -> Array:
        """One less the PD."""
        return np.exp(self._logs[1])

    @property
    def funding_cost(self) -> Array:
        """The yield of a discount bond that pays only if the firm survives (section 4 of the paper)."""
        return self.rate - self._logs[1] / self.horizon


def from_snapshot(equity: Array, equity_volatility: Array, debt: Array, rate: Array, horizon: Array) -> Position:
    """Solve (1) and (2). The drift is the rate."""
    log_assets, spread = merton.solve(np.log(equity / debt) + rate * horizon, equity_volatility * np.sqrt(horizon))
    assets = debt * np.exp(log_assets - rate * horizon)
    return Position(assets, spread / np.sqrt(horizon), rate, debt, horizon, rate, equity, equity_volatility)


def at_earnings_yield(firm: Position, income: Array) -> Position:
    """Solve (4) to (6), with ``income / equity`` as the share's expected return. NaN unless it and the rate are > 0.

    (4) and (5) are (1) and (2) at the assets' drift. (6) puts its log between the logs of the rate and of the
    yield, at the share ``sigma_A / sigma_E`` of the way: that share is the one unknown, and lies between 0 and 1.
    """

    def solved(share: Array, equity: Array, volatility: Array, debt: Array, rate: Array, *rest: Array) -> Position:
        horizon, log_ratio = rest
        return from_snapshot(equity, volatility, debt, rate * np.exp(share * log_ratio), horizon)

    def miss(share: Array, *arguments: Array) -> Array:
        trial = solved(share, *arguments)
        return trial.volatility / trial.equity_volatility - share

    log_ratio = np.log(np.where((income > 0) & (firm.rate > 0), income / firm.equity, np.nan) / np.abs(firm.rate))
    arguments = (firm.equity, firm.equity_volatility, firm.debt, firm.rate, firm.horizon, log_ratio)
    with np.errstate(all="ignore"):
        root = elementwise.find_root(miss, (0.0, 1 + 1e-9), args=arguments, tolerances={"xrtol": 1e-12})
        found = solved(np.where(root.success, root.x, np.nan), *arguments)
    return replace(firm, asset_value=found.asset_value, volatility=found.volatility, drift=found.drift)


def dynamics(inputs: MarketInputs, draws: Draws) -> latent.Dynamics:
    """The parameters that govern the history. Where no drift was fitted, the rate stands in for it."""
    assert inputs.history is not None
    volatility = draws[VOLATILITY]
    drift = draws.get(DRIFT, np.full(len(volatility), inputs.history.rate.mean()))
    return latent.Dynamics(volatility, drift, draws.get(NOISE, np.zeros(len(volatility))))


def risk_neutral(inputs: MarketInputs, draws: Draws) -> Position:
    """Today's position for each draw, with the rate as the drift. The assets follow from the latest prices."""
    horizon, history = draws["market.horizon_years"], inputs.history
    equity, debt, rate = (
        draws.get(f"market.{key}", np.full(len(horizon), expected(value))) for key, value in inputs.today.items()
    )
    maturity = horizon
    if history is not None and history.maturity[-1] != expected(inputs.section.horizon_years):
        maturity = np.full(len(horizon), history.maturity[-1])
    if inputs.section.equity_volatility is not None:
        firm = from_snapshot(equity, draws["market.equity_volatility"], debt, rate, horizon)
    elif history is None or not inputs.estimated:
        firm = _inverted(equity, draws[VOLATILITY], debt, rate, maturity)
    else:
        firm = _filtered(inputs, draws)
        if np.any((debt != firm.debt) | (rate != firm.rate) | (maturity != firm.horizon)):
            firm = from_snapshot(firm.equity, firm.equity_volatility, debt, rate, maturity)
    return replace(firm, horizon=horizon, first_passage=inputs.section.default == "first-passage")


def _inverted(equity: Array, volatility: Array, debt: Array, rate: Array, maturity: Array) -> Position:
    log_assets, elasticity = merton.invert(np.log(equity / debt) + rate * maturity, volatility * np.sqrt(maturity))
    assets = debt * np.exp(log_assets - rate * maturity)
    return Position(assets, volatility, rate, debt, maturity, rate, equity, elasticity * volatility)


def _filtered(inputs: MarketInputs, draws: Draws) -> Position:
    history, volatility = inputs.history, draws[VOLATILITY]
    assert history is not None
    columns = (history.equity, history.debt, history.rate, history.maturity)
    equity, debt, rate, maturity = (np.full(len(volatility), each[-1]) for each in columns)
    if NOISE in draws:
        mean, sd = latent.today(history.series, dynamics(inputs, draws))
        log_assets = (mean + sd * draws[NOISE_TODAY])[np.newaxis]
        equity = debt * np.exp(latent.log_prices(history.series, log_assets, volatility, [-1])[0])
    return _inverted(equity, volatility, debt, rate, maturity)


def position(inputs: MarketInputs, draws: Draws, neutral: Position | None = None) -> Position:
    """Today's position at the drift that the study chooses."""
    firm, drift = neutral or risk_neutral(inputs, draws), inputs.section.drift
    if drift == "earnings-yield":
        return at_earnings_yield(firm, draws["market.net_income"])
    return firm if drift == "risk-free" else replace(firm, drift=draws[DRIFT if drift == "fitted" else "market.drift"])
