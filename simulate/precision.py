"""Is a PD's Monte Carlo error small enough to quote it?"""

from __future__ import annotations

import math

from firmrisk.data.results import Check, grade
from firmrisk.simulate.figures import Estimate, error_of_mean

UNUSABLE = 0.5
"""A relative error beyond this leaves not even the first digit."""
NEGLIGIBLE_PD = 1e-7
SLIGHT_ERROR, SLIGHT_BESIDE_SD = 0.1, 0.05
"""An error from the draws alone is only remarked within these shares of the mean and of the posterior SD."""


def precision_check(name: str, estimate: Estimate, target: float) -> Check | None:
    """Compare a probability's relative Monte Carlo error with the target. An exact figure needs no check."""
    values, simulated = estimate.by_draw, estimate.batches.shape[1] > 1
    mean, error = float(values.mean()), error_of_mean(estimate)
    if not math.isfinite(mean) or (error == 0 and not simulated):
        return None
    label = estimate.meaning.label
    if mean == 0:
        return Check(
            f"{name}.precision",
            "warn",
            f"{label}: no simulated path ended in default, so it is too small to resolve, which is not to say 0.",
            None,
            target,
            "Raise run.paths, or quote it as below what the simulation resolves.",
            "computation",
        )
    relative = error / mean
    from_paths = math.sqrt(estimate.noise.mean() / len(values)) / mean
    key, source = ("run.paths", "paths") if from_paths**2 > relative**2 / 2 else ("run.draws", "draws")
    slight = from_paths <= target < relative < SLIGHT_ERROR and error < SLIGHT_BESIDE_SD * values.std()
    verdict = grade(
        warn=relative > target and not slight, fail=relative > UNUSABLE and mean + 2 * error > NEGLIGIBLE_PD
    )
    return Check(
        f"{name}.precision",
        verdict,
        f"{label}: the Monte Carlo error is {relative:.1%} of the mean, which "
        f"{'meets' if relative <= target else 'misses'} the precision of {target:.1%}. "
        f"Most of it comes from the finite number of {source}."
        + (" That is slight beside the parameter uncertainty." if slight else ""),
        relative,
        target,
        f"Quote only the digits shown, or multiply {key} by about {math.ceil((relative / target) ** 2):,}.",
        "computation",
    )
