"""The checks and notes that go with the earthquake figures."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from firmrisk.data.parameters import Parameters, arrays, at_point, spread_over
from firmrisk.data.results import Check, grade
from firmrisk.data.vetted.seismic import Hazard, SeismicInputs
from firmrisk.simulate.seismic import quadrature
from firmrisk.simulate.seismic.earthquakes import hazard
from firmrisk.simulate.seismic.parameters import MOST_DRAWS
from firmrisk.simulate.seismic.plant import plant
from firmrisk.simulate.seismic.ranking import Case

END_SHARE = 0.05
OUT_OF_ORDER = 0.01
MEAN_GAP, RAREST_CHECKED = 0.05, 1e-5


def on_parameters(inputs: SeismicInputs, parameters: Parameters) -> Iterator[Check]:
    """The checks on any hazard curve, and on whether believed medians keep their order."""
    if inputs.hazard:
        yield from _on_hazard(inputs, inputs.hazard, parameters)
    for curves in inputs.curves.values():
        medians = parameters[f"{curves.key}.medians"]
        if medians.source == "believed":
            share = float(np.mean(np.any(np.diff(medians.draws) <= 0, axis=-1)))
            message = f"In {share:.1%} of the draws, {curves.name} has medians out of order; the later is raised."
            advice = "The medians are drawn independently. Narrow them, or give the assets an uncertain amplification."
            yield Check(f"{curves.key}.order", grade(warn=share > OUT_OF_ORDER), message, share, OUT_OF_ORDER, advice)


def _on_hazard(inputs: SeismicInputs, curve: Hazard, parameters: Parameters) -> Iterator[Check]:
    """Does the curve reach far enough, and do its draws keep its mean?"""
    levels, unit = curve.intensities, inputs.scale.unit
    if inputs.sites:
        below, above = quadrature.end_shares(curve, plant(inputs, arrays(at_point(parameters))))
        first, last = f"{levels[0]:.3g} {unit}", f"{levels[-1]:.3g} {unit}"
        message = (
            f"Shaking above the hazard curve's last point, {last}, counts as that point and carries {above:.1%} "
            f"of the repair bills. Shaking below its first, {first}, is left out, and would carry about "
            f"{below:.1%} if the curve ran on."
        )
        share, advice = max(below, above), "The loss is understated. Extend the hazard curve at that end."
        yield Check("seismic.hazard_range", grade(warn=share > END_SHARE), message, share, END_SHARE, advice)
    if curve.quantiles:
        gaps = np.abs(curve.as_stated(hazard.family_of(curve)).mean(axis=0) / curve.as_stated(curve.rates) - 1)
        gap, where = float(gaps.max()), levels[gaps.argmax()]
        message = (
            "The mean of the curves drawn through the quantiles differs from the mean hazard curve by at most "
            f"{gap:.1%}, at {where:.3g} {unit}."
        )
        advice = "Check that the mean and the quantiles come from one calculation, or give seismic.hazard_branches."
        yield Check("seismic.hazard_quantiles", grade(warn=gap > MEAN_GAP), message, gap, MEAN_GAP, advice)
    if curve.branches is not None:  # A branch with less weight than one draw can matter to the mean and get no draw.
        drawn = parameters[hazard.RATES].draws
        simulated = drawn[spread_over(len(drawn), MOST_DRAWS)].mean(axis=0)
        gaps = np.abs(simulated / curve.rates - 1) * (curve.rates >= RAREST_CHECKED)
        gap, where = float(gaps.max()), levels[gaps.argmax()]
        message = (
            f"The mean of the branches that were drawn differs from the weighted mean of all by {gap:.1%}, "
            f"at {where:.3g} {unit}."
        )
        advice = (
            "Each branch needs a draw, and at most 1,000 are simulated. Raise run.draws, or merge the light branches."
        )
        if gap > MEAN_GAP:
            yield Check("seismic.hazard_branches", "warn", message, gap, MEAN_GAP, advice)


def unranked(scenarios: Mapping[str, Case]) -> Iterator[str]:
    """Why a scenario that takes a measure is left out of the ranking."""
    for name, case in scenarios.items():
        if case.comparable or not case.measures:
            continue
        if case.inputs.shaken:
            yield f"The scenario {name} changes more than measures, so it is not ranked."
        else:
            yield (
                f"With no hazard or sources, {name} has no NPV, and its value bears its cost alone. Read the scenario "
                "earthquake's figures for what it saves."
            )
