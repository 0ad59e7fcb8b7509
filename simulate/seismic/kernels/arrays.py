"""The arrays that the compiled loops take. It imports nothing of the project's, so that they are seldom recompiled."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Integers = NDArray[np.uint16]
BITS = 16
"""Every uniform number is one of ``2**BITS`` integers."""
DAYS_A_YEAR = 360
DAYS_A_MONTH = DAYS_A_YEAR / 12


class Plant(NamedTuple):
    """Axes are ``(draw, asset, state)`` as far as each goes. States begin at the lightest damage."""

    log_medians: Array
    """Of the shaking at the asset's site, in the study's unit."""
    betas: Array
    value: Array
    ratios: Array
    ratio_scatter: Array
    """``s`` of the loss ratio ``Phi(c + s Z)``, which stays within 0 and 1."""
    ratio_centre: Array
    """``c`` of the same."""
    days: Array
    days_scatter: Array
    """By asset: the SD of the logarithm of its days."""
    site: Indices
    correlation: Array
    """``(draw, asset)``: the share of the variance of its strength that its site has in common."""
    follow_start: Indices
    """Asset ``a`` has the follow-on events from ``follow_start[a]`` up to ``follow_start[a + 1]``."""
    follow_after: Indices
    follow_chance: Array
    """``(draw, event, state)``."""
    follow_ratio: Array
    follow_days: Array
    parents: Indices
    shares: Array
    parallel: NDArray[np.bool_]
    spare_share: Array
    spare_start: Array
    tables: Array
    """``(table, state, grid)``: the fragility curves that are no lognormals, about their first log median."""
    grid: Array
    table_of: Indices
    """By asset: its place in `tables`, or -1."""


class Cells(NamedTuple):
    """A source, or a narrow band of the hazard curve's intensity."""

    log_intensity: Array
    """``(cell, site)``."""
    width: Array
    """The log intensity of a band is uniform over this width."""
    sd: Array
    """That of a source is normal with this SD."""
    origin: Indices
    share: Array
    """Of its origin's earthquakes, on the mean hazard curve."""


class Proposal(NamedTuple):
    """The distribution from which importance sampling picks cells."""

    cell: Indices
    """The cell that each uniform integer picks."""
    weight: Array
    """Each cell's likelihood ratio: its share over its probability of being picked."""


class Amounts(NamedTuple):
    """What earthquakes cost and bring back, in the study's money."""

    repair: Array
    days: Array
    """The days over which the business is lost."""
    business: Array
    insured: Array
    payout: Array


class Walk(NamedTuple):
    """The yearly cash flow at each draw."""

    start: Array
    drift: Array
    volatility: Array
    geometric: bool


class Terms(NamedTuple):
    """When an earthquake's money moves, in months after it."""

    stages: Array
    stage_months: int
    insurance_months: int
