"""Importance sampling of a surge: one very large order, whose cost causes default if it is paid for late or never.

The events are drawn first, so each path knows which customers default. A series has one plan for the paths on
which its customer lives, and one for those on which it does not.
"""

from __future__ import annotations

from typing import NamedTuple

from firmrisk.simulate.orders.paths.lanemath import LOG2_E
from firmrisk.simulate.orders.paths.lanes import Lanes, anywhere, at_least, at_most, inline, spread, step, where
from firmrisk.simulate.orders.paths.layout import (
    DEFAULTS,
    LIVES,
    FirmRecord,
    Records,
    SeriesRecord,
    SeriesTilt,
)
from firmrisk.simulate.orders.paths.workspace import Work


class Surge(NamedTuple):
    """What was chosen for each path."""

    share: Lanes
    """The chance that the path was given a large order."""
    sqrt_sum: Lanes
    """The sum of the series' `SurgePlan.sqrt_chance`."""
    series: Lanes
    """Which series has it, or -1."""
    month: Lanes


class SurgePlan(NamedTuple):
    """One series' plan on each path."""

    sqrt_chance: Lanes
    """The square root of its chance of a ruinous order. Choosing by it hedges against a misjudged series."""
    months: Lanes
    """The order may fall in this many first months."""
    tilt: Lanes
    """The exponential tilt of that order's log amount x, whose density ratio is 2^(tilt * x - log2_mgf)."""
    log2_mgf: Lanes
    """The log of the moment-generating function at `tilt`."""
    jump_chance: Lanes
    """The chance of a jump under the tilt."""


@inline
def no_surge() -> Surge:
    return Surge(spread(0.0), spread(1.0), spread(-1.0), spread(0.0))


@inline
def surge_plan(work: Work, firm: FirmRecord, series: SeriesRecord, plan: SeriesTilt) -> SurgePlan:
    month = work.happens[series.customer] if series.customer >= 0 else spread(firm.horizon)
    lost = month < firm.horizon
    months = where(lost, month + firm.orders_in_default_month, firm.horizon)
    return SurgePlan(
        where(months > 0.0, where(lost, plan.sqrt_chance[DEFAULTS], plan.sqrt_chance[LIVES]), 0.0),
        at_least(months, 1.0),
        where(lost, plan.tilt[DEFAULTS], plan.tilt[LIVES]),
        where(lost, plan.log2_mgf[DEFAULTS], plan.log2_mgf[LIVES]),
        where(lost, plan.jump_chance[DEFAULTS], plan.jump_chance[LIVES]),
    )


@step
def choose_surge(
    work: Work,
    firm: FirmRecord,
    series: Records,
    plans: Records,
    other_chance: Lanes,
    most: float,
    pick: Lanes,
    when: Lanes,
) -> Surge:
    """Share `most` of the paths with the `other_chance` of default, and move the common shock.

    `pick` and `when` are uniform. A path has a large order where `pick` is below its share.
    """
    sqrt_sum = chance = spread(0.0)
    for index in range(len(series)):
        sqrt_chance = surge_plan(work, firm, series[index], plans[index]).sqrt_chance
        sqrt_sum += sqrt_chance
        chance += sqrt_chance * sqrt_chance
    share = where(sqrt_sum > 0.0, at_most(at_least(chance / (chance + other_chance), 0.2), 0.8) * most, 0.0)
    sqrt_sum = where(sqrt_sum > 0.0, sqrt_sum, 1.0)

    which, months, shift, passed = spread(-1.0), spread(0.0), spread(0.0), spread(0.0)
    for index in range(len(series)):
        one = surge_plan(work, firm, series[index], plans[index])
        chosen = (pick <= share) & (pick * sqrt_sum > share * passed) & (one.sqrt_chance > 0.0)
        which, months = where(chosen, index, which), where(chosen, one.months, months)
        shift = where(chosen, one.tilt * (series[index].common / LOG2_E), shift)
        passed += one.sqrt_chance
    month = spread(0.0)
    if anywhere(which >= 0.0):
        for later in range(1, firm.horizon):
            month += where(when * months > later, 1.0, 0.0)
        for each in range(firm.horizon):
            work.common[each] += where(month == each, shift, 0.0)
    return Surge(share, sqrt_sum, which, month)
