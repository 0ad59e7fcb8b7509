"""Enterprise value under earthquake risk, after Hoshiya, Nakamura and others (2006).

`Seismic` is the adapter. `figures` runs one case through the simulator, and `checks` has the checks and notes that go
with it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from firmrisk.data.inputs.seismic.description import describe
from firmrisk.data.inputs.seismic.inputs import read_inputs
from firmrisk.data.inputs.seismic.nrml import fitted_as_nrml
from firmrisk.data.inputs.seismic.stated import stated_and_fitted, with_ledger_margin
from firmrisk.data.parameters import Drawer, Parameter, Parameters, draw_count, known
from firmrisk.data.results import Findings
from firmrisk.data.study.documents import Document
from firmrisk.data.study.sections import Sections
from firmrisk.data.study.study import Study
from firmrisk.data.vetted.seismic import SeismicInputs
from firmrisk.models.base import Context, Model, Outcome
from firmrisk.models.protocols import Role

if TYPE_CHECKING:
    from firmrisk.inference.block import Block, Fit
    from firmrisk.inference.evidence.new_rows import NewRows
    from firmrisk.models.fitter import Fitter

_STATE = (
    *("as_of", "elapsed_at", "elapsed_years", "events", "assets", "gross_profit", "statement"),
    *("history", "cash_flow", "surplus_assets", "cash", "market_cap", "invested_capital"),
)
_PARAMETERS = (
    *("fragility", "recurrence", "sources", "drift", "volatility"),
    *("hazard", "hazard_factor", "hazard_quantiles", "hazard_branches", "hazard_weights"),
)


class Seismic(Model[SeismicInputs]):
    """The ``[seismic]`` and ``[valuation]`` sections of a study."""

    name = "seismic"
    sections = ("seismic", "valuation")
    reads = (*sections, "orders.variable_cost")

    def read(self, study: Study, calibration: Parameters, earlier: Mapping[str, Any]) -> SeismicInputs:
        inputs = read_inputs(study, calibration)
        if "orders" not in earlier:
            return inputs
        return replace(inputs, yearly_orders=12 * float(earlier["orders"].book.totals[-12:].mean()))

    def describe(self, inputs: SeismicInputs) -> Findings:
        return describe(inputs)

    def blocks(self, inputs: SeismicInputs) -> Sequence[Block]:
        if not inputs.has_fits:
            return ()
        from firmrisk.inference.seismic.evidence import blocks

        return blocks(inputs)

    def parameters(self, inputs: SeismicInputs, fitted: Parameters, drawer: Drawer) -> dict[str, Parameter]:
        from firmrisk.simulate.seismic.parameters import hazard_and_sites

        found = stated_and_fitted(inputs, fitted, drawer)
        return found | hazard_and_sites(inputs, found, drawer)

    def simulate(self, inputs: SeismicInputs, parameters: Parameters, context: Context) -> Outcome:
        from firmrisk.models.seismic.figures import simulate

        parameters = with_ledger_margin(inputs, parameters)
        own = {name: each for name, each in parameters.items() if name.split(".")[0] in self.sections}
        return simulate(inputs, own, draw_count(parameters), context)

    def assess(
        self, inputs: SeismicInputs, parameters: Parameters, fits: Mapping[str, Fit], context: Context
    ) -> Findings:
        if not fits:
            return Findings()
        from firmrisk.inference.seismic.evidence import assess

        return assess(fits, context.thresholds, context.seed)

    def compare(self, base: Outcome, scenarios: Mapping[str, Outcome], context: Context) -> Findings:
        from firmrisk.models.seismic.checks import unranked
        from firmrisk.models.seismic.figures import CaseState
        from firmrisk.simulate.seismic.ranking import rank

        cases = {name: case for name, each in scenarios.items() if (case := each.state_as(CaseState).case)}
        base_case = base.state_as(CaseState).case
        if base_case is None:
            return Findings()
        return Findings(notes=tuple(unranked(cases)), exhibits=rank(base_case, cases, context.interval))

    def validate(self, inputs: SeismicInputs, parameters: Parameters, fitter: Fitter, context: Context) -> Findings:
        if not inputs.has_fits:
            return Findings()
        from firmrisk.inference.seismic.evidence import validate

        return validate(inputs, fitter.trial, context.thresholds, context.interval, context.seed)

    def classical(self, inputs: SeismicInputs, fitted: Parameters) -> dict[str, Parameter]:
        from firmrisk.inference.seismic.evidence import blocks

        found = {name: value for block in blocks(inputs) for name, value in block.maximum_likelihood().items()}
        return {
            name: known(x, "classical", fitted[name].labels if name in fitted else None) for name, x in found.items()
        }

    def new_rows(
        self, old: SeismicInputs, new: SeismicInputs, parameters: Parameters, rng: np.random.Generator
    ) -> list[NewRows]:
        from firmrisk.inference.seismic.new_rows import new_rows

        return new_rows(old, new, parameters, rng)

    def files(self, inputs: SeismicInputs, parameters: Parameters) -> dict[str, bytes]:
        return fitted_as_nrml(inputs, parameters)

    def paper_conventions(self, inputs: SeismicInputs) -> Document:
        differs = inputs.shaken and inputs.valuation and inputs.section.conventions != "paper"
        return {"seismic": {"conventions": "paper"}} if differs else {}

    def role(self, key: str, old: Sections, new: Sections) -> Role:
        """What a change in a key is put down to. Debt that moves with the date is news; alone, it is a new barrier."""
        steps = key.split(".")
        if key == "valuation.debt":
            dates = {getattr(each.valuation, "as_of", None) for each in (old, new)}
            return "state" if len(dates) > 1 else "settings"
        if steps[1:2] and (steps[1] in _STATE or steps[-1] in ("events", "elapsed_years")):
            return "state"
        return "parameters" if steps[1:2] and steps[1] in _PARAMETERS else "settings"

    def months(self, inputs: SeismicInputs) -> tuple[str, str] | None:
        """From the first month in which every dated table has begun, to the latest date."""
        spans = [(inputs.history.months[0], inputs.history.months[-1])] if inputs.history else []
        for curves in inputs.curves.values():
            if curves.table is not None and "date" in curves.table.frame:
                dated = curves.table.frame["date"].to_numpy().astype("datetime64[M]")
                spans.append((str(dated.min()), str(dated.max())))
        today = inputs.seismic.as_of if inputs.seismic else None
        for source in inputs.sources:
            if today and (source.renewal or source.events is not None):
                spans.append((str(np.datetime64(int(12 * (source.begins(today) - 1970)), "M")), today))
        stated = [each.as_of for each in (inputs.seismic, inputs.valuation) if each and each.as_of]
        return (max(span[0] for span in spans), max(stated or [span[1] for span in spans])) if spans else None

    def at_month(self, inputs: SeismicInputs, month: str, first: str) -> Document:
        """The overrides for an earlier month. Stated elapsed years keep their date, so that they shrink."""
        changes: dict[str, Any] = {"valuation": {"as_of": month}} if inputs.valuation else {}
        if section := inputs.seismic:
            changes["seismic"] = {"as_of": month, "elapsed_at": section.elapsed_at or section.as_of}
        return changes


MODEL = Seismic()
