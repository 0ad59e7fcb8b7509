"""The grades of a study's PDs on a master scale."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from firmrisk.data.inputs.master_scale import MasterScale
from firmrisk.simulate.figures import Estimate, cleared


def grades_of(estimates: Mapping[str, Estimate], scale: MasterScale, quantile: float) -> dict[str, dict[str, Any]]:
    """For each one-year headline PD: the grades of its mean and of a high quantile, and each grade's probability."""
    found = {}
    for name, estimate in estimates.items():
        if estimate.meaning.takes_a_grade and np.isfinite(estimate.by_draw).all():
            pds = cleared(estimate)
            mean = pds[0] if np.ptp(pds) == 0 else estimate.by_draw.mean()
            shares = np.bincount(scale.positions(pds), minlength=len(scale.grades)) / len(pds)
            found[name] = {
                "grade": scale.grades[scale.positions(mean)],
                "conservative": scale.grades[scale.positions(np.quantile(pds, quantile))],
                "quantile": quantile,
                "probabilities": dict(zip(scale.grades, shares.tolist(), strict=True)),
                "upper_pds": dict(zip(scale.grades, scale.upper_pds.tolist(), strict=True)),
            }
    return found
