"""The default rates that a rating system's fitted PDs and correlation give in periods not yet seen."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.special import betainc, ndtri

from firmrisk.data.parameters import Array, even_levels
from firmrisk.data.runs.rates import Rates
from firmrisk.simulate.book.model import conditional_pd

FORECAST_POINTS, MIXED_BINOMIALS = 16_000, 1000
"""A forecast's PDs are taken at so many points. Neighbouring ones are then averaged, to leave so many."""


def later_pds(rates: Rates, steps: Sequence[int], shocks: Array) -> Iterator[Array]:
    """The ``(path, grade)`` PDs of later periods, each so many ``steps`` after the one before.

    Z' = a Z + sqrt(1 - a^2) e, with a = persistence^step and standard normal ``shocks`` e of shape ``(period, path)``.
    The paths share out the posterior's draws evenly.
    """
    draw = np.arange(shocks.shape[1]) * len(rates.pds) // shocks.shape[1]
    factor = rates.last_factor[draw]
    for step, shock in zip(steps, shocks, strict=True):
        autocorrelation = rates.persistence[draw] ** step
        factor = autocorrelation * factor + np.sqrt(1 - autocorrelation**2) * shock
        yield conditional_pd(rates.pds[draw], rates.correlation[draw, None], factor[:, None])


def forecast(rates: Rates, cohorts: pd.DataFrame, interval: float) -> pd.DataFrame:
    """The ``mean``, ``lower`` and ``upper`` of next period's default rate, for rows of ``grade`` and ``obligors``.

    The number of defaults is a mixture of binomials, over the parameters and the factor. No obligors give NaN.
    """
    (pds,) = later_pds(rates, [1], ndtri(even_levels(np.sqrt(2), FORECAST_POINTS))[np.newaxis])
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
    return bisect_left(range(obligors), level, key=lambda k: betainc(obligors - k, k + 1, 1 - pds).mean())
