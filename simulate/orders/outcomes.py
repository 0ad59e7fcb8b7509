"""What the paths show besides the PD: future orders and asset values, and the ways in which the firm defaults."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmrisk.data.parameters import Array
from firmrisk.simulate.figures import Predictive
from firmrisk.simulate.orders import expectation
from firmrisk.simulate.orders.arrays import AHEAD, OrderModel
from firmrisk.simulate.orders.coming_year import Income
from firmrisk.simulate.orders.draws import take_draws
from firmrisk.simulate.orders.paths import kernel
from firmrisk.simulate.orders.paths.engine import Paths, Simulator, Tally, incomes, prepare, trace
from firmrisk.simulate.orders.paths.events import CROWD_DEFAULTED
from firmrisk.simulate.orders.paths.lanes import LANES
from firmrisk.simulate.orders.paths.layout import Singles
from firmrisk.simulate.orders.paths.tables import money_unit
from firmrisk.simulate.tax import after_tax

BATCHES, LONE_BATCHES = 8, 32
"""Of each draw's coming year. A lone draw's batches alone give the Monte Carlo error, so it has more."""
SAMPLE_PATHS = 2**17
SAMPLE_NUMBERS = 2**23
MATERIAL = 0.05
"""Customers who together placed less than this share of the last year's orders are not why the firm failed."""
SURGE = 2.0
"""Unpaid orders count as a surge at this many times their usual size."""


def sample(simulator: Simulator, *, tilted: bool) -> tuple[Paths, Array]:
    """A sample of bounded size, spread evenly over the draws, with the liabilities of those draws."""
    model = simulator.model
    paths = min(SAMPLE_PATHS, SAMPLE_NUMBERS // (2 * model.horizon + 2 * model.customers.pd.shape[1]))
    every = math.ceil(simulator.draws * LANES / paths)
    blocks = max(paths // (simulator.draws * LANES), 1)
    found = trace(simulator, blocks, every, purpose="default" if tilted else "outcomes", tilted=tilted)
    return found, np.broadcast_to(model.firm.liabilities, simulator.draws)[::every]


def outcome_batches(simulator: Simulator, tally: Tally) -> tuple[Array, Array]:
    """(draws, batches) means of the total orders, and of the asset value at the horizon."""
    weight = tally.batches(kernel.WEIGHT)
    # Weights average 1, so this correction averages 0, and it cancels the noise that they would add.
    orders, headroom = (
        (values + (1 - weight) * values.sum() / weight.sum()) * money_unit(simulator.model)
        for values in (tally.batches(kernel.ORDERS), tally.batches(kernel.VALUE))
    )
    return orders, headroom + simulator.model.firm.liabilities[:, None]


def income(simulator: Simulator, draws: int, paths: int) -> Income:
    """The coming year on at least `paths` plain paths, from a simulator whose horizon is 12 months.

    Where the simulator has one draw and the study has more `draws`, each of those gets paths of its own.
    """
    assert simulator.model.horizon == 12
    each, groups = LANES * math.ceil(paths / (draws * LANES)), LONE_BATCHES if simulator.draws == 1 else 1
    found = incomes(simulator, math.ceil(each * draws / (simulator.draws * groups * LANES)), groups)
    before_tax, weight = (
        values.ravel()[: draws * each].reshape(draws, BATCHES, -1) if draws > 1 else values.reshape(1, groups, -1)
        for values in found
    )
    net = after_tax(before_tax, simulator.model.firm.tax_rate[:, None, None])
    return Income(net, weight, simulator.opening.profit_since_accounts)


def total_orders(model: OrderModel, paths_per_draw: int, seed: int) -> Array:
    """(draws, paths, months) of total orders, from plain paths of equal weight, to score forecasts."""
    if model.stress.given_default is not None:
        raise ValueError("Paths that are conditioned on a default have unequal weights.")
    paths = trace(prepare(model, seed, tilted=False), -(-paths_per_draw // LANES), purpose="forecast")
    return np.asarray(paths.orders[:, :paths_per_draw].astype(float) * paths.unit)


def asset_values(paths: Paths, liabilities: Array) -> Array:
    return np.asarray(paths.headroom.astype(float) * paths.unit + liabilities[:, None, None])


def _quantiles(values: Array, weight: Singles, levels: Sequence[float]) -> Array:
    weights = np.ravel(weight)
    columns = values.reshape(len(weights), -1).T
    if (weights == 1).all():
        return np.quantile(np.ascontiguousarray(columns), levels, axis=1)
    return np.quantile(columns, levels, axis=1, weights=weights.astype(float), method="inverted_cdf")


def predictive(values: Array, weight: Singles, interval: float) -> Predictive:
    lower, median, upper = _quantiles(values, weight, [(1 - interval) / 2, 0.5, (1 + interval) / 2])[:, 0]
    variance = np.average((values - np.average(values, weights=weight)) ** 2, weights=weight)
    return Predictive(median, math.sqrt(variance), lower, upper)


def fan(values: Array, weight: Singles, interval: float) -> pd.DataFrame:
    """Predictive quantiles by month, of values given as (draws, paths, months)."""
    tail = (1 - interval) / 2
    levels = {"p01": 0.01, "lower": tail, "p25": 0.25, "median": 0.5, "p75": 0.75, "upper": 1 - tail}
    return pd.DataFrame(_quantiles(values, weight, list(levels.values())).T, columns=list(levels))


def pd_by_month(tally: Tally, cleared: Array, interval: float) -> pd.DataFrame:
    """The chance of default by each month. Its band shares each draw's `cleared` PD out over the months."""
    cumulative = np.cumsum(tally.totals[:, kernel.BY_MONTH :], axis=1) / tally.paths_per_draw
    mean, final = cumulative.mean(axis=0), cumulative[:, -1:]
    usual = np.broadcast_to(mean / (mean[-1] or 1), cumulative.shape).copy()
    by_draw = cleared[:, None] * np.divide(cumulative, final, out=usual, where=final > 0)
    lower, upper = np.quantile(by_draw, [(1 - interval) / 2, (1 + interval) / 2], axis=0)
    return pd.DataFrame({"mean": mean, "lower": lower, "upper": upper})


def _surged(simulator: Simulator, paths: Paths) -> NDArray[np.bool_]:
    """Whether, at its default, a path had paid out for unusually large orders that were not yet collected."""
    firm, horizon = simulator.model.firm, simulator.model.horizon
    age = paths.default_month[..., None] - np.arange(horizon)
    usual = expectation.latest(simulator.model.history.orders.sum(axis=0), 12).mean() / paths.unit
    unpaid = (age >= firm.cost_lag) & (age < firm.sales_lag)
    return np.asarray((paths.orders * unpaid).sum(axis=-1) > SURGE * usual * max(firm.sales_lag - firm.cost_lag, 1))


def ways_to_default(simulator: Simulator, customers: Sequence[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """What had happened on the paths that default (the paper's table 6), and each customer's part in them."""
    model, count = simulator.model, len(customers)
    paths, _ = sample(simulator, tilted=True)
    failed = (paths.default_month < model.horizon) & (paths.weight > 0)
    share = paths.weight[failed].astype(float)
    share /= share.sum() or 1
    month = paths.default_month[failed]
    before = paths.event_month[failed] <= month[:, None]
    defaulted, left = before[:, :count], before[:, count:]
    recent = expectation.latest(model.history.orders, 12).sum(axis=1)
    size = np.bincount(model.history.customer + 1, recent / (recent.sum() or 1), count + 1)[1:]

    leaving = expectation.leavings(take_draws(model))
    stop = np.arange(left.shape[1]) == leaving.stop
    leaver_size = ~stop * (leaving.ends @ recent) / (recent.sum() or 1)
    stays = (1 - leaving.past.mean(axis=0)) * (1 - leaving.chance.mean(axis=0)) ** (month[:, None] + 1)
    usual = (1 - stays) @ leaver_size
    named = np.arange(count) != model.history.crowd

    number = defaulted[:, named].sum(axis=1)
    # Exact counts up to 4, and then bands that double.
    most = np.where(number > 4, np.minimum(2 ** np.ceil(np.log2(np.maximum(number, 1))), count), number).astype(int)
    labels = {each: _defaults_label(int(each)) for each in np.unique(most)}
    way: NDArray[np.str_] = np.select(
        [
            left[:, stop].any(axis=1),
            defaulted @ (size * named) >= MATERIAL,
            _surged(simulator, paths)[failed],
            left @ leaver_size >= usual + MATERIAL,
            defaulted @ (size * ~named) >= MATERIAL,
        ],
        [
            np.array("The firm stops selling"),
            np.array([labels[each] for each in most], str),
            np.array("A very large order is not yet paid for"),
            np.array("More customers leave than expected"),
            np.array(f"Over {CROWD_DEFAULTED:.0%} of the crowd defaults"),
        ],
        "Orders fall short",
    )
    table = pd.DataFrame({"way": way, "share": share, "square": share**2, "month": share * (month + 1)})
    ways = table.groupby("way", as_index=False).sum().sort_values("share", ascending=False)
    ways["month"] /= ways["share"]
    own = ways.pop("square")
    others = np.maximum((share**2).sum() - own, 0)
    ways["error"] = np.sqrt(own * (1 - ways["share"]) ** 2 + others * ways["share"] ** 2)
    involved = pd.DataFrame(
        {
            "customer": list(customers),
            "orders": size,
            "pd": model.customers.pd.mean(axis=0),
            "involved": share @ defaulted,
        }
    )
    return ways, involved[named].sort_values("involved", ascending=False, kind="stable").head(count * failed.any())


def _defaults_label(most: int) -> str:
    fewest = most if most <= 4 else 2 ** (math.ceil(math.log2(most)) - 1) + 1
    if most == 1:
        return "1 customer defaults"
    return f"{most} customers default" if fewest == most else f"{fewest} to {most} customers default"


def sources_of_orders(model: OrderModel, interval: float) -> pd.DataFrame:
    """Where the next 12 months' expected orders come from in the real-ledger model, and what is lost on the way.

    The loss is measured from the orders that today's customers would place if none left, faded or defaulted.
    """
    sizes = model.amounts.sizes
    assert sizes is not None
    expected = expectation.surviving_orders(model).sum(axis=2)
    unfaded = replace(sizes, growth=np.broadcast_to(sizes.growth[:, -1:], sizes.growth.shape))
    whole = replace(model, amounts=replace(model.amounts, sizes=unfaded))
    present = expectation.expected_orders(whole, expectation.forecast(whole, AHEAD))[:, :-1].sum(axis=(1, 2))
    parts = {
        "present": present,
        "lost": expected[:, :-1].sum(axis=1) - present,
        "key accounts": expected[:, :-2].sum(axis=1),
        "crowd": expected[:, -2],
        "new": expected[:, -1],
        "total": expected.sum(axis=1),
    }
    ends = [(1 - interval) / 2, (1 + interval) / 2]
    rows = [(name, draws.mean(), *np.quantile(draws, ends)) for name, draws in parts.items()]
    return pd.DataFrame(rows, columns=["source", "mean", "lower", "upper"])
