"""A real-world PD from a study's score or accounts, by a default curve that was fitted to observed defaults.

This is the adapter. `figures` takes each kind of score through the curve, `checks` compares the firm with the curve's
history, and `hazards` reads a stored run for a loan book. A "calibration" (stored parameters) is unrelated.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from firmrisk.data.inputs.curve.study import KEPT_REFERENCE, CurveInputs, curve_parameters, read_inputs
from firmrisk.data.parameters import Drawer, Parameter, Parameters
from firmrisk.data.results import Findings
from firmrisk.data.study.sections import Sections
from firmrisk.data.study.study import Study
from firmrisk.models.base import Context, Model, Outcome
from firmrisk.models.protocols import Role


class Calibrated(Model[CurveInputs | None]):
    """The ``[default_curve]`` section of a study. The curve comes fitted, so it has no block here.

    The inputs are ``None`` where a stored calibration turns out to hold the paper's model, and no curve is asked for.
    """

    name = "calibrated"
    sections = ("default_curve",)

    def applies(self, sections: Sections) -> bool:
        """A study of the real-ledger model takes the reference curve by default."""
        orders = sections.orders
        real_ledger = orders is not None and orders.amounts != "paper" and orders.parameters is None
        return real_ledger or sections.default_curve is not None

    def read(self, study: Study, calibration: Parameters, earlier: Mapping[str, Any]) -> CurveInputs | None:
        if study.sections.default_curve is None and earlier["orders"].sales is None:
            return None
        return read_inputs(study, earlier.get("market"), earlier.get("orders"))

    def describe(self, inputs: CurveInputs | None) -> Findings:
        return inputs.findings if inputs else Findings()

    def parameters(self, inputs: CurveInputs | None, fitted: Parameters, drawer: Drawer) -> dict[str, Parameter]:
        return curve_parameters(inputs, drawer) if inputs else {}

    def simulate(self, inputs: CurveInputs | None, parameters: Parameters, context: Context) -> Outcome:
        from firmrisk.models.calibrated.figures import simulate

        return simulate(inputs, parameters, context) if inputs else Outcome({})

    def compare(self, base: Outcome, scenarios: Mapping[str, Outcome], context: Context) -> Findings:
        """The firm's variables in every case, which a book needs."""
        from firmrisk.models.calibrated.figures import variables_by_draw

        return variables_by_draw({"": base, **scenarios})

    def files(self, inputs: CurveInputs | None, parameters: Parameters) -> dict[str, bytes]:
        """A curve that the study names is kept with its tables. The reference curve is kept beside them."""
        return {KEPT_REFERENCE: inputs.reference} if inputs and inputs.reference else {}

    def role(self, key: str, old: Sections, new: Sections) -> Role:
        """A changed feature is a change in the firm's state. Another curve is a change of settings."""
        return "state" if key.startswith("default_curve.features") else "settings"


MODEL = Calibrated()
