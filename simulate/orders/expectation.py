"""Expected orders and their present value, in closed form (the order paper's appendix C) and in float64."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from firmrisk.data.parameters import Array, Indices
from firmrisk.simulate.orders.arrays import AHEAD, LAGS, Amounts, Arrivals, Customers, History, OrderModel, Stress
from firmrisk.simulate.orders.real_ledger import law as real_ledger
from firmrisk.simulate.tax import after_tax

LOG_LIMIT = 150.0
"""Where an explosive draw's logs are clipped. `Forecast.clipped` marks such draws, and a check reports them."""


@dataclass(frozen=True)
class Forecast:
    """The next orders of each series, first to last. Arrays are (draws, series, orders)."""

    centre: Array
    """x of `Amounts`, if no shock comes."""
    impulse: Array
    """How a shock moves x, from its own order on."""
    spread: Array
    """log E[exp(x + jump - centre)]: half the variance, where there are no jumps. With `Sizes`, by month."""
    clipped: Array
    """(draws,) 1 where something reached LOG_LIMIT."""


@dataclass(frozen=True)
class Valuation:
    """What each future sum of money is worth today."""

    discount: Array
    """(draws, 13), of the profit of 0 to 12 months ahead."""
    annuity: Array
    """(draws,), of one unit in every month."""
    order: Array
    """(draws, series, 12), of an order expected 1 to 12 months ahead: its payment less its cost."""
    receivable: Array
    """(draws, series, 12), of a sum that a living customer must pay 1 to 12 months ahead."""


def ledger(model: OrderModel) -> Array:
    """(series, months) of past orders, with the stress on the last month."""
    orders = model.history.orders.copy()
    orders[:, -1] *= model.stress.last_month
    return orders


def latest(values: Array, months: int) -> Array:
    """The last `months` columns, with zeros for the time before the ledger."""
    padded = np.concatenate([np.zeros((*values.shape[:-1], months)), values], axis=-1)
    return padded[..., padded.shape[-1] - months :]


def by_series(model: OrderModel, values: Array | None) -> Array:
    """A customer's value for each of its series, and 0 for a summed rest."""
    if values is None:
        return np.zeros_like(model.amounts.sigma)
    return np.pad(values, ((0, 0), (0, 1)))[:, model.history.customer]


def monthly(annual_probability: Array) -> Array:
    """1 - (1 - p)^(1/12)."""
    with np.errstate(divide="ignore"):
        return -np.expm1(np.log1p(-annual_probability) / 12)


@dataclass(frozen=True)
class Leavings:
    """The events that end orders without a default: a series or a customer leaves, or the whole firm stops."""

    chance: Array
    """(draws, events) in a month."""
    past: Array
    """(draws, events) the probability that it has happened by month 0."""
    own: Indices
    """(series,) the event by which each series leaves, or -1."""
    stop: int = -1
    """The event by which the firm stops, or -1."""

    @property
    def ends(self) -> Array:
        """(events, series): 1 where the event ends the series."""
        events = np.arange(self.chance.shape[1])[:, None]
        return np.asarray((self.own == events) | (self.stop == events), float)


def leavings(model: OrderModel) -> Leavings:
    """By series in the real-ledger model, by customer in the paper's, and none where nobody can leave."""
    arrivals, by_customer, series = model.arrivals, model.customers.leaving, len(model.history.customer)
    if arrivals.leaving is not None and arrivals.active is not None:
        chance, past, own = arrivals.leaving, 1 - arrivals.active, np.arange(series)
    elif by_customer is not None:
        chance, past, own = by_customer, 0 * by_customer, model.history.customer
    else:
        chance, past, own = model.customers.pd[:, :0], model.customers.pd[:, :0], np.full(series, -1)
    if arrivals.stopping is None or arrivals.trading is None:
        return Leavings(chance, past, own)
    return Leavings(
        np.column_stack([chance, arrivals.stopping]), np.column_stack([past, 1 - arrivals.trading]), own, past.shape[1]
    )


def present(model: OrderModel) -> Array:
    """(draws, series) the probability that a series has not left by month 0, nor the firm stopped."""
    active, trading = model.arrivals.active, model.arrivals.trading
    active = np.ones_like(model.amounts.sigma) if active is None else active
    return active if trading is None else active * trading[:, None]


def staying(model: OrderModel) -> Array:
    """(draws, series, 12) the same 1 to 12 months ahead, for a series that is `present`."""
    leaving, stopping = model.arrivals.leaving, model.arrivals.stopping
    stays = 1 - (by_series(model, model.customers.leaving) if leaving is None else leaving)
    if stopping is not None:
        stays = stays * (1 - stopping[:, None])
    return np.asarray(stays[..., None] ** np.arange(1, AHEAD + 1))


def log_mean_jump(model: OrderModel, power: Array | float = 1.0) -> Array | float:
    """log E[exp(power * jump)], for `power` of shape (draws, series, any)."""
    if (jumps := model.amounts.jumps) is None:
        return 0.0
    chance, mean, sd = (values[..., None] for values in (jumps.probability, jumps.mean, jumps.sd))
    with np.errstate(divide="ignore"):
        return np.logaddexp(np.log1p(-chance), np.log(chance) + power * mean + 0.5 * (power * sd) ** 2)


def _last_logs(model: OrderModel) -> Array:
    """(draws, series, LAGS) of x, the latest first."""
    orders, amounts = ledger(model)[:, ::-1], model.amounts
    count = (orders > 0).sum(axis=1, keepdims=True)
    ranks = np.append(np.arange(LAGS), orders.shape[1])  # The latest orders, and then the very first.
    rank = np.minimum(ranks, np.maximum(count - 1, 0))
    age = np.take_along_axis(np.argsort(orders <= 0, axis=1, kind="stable"), rank, axis=1)
    logs = np.log(np.where(count > 0, np.take_along_axis(orders, age, axis=1), 1.0))[None]
    known = ranks < count
    if amounts.jumps is not None and amounts.jumps.threshold is not None:
        # Judged without the stress, which must not turn a large order into a usual one or the reverse.
        stress = np.where(age == 0, np.log(model.stress.last_month), 0)
        known = known & (logs - stress <= amounts.jumps.threshold[..., None])
    if amounts.season is not None:
        month = (model.history.calendar_month - 1 - age) % 12
        logs = logs - np.take_along_axis(amounts.season, month[None], axis=2)
    start = np.where(count > 0, logs[..., -1:], amounts.intercept[..., None])
    if amounts.start is not None:
        start = np.where(np.isnan(amounts.start[..., None]), start, amounts.start[..., None])
    return np.where(known, logs, start)[..., :LAGS]


def forecast(model: OrderModel, orders: int) -> Forecast:
    """The next so many `orders` of each series, by the recursion of `Amounts` with no shock, or from `Sizes`."""
    amounts = model.amounts
    if (sizes := amounts.sizes) is not None:
        gain = 1 / (sizes.memory * sizes.weight + 1)
        impulse = np.where(np.arange(orders) > 0, gain[..., None], 1.0)
        centre = np.broadcast_to(amounts.intercept[..., None], impulse.shape)
        return Forecast(centre, impulse, real_ledger.level_lift(sizes, orders), np.zeros(len(gain)))
    # Time runs backwards along the last axis, so that a window on it lines up with the lags.
    paths = np.zeros((2, *amounts.sigma.shape, orders + LAGS))
    paths[0, ..., orders:] = _last_logs(model)
    for now in range(orders - 1, -1, -1):
        value = np.einsum("dsk,pdsk->pds", amounts.lags, paths[..., now + 1 : now + 1 + LAGS])
        value[0] += amounts.intercept
        value[1] += now == orders - 1
        paths[..., now] = np.clip(value, -LOG_LIMIT, LOG_LIMIT)
    centre, impulse = paths[..., orders - 1 :: -1]
    spread = np.cumsum(0.5 * (amounts.sigma[..., None] * impulse) ** 2, axis=-1) + log_mean_jump(model)
    clipped = (np.abs(paths).max(axis=(0, 2, 3)) >= LOG_LIMIT) | (spread[..., :AHEAD].max(axis=(1, 2)) > LOG_LIMIT)
    return Forecast(centre, impulse, np.minimum(spread, LOG_LIMIT), clipped.astype(float))


def seasons(model: OrderModel, months: int) -> Array:
    """(draws, series, months) factors on the orders of month 1 and later, with any trend and the stress's scale."""
    factors = np.ones((*model.amounts.sigma.shape, months))
    if model.amounts.season is not None:
        factors = np.exp(model.amounts.season)[..., (model.history.calendar_month + np.arange(months)) % 12]
    if model.amounts.sizes is not None:
        factors = factors * real_ledger.trend(model.amounts.sizes, months)
    return factors if model.stress.scale is None else factors * model.stress.scale[:, None]


def recent_arrivals(orders: Array) -> Array:
    """(series, 12): 1 where a month had an order. Months before the ledger take the share of those in it."""
    placed = (orders[:, -12:] > 0).astype(float)
    usual = placed.sum(axis=1, keepdims=True) / max(placed.shape[1], 1)
    return np.hstack([np.repeat(usual, 12 - placed.shape[1], axis=1), placed])


def months_since(orders: Array) -> Array:
    """(series,) since the last order."""
    return np.asarray(np.cumprod(orders[:, ::-1] <= 0, axis=1).sum(axis=1), float)


def arrival_chance(model: OrderModel, placed: Array, since: Array) -> Array:
    """(1), after the 12 months in `placed`, whose last axis is 1 where there was an order."""
    logit = model.arrivals.intercept
    if (slopes := model.arrivals.slopes) is not None:
        features = [placed[..., -months:].mean(axis=-1) for months in (12, 6, 3, 1)] + [since]
        logit = logit + sum(slopes[..., index] * feature for index, feature in enumerate(features))
    return np.asarray(np.exp(-np.logaddexp(0, -logit)))


def monthly_rate(model: OrderModel) -> Array:
    """(draws,) r = (1 + wacc)^(1/12) - 1."""
    return np.expm1(np.log1p(model.firm.wacc) / 12)


def valuation(model: OrderModel, month: int = 0) -> Valuation:
    """The weights of (11) as of `month`, which matters only to the paper's perpetuity. With r the monthly rate,

        PV = sum over k = 1..12 of E[profit in k months] / (1 + r)^k  +  Pbar / (r (1 + r)^12)

    where Pbar is the mean monthly profit on the orders of those 12 months. Where the firm accrues, an order's
    profit falls in its own month, less its expected credit loss, and unpaid orders are in retained earnings.
    """
    firm, rate = model.firm, monthly_rate(model)[:, None]
    discount = (1 + rate) ** -np.arange(AHEAD + 1.0)
    counted_twice = "month_counted_twice" in model.conventions
    perpetuity = discount[:, [AHEAD - counted_twice]] / rate
    discount[:, AHEAD if counted_twice else 0] = 0
    if "one_month_perpetuity" in model.conventions:
        # Appendix C has E[P_M]: month 12 itself, however near it has come. After it, the next year's last.
        discount[:, -month % AHEAD if month else AHEAD] += perpetuity[:, 0]
        perpetuity = np.zeros_like(rate)

    ahead = np.arange(1, AHEAD + 1)
    later = np.pad(discount, ((0, 0), (0, max(firm.sales_lag, firm.cost_lag))))[:, None]
    survival = 1 - by_series(model, monthly(model.customers.pd))[..., None]
    lgd = by_series(model, model.customers.lgd)[..., None]
    each_month = perpetuity[..., None] / AHEAD
    sales_lag, cost_lag = firm.booking_lags
    payment = later[..., ahead + sales_lag] * (1 - lgd * (1 - survival**firm.sales_lag)) + each_month
    cost = (later[..., ahead + cost_lag] + each_month) * firm.variable_cost[:, None, None]
    costed = 1.0 if "costs_after_default" in model.conventions else survival**ahead
    return Valuation(
        discount=discount,
        annuity=discount.sum(axis=1) + perpetuity[:, 0],
        order=(survival**ahead * payment - costed * cost) * staying(model),
        receivable=discount[:, None, 1:] * (1 - lgd * (1 - survival**ahead)),
    )


def running_costs(model: OrderModel) -> tuple[Array, Array]:
    """The running cost of months 1 to the horizon, and the present value of the rest in months 0 to it."""
    rate, horizon = monthly_rate(model), model.horizon
    given = np.zeros((len(rate), 1)) if model.running_cost is None else model.running_cost
    cost = np.pad(given, ((0, 0), (0, max(horizon + 1 - given.shape[1], 0))), mode="edge")
    value = np.empty_like(cost)
    value[:, -1] = cost[:, -1] / rate
    for month in range(cost.shape[1] - 2, -1, -1):
        value[:, month] = (cost[:, month] + value[:, month + 1]) / (1 + rate)
    if "month_counted_twice" in model.conventions:
        value[:, 1:] += cost[:, :-1]
    return cost[:, :horizon], value[:, : horizon + 1]


def expected_orders(model: OrderModel, future: Forecast) -> Array:
    """(draws, series, 12) in months 1 to 12, if nobody leaves or defaults, with the arrival probability held."""
    known = ledger(model)[:, : -1 if "this_months_arrivals" in model.conventions else None]
    chance = arrival_chance(model, recent_arrivals(known), months_since(known))[..., None]
    amounts = np.exp(future.centre + future.spread)[..., :AHEAD]
    if model.amounts.sizes is not None:
        return np.asarray(present(model)[..., None] * chance * amounts * seasons(model, AHEAD))
    expected = np.empty_like(amounts)
    for month in range(AHEAD):  # Each pass takes one more month of the binomial count of orders.
        expected[..., month] = amounts[..., 0]
        amounts = (1 - chance) * amounts[..., :-1] + chance * amounts[..., 1:]
    return present(model)[..., None] * chance * expected * seasons(model, AHEAD)


def surviving_orders(model: OrderModel) -> Array:
    """(draws, series, 12) expected orders in months 1 to 12, after leaving and defaults."""
    survival = (1 - by_series(model, monthly(model.customers.pd))[..., None]) ** np.arange(1, AHEAD + 1)
    return np.asarray(expected_orders(model, forecast(model, AHEAD)) * staying(model) * survival)


def without_order_risk(model: OrderModel) -> OrderModel:
    """The same firm, with the orders expected for the next 12 months certain to come, year after year."""
    totals = surviving_orders(model).sum(axis=1, keepdims=True)
    season = np.log(np.roll(np.maximum(totals, 1e-30), model.history.calendar_month, axis=-1))
    level, zero = season.mean(axis=-1), np.zeros((1, 1))
    return replace(
        model,
        history=History(model.history.orders.sum(axis=0, keepdims=True), np.array([0]), model.history.calendar_month),
        amounts=Amounts(level, np.zeros((1, 1, LAGS)), zero, zero, season - level[..., None]),
        arrivals=Arrivals(zero + np.inf),
        customers=Customers(zero, zero, zero),
        stress=Stress(model.stress.last_month),
        real_ledger=None,
        accounts_history=None,
    )


def past_profit(model: OrderModel, months: int, lags: tuple[int, int]) -> Array:
    """(draws, months) operating profit of the ledger's last months, with these `lags` of sales and of costs."""
    firm, total = model.firm, ledger(model).sum(axis=0)
    sales, costed = (latest(total, months + lag)[:months] for lag in lags)
    return sales - firm.variable_cost[:, None] * costed - firm.fixed_cost[:, None]


def net_earnings(model: OrderModel, profit: Array) -> Array:
    """Net earnings (9) from (draws, months) of operating profit."""
    return after_tax(profit + model.firm.non_operating[:, None], model.firm.tax_rate[:, None])


def present_value(model: OrderModel, future: Forecast | None = None) -> Array:
    """(draws,) PV_0, on the basis on which the firm counts its earnings: see `valuation`."""
    firm, worth, orders = model.firm, valuation(model), ledger(model)
    sales_lag, cost_lag = firm.booking_lags
    owed = latest(orders, sales_lag)[:, :AHEAD]
    owing = latest(orders.sum(axis=0), cost_lag)[:AHEAD]
    value: Array = (
        (worth.order * expected_orders(model, future or forecast(model, AHEAD))).sum(axis=(1, 2))
        + (worth.receivable[..., : owed.shape[1]] * owed).sum(axis=(1, 2))
        - firm.variable_cost * (worth.discount[:, 1 : 1 + len(owing)] * owing).sum(axis=1)
        + worth.discount[:, 0] * (past_profit(model, 1, firm.booking_lags)[:, 0] + firm.fixed_cost)
        - worth.annuity * firm.fixed_cost
        - running_costs(model)[1][:, 0]
    )
    return value


def cash_value(model: OrderModel, future: Forecast | None = None) -> Array:
    """(draws,) PV_0 of all the cash to come, unpaid orders included: what the enterprise value starts from."""
    on_cash = replace(model.firm, closure_value=None)  # Only a firm with a closure value accrues.
    return present_value(replace(model, firm=on_cash), future)
