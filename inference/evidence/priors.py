"""What do the priors decide? Prior predictive checks and power-scaling sensitivity."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from firmrisk.data.parameters import Array, stream
from firmrisk.data.results import Check, Findings, grade
from firmrisk.data.study.settings import Thresholds
from firmrisk.inference.block import Block
from firmrisk.simulate.figures import normal_scores

PRIOR_DATA_SETS = 400
OVERRULING = 4.0
"""A sensitivity this many times the threshold fails."""


def prior_predictive(block: Block, seed: int, limit: Thresholds) -> Findings:
    """Could the prior have produced data like these?"""
    rng = stream(seed, block.name, "prior predictive")
    simulated = pd.DataFrame([block.replicate(rng)[0].statistics() for _ in range(PRIOR_DATA_SETS)])
    rows = []
    for name, observed in block.statistics().items():
        values = simulated[name].to_numpy(float) if name in simulated else np.empty(0)
        values = values[np.isfinite(values)]
        if values.size and math.isfinite(observed):
            least, lower, upper, most = np.quantile(values, [0, limit.warn_p / 2, 1 - limit.warn_p / 2, 1])
            margin = (upper - lower) / 2 + 1e-9 * abs(observed)
            verdict = grade(
                warn=not (lower <= observed <= upper or math.isclose(observed, lower)),
                fail=not least - margin <= observed <= most + margin,
            )
            rows.append((block.name, name, observed, lower, upper, verdict))
    table = pd.DataFrame(rows, columns=["block", "statistic", "observed", "lower", "upper", "verdict"])
    odd = table[table["verdict"] != "pass"]
    span = f"central {1 - limit.warn_p:.0%} of {PRIOR_DATA_SETS} data sets simulated from the prior"
    found = "; ".join(
        f"{r.statistic} is {r.observed:.3g}, against {r.lower:.3g} to {r.upper:.3g}" for r in odd.itertuples()
    )
    message = f"The data lie outside the {span}: {found}." if found else f"The data's summaries lie within the {span}."
    advice = (
        "The prior did not expect such data. Check the units and the table; if they are right, widen or drop any "
        "prior that the study sets, and read the sensitivity check."
    )
    verdict = grade(warn=not odd.empty, fail="fail" in set(odd["verdict"]))
    check = Check(f"{block.name}.prior_predictive", verdict, message, len(odd), 0, advice, "assumptions")
    return Findings((check,), exhibits={"prior_predictive": table})


def shift_on_doubling(values: Array, log_density: Array) -> float:
    """How many posterior SDs a figure moves when a density's weight doubles, to first order.

    Raising a density to the power a moves a posterior mean at the rate Cov(figure, log density) in log a
    (power-scaling: Kallioinen, Paananen, Bürkner and Vehtari 2024). The figure is taken in normal scores, so that
    a few draws of a heavy-tailed PD do not decide.
    """
    return float(math.log(2) * np.cov(normal_scores(values), log_density)[0, 1])


def power_scaling(
    block: str, figures: Mapping[str, tuple[Array, Mapping[str, Array], Array]], limit: Thresholds
) -> Findings:
    """Judge each figure's values against the log priors and the log likelihood of the same draws."""
    rows = []
    for label, (values, priors, likelihood) in figures.items():
        each = {name: shift_on_doubling(values, density) for name, density in priors.items()}
        strongest = max(each, key=lambda name: abs(each[name]), default="")
        rows.append((block, label, sum(each.values()), shift_on_doubling(values, likelihood), strongest))
    table = pd.DataFrame(rows, columns=["block", "figure", "prior_shift", "likelihood_shift", "strongest_prior"])
    top = table.loc[table["prior_shift"].abs().idxmax()]
    shift, line = abs(top["prior_shift"]), limit.prior_sensitivity
    message = (
        f"Doubling the weight of the priors of {block} moves “{top['figure']}” by {shift:.2f} posterior SDs "
        f"(limit {line:g})."
    )
    if shift > line:
        pulls_back = top["prior_shift"] * top["likelihood_shift"] < 0 and abs(top["likelihood_shift"]) > line
        reading = "the data pull the other way" if pulls_back else "the data say little"
        message += f" The prior of {top['strongest_prior']} matters most, and {reading}."
    advice = "The prior decides part of this figure. Defend it in writing, or give more data."
    verdict = grade(warn=shift > line, fail=shift > OVERRULING * line)
    check = Check(f"{block}.prior_sensitivity", verdict, message, shift, line, advice, "assumptions")
    return Findings.of(check, prior_sensitivity=table)
