"""The real-ledger model in NumPy: from a firm's parameters and its series' records to each series' future.

Parameters are arrays with the draw on their first axis, by the names in `REAL_LEDGER`. Results are
``(draw, series)``, with a last axis of months where they change over time. The origin is the last month of a record:
month 0 in a simulation. `Sizes` states the law of amounts, and docs/orders-method.md has all the equations.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, gammaln, ndtri_exp, polygamma

from firmrisk.data.parameters import Array, Draws, Parameters
from firmrisk.data.vetted.orders.parameters import real_ledger_names
from firmrisk.data.vetted.orders.silence import chance_of_silence, probability_ended
from firmrisk.simulate.orders.arrays import LAGS, Amounts, Arrivals, History, RealLedger, Sizes, Stress
from firmrisk.simulate.orders.real_ledger import format_2, records
from firmrisk.simulate.orders.real_ledger.records import Record

NEW_WEIGHT = 2.0
"""The expected size of new business counts as this many orders when its first orders revise it."""
NEW_HEAD_START = 3
"""New business grows as if it had begun this many months before the origin, for some of it is one-off orders."""


def values_in(draws: Draws) -> dict[str, Array]:
    """A block's draws by the names that the equations use: without ``orders.``."""
    return {name.removeprefix("orders."): each for name, each in draws.items()}


def values_of(parameters: Parameters) -> dict[str, Array]:
    """The model's parameters, all with the same number of draws."""
    draws = {name: parameters[name].draws for name in real_ledger_names(parameters)}
    count = max(map(len, draws.values()))
    return values_in({name: np.broadcast_to(each, (count, *each.shape[1:])) for name, each in draws.items()})


def recorder(values: Draws) -> Callable[..., Record]:
    """The `record_of` that goes with these parameters. Only those of format 2 have an uplift."""
    return format_2.record_of if "uplift" in values else records.record_of


@dataclass(frozen=True)
class Presence:
    """Whether each series orders."""

    chance: Array
    """Of an order in a month, while it is a customer."""
    leaving: Array
    """The monthly probability of leaving for good. New customers never do."""
    active: Array
    """The probability that it is still a customer at the origin, given its silence."""


def still_active(silence: Array, chance: Array, leaving: Array) -> Array:
    """The probability that a customer has not left, after k months of ``silence``, by Bayes' rule.

    With monthly probabilities p of an order and h of leaving, and ``q = (1 - h) (1 - p)``, it is
    ``q^k / (q^k + h (1 - q^k) / (1 - q))``.
    """
    quiet = (1 - leaving) * (1 - chance)
    stayed = np.maximum(quiet**silence, 1e-300)
    return np.asarray(stayed / (stayed + leaving * (1 - stayed) / (1 - quiet)))


def stopping_of(values: Draws) -> Array:
    """``(draw,)`` the monthly probability that the firm stops selling for good."""
    return np.asarray(-np.expm1(-values["stopping_hazard"] / 12))


def presence(values: Draws, record: Record) -> Presence:
    """Given that the firm trades. A silence lowers both the chance that a series is still there and its odds if it is.

    ``logit(chance) = intercept + slope * log_odds``, and a key account's yearly hazard of leaving is
    ``leaving_hazard * exp(-leaving_decline * experience)``. The crowd leaves at the same rate as the firm stops, but
    as an event of its own: it may go while key accounts stay.
    """
    v = {name: each[:, None] for name, each in values.items()}
    kinds = [record.is_key, record.is_crowd]
    of_key_accounts = v["ordering_intercept"] + v["ordering_experience"] * record.recent_experience
    intercept = np.select(kinds, [of_key_accounts, v["crowd_intercept"]], v["new_intercept"])
    slope = np.select(kinds, [v["ordering_slope"], v["crowd_slope"]])
    hazard = np.select(
        kinds, [v["leaving_hazard"] * np.exp(-v["leaving_decline"] * record.experience), v["stopping_hazard"]]
    )
    leaving = -np.expm1(-hazard / 12)
    active = still_active(record.silence, expit(intercept + slope * record.log_odds_before_silence), leaving)
    return Presence(expit(intercept + slope * record.log_odds) * record.known, leaving, active)


def still_trading(values: Draws, orders: Array) -> Array:
    """``(draw,)`` the probability that the firm has not stopped, from its ``(series, month)`` orders."""
    sold = orders.sum(axis=0) > 0
    if not sold.any():
        return np.ones_like(values["stopping_hazard"])  # It has yet to begin, and no series is expected to order.
    return 1 - probability_ended(chance_of_silence(sold), stopping_of(values))


def draw_orders(present: Presence, months: int, rng: np.random.Generator) -> NDArray[np.bool_]:
    """``(draw, series, month)``: who orders when."""
    shape = (*present.chance.shape, months)
    staying = present.active[..., None] * (1 - present.leaving[..., None]) ** np.arange(1, months + 1)
    return np.asarray((rng.random(shape[:-1])[..., None] < staying) & (rng.random(shape) < present.chance[..., None]))


def season(values: Draws, record: Record) -> Array:
    """``(draw, series, 12)`` each calendar month's effect on log amounts."""
    return np.asarray(record.loading[:, None] * values["month_effects"][:, None])


def sizes(values: Draws, record: Record) -> Sizes:
    """Each series' usual order, and how its amounts vary.

    The usual order is the mean of its past orders net of the season, with the weight ``memory^(forgetting * lag)``.
    That of new customers is ``new_business * T^turnover_slope`` times the firm's run rate, with T the turnover of
    customers in `Record`.
    """
    v = {name: each[:, None] for name, each in values.items()}
    memory, factor = v["memory"] ** record.forgetting, np.exp(record.log_multiple(v))
    least_scale, most_scale = record.scale_range
    total, weight, recency = np.zeros(memory.shape), np.zeros(memory.shape), np.ones(memory.shape)
    for orders, calendar in zip(record.past.T, record.calendar.T, strict=True):
        if orders.any():
            total += orders * recency * np.exp(-record.loading * values["month_effects"][:, calendar])
            weight += (orders > 0) * recency
        recency *= np.where(record.is_new, 1, memory)
    weight = np.where(record.is_new, NEW_WEIGHT, np.where(record.known, weight, 1))
    own = np.where(record.is_new, v["scale_new"], v["scale_thin"] * record.thinness)
    scale = expit(v["scale_intercept"] + v["scale_slope"] * np.log(record.scatter) + own)
    return Sizes(
        size=np.where(record.known, factor * total * np.where(record.is_new, v["new_business"], 1 / weight), 1.0),
        weight=weight,
        memory=memory,
        scale=least_scale + (most_scale - least_scale) * scale,
        skew=v["skew"] * np.ones_like(total),
        level_sd=v["level_sd"] * record.loading,
        month_sd=v["month_sd"] * record.loading,
        growth=(v["growth"] - v["crowd_fade"] * record.is_crowd) / 12,
        build_up=v["crowd_fade"] / 12 * record.is_new,
    )


def trend(terms: Sizes, months: int) -> Array:
    """``(draw, series, month)`` factors on the amounts of month 1 and later.

    In month t it is ``exp(growth * t)``, which holds the crowd's fading. For new business, with b its `build_up`,
    that is multiplied by ``(1 - exp(-b (t + 3))) / (1 - exp(-15 b))``.
    """
    ahead, rate = np.arange(1, months + 1), terms.build_up[..., None]
    with np.errstate(invalid="ignore"):
        built = np.expm1(-rate * (ahead + NEW_HEAD_START)) / np.expm1(-rate * (12 + NEW_HEAD_START))
    return np.asarray(np.exp(terms.growth[..., None] * ahead) * np.where(rate > 0, built, 1))


def level_lift(terms: Sizes, months: int) -> Array:
    """The log of the mean of the firm's level, with its monthly shock, one and more months ahead."""
    lasting, passing = terms.level_sd[..., None], terms.month_sd[..., None]
    return np.asarray((lasting**2 * np.arange(months) + (lasting + passing) ** 2) / 2)


def log_mean_noise(scale: Array, skew: Array) -> Array:
    """``log(Gamma(skew + scale) Gamma(1 - scale) / Gamma(skew))``, elementwise.

    It is the log of the mean of Dagum's distribution, whose CDF is ``F(x) = (1 + x^(-1 / scale))^-skew``.
    """
    return np.asarray(gammaln(skew + scale) + gammaln(1 - scale) - gammaln(skew))


def log_noise(uniform: Array, scale: Array, skew: Array) -> Array:
    """The quantile function of an amount's log over its mean: ``-scale * log(u^(-1 / skew) - 1) - log_mean_noise``."""
    power = -np.log(uniform) / skew
    return np.asarray(-scale * (power + np.log(-np.expm1(-power))) - log_mean_noise(scale, skew))


def normal_score(log_ratio: Array, scale: Array, skew: Array) -> Array:
    """``Phi^-1(F(x))``: the standard normal that has the same rank as this log of an amount over its mean."""
    logistic = (log_ratio + log_mean_noise(scale, skew)) / scale
    return np.asarray(ndtri_exp(np.minimum(-skew * np.logaddexp(0, -logistic), -1e-300)))


def _month_factors(values: Draws, record: Record, terms: Sizes, shocks: Array) -> Array:
    """Season, trend and the firm's level. ``shocks`` are ``(draw, series or 1, month)`` standard normals."""
    months = shocks.shape[-1]
    calendar = (record.calendar[:, :1] + np.arange(1, months + 1)) % 12
    effects = record.loading[:, None] * values["month_effects"][:, calendar]
    level = terms.level_sd[..., None] * shocks.cumsum(axis=-1) + terms.month_sd[..., None] * shocks
    return np.asarray(trend(terms, months) * np.exp(effects + level))


def draw_amounts(
    values: Draws, record: Record, ordered: NDArray[np.bool_], shocks: Array, rng: np.random.Generator
) -> Array:
    """``(draw, series, month)`` amounts of the months that are ``ordered``. Each revises its series' usual order.

    This serves the checks on the fit. The paths of a PD come from the same recursion in `paths.series`.
    """
    terms = sizes(values, record)
    factors = _month_factors(values, record, terms, shocks)
    amounts, size, weight = np.zeros(factors.shape), terms.size, terms.weight
    for month in range(factors.shape[-1]):
        placed = ordered[..., month]
        order = size * np.exp(log_noise(1 - rng.random(size.shape) * (1 - 1e-16), terms.scale, terms.skew))
        amounts[..., month] = placed * order * factors[..., month]
        weight = terms.memory * weight + placed
        size = size + placed * (order - size) / weight
    return amounts


def expected_amounts(values: Draws, record: Record, amounts: Array, shocks: Array | None = None) -> Array:
    """The mean of each month's order given the ``amounts`` before it, and given the firm's ``shocks`` or none."""
    terms = sizes(values, record)
    factors = _month_factors(values, record, terms, np.zeros((1, 1, amounts.shape[-1])) if shocks is None else shocks)
    weights = np.where(amounts > 0, terms.memory[..., None] ** -np.arange(1.0, amounts.shape[-1] + 1), 0.0)
    sums = weights * amounts / factors

    def earlier(each: Array) -> Array:
        return np.concatenate([np.zeros_like(each[..., :1]), each[..., :-1].cumsum(axis=-1)], axis=-1)

    total = (terms.size * terms.weight)[..., None] + earlier(sums)
    return np.asarray(factors * total / (terms.weight[..., None] + earlier(weights)))


def orders_of(law: RealLedger, history: History, stress: Stress) -> tuple[Amounts, Arrivals]:
    """What the simulator takes, from the model's parameters and a history."""
    values = law.values
    record = recorder(values)(history.orders, history.calendar_month - 1, stress.last_month)
    present, terms = presence(values, record), sizes(values, record)
    leaving = present.leaving
    if law.stated_leaving is not None:
        leaving = np.where(record.is_key, law.stated_leaving[:, None], leaving)
    with np.errstate(divide="ignore"):
        logit = np.log(present.chance) - np.log1p(-present.chance)
    zero = np.zeros((1, len(history.orders)))
    log_sd = terms.scale * np.sqrt(polygamma(1, values["skew"]) + np.pi**2 / 6)[:, None]
    # The lags and rho of the paper's model are zero. `sizes` takes their place, with the shock that series share.
    amounts = Amounts(
        np.log(terms.size), np.zeros((*zero.shape, LAGS)), log_sd, zero, season(values, record), sizes=terms
    )
    arrivals = Arrivals(logit, leaving=leaving, active=present.active if law.silence_counts else zero + 1)
    if (stopping := stopping_of(values)).any():
        trading = still_trading(values, history.orders) if law.silence_counts else np.ones_like(stopping)
        arrivals = replace(arrivals, stopping=stopping, trading=trading)
    return amounts, arrivals
