"""The checks and notes that go with the earthquake figures."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from firmrisk.data.parameters import Array, Parameters, arrays, at_point, spread_over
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


def _family_check(curve: Hazard, unit: str) -> Check:
    """Does the family through the quantile curves have the stated mean, of rates or of probabilities?"""
    gaps = np.abs(curve.as_stated(hazard.family_of(curve)).mean(axis=0) / curve.as_stated(curve.rates) - 1)
    return Check(
        "seismic.hazard_quantiles",
        grade(warn=gaps.max() > MEAN_GAP),
        f"The mean of the curves drawn through the quantiles differs from the mean hazard curve by at most "
        f"{gaps.max():.1%}, at {curve.intensities[gaps.argmax()]:.3g} {unit}.",
        float(gaps.max()),
        MEAN_GAP,
        "Check that the mean and the quantiles come from one calculation, or give seismic.hazard_branches.",
    )


def _branch_check(curve: Hazard, drawn: Array, unit: str) -> list[Check]:
    """A branch with less weight than one draw can matter to the mean and still get no draw."""
    simulated = drawn[spread_over(len(drawn), MOST_DRAWS)].mean(axis=0)
    gaps = np.abs(simulated / curve.rates - 1) * (curve.rates >= RAREST_CHECKED)
    message = (
        f"The mean of the branches that were drawn differs from the weighted mean of all by {gaps.max():.1%}, "
        f"at {curve.intensities[gaps.argmax()]:.3g} {unit}."
    )
    advice = "Each branch needs a draw, and at most 1,000 are simulated. Raise run.draws, or merge the light branches."
    check = Check("seismic.hazard_branches", "warn", message, float(gaps.max()), MEAN_GAP, advice)
    return [check] if gaps.max() > MEAN_GAP else []


def on_parameters(inputs: SeismicInputs, parameters: Parameters) -> tuple[Check, ...]:
    """Does the hazard curve reach far enough, do its draws keep its mean, and do believed medians keep their order?"""
    checks = []
    if inputs.hazard and inputs.sites:
        below, above = quadrature.end_shares(inputs.hazard, plant(inputs, arrays(at_point(parameters))))
        first, last = (f"{level:.3g} {inputs.scale.unit}" for level in inputs.hazard.intensities[[0, -1]])
        checks.append(
            Check(
                "seismic.hazard_range",
                grade(warn=max(below, above) > END_SHARE),
                f"Shaking above the hazard curve's last point, {last}, counts as that point and carries {above:.1%} "
                f"of the repair bills. Shaking below its first, {first}, is left out, and would carry about "
                f"{below:.1%} if the curve ran on.",
                max(below, above),
                END_SHARE,
                "The loss is understated. Extend the hazard curve at that end.",
            )
        )
    if inputs.hazard and inputs.hazard.quantiles:
        checks.append(_family_check(inputs.hazard, inputs.scale.unit))
    if inputs.hazard and inputs.hazard.branches is not None:
        checks += _branch_check(inputs.hazard, parameters[hazard.RATES].draws, inputs.scale.unit)
    for curves in inputs.curves.values():
        medians = parameters[f"{curves.key}.medians"]
        if medians.source == "believed":
            share = float(np.mean(np.any(np.diff(medians.draws) <= 0, axis=-1)))
            message = f"In {share:.1%} of the draws, {curves.name} has medians out of order; the later is raised."
            advice = "The medians are drawn independently. Narrow them, or give the assets an uncertain amplification."
            checks.append(
                Check(f"{curves.key}.order", grade(warn=share > OUT_OF_ORDER), message, share, OUT_OF_ORDER, advice)
            )
    return tuple(checks)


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
