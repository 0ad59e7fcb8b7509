"""A study's default curve, held against the scores and features that the study has."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from importlib import resources
from pathlib import Path
from statistics import NormalDist

import numpy as np

from firmrisk.data.errors import InputError, suggest
from firmrisk.data.inputs.orders.inputs import OrdersInputs
from firmrisk.data.parameters import Array, Drawer, Parameter, even_levels, fitted
from firmrisk.data.results import Check, Findings, Remark, grade
from firmrisk.data.runs.curve import Curve, read_curve
from firmrisk.data.study.curve import DefaultCurveSection
from firmrisk.data.study.orders import DEFAULT_CASH_SHARE
from firmrisk.data.study.schema import Given, expected
from firmrisk.data.study.study import Study
from firmrisk.data.vetted.market import MarketInputs

COEFFICIENTS, PERIOD_EFFECT = "default_curve.coefficients", "default_curve.next_period"
LATER_EFFECTS, LEVEL, DEFAULT_RATE = "default_curve.later_periods", "default_curve.level", "default_curve.default_rate"
FEATURES, CASH_SHARE = "default_curve.features", "default_curve.cash_share"
KEPT_REFERENCE = "inputs/reference_curve.npz"
"""Where a run folder keeps the reference curve, so that a later release repeats the run with the same one."""
_LEVEL_BLOCK = "the level of defaults"
_ASSUMED = {
    "cash": "Cash is not stated, so it is believed to be 46% ± 27% of other_assets. Stating orders.cash narrows the "
    "interval of the calibrated PD.",
    "total_liabilities": "The firm is taken to have no long-term liabilities. If it has any, the calibrated PD is too "
    "low until orders.total_liabilities is stated.",
}
"""What a curve of accounts assumes of each part of the balance sheet that the study leaves out."""
_NO_INTEREST = "No interest is charged. If the firm pays any, the PDs are too low until orders.non_operating is stated."


@dataclass(frozen=True)
class CurveInputs:
    """``[default_curve]``, with the inputs of the model that gives its score."""

    curve: Curve
    reference: bytes
    """The reference curve's file, where the study names no curve. Otherwise it is empty."""
    features: dict[str, Given]
    """Those that are not blank."""
    default_rate: Given | None
    market: MarketInputs | None
    orders: OrdersInputs | None
    origin: tuple[str, ...]
    """Sentences on whose defaults the curve has seen, and on its level."""
    findings: Findings


def reference_file(study: Study) -> bytes:
    """The reference curve of accounts: the run's own copy for a stored study, and otherwise the package's."""
    kept = Path(study.file).parent / KEPT_REFERENCE
    if study.in_run and kept.is_file():
        return kept.read_bytes()
    return resources.files("firmrisk.data").joinpath("reference", "accounts_curve.npz").read_bytes()


def read_inputs(study: Study, market: MarketInputs | None, orders: OrdersInputs | None) -> CurveInputs:
    """Refuse a study that lacks the curve's kind of score, or one of its features."""
    section = study.sections.default_curve or DefaultCurveSection()
    reference = b"" if section.run else reference_file(study)
    content, file = (study.files[section.run.file], section.run.file) if section.run else (reference, KEPT_REFERENCE)
    try:
        curve = read_curve(content, file)
    except InputError as error:
        raise study.error("default_curve.run", f"{error.file}: {error.cause}", error.remedy) from None
    form = curve.form
    if reference and orders is None:
        cause = "this key is missing, and the reference curve serves only a study with [orders]"
        raise study.error("default_curve.run", cause, "Name a folder that default-curve wrote")
    if form.score == "accounts" and orders is None:
        cause = "this curve was fitted to accounts, and the study has no [orders] to give the coming year's"
        raise study.error("default_curve.run", cause, "Add [orders], or name a curve of this study's own score")
    if form.score in ("snapshot", "distance") and market is None:
        cause = "this curve was fitted to distances to default, and the study has no [market] to give one"
        raise study.error("default_curve.run", cause, "Fit a curve to accounts, or to a column pd from this model")
    if market is None and orders is None:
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
    origin = (*_seen(curve), *_level(curve, section.default_rate))
    findings = Findings.of(*origin_of(curve).checks, *origin, *_describe(study, curve, orders))
    return CurveInputs(curve, reference, features, section.default_rate, market, orders, origin, findings)


def _seen(curve: Curve) -> Iterator[str]:
    origin = curve.origin
    span = f", from {origin.periods[0]} to {origin.periods[-1]}" if len(origin.periods) > 1 else ""
    if curve.is_reference:
        yield (
            f"The default curve is the built-in reference curve, from accounting ratios to default rates. It has seen "
            f"{origin.defaults:,} bankruptcies of {origin.source}{span}, at {origin.default_rate:.1%} a year, and no "
            "order ledger."
        )
        return
    yield f"The default curve was fitted to {origin.rows:,} rows with {origin.defaults:,} defaults{span}."
    if origin.source:
        yield f"They are those of the table {origin.source}."


def _level(curve: Curve, default_rate: Given | None) -> Iterator[str]:
    if default_rate is not None:
        own, stated = (f"{100 * each:.3g}%" for each in (curve.origin.default_rate, expected(default_rate)))
        yield f"Its level is moved from its own default rate of {own} to the stated {stated}."
    elif curve.is_reference:
        factor = np.exp(NormalDist().inv_cdf(0.95) * curve.level_sd)
        yield (
            f"Its level is not calibrated to this firm's market. The interval assumes that this may be up to about "
            f"{factor:.0f} times higher or lower. Give default_curve.default_rate to replace that assumption."
        )


def origin_of(curve: Curve) -> Findings:
    """What the curve was fitted to. A doubt about the curve is a doubt about every PD that it gives."""
    origin, notes = curve.origin, tuple(_seen(curve))
    if not origin.concerns:
        return Findings(notes=notes)
    message = f"The default curve's own run did not pass these checks: {', '.join(origin.concerns)}."
    verdict = grade(warn=True, fail="fail" in origin.concerns.values())
    advice = "Read the curve's report."
    return Findings((Check("calibrated.curve", verdict, message, advice=advice, question="assumptions"),), notes)


def _describe(study: Study, curve: Curve, orders: OrdersInputs | None) -> Iterator[Remark]:
    """What the curve takes from the study."""
    sections, years = study.sections, curve.form.horizon_years
    if curve.form.score == "pd":
        yield from _of_pds(study, curve, orders)
    elif curve.form.score == "accounts":
        assert orders is not None
        yield "The default curve takes the last balance sheet and the net income of the next 12 months."
        if curve.is_reference:
            yield "The reference curve's data are from Lombardo and others (2022), under CC BY 4.0."
        if sections.market is not None:
            yield "The calibrated PD rests on the ledger and the accounts, not on the share price."
        yield from (note for key, note in _ASSUMED.items() if key not in orders.accounts.balance_sheet)
        if "non_operating" not in orders.section.model_fields_set:
            yield _NO_INTEREST
    else:
        yield f"The default curve takes the risk-neutral distance to default at its own horizon, in years: {years:g}."
        if sections.orders is not None or sections.seismic is not None:
            yield "The calibrated PD rests on the share price and carbon alone, not on orders or earthquakes."


def _of_pds(study: Study, curve: Curve, orders: OrdersInputs | None) -> Iterator[Remark]:
    yield "The default curve was fitted to a column of PDs, which must be of this study's model."
    if curve.format == 1 and orders is not None and orders.closure_value is not None:
        message = (
            "The default curve was fitted to a column of PDs by release 0.2, whose orders.pd had no closure value and "
            "was mostly far higher. If the column holds that PD, the calibrated PD is wrong."
        )
        advice = "Fit the curve again to this release's PDs or to accounts, or remove default_curve.run."
        yield Check("calibrated.old_pds", "warn", message, advice=advice, question="assumptions")
    if orders is not None:
        own = orders.section.horizon_months / 12
    else:
        assert study.sections.market is not None
        own = expected(study.sections.market.horizon_years)
    yield from horizon_concern(curve, np.array([own])).checks


def horizon_concern(curve: Curve, horizons: Array) -> Findings:
    """A warning where a curve that was fitted to PDs is given a PD of another horizon than its own."""
    years = curve.form.horizon_years
    if not len(others := horizons[~np.isclose(horizons, years)]):
        return Findings()
    own = float(others[0])
    message = f"The study's PD and the default curve have different horizons, in years: {own:g} and {years:g}."
    advice = "The curve holds only if its column of PDs had the study's horizon too. Otherwise make the two agree."
    return Findings((Check("calibrated.horizon", "warn", message, own, years, advice, "assumptions"),))


def even_normals(count: int) -> Array:
    """Standard normals spread evenly along the draws.

    They do not depend on the seed, so all the firms of a book share them. The step is unlike the period effects'.
    """
    return np.array([NormalDist().inv_cdf(each) for each in even_levels(np.sqrt(19), count)])


def curve_parameters(inputs: CurveInputs, drawer: Drawer) -> dict[str, Parameter]:
    """The curve's draws, repeated or thinned to the study's count, its level, and the firm's features and cash."""
    curve = inputs.curve
    draws = np.arange(drawer.count) * len(curve.period_effects) // drawer.count
    about = "normal, with the SD between periods that the default curve found"
    effects, centre = curve.period_effects[draws], curve.period_effects.mean(axis=0)
    found = {
        COEFFICIENTS: fitted(curve.coefficients[draws], "default curve", "see the curve's own report", internal=True),
        PERIOD_EFFECT: Parameter(effects[:, 0], np.array(centre[0]), "believed", "the coming period", about),
    }
    if curve.years > 1:
        found[LATER_EFFECTS] = replace(found[PERIOD_EFFECT], draws=effects[:, 1:], point=centre[1:], internal=True)
    if inputs.default_rate is not None:
        found |= drawer.given(DEFAULT_RATE, inputs.default_rate, _LEVEL_BLOCK)
    elif curve.is_reference:
        prior = f"normal(mean 0, sd {curve.level_sd:g})"
        levels = curve.level_sd * even_normals(drawer.count)
        found[LEVEL] = Parameter(levels, np.array(0.0), "believed", _LEVEL_BLOCK, prior)
    if curve.form.score == "accounts" and inputs.orders and "cash" not in inputs.orders.accounts.balance_sheet:
        share = drawer.given(CASH_SHARE, DEFAULT_CASH_SHARE, "cash")[CASH_SHARE]
        found[CASH_SHARE] = replace(share, label="Cash as a share of other assets")
    for name, value in inputs.features.items():
        found |= drawer.given(f"{FEATURES}.{name}", value, "features of the default curve")
    return found
