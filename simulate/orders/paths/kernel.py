"""The compiled kernel: blocks of LANES paths, each from its events through its orders to the firm's default."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.parameters import Array, Indices
from firmrisk.simulate.compiled.jit import jit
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
from firmrisk.simulate.orders.paths.layout import (
    BLOCKS,
    COMMON,
    DRAW,
    FIRST_BLOCK,
    FIXED_COST,
    GAP,
    HEADROOM,
    LOSS_WEIGHT,
    LOSSES,
    PAST_TOTAL,
    ROW,
    FirmRecord,
    Singles,
    Tables,
    Tilts,
)
from firmrisk.simulate.orders.paths.series import draw_shocks, run_series
from firmrisk.simulate.orders.paths.workspace import Work, carve
from firmrisk.simulate.orders.rare_events.shifts import add_event_losses, choose_shift, likelihood_ratio, shift_shocks
from firmrisk.simulate.orders.rare_events.surges import no_surge

# The rows of a tally by lane: sums of the weight of defaulted paths, and of the weight of all paths alone, times
# their total orders, and times their last V_t - liabilities.
DEFAULTED, WEIGHT, ORDERS, VALUE = range(4)
# The columns of a tally over all lanes: defaulted paths, their squared weights, the paths that left the range of
# float32 arithmetic, and then the weight of defaults by month.
HITS, SQUARE, RUNAWAY, BY_MONTH = range(4)
RUNAWAY_SIZE = 2.0**50
# The rows of a block's trace: the weight, the month of default, and the accrued income before tax over the horizon.
# Then come each month's orders, each month's V_t - liabilities, and each event's month.
PATH_WEIGHT, DEFAULT_MONTH, INCOME, MONTHS = range(4)


@step
def _clear(work: Work, firm: FirmRecord, curves: Singles) -> None:
    for month in range(firm.cost_lag):
        work.orders[month] = spread(curves[PAST_TOTAL, month])
    for month in range(firm.horizon):
        work.orders[firm.cost_lag + month] = work.collected[month] = work.value[month] = spread(0.0)
        work.receivables[month] = work.loss[month] = work.lost_share[month] = spread(0.0)


@step
def _add_external_losses(work: Work, horizon: int, curves: Singles, external: Rows) -> Lanes:
    """Start `work.loss` with the external losses. Returns the share of the gap to the barrier that they leave."""
    loss, need = spread(0.0), spread(1.0)
    for month in range(horizon):
        loss += external[LOSSES + month]
        work.loss[month] = loss
        need = at_most(need, 1.0 - loss / curves[GAP, month])
    return need


@step
def _keep_accounts(
    work: Work, firm: FirmRecord, curves: Singles, discounts: Singles, has_external: bool, external: Rows
) -> tuple[Lanes, Lanes, Lanes]:
    """Profit (8), tax (9) and the asset value of `balance`, which leaves V_t - liabilities in `work.value`.

        V_t - liabilities = max(kappa * PV_t + HEADROOM, closed_headroom) + retained

    Here PV_t is the part that orders move, and `discounts` and `work.value` already hold kappa.
    Returns the row of the month of default, the accrued income before tax, and the largest sum seen.
    """
    horizon, receivables = firm.horizon, spread(firm.receivables)
    retained, income, fails, largest = spread(0.0), spread(0.0), spread(horizon), spread(0.0)
    for month in range(horizon):
        discount, orders = discounts[month % len(discounts)], work.orders[firm.cost_lag + month]
        # Accrued sales are the month's orders less its write-offs: the cash, plus the rise in receivables.
        accrued = work.collected[month] + (work.receivables[month] - receivables) - firm.variable_cost * orders
        receivables = work.receivables[month]
        margin = accrued if firm.accrues else work.collected[month] - firm.variable_cost * work.orders[month]
        value = work.value[month] + discount[0] * margin
        if not firm.accrues:
            for wait in range(1, firm.cost_lag + 1):
                value -= work.orders[month + wait] * (firm.variable_cost * discount[wait])
        other = spread(firm.non_operating - curves[FIXED_COST, month])
        if has_external:
            other -= external[LOSSES + month]
        earnings = margin + other
        income += accrued + other
        retained += earnings - firm.tax_rate * at_least(earnings, 0.0)
        work.value[month] = at_least(value + curves[HEADROOM, month], firm.closed_headroom) + retained
        fails = at_most(fails, where(work.value[month] < 0.0, month, horizon))
        largest = at_least(largest, magnitude(value) + orders)
    return fails, income, largest


@step
def _tally(by_lane: Array, totals: Array, work: Work, firm: FirmRecord, fails: Lanes, weight: Lanes) -> None:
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
def _trace(out: Rows, work: Work, firm: FirmRecord, events: int, fails: Lanes, income: Lanes, weight: Lanes) -> None:
    out[PATH_WEIGHT], out[DEFAULT_MONTH], out[INCOME] = weight, fails, income
    for month in range(firm.horizon):
        out[MONTHS + month] = work.orders[firm.cost_lag + month]
        out[MONTHS + firm.horizon + month] = work.value[month]
    for event in range(events):
        out[MONTHS + 2 * firm.horizon + event] = work.happens[event]


@jit(_nrt=False)
def run_cells(
    tables: Tables,
    tilts: Tilts,
    cells: Indices,
    key: np.uint64,
    pool: Singles,
    starts: Work,
    state: NDArray[np.uint64],
    external: Singles,
    traces: Singles,
    by_lane: Array,
    totals: Array,
) -> None:
    """Simulate each cell, and add its paths to its entries in `by_lane` and `totals`.

    `state` views the start of `pool`. `external` and `traces` are empty, or have an entry for each block in turn.
    """
    work, done = carve(pool, starts), 0
    for cell in range(len(cells)):
        row = cells[cell, ROW]
        firm, curves, events, series = tables.firm[row], tables.firm_curves[row], tables.events[row], tables.series[row]
        plan, plan_curves, sizes, plans = tilts.firm[row], tilts.firm_curves[row], tilts.events[row], tilts.series[row]
        horizon, tilted, has_external = firm.horizon, plan.active != 0, len(external) > 0
        discounts, worth = tables.discounts[row], tables.worth[row]
        shares = shift_shares(work, firm, events, plan, sizes)
        for block in range(cells[cell, FIRST_BLOCK], cells[cell, FIRST_BLOCK] + cells[cell, BLOCKS]):
            start_streams(state, key, cells[cell, DRAW], block)
            _clear(work, firm, curves)
            losses = rows(external, done * external.shape[1])
            need = _add_external_losses(work, horizon, plan_curves, losses) if has_external and tilted else spread(1.0)
            weight = draw_events(work, firm, events, plan, sizes, shares, need)

            fill_normal(work.random, work.common, horizon)  # It held the credit factor Z, and now the shock W.
            surge, surge_ratio = no_surge(), spread(0.0)
            if tilted:
                add_event_losses(work, horizon, firm.crowd, sizes, tilts.event_losses[row])
                surge = choose_shift(work, firm, plan, plan_curves, series, plans)
                shift_shocks(work, work.common, horizon, plan_curves[COMMON])
            else:  # Use up the same random numbers, so that a tilted scenario keeps in step with a plain one.
                fill_normal(work.random, work.shocks, 2)
            for index in range(len(series)):
                directions = tilts.series_curves[row, index]
                surge_ratio += draw_shocks(work, firm, series[index], tilted, plans[index], directions, surge, index)
                run_series(work, firm, series[index], tables.series_curves[row, index], discounts, worth[index])
            if tilted:
                weight *= likelihood_ratio(work, horizon, plan_curves, surge, surge_ratio)
            if has_external:
                weight *= losses[LOSS_WEIGHT]

            fails, income, largest = _keep_accounts(work, firm, curves, discounts, has_external, losses)
            _tally(by_lane[cell], totals[cell], work, firm, fails, weight)
            if anywhere(largest > RUNAWAY_SIZE):
                for path in range(LANES):
                    totals[cell, RUNAWAY] += lane(largest, path) > RUNAWAY_SIZE
            if len(traces):
                _trace(rows(traces, done * traces.shape[1]), work, firm, len(events), fails, income, weight)
            done += 1
