"""Leave-one-out cross-validation of a fit: its predictive score, and the observations that sway it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from firmrisk.data.parameters import Array, spread_over
from firmrisk.data.results import Check, Findings, grade
from firmrisk.inference import compat
from firmrisk.inference.block import Fit

MOST_OBSERVATIONS = 2000
DRAWS_AT_ONCE = 100
HIGH_K = 0.7
WARN_SHARE, FAIL_SHARE = 0.1, 0.5


@dataclass(frozen=True)
class Likelihood:
    """A fit's log likelihood at each draw: in total, and for an even sample of its observations."""

    total: Array
    pointwise: Array
    observations: int


def likelihood_of(fit: Fit) -> Likelihood:
    """Evaluate the likelihood a few draws at a time, so that a large survey needs little memory."""
    totals, samples = [], []
    for start in range(0, fit.count, DRAWS_AT_ONCE):
        some = {name: each[start : start + DRAWS_AT_ONCE] for name, each in fit.draws.items()}
        part, total = fit.block.log_likelihoods(some)
        totals.append(total)
        samples.append(part[:, spread_over(part.shape[1], MOST_OBSERVATIONS)])
    return Likelihood(np.concatenate(totals), np.concatenate(samples), part.shape[1])


def leave_one_out(block: str, likelihood: Likelihood) -> Findings:
    """PSIS-LOO. A Pareto k above 0.7 marks an observation whose removal would change the fit much."""
    informative = likelihood.pointwise[:, np.ptp(likelihood.pointwise, axis=0) > 0]
    if informative.shape[1] < 2:
        return Findings()
    score, k = compat.leave_one_out(informative)
    high = int(np.sum(~(k <= HIGH_K)))
    share = high / len(k)
    row = {
        "block": block,
        "observations": likelihood.observations,
        "scored": len(k),
        "mean_log_density": score.mean(),
        "standard_error": score.std(ddof=1) / math.sqrt(len(k)),
        "influential": high,
    }
    message = (
        f"Left out one at a time, {high} of {len(k):,} observations of {block} would change its fit much "
        f"(Pareto k above {HIGH_K})."
    )
    advice = "The fit rests on single observations. Check them for errors, and give more data if there are few."
    verdict = grade(warn=share > WARN_SHARE, fail=share > FAIL_SHARE)
    check = Check(f"{block}.loo", verdict, message, share, WARN_SHARE, advice, "fit")
    return Findings.of(check, loo=pd.DataFrame([row]))
