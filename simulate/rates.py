"""The default rates that a rating system's fitted PDs and correlation give in periods not yet seen."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.special import betainc, ndtr, ndtri

from firmrisk.data.parameters import Array
from firmrisk.data.runs.rates import Rates

FORECAST_POINTS, MIXED_BINOMIALS = 16_000, 1000
"""A forecast's PDs are taken at so many points. Neighbouring ones are then averaged, to leave so many."""


def conditional_pds(pds: Array, correlation: Array, factor: Array) -> Array:
    """Phi((Phi^-1(pd) - sqrt(rho) Z) / sqrt(1 - rho)). ``pds`` and the result are ``(draw, grade)``."""
    return np.asarray(ndtr((ndtri(pds) - (np.sqrt(correlation) * factor)[:, None]) / np.sqrt(1 - correlation)[:, None]))


def later_pds(rates: Rates, steps: Sequence[int], shocks: Array) -> Iterator[Array]:
    """The ``(path, grade)`` PDs of later periods, each so many ``steps`` after the one before.

    Z' = a Z + sqrt(1 - a^2) e, with a = persistence^step and standard normal ``shocks`` e of shape ``(period, path)``.
    The paths share out the posterior's draws evenly.
    """
    draw = np.arange(shocks.shape[1]) * len(rates.pds) // shocks.shape[1]
    factor = rates.last_factor[draw]
    for step, shock in zip(steps, shocks, strict=True):
        carried = rates.persistence[draw] ** step
        factor = carried * factor + np.sqrt(1 - carried**2) * shock
        yield conditional_pds(rates.pds[draw], rates.correlation[draw], factor)


def forecast(rates: Rates, cohorts: pd.DataFrame, interval: float) -> pd.DataFrame:
    """The ``mean``, ``lower`` and ``upper`` of next period's default rate, for rows of ``grade`` and ``obligors``.

    The number of defaults is a mixture of binomials, over the parameters and the factor. No obligors give NaN.
    """
    levels = (0.5 + np.sqrt(2) * np.arange(FORECAST_POINTS)) % 1  # Evenly spread, so with little Monte Carlo error.
    (pds,) = later_pds(rates, [1], ndtri(levels)[np.newaxis])
    pds = np.sort(pds, axis=0).reshape(MIXED_BINOMIALS, -1, pds.shape[1]).mean(axis=1)
    keys = list(zip(cohorts["grade"], cohorts["obligors"], strict=True))
    tails = (1 - interval) / 2, (1 + interval) / 2
    found = {
        (grade, count): [pds[:, grade].mean(), *(_quantile(pds[:, grade], count, tail) / count for tail in tails)]
        for grade, count in set(keys)
        if count > 0
    }
    return pd.DataFrame([found.get(key, [np.nan] * 3) for key in keys], cohorts.index, ["mean", "lower", "upper"])


def _quantile(pds: Array, obligors: int, level: float) -> int:
    """The least k at which the mean over ``pds`` of P(Binomial(obligors, pd) <= k) reaches ``level``."""
    low, high = 0, obligors
    while low < high:
        k = (low + high) // 2
        low, high = (low, k) if betainc(obligors - k, k + 1, 1 - pds).mean() >= level else (k + 1, high)
    return low
