"""From an order study's inputs and parameter draws to its figures, checks and exhibits."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from firmrisk.data.inputs.orders.inputs import OrdersInputs
from firmrisk.data.parameters import Array, Parameters, draw_count
from firmrisk.data.results import REAL_WORLD, Findings, Meaning
from firmrisk.models.base import Context, Outcome
from firmrisk.models.orders import checks
from firmrisk.models.orders.anchoring import AnchoredModel, OrderCase, anchored, lag_checks
from firmrisk.simulate.figures import Estimate, cleared, horizon_text
from firmrisk.simulate.orders import balance, outcomes
from firmrisk.simulate.orders.coming_year import Income
from firmrisk.simulate.orders.draws import alike, take_draws
from firmrisk.simulate.orders.paths import engine
from firmrisk.simulate.orders.paths.kernel import DEFAULTED
from firmrisk.simulate.orders.paths.resolve import MOST_WORK, affordable, layout, plain_paths, resolve

ENTERPRISE_VALUE = Meaning("Enterprise value from orders, after tax", "money", headline=True, lead="median")
PRETAX_VALUE = Meaning("Value from orders before tax", "money", lead="median")
TOTAL_ORDERS = Meaning("Orders over the horizon", "money", outcome=True, lead="median")
ASSET_VALUE = Meaning("Asset value at the horizon", "money", outcome=True, lead="median")

OUTCOME_PATHS, OUTCOME_WORK = 2**20, 1.2e8
PLUG_IN_WORK = 4e7
"""At the mean closure value the PD can be many powers of ten below its mean, and is not worth resolving as closely."""
YEAR_PATHS_PER_DRAW, YEAR_PATHS, MOST_YEAR_PATHS = 64, 2**16, 2**22
"""The coming year's ratios are bounded, so few plain paths do: `YEAR_PATHS` in all, for a precision of 2%."""


@dataclass(frozen=True)
class OrderState:
    """What scenarios and later models take from a case."""

    case: OrderCase
    income: Income | None
    """The coming year's simulated income, where a default curve needs it."""
    point_income: Income | None = None
    """The same at the point estimates."""
    plain_paths: int = OUTCOME_PATHS
    """Those behind the outcomes. A scenario takes at least the base case's, so that the shared noise cancels."""


def default_paths(
    simulator: engine.Simulator, context: Context, at_least: int = 0, *, plug_in: bool = False
) -> engine.Tally:
    """As many paths as the study states, or else as its precision needs."""
    progress = partial(context.clock.tell, "Simulating paths") if context.detail != "draws" else lambda *_: None
    if context.paths is None:
        work = PLUG_IN_WORK if plug_in and simulator.model.firm.closure_value is not None else MOST_WORK
        return resolve(simulator, context.precision, at_least, progress, work)
    blocks, groups = layout(simulator, context.paths)
    if context.detail == "draws":  # The groups would depend on the number of draws.
        blocks, groups = blocks * groups, 1
    return engine.run(simulator, blocks, groups, progress=progress)


def year_paths(context: Context, draws: int) -> int:
    """How many paths the coming year takes in all."""
    least = YEAR_PATHS_PER_DRAW * draws
    if context.detail == "draws":
        return min(context.paths or least, least)
    return min(context.paths or max(least, int(YEAR_PATHS * (0.02 / context.precision) ** 2)), MOST_YEAR_PATHS)


def _income(pair: AnchoredModel, simulator: engine.Simulator, context: Context, draws: int) -> Income:
    if pair.model.horizon != 12:
        simulator = engine.prepare(replace(pair.model, horizon=12), context.seed, pair.base, tilted=False)
    return outcomes.income(simulator, draws, year_paths(context, draws))


def _outcome_paths(simulator: engine.Simulator, context: Context, most: int) -> engine.Tally:
    paths = min(context.paths or most, most, affordable(simulator, OUTCOME_WORK))
    return engine.run(simulator, *layout(simulator, paths), purpose="outcomes", tilted=False)


def _values(simulator: engine.Simulator) -> tuple[Array, Array]:
    """The enterprise value, which is never below that of closing, and the going concern's value before tax.

    They are NaN given a customer's default, which the present value does not know of.
    """
    firm, profits = simulator.model.firm, simulator.opening.cash_value
    if simulator.model.stress.given_default is not None:
        profits = np.full(simulator.draws, np.nan)
    return balance.business_worth(firm, profits[:, None])[:, 0] + firm.other_assets, profits + firm.other_assets


def _plug_ins(simulator: engine.Simulator, context: Context) -> list[float]:
    values = (
        default_paths(simulator, context, plug_in=True).batches(DEFAULTED),
        *_values(simulator),
        *outcomes.outcome_batches(simulator, _outcome_paths(simulator, context, OUTCOME_PATHS // 8)),
    )
    return [float(each.mean()) for each in values]


def probabilities(tally: engine.Tally) -> Array:
    """(draws, batches) of the PD. Weights can lift a near-certain default above 1: such a draw is scaled back."""
    batches = tally.batches(DEFAULTED)
    return np.asarray(batches / np.maximum(batches.mean(axis=1, keepdims=True), 1))


def simulate(inputs: OrdersInputs, parameters: Parameters, context: Context, *, with_income: bool) -> Outcome:
    """The figures of one case. A scenario keeps its base case's anchor and random numbers."""
    with context.clock.stage("compile"):
        engine.load_kernel()
    base, draws = context.base.get("orders"), draw_count(parameters)
    before = base.state_as(OrderState) if base else None
    base_case = before.case if before else None
    case = anchored(inputs, parameters, base_case, plug_in=context.detail != "draws")
    if base and before and context.detail == "figures" and alike(case.draws, before.case.draws):
        has_income = before.income and len(before.income.net) == draws
        if has_income or not with_income:
            return replace(base, findings=Findings())  # A scenario that leaves the orders alone.
    simulator = engine.prepare(case.draws.model, context.seed, case.draws.base)
    # A scenario runs at least the base case's paths, so that the noise that they share cancels in their difference.
    tally = default_paths(simulator, context, base.paths if base else 0)
    taxed, pretax = _values(simulator)
    pds = np.zeros(simulator.draws) if simulator.cannot_cross else probabilities(tally)
    label = f"Chance of crossing the barrier, from orders, {horizon_text(inputs.section.horizon_months, 'month')}"
    estimates = {
        "orders.pd": Estimate(Meaning(label, "probability", headline=True, measure=REAL_WORLD), pds),
        "orders.enterprise_value": Estimate(ENTERPRISE_VALUE, taxed),
        "orders.pretax_value": Estimate(PRETAX_VALUE, pretax),
    }
    income = _income(case.draws, simulator, context, draws) if with_income else None
    if context.detail == "draws":
        return Outcome(estimates, paths=tally.paths, state=OrderState(case, income))

    wanted = max(plain_paths(tally, OUTCOME_PATHS), before.plain_paths if before else 0)
    plain = _outcome_paths(simulator, context, wanted)
    paths, liabilities = outcomes.sample(simulator, tilted=False)
    orders, values = paths.orders.astype(float) * paths.unit, outcomes.asset_values(paths, liabilities)
    spread = partial(outcomes.predictive, weight=paths.weight, interval=context.interval)
    order_batches, value_batches = outcomes.outcome_batches(simulator, plain)
    estimates["orders.total_orders"] = Estimate(TOTAL_ORDERS, order_batches, predictive=spread(orders.sum(axis=2)))
    estimates["orders.asset_value"] = Estimate(ASSET_VALUE, value_batches, predictive=spread(values[..., -1]))
    own = [float(each.by_draw.mean()) for each in estimates.values()]
    point = engine.prepare(case.point.model, context.seed, case.point.base) if case.point else simulator
    plug_ins = _plug_ins(point, context) if case.point else own
    point_income = _income(case.point or case.draws, point, context, 1) if with_income else None
    for name, plug_in in zip(estimates, plug_ins, strict=True):
        estimates[name] = replace(estimates[name], plug_in=plug_in)

    found = [*checks.sampling_checks("orders.pd", simulator, tally, plain), *checks.anchor_checks(simulator)]
    findings = Findings((*found, *checks.range_checks(simulator, plain), *lag_checks(inputs, base_case)))
    if context.detail == "all":
        curves = {
            "orders.pd_by_month": outcomes.pd_by_month(tally, cleared(estimates["orders.pd"]), context.interval),
            "orders.order_fan": outcomes.fan(orders, paths.weight, context.interval),
            "orders.value_fan": outcomes.fan(values, paths.weight, context.interval),
        }
        findings += _exhibits(inputs, simulator, curves, context.interval)
    return Outcome(estimates, findings, tally.paths, OrderState(case, income, point_income, wanted))


def _exhibits(
    inputs: OrdersInputs, simulator: engine.Simulator, curves: dict[str, pd.DataFrame], interval: float
) -> Findings:
    book, firm = inputs.book, simulator.model.firm
    months = [str(book.months[-1] + ahead) for ahead in range(1, simulator.model.horizon + 1)]
    exhibits = {name: curve.assign(month=months)[["month", *curve]] for name, curve in curves.items()}
    exhibits["orders.past_totals"] = pd.DataFrame({"month": book.months.astype(str), "orders": book.totals})
    exhibits["orders.ways"], exhibits["orders.involvement"] = outcomes.ways_to_default(simulator, book.customers)
    if simulator.model.real_ledger is not None:
        exhibits["orders.sources"] = outcomes.sources_of_orders(take_draws(simulator.model), interval)
    opening = {
        "asset_value": simulator.opening.asset_value,
        "liabilities": firm.liabilities,
        "present_value": simulator.opening.present_value,
        "anchor": simulator.opening.anchor,
        "retained": simulator.opening.retained,
        "business_assets": firm.business_assets,
    }
    if firm.closure_value is not None:
        opening["closing_proceeds"] = balance.closing_proceeds(firm)
    exhibits["orders.opening"] = pd.DataFrame({name: [np.median(values)] for name, values in opening.items()}).assign(
        month=str(book.months[-1]),
        accounts_month=str(book.months[-1] - firm.accounts_age),
        benchmark_pd=inputs.section.benchmark_pd,
    )
    return Findings(exhibits=exhibits)
