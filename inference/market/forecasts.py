"""Slow evidence on a fitted history: forecasts out of time against a naive one, and LOO for the trading noise."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import stats

from firmrisk.data.inputs.market.series import History, Series
from firmrisk.data.parameters import Array, spread_over
from firmrisk.data.runs.results import Check, Findings, grade
from firmrisk.data.study.settings import Thresholds
from firmrisk.inference.block import Block, Fit
from firmrisk.inference.market.block import AssetBlock
from firmrisk.simulate.market import latent

FOLDS = 4
FEWEST_DAYS = 80
SAMPLES = 400
CLEAR_GAIN = 2.0
"""A difference in LOO of this many standard errors, and of at least 4, is taken to be real."""

Trial = Callable[[Block], Fit]


def out_of_time(
    block: AssetBlock, history: History, trial: Trial, thresholds: Thresholds, interval: float, rng: np.random.Generator
) -> Findings:
    """Forecast each price of the later half from the day before, with parameters fitted before its fold began.

    The naive forecast gives the share itself a constant volatility, and knows nothing of the debt.
    """
    counted = block.series.counted
    if len(counted) < FEWEST_DAYS:
        return Findings(notes=(f"With fewer than {FEWEST_DAYS} returns, no forecast is made out of time.",))
    edges = np.linspace(len(counted) // 2, len(counted), FOLDS + 1).astype(int)
    folds = []
    for first, end in pairwise(edges):
        days = counted[first:end]
        past = replace(block, series=block.series[: days[0]])
        dynamics = past.dynamics(trial(past).draws)
        dynamics = dynamics[spread_over(len(dynamics.volatility), SAMPLES)]
        scores = _scores(block.series[: days[-1] + 1], len(days), dynamics, interval, rng)
        folds.append(scores.assign(period=f"{history.label(days[0])} to {history.label(days[-1])}"))
    scores = pd.concat(folds)
    table = scores.groupby("period", sort=False).mean().assign(days=[len(fold) for fold in folds]).reset_index()
    return Findings(_judge(scores, thresholds, interval), exhibits={"market_out_of_time": table})


def _scores(
    series: Series, count: int, dynamics: latent.Dynamics, interval: float, rng: np.random.Generator
) -> pd.DataFrame:
    """CRPS and coverage for the last ``count`` counted days of ``series``."""
    earlier, days = series.counted[:-count], series.counted[-count:]
    forecast = latent.forecasts(series, dynamics)
    shocks, errors = rng.standard_normal((2, count, len(dynamics.volatility)))
    assets = forecast.mean[-count:] + forecast.sd[-count:] * shocks
    model = latent.log_prices(series, assets, dynamics.volatility, days) + dynamics.noise * errors
    volatility = np.sqrt(np.mean(np.diff(series.log_equity)[earlier - 1] ** 2 / series.step[earlier]))
    naive = series.log_equity[days - 1, None] + volatility * np.sqrt(series.step[days, None]) * shocks
    columns: dict[str, object] = {}
    for name, sample in (("model", model), ("naive", naive)):
        misses = np.sort(sample - series.log_equity[days, None], axis=1)
        lower, upper = np.quantile(misses, [(1 - interval) / 2, (1 + interval) / 2], axis=1, method="weibull")
        columns |= {f"{name}_crps": crps(misses), f"{name}_coverage": (lower <= 0) & (upper >= 0)}
    return pd.DataFrame(columns)


def crps(misses: Array) -> Array:
    """The unbiased CRPS of each row of samples, given as sorted differences from the outcome."""
    count = misses.shape[1]
    half_spread = misses @ (2 * np.arange(count) - count + 1) / (count * (count - 1))
    return np.asarray(np.abs(misses).mean(axis=1) - half_spread)


def _judge(scores: pd.DataFrame, thresholds: Thresholds, interval: float) -> tuple[Check, ...]:
    mean, days = scores.mean(numeric_only=True), len(scores)
    found = {
        "forecast_coverage": (
            stats.binomtest(int(scores["model_coverage"].sum()), days, interval).pvalue,
            f"Out of time, {mean['model_coverage']:.1%} of {days:,} next-day prices fell in their {interval:.0%} "
            f"interval; the naive forecast's held {mean['naive_coverage']:.1%}",
            "The past volatility was a poor guide to the next period's. Compare a shorter market.window.",
        ),
        "forecast_skill": (
            stats.ttest_rel(scores["model_crps"], scores["naive_crps"], alternative="greater").pvalue,
            f"Out of time, the CRPS of next-day prices is {mean['model_crps'] / mean['naive_crps']:.3f} times that of "
            "a constant share volatility, and lower is better",
            "The debt and the rate make the forecasts worse. See that the debt is the right barrier.",
        ),
    }
    checks = []
    for name, (raw, finding, advice) in found.items():
        p = min(float(raw) * len(found), 1.0)
        verdict = grade(warn=p < thresholds.warn_p, fail=p < thresholds.fail_p)
        checks.append(
            Check(f"market.{name}", verdict, f"{finding} (p = {p:.2g}).", p, thresholds.warn_p, advice, "fit")
        )
    return tuple(checks)


def noise_or_not(block: AssetBlock, trial: Trial) -> Findings:
    """Compare the study's choice of ``noise`` with the other one, by PSIS-LOO on the one-day forecasts."""
    from firmrisk.inference.compat import leave_one_out

    both = (block, replace(block, noise=not block.noise))
    fits = [trial(each) for each in both]
    (chosen, chosen_k), (other, other_k) = (leave_one_out(fit.block.log_likelihood(fit.draws)) for fit in fits)
    gain, error = float((other - chosen).sum()), float(np.std(other - chosen) * np.sqrt(len(chosen)))
    table = pd.DataFrame(
        {
            "model": [f"{'with' if each.noise else 'without'} trading noise" for each in both],
            "in_use": [True, False],
            "elpd": [chosen.sum(), other.sum()],
            "gain": [0.0, gain],
            "gain_error": [None, error],
            "worst_pareto_k": [chosen_k.max(), other_k.max()],
            "asset_volatility": [fit.draws["volatility"].mean() for fit in fits],
        }
    )
    threshold = max(CLEAR_GAIN * error, 4.0)
    message = (
        f"By LOO, the model {table['model'][1]} predicts {'better' if gain > 0 else 'worse'} than the one in use, "
        f"by {abs(gain):.1f} ± {error:.1f} in log density. Its asset volatility is "
        f"{table['asset_volatility'][1]:.3g}, against {table['asset_volatility'][0]:.3g}."
    )
    advice = f"Set market.noise = {str(not block.noise).lower()}."
    check = Check("market.noise_choice", grade(warn=gain > threshold), message, gain, threshold, advice, "fit")
    return Findings((check,), exhibits={"market_loo": table})
