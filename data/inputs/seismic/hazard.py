"""A site's hazard: its mean curve, with the quantile curves or the branches of a logic tree behind it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from firmrisk.data.inputs.seismic.hazard_curves import Curve, read_curves
from firmrisk.data.parameters import Array
from firmrisk.data.results import Check
from firmrisk.data.study.intensity import Scale
from firmrisk.data.study.seismic import SeismicSection
from firmrisk.data.study.study import Study
from firmrisk.data.tables import Column, Layout, TableRef
from firmrisk.data.vetted.seismic import Hazard

WEIGHT_TOLERANCE = 1e-3
ROUNDING = 1e-3
"""Rates that differ by less than this share may be the same number, rounded."""
VANISHED = 1e-9
"""A rate of 0 has no logarithm, so this share of the last rate stands for it."""
_WEIGHTS = Layout(
    (
        Column("rlz_id", "integer", aliases=("ordinal", "rlz", "realization", "realisation"), at_least=0),
        Column("weight", "number", at_least=0, at_most=1),
    )
)


def read_hazard(study: Study, section: SeismicSection) -> Hazard | None:
    """The hazard in annual rates."""
    if section.hazard_branches:
        return _logic_tree(study, section)
    if section.hazard is None:
        return None
    mean = _one_curve(study, section, "hazard", section.hazard, "mean")
    checks = (*mean.checks, *_kind_warning(mean))
    hazard = Hazard(mean.intensities, mean.rates, mean.scale, mean.notes, checks, years=mean.years)
    return _with_quantiles(study, section, hazard, mean) if section.hazard_quantiles else hazard


def _one_curve(study: Study, section: SeismicSection, key: str, ref: TableRef, kind: str) -> Curve:
    curves = read_curves(study, section, key, ref, kind)
    if len(curves) > 1:
        cause = f"{ref.file} holds {len(curves)} curves, and it is not clear which is the {kind}"
        raise study.error(f"seismic.{key}", cause, "Name one file, or give realisations as seismic.hazard_branches")
    return curves[0]


def _kind_warning(curve: Curve) -> Iterator[Check]:
    """A curve that its own file says is not the mean."""
    statistic, _, which = curve.kind.partition("-")
    if statistic in ("", "mean"):
        return
    message = f"The hazard curve in {curve.file} is the {statistic} over a logic tree, and not the mean hazard."
    advice = "Expected losses need the mean curve: give it as seismic.hazard."
    if statistic == "quantile":
        message = f"The hazard curve in {curve.file} is the {which} quantile of the hazard, and not its mean."
        advice += " Quantile curves go beside it, in seismic.hazard_quantiles."
    if statistic == "rlz":
        message = f"The hazard curve in {curve.file} is realisation {which} of a logic tree, and not the mean hazard."
        advice += " Or give all the realisations, even if there is only one, as seismic.hazard_branches."
    yield Check("seismic.hazard_kind", "warn", message, advice=advice)


def _vet_alike(study: Study, key: str, curves: Sequence[Curve]) -> Scale:
    """Refuse curves of different measures or sites. Returns the scale that says most."""
    for what, said in (
        ("measures of shaking", {each.scale.measure: each.file for each in curves if each.scale.measure}),
        ("sites", {each.place: each.file for each in curves if each.place}),
    ):
        if len(said) > 1:
            listed = " and ".join(f"{value} in {file}" for value, file in list(said.items())[:2])
            cause = f"the curves are of different {what}: {listed}"
            raise study.error(key, cause, "Give curves of one measure and site")
    return next((each.scale for each in curves if each.scale.measure), curves[0].scale)


def _log_log(intensities: Array, known: Array, values: Array) -> Array:
    return np.asarray(np.exp(np.interp(np.log(intensities), np.log(known), np.log(values))))


def _with_quantiles(study: Study, section: SeismicSection, hazard: Hazard, mean: Curve) -> Hazard:
    key, curves = "seismic.hazard_quantiles", {}
    for text, ref in sorted(section.hazard_quantiles.items(), key=lambda item: float(item[0])):
        kind = f"quantile-{float(text):g}"
        curves[float(text)] = curve = _one_curve(study, section, f"hazard_quantiles.{text}", ref, kind)
        if curve.kind not in ("", kind):
            raise study.error(f"{key}.{text}", f"{curve.file} says that it is {curve.kind}", f"Give the {kind} curve")
    scale = _vet_alike(study, key, [mean, *curves.values()])
    quantiles, stated = dict[float, Array](), np.ones(len(mean.rates), dtype=bool)
    for level, curve in curves.items():
        within = (mean.intensities >= curve.intensities[0]) & (mean.intensities <= curve.intensities[-1])
        if not within.any():
            raise study.error(key, f"{curve.file} shares no intensities with the mean curve", "Check its unit")
        ratios = _log_log(mean.intensities[within], curve.intensities, curve.rates) / mean.rates[within]
        rates = mean.rates * _log_log(mean.intensities, mean.intensities[within], ratios)  # Beyond it, in proportion.
        if mean.years and quantiles:  # Where its probability rounds to 1, the quantile below is the better guide.
            below, first = quantiles[max(quantiles)], within.argmax()
            rates[:first] = below[:first] * rates[first] / below[first]
        vanished = curve.ends_at_zero & (mean.intensities > curve.intensities[-1])
        quantiles[level], stated = np.where(vanished, VANISHED * mean.rates, rates), stated & (within | vanished)
    for (low, lower), (high, higher) in pairwise(quantiles.items()):
        for at in np.flatnonzero(stated & (lower > higher * (1 + ROUNDING))):
            cause = (
                f"the curves cross: at intensity {mean.intensities[at]:g} the {low:g} quantile ({curves[low].file}) "
                f"lies above the {high:g} quantile ({curves[high].file})"
            )
            raise study.error(key, cause, "Check which file is which quantile")
    ordered = np.maximum.accumulate(list(quantiles.values()))
    least_mean = np.diff([*quantiles, 1.0]) @ hazard.as_stated(ordered)
    for at in np.flatnonzero(stated & (hazard.as_stated(mean.rates) < least_mean * (1 - ROUNDING))):
        cause = f"at intensity {mean.intensities[at]:g} no distribution with these quantiles has so low a mean"
        raise study.error(key, cause, "Check that seismic.hazard is the mean curve of the same calculation")
    note = (
        f"Each draw takes one curve from a family through the quantiles {', '.join(f'{x:g}' for x in quantiles)}, "
        "whose mean is the mean curve."
    )
    notes = (*hazard.notes, note)
    if mean.years:
        notes += ("That mean is taken to be one of probabilities, as OpenQuake's is, so the mean rate lies above it.",)
    return replace(hazard, scale=scale, notes=notes, quantiles=dict(zip(quantiles, ordered, strict=True)))


def _logic_tree(study: Study, section: SeismicSection) -> Hazard:
    """Each branch counts as it would alone: nothing below its first point, and nothing stronger than its last."""
    key, curves, stated = "seismic.hazard_branches", list[Curve](), list[float | None]()
    for position, branch in enumerate(section.hazard_branches, 1):
        found = read_curves(study, section, f"hazard_branches.{position}", branch.curve, "rlz")
        if len(found) > 1 and branch.weight is not None:
            cause = f"{branch.curve.file} holds {len(found)} curves, which one weight cannot serve"
            raise study.error(f"{key}.{position}", cause, "Remove the weight, and give seismic.hazard_weights")
        curves, stated = curves + found, stated + [branch.weight] * len(found)
    for curve in (each for each in curves if each.kind.startswith(("quantile", "max"))):
        raise study.error(key, f"{curve.file} is {curve.kind}, and no branch", "Use seismic.hazard_quantiles")
    scale = _vet_alike(study, key, curves)
    weights = _tabled_weights(study, section.hazard_weights, curves) if section.hazard_weights else np.array(stated)
    if abs(weights.sum() - 1) > WEIGHT_TOLERANCE:
        raise study.error(key, f"the weights sum to {weights.sum():.4g}, and not to 1", "Give every branch its weight")
    weights = weights / weights.sum()
    last = max(each.intensities[-1] for each in curves)
    ends = [each.intensities[-1] * (1 + ROUNDING) for each in curves if each.intensities[-1] * (1 + ROUNDING) < last]
    points = np.sort(np.concatenate([ends, *(each.intensities for each in curves)]))
    points = points[np.diff(np.log(points), prepend=-np.inf) > 1e-6]
    rates = np.array([_log_log(points, each.intensities, each.rates) for each in curves])
    rates[np.array([points > each.intensities[-1] * (1 + ROUNDING / 2) for each in curves])] *= VANISHED
    note = f"The hazard has {len(curves):,} branches, which share the draws in proportion to their weights."
    notes = tuple(dict.fromkeys((*curves[0].notes, note)))
    return Hazard(points, weights @ rates, scale, notes, curves[0].checks, rates, weights)


def _tabled_weights(study: Study, ref: TableRef, curves: Sequence[Curve]) -> Array:
    """From OpenQuake's table of realisations, matched by the number that each curve's file states."""
    table = study.table("hazard_weights", ref, _WEIGHTS)
    table.refuse_rows(table.frame["rlz_id"].duplicated(), "This realisation comes twice", "Give each one row", "rlz_id")
    weights = {f"rlz-{int(each)}": weight for each, weight in table.frame[["rlz_id", "weight"]].to_numpy()}
    kinds = [each.kind for each in curves]
    for curve in curves:
        if curve.kind not in weights or kinds.count(curve.kind) > 1:
            cause = f"{curve.file} is {curve.kind or 'no numbered realisation'}, which has no weight of its own here"
            raise study.error("seismic.hazard_weights", cause, "Give each realisation of one calculation once")
    return np.array([weights[kind] for kind in kinds])
