"""What the models' tests share: p-values from a simulated null, and one verdict from many p-values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from statsmodels.stats import diagnostic
from statsmodels.tsa.adfvalues import mackinnonp

from firmrisk.data.parameters import Array
from firmrisk.data.results import Check, Verdict, grade
from firmrisk.data.study.settings import Thresholds

MATERIAL_SHARE = 0.25
"""A test fails only where the customers that it rejects hold this share of recent orders. Otherwise it warns."""
_TAIL = 0.05


def upper_p(observed: float, null: Array) -> float:
    """The share of ``null`` at or above ``observed``, continued by an exponential tail beyond its top 5%.

    The tail's scale is taken one standard error high, so that a few simulations do not make a p-value too small.
    """
    edge = np.quantile(null, 1 - _TAIL)
    excess = null[null > edge] - edge
    if observed <= edge or len(excess) < 3:
        return float((1 + np.sum(null >= observed)) / (1 + len(null)))
    return float(_TAIL * np.exp((edge - observed) / (excess.mean() * (1 + len(excess) ** -0.5))))


def two_sided_p(observed: float, null: Array) -> float:
    """Twice the smaller tail."""
    return min(1.0, 2 * upper_p(observed, null), 2 * upper_p(-observed, -null))


@dataclass(frozen=True)
class Judgement:
    """One verdict on a family of tests."""

    verdict: Verdict
    p: float
    """The least p-value times the number of tests: Bonferroni's bound."""
    rejected: list[int]
    """The positions of the tests that reject, the worst first."""


def judge(p_values: Array, shares: Array, thresholds: Thresholds) -> Judgement:
    """``shares`` is the part of the firm's orders that each test speaks for. NaN marks a test not made."""
    adjusted = np.minimum(np.nan_to_num(p_values, nan=1.0) * max(np.isfinite(p_values).sum(), 1), 1)
    rejected = [int(place) for place in np.argsort(adjusted) if adjusted[place] < thresholds.warn_p]
    fails = shares[adjusted < thresholds.fail_p].sum() >= MATERIAL_SHARE
    return Judgement(grade(warn=bool(rejected), fail=fails), float(adjusted.min(initial=1.0)), rejected)


def p_text(p: float) -> str:
    """A p-value in a sentence. A tail that is extrapolated does not support many zeros."""
    return "p < 0.0001" if p < 1e-4 else f"p = {p:.2g}"


def autocorrelations(residuals: Array, lags: int) -> Array:
    """``(..., lags)`` from ``(..., time)``, for lag 1 onwards."""
    centred = residuals - residuals.mean(axis=-1, keepdims=True)
    products = [(centred[..., lag:] * centred[..., :-lag]).sum(axis=-1) for lag in range(1, lags + 1)]
    return np.asarray(np.stack(products, axis=-1) / (centred**2).sum(axis=-1, keepdims=True))


def ljung_box(residuals: Array, lags: int | None = None) -> Array:
    """Ljung and Box's ``n (n + 2) sum of r_k^2 / (n - k)`` along the last axis.

    By default it takes up to 12 lags, and at most a quarter of the length. statsmodels' takes one series at a time,
    which is too slow for a null simulated from thousands.
    """
    count = residuals.shape[-1]
    lags = lags or max(min(12, count // 4), 1)
    return np.asarray(
        count * (count + 2) * autocorrelations(residuals, lags) ** 2 @ (1 / (count - np.arange(1, lags + 1)))
    )


def dickey_fuller(values: Array) -> tuple[float, float]:
    """The t-value of each change on the value before it, and MacKinnon's p-value. The null is a unit root."""
    fit = stats.linregress(values[:-1], np.diff(values))
    statistic = fit.slope / max(fit.stderr, 1e-12)
    return float(statistic), float(mackinnonp(statistic))


def freeman_tukey(counts: ArrayLike, expected: Array) -> Array:
    """Each cell's ``(sqrt(count) - sqrt(expected))^2``. Their sum measures misfit, and suits small counts."""
    return np.asarray((np.sqrt(counts) - np.sqrt(expected)) ** 2)


def kolmogorov_distance(cdf_values: Array) -> Array:
    """The largest gap between a sample's distribution and a law, from the law's CDF at each ``(..., observation)``."""
    count = cdf_values.shape[-1]
    return np.asarray(np.abs(np.sort(cdf_values) - (np.arange(count) + 0.5) / count).max(axis=-1) + 0.5 / count)


def lilliefors(values: Array) -> tuple[float, float]:
    """The Kolmogorov distance from the normal with the values' own mean and SD, and its p-value.

    The p-value is Dallal and Wilkinson's (1986) formula below 0.1, and tabulated above. It needs four values.
    """
    distance, p = diagnostic.lilliefors(values, pvalmethod="approx")
    return float(distance), float(p)


def p_check(name: str, p: float, message: str, advice: str, limits: Thresholds, *, may_fail: bool = True) -> Check:
    """A check on the fit, graded by a p-value. Unless it ``may_fail``, it warns at most."""
    verdict = grade(warn=p < limits.warn_p, fail=may_fail and p < limits.fail_p)
    return Check(name, verdict, message, float(p), limits.warn_p, advice, "fit")
