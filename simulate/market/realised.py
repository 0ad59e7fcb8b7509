"""The predictive distribution of the volatility that the assets' returns will show over the horizon."""

from __future__ import annotations

import math

import numpy as np
from scipy import optimize, special

from firmrisk.data.parameters import Array, spread_over
from firmrisk.simulate.figures import Predictive
from firmrisk.simulate.market.changing.outlook import Paths


def realised_along(paths: Paths, interval: float) -> tuple[Array, Predictive]:
    """The mean realised volatility of each draw and batch, and its distribution over all draws and paths."""
    means = (paths.weight * paths.realised).sum(axis=2)
    values, weights = paths.realised.ravel(), paths.weight.ravel()
    lower, median, upper = np.quantile(values, _levels(interval), weights=weights, method="inverted_cdf")
    sd = math.sqrt(np.average((values - means.mean()) ** 2, weights=weights))
    return means, Predictive(median, sd, lower, upper)


def realised_at_constant(volatility: Array, returns: Array, interval: float) -> tuple[Array, Predictive]:
    """`realised_along` for the constant model, in which so many normal ``returns`` give a scaled chi distribution."""
    half = np.maximum(returns, 1) / 2
    means = volatility * np.exp(special.gammaln(half + 0.5) - special.gammaln(half)) / np.sqrt(half)
    order = np.argsort(volatility)
    some = order[spread_over(len(order), 500) + len(order) // 1000]

    def excess(value: float, level: float) -> float:
        return float(special.gammainc(half[some], half[some] * (value / volatility[some]) ** 2).mean() - level)

    top = 10 * volatility.max()
    lower, median, upper = (optimize.brentq(excess, 0, top, (level,), xtol=1e-12 * top) for level in _levels(interval))
    return means, Predictive(median, math.sqrt(np.mean(volatility**2) - means.mean() ** 2), lower, upper)


def _levels(interval: float) -> list[float]:
    return [(1 - interval) / 2, 0.5, (1 + interval) / 2]
