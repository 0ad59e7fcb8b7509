"""One series along a block of paths: its orders (1 to 3), its payments (7) and their present value."""

from __future__ import annotations

import numpy as np

from firmrisk.simulate.orders.arrays import AHEAD
from firmrisk.simulate.orders.paths.lanemath import LOG2_E, exp2, fill_log2_dagum, fill_normal, normal_cdf, uniform
from firmrisk.simulate.orders.paths.lanes import Lanes, at_least, inline, pascal, spread, step, where
from firmrisk.simulate.orders.paths.layout import (
    AMOUNT,
    ARRIVAL,
    CENTRE,
    DEFAULTS,
    IMPULSE,
    LIVES,
    ORDER,
    PAST,
    RECEIVABLE,
    SEASON,
    WORTH_AHEAD,
    FirmRecord,
    SeriesRecord,
    SeriesTilt,
    Singles,
)
from firmrisk.simulate.orders.paths.workspace import Work
from firmrisk.simulate.orders.rare_events.shifts import shift_shocks
from firmrisk.simulate.orders.rare_events.surges import Surge, surge_plan


@step
def draw_shocks(
    work: Work,
    firm: FirmRecord,
    series: SeriesRecord,
    tilted: bool,
    plan: SeriesTilt,
    directions: Singles,
    surge: Surge,
    index: int,
) -> Lanes:
    """Fill `work.shocks`, `work.jumps` and `work.latent`. Returns this series' part of the surges' likelihood ratio."""
    horizon, surging = firm.horizon, tilted and plan.sqrt_chance[LIVES] + plan.sqrt_chance[DEFAULTS] > 0
    large = surge_plan(work, firm, series, plan)
    surge_month, tilt = where(surge.series == index, surge.month, -1.0), large.tilt * (1 / LOG2_E)
    fill_normal(work.random, work.shocks, horizon)
    if surging:
        for month in range(horizon):
            work.shocks[month] += where(surge_month == month, tilt * series.own, 0.0)
    if tilted:
        shift_shocks(work, work.shocks, horizon, directions[AMOUNT])
    if not series.steady:
        fill_normal(work.random, work.latent, horizon)
        if tilted:
            shift_shocks(work, work.latent, horizon, directions[ARRIVAL])
    if series.jump_chance > 0:
        fill_normal(work.random, work.jumps, horizon)

    ratio = spread(0.0)
    for month in range(horizon):
        shock = series.own * work.shocks[month] + series.common * work.common[month]
        jump = spread(0.0)
        if series.jump_chance > 0:
            chosen = surge_month == month
            size = series.jump_mean + series.jump_sd * (work.jumps[month] + where(chosen, tilt * series.jump_sd, 0.0))
            jump = where(uniform(work.random) <= where(chosen, large.jump_chance, series.jump_chance), size, 0.0)
        if surging:
            ratio += where(large.months > month, exp2(large.tilt * (shock + jump) - large.log2_mgf), 0.0)
        work.shocks[month], work.jumps[month] = shock, jump
    return ratio * large.sqrt_chance / large.months if surging else ratio


@inline
def _steady_worth(work: Work, series: SeriesRecord, curves: Singles, order: Singles, month: int, shock: Lanes) -> Lanes:
    """Move the forecasts on by one order, and value the next 12."""
    worth = spread(0.0)
    for ahead in range(AHEAD):
        log_amount = work.forecast[ahead + 1] + curves[IMPULSE, ahead + 1] * shock
        work.forecast[ahead] = log_amount
        worth += exp2(log_amount + series.lift[ahead]) * (order[ahead] * curves[SEASON, month + 1 + ahead])
    return worth


@inline
def _binomial_worth(
    work: Work,
    series: SeriesRecord,
    curves: Singles,
    order: Singles,
    month: int,
    shock: Lanes,
    ordered: Lanes,
    chance: Lanes,
) -> Lanes:
    """The same where an order came, with a binomial count of orders before each month (appendix C)."""
    power = chance
    for ahead in range(AHEAD):
        moved = work.forecast[ahead + 1] + curves[IMPULSE, ahead + 1] * shock
        work.forecast[ahead] = log_amount = where(ordered, moved, work.forecast[ahead])
        work.expected[ahead] = power * exp2(log_amount + series.lift[ahead])
        power *= chance
    pascal(work.expected, 1.0 - chance)
    worth = spread(0.0)
    for ahead in range(AHEAD):
        worth += work.expected[ahead] * (order[ahead] * curves[SEASON, month + 1 + ahead])
    return worth


@inline
def _arrival_chance(series: SeriesRecord, year: Lanes, half: Lanes, quarter: Lanes, last: Lanes, since: Lanes) -> Lanes:
    """The logit (1), from the orders in the last 12, 6, 3 and 1 months, and the months since the last."""
    logit = series.logit + series.on_year * year + series.on_half * half + series.on_quarter * quarter
    logit += series.on_last * last + series.on_since * since
    return where(logit < -59.0, 0.0, 1.0 / (1.0 + exp2(0.0 - logit)))


@inline
def _surviving(work: Work, firm: FirmRecord, series: SeriesRecord, month: int) -> Lanes:
    """The share of the series' customers who have not defaulted by the end of `month`: 0 or 1, but for the crowd."""
    if series.customer < 0 or month < 0:
        return spread(1.0)
    if series.customer == firm.crowd:
        return 1.0 - work.cumulative[series.customer * firm.horizon + month]
    return where(work.happens[series.customer] > month, 1.0, 0.0)


@inline
def _book(
    work: Work,
    firm: FirmRecord,
    series: SeriesRecord,
    discount: Singles,
    receivable: Singles,
    month: int,
    amount: Lanes,
    worth: Lanes,
) -> None:
    """Enter a month's order and the `worth` of later ones, both as they would be if nobody left or defaulted."""
    lag, living = firm.sales_lag, _surviving(work, firm, series, month)
    not_defaulted = _surviving(work, firm, series, month - 1) if firm.orders_in_default_month else living
    if series.leaving >= 0:
        stays = work.happens[series.leaving] > month
        amount, worth = where(stays, amount, 0.0), where(stays, worth, 0.0)
    if firm.stop >= 0:
        sells = work.happens[firm.stop] > month
        amount, worth = where(sells, amount, 0.0), where(sells, worth, 0.0)
    work.face[lag + month], work.amounts[lag + month] = amount, amount * not_defaulted
    work.orders[firm.cost_lag + month] += amount * not_defaulted
    work.collected[month] += (
        series.recovery * work.amounts[month] + (1.0 - series.recovery) * not_defaulted * work.face[month]
    )
    worth = where(living > 0.0, worth * living, 0.0)
    unpaid, unpaid_by_living = spread(0.0), spread(0.0)
    for wait in range(lag):
        salvage, due = series.recovery * discount[wait + 1], month + 1 + wait
        unpaid += work.amounts[due]
        unpaid_by_living += living * work.face[due]
        if not firm.accrues:
            worth += salvage * work.amounts[due] + (receivable[wait] - salvage) * living * work.face[due]
    work.receivables[month] += series.recovery * unpaid + (1.0 - series.recovery) * unpaid_by_living
    work.value[month] += worth


@step
def _run_real_ledger(
    work: Work, firm: FirmRecord, series: SeriesRecord, curves: Singles, discounts: Singles, worths: Singles
) -> None:
    """A series of the real-ledger model, whose terms are those of `Sizes`. In each month, with logs to base 2:

        amount = placed * size * noise * 2^(level + month_sd * W) * SEASON
        weight = memory * weight + placed
        size = size + placed * (size * noise - size) / weight

    SEASON includes the trend and any stress. Later orders are worth size * 2^level * WORTH_AHEAD.
    """
    horizon, level = firm.horizon, spread(0.0)
    noise, lasting, passing = work.jumps, work.forecast, work.expected  # Rows that such a series has no other use for.
    for month in range(horizon):
        work.shocks[month] *= 1 / series.own
    fill_log2_dagum(work.shocks, noise, horizon, series.skew)
    for month in range(horizon):
        noise[month] = exp2(series.scale * noise[month] - series.offset)
    for month in range(horizon):
        level += series.level_sd * work.common[month]
        lasting[month], passing[month] = exp2(level), exp2(series.month_sd * work.common[month])

    size, weight, phase = exp2(spread(curves[CENTRE, 0])), spread(series.weight), 0
    for month in range(horizon):
        placed = spread(1.0) if series.steady else where(work.latent[month] >= series.threshold, 1.0, 0.0)
        order = size * noise[month]
        amount = placed * order * lasting[month] * passing[month] * curves[SEASON, month]
        weight = series.memory * weight + placed
        size += (order - size) * (placed / at_least(weight, 1.0))
        worth = size * lasting[month] * curves[WORTH_AHEAD, month]
        _book(work, firm, series, discounts[phase], worths[phase, RECEIVABLE], month, amount, worth)
        phase = phase + 1 if phase + 1 < len(discounts) else 0


@step
def _run_autoregression(
    work: Work, firm: FirmRecord, series: SeriesRecord, curves: Singles, discounts: Singles, worths: Singles
) -> None:
    """A series of the paper's model: see `Amounts`."""
    horizon = firm.horizon
    for ahead in range(horizon + AHEAD):
        work.forecast[ahead] = spread(curves[CENTRE, ahead])
    year = half = quarter = spread(0.0)
    chance, since = spread(1.0), spread(series.since)
    if not series.steady:
        for month in range(12):
            work.placed[month] = spread(series.placed[month])
            year += series.placed[month]
            half += series.placed[month] * (month >= 6)
            quarter += series.placed[month] * (month >= 9)
        chance = _arrival_chance(series, year, half, quarter, work.placed[11], since)

    for month in range(horizon):
        shock, needed, phase = work.shocks[month], horizon + AHEAD - 1 - month, month % len(discounts)
        amount, held = exp2(work.forecast[0] + shock + work.jumps[month]) * curves[SEASON, month], chance
        order = worths[phase, ORDER]
        if not series.steady:
            ordered = (normal_cdf(0.0 - work.latent[month]) <= chance) & (chance > 0.0)
            placed = where(ordered, 1.0, 0.0)
            amount *= placed
            work.placed[month + 12] = placed
            year += placed - work.placed[month]
            half += placed - work.placed[month + 6]
            quarter += placed - work.placed[month + 9]
            since = where(ordered, 0.0, since + 1.0)
            chance = _arrival_chance(series, year, half, quarter, placed, since)
            held = held if firm.holds_chance else chance
        if not series.remembers:
            weight = np.float32(0)
            for ahead in range(AHEAD):
                weight += order[ahead] * curves[SEASON, month + 1 + ahead]
            worth = held * exp2(work.forecast[0] + series.lift[0]) * weight
        elif series.steady:
            worth = _steady_worth(work, series, curves, order, month, shock)
            for ahead in range(AHEAD, needed):
                work.forecast[ahead] = work.forecast[ahead + 1] + curves[IMPULSE, ahead + 1] * shock
        else:
            ordered = work.placed[month + 12] > 0.0
            worth = _binomial_worth(work, series, curves, order, month, shock, ordered, held)
            for ahead in range(AHEAD, needed):
                moved = work.forecast[ahead + 1] + curves[IMPULSE, ahead + 1] * shock
                work.forecast[ahead] = where(ordered, moved, work.forecast[ahead])
        _book(work, firm, series, discounts[phase], worths[phase, RECEIVABLE], month, amount, worth)


@step
def run_series(
    work: Work, firm: FirmRecord, series: SeriesRecord, curves: Singles, discounts: Singles, worths: Singles
) -> None:
    """Add the series to `work.orders`, `work.collected`, `work.receivables` and `work.value`."""
    for month in range(firm.sales_lag):
        work.amounts[month] = work.face[month] = spread(curves[PAST, month])
    if series.real_ledger:
        _run_real_ledger(work, firm, series, curves, discounts, worths)
    else:
        _run_autoregression(work, firm, series, curves, discounts, worths)
