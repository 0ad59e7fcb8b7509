"""The second step of a path: given its events, how its orders are pushed towards default.

A path is left alone, or aimed at a default in one month by a shift of all its shocks, or given one very large
order. Its weight is the plain density over that of this whole mixture.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from firmrisk.simulate.orders.lanemath import LOG2_E, exp2, log2, uniform
from firmrisk.simulate.orders.lanes import Lanes, Rows, anywhere, at_least, at_most, inline, spread, step, where
from firmrisk.simulate.orders.tilts import COMMON, FURTHEST, GAP, LENGTH, SWING
from firmrisk.simulate.orders.workspace import Work

UNSTEERED = 0.1
SHORTEST = 1e-6
"""A shorter direction is none: no shock moves the asset value of that month."""
STRENGTHS = ((1.0, 0.5), (0.7, 0.25), (0.4, 0.15), (1.3, 0.1))
"""Multiples of the planned push, each with its share of the paths: a hedge against a plan that is off."""


class Surge(NamedTuple):
    share: Lanes
    """The chance that the path was given a large order."""
    series: Lanes
    """Which series has it, or -1."""
    month: Lanes


@step
def add_event_losses(work: Work, horizon: int, sizes: Any, losses: Any) -> None:
    for event in range(len(sizes)):
        if not anywhere(work.happens[event] < horizon):
            continue
        for month in range(horizon):
            hit = where(work.happens[event] == month, 1.0, 0.0)
            work.dried[month] += hit * sizes[event].dries
            if anywhere(hit > 0.0):
                for later in range(month, horizon):
                    work.loss[later] += hit * losses[event, later - month]


@step
def choose_aim(work: Work, horizon: int, plan: Any, curves: Any, series: Any) -> Surge:
    """Fill `work.push`, `work.share` and `work.aim`."""
    total, left = spread(0.0), spread(1.0)
    for month in range(horizon):
        left -= work.dried[month]
        swings = (curves[GAP, month] - work.loss[month]) / (at_least(left, 0.1) * curves[SWING, month])
        # Orders fall by proportions, so each further step of a push takes less.
        push = log2(at_least(1.0 - swings / plan.reach, 1e-9)) * (-plan.reach / LOG2_E)
        push = at_most(at_least(push, 0.0), FURTHEST)
        work.push[month] = push if curves[LENGTH, month] > SHORTEST else spread(0.0)
        work.share[month] = exp2(push * push * (-0.3 * LOG2_E)) / (2.0 + 2.5 * push)
        work.along[month] = spread(0.0)
        total += work.share[month]

    surging = spread(0.0)
    if plan.surge_chance > 0:
        odds = plan.surge_chance / (plan.surge_chance + total / horizon)
        surging = at_most(at_least(odds, 0.2), 0.8) * (1.0 - UNSTEERED)
    pick, below = uniform(work.random), surging + UNSTEERED
    second, strength, passed = uniform(work.random), spread(0.0), 0.0
    for multiple, share in STRENGTHS:
        strength = where(second > passed, multiple, strength)
        passed += share
    for month in range(horizon):
        work.share[month] *= (1.0 - UNSTEERED - surging) / total
        chosen = (pick > below) & (pick <= below + work.share[month])
        work.aim[month] = where(chosen, strength * work.push[month] / curves[LENGTH, month], 0.0)
        below += work.share[month]

    which, when, passed = spread(-1.0), second * horizon, 0.0
    surge_month = spread(0.0)
    if plan.surge_chance > 0:
        for index in range(len(series)):
            if series[index].surge_share > 0:
                which = where((pick <= surging) & (pick > surging * passed), index, which)
            passed += series[index].surge_share
        for month in range(1, horizon):
            surge_month += where(when > month, 1.0, 0.0)
    return Surge(surging, which, surge_month)


@step
def steer(work: Work, shocks: Rows, horizon: int, direction: Any) -> None:
    """Shift one kind of shock towards the month aimed at, and add it to every month's projection."""
    for month in range(horizon):
        shock = shocks[month]
        for later in range(month, horizon):
            shock += work.aim[later] * direction[later - month]
        shocks[month] = shock
        for later in range(month, horizon):
            work.along[later] += shock * direction[later - month]


@inline
def steer_common(work: Work, horizon: int, curves: Any, series: Any, plans: Any, surge: Surge) -> None:
    if anywhere(surge.series >= 0.0):
        shift = spread(0.0)
        for index in range(len(series)):
            shift = where(surge.series == index, plans[index].surge_power * series[index].common / LOG2_E, shift)
        for month in range(horizon):
            work.common[month] += where(surge.month == month, shift, 0.0)
    steer(work, work.common, horizon, curves[COMMON])


@step
def steering_weight(work: Work, horizon: int, curves: Any, surge: Surge, surge_ratio: Lanes) -> Lanes:
    ratio = UNSTEERED + surge.share * surge_ratio / horizon
    for month in range(horizon):
        along = work.along[month] / curves[LENGTH, month]
        for multiple, share in STRENGTHS:
            push = multiple * work.push[month]
            ratio += share * work.share[month] * exp2(push * (along - 0.5 * push) * LOG2_E)
    return 1.0 / ratio
