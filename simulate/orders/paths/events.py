"""The first step of a path: in which month each customer defaults (4, 5) or leaves.

Importance sampling follows Glasserman and Li's two steps. The factor of one month is shifted down, and then,
given the factors, the customers' chances get an exponential tilt, under which the expected loss closes the gap to
the barrier. Each step leaves a share of the paths alone, which bounds the weights. Some paths may instead be tilted
to about one default, for which `surges` then supplies a large unpaid order.
"""

from __future__ import annotations

import math

from firmrisk.simulate.orders.paths.lanemath import LOG2_E, exp2, fill_normal, log2, normal_cdf, uniform
from firmrisk.simulate.orders.paths.lanes import (
    Lanes,
    anywhere,
    at_least,
    at_most,
    inline,
    lane,
    lane_numbers,
    spread,
    step,
    where,
)
from firmrisk.simulate.orders.paths.layout import FirmRecord, FirmTilt, Records
from firmrisk.simulate.orders.paths.workspace import Work

SHIFTS = 8
"""The factor is shifted by 0, -1, ... -7."""
UNSHIFTED = 0.2
UNTILTED = 0.25
CROWD_DEFAULTED = 0.05
"""The crowd's month of default, which only the report uses, is the one by which this share of it has defaulted."""


@inline
def _odds(tilt: Lanes, size: float) -> Lanes:
    """What the tilt multiplies an event's odds by: 2^(tilt * size), with its loss as a share of the gap."""
    return exp2(at_most(tilt * size, 36.0))


@step
def _solve_tilt(work: Work, horizon: int, plan: FirmTilt, sizes: Records, firm: FirmRecord, need: Lanes) -> Lanes:
    """The exponential tilt, to base 2, under which events and weak orders are expected to take `need` of the gap."""
    exponent, stride = spread(4.0), 3.0
    for _ in range(7):  # Bisection on a log scale.
        tilt = exp2(exponent)
        expected = tilt * (1.0 / (LOG2_E * plan.distance**2))
        for event in range(len(sizes)):
            chance, size = work.cumulative[event * horizon + horizon - 1], sizes[event].size
            raised = chance if event == firm.crowd else chance * _odds(tilt, size)
            expected += spread(size) if event == firm.given else size * raised / (1.0 - chance + raised)
        exponent += where(expected < need, stride, -stride)
        stride *= 0.5
    return exp2(exponent)


@step
def shift_shares(work: Work, firm: FirmRecord, events: Records, plan: FirmTilt, sizes: Records) -> Lanes:
    """In lane j, the share of paths whose factor is shifted by -j.

    It follows the chance of such a month, times Chernoff's bound on the chance of default after it.
    """
    horizon, factor = firm.horizon, 0.0 - lane_numbers()
    default_bound = spread(1.0)
    for event in range(len(events)):
        chance = normal_cdf(events[event].threshold - events[event].loading * factor)
        otherwise = 1.0 - (1.0 - events[event].past) * (1.0 - events[event].chance) ** (horizon - 1.0)
        work.cumulative[event * horizon + horizon - 1] = chance + (1.0 - chance) * otherwise
        if event == firm.given:
            default_bound = chance
    if plan.active:
        tilt = _solve_tilt(work, horizon, plan, sizes, firm, spread(1.0))
        bound = tilt * (tilt * (0.5 / (LOG2_E * plan.distance**2)) - 1.0)
        for event in range(len(events)):
            chance, odds = work.cumulative[event * horizon + horizon - 1], _odds(tilt, sizes[event].size)
            if event == firm.crowd:
                bound += tilt * sizes[event].size * chance
            else:
                bound += log2(odds if event == firm.given else 1.0 - chance + chance * odds)
        default_bound *= exp2(at_most(bound, 0.0))
    unshifted_bound = lane(default_bound, 0) + 1e-37
    months = exp2(factor * factor * (-0.5 * LOG2_E)) * (horizon / math.sqrt(2 * math.pi))
    shares = where(factor == 0.0, unshifted_bound, months * at_least(default_bound - unshifted_bound, 0.0))
    total = 0.0
    for shift in range(SHIFTS):
        total += lane(shares, shift)
    return shares / total * (1.0 - UNSHIFTED) + where(factor == 0.0, UNSHIFTED, 0.0)


@step
def _draw_factors(work: Work, horizon: int, shifted: bool, shares: Lanes) -> Lanes:
    """Put each month's factor in `work.common`, and return the paths' weights."""
    fill_normal(work.random, work.common, horizon)
    pick, when = uniform(work.random), uniform(work.random) * horizon
    if not shifted:
        return spread(1.0)
    shift, below = spread(0.0), 0.0
    for index in range(SHIFTS - 1):
        below += lane(shares, index)
        shift += where(pick > below, 1.0, 0.0)
    terms = shares * exp2(lane_numbers() * lane_numbers() * (-0.5 * LOG2_E))
    ratio = spread(0.0)
    for month in range(horizon):
        work.common[month] -= where((when > month) & (when <= month + 1), shift, 0.0)
        # The sum over shifts j of share * exp(-j * factor - j^2 / 2), as a polynomial.
        base, total = exp2(work.common[month] * -LOG2_E), spread(0.0)
        for index in range(SHIFTS - 1, -1, -1):
            total = total * base + lane(terms, index)
        ratio += total
    return horizon / ratio


@step
def draw_events(
    work: Work, firm: FirmRecord, events: Records, plan: FirmTilt, sizes: Records, shares: Lanes, need: Lanes
) -> Lanes:
    """Fill `work.happens`, and return the paths' weights. `need` is the share of the gap still to be closed."""
    horizon = firm.horizon
    weight = _draw_factors(work, horizon, plan.active != 0 or firm.given >= 0, shares)
    for event in range(len(events)):
        terms, so_far = events[event], spread(events[event].past)
        for month in range(horizon):
            chance = spread(terms.chance)
            if terms.loading != 0 and terms.chance != 0:
                chance = normal_cdf(terms.threshold - terms.loading * work.common[month])
            so_far += (1.0 - so_far) * chance
            work.cumulative[event * horizon + month] = so_far

    pick, log_ratio, log_one_default, tilt = uniform(work.random), spread(0.0), spread(0.0), spread(0.0)
    tilted = pick > UNTILTED + plan.one_default
    one_default = (pick > UNTILTED) & (pick <= UNTILTED + plan.one_default)
    if plan.active:
        tilt = _solve_tilt(work, horizon, plan, sizes, firm, need)
    for event in range(len(events)):
        chance, target = work.cumulative[event * horizon + horizon - 1], uniform(work.random)
        if event == firm.crowd:
            target = spread(CROWD_DEFAULTED)
        elif event == firm.given:
            target *= chance
            weight *= chance / firm.given_chance
        elif plan.active:
            odds = _odds(tilt, sizes[event].size)
            scale = 1.0 - chance + chance * odds
            target = where(tilted, target * scale / odds, target)
            if plan.one_default > 0:
                raised = 1.0 - chance + chance * sizes[event].odds
                target = where(one_default, target * raised / sizes[event].odds, target)
                log_one_default += log2(where(target <= chance, sizes[event].odds, 1.0) / raised)
            log_ratio += log2(where(target <= chance, odds, 1.0) / scale)
        happens = spread(horizon)
        if anywhere(target <= chance):
            for month in range(horizon):
                happens -= where(target <= work.cumulative[event * horizon + month], 1.0, 0.0)
        work.happens[event] = happens
    if not plan.active:
        return weight
    tilted_share = 1.0 - UNTILTED - plan.one_default
    return weight / (UNTILTED + plan.one_default * exp2(log_one_default) + tilted_share * exp2(log_ratio))
