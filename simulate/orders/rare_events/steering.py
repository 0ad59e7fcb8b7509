"""The second step of a path: given its events, how its orders are pushed towards default.

A path is left alone, or aimed at a default in one month by a shift of all its shocks, or given one very large
order. Its weight is the plain density over that of this whole mixture.
"""

from __future__ import annotations

from typing import Any

from firmrisk.simulate.orders.paths.lanemath import LOG2_E, exp2, log2, uniform
from firmrisk.simulate.orders.paths.lanes import Lanes, Rows, anywhere, at_least, at_most, spread, step, where
from firmrisk.simulate.orders.paths.workspace import Work
from firmrisk.simulate.orders.rare_events.surges import Surge, choose_surge, no_surge
from firmrisk.simulate.orders.rare_events.tilts import FURTHEST, GAP, LENGTH, SWING

UNSTEERED = 0.1
SHORTEST = 1e-6
"""A shorter direction is none: no shock moves the asset value of that month."""
STRENGTHS = ((1.0, 0.5), (0.7, 0.25), (0.4, 0.15), (1.3, 0.1))
"""Multiples of the planned push, each with its share of the paths: a hedge against a plan that is off."""


@step
def add_event_losses(work: Work, horizon: int, crowd: int, sizes: Any, losses: Any) -> None:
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
            work.dried[month] += hit * sizes[event].dries
            if anywhere(hit > 0.0):
                for later in range(month, horizon):
                    work.loss[later] += hit * losses[event, later - month]


@step
def choose_aim(work: Work, firm: Any, plan: Any, curves: Any, series: Any, plans: Any) -> Surge:
    """Fill `work.push`, `work.share` and `work.aim`."""
    horizon, total, left = firm.horizon, spread(0.0), spread(1.0)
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

    pick, second, surge = uniform(work.random), uniform(work.random), no_surge()
    if plan.surges:
        surge = choose_surge(work, firm, series, plans, total / horizon, 1.0 - UNSTEERED, pick, second)
    below, strength, passed = surge.share + UNSTEERED, spread(0.0), 0.0
    for multiple, share in STRENGTHS:
        strength = where(second > passed, multiple, strength)
        passed += share
    for month in range(horizon):
        work.share[month] *= (1.0 - UNSTEERED - surge.share) / total
        chosen = (pick > below) & (pick <= below + work.share[month])
        work.aim[month] = where(chosen, strength * work.push[month] / curves[LENGTH, month], 0.0)
        below += work.share[month]
    return surge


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


@step
def steering_weight(work: Work, horizon: int, curves: Any, surge: Surge, surge_ratio: Lanes) -> Lanes:
    ratio = UNSTEERED + surge.share * surge_ratio / surge.roots
    for month in range(horizon):
        along = work.along[month] / curves[LENGTH, month]
        for multiple, share in STRENGTHS:
            push = multiple * work.push[month]
            ratio += share * work.share[month] * exp2(push * (along - 0.5 * push) * LOG2_E)
    return 1.0 / ratio
