"""The log likelihood of `Amounts.pymc` and its gradient, in one pass over the orders and one back, for the sampler.

The tests hold it to that model. PyTensor's own gradient takes several times as long to compile and to run.
"""

from __future__ import annotations

import math

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from firmrisk.data.parameters import Array
from firmrisk.simulate.orders.real_ledger import MOST_SCALE, NEW_HEAD_START, NEW_WEIGHT

MEMORY, GROWTH, FADE, NEW_BUSINESS, LEVEL_SD, MONTH_SD, SEASON_SD = range(7)
INTERCEPT, SLOPE, THIN, NEW, SKEW, SEASON = range(7, 13)
SHOCKS = SEASON + 12
"""The place of each parameter in the point: those with priors in the order declared, then the standard scores."""
LOADING, LOG_SCATTER, THINNESS, IS_CROWD, IS_NEW, PACE = range(6)
"""The columns of an account's traits."""


@register_jitable  # type: ignore[untyped-decorator]
def _digamma(x: float) -> float:
    """Numba has none. A central difference is good to about nine digits, which is ample for a gradient."""
    return (math.lgamma(x * (1 + 1e-5)) - math.lgamma(x * (1 - 1e-5))) / (2e-5 * x)


def log_likelihood(
    point: Array, traits: Array, past: Array, amounts: Array, log_amounts: Array, months: NDArray[np.int64]
) -> tuple[Array, Array]:
    """Arrays have a row for each account. ``months`` has its year's first month, and the calendar month before it.

    A name that begins with ``by_`` is the slope of the log likelihood in that quantity.
    """
    fade, skew = point[FADE] / 12, point[SKEW]
    total, gradient = 0.0, np.zeros(len(point))
    season, by_season, season_mean = np.zeros(12), np.zeros(12), 0.0
    for month in range(12):
        season_mean += point[SEASON + month] / 12
    for month in range(12):
        season[month] = point[SEASON + month] - season_mean
    sums, counts, terms, by_means, weights = np.zeros(12), np.zeros(12), np.zeros(12), np.zeros(12), np.zeros(12)
    shocks, past_terms = np.zeros(12), np.zeros(past.shape[1])

    for account in range(len(traits)):
        loading, is_crowd, is_new = traits[account, LOADING], traits[account, IS_CROWD], traits[account, IS_NEW]
        start, calendar, memory = months[account, 0], months[account, 1], point[MEMORY] ** traits[account, PACE]
        own = is_new * point[NEW] + (1 - is_new) * point[THIN] * traits[account, THINNESS]
        scale = MOST_SCALE / (1 + math.exp(-point[INTERCEPT] - point[SLOPE] * traits[account, LOG_SCATTER] - own))
        offset = math.lgamma(skew + scale) + math.lgamma(1 - scale) - math.lgamma(skew)
        log_shapes, by_scale, by_offset = math.log(skew / scale), 0.0, 0.0

        # The usual order is `running` over `count`: first of the months before the year, and then of its own.
        running, count, count_slope = 0.0, is_new * NEW_WEIGHT, 0.0
        weight = NEW_WEIGHT * point[NEW_BUSINESS] if is_new else 1.0
        for lag in range(past.shape[1]):
            past_terms[lag] = 0.0
            if past[account, lag] > 0:
                effect = loading * point[SEASON_SD] * season[(calendar - lag) % 12]
                past_terms[lag] = past[account, lag] * weight * math.exp(-effect)
                running += past_terms[lag]
                count += (1 - is_new) * weight
                count_slope += (1 - is_new) * weight * lag
            weight *= 1.0 if is_new else memory

        weight, so_far = 1.0, 0.0
        for month in range(12):
            weight /= memory
            so_far += point[min(SHOCKS + start + month, len(point) - 1)]  # A short year has no orders beyond its end.
            weights[month], shocks[month] = weight, so_far
            if amounts[account, month] > 0:
                shared = point[LEVEL_SD] * so_far + point[MONTH_SD] * point[SHOCKS + start + month]
                log_factor = loading * (shared + point[SEASON_SD] * season[(calendar + month + 1) % 12])
                log_factor += (point[GROWTH] / 12 - fade * is_crowd) * (month + 1)
                if is_new:
                    built = math.expm1(-fade * (month + 1 + NEW_HEAD_START))
                    log_factor += math.log(built / math.expm1(-fade * (12 + NEW_HEAD_START)))
                logistic = (log_amounts[account, month] - math.log(running / count) - log_factor + offset) / scale
                small = math.exp(-abs(logistic))
                softplus = max(-logistic, 0.0) + math.log(1 + small)
                total += log_shapes - logistic - (skew + 1) * softplus
                by_mean = (1 - (skew + 1) * (small if logistic > 0 else 1.0) / (1 + small)) / scale
                gradient[SKEW] += 1 / skew - softplus
                by_scale += by_mean * logistic - 1 / scale
                by_offset -= by_mean
                sums[month], counts[month], by_means[month] = running, count, by_mean
                terms[month] = weight * amounts[account, month] * math.exp(-log_factor)
                running += terms[month]
                count += weight

        # Backwards, for an order also moves the usual order of every later one.
        by_running = by_count = by_level = by_log_memory = 0.0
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
                gradient[FADE] -= by_factor * is_crowd * (month + 1) / 12
                if is_new:
                    now, last = month + 1 + NEW_HEAD_START, 12 + NEW_HEAD_START
                    gradient[FADE] += by_factor * (now / math.expm1(fade * now) - last / math.expm1(fade * last)) / 12
            gradient[min(SHOCKS + start + month, len(point) - 1)] += by_level * point[LEVEL_SD]
        for lag in range(past.shape[1]):
            by_term = by_running * past_terms[lag]
            by_season[(calendar - lag) % 12] -= loading * by_term
            by_log_memory += (1 - is_new) * lag * by_term
            gradient[NEW_BUSINESS] += is_new * by_term / point[NEW_BUSINESS]
        gradient[MEMORY] += (by_log_memory + by_count * count_slope) * traits[account, PACE] / point[MEMORY]

        both = _digamma(skew + scale)
        gradient[SKEW] += by_offset * (both - _digamma(skew))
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
