"""At a constant volatility: the latent asset path behind a price history, and the likelihood of that history.

Log assets are a random walk. Without noise each price reveals them, through `merton.invert`, and the likelihood is
Duan's (1994). With noise of size ``noise`` on the log price (Duan and Fulop 2009), the inverted price misses the log
assets by ``noise / elasticity``, to first order, and a Kalman filter integrates the path out. The first case is the
second with no noise, so one filter serves both.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from firmrisk.data.parameters import Array
from firmrisk.data.vetted.market import Series
from firmrisk.simulate.market import merton

MEMORY = 250
"""Older prices say nothing more about today's assets."""


def implied(series: Series, volatility: ArrayLike, days: Any = slice(None)) -> tuple[Array, Array]:
    """The log assets and the log elasticity at which the chosen days' prices are free of noise: ``(day, draw)``."""
    strike, root = series.log_strike[days, None], np.sqrt(series.maturity[days, None])
    log_assets, elasticity = merton.invert(series.log_equity[days, None] - strike, root * volatility)
    return log_assets + strike, np.log(elasticity)


def log_prices(series: Series, log_assets: Array, volatility: ArrayLike, days: Any) -> Array:
    """The inverse of `implied`: the log equity, free of noise, for ``(day, draw)`` log assets on the chosen days."""
    strike, root = series.log_strike[days, None], np.sqrt(series.maturity[days, None])
    return np.asarray(merton.call(log_assets - strike, root * volatility)[0] + strike)


def implied_by_draws(series: Series, volatility: Array) -> tuple[Array, Array]:
    """`implied` for many draws, which lie close together: it is solved at Chebyshev nodes and interpolated."""
    logs = np.log(volatility)
    centre, reach = (logs.max() + logs.min()) / 2, max(np.ptp(logs) / 2, 1e-6)
    count = 12 + int(40 * reach)
    if len(volatility) <= count:
        return implied(series, volatility)
    nodes = chebyshev.chebpts1(count)
    at_nodes, at_draws = (chebyshev.chebvander(x, count - 1).T for x in (nodes, (logs - centre) / reach))
    weights = np.linalg.solve(at_nodes, at_draws)
    assets, log_elasticity = implied(series, np.exp(centre + reach * nodes))
    return assets @ weights, log_elasticity @ weights


@dataclass(frozen=True, slots=True)
class FilteredDay:
    """The filter on one day. Each mean is linear in the growth ``drift - volatility**2 / 2`` of the log assets."""

    innovation: Array
    """The implied log assets less their forecast is ``innovation - elapsed * growth``."""
    elapsed: Array
    forecast_variance: Array
    """That of the true log assets, given the earlier days."""
    innovation_variance: Array
    """It holds the day's noise too."""
    intercept: Array
    """Given this day too, the log assets have the mean ``intercept + slope * growth``."""
    slope: Array
    state_variance: Array

    def mean(self, growth: Array) -> Array:
        """The mean of the log assets, given this day and the earlier ones."""
        return self.intercept + self.slope * growth


def kalman(
    series: Series, assets: Array, log_elasticity: Array, volatility: Array, noise: ArrayLike
) -> Iterator[FilteredDay]:
    """Filter a random walk that is seen through ``assets``, with a normal error of the SD ``noise / elasticity``.

    ``assets[day]``, ``log_elasticity[day]``, the annual ``volatility`` and ``noise`` broadcast together.
    """
    variance, noise_square, damping = volatility**2, np.square(noise), np.exp(-2 * log_elasticity)
    intercept = slope = state_variance = zero = np.zeros(np.broadcast_shapes(assets.shape[1:], np.shape(noise)))
    for day, (step, restart) in enumerate(zip(series.step.tolist(), series.restart.tolist(), strict=True)):
        noise_variance = noise_square * damping[day]
        if restart or day == 0:
            intercept, slope, state_variance = assets[day] + zero, zero, noise_variance + zero
            yield FilteredDay(zero, zero, zero + 1, zero + 1, intercept, slope, state_variance)
            continue
        innovation, elapsed = assets[day] - intercept, slope + step
        forecast_variance = state_variance + variance * step
        innovation_variance = forecast_variance + noise_variance
        noise_share = noise_variance / innovation_variance
        intercept, slope = assets[day] - noise_share * innovation, noise_share * elapsed
        state_variance = noise_share * forecast_variance
        yield FilteredDay(innovation, elapsed, forecast_variance, innovation_variance, intercept, slope, state_variance)


@dataclass(frozen=True)
class Dynamics:
    """Draws of the parameters of the constant model."""

    volatility: Array
    drift: Array
    noise: Array

    @property
    def growth(self) -> Array:
        """The drift of the log assets."""
        return self.drift - self.volatility**2 / 2

    def __len__(self) -> int:
        return len(self.volatility)

    def __getitem__(self, draws: Any) -> Dynamics:
        return Dynamics(self.volatility[draws], self.drift[draws], self.noise[draws])


@dataclass(frozen=True)
class Forecasts:
    """Each counted day as it was forecast from the day before: ``(day, draw)``."""

    residual: Array
    """Independent standard normals, if the model is right."""
    log_density: Array
    """Of the log equity, Jacobian included."""
    mean: Array
    sd: Array
    """The mean and the SD of the true log assets."""


def forecasts(series: Series, dynamics: Dynamics) -> Forecasts:
    """The one-day forecasts, whose log densities sum to the log likelihood."""
    assets, log_elasticity = implied_by_draws(series, dynamics.volatility)
    growth, counted = dynamics.growth, series.counted
    error, forecast_variance, variance = np.zeros((3, *assets.shape))
    for at, day in enumerate(kalman(series, assets, log_elasticity, dynamics.volatility, dynamics.noise)):
        error[at], variance[at] = day.innovation - day.elapsed * growth, day.innovation_variance
        forecast_variance[at] = day.forecast_variance
    residual = error[counted] / np.sqrt(variance[counted])
    log_density = -(residual**2 + np.log(2 * np.pi * variance[counted])) / 2 - log_elasticity[counted]
    return Forecasts(residual, log_density, (assets - error)[counted], np.sqrt(forecast_variance[counted]))


def draw_next_prices(series: Series, dynamics: Dynamics, rng: np.random.Generator) -> Array:
    """A draw of each counted day's log equity from its forecast on the day before: ``(day, draw)``."""
    forecast = forecasts(series, dynamics)
    prices = log_prices(series, rng.normal(forecast.mean, forecast.sd), dynamics.volatility, series.counted)
    return np.asarray(rng.normal(prices, dynamics.noise))


def today(series: Series, dynamics: Dynamics) -> tuple[Array, Array]:
    """The mean and the SD of the latest log assets, for each draw."""
    recent = series[-MEMORY:]
    days = kalman(recent, *implied_by_draws(recent, dynamics.volatility), dynamics.volatility, dynamics.noise)
    (last,) = deque(days, maxlen=1)
    return last.mean(dynamics.growth), np.sqrt(last.state_variance)


def paths(series: Series, dynamics: Dynamics, rng: np.random.Generator) -> Array:
    """One whole path of the log assets for each draw, given every price: ``(day, draw)``.

    With noise it is drawn backwards from the filter (Carter and Kohn 1994).
    """
    assets, log_elasticity = implied_by_draws(series, dynamics.volatility)
    if not dynamics.noise.any():
        return assets
    days = list(kalman(series, assets, log_elasticity, dynamics.volatility, dynamics.noise))
    path = rng.standard_normal(assets.shape)
    for at in reversed(range(len(days))):
        mean, variance = days[at].mean(dynamics.growth), days[at].state_variance
        if at + 1 < len(days) and not series.restart[at + 1]:
            gain = variance / days[at + 1].forecast_variance
            mean = mean + gain * (path[at + 1] - mean - dynamics.growth * series.step[at + 1])
            variance = variance * (1 - gain)
        path[at] = mean + np.sqrt(variance) * path[at]
    return path


def simulate(series: Series, volatility: float, drift: float, noise: float, rng: np.random.Generator) -> Array:
    """Another history of the log equity from the same first price, with the same debt and rates.

    On a day when the debt steps the price stays as it was, because the model says nothing about that day.
    """
    shocks, errors = rng.standard_normal((2, len(series)))
    walk = np.cumsum((drift - volatility**2 / 2) * series.step + volatility * np.sqrt(series.step) * shocks)
    log_equity = np.empty(len(series))
    for start, end in pairwise([0, *(np.flatnonzero(series.restart[1:]) + 1), len(series)]):
        price = log_equity[start - 1] if start else series.log_equity[0]
        strike, spread = series.log_strike[start], volatility * np.sqrt(series.maturity[start])
        first = merton.invert(price - noise * errors[start] - strike, spread)[0] + strike
        days = slice(start, end)
        path = (first + walk[days] - walk[start])[:, None]
        log_equity[days] = log_prices(series, path, volatility, days)[:, 0] + noise * errors[days]
    return log_equity
