"""The log likelihood of `Amounts.pymc` and its gradient, in one pass over the orders and one back, for the sampler.

The tests hold it to that model. PyTensor's own gradient takes several times as long to compile and to run.
"""

from __future__ import annotations

import math

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from firmrisk.data.parameters import Array
from firmrisk.simulate.orders.real_ledger.law import MOST_SCALE, NEW_HEAD_START, NEW_WEIGHT

MEMORY, GROWTH, FADE, NEW_BUSINESS, LEVEL_SD, MONTH_SD, SEASON_SD = range(7)
INTERCEPT, SLOPE, THIN, NEW, SKEW, UPLIFT, TURNOVER_SLOPE, SEASON = range(7, 15)
SHOCKS = SEASON + 12
"""The place of each parameter in the point: those with priors in the order declared, then the standard scores."""
LOADING, LOG_SCATTER, THINNESS, IS_CROWD, IS_NEW, PACE, SHORTFALL, TURNOVER = range(8)
"""The columns of an account's traits."""


@register_jitable  # type: ignore[untyped-decorator]
def _digamma(x: float) -> float:
    """Numba has none. Four steps up and the asymptotic series give eight digits, which is ample for a gradient."""
    steps, y = (2 * x + 3) * (1 / (x * (x + 3)) + 1 / ((x + 1) * (x + 2))), 1 / (x + 4)
    return -math.log(y) - y / 2 - y * y * (1 / 12 - y * y * (1 / 120 - y * y * (1 / 252 - y * y / 240))) - steps


def log_likelihood(
    point: Array, traits: Array, past: Array, amounts: Array, months: NDArray[np.int64]
) -> tuple[Array, Array]:
    """Arrays have a row for each account. ``months`` has its year's first month, and the calendar month before it.

    A name that begins with ``by_`` is the slope of the log likelihood in that quantity. One that begins with
    ``less_`` is what takes a factor out of an amount. Logs and powers take most of the time, so accounts share them.
    """
    fade, skew = point[FADE] / 12, point[SKEW]
    total, gradient = 0.0, np.zeros(len(point))
    season, by_season, season_mean = np.zeros(12), np.zeros(12), 0.0
    for month in range(12):
        season_mean += point[SEASON + month] / 12
    for month in range(12):
        season[month] = point[SEASON + month] - season_mean
    sums, counts, terms, by_means, weights = np.zeros(12), np.zeros(12), np.zeros(12), np.zeros(12), np.zeros(12)
    shocks, less_season, less_shared, past_terms = np.zeros(12), np.zeros(12), np.zeros(12), np.zeros(past.shape[1])
    less_trend, fade_slope = np.zeros((2, 2, 12)), np.zeros((2, 2, 12))  # By whether it is the crowd, and is new.
    for month in range(12):
        now, last = month + 1 + NEW_HEAD_START, 12 + NEW_HEAD_START
        built_now, built_last = math.expm1(-fade * now), math.expm1(-fade * last)
        less_trend[0, 0, month] = math.exp(-point[GROWTH] / 12 * (month + 1))
        less_trend[1, 0, month] = less_trend[0, 0, month] * math.exp(fade * (month + 1))
        less_trend[0, 1, month] = less_trend[0, 0, month] * built_last / built_now
        fade_slope[1, 0, month] = -(month + 1) / 12
        fade_slope[0, 1, month] = (last * (1 + 1 / built_last) - now * (1 + 1 / built_now)) / 12
    log_memory, log_gamma_skew, digamma_skew = math.log(point[MEMORY]), math.lgamma(skew), _digamma(skew)

    for account in range(len(traits)):
        loading, is_crowd, is_new = (
            traits[account, LOADING],
            int(traits[account, IS_CROWD]),
            int(traits[account, IS_NEW]),
        )
        start, calendar, memory = months[account, 0], months[account, 1], math.exp(log_memory * traits[account, PACE])
        if account == 0 or start != months[account - 1, 0] or loading != traits[account - 1, LOADING]:
            so_far = 0.0
            for month in range(12):
                shock = point[min(SHOCKS + start + month, len(point) - 1)]  # A short year has no orders beyond its end.
                so_far += shock
                shocks[month] = so_far
                less_shared[month] = math.exp(-loading * (point[LEVEL_SD] * so_far + point[MONTH_SD] * shock))
                less_season[month] = math.exp(-loading * point[SEASON_SD] * season[month])
        own = is_new * point[NEW] + (1 - is_new) * point[THIN] * traits[account, THINNESS]
        scale = MOST_SCALE / (1 + math.exp(-point[INTERCEPT] - point[SLOPE] * traits[account, LOG_SCATTER] - own))
        offset = math.lgamma(skew + scale) + math.lgamma(1 - scale) - log_gamma_skew
        log_shapes, by_scale, by_offset = math.log(skew / scale), 0.0, 0.0

        # The usual order is `running` over `count`: first of the months before the year, and then of its own.
        running, count, count_slope = 0.0, is_new * NEW_WEIGHT, 0.0
        lift = math.exp(point[UPLIFT] * traits[account, SHORTFALL] + point[TURNOVER_SLOPE] * traits[account, TURNOVER])
        weight = NEW_WEIGHT * point[NEW_BUSINESS] if is_new else 1.0
        for lag in range(past.shape[1]):
            past_terms[lag] = past[account, lag] * weight * lift * less_season[(calendar - lag) % 12]
            running += past_terms[lag]
            if past[account, lag] > 0 and not is_new:
                count += weight
                count_slope += weight * lag
            weight *= 1.0 if is_new else memory

        weight, placed, softplus, smalls = 1.0, 0, 0.0, 1.0
        for month in range(12):
            weight /= memory
            if amounts[account, month] > 0:
                less_factor = less_shared[month] * less_season[(calendar + month + 1) % 12]
                order = amounts[account, month] * less_factor * less_trend[is_crowd, is_new, month]
                logistic = (math.log(order * count / running) + offset) / scale
                small = math.exp(-abs(logistic))
                softplus += max(-logistic, 0.0)
                smalls *= 1 + small
                total += log_shapes - logistic
                by_mean = (1 - (skew + 1) * (small if logistic > 0 else 1.0) / (1 + small)) / scale
                by_scale += by_mean * logistic - 1 / scale
                by_offset -= by_mean
                sums[month], counts[month], by_means[month] = running, count, by_mean
                weights[month], terms[month] = weight, weight * order
                running += terms[month]
                count += weight
                placed += 1
        softplus += math.log(smalls)
        total -= (skew + 1) * softplus
        gradient[SKEW] += placed / skew - softplus

        # Backwards, for an order also moves the usual order of every later one.
        by_running = by_count = by_level = by_log_memory = by_lift = 0.0
        for month in range(11, -1, -1):
            if amounts[account, month] > 0:
                by_factor = by_means[month] - by_running * terms[month]
                by_log_memory -= (month + 1) * (by_running * terms[month] + by_count * weights[month])
                by_running += by_means[month] / sums[month]
                by_count -= by_means[month] / counts[month]
                by_level += loading * by_factor
                gradient[LEVEL_SD] += loading * by_factor * shocks[month]
                gradient[MONTH_SD] += loading * by_factor * point[SHOCKS + start + month]
                gradient[SHOCKS + start + month] += loading * by_factor * point[MONTH_SD]
                by_season[(calendar + month + 1) % 12] += loading * by_factor
                gradient[GROWTH] += by_factor * (month + 1) / 12
                gradient[FADE] += by_factor * fade_slope[is_crowd, is_new, month]
            gradient[min(SHOCKS + start + month, len(point) - 1)] += by_level * point[LEVEL_SD]
        for lag in range(past.shape[1]):
            by_term = by_running * past_terms[lag]
            by_season[(calendar - lag) % 12] -= loading * by_term
            by_log_memory += (1 - is_new) * lag * by_term
            by_lift += by_term
        gradient[NEW_BUSINESS] += is_new * by_lift / point[NEW_BUSINESS]
        gradient[UPLIFT] += by_lift * traits[account, SHORTFALL]
        gradient[TURNOVER_SLOPE] += by_lift * traits[account, TURNOVER]
        gradient[MEMORY] += (by_log_memory + by_count * count_slope) * traits[account, PACE] / point[MEMORY]

        both = _digamma(skew + scale)
        gradient[SKEW] += by_offset * (both - digamma_skew)
        by_log_odds = (by_scale + by_offset * (both - _digamma(1 - scale))) * scale * (1 - scale / MOST_SCALE)
        gradient[INTERCEPT] += by_log_odds
        gradient[SLOPE] += by_log_odds * traits[account, LOG_SCATTER]
        gradient[THIN] += by_log_odds * (1 - is_new) * traits[account, THINNESS]
        gradient[NEW] += by_log_odds * is_new

    by_season_mean = 0.0
    for month in range(12):
        by_season_mean += by_season[month] / 12
        gradient[SEASON_SD] += by_season[month] * season[month]
    for month in range(12):
        gradient[SEASON + month] = point[SEASON_SD] * (by_season[month] - by_season_mean)
    return np.array(total), gradient
