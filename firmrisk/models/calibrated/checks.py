"""Whether firms are like those that the default curve has seen: for a study's draws, and for the rows of a table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from firmrisk.data.inputs.curve.study import CurveInputs
from firmrisk.data.results import Check, Findings
from firmrisk.data.runs.curve import Curve
from firmrisk.simulate.curve.prediction import outside, unseen_blanks
from firmrisk.simulate.curve.terms import Variables
from firmrisk.simulate.figures import Estimate


def against_history(inputs: CurveInputs, paths: Sequence[Variables], source: str) -> Findings:
    """The warnings, the firm's variables beside the curve's, and whose defaults the curve has seen."""
    curve = inputs.curve
    variables = {name: np.concatenate([each[name] for each in paths]) for name in paths[0]}
    table = pd.DataFrame(
        {
            "variable": name,
            "source": source if position == 0 else "",
            "median": np.quantile(variables[name], 0.5, method="nearest"),
            "least_seen": scale.values[0],
            "most_seen": scale.values[-1],
        }
        for position, (name, scale) in enumerate(curve.scales.items())
    )
    origin = pd.DataFrame({"sentence": inputs.origin, "reference": curve.is_reference})
    exhibits = {"calibrated_variables": table, "calibrated_origin": origin}
    return Findings(tuple(_concerns(curve, variables)), exhibits=exhibits)


def rare_ruin(calibrated: Estimate, joint: Mapping[str, Estimate]) -> Findings:
    """A warning where earthquakes threaten the firm more than a curve of accounts, which takes means, can show."""
    share = joint.get("firm.pd_share.seismic")
    if share is None or joint["firm.pd"].meaning.horizon_years != calibrated.meaning.horizon_years:
        return Findings()
    ruin, own = float(joint["firm.pd"].by_draw.mean() * share.central.by_draw.mean()), float(calibrated.by_draw.mean())
    if not ruin > own:
        return Findings()
    message = (
        f"Earthquakes add {100 * ruin:.2g}% to the chance of crossing the barrier, which is more than the curve's "
        f"PD of {100 * own:.2g}%. The curve takes the means of the year's outcomes, so a rare but ruinous event "
        "counts for little."
    )
    advice = "Read firm.pd beside the curve's PD, and judge earthquake measures by it."
    return Findings((Check("calibrated.earthquakes", "warn", message, ruin, own, advice, "assumptions"),))


def _concerns(curve: Curve, variables: Variables) -> Iterator[Check]:
    """Warnings where the firm is unlike any that the curve has seen."""
    for name, rows in outside(curve, variables).items():
        if rows.mean() >= 0.05:
            seen = curve.scales[name].values
            message = (
                f"In {rows.mean():.0%} of the draws the firm's {name} lies outside the range that the default curve "
                f"has seen, {seen[0]:.3g} to {seen[-1]:.3g}. The curve is flat beyond that range."
            )
            advice = (
                "See that the units are the curve's. If they are, the calibrated PD is that of the nearest firms seen."
            )
            yield Check(f"calibrated.range.{name}", "warn", message, rows.mean(), 0.05, advice, "assumptions")
    for name in unseen_blanks(curve, variables):
        message = f"The feature {name} is blank, which it never was in the curve's history. Its prior sets the effect."
        yield Check(f"calibrated.blank.{name}", "warn", message, advice="Give its value.", question="assumptions")


def unfamiliar(curve: Curve, variables: Variables) -> Iterator[str]:
    """A sentence for each way in which some rows are unlike any that the curve has seen."""
    for name, rows in outside(curve, variables).items():
        least, *_, most = curve.scales[name].values
        yield (
            f"In {rows.sum():,} rows the {name} is outside the range that the curve has seen, {least:.3g} to "
            f"{most:.3g}, where it is flat."
        )
    for name, rows in unseen_blanks(curve, variables).items():
        yield f"In {rows.sum():,} rows the {name} is blank, which it never was before. Its prior sets the effect."
