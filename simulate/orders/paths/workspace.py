"""The rows of lanes that one thread works in, for one block of paths at a time."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmrisk.simulate.orders.expectation import AHEAD
from firmrisk.simulate.orders.paths.lanes import Rows, aligned, inline, rows
from firmrisk.simulate.orders.paths.tables import Singles, Tables


class Work(NamedTuple):
    """Rows are months, from month 1 at row 0, unless they say otherwise."""

    random: Rows
    """The generators' state."""
    shocks: Rows
    latent: Rows
    """The normals that decide arrivals."""
    jumps: Rows
    common: Rows
    """W of (2)."""
    forecast: Rows
    """By order ahead, the log amounts of the series in hand."""
    expected: Rows
    """By month ahead, its expected orders."""
    placed: Rows
    """1 where the series in hand ordered, after 12 rows of its past."""
    amounts: Rows
    """Its orders, after `sales_lag` rows of its past."""
    face: Rows
    """Its orders as they would be if nobody had defaulted, likewise."""
    orders: Rows
    """All orders, after `cost_lag` rows of the past."""
    collected: Rows
    value: Rows
    """kappa times the present value of orders, and in the end V_t - liabilities."""
    cumulative: Rows
    """By event and month, the chance that it has happened."""
    happens: Rows
    """By event, the row of its month, or the horizon if it does not come."""
    loss: Rows
    """Roughly what the events have cost."""
    dried: Rows
    push: Rows
    """How far the shocks would be pushed for a default in this month."""
    share: Rows
    """The chance that this month is the one aimed at."""
    aim: Rows
    """The push that was chosen, over the direction's length; 0 in the other months."""
    along: Rows
    """The shocks' projection on this month's direction."""


def allocate(tables: Tables) -> tuple[Singles, NDArray[np.int64]]:
    """A pool of rows, and where each field of `Work` starts in it."""
    firm, events = tables.firm[0], tables.events.shape[1]
    months = int(firm["horizon"]) + max(AHEAD, int(firm["sales_lag"]), int(firm["cost_lag"])) + 1
    special = {"random": 4, "cumulative": events * int(firm["horizon"]), "happens": events}
    starts = np.cumsum([0] + [special.get(name, months) for name in Work._fields], dtype=np.int64)
    return aligned(int(starts[-1])), starts


@inline
def carve(pool: Singles, at: Any) -> Work:
    # fmt: off
    return Work(
        rows(pool, at[0]), rows(pool, at[1]), rows(pool, at[2]), rows(pool, at[3]), rows(pool, at[4]),
        rows(pool, at[5]), rows(pool, at[6]), rows(pool, at[7]), rows(pool, at[8]), rows(pool, at[9]),
        rows(pool, at[10]), rows(pool, at[11]), rows(pool, at[12]), rows(pool, at[13]), rows(pool, at[14]),
        rows(pool, at[15]), rows(pool, at[16]), rows(pool, at[17]), rows(pool, at[18]), rows(pool, at[19]),
        rows(pool, at[20]),
    )
    # fmt: on
