"""PD and enterprise value from an order ledger: by the real-ledger model, or on request by that of the paper.

The paper is Yamanaka and Kinoshita (2018). This module is the adapter. `figures` runs the simulator for one case,
`anchoring` ties a scenario to its base case, and `checks` judges the simulation. They load Numba, so they are imported
only when a case is simulated. `monitoring` correlates the monthly PDs with the orders.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from firmrisk.data.inputs.firm import risks_of
from firmrisk.data.inputs.orders.inputs import OrdersInputs, lost_by, read_inputs
from firmrisk.data.inputs.orders.stated import all_parameters
from firmrisk.data.parameters import Drawer, Parameter, Parameters
from firmrisk.data.results import Findings
from firmrisk.data.study.documents import Document
from firmrisk.data.study.orders import DEPARTURES
from firmrisk.data.study.schema import expected
from firmrisk.data.study.sections import Sections
from firmrisk.data.study.study import Study
from firmrisk.models.base import Context, Model, Outcome
from firmrisk.models.protocols import Role

if TYPE_CHECKING:
    from numpy.random import Generator

    from firmrisk.inference.block import Block, Fit
    from firmrisk.inference.evidence.new_rows import NewRows
    from firmrisk.models.fitter import Fitter

_SHEET = ("business_assets", "other_assets", "cash", "total_liabilities", "accounts_date", "balance_sheets")
_STATE = ("ledger", "as_of", "customers", "lost_customers", "receivables", *_SHEET)
_SOURCES_OF_PARAMETERS = ("parameters", "accounts", "default_counts", "equity_returns")


class Orders(Model[OrdersInputs]):
    """The ``[orders]`` section of a study."""

    name = "orders"
    sections = ("orders",)
    reads = sections

    def read(self, study: Study, calibration: Parameters, earlier: Mapping[str, Any]) -> OrdersInputs:
        return read_inputs(study, calibration)

    def describe(self, inputs: OrdersInputs) -> Findings:
        return inputs.findings

    def blocks(self, inputs: OrdersInputs) -> Sequence[Block]:
        from firmrisk.inference.orders.blocks import blocks_of

        return blocks_of(inputs)

    def parameters(self, inputs: OrdersInputs, fitted: Parameters, drawer: Drawer) -> dict[str, Parameter]:
        return all_parameters(inputs, fitted, drawer)

    def simulate(self, inputs: OrdersInputs, parameters: Parameters, context: Context) -> Outcome:
        from firmrisk.models.orders import figures

        alone = len(risks_of(inputs.study.sections)) == 1  # Otherwise the joint model simulates the year.
        return figures.simulate(inputs, parameters, context, with_income=alone and needs_income(inputs))

    def assess(
        self, inputs: OrdersInputs, parameters: Parameters, fits: Mapping[str, Fit], context: Context
    ) -> Findings:
        from firmrisk.inference.orders.checks.assessment import assess

        return assess(inputs, parameters, context.seed, context.interval, context.thresholds)

    def validate(self, inputs: OrdersInputs, parameters: Parameters, fitter: Fitter, context: Context) -> Findings:
        from firmrisk.inference.orders.checks.forecasts import slow_evidence

        return slow_evidence(inputs, fitter.trial, context.interval, context.thresholds)

    def new_rows(self, old: OrdersInputs, new: OrdersInputs, parameters: Parameters, rng: Generator) -> list[NewRows]:
        from firmrisk.inference.orders.checks.new_rows import new_months

        return new_months(old, new, parameters, rng)

    def classical(self, inputs: OrdersInputs, fitted: Parameters) -> dict[str, Parameter]:
        from firmrisk.inference.orders.paper.classical import classical_parameters

        return classical_parameters(inputs)

    def paper_conventions(self, inputs: OrdersInputs) -> Document:
        return {} if inputs.section.conventions == "paper" else {"orders": {"conventions": "paper"}}

    def single_conventions(self, inputs: OrdersInputs) -> dict[str, Document]:
        """Each of the paper's conventions alone. The real-ledger model holds no probability of an order."""
        names = [name for name in DEPARTURES if inputs.sales is None or name != "this_months_arrivals"]
        return {DEPARTURES[name]: {"orders": {"conventions": [name]}} for name in names}

    def alternatives(self, inputs: OrdersInputs) -> dict[str, tuple[str, Document]]:
        """The same profit on the last year's orders, with no cost fixed. No ledger shows how the costs divide."""
        section, monthly = inputs.section, float(inputs.book.totals[-12:].mean())
        if section.variable_cost is None or section.fixed_cost is None or monthly <= 0:
            return {}
        share = expected(section.variable_cost) + expected(section.fixed_cost) / monthly
        if not expected(section.variable_cost) < share < 1:
            return {}
        overrides = {"orders": {"variable_cost": share, "fixed_cost": 0}}
        return {"orders.fixed_costs": ("all costs variable at the same profit", overrides)}

    def role(self, key: str, old: Sections, new: Sections) -> Role:
        """A new balance sheet is a change of state. Liabilities that change alone move the barrier: a setting."""
        name = key.split(".")[1]
        if name == "liabilities":
            same = all(getattr(old.orders, each, None) == getattr(new.orders, each, None) for each in _SHEET)
            return "settings" if same else "state"
        return "state" if name in _STATE else "parameters" if name in _SOURCES_OF_PARAMETERS else "settings"

    def months(self, inputs: OrdersInputs) -> tuple[str, str]:
        return str(inputs.book.months[0]), str(inputs.book.months[-1])

    def at_month(self, inputs: OrdersInputs, month: str, first: str) -> Document:
        """The anchor is the latest accounts known in the month, or else the first month monitored."""
        dated, changes = inputs.section.accounts_date, dict[str, Any](as_of=month)
        if inputs.section.balance_sheets is None:
            changes["accounts_date"] = dated if dated and dated <= month else first
        if inputs.section.lost_customers:
            changes["lost_customers"] = lost_by(inputs, month)
        return {"orders": changes}

    def exports(self, inputs: OrdersInputs, parameters: Parameters) -> dict[str, bytes]:
        from firmrisk.inference.orders.paper.classical import stated_form

        return stated_form(inputs, parameters)


def needs_income(inputs: OrdersInputs) -> bool:
    """Whether a default curve may ask for the coming year's accounts."""
    return inputs.sales is not None or inputs.study.sections.default_curve is not None


MODEL = Orders()
