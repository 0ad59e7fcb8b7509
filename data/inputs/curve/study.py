"""A study's default curve, held against the scores and features that the study has."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from firmrisk.data.errors import InputError, suggest
from firmrisk.data.inputs.market.inputs import MarketInputs
from firmrisk.data.parameters import Array, Drawer, Parameter, fitted
from firmrisk.data.results import Check, Findings, grade
from firmrisk.data.runs.curve import Curve, read_curve
from firmrisk.data.study.schema import Given, expected
from firmrisk.data.study.study import Study

COEFFICIENTS, PERIOD_EFFECT = "default_curve.coefficients", "default_curve.next_period"
FEATURES = "default_curve.features"


@dataclass(frozen=True)
class CurveInputs:
    """``[default_curve]``, with the inputs of the model that gives its score."""

    curve: Curve
    features: dict[str, Given]
    """Those that are not blank."""
    market: MarketInputs | None
    """Set where the score is a distance to default. Otherwise the score is the study's headline PD."""
    findings: Findings


def read_inputs(study: Study, market: MarketInputs | None) -> CurveInputs:
    """Refuse a study that lacks the curve's kind of score, or one of its features."""
    sections = study.sections
    section = sections.default_curve
    assert section is not None
    try:
        curve = read_curve(study.files[section.run.file], section.run.file)
    except InputError as error:
        raise study.error("default_curve.run", f"{error.file}: {error.cause}", error.remedy) from None
    form = curve.form
    if form.score != "pd" and sections.market is None:
        cause = "this curve was fitted to distances to default, and the study has no [market] to give one"
        raise study.error("default_curve.run", cause, "Fit a curve to a column pd from this study's model")
    if sections.market is None and sections.orders is None:
        cause = "this curve was fitted to PDs, and the study gives no headline PD"
        raise study.error("default_curve.run", cause, "Add [orders] or [market], or remove [default_curve]")
    for name in section.features:
        if name not in form.features:
            remedy = suggest(name, form.features) if form.features else "It has none, so remove the key"
            raise study.error(f"{FEATURES}.{name}", "the curve has no such feature", remedy)
    for name in form.features:
        if name not in section.features:
            remedy = 'Give its value, or "blank" if it is not known'
            raise study.error(f"{FEATURES}.{name}", "this key is missing, and the curve needs it", remedy)
    features = {name: value for name, value in section.features.items() if not isinstance(value, str)}
    findings = origin_of(curve) + _describe(study, curve)
    return CurveInputs(curve, features, None if form.score == "pd" else market, findings)


def origin_of(curve: Curve) -> Findings:
    """What the curve was fitted to. A doubt about the curve is a doubt about every PD that it gives."""
    origin = curve.origin
    span = f", from {origin.periods[0]} to {origin.periods[-1]}" if len(origin.periods) > 1 else ""
    note = f"The default curve was fitted to {origin.rows:,} rows with {origin.defaults:,} defaults{span}."
    if not origin.concerns:
        return Findings(notes=(note,))
    message = f"The default curve's own run did not pass these checks: {', '.join(origin.concerns)}."
    verdict = grade(warn=True, fail="fail" in origin.concerns.values())
    advice = "Read the curve's report."
    return Findings((Check("calibrated.curve", verdict, message, advice=advice, question="assumptions"),), (note,))


def _describe(study: Study, curve: Curve) -> Findings:
    sections, years = study.sections, curve.form.horizon_years
    if curve.form.score != "pd":
        notes = [
            f"The default curve takes the risk-neutral distance to default at its own horizon, in years: {years:g}."
        ]
        if sections.orders is not None or sections.seismic is not None:
            notes.append("The calibrated PD rests on the share price and carbon alone, not on orders or earthquakes.")
        return Findings(notes=tuple(notes))
    if sections.orders is not None:
        own = sections.orders.horizon_months / 12
    else:
        assert sections.market is not None
        own = expected(sections.market.horizon_years)
    found = Findings(notes=("The default curve was fitted to a column of PDs, which must be of this study's model.",))
    return found + horizon_concern(curve, np.array([own]))


def horizon_concern(curve: Curve, horizons: Array) -> Findings:
    """A warning where a curve that was fitted to PDs is given a PD of another horizon than its own."""
    years = curve.form.horizon_years
    if not len(others := horizons[~np.isclose(horizons, years)]):
        return Findings()
    own = float(others[0])
    message = f"The study's PD and the default curve have different horizons, in years: {own:g} and {years:g}."
    advice = "The curve holds only if its column of PDs had the study's horizon too. Otherwise make the two agree."
    return Findings((Check("calibrated.horizon", "warn", message, own, years, advice, "assumptions"),))


def curve_parameters(inputs: CurveInputs, drawer: Drawer) -> dict[str, Parameter]:
    """The curve's draws, repeated or thinned to the study's count, and the firm's features."""
    curve = inputs.curve
    draws = np.arange(drawer.count) * len(curve.period_effects) // drawer.count
    about = "normal, with the SD between periods that the default curve found"
    effects, centre = curve.period_effects[draws], np.array(curve.period_effects.mean())
    found = {
        COEFFICIENTS: fitted(curve.coefficients[draws], "default curve", "see the curve's own report", internal=True),
        PERIOD_EFFECT: Parameter(effects, centre, "believed", "the coming period", about),
    }
    for name, value in inputs.features.items():
        found |= drawer.given(f"{FEATURES}.{name}", value, "features of the default curve")
    return found
