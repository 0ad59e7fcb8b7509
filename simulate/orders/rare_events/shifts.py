"""Importance sampling of a path's orders, given its events.

The sampling density is a mixture. A path is left alone, or the means of all its normal shocks are shifted towards a
default in one month, or it is given one very large order (`surges`). Its weight is the likelihood ratio: the plain
density over that of the whole mixture.
"""

from __future__ import annotations

from firmrisk.simulate.orders.paths.lanemath import LOG2_E, exp2, log2, uniform
from firmrisk.simulate.orders.paths.lanes import Lanes, Rows, anywhere, at_least, at_most, spread, step, where
from firmrisk.simulate.orders.paths.layout import (
    GAP,
    LENGTH,
    MOST_SHIFT,
    VALUE_SD,
    FirmRecord,
    FirmTilt,
    Records,
    Singles,
)
from firmrisk.simulate.orders.paths.workspace import Work
from firmrisk.simulate.orders.rare_events.surges import Surge, choose_surge, no_surge

LEFT_ALONE = 0.1
"""The share of paths left alone, which bounds the weights."""
SHORTEST = 1e-6
"""A shorter direction is none: no shock moves the asset value of that month."""
STRENGTHS = ((1.0, 0.5), (0.7, 0.25), (0.4, 0.15), (1.3, 0.1))
"""Multiples of the planned mean shift, each with its share of the paths: a hedge against a plan that is off."""


@step
def add_event_losses(work: Work, horizon: int, crowd: int, sizes: Records, losses: Singles) -> None:
    """Add to `work.loss` what the path's events take from each month's asset value, by the plan's reckoning."""
    for event in range(len(sizes)):
        if event == crowd:
            before = spread(0.0)
            for month in range(horizon):
                defaulted = work.cumulative[event * horizon + month]
                for later in range(month, horizon):
                    work.loss[later] += (defaulted - before) * losses[event, later - month]
                before = defaulted
            continue
        if not anywhere(work.happens[event] < horizon):
            continue
        for month in range(horizon):
            hit = where(work.happens[event] == month, 1.0, 0.0)
            work.lost_share[month] += hit * sizes[event].lost_share
            if anywhere(hit > 0.0):
                for later in range(month, horizon):
                    work.loss[later] += hit * losses[event, later - month]


@step
def choose_shift(
    work: Work, firm: FirmRecord, plan: FirmTilt, curves: Singles, series: Records, plans: Records
) -> Surge:
    """Fill `work.mean_shift`, `work.share` and `work.shift`."""
    horizon, total, left = firm.horizon, spread(0.0), spread(1.0)
    for month in range(horizon):
        left -= work.lost_share[month]
        gap_in_sds = (curves[GAP, month] - work.loss[month]) / (at_least(left, 0.1) * curves[VALUE_SD, month])
        # Orders fall by proportions, so each further step of a shift takes less.
        mean_shift = log2(at_least(1.0 - gap_in_sds / plan.saturation, 1e-9)) * (-plan.saturation / LOG2_E)
        mean_shift = at_most(at_least(mean_shift, 0.0), MOST_SHIFT)
        work.mean_shift[month] = mean_shift if curves[LENGTH, month] > SHORTEST else spread(0.0)
        work.share[month] = exp2(mean_shift * mean_shift * (-0.3 * LOG2_E)) / (2.0 + 2.5 * mean_shift)
        work.projection[month] = spread(0.0)
        total += work.share[month]

    pick, second, surge = uniform(work.random), uniform(work.random), no_surge()
    if plan.surges:
        surge = choose_surge(work, firm, series, plans, total / horizon, 1.0 - LEFT_ALONE, pick, second)
    below, strength, passed = surge.share + LEFT_ALONE, spread(0.0), 0.0
    for multiple, share in STRENGTHS:
        strength = where(second > passed, multiple, strength)
        passed += share
    for month in range(horizon):
        work.share[month] *= (1.0 - LEFT_ALONE - surge.share) / total
        chosen = (pick > below) & (pick <= below + work.share[month])
        work.shift[month] = where(chosen, strength * work.mean_shift[month] / curves[LENGTH, month], 0.0)
        below += work.share[month]
    return surge


@step
def shift_shocks(work: Work, shocks: Rows, horizon: int, direction: Singles) -> None:
    """Shift one kind of shock along the direction of the chosen month, and add it to every month's projection."""
    for month in range(horizon):
        shock = shocks[month]
        for later in range(month, horizon):
            shock += work.shift[later] * direction[later - month]
        shocks[month] = shock
        for later in range(month, horizon):
            work.projection[later] += shock * direction[later - month]


@step
def likelihood_ratio(work: Work, horizon: int, curves: Singles, surge: Surge, surge_ratio: Lanes) -> Lanes:
    """One over the sum of each part's share times its density ratio.

    For a mean shift of m along a direction, that is exp(m * x - m^2 / 2), with x the shocks' projection on it.
    """
    ratio = LEFT_ALONE + surge.share * surge_ratio / surge.sqrt_sum
    for month in range(horizon):
        projection = work.projection[month] / curves[LENGTH, month]
        for multiple, share in STRENGTHS:
            mean_shift = multiple * work.mean_shift[month]
            ratio += share * work.share[month] * exp2(mean_shift * (projection - 0.5 * mean_shift) * LOG2_E)
    return 1.0 / ratio
