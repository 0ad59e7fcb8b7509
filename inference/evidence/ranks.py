"""Simulation-based calibration (Talts and others 2018, arXiv:1804.06788).

Draw parameters from the prior, simulate data from them and refit. If model and sampler are right, the truth's
rank among the posterior draws is uniform, for every parameter and for anything computed from them.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special, stats

from firmrisk.data.parameters import Array, Parameter, spread_over, stream
from firmrisk.data.results import Check, Findings, grade
from firmrisk.data.study.settings import Thresholds
from firmrisk.inference import densities, graphs
from firmrisk.inference.block import Block
from firmrisk.inference.sampler import sample

TUNE, DRAWS, KEPT = 400, 500, 100
ELEMENTS_OF_A_PARAMETER = 4
LIKELIHOOD = "log likelihood"


@dataclass(frozen=True)
class Replication:
    """One refit. In `parameters`, draw 0 is the truth, and the point estimate is the posterior's."""

    parameters: Mapping[str, Parameter]
    log_likelihood: Array


def replicate(block: Block, seed: int, number: int) -> Replication:
    """Simulate one data set from the prior, with the prior's scale held, and refit it."""
    rng = stream(seed, block.name, "calibration", number)
    synthetic, truth = block.replicate(rng)
    fit = sample(synthetic, chains=1, draws=DRAWS, tune=TUNE, seed=int(rng.integers(2**31)))
    kept = spread_over(DRAWS, KEPT)
    draws = {name: each[kept] for name, each in fit.draws.items()}
    with graphs.interpreted():
        truth = densities.completed(synthetic.pymc(), truth)
    true = synthetic.parameters(truth)
    parameters = {
        name: replace(p, draws=np.concatenate([true[name].draws, p.draws]))
        for name, p in synthetic.parameters(draws).items()
    }
    both = {name: np.concatenate([each, draws[name]]) for name, each in truth.items()}
    return Replication(parameters, synthetic.log_likelihoods(both)[1])


def quantities(replication: Replication) -> dict[str, Array]:
    """What is ranked: a few elements of each parameter, and the likelihood, which shows a wrong model soonest."""
    found = {LIKELIHOOD: replication.log_likelihood}
    for name, parameter in replication.parameters.items():
        elements = list(parameter.elements())
        for position in spread_over(len(elements), ELEMENTS_OF_A_PARAMETER):
            labels, draws, _ = elements[position]
            found[f"{name}[{', '.join(labels)}]" if labels else name] = draws
    return found


def rank(values: Array, rng: np.random.Generator) -> float:
    """Where ``values[0]`` lies among the rest, on (0, 1), with ties broken at random. NaN if it says nothing."""
    if np.isnan(values).any() or np.all(values == values[0]):
        return np.nan
    return float((np.sum(values < values[0]) + rng.random() * np.sum(values == values[0])) / len(values))


def uniformity(ranks: Array) -> float:
    """A p-value from three tests: of the whole shape, of a bias, and of intervals too narrow or too wide."""
    scores = special.ndtri(ranks)
    spread = stats.chi2.cdf(np.sum(scores**2), len(ranks))
    bias = 2 * special.ndtr(-abs(scores.sum()) / np.sqrt(len(ranks)))
    return float(min(1.0, 3 * min(stats.kstest(ranks, "uniform").pvalue, bias, 2 * min(spread, 1 - spread))))


def judge(block: str, ranks: pd.DataFrame, interval: float, limit: Thresholds) -> Findings:
    """Test each column of ranks, allowing for the number of columns."""
    columns = {str(name): column.dropna().to_numpy(float) for name, column in ranks.items()}
    rows = [
        (block, name, len(values), np.mean(np.abs(values - 0.5) <= interval / 2), uniformity(values))
        for name, values in columns.items()
        if len(values)
    ]
    table = pd.DataFrame(rows, columns=["block", "quantity", "replications", "coverage", "p_value"])
    worst = table.loc[table["p_value"].idxmin()]
    p_value = min(1.0, worst["p_value"] * len(table))
    verdict = grade(warn=p_value < limit.warn_p, fail=p_value < limit.fail_p)
    finding = "simulated data, the ranks of the true values are uniform, as they should be"
    if verdict != "pass":
        finding = (
            f"simulated data with a known answer, the intervals of {worst['quantity']} were too narrow, too wide or "
            "shifted"
        )
    message = (
        f"In {len(ranks)} refits of {block} on {finding} (p = {p_value:.2g}, allowing for {len(table)} quantities)."
    )
    advice = (
        "The sampler does not recover what the model simulates. Repeat with more run.replications; if it stays, "
        "do not rely on this block's intervals."
    )
    check = Check(f"{block}.sbc", verdict, message, p_value, limit.warn_p, advice, "computation")
    counts, edges = np.histogram(np.concatenate(list(columns.values())), bins=10, range=(0, 1))
    histogram = pd.DataFrame({"block": block, "from": edges[:-1], "share": counts / counts.sum()})
    return Findings((check,), exhibits={"sbc": table, "sbc_ranks": histogram})
