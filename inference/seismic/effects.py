"""The effects of areas and events in the units that the sampler takes.

The data fix an area's damage closely, so its effects must move whenever the curves do, and the posterior has narrow
ridges. Each effect is therefore sampled as a score about the normal posterior that a rough estimate of it implies, and
that estimate follows the curves. This changes the sampler's coordinates, and not the posterior.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from firmrisk.data.parameters import Array
from firmrisk.data.vetted.fragility import Survey
from firmrisk.inference.libraries import pt
from firmrisk.inference.seismic.probit import Probit, log_between, margins

SD, ERROR, PRECISION, PROBIT_PRECISION, CONSTANT, LEVEL, SPREAD, INVERSE_SPREAD = range(8)
"""The columns of a guide: which SD the effect has, the variance of the error that it can share, the precision of its
rough estimate (a constant, plus one over the spread squared), and that estimate as a linear function of the typical
curve's first log median and spread."""
NEWTON_STEPS = 25


@dataclass(frozen=True)
class Standardisation:
    """The effects run through each grouping's shifts, and then its slopes."""

    guides: Array
    """``(effect, column)``."""
    class_shares: Array
    """Each class's share of the buildings."""
    error: float
    """The mean variance of the error in the log intensity."""

    @classmethod
    def of(cls, rows: Survey, curves: Probit, errors: Mapping[str, Array]) -> Self:
        """From rough ``curves``, and for each grouping the variance of the error that each member can share."""
        shares = np.bincount(rows.group, rows.count, len(curves.beta)) / rows.count.sum()
        error = np.average(rows.intensity_sd**2, weights=rows.count)
        level, spread = shares @ curves.log_medians[:, 0], np.sqrt(shares @ curves.beta**2 + error)
        guides = [np.zeros((0, INVERSE_SPREAD + 1))]
        for at, (name, found) in enumerate(_rough_effects(rows, curves, errors).items()):
            shift, slope = np.zeros((2, len(errors[name]), INVERSE_SPREAD + 1))
            shift[:, SD], slope[:, SD], shift[:, ERROR] = 2 * at, 2 * at + 1, errors[name]
            (shift[:, CONSTANT], shift[:, PRECISION]), (slope[:, CONSTANT], slope[:, PRECISION]) = found
            if at == 0:  # The first grouping keeps each member's probit at its centre, and that probit's slope.
                centres = rows.mean_by(name, rows.log_intensity, len(shift))
                shift[:, SPREAD] = (shift[:, CONSTANT] + level - centres) / spread
                shift[:, CONSTANT], shift[:, LEVEL] = centres, -1
                shift[:, PROBIT_PRECISION], shift[:, PRECISION] = shift[:, PRECISION] * spread**2, 0
                slope[:, CONSTANT], slope[:, INVERSE_SPREAD] = slope[:, CONSTANT] + 1 / spread, -1
            guides += [shift, slope]
        return cls(np.concatenate(guides), shares, float(error))

    def effects(self, log_medians: Any, beta: Any, shared: Any, sds: Any, scores: Any) -> Any:
        """The effects that PyTensor's variables of the parameters and the ``scores`` stand for.

        ``effect = variance * precision * estimate + sqrt(variance) * score``, where ``1 / variance`` is the precision
        of the rough estimate plus that of the prior.
        """
        shares, error, guide = self.class_shares, self.error, self.guides.T
        level, spread = (log_medians[:, 0] * shares).sum(), pt.sqrt((beta**2 * shares).sum() + (1 - shared) * error)
        estimate = (
            guide[CONSTANT] + level * guide[LEVEL] + spread * guide[SPREAD] + (1 / spread) * guide[INVERSE_SPREAD]
        )
        precision = spread**-2 * guide[PROBIT_PRECISION] + guide[PRECISION]
        prior_variance = sds[guide[SD].astype(np.int64)] ** 2 + shared * guide[ERROR]
        variance = prior_variance / (1 + prior_variance * precision)
        return variance * precision * estimate + pt.sqrt(variance) * scores


def _rough_effects(rows: Survey, curves: Probit, members: Mapping[str, Array]) -> dict[str, list[tuple[Array, Array]]]:
    """For each grouping's shifts and slopes, what each member's own buildings say: an estimate and its precision.

    It is the EM algorithm with Newton steps, and with the ``curves`` held.
    """
    sizes = {name: len(each) for name, each in members.items()}
    effects = {name: (np.zeros(size), np.zeros(size)) for name, size in sizes.items()}
    found = {name: [(np.zeros(size), np.zeros(size))] * 2 for name, size in sizes.items()}
    variances, spread = {name: [0.25, 0.25] for name in sizes}, curves.at_rows(rows)[1]
    for name, kind in [(name, kind) for name in sizes for kind in (0, 1)] * NEWTON_STEPS:
        upper, lower = margins(rows, Probit(curves.log_medians, curves.beta, curves.shared_error, effects))
        rise, fall = (np.exp(-(z**2) / 2 - log_between(upper, lower)) / np.sqrt(2 * np.pi) for z in (upper, lower))
        curvature = np.clip((rise - fall) ** 2 + upper * rise - lower * fall, 0, 1)
        member, covariate = rows.member(name), rows.from_centre(name) if kind else -1 / spread
        score = np.bincount(member, rows.count * (rise - fall) * covariate, sizes[name])
        information = np.bincount(member, rows.count * curvature * covariate**2, sizes[name]) + 1e-9
        estimate, posterior = effects[name][kind] + score / information, 1 / (information + 1 / variances[name][kind])
        effects[name][kind][:] = posterior * information * estimate
        variances[name][kind] = float(np.mean(effects[name][kind] ** 2 + posterior))
        found[name][kind] = estimate, np.asarray(information, dtype=np.float64)
    return found
