"""Slow evidence on a fitted history: forecasts out of time against a naive one, and LOO for a choice of model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import stats

from firmrisk.data.parameters import Array, spread_over
from firmrisk.data.results import Check, Findings, grade
from firmrisk.data.study.settings import Thresholds
from firmrisk.data.vetted.market import History, Series
from firmrisk.inference.block import Fit, Trial
from firmrisk.inference.compat import leave_one_out
from firmrisk.inference.evidence.scores import crps
from firmrisk.inference.evidence.significance import p_check
from firmrisk.inference.market.block import PriceBlock
from firmrisk.inference.market.constant import ConstantVolatility
from firmrisk.simulate.market import latent
from firmrisk.simulate.market.changing import filtering
from firmrisk.simulate.market.changing.process import Process

FOLDS = 4
FEWEST_DAYS = 80
SAMPLES = 400
CLEAR_GAIN = 2.0
"""A difference in LOO of this many standard errors, and of at least 4, is taken to be real."""


def out_of_time(
    block: PriceBlock, history: History, trial: Trial, thresholds: Thresholds, interval: float, rng: np.random.Generator
) -> Findings:
    """Forecast each price of the later half from the day before, with parameters fitted before its fold began.

    The naive forecast gives the share itself a constant volatility, and knows nothing of the debt.
    """
    counted = block.series.counted
    if len(counted) < FEWEST_DAYS:
        return Findings.of(f"With fewer than {FEWEST_DAYS} returns, no forecast is made out of time.")
    edges = np.linspace(len(counted) // 2, len(counted), FOLDS + 1).astype(int)
    folds = []
    for first, end in pairwise(edges):
        days = counted[first:end]
        law = _law(trial(block.until(days[0])))
        scores = _scores(block.series[: days[-1] + 1], len(days), law[spread_over(len(law), SAMPLES)], interval, rng)
        folds.append(scores.assign(period=f"{history.label(days[0])} to {history.label(days[-1])}"))
    scores = pd.concat(folds)
    table = scores.groupby("period", sort=False).mean().assign(days=[len(fold) for fold in folds]).reset_index()
    return Findings.of(*_judge(scores, thresholds, interval), market_out_of_time=table)


def _law(fit: Fit) -> latent.Dynamics | Process:
    """Only the fit's own block has the study's priors, which decide how its drift was sampled."""
    assert isinstance(fit.block, PriceBlock)
    return fit.block.law(fit.draws)


def _scores(
    series: Series, count: int, law: latent.Dynamics | Process, interval: float, rng: np.random.Generator
) -> pd.DataFrame:
    """CRPS and coverage for the last ``count`` counted days of ``series``."""
    earlier, days = series.counted[:-count], series.counted[-count:]
    if isinstance(law, Process):
        model = filtering.draw_next_prices(series, law, rng)[-count:]
    else:
        model = latent.draw_next_prices(series, law, rng)[-count:]
    variance = np.mean(np.diff(series.log_equity)[earlier - 1] ** 2 / series.step[earlier])
    naive = rng.normal(series.log_equity[days - 1, None], np.sqrt(variance * series.step[days, None]), model.shape)
    columns: dict[str, object] = {}
    for name, sample in (("model", model), ("naive", naive)):
        misses = sample - series.log_equity[days, None]
        lower, upper = np.quantile(misses, [(1 - interval) / 2, (1 + interval) / 2], axis=1, method="weibull")
        columns |= {f"{name}_crps": crps(misses), f"{name}_coverage": (lower <= 0) & (upper >= 0)}
    return pd.DataFrame(columns)


def _judge(scores: pd.DataFrame, thresholds: Thresholds, interval: float) -> Iterator[Check]:
    """Each p-value is doubled, since there are two tests."""
    mean, days = scores.mean(numeric_only=True), len(scores)
    p = min(2 * stats.binomtest(int(scores["model_coverage"].sum()), days, interval).pvalue, 1.0)
    message = (
        f"Out of time, {mean['model_coverage']:.1%} of {days:,} next-day prices fell in their {interval:.0%} "
        f"interval; the naive forecast's held {mean['naive_coverage']:.1%} (p = {p:.2g})."
    )
    advice = (
        "The past volatility was a poor guide to the next period's. Compare the other market.volatility_model, "
        "or a shorter market.window."
    )
    yield p_check("market.forecast_coverage", p, message, advice, thresholds)

    p = min(2 * stats.ttest_rel(scores["model_crps"], scores["naive_crps"], alternative="greater").pvalue, 1.0)
    message = (
        f"Out of time, the CRPS of next-day prices is {mean['model_crps'] / mean['naive_crps']:.3f} times that of "
        f"a constant share volatility, and lower is better (p = {p:.2g})."
    )
    advice = "The debt and the rate make the forecasts worse. See that the debt is the right barrier."
    yield p_check("market.forecast_skill", p, message, advice, thresholds)


def against_other_model(block: PriceBlock, trial: Trial) -> Findings:
    """PSIS-LOO on the one-day forecasts: with noise against without, or a changing volatility against a constant."""
    if isinstance(block, ConstantVolatility):
        other, name = replace(block, noise=not block.noise), "market.noise_choice"
        models = ["with trading noise" if each.noise else "without trading noise" for each in (block, other)]
        advice = "Set market.noise = true." if other.noise else "Set market.noise = false."
    else:
        other, name = ConstantVolatility(block.series, block.when, block.volatility_prior), "market.volatility_choice"
        models = ["with a changing volatility", "with a constant volatility"]
        advice = "These prices show no change of volatility, so the wide interval comes from the priors. Compare both."
    chosen, chosen_k, chosen_volatility = _scored(block.series, trial(block))
    rival, rival_k, rival_volatility = _scored(block.series, trial(other))
    gain, error = float((rival - chosen).sum()), float(np.std(rival - chosen) * np.sqrt(len(chosen)))
    table = pd.DataFrame(
        {
            "model": models,
            "in_use": [True, False],
            "elpd": [chosen.sum(), rival.sum()],
            "gain": [0.0, gain],
            "gain_error": [None, error],
            "worst_pareto_k": [chosen_k.max(), rival_k.max()],
            "asset_volatility": [chosen_volatility, rival_volatility],
        }
    )
    threshold = max(CLEAR_GAIN * error, 4.0)
    message = (
        f"By LOO, the model {models[1]} gains {gain:.1f} ± {error:.1f} in log density over the one in use. "
        f"Its asset volatility over the history is {rival_volatility:.3g}, against {chosen_volatility:.3g}."
    )
    check = Check(name, grade(warn=gain > threshold), message, gain, threshold, advice, "fit")
    return Findings.of(check, market_loo=table)


def _scored(series: Series, fit: Fit) -> tuple[Array, Array, float]:
    """Each return's LOO score and Pareto k, and the assets' root mean square volatility over the whole history."""
    law = _law(fit)
    if isinstance(law, Process):
        densities = filtering.forecast_densities(series, law)
        volatility = np.sqrt(np.mean(fit.draws["monthly_volatility"] ** 2, axis=1))
    else:
        densities, volatility = latent.forecasts(series, law).log_density, law.volatility
    return *leave_one_out(densities.T), float(volatility.mean())
