"""Is a PD's Monte Carlo error small enough to quote it?"""

from __future__ import annotations

import math

from firmrisk.data import limits
from firmrisk.data.results import Check, grade
from firmrisk.simulate.figures import Estimate, error_of_mean

UNUSABLE = 0.5
"""A relative error beyond this leaves not even the first digit."""
NEGLIGIBLE_PD = 1e-7
ROOM = 0.6
"""Advice aims to bring each source of error to this share of the target. Both together then stay within it."""
SLIGHT_ERROR, SLIGHT_BESIDE_SD = 0.1, 0.05
"""An error from the draws alone is only remarked within these shares of the mean and of the posterior SD."""


def precision_check(
    name: str, estimate: Estimate, target: float, paths: int, draws: int, leading: float = 0.0
) -> Check | None:
    """Compare a probability's relative Monte Carlo error with the target. An exact figure needs no check.

    ``paths`` and ``draws`` are the values of ``run.paths`` and ``run.draws`` that gave the estimate. ``leading`` is the
    study's leading PD, if that is another. An error within ``target * leading`` then passes too.
    """
    values, simulated = estimate.by_draw, estimate.batches.shape[1] > 1
    mean, error = float(values.mean()), error_of_mean(estimate)
    if not math.isfinite(mean) or (error == 0 and not simulated):
        return None
    label = estimate.meaning.label
    if mean == 0:
        message = f"{label}: no simulated path ended in default, so it is too small to resolve, which is not to say 0."
        advice = "Raise run.paths, or quote it as below what the simulation resolves."
        return Check(f"{name}.precision", grade(warn=leading == 0), message, None, target, advice, "computation")
    relative = error / mean
    from_paths = math.sqrt(estimate.noise.mean() / len(values)) / mean
    source = "paths" if from_paths**2 > relative**2 / 2 else "draws"
    most = UNUSABLE if leading else SLIGHT_ERROR
    slight = from_paths <= target < relative < most and error < SLIGHT_BESIDE_SD * values.std()
    verdict = grade(warn=relative > target, fail=relative > UNUSABLE and mean + 2 * error > NEGLIGIBLE_PD)
    excuse = ""
    if slight:
        verdict, excuse = "pass", " That is slight beside the parameter uncertainty."
    elif relative > target and error <= target * leading:
        verdict, excuse = "pass", " That is slight beside the leading PD."
    message = (
        f"{label}: the Monte Carlo error is {relative:.2%} of the mean, which "
        f"{'meets' if relative <= target else 'misses'} the precision of {target:.1%}. "
        f"Most of it comes from the finite number of {source}.{excuse}"
    )
    advice = _remedy(from_paths / target, relative / target, paths, draws)
    return Check(f"{name}.precision", verdict, message, relative, target, advice, "computation")


def _remedy(from_paths: float, whole: float, paths: int, draws: int) -> str:
    """The settings that reach the target, given the errors as multiples of it. An error falls as 1 / sqrt(count)."""
    from_draws = math.sqrt(max(whole**2 - from_paths**2, 0))
    settings = []
    for key, error, count, most in (
        ("run.paths", from_paths, paths, limits.MAX_PATHS),
        ("run.draws", from_draws, draws, limits.MAX_DRAWS),
    ):
        needed = count * (error / ROOM) ** 2
        if needed > most:
            return "Quote only the digits shown. No run that is allowed would reach this precision."
        if needed > count:
            settings.append(f"{key} = {math.ceil(needed / 100) * 100}")
    return f"Quote only the digits shown, or set {' and '.join(settings)}." if settings else ""
