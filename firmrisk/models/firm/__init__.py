"""One firm under all the risks in its study.

This module is the adapter. `build` lays carbon and earthquakes on the base model, and `figures` reports the result.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from firmrisk.data.inputs.firm import FirmInputs, read_inputs, risks_of
from firmrisk.data.parameters import Array, Drawer, Parameter, Parameters, draw_count
from firmrisk.data.results import Findings
from firmrisk.data.study.sections import Sections
from firmrisk.data.study.study import Study
from firmrisk.models.base import Context, Model, Outcome
from firmrisk.models.orders import needs_income
from firmrisk.simulate.memo import Memo

if TYPE_CHECKING:
    from firmrisk.models.firm.build import JointCase
    from firmrisk.simulate.firm.joint import Effort
    from firmrisk.simulate.firm.ledger import OrderCase
    from firmrisk.simulate.firm.measures import EarthquakeAccount
    from firmrisk.simulate.orders.coming_year import Income
    from firmrisk.simulate.orders.paths.engine import Simulator, Tally


@dataclass(frozen=True)
class Kept:
    """What later cases take from this one: its finished work, and the cost of its earthquakes.

    On a ledger, a default curve takes the coming year's income, for each draw and at the point estimates.
    """

    memo: Memo
    account: EarthquakeAccount | None
    income: Income | None = None
    point_income: Income | None = None


class Firm(Model[FirmInputs]):
    """It has no section and no parameter of its own: it joins those of the other models."""

    name = "firm"
    sections = ()
    reads = ("orders", "market", "valuation", "carbon", "seismic")

    def applies(self, sections: Sections) -> bool:
        """Carbon with no ``[market]`` is this model's to pay for, or to refuse."""
        return len(risks_of(sections)) > 1 or (sections.carbon is not None and sections.market is None)

    def read(self, study: Study, calibration: Parameters, earlier: Mapping[str, Any]) -> FirmInputs:
        return read_inputs(study, earlier)

    def describe(self, inputs: FirmInputs) -> Findings:
        return inputs.findings

    def parameters(self, inputs: FirmInputs, fitted: Parameters, drawer: Drawer) -> dict[str, Parameter]:
        return {}

    def simulate(self, inputs: FirmInputs, parameters: Parameters, context: Context) -> Outcome:
        if context.detail == "draws" and not inputs.new:
            return Outcome({}, state=Kept(Memo(), None))
        from firmrisk.models.firm.build import JointCase
        from firmrisk.models.firm.figures import joint_figures
        from firmrisk.simulate.firm.joint import Effort

        base = context.base.get(self.name)
        memo = base.state_as(Kept).memo.copy() if base else Memo()
        case = JointCase(
            inputs, parameters, _order_case(context) if inputs.base == "orders" else None, context.seed, memo
        )
        effort = Effort(context.paths, context.precision)
        if context.detail != "draws":
            compared = filter(None, [base, context.earlier.get("orders")])
            effort = replace(effort, at_least=max((each.paths for each in compared), default=0), checked=True)
        earlier = {name: each for outcome in context.earlier.values() for name, each in outcome.estimates.items()}
        found = joint_figures(case, earlier, effort, context.detail)
        kept = Kept(Memo() if base else memo, found.account)
        if inputs.orders and needs_income(inputs.orders):
            kept = replace(kept, income=_income(case, context, plug_in=False))
            if context.detail != "draws":
                kept = replace(kept, point_income=_income(case, context, plug_in=True))
        return Outcome(found.estimates, found.findings, found.paths, kept)

    def compare(self, base: Outcome, scenarios: Mapping[str, Outcome], context: Context) -> Findings:
        """The bridge from each earthquake measure's NPV to its change in the value."""
        from firmrisk.simulate.firm.measures import npv_bridge

        accounts = {name: account for name, each in scenarios.items() if (account := each.state_as(Kept).account)}
        base_account = base.state_as(Kept).account
        bridge = npv_bridge(base_account, accounts) if base_account else None
        return Findings(exhibits={} if bridge is None or bridge.empty else {"firm.npv_bridge": bridge})


def _income(case: JointCase, context: Context, *, plug_in: bool) -> Income:
    from firmrisk.models.orders.figures import year_paths
    from firmrisk.simulate.firm.ledger import OnLedger

    firm, draws = (case.firm(None), 1) if plug_in else (case.firm(), draw_count(case.parameters))
    assert isinstance(firm, OnLedger)
    return firm.income(draws, year_paths(context, draws))


def _order_case(context: Context) -> OrderCase:
    from firmrisk.models.orders.figures import Simulated, default_paths, probabilities
    from firmrisk.simulate.firm.ledger import OrderCase

    def simulate(simulator: Simulator, effort: Effort) -> tuple[Tally, Array]:
        tally = default_paths(simulator, replace(context, paths=effort.paths), effort.at_least, plug_in=effort.plug_in)
        return tally, probabilities(tally)

    carried = context.earlier["orders"].state_as(Simulated).carried
    draws, point = ((each.model, each.base) for each in (carried.draws, carried.point or carried.draws))
    return OrderCase(draws, point, simulate)


MODEL = Firm()
