"""The plan of each draw's importance sampling: the directions and sizes of its tilts.

The plan comes from a cheap approximation of the firm around its expected orders. It covers three ways to fail:
orders that dry up, customers who stop, and one order so large that its cost causes default if it is paid for
late or never. The kernel weighs every path by its exact likelihood ratio, so a poor plan costs time and adds no bias.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtr, ndtri

from firmrisk.data.parameters import Array, Indices
from firmrisk.simulate.orders import expectation
from firmrisk.simulate.orders.arrays import AHEAD, OrderModel
from firmrisk.simulate.orders.expectation import Forecast
from firmrisk.simulate.orders.paths.lanemath import LOG2_E
from firmrisk.simulate.orders.paths.layout import (
    AMOUNT,
    ARRIVAL,
    DEFAULTS,
    EVENT_TILT,
    FIRM_TILT,
    LIVES,
    MOST_SHIFT,
    ORDER,
    SERIES_TILT,
    Records,
    Singles,
    Tables,
    Tilts,
)
from firmrisk.simulate.orders.paths.tables import money_unit, stack_curves
from firmrisk.simulate.orders.real_ledger import law as real_ledger

ARRIVAL_SHIFT = 0.4
SURGE_STRENGTH = 0.85
"""A large order need not be ruinous by itself: its customer may default, or a second may follow."""
NEGLIGIBLE = 1e-15
ONE_DEFAULT = 0.2
"""The share of paths tilted to about one default, where that and an unpaid large order could be ruinous."""


def no_tilts(tables: Tables) -> Tilts:
    """Plain simulation."""
    horizon = int(tables.firm["horizon"][0])
    return Tilts(
        np.zeros(tables.firm.shape, FIRM_TILT),
        np.zeros((*tables.firm.shape, 4, horizon), np.float32),
        np.zeros(tables.series.shape, SERIES_TILT),
        np.zeros((*tables.series.shape, 2, horizon), np.float32),
        np.zeros(tables.events.shape, EVENT_TILT),
        np.zeros((*tables.events.shape, horizon), np.float32),
    )


@dataclass(frozen=True)
class _CentralPath:
    """The firm at its expected orders, in the kernel's units."""

    chance: Array
    """(draws, series) the mean chance of an order."""
    orders: Array
    """(draws, series, horizon + 12)"""
    effect: Array
    """(draws, series, horizon + 12) of each month's order on the asset value at the horizon."""
    gap: Array
    """(draws, horizon) the median of V_t - liabilities."""


def _central_path(model: OrderModel, kappa: Array, future: Forecast, tables: Tables, gap: Array) -> _CentralPath:
    horizon, firm, unit = model.horizon, model.firm, money_unit(model)
    past = expectation.ledger(model)
    placed = np.zeros((*model.amounts.sigma.shape, 12 + horizon + AHEAD))
    placed[..., :12], since = expectation.recent_arrivals(past), expectation.months_since(past)
    for month in range(horizon + 1):
        chance = expectation.arrival_chance(model, placed[..., month : month + 12], since)
        placed[..., 12 + month :], since = chance[..., None], (1 - chance) * (since + 1)
    chances = placed[..., 12:]
    count = np.rint(np.cumsum(chances, axis=-1) - chances).astype(int)
    orders = np.exp(np.take_along_axis(future.centre + future.spread, count, axis=-1))
    orders *= chances * expectation.seasons(model, horizon + AHEAD) / unit

    margin = (1 - firm.variable_cost) * orders[..., :horizon].sum(axis=1).mean(axis=1)
    # Tax softens a loss only until the profit is gone.
    kept = 1 - firm.tax_rate * np.nan_to_num(np.clip(1 - firm.fixed_cost / unit / margin, 0, 1))
    phase = (horizon - 1) % tables.discounts.shape[1]
    age, discount = np.arange(horizon)[::-1], tables.discounts[:, phase]

    def worth(lag: int) -> Array:
        """Of a sum that falls due `lag` months after its order: in the books by the horizon, or still ahead."""
        wait = np.clip(lag - age, 0, AHEAD)
        return np.asarray(kept[:, None] * (age >= lag) + discount[:, wait] * (wait == lag - age))

    sales_lag, cost_lag = firm.booking_lags
    behind = worth(sales_lag) - firm.variable_cost[:, None] * worth(cost_lag)
    ahead = np.abs(kappa)[:, None, None] * tables.worth[:, :, phase, ORDER]
    effect = np.concatenate([np.broadcast_to(behind[:, None], (*ahead.shape[:2], horizon)), ahead], axis=-1)
    return _CentralPath(chances[..., :horizon].mean(axis=-1), orders, effect, gap)


def _responses(model: OrderModel, future: Forecast, chance: Array) -> Singles:
    """(2, draws, series, month of order, month of shock): how log expected orders answer each shock."""
    horizon, p = model.horizon, chance[..., None]
    months = horizon + AHEAD
    responses = np.zeros((2, *chance.shape, months))
    later = 1 + np.rint(np.arange(months - 1) * p).astype(int)
    responses[AMOUNT, ..., 0] = 1
    responses[AMOUNT, ..., 1:] = p * np.take_along_axis(future.impulse, later, axis=-1)
    responses[AMOUNT] *= model.amounts.sigma[..., None]
    if model.amounts.sizes is not None:  # The mean amount answers its shock less than a skewed log does.
        responses[AMOUNT] /= np.sqrt(1 + model.amounts.sigma[..., None] ** 2)

    # A missed order lowers the next month's chance, so take the slopes at a chance that the shift has lowered.
    p = np.clip(ndtr(ndtri(p) - ARRIVAL_SHIFT), 1e-6, 1)
    of_arrival = responses[ARRIVAL]
    of_arrival[..., :1] = np.exp(-0.5 * ndtri(p) ** 2) / np.sqrt(2 * np.pi) / p
    if (slopes := model.arrivals.slopes) is not None:
        back, spans = np.arange(12), np.array([[12], [6], [3], [1]])
        feedback = slopes[..., :4] @ ((back < spans) / spans) - slopes[..., 4:] * (1 - p) ** back / p
        for lag in range(1, horizon + 1):
            recent = of_arrival[..., lag - 1 :: -1][..., :12]
            of_arrival[..., lag] = (p * (1 - p) * feedback[..., : recent.shape[-1]] * recent).sum(axis=-1)
    padded = np.pad(responses, [(0, 0)] * 3 + [(horizon - 1, 0)])
    matrices = sliding_window_view(padded, horizon, axis=-1)[..., ::-1].astype(np.float32)
    # The present value holds the arrival probability of the month after the horizon.
    matrices[ARRIVAL, ..., horizon + 1 :, :] = matrices[ARRIVAL, ..., horizon : horizon + 1, :]
    return matrices


def _design_point(model: OrderModel, future: Forecast, central: _CentralPath) -> tuple[Array, Array, Array, Array]:
    """The likeliest shocks that lower the asset value, by a damped Hasofer-Lind iteration.

    Returns their own and common parts by lag, each series' part of VALUE_SD, and the saturation of `FIRM_TILT`.
    """
    responses = _responses(model, future, central.chance)
    terms = central.effect * central.orders
    lasting = passing = np.zeros((1, 1, 1))
    if (sizes := model.amounts.sizes) is not None:
        lasting, passing = sizes.level_sd[..., None], sizes.month_sd[..., None]
        terms = terms * expectation.present(model)[..., None]
    size = np.abs(terms).max(axis=(1, 2), keepdims=True)
    rho = model.amounts.rho[..., None]
    share = np.stack([np.sqrt(1 - rho**2), np.ones_like(rho)])
    shifted, own, common, mean_shift = terms, np.zeros(()), np.zeros(()), np.zeros(())
    for iteration in range(3):
        slope = -((shifted / size).astype(np.float32)[..., None, :] @ responses)[..., 0, :]
        step_own, step_common = slope * share, (slope[AMOUNT] * rho).sum(axis=1, keepdims=True)
        later = np.cumsum(shifted[..., ::-1], axis=-1)[..., ::-1]
        step_common -= ((lasting * later + passing * shifted) / size).sum(axis=1, keepdims=True)[..., : model.horizon]
        length = _length(step_own, step_common)
        if iteration == 0:
            mean_shift = np.clip(central.gap[:, -1:, None] / (length * size), 0.5, 4)
        own, common = own + step_own / length, common + step_common / length
        own, common = own / (length := _length(own, common)), common / length
        shocks = own * share
        shocks[AMOUNT] += rho * common
        moved = (responses @ shocks.astype(np.float32)[..., None])[..., 0].sum(axis=0)
        firm_wide = np.pad(common, ((0, 0), (0, 0), (0, AHEAD)))
        moved = moved + lasting * np.cumsum(firm_wide, axis=-1) + passing * firm_wide
        shifted = terms * np.exp(mean_shift * moved)
    value_sd = -(terms * moved).sum(axis=-1)
    fading = np.maximum(-(shifted * moved).sum(axis=(1, 2)) / value_sd.sum(axis=1), 1e-9)
    saturation = 1 / np.clip(-np.log(fading) / mean_shift[:, 0, 0], 0.01, 2)
    return own[..., ::-1], common[:, 0, ::-1], value_sd, saturation


def _length(own: Array, common: Array) -> Array:
    squares = (own**2).sum(axis=(0, 2, 3)) + (common**2).sum(axis=(1, 2))
    return np.asarray(np.sqrt(squares)[:, None, None])


def _event_losses(model: OrderModel, central: _CentralPath, tables: Tables, owner: Array, leaver: Array) -> Array:
    horizon, lag = model.horizon, model.firm.sales_lag
    level = central.orders[..., :horizon].mean(axis=-1, keepdims=True)
    stopped = np.cumsum((central.effect * central.orders)[..., ::-1], axis=-1)[..., AHEAD:]
    due = lag if model.firm.accrues else np.minimum(np.arange(horizon) + 1, lag)
    unpaid = due + (lag - due) * tables.discounts[:, 0, 1, None, None]
    default = stopped + level * (1 - tables.series["recovery"][..., None]) * unpaid
    return np.hstack([owner @ default, leaver @ stopped])


def _log_mean_shock(model: OrderModel, tilt: Array) -> Array:
    return 0.5 * (model.amounts.sigma[..., None] * tilt) ** 2 + expectation.log_mean_jump(model, tilt)


def _surges(
    model: OrderModel, future: Forecast, central: _CentralPath, unpaid: Array, gap: Array, worth: Array
) -> tuple[Array, Array]:
    """Each series' monthly chance of a ruinous order, and the exponential tilt of its shock that makes it usual.

    The order takes `unpaid` times its amount from the `gap`, and raises the `worth` of the orders after it.
    """
    horizon, amounts = model.horizon, model.amounts
    usual = central.orders[..., :horizon].mean(axis=-1) / central.chance / np.exp(future.spread[..., 0])
    shock = np.zeros_like(usual)
    lasting = np.inf if amounts.jumps is None else np.where(amounts.jumps.probability > 0, amounts.sigma, np.inf)
    for _ in range(3):  # A large order also raises the orders expected after it, unless it is a jump.
        lift = future.impulse[..., 1 : AHEAD + 1] * np.minimum(shock, lasting)[..., None]
        later_gain = (worth * np.expm1(lift)).sum(axis=-1)
        shock = np.clip(np.nan_to_num(np.log1p((gap + np.maximum(later_gain, 0)) / (unpaid * usual)), nan=40), 0, 40)
    if amounts.sizes is not None:  # The shock of the same rank that a lognormal would need.
        score = real_ledger.normal_score(shock, amounts.sizes.scale, amounts.sizes.skew)
        shock = np.where(shock < 40, amounts.sigma * score, shock)
    chance = ndtr(-shock / amounts.sigma)
    tilt = shock / np.maximum(amounts.sigma, shock / MOST_SHIFT) ** 2
    if (jumps := amounts.jumps) is not None:
        chance += jumps.probability * ndtr((jumps.mean - shock) / np.hypot(amounts.sigma, jumps.sd))
        candidates = tilt[..., None] * np.geomspace(1e-3, 1, 48)
        gain = candidates * shock[..., None] - _log_mean_shock(model, candidates)
        tilt = np.take_along_axis(candidates, gain.argmax(axis=-1)[..., None], axis=-1)[..., 0]
    return np.nan_to_num(chance * central.chance) * (shock < 40), np.nan_to_num(SURGE_STRENGTH * tilt)


def _plan_surges(model: OrderModel, future: Forecast, central: _CentralPath, tables: Tables, sizes: Array) -> Records:
    """For a customer who lives, and for one who defaults. `sizes` is the share of the gap that the default takes."""
    horizon, firm = model.horizon, model.firm
    gap = np.maximum(central.gap.min(axis=1, keepdims=True), 1e-9)
    waiting = np.maximum(-central.effect[..., :horizon].min(axis=-1), 0)
    worth = np.maximum(central.effect * central.orders, 0)[..., horizon:]
    unpaid = np.maximum(waiting, (firm.variable_cost[:, None] - tables.series["recovery"]) * (firm.sales_lag > 0))
    can_default = (expectation.by_series(model, model.customers.pd) > 0) & (
        model.history.customer != model.history.crowd
    )
    cases: dict[int, tuple[Indices | int, Array, Array, Array]] = {
        LIVES: (horizon, waiting, gap, worth),
        DEFAULTS: (min(firm.sales_lag, horizon) * can_default, unpaid, gap * np.maximum(1 - sizes, 1e-3), 0 * worth),
    }
    plans = np.zeros(tables.series.shape, SERIES_TILT)
    for case, (months, *terms) in cases.items():
        chance, tilt = _surges(model, future, central, *terms)
        log_mgf = _log_mean_shock(model, tilt[..., None])[..., 0]
        plans["sqrt_chance"][..., case] = np.sqrt(np.minimum(chance * months, 1)) * (chance > NEGLIGIBLE)
        plans["tilt"][..., case], plans["log2_mgf"][..., case] = tilt, log_mgf * LOG2_E
        if (jumps := model.amounts.jumps) is not None:
            no_jump = np.log1p(-jumps.probability) + 0.5 * (tilt * model.amounts.sigma) ** 2
            plans["jump_chance"][..., case] = -np.expm1(no_jump - log_mgf)
    return plans


@np.errstate(all="ignore")  # A draw whose plan is not finite is simulated plainly.
def plan_tilts(model: OrderModel, kappa: Array, future: Forecast, tables: Tables, pilot: Singles) -> Tilts:
    """`pilot` is V_t - liabilities on some plain paths on which nobody leaves, as (draws, months, paths)."""
    horizon, tilts = model.horizon, no_tilts(tables)
    central = _central_path(model, kappa, future, tables, np.median(pilot, axis=-1).astype(float))
    own, common, sd_parts, saturation = (np.nan_to_num(part) for part in _design_point(model, future, central))
    length = np.sqrt(np.cumsum((own**2).sum(axis=(0, 2)) + common**2, axis=-1))
    value_sd = np.maximum(sd_parts.sum(axis=1, keepdims=True) * length, 1e-20)
    saturation = np.maximum(saturation, 0.5)[:, None]
    distance = -saturation * np.log(np.maximum(1 - central.gap / value_sd / saturation, 1e-30))

    owner = (model.history.customer == np.arange(model.customers.pd.shape[1])[:, None]).astype(float)
    leaver = expectation.leavings(model).ends
    losses, early = _event_losses(model, central, tables, owner, leaver), horizon // 4
    size = losses[..., : horizon - early] / np.maximum(central.gap[:, None, early:], 1e-9)
    tilts.events["size"] = np.clip(
        size.max(axis=-1), 0, np.where(np.arange(size.shape[1]) == model.history.crowd, 20, 1)
    )
    lost_share = np.nan_to_num(sd_parts / sd_parts.sum(axis=1, keepdims=True)) @ np.vstack([owner, leaver]).T
    tilts.events["lost_share"] = np.clip(lost_share, 0, 1)

    surges = _plan_surges(model, future, central, tables, tilts.events["size"][:, : len(owner)] @ owner)
    surge_chance = (surges["sqrt_chance"][..., LIVES].astype(float) ** 2).sum(axis=1)
    pd = np.maximum(model.customers.pd * horizon / 12, NEGLIGIBLE)
    sqrt_chance = np.sqrt(pd * (surges["sqrt_chance"][..., DEFAULTS].astype(float) ** 2 @ owner.T))
    tilts.events["odds"] = 1
    tilts.events["odds"][:, : len(owner)] += np.nan_to_num(sqrt_chance / sqrt_chance.sum(axis=1, keepdims=True)) / pd

    firm = tilts.firm
    firm["one_default"] = ONE_DEFAULT * (sqrt_chance.sum(axis=1) ** 2 > np.maximum(0.01 * surge_chance, 1e-12))
    firm["saturation"] = saturation[:, 0]
    firm["surges"] = surges["sqrt_chance"].any(axis=(1, 2))
    firm["distance"] = np.clip(np.minimum(0.85 * distance.min(axis=1), -ndtri(np.minimum(surge_chance, 0.5))), 0.1, 100)
    firm["active"] = (np.abs(central.gap).max(axis=1) < 1e12) & (np.abs(losses).sum(axis=(1, 2)) < 1e12)
    firm["active"] &= np.isfinite(firm["distance"])
    return tilts._replace(
        firm_curves=stack_curves(central.gap, value_sd, np.maximum(length, 1e-10), common),
        series=surges,
        series_curves=stack_curves(*own),
        event_losses=losses.astype(np.float32),
    )
