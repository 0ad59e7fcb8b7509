"""Equity as a call on the assets (Merton 1974). Equation numbers are those of Motoyama (2021).

    E = A N(d1) - D exp(-rT) N(d2)    (1)        d2 = log(A / (D exp(-rT))) / (sigma sqrt(T)) - sigma sqrt(T) / 2
    sigma_E = sigma A N(d1) / E       (2)        d1 = d2 + sigma sqrt(T)

Arguments broadcast together. All is in logs and in units of the discounted debt, so the money unit cannot matter
and tiny values stay apart from 0:

    log_equity = log(E / (D exp(-rT)))      log_assets = log(A / (D exp(-rT)))      spread = sigma sqrt(T)

The ``spread`` is the SD of the log assets at maturity, and no credit spread.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx, log_ndtr, ndtr

from firmrisk.data.parameters import Array

_MOST_STEPS = 100
_CERTAIN = 8.5
"""Beyond this d2, N(d2) is 1 to the last digit."""
_LEAST_SPREAD = 1e-11
"""Below this, rounding would decide the solution, so there is none."""


def _flat(*arrays: ArrayLike) -> tuple[tuple[int, ...], list[Array]]:
    together = np.broadcast_arrays(*(np.asarray(each, dtype=np.float64) for each in arrays))
    return together[0].shape, [each.ravel() for each in together]


def call(log_assets: ArrayLike, spread: ArrayLike) -> tuple[Array, Array]:
    """Equation (1) as ``log_equity``, and the elasticity ``A N(d1) / E`` by which (2) gears the volatility."""
    shape, (x, s) = _flat(log_assets, spread)
    d2 = x / s - s / 2
    with np.errstate(all="ignore"):
        n1 = ndtr(d2 + s)
        log_delta, ratio = np.log(n1), ndtr(d2) * np.exp(-x) / n1
    far = np.flatnonzero((d2 < -5) | (x < -500))
    if len(far):  # The two terms of (1) underflow here, but their ratio is one of Mills ratios.
        log_delta[far] = log_ndtr((d2 + s)[far])
        ratio[far] = erfcx(-d2[far] / np.sqrt(2)) / erfcx(-(d2 + s)[far] / np.sqrt(2))
    return (x + log_delta + np.log1p(-ratio)).reshape(shape), (1 / (1 - ratio)).reshape(shape)


def invert(log_equity: ArrayLike, spread: ArrayLike) -> tuple[Array, Array]:
    """The ``log_assets`` at which (1) gives this equity, and the elasticity there.

    The log of a call is concave in the log of the assets, so Newton's method converges from any start.
    """
    shape, (target, s) = _flat(log_equity, spread)
    x = np.logaddexp(0.0, target)
    elasticity = np.exp(np.minimum(x - target, 700))
    live = np.flatnonzero(x / s - s / 2 < _CERTAIN)
    for _ in range(_MOST_STEPS):
        if not len(live):
            break
        value, elasticity[live] = call(x[live], s[live])
        miss = value - target[live]
        x[live] -= miss / elasticity[live]
        live = live[np.abs(miss) > 1e-8 + 1e-15 * elasticity[live] * (1 + np.abs(value))]
    x[live] = np.nan
    return x.reshape(shape), elasticity.reshape(shape)


def solve(log_equity: ArrayLike, equity_spread: ArrayLike) -> tuple[Array, Array]:
    """The ``log_assets`` and ``spread`` that solve (1) and (2), given the share's own ``sigma_E sqrt(T)``.

    With ``e = exp(log_equity)`` they give ``spread = equity_spread * e / (e + N(d2))``, which leaves one equation in
    d2: ``exp(log_assets) N(d1) = e + N(d2)``. Newton's method solves it within a bracket, so it needs no start value.
    """
    shape, (log_e, v) = _flat(log_equity, equity_spread)
    e = np.exp(log_e)
    least = v * e / (1 + e)
    d2 = np.log1p(e) / least - least / 2
    low, high = np.minimum(-2 * v - 1, d2), d2.copy()
    live = np.flatnonzero(d2 < _CERTAIN)
    for _ in range(_MOST_STEPS):
        if not len(live):
            break
        d, equity = d2[live], e[live]
        total = equity + ndtr(d)
        s = v[live] * equity / total
        log_delta = log_ndtr(d + s)
        miss = s * (d + s / 2) + log_delta - np.log(total)
        density = np.exp(-d * d / 2) / np.sqrt(2 * np.pi) / total
        mills = np.exp(-((d + s) ** 2) / 2 - log_delta) / np.sqrt(2 * np.pi)
        slope = s + mills - density - s * density * (d + s + mills)
        low[live], high[live] = np.where(miss < 0, d, low[live]), np.where(miss > 0, d, high[live])
        with np.errstate(divide="ignore", invalid="ignore"):
            newton = d - miss / slope
        d2[live] = np.where((low[live] <= newton) & (newton <= high[live]), newton, (low[live] + high[live]) / 2)
        live = live[(np.abs(d2[live] - d) > 1e-11) & (np.abs(miss) > 2e-15 * (1 - log_delta))]
    d2[live] = np.nan
    spread = v * e / (e + ndtr(d2))
    spread[spread < _LEAST_SPREAD] = np.nan
    return (spread * (d2 + spread / 2)).reshape(shape), spread.reshape(shape)
