"""Importance sampling of a surge: one very large order, whose cost sinks the firm if it is paid for late or never.

The events are drawn first, so each path knows which customers default. A series has one plan for the paths on
which its customer lives, and one for those on which it does not.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from firmrisk.simulate.orders.paths.lanemath import LOG2_E
from firmrisk.simulate.orders.paths.lanes import Lanes, anywhere, at_least, at_most, inline, spread, step, where
from firmrisk.simulate.orders.paths.layout import DEFAULTS, LIVES
from firmrisk.simulate.orders.paths.workspace import Work


class Surge(NamedTuple):
    """What was chosen for each path."""

    share: Lanes
    """The chance that the path was given a large order."""
    roots: Lanes
    """The sum of the series' `Prospect.root`."""
    series: Lanes
    """Which series has it, or -1."""
    month: Lanes


class Prospect(NamedTuple):
    """One series' plan on each path."""

    root: Lanes
    """The square root of its chance of a ruinous order. Choosing by it hedges against a misjudged series."""
    months: Lanes
    """The order may fall in this many first months."""
    power: Lanes
    scale: Lanes
    jump_chance: Lanes


@inline
def no_surge() -> Surge:
    return Surge(spread(0.0), spread(1.0), spread(-1.0), spread(0.0))


@inline
def prospect(work: Work, firm: Any, series: Any, plan: Any) -> Prospect:
    month = work.happens[series.customer] if series.customer >= 0 else spread(firm.horizon)
    lost = month < firm.horizon
    months = where(lost, month + firm.default_month, firm.horizon)
    return Prospect(
        where(months > 0.0, where(lost, plan.root[DEFAULTS], plan.root[LIVES]), 0.0),
        at_least(months, 1.0),
        where(lost, plan.power[DEFAULTS], plan.power[LIVES]),
        where(lost, plan.scale[DEFAULTS], plan.scale[LIVES]),
        where(lost, plan.jump_chance[DEFAULTS], plan.jump_chance[LIVES]),
    )


@step
def choose_surge(
    work: Work, firm: Any, series: Any, plans: Any, rival: Lanes, most: float, pick: Lanes, when: Lanes
) -> Surge:
    """Share `most` of the paths with the `rival` chance of failing otherwise, and move the common shock.

    `pick` and `when` are uniform. A path has a large order where `pick` is below its share.
    """
    roots = chance = spread(0.0)
    for index in range(len(series)):
        root = prospect(work, firm, series[index], plans[index]).root
        roots += root
        chance += root * root
    share = where(roots > 0.0, at_most(at_least(chance / (chance + rival), 0.2), 0.8) * most, 0.0)
    roots = where(roots > 0.0, roots, 1.0)

    which, months, shift, passed = spread(-1.0), spread(0.0), spread(0.0), spread(0.0)
    for index in range(len(series)):
        one = prospect(work, firm, series[index], plans[index])
        chosen = (pick <= share) & (pick * roots > share * passed) & (one.root > 0.0)
        which, months = where(chosen, index, which), where(chosen, one.months, months)
        shift = where(chosen, one.power * (series[index].common / LOG2_E), shift)
        passed += one.root
    month = spread(0.0)
    if anywhere(which >= 0.0):
        for later in range(1, firm.horizon):
            month += where(when * months > later, 1.0, 0.0)
        for each in range(firm.horizon):
            work.common[each] += where(month == each, shift, 0.0)
    return Surge(share, roots, which, month)
