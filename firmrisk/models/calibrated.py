"""A real-world PD from a study's structural score, by a default curve."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from firmrisk.data.inputs.curve.study import CurveInputs, curve_parameters, read_inputs
from firmrisk.data.parameters import Drawer, Parameter, Parameters
from firmrisk.data.results import Findings
from firmrisk.data.study.sections import Sections
from firmrisk.data.study.study import Study
from firmrisk.models.base import Context, Model, Outcome
from firmrisk.models.protocols import Role


class Calibrated(Model[CurveInputs]):
    """The ``[default_curve]`` section of a study. The curve comes fitted, so it has no block here."""

    name = "calibrated"
    sections = ("default_curve",)

    def read(self, study: Study, calibration: Parameters, earlier: Mapping[str, Any]) -> CurveInputs:
        return read_inputs(study, earlier.get("market"))

    def describe(self, inputs: CurveInputs) -> Findings:
        return inputs.findings

    def parameters(self, inputs: CurveInputs, fitted: Parameters, drawer: Drawer) -> dict[str, Parameter]:
        return curve_parameters(inputs, drawer)

    def simulate(self, inputs: CurveInputs, parameters: Parameters, context: Context) -> Outcome:
        from firmrisk.simulate.curve import calibrated

        if inputs.market is not None:
            estimate, findings = calibrated.from_market(inputs, parameters, context.seed)
        else:
            earlier = {name: each for outcome in context.earlier.values() for name, each in outcome.estimates.items()}
            estimate, findings = calibrated.from_headline(inputs, parameters, earlier)
        return Outcome({calibrated.FIGURE: estimate}, findings)

    def role(self, key: str, old: Sections, new: Sections) -> Role:
        """The firm's features are news about it. Another curve is another model of it."""
        return "state" if key.startswith("default_curve.features") else "settings"


MODEL = Calibrated()
