"""The effects of areas and events in the units that the sampler takes.

The data fix an area's damage closely, so its effects must move whenever the curves do, and the posterior has narrow
ridges. Each effect is therefore sampled as a score about the normal posterior that a rough estimate of it implies, and
that estimate follows the curves. This changes the sampler's coordinates, and not the posterior:

    effect = variance * precision * estimate + sqrt(variance) * score,   1 / variance = precision + 1 / sd^2
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from firmrisk.data.parameters import Array
from firmrisk.data.vetted.fragility import Survey
from firmrisk.inference.libraries import pm, pt
from firmrisk.inference.seismic.probit import Probit, log_between, margins

Effect = tuple[str, str]
"""A grouping, ``area`` or ``event``, and a kind, ``shift`` or ``slope``."""
NEWTON_STEPS = 25


def standardised_effects(
    rows: Survey, rough: Probit, log_medians: Any, beta: Any, own_error: Any, sds: Mapping[Effect, Any]
) -> dict[Effect, Any]:
    """Add each grouping's shifts and slopes to the current model, with normal priors of these ``sds``.

    ``rough`` holds a guess at the curves, and zeros for the effects. ``own_error`` is the mean variance of the error
    in the log intensity that a building shares with no other.
    """
    shares = np.bincount(rows.group, rows.count, len(rough.beta)) / rows.count.sum()
    rough_level = pm.Data("rough_level", shares @ rough.log_medians[:, 0])
    rough_spread = pm.Data("rough_spread", np.sqrt(shares @ rough.beta**2 + rows.mean_error))
    weights = pm.Data("class_shares", shares)
    level, spread = (weights * log_medians[:, 0]).sum(), pt.sqrt((weights * beta**2).sum() + own_error)

    first, effects, log_priors = next(iter(rough.effects)), {}, []
    for (grouping, kind), (rough_estimate, rough_precision) in _rough_effects(rows, rough).items():
        name, sd = f"{grouping}_{kind}", sds[grouping, kind]
        estimate = pm.Data(f"{name}_estimate", rough_estimate)
        precision = pm.Data(f"{name}_precision", rough_precision)
        # As the curves move, the first grouping keeps each member's probit at its centre, and that probit's slope.
        if name == f"{first}_shift":
            centre = pm.Data("centres", rows.mean_by(grouping, rows.log_intensity, len(rough_estimate)))
            estimate = centre - level + (estimate + rough_level - centre) * spread / rough_spread
            precision = precision * (rough_spread / spread) ** 2
        elif name == f"{first}_slope":
            estimate = estimate + 1 / rough_spread - 1 / spread
        variance, score = 1 / (precision + sd**-2), pm.Flat(f"{name}_z", dims=grouping)
        effect = pm.Deterministic(name, variance * precision * estimate + pt.sqrt(variance) * score, dims=grouping)
        effects[grouping, kind] = effect
        log_priors.append(pm.logp(pm.Normal.dist(0, sd), effect) + pt.log(variance) / 2)  # With the Jacobian.
    pm.Potential("prior_of_effects", pt.concatenate(log_priors).sum())
    return effects


def _rough_effects(rows: Survey, curves: Probit) -> dict[Effect, tuple[Array, Array]]:
    """For each effect, its estimate from each area's or event's own buildings, and that estimate's precision.

    It is the EM algorithm with Newton steps, and with the ``curves`` held. It updates their effects in place.
    """
    effects: dict[Effect, Array] = {}
    for grouping, (shifts, slopes) in curves.effects.items():
        effects |= {(grouping, "shift"): shifts, (grouping, "slope"): slopes}
    variances, spread, found = dict.fromkeys(effects, 0.25), curves.at_rows(rows)[1], {}
    for grouping, kind in [*effects] * NEWTON_STEPS:
        effect, (upper, lower) = effects[grouping, kind], margins(rows, curves)
        # The normal's density at the two ends of the building's state, over the probability of that state.
        start, end = (np.exp(-(z**2) / 2 - log_between(upper, lower)) / np.sqrt(2 * np.pi) for z in (upper, lower))
        curvature = np.clip((start - end) ** 2 + upper * start - lower * end, 0, 1)
        member, covariate = rows.member(grouping), rows.from_centre(grouping) if kind == "slope" else -1 / spread
        score = np.bincount(member, rows.count * (start - end) * covariate, len(effect))
        information = np.bincount(member, rows.count * curvature * covariate**2, len(effect)) + 1e-9
        estimate, variance = effect + score / information, 1 / (information + 1 / variances[grouping, kind])
        effect[:] = variance * information * estimate
        variances[grouping, kind] = float(np.mean(effect**2 + variance))
        found[grouping, kind] = estimate, np.asarray(information, dtype=np.float64)
    return found
