"""Each base with its burdens, behind one face: the PD of any set of risks, and the parts of the value."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from firmrisk.data.inputs.firm import FirmInputs
from firmrisk.data.inputs.seismic.stated import with_ledger_margin
from firmrisk.data.parameters import Array, Parameters, arrays, at_point, draw_count
from firmrisk.data.runs.results import Check
from firmrisk.models.base import Context
from firmrisk.models.orders.anchoring import Anchored, Carried
from firmrisk.models.orders.simulation import default_paths, probabilities
from firmrisk.simulate.firm import ledger
from firmrisk.simulate.firm.assets import OnAssets
from firmrisk.simulate.firm.burdens import Carbon, Quakes, carbon_burden, quake_burden
from firmrisk.simulate.firm.cash_flow import OnCashFlow
from firmrisk.simulate.firm.shapley import Risks
from firmrisk.simulate.market.carbon import with_carbon
from firmrisk.simulate.market.position import Draws, position
from firmrisk.simulate.orders import checks, engine
from firmrisk.simulate.orders.draws import count_draws, take_draws
from firmrisk.simulate.orders.resolve import FEWEST_PER_DRAW, layout, relative_error

FEWEST_PATHS, MOST_PATHS = 2**18, 2**23
"""Of earthquakes on the market model."""


@dataclass(frozen=True)
class Found:
    """The PD of one set of risks."""

    batches: Array
    paths: int = 0
    checks: tuple[Check, ...] = ()


@dataclass(frozen=True)
class Joint:
    draws: int
    pd: Callable[[Risks, Context, bool], Found]
    """With the paths that the context asks for, and with checks if the last argument is true."""
    values: Callable[[], dict[str, Array]]


def count_of(inputs: FirmInputs, parameters: Parameters, context: Context) -> int:
    """The number of draws: one where nothing that the joint figures use is uncertain."""
    count = draw_count(_used(inputs, parameters))
    return max(count, count_draws(context.earlier["orders"].carry.draws.base)) if inputs.base == "orders" else count


def _used(inputs: FirmInputs, parameters: Parameters) -> Parameters:
    """The measures' discount rate may be the valuation's, whatever the base."""
    if inputs.seismic is not None:
        parameters = with_ledger_margin(inputs.seismic, parameters)
    lent = {"valuation.discount_rate"} if "seismic" in inputs.risks else set()
    return {name: each for name, each in parameters.items() if name.split(".")[0] in inputs.risks or name in lent}


def join(inputs: FirmInputs, parameters: Parameters, context: Context, every: int | None = 1) -> Joint:
    """The joint model for every so many draws, or with ``None`` at the point estimates."""
    used, count = _used(inputs, parameters), count_of(inputs, parameters, context) if every else 1
    chosen = slice(None, None, every)
    draws = {
        name: np.broadcast_to(each, (count, *each.shape[1:]))[chosen]
        for name, each in arrays(used if every else at_point(used)).items()
    }
    if inputs.base == "market":
        return _on_assets(inputs, draws, context.seed)
    if inputs.base == "valuation":
        return _on_cash_flow(inputs, draws, context.seed)
    carried: Carried = context.earlier["orders"].carry
    pair = carried.draws if every else carried.point or carried.draws
    taken = Anchored(take_draws(pair.model, chosen, count), take_draws(pair.base, chosen, count))
    return _on_ledger(inputs, draws, taken, context.seed)


def _carbon(inputs: FirmInputs, draws: Draws) -> Carbon | None:
    return carbon_burden(inputs.carbon, draws) if inputs.carbon else None


def _quakes(inputs: FirmInputs, draws: Draws, years: float, seed: int) -> Quakes | None:
    return quake_burden(inputs.seismic, draws, years, seed) if inputs.seismic and "seismic" in inputs.risks else None


def _on_ledger(inputs: FirmInputs, draws: Draws, pair: Anchored, seed: int) -> Joint:
    quakes = _quakes(inputs, draws, pair.model.horizon / 12, seed)
    firm = ledger.OnLedger(pair.model, pair.base, _carbon(inputs, draws), quakes, seed)

    def pd(risks: Risks, context: Context, checked: bool) -> Found:
        simulators = firm.simulators(risks)
        # At least the paths of the cases that it will be set against, so that the differences are sharp.
        others = [context.earlier["orders"], *([context.base["firm"]] if "firm" in context.base else [])]
        least = max(each.paths for each in others) if checked and len(simulators) == 1 else 0
        tallies = [default_paths(simulator, context, least) for _, simulator in simulators]
        parts = [weight * probabilities(tally) for (weight, _), tally in zip(simulators, tallies, strict=True)]
        found: list[Check] = []
        if checked:  # On the price path that gives most of the PD.
            main = int(np.argmax([part.mean() for part in parts]))
            simulator, tally = simulators[main][1], tallies[main]
            size = layout(simulator, min(tally.paths, FEWEST_PATHS))
            plain = engine.run(simulator, *size, purpose="outcomes", tilted=False)
            found = checks.sampling_checks("firm.pd", tally, plain) + checks.opening_checks("firm", simulator)
        return Found(np.sum(parts, axis=0), sum(tally.paths for tally in tallies), tuple(found))

    return Joint(len(pair.model.firm.wacc), pd, firm.values)


def _on_assets(inputs: FirmInputs, draws: Draws, seed: int) -> Joint:
    assert inputs.market is not None
    today, priced = position(inputs.market, draws), []
    if inputs.carbon:
        priced = list(zip(map(float, inputs.carbon.weights), with_carbon(inputs.market, draws, today), strict=True))
    firm, count = OnAssets(today, priced, _quakes(inputs, draws, today.horizon.max(), seed), seed), len(today.debt)

    def pd(risks: Risks, context: Context, checked: bool) -> Found:
        if "seismic" not in risks:
            return Found(firm.pd(risks, 0))
        paths = context.paths or max(FEWEST_PATHS, FEWEST_PER_DRAW * count)
        batches = firm.pd(risks, paths)
        shortfall = (2 * relative_error(batches) / context.precision) ** 2
        if context.paths is None and 1 < shortfall < np.inf:
            paths = int(min(1.3 * shortfall * paths, max(MOST_PATHS, paths)))
            batches = firm.pd(risks, paths)
        return Found(batches, paths)

    return Joint(count, pd, firm.values)


def _on_cash_flow(inputs: FirmInputs, draws: Draws, seed: int) -> Joint:
    assert inputs.seismic is not None
    assert inputs.seismic.valuation is not None
    quakes = _quakes(inputs, draws, inputs.seismic.valuation.years, seed)
    firm = OnCashFlow(inputs.seismic, draws, _carbon(inputs, draws), quakes, seed)
    return Joint(len(draws["valuation.discount_rate"]), lambda risks, *_: Found(firm.pd(risks)), firm.values)


def with_paths(context: Context, paths: int) -> Context:
    return replace(context, paths=min(context.paths or paths, paths))
