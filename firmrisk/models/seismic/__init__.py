"""Enterprise value under earthquake risk, after Hoshiya, Nakamura and others (2006).

`Seismic` is the adapter, and `checks` has the checks and notes that go with its figures.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from firmrisk.data.inputs.seismic import over_time
from firmrisk.data.inputs.seismic.description import describe
from firmrisk.data.inputs.seismic.export import fitted_as_nrml
from firmrisk.data.inputs.seismic.inputs import read_inputs
from firmrisk.data.inputs.seismic.stated import stated_and_fitted, with_ledger_margin
from firmrisk.data.parameters import Drawer, Parameter, Parameters, draw_count, known
from firmrisk.data.results import Findings
from firmrisk.data.study.documents import Document
from firmrisk.data.study.sections import Sections
from firmrisk.data.study.study import Study
from firmrisk.data.vetted.seismic import SeismicInputs
from firmrisk.models.base import Context, Model, Outcome
from firmrisk.models.protocols import Role
from firmrisk.simulate.memo import Memo

if TYPE_CHECKING:
    from firmrisk.inference.block import Block, Fit
    from firmrisk.inference.evidence.new_rows import NewRows
    from firmrisk.models.fitter import Fitter
    from firmrisk.simulate.seismic.ranking import Case


@dataclass(frozen=True)
class Kept:
    """What later cases take from this one: what ranks it, and a base case's finished work."""

    case: Case | None
    memo: Memo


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
        from firmrisk.inference.seismic.blocks import blocks

        return blocks(inputs)

    def parameters(self, inputs: SeismicInputs, fitted: Parameters, drawer: Drawer) -> dict[str, Parameter]:
        from firmrisk.simulate.seismic.parameters import hazard_and_sites

        found = stated_and_fitted(inputs, fitted, drawer)
        return found | hazard_and_sites(inputs, found, drawer)

    def simulate(self, inputs: SeismicInputs, parameters: Parameters, context: Context) -> Outcome:
        from firmrisk.models.seismic import checks
        from firmrisk.simulate.seismic.simulation import simulate

        parameters = with_ledger_margin(inputs, parameters)
        own = {name: each for name, each in parameters.items() if name.split(".")[0] in self.sections}
        base = context.base[self.name].state_as(Kept) if self.name in context.base else Kept(None, Memo())
        memo = base.memo.copy()
        found = simulate(
            inputs,
            own,
            draw_count(parameters),
            seed=context.seed,
            paths=context.paths,
            interval=context.interval,
            detail=context.detail,
            base=base.case,
            memo=memo,
        )
        kept = Kept(found.case, Memo() if self.name in context.base else memo)
        findings = Findings(checks.on_parameters(inputs, own) if found.case else (), exhibits=found.tables)
        if (earthquake := found.tables.get("seismic.earthquake")) is not None:
            findings += Findings(notes=(f"The scenario earthquake is {earthquake['name'].iloc[0]}.",))
        return Outcome(found.estimates, findings, found.paths, kept)

    def assess(
        self, inputs: SeismicInputs, parameters: Parameters, fits: Mapping[str, Fit], context: Context
    ) -> Findings:
        if not fits:
            return Findings()
        from firmrisk.inference.seismic.evidence import assess

        return assess(fits, context.thresholds, context.seed)

    def compare(self, base: Outcome, scenarios: Mapping[str, Outcome], context: Context) -> Findings:
        from firmrisk.models.seismic.checks import unranked
        from firmrisk.simulate.seismic.ranking import rank

        cases = {name: case for name, each in scenarios.items() if (case := each.state_as(Kept).case)}
        base_case = base.state_as(Kept).case
        if base_case is None:
            return Findings()
        return Findings(notes=tuple(unranked(cases)), exhibits=rank(base_case, cases, context.interval))

    def validate(self, inputs: SeismicInputs, parameters: Parameters, fitter: Fitter, context: Context) -> Findings:
        if not inputs.has_fits:
            return Findings()
        from firmrisk.inference.seismic.evidence import validate

        return validate(inputs, fitter.trial, context.thresholds, context.interval, context.seed)

    def classical(self, inputs: SeismicInputs, fitted: Parameters) -> dict[str, Parameter]:
        from firmrisk.inference.seismic.blocks import blocks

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
        return over_time.role(key, old, new)

    def months(self, inputs: SeismicInputs) -> tuple[str, str] | None:
        return over_time.months(inputs)

    def at_month(self, inputs: SeismicInputs, month: str, first: str) -> Document:
        return over_time.at_month(inputs, month)


MODEL = Seismic()
