"""The records and rows that the kernel reads, by name. `tables` and `rare_events.tilts` fill them.

The kernel is compiled again when any module that it imports changes, so it imports this one and not those.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmrisk.simulate.orders.arrays import AHEAD

Records = NDArray[Any]
Singles = NDArray[np.float32]


def record(integers: str, reals: str, **vectors: int) -> np.dtype[Any]:
    """A record type from names parted by spaces. Numba reads its fields as attributes."""
    layout: list[Any] = [(name, np.int32) for name in integers.split()]
    layout += [(name, np.float32) for name in reals.split()]
    return np.dtype(layout + [(name, np.float32, (size,)) for name, size in vectors.items()])


FIRM = record(
    "horizon sales_lag cost_lag default_month holds_chance accrues customers crowd stop given",
    "variable_cost non_operating tax_rate given_chance receivables closed_headroom",
)
"""`crowd`, `stop` and `given` are events, or -1: the crowd's defaults, the firm's stopping, and the default on which
the paths are conditioned. `receivables` are those of month 0. `closed_headroom` is V - liabilities with the business
at its closure value, before the earnings of month 1 and later."""
SERIES = record(
    "customer leaving steady remembers sized",
    "own common jump_chance jump_mean jump_sd logit since recovery "
    "on_year on_half on_quarter on_last on_since "
    "threshold weight memory scale skew offset level_sd month_sd",
    placed=12,
    lift=AHEAD,
)
# A customer's default, or one of `Leavings`. Given the factor, its monthly chance is Phi(threshold - loading * W).
# `past` is the chance that it has happened before month 1.
EVENT = record("", "threshold loading chance past")

FIXED_COST, HEADROOM, PAST_TOTAL = range(3)
CENTRE, IMPULSE, SEASON, PAST = range(4)
WORTH_AHEAD = IMPULSE
"""A series with `Sizes` has no use for that row. It holds kappa times the value of the orders after each month,
for a usual order of 1."""
ORDER, RECEIVABLE = range(2)


class Tables(NamedTuple):
    firm: Records
    """(draws,)"""
    firm_curves: Singles
    """(draws, 3, months). HEADROOM is the part of a going concern's V_t - liabilities that no order moves."""
    series: Records
    """(draws, series)"""
    series_curves: Singles
    """(draws, series, 4, months)"""
    events: Records
    """(draws, events): each customer's default, and then each of `Leavings`."""
    discounts: Singles
    """(draws, phases, 13) `Valuation.discount`. Month t takes phase (t - 1) % phases; the paper's perpetuity has 12."""
    worth: Singles
    """(draws, series, phases, 2, 12) `Valuation`'s ORDER and RECEIVABLE."""


FURTHEST = 7.0
"""The largest push, in standard deviations."""
FIRM_TILT = record("active surges", "reach distance one_default")
SERIES_TILT = record("", "", root=2, power=2, scale=2, jump_chance=2)
EVENT_TILT = record("", "size lost_share odds")
GAP, SWING, LENGTH, COMMON = range(4)
AMOUNT, ARRIVAL = range(2)
LIVES, DEFAULTS = range(2)


class Tilts(NamedTuple):
    """Curves by month are for a default in that month; curves by lag count back from it."""

    firm: Records
    """`distance` to default in standard deviations, the `reach` at which orders have no more to lose, and the
    share of paths that are tilted to about `one_default`."""
    firm_curves: Singles
    """By month: the usual GAP to the barrier, its SWING for a push of 1, and the LENGTH of the direction.
    By lag: the direction's COMMON part."""
    series: Records
    """The plans for one very large order, if the customer LIVES and if it DEFAULTS: see `surges`."""
    series_curves: Singles
    """By lag: the direction's parts for a series' own AMOUNT shock and its ARRIVAL."""
    events: Records
    """An event's `size` as a share of the gap (above 1 for the crowd alone), the `lost_share` of the swing,
    and what its `odds` are multiplied by on a path that is tilted to one default."""
    event_losses: Singles
    """By lag: what an event takes from the asset value."""
