"""The rows of lanes that one thread works in, for one block of paths at a time."""

from __future__ import annotations

from itertools import accumulate
from typing import NamedTuple

from firmrisk.simulate.orders.arrays import AHEAD
from firmrisk.simulate.orders.paths.lanes import Rows, aligned, inline, rows
from firmrisk.simulate.orders.paths.layout import Singles, Tables


class Work(NamedTuple):
    """Rows are months, from month 1 at row 0, unless they say otherwise."""

    random: Rows
    """The generators' state."""
    shocks: Rows
    latent: Rows
    """The normals that decide arrivals."""
    jumps: Rows
    common: Rows
    """The credit factor Z of (4) while the events are drawn, and then the orders' common shock W."""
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
    receivables: Rows
    """Unpaid orders at the month's end, less what defaults have written off."""
    value: Rows
    """kappa times the present value of orders, and in the end V_t - liabilities."""
    cumulative: Rows
    """By event and month, the chance that it has happened."""
    happens: Rows
    """By event, the row of its month, or the horizon if it does not come."""
    loss: Rows
    """Roughly what the events have cost."""
    lost_share: Rows
    """The share of the orders' variation that this month's events end."""
    mean_shift: Rows
    """How far, in standard deviations, the shocks' mean would be shifted for a default in this month."""
    share: Rows
    """The chance that the shocks are shifted towards a default in this month."""
    shift: Rows
    """The mean shift that was chosen, over the direction's length; 0 in the other months."""
    projection: Rows
    """The shocks' projection on this month's direction."""


def allocate(tables: Tables) -> tuple[Singles, Work]:
    """A pool of rows, and for each field of `Work` the number of its first row."""
    firm, events = tables.firm[0], tables.events.shape[1]
    months = int(firm["horizon"]) + max(AHEAD, int(firm["sales_lag"]), int(firm["cost_lag"])) + 1
    special = {"random": 4, "cumulative": events * int(firm["horizon"]), "happens": events}
    *starts, size = accumulate((special.get(name, months) for name in Work._fields), initial=0)
    return aligned(size), Work(*starts)


@inline
def carve(pool: Singles, first: Work) -> Work:
    """Each field's rows in the pool."""
    return Work(
        rows(pool, first.random),
        rows(pool, first.shocks),
        rows(pool, first.latent),
        rows(pool, first.jumps),
        rows(pool, first.common),
        rows(pool, first.forecast),
        rows(pool, first.expected),
        rows(pool, first.placed),
        rows(pool, first.amounts),
        rows(pool, first.face),
        rows(pool, first.orders),
        rows(pool, first.collected),
        rows(pool, first.receivables),
        rows(pool, first.value),
        rows(pool, first.cumulative),
        rows(pool, first.happens),
        rows(pool, first.loss),
        rows(pool, first.lost_share),
        rows(pool, first.mean_shift),
        rows(pool, first.share),
        rows(pool, first.shift),
        rows(pool, first.projection),
    )
