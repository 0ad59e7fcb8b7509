"""The records and rows that the kernel reads, by name. `tables` and `rare_events.tilts` fill them.

The kernel is compiled again when any module that it imports changes, so it imports this one and not those.
"""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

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
    "horizon sales_lag cost_lag orders_in_default_month holds_chance accrues customers crowd stop given",
    "variable_cost non_operating tax_rate given_chance receivables closed_headroom",
)
"""Money is in months of the ledger's mean orders, here and in all tables.

    orders_in_default_month, holds_chance  1 under the paper's conventions for these two
    crowd, stop, given  events, or -1: the crowd's defaults, the firm's stopping, and the default on which the paths
                        are conditioned, whose chance within the horizon is `given_chance`
    receivables         those of month 0
    closed_headroom     V - liabilities with the business at its closure value, before the earnings of month 1 and later
"""
SERIES = record(
    "customer leaving steady remembers real_ledger",
    "own common jump_chance jump_mean jump_sd logit since recovery "
    "on_year on_half on_quarter on_last on_since "
    "threshold weight memory scale skew offset level_sd month_sd",
    placed=12,
    lift=AHEAD,
)
"""Logs, logits and their SDs are to base 2.

In both models:
    customer, leaving   the events by which it defaults and leaves, or -1
    steady              1 if it orders every month
    real_ledger         1 in the real-ledger model
    own, common         sigma * sqrt(1 - rho^2) and sigma * rho of (2)
    recovery            1 - lgd
In the paper's model:
    remembers           1 if its amounts depend on earlier ones
    logit, on_*         the intercept of (1), and its slopes on the counts of orders and on the months since the last
    placed, since       1 for each of the last 12 months with an order, and the months since the last
    jump_*              see `Jumps`
    lift                by order ahead, the log of kappa times the mean amount over the amount with no shock
In the real-ledger model:
    threshold           an order comes where a standard normal reaches it
    offset              the log of the mean of Dagum's distribution
    the rest            see `Sizes`
"""
EVENT = record("", "threshold loading chance past")
"""A customer's default, or one of `Leavings`. Its monthly `chance`, given the credit factor Z, is
Phi(threshold - loading * Z). `past` is the chance that it has happened before month 1."""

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


MOST_SHIFT = 7.0
"""The largest mean shift, in standard deviations."""
FIRM_TILT = record("active surges", "saturation distance one_default")
"""`active` is 0 for a draw that is simulated plainly, and `surges` is 1 if a series has a plan for one.

    saturation    s, where a mean shift of x lowers the asset value by s (1 - exp(-x / s)) times VALUE_SD
    distance      to default, in standard deviations
    one_default   the share of paths that are tilted to about one customer's default
"""
SERIES_TILT = record("", "", sqrt_chance=2, tilt=2, log2_mgf=2, jump_chance=2)
"""The plans for one very large order, if the customer LIVES and if it DEFAULTS: see `surges.SurgePlan`."""
EVENT_TILT = record("", "size lost_share odds")
"""An event's `size` as a share of the gap (above 1 for the crowd alone), the `lost_share` of VALUE_SD that ends with
it, and what its `odds` are multiplied by on a path that is tilted to one default."""
GAP, VALUE_SD, LENGTH, COMMON = range(4)
AMOUNT, ARRIVAL = range(2)
LIVES, DEFAULTS = range(2)

# One element of an array of such records, as a kernel takes it.
FirmRecord: TypeAlias = Any
SeriesRecord: TypeAlias = Any
FirmTilt: TypeAlias = Any
SeriesTilt: TypeAlias = Any


class Tilts(NamedTuple):
    """Curves by month are for a default in that month; curves by lag count back from it.

    The direction is that of the likeliest shocks that lower the asset value.
    """

    firm: Records
    """(draws,)"""
    firm_curves: Singles
    """(draws, 4, months). By month: the median GAP to the barrier, the VALUE_SD of the asset value to first order, and
    the LENGTH of the direction. By lag: the direction's COMMON part."""
    series: Records
    """(draws, series)"""
    series_curves: Singles
    """(draws, series, 2, months). By lag: the direction's parts for a series' own AMOUNT shock and its ARRIVAL."""
    events: Records
    """(draws, events)"""
    event_losses: Singles
    """(draws, events, months). By lag: what an event takes from the asset value."""


# The columns of a cell: its row of the tables, the number of its draw, its first block, and how many blocks it has.
ROW, DRAW, FIRST_BLOCK, BLOCKS = range(4)
# The rows of a block's external losses: the paths' weights, and then each month's loss.
LOSS_WEIGHT, LOSSES = range(2)
