"""Where a firm stands today, and the chance that its assets fall below its debt.

Equation numbers are those of Motoyama (2021). Each array has one entry for each draw, or for each firm.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import elementwise
from scipy.special import log_ndtr, logsumexp, ndtr

from firmrisk.data.parameters import Array, Draws
from firmrisk.data.study.schema import expected
from firmrisk.data.vetted.market import (
    CHANGING,
    DRIFT,
    LONG_RUN,
    NOISE,
    NOISE_TODAY,
    VOLATILITY,
    VOLATILITY_TODAY,
    MarketInputs,
)
from firmrisk.simulate.market import latent, merton
from firmrisk.simulate.market.changing.outlook import Outlook, Paths, outlook_after
from firmrisk.simulate.market.changing.process import Process


@dataclass(frozen=True)
class Position:
    """A firm's assets against its debt. Amounts are in the study's money, the horizon in years, and rates annual."""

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
    outlook: Outlook | None = None
    """Where the volatility changes. `volatility` is then the one expected until the debt matures."""

    def select(self, index: Any) -> Position:
        """Every array at this ``index``, with the volatility held constant."""
        arrays = {each.name: getattr(self, each.name) for each in fields(self)}
        chosen = {name: values[index] for name, values in arrays.items() if isinstance(values, np.ndarray)}
        return replace(self, **chosen, outlook=None)

    @property
    def paths(self) -> Paths:
        """The outlook's paths over the horizon, scaled to `volatility` where that was solved again."""
        assert self.outlook is not None
        paths, scale = self.outlook.paths(self.horizon), (self.volatility / self.outlook.valuation)[:, None, None]
        return replace(paths, volatility=scale * paths.volatility, realised=scale * paths.realised)

    def sample(self, draws: NDArray[np.int64], rng: np.random.Generator) -> Position:
        """The position of each of ``draws``. A changing volatility is fixed at the mean of one random path."""
        chosen = self.select(draws)
        if self.outlook is None:
            return chosen
        volatility = self.outlook.random_volatility(self.horizon, draws, rng)
        return replace(chosen, volatility=volatility * chosen.volatility / self.outlook.valuation[draws])

    def _standardised(self) -> tuple[Array, Array]:
        """``log(A / D)`` and its expected growth ``(drift - sigma**2 / 2) T``, each over ``sigma sqrt(T)``."""
        spread = self.volatility * np.sqrt(self.horizon)
        with np.errstate(divide="ignore", invalid="ignore"):
            cover = np.log(np.maximum(self.asset_value, 0) / np.maximum(self.debt, 0))
        return cover / spread, self.drift * self.horizon / spread - spread / 2

    @property
    def distance(self) -> Array:
        """``d2 = (log(A / D) + (drift - sigma**2 / 2) T) / (sigma sqrt(T))``; minus infinity with no assets left."""
        cover, growth = self._standardised()
        return cover + growth

    @cached_property
    def _by_batch(self) -> tuple[Array, Array]:
        """The PD and the log survival as ``(draw, batch)``: the closed forms, averaged over the outlook's paths."""
        if self.outlook is None:
            log_pd, log_survival = self._closed_forms()
            return np.exp(log_pd)[:, None], log_survival[:, None]
        paths = self.paths
        along = replace(self.select(np.s_[:, None, None]), volatility=paths.volatility)
        pd, survival = (np.minimum(np.vecdot(paths.weight, each), 1.0) for each in along._probabilities())
        with np.errstate(divide="ignore"):
            return pd, np.where(pd < 0.5, np.log1p(-pd), np.log(survival))

    def _probabilities(self) -> Sequence[Array]:
        """The PD and the survival of `_closed_forms`, without the logs, which take most of the time."""
        if self.first_passage:
            return [np.exp(logs) for logs in self._closed_forms()]
        distance = self.distance
        tail = ndtr(-np.abs(distance))
        return np.where(distance > 0, tail, 1 - tail), np.where(distance > 0, 1 - tail, tail)

    def _closed_forms(self) -> tuple[Array, Array]:
        """The logs of the PD and of the survival, each from its own tail so that neither rounds to 0.

        With `_standardised` ``c`` and ``g``, the PD is ``N(-c - g)``. First passage adds ``exp(-2 g c) N(g - c)``.
        """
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
        return np.asarray(self.pd_by_batch.mean(axis=1))

    @property
    def pd_by_batch(self) -> Array:
        """The PD as ``(draw, batch)``, with one batch where it is exact."""
        return self._by_batch[0]

    @property
    def _log_survival(self) -> Array:
        logs = self._by_batch[1]
        return logs[:, 0] if self.outlook is None else np.asarray(logsumexp(logs, axis=1) - np.log(logs.shape[1]))

    @property
    def survival(self) -> Array:
        """One less the PD."""
        return np.exp(self._log_survival)

    @property
    def funding_cost(self) -> Array:
        """``rate - log(survival) / T``: the yield of a bond that pays only if the firm survives (section 4)."""
        return self.rate - self._log_survival / self.horizon


def from_snapshot(equity: Array, equity_volatility: Array, debt: Array, rate: Array, horizon: Array) -> Position:
    """Solve (1) and (2), as `merton` states them, for the assets and their volatility. The drift is the rate."""
    log_assets, spread = merton.solve(np.log(equity / debt) + rate * horizon, equity_volatility * np.sqrt(horizon))
    assets = debt * np.exp(log_assets - rate * horizon)
    return Position(assets, spread / np.sqrt(horizon), rate, debt, horizon, rate, equity, equity_volatility)


def at_earnings_yield(firm: Position, income: Array) -> Position:
    """Solve (4) to (6), with ``income / equity`` as the share's expected return. NaN unless it and the rate are > 0.

    (4) and (5) are (1) and (2) at the assets' drift, and (6) is ``drift = rate * (yield / rate)**share``. The share,
    ``sigma_A / sigma_E``, is the one unknown, and lies between 0 and 1.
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


def law(inputs: MarketInputs, draws: Draws) -> latent.Dynamics | Process:
    """The draws of the constant or of the changing model. Where no drift was fitted, the rate stands in for it."""
    assert inputs.history is not None
    if LONG_RUN in draws:
        return Process(*(draws[name] for name in CHANGING))
    volatility = draws[VOLATILITY]
    drift = draws.get(DRIFT, np.full(len(volatility), inputs.history.rate.mean()))
    return latent.Dynamics(volatility, drift, draws.get(NOISE, np.zeros(len(volatility))))


def return_step(inputs: MarketInputs) -> float:
    """The years that a return usually spans: a day, unless the prices are further apart."""
    history = inputs.history
    if history is None or len(history.step) < 2:
        return 1 / inputs.section.days_per_year
    return float(np.median(history.step[1:]))


def risk_neutral(inputs: MarketInputs, draws: Draws, seed: int) -> Position:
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
        firm = _filtered(inputs, draws, seed)
        if np.any((debt != firm.debt) | (rate != firm.rate) | (maturity != firm.horizon)):
            solved = from_snapshot(firm.equity, firm.equity_volatility, debt, rate, maturity)
            firm = replace(solved, outlook=firm.outlook)
    return replace(firm, horizon=horizon, first_passage=inputs.section.default == "first-passage")


def _inverted(equity: Array, volatility: Array, debt: Array, rate: Array, maturity: Array) -> Position:
    """Solve (1) for the assets, at a given asset ``volatility``. Then (2) gives the share's."""
    log_assets, elasticity = merton.invert(np.log(equity / debt) + rate * maturity, volatility * np.sqrt(maturity))
    assets = debt * np.exp(log_assets - rate * maturity)
    return Position(assets, volatility, rate, debt, maturity, rate, equity, elasticity * volatility)


def _filtered(inputs: MarketInputs, draws: Draws, seed: int) -> Position:
    """The position on the last day of a fitted history."""
    history, process = inputs.history, law(inputs, draws)
    assert history is not None
    columns = (history.equity, history.debt, history.rate, history.maturity)
    equity, debt, rate, maturity = (np.full(len(process), each[-1]) for each in columns)
    if isinstance(process, Process):
        paths = inputs.study.sections.run.paths
        outlook = outlook_after(history.series, process, draws[VOLATILITY_TODAY], return_step(inputs), seed, paths)
        return replace(_inverted(equity, outlook.valuation, debt, rate, maturity), outlook=outlook)
    if NOISE in draws:
        mean, sd = latent.today(history.series, process)
        log_assets = (mean + sd * draws[NOISE_TODAY])[np.newaxis]
        equity = debt * np.exp(latent.log_prices(history.series, log_assets, process.volatility, [-1])[0])
    return _inverted(equity, process.volatility, debt, rate, maturity)


def at_chosen_drift(inputs: MarketInputs, draws: Draws, neutral: Position) -> Position:
    """The risk-neutral position moved to the drift that the study chooses."""
    drift = inputs.section.drift
    if drift == "risk-free":
        return neutral
    if drift == "earnings-yield":
        return at_earnings_yield(neutral, draws["market.net_income"])
    return replace(neutral, drift=draws[DRIFT if drift == "fitted" else "market.drift"])


def position(inputs: MarketInputs, draws: Draws, seed: int) -> Position:
    """Today's position at the drift that the study chooses. The ``seed`` is that of a changing volatility's paths."""
    return at_chosen_drift(inputs, draws, risk_neutral(inputs, draws, seed))
