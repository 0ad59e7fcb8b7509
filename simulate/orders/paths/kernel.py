"""The compiled kernel: blocks of LANES paths, each from its events through its orders to the firm's default."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from firmrisk.simulate.compiled.jit import jit
from firmrisk.simulate.orders.arrays import Floats, Ints
from firmrisk.simulate.orders.expectation import AHEAD
from firmrisk.simulate.orders.paths.events import draw_events, shift_shares
from firmrisk.simulate.orders.paths.lanemath import fill_normal, start_streams
from firmrisk.simulate.orders.paths.lanes import (
    LANES,
    Lanes,
    Rows,
    add_to,
    anywhere,
    at_least,
    at_most,
    lane,
    magnitude,
    rows,
    spread,
    step,
    where,
)
from firmrisk.simulate.orders.paths.series import draw_shocks, run_series
from firmrisk.simulate.orders.paths.tables import FIXED_COST, HEADROOM, PAST_TOTAL, Singles, Tables
from firmrisk.simulate.orders.paths.workspace import Work, carve
from firmrisk.simulate.orders.rare_events.steering import add_event_losses, choose_aim, steer, steering_weight
from firmrisk.simulate.orders.rare_events.surges import no_surge
from firmrisk.simulate.orders.rare_events.tilts import COMMON, GAP, Tilts

# The rows of a tally by lane: sums of the weight of defaulted paths, and of the weight of all paths alone, times
# their total orders, and times their last V_t - liabilities.
DEFAULTED, WEIGHT, ORDERS, VALUE = range(4)
# The columns of a tally over all lanes: defaulted paths, their squared weights, the paths that left the range of
# float32 arithmetic, and then the weight of defaults by month.
HITS, SQUARE, RUNAWAY, BY_MONTH = range(4)
RUNAWAY_SIZE = 2.0**50


@step
def _clear(work: Work, firm: Any, curves: Any) -> None:
    for month in range(firm.cost_lag):
        work.orders[month] = spread(curves[PAST_TOTAL, month])
    for month in range(firm.horizon):
        work.orders[firm.cost_lag + month] = work.collected[month] = work.value[month] = spread(0.0)
        work.loss[month] = work.dried[month] = spread(0.0)


@step
def _add_blow_losses(work: Work, horizon: int, curves: Any, blows: Rows) -> Lanes:
    """Tell the steering what the blows cost. Returns the share of the gap that they leave."""
    loss, need = spread(0.0), spread(1.0)
    for month in range(horizon):
        loss += blows[1 + month]
        work.loss[month] = loss
        need = at_most(need, 1.0 - loss / curves[GAP, month])
    return need


@step
def _keep_accounts(
    work: Work, firm: Any, curves: Any, discounts: Any, struck: bool, blows: Rows
) -> tuple[Lanes, Lanes]:
    """Profit (8), tax (9) and asset value. Returns the row of the month of default, and the largest sum seen."""
    horizon = firm.horizon
    retained, fails, largest = spread(0.0), spread(horizon), spread(0.0)
    for month in range(horizon):
        discount = discounts[month % len(discounts)]
        margin = work.collected[month] - firm.variable_cost * work.orders[month]
        value = work.value[month] + discount[0] * margin
        for wait in range(1, min(firm.cost_lag, AHEAD) + 1):
            value -= work.orders[month + wait] * (firm.variable_cost * discount[wait])
        earnings = margin + (firm.non_operating - curves[FIXED_COST, month])
        if struck:
            earnings -= blows[1 + month]
        retained += earnings - firm.tax_rate * at_least(earnings, 0.0)
        work.value[month] = value + curves[HEADROOM, month] + retained
        fails = at_most(fails, where(work.value[month] < 0.0, month, horizon))
        largest = at_least(largest, magnitude(value) + work.orders[firm.cost_lag + month])
    return fails, largest


@step
def _tally(by_lane: Floats, totals: Floats, work: Work, firm: Any, fails: Lanes, weight: Lanes) -> None:
    horizon, orders = firm.horizon, spread(0.0)
    for month in range(horizon):
        orders += work.orders[firm.cost_lag + month]
    counted = where(fails < horizon, weight, 0.0)
    add_to(by_lane[DEFAULTED], counted)
    add_to(by_lane[WEIGHT], weight)
    add_to(by_lane[ORDERS], weight * orders)
    add_to(by_lane[VALUE], weight * work.value[horizon - 1])
    if anywhere(fails < horizon):
        for path in range(LANES):
            month, share = int(lane(fails, path)), np.float64(lane(counted, path))
            totals[HITS] += month < horizon
            totals[SQUARE] += share * share
            totals[BY_MONTH + min(month, horizon - 1)] += share


@step
def _trace(out: Rows, work: Work, firm: Any, events: int, fails: Lanes, weight: Lanes) -> None:
    out[0], out[1] = weight, fails
    for month in range(firm.horizon):
        out[2 + month] = work.orders[firm.cost_lag + month]
        out[2 + firm.horizon + month] = work.value[month]
    for event in range(events):
        out[2 + 2 * firm.horizon + event] = work.happens[event]


@jit(_nrt=False)
def run_cells(
    tables: Tables,
    tilts: Tilts,
    cells: Ints,
    key: np.uint64,
    pool: Singles,
    starts: Ints,
    state: NDArray[np.uint64],
    blows: Singles,
    traces: Singles,
    by_lane: Floats,
    totals: Floats,
) -> None:
    """Simulate each cell, and add its paths to its entries in `by_lane` and `totals`.

    A cell is (row of the tables, number of the draw, first block, blocks). `state` views the start of `pool`.
    `blows` and `traces` are empty, or have an entry for each block in turn. The rows of a blow are the weight
    and each month's bill. The rows of a trace are the weight, the month of default,
    each month's orders, each month's V_t - liabilities, and each event's month.
    """
    work, done = carve(pool, starts), 0
    for cell in range(len(cells)):
        row = cells[cell, 0]
        firm, curves, events, series = tables.firm[row], tables.firm_curves[row], tables.events[row], tables.series[row]
        plan, aims, sizes, plans = tilts.firm[row], tilts.firm_curves[row], tilts.events[row], tilts.series[row]
        horizon, tilted, struck = firm.horizon, plan.active != 0, len(blows) > 0
        discounts, worth = tables.discounts[row], tables.worth[row]
        shares = shift_shares(work, firm, events, plan, sizes)
        for block in range(cells[cell, 2], cells[cell, 2] + cells[cell, 3]):
            start_streams(state, key, cells[cell, 1], block)
            _clear(work, firm, curves)
            blow = rows(blows, done * blows.shape[1])
            need = _add_blow_losses(work, horizon, aims, blow) if struck and tilted else spread(1.0)
            weight = draw_events(work, firm, events, plan, sizes, shares, need)

            fill_normal(work.random, work.common, horizon)
            surge, surge_ratio = no_surge(), spread(0.0)
            if tilted:
                add_event_losses(work, horizon, firm.crowd, sizes, tilts.event_losses[row])
                surge = choose_aim(work, firm, plan, aims, series, plans)
                steer(work, work.common, horizon, aims[COMMON])
            else:  # Use up the same random numbers, so that a tilted scenario keeps in step with a plain one.
                fill_normal(work.random, work.shocks, 2)
            for index in range(len(series)):
                directions = tilts.series_curves[row, index]
                surge_ratio += draw_shocks(work, firm, series[index], tilted, plans[index], directions, surge, index)
                run_series(work, firm, series[index], tables.series_curves[row, index], discounts, worth[index])
            if tilted:
                weight *= steering_weight(work, horizon, aims, surge, surge_ratio)
            if struck:
                weight *= blow[0]

            fails, largest = _keep_accounts(work, firm, curves, discounts, struck, blow)
            _tally(by_lane[cell], totals[cell], work, firm, fails, weight)
            if anywhere(largest > RUNAWAY_SIZE):
                for path in range(LANES):
                    totals[cell, RUNAWAY] += lane(largest, path) > RUNAWAY_SIZE
            if len(traces):
                _trace(rows(traces, done * traces.shape[1]), work, firm, len(events), fails, weight)
            done += 1
