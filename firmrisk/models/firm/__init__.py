"""One firm under all the risks in its study.

This module is the adapter. `build` lays carbon and earthquakes on the base model, and `figures` reports the result.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from firmrisk.data.inputs.firm import FirmInputs, read_inputs, risks_of
from firmrisk.data.parameters import Parameters
from firmrisk.data.results import Findings
from firmrisk.data.study.sections import Sections
from firmrisk.data.study.study import Study
from firmrisk.models.base import Context, Model, Outcome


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

    def simulate(self, inputs: FirmInputs, parameters: Parameters, context: Context) -> Outcome:
        from firmrisk.models.firm import figures

        return figures.simulate(inputs, parameters, context)

    def compare(self, base: Outcome, scenarios: Mapping[str, Outcome], context: Context) -> Findings:
        from firmrisk.models.firm import figures

        return figures.npv_bridge(base, scenarios)


MODEL = Firm()
