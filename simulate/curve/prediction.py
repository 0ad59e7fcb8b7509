"""The PDs that a fitted default curve gives in periods not yet seen."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit, logit, ndtri

from firmrisk.data.parameters import Array, even_levels
from firmrisk.data.runs.curve import Curve
from firmrisk.data.vetted.curve import RATIOS, SCORE
from firmrisk.simulate.curve.terms import Variables, design

ROWS_AT_ONCE = 512
_EFFECT_STEP, _SCORE_STEP = np.sqrt(2), np.sqrt(3)
"""They differ from each other and from the golden ratio, which spreads the hazard's draws, so none move together."""
_LOG_ODDS_GRID = np.linspace(-20, 10, 61)
_RATIO_SLACK = 0.05
"""The ratios of accounts are bounded, and a value this near to those seen counts as within their range."""


def unseen_period_effects(period_sd: Array, periods: int, years: int = 1) -> Array:
    """``(draw, year)``: the effects of the coming periods, measured from the mean of the ``periods`` seen.

    That mean is uncertain too, and the years share its error: the covariance is period_sd^2 (identity + 1 / periods).
    """
    count, shuffler = len(period_sd), np.random.default_rng(0)
    first = ndtri(even_levels(_EFFECT_STEP, count))
    normals = np.column_stack([first, *(shuffler.permutation(first) for _ in range(1, years))])
    return np.asarray(period_sd[:, None] * (normals @ np.linalg.cholesky(np.eye(years) + 1 / periods).T))


def unseen_mean_scores(seen: Array, count: int) -> Array:
    """For each of ``count`` draws, a new period's mean score. It is unknown, and is drawn from the history's rows."""
    return np.asarray(np.sort(seen)[(even_levels(_SCORE_STEP, count) * len(seen)).astype(int)])


def level_at(curve: Curve, default_rate: Array | float) -> Array:
    """The shift in the log odds for firms with this long-run default rate: logit(rate) - logit(the history's rate)."""
    return np.asarray(logit(default_rate) - logit(curve.origin.default_rate))


def at_default_rate(curve: Curve, default_rate: Array | float) -> Curve:
    """The curve for firms with this long-run default rate, which is a number or has a value for each draw."""
    coefficients = curve.coefficients.copy()
    coefficients[:, :, 0] += level_at(curve, default_rate)[..., None]
    return replace(curve, coefficients=coefficients)


def cumulative(hazards: Array) -> Array:
    """The PD up to the end of each year, 1 - prod(1 - hazard), with the years on the last axis."""
    with np.errstate(divide="ignore"):
        return np.asarray(-np.expm1(np.cumsum(np.log1p(-hazards), axis=-1)))


def _log_odds(curve: Curve, variables: Variables, years: int) -> Iterator[NDArray[np.float32]]:
    """``(year, row, draw)``, a few rows at a time. Single precision halves the time."""
    terms = design(curve.scales, variables).astype(np.float32)
    coefficients = curve.coefficients[:, :years].transpose(1, 2, 0).astype(np.float32, order="C")
    coefficients[:, 0] += curve.period_effects[:, :years].T.astype(np.float32)
    for start in range(0, len(terms), ROWS_AT_ONCE):
        yield terms[start : start + ROWS_AT_ONCE] @ coefficients


def _hazards(log_odds: NDArray[np.float32]) -> NDArray[np.float32]:
    with np.errstate(over="ignore"):
        return np.asarray(1 / (1 + np.exp(-log_odds)))


def pd_draws(curve: Curve, variables: Variables, year: int = 1) -> Iterator[NDArray[np.float32]]:
    """The PD up to the end of ``year`` for each row at each draw, a few rows at a time: ``(row, draw)``."""
    for log_odds in _log_odds(curve, variables, year):
        pds, *later = _hazards(log_odds)
        for hazard in later:
            pds = pds + (1 - pds) * hazard
        yield pds


def mean_hazards(curve: Curve, variables: Variables, year: int) -> Array:
    """``(row,)``: the chance of default in ``year`` for a firm that is still there, averaged over the draws."""
    alone = replace(
        curve, coefficients=curve.coefficients[:, [year - 1]], period_effects=curve.period_effects[:, [year - 1]]
    )
    return np.concatenate([pds.mean(axis=1, dtype=np.float64) for pds in pd_draws(alone, variables)])


def cycle_shifts(curve: Curve) -> Array:
    """``(year, grid point)``: what averaging over the period effect e adds: logit(mean(expit(x + e))) - x."""
    averaged = expit(_LOG_ODDS_GRID[:, None] + curve.period_effects.T[:, None]).mean(axis=-1)
    return np.asarray(logit(averaged) - _LOG_ODDS_GRID)


def over_the_cycle(log_odds: NDArray[np.floating], shifts: Array) -> Array:
    """The hazards, averaged over the period effect. The log odds hold none, and have the years on their first axis."""
    pairs = zip(log_odds, shifts, strict=True)
    return np.asarray(expit([each + np.interp(each, _LOG_ODDS_GRID, shift) for each, shift in pairs]))


def cycle_hazards(curve: Curve, variables: Variables, draws: int | None = None) -> Iterator[NDArray[np.float32]]:
    """``(row, draw, year)``, a few rows at a time: the hazards at the first ``draws``, over the whole cycle."""
    shifts, coefficients = cycle_shifts(curve), curve.coefficients[:draws]
    average = replace(curve, coefficients=coefficients, period_effects=np.zeros(coefficients.shape[:2]))
    for log_odds in _log_odds(average, variables, curve.years):
        yield np.moveaxis(over_the_cycle(log_odds, shifts), 0, -1).astype(np.float32)


def summarise_rows(draws: Iterable[NDArray[np.float32]], interval: float) -> pd.DataFrame:
    """Each row's ``mean``, ``sd``, ``median``, ``lower`` and ``upper``, from what `pd_draws` gives."""
    parts = []
    for pds in draws:
        places = np.array([0.5, (1 - interval) / 2, (1 + interval) / 2]) * (pds.shape[1] - 1)
        ordered = np.sort(pds, axis=1)  # Several times quicker than np.quantile, and interpolated likewise.
        below, share = places.astype(int), places % 1
        quantiles = (1 - share) * ordered[:, below] + share * ordered[:, below + 1]
        parts.append(np.column_stack([pds.mean(axis=1), pds.std(axis=1, ddof=1), quantiles]))
    return pd.DataFrame(np.concatenate(parts), columns=["mean", "sd", "median", "lower", "upper"])


def plug_in(curve: Curve, variables: Variables, year: int = 1) -> Array:
    """Each row's PD up to the end of ``year``, at the mean coefficients and in average periods."""
    return cumulative(expit(design(curve.scales, variables) @ curve.coefficients.mean(axis=0).T))[:, year - 1]


def outside(curve: Curve, variables: Variables) -> dict[str, NDArray[np.bool_]]:
    """For each variable that has any, the rows beyond the values that the curve has seen."""
    scored, rows = ~np.isnan(variables[SCORE]), {}
    for name, scale in curve.scales.items():
        slack = _RATIO_SLACK if curve.form.score == "accounts" and name in RATIOS else 0.0
        least, most = scale.values[0] - slack, scale.values[-1] + slack
        rows[name] = scored & ((variables[name] < least) | (variables[name] > most))
    return {name: each for name, each in rows.items() if each.any()}


def unseen_blanks(curve: Curve, variables: Variables) -> dict[str, NDArray[np.bool_]]:
    """For each feature that was never blank in the history, the rows with a score in which it is."""
    scored = ~np.isnan(variables[SCORE])
    rows = {name: scored & np.isnan(variables[name]) for name, scale in curve.scales.items() if not scale.has_blanks}
    return {name: each for name, each in rows.items() if each.any()}
