"""How uncertain is the answer, and why? The budget, quantiles, grades and parameters of every run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from firmrisk.data.inputs.master_scale import MasterScale
from firmrisk.data.parameters import Parameters, draw_count, spread_over, stream, take
from firmrisk.data.progress import Clock
from firmrisk.data.results import Findings
from firmrisk.simulate.budget import narrowed, split_variance
from firmrisk.simulate.figures import Estimate, cleared
from firmrisk.steps.cases import Case, Outcomes, headlines, simulate_case

BUDGET_DRAWS, FEWEST_BUDGET_DRAWS = 1000, 250
BUDGET_WORK = 3000
"""Draws, times blocks, times simulated PDs. With many blocks, fewer draws on more paths each give less error."""
BUDGET_PATHS, MOST_PATHS_PER_DRAW = 128_000, 512
CHARTED_DRAWS = 1000


def uncertainty_budget(case: Case, outcomes: Outcomes, clock: Clock) -> Findings:
    """Each headline figure's variance by block of parameters."""
    blocks = {each.block for each in case.parameters.values() if each.uncertain}
    pds = [each for each in headlines(outcomes).values() if each.meaning.kind == "probability"]
    simulated = sum(bool(each.noise.any()) for each in pds)
    wanted = max(BUDGET_WORK // ((len(blocks) + 1) * simulated), FEWEST_BUDGET_DRAWS) if simulated else BUDGET_DRAWS
    sample = take(case.parameters, spread_over(draw_count(case.parameters), min(wanted, BUDGET_DRAWS)))
    sources = {parameter.block: parameter.source for parameter in sample.values() if parameter.uncertain}
    if not sources:
        return Findings()
    context = case.context(clock, detail="draws", paths=min(BUDGET_PATHS, MOST_PATHS_PER_DRAW * draw_count(sample)))
    unmoved = simulate_case(case, context, sample)
    order = stream(context.seed, "budget").permutation(draw_count(sample))
    # These two reuse their base case's work. The others must see no base case, for it would anchor them.
    context = replace(context, base={name: each for name, each in unmoved.items() if name in ("seismic", "firm")})
    reshuffled = {}
    for block in clock.each("Uncertainty budget", list(sources)):
        moved = take({name: each for name, each in sample.items() if each.block == block and each.uncertain}, order)
        unaffected = [model.name for model, _ in case.models() if not any(key.startswith(model.reads) for key in moved)]
        reused = {name: unmoved[name] for name in unaffected}
        reshuffled[block] = headlines(simulate_case(case, context, {**sample, **moved}, reused))
    rows = []
    for name, estimate in headlines(unmoved).items():
        budget = split_variance(estimate, {block: found[name] for block, found in reshuffled.items()})
        if budget is not None:
            scale = "log-like" if budget.compressed else "plain"
            rows += [
                (name, block, sources[block], part.share, part.error, part.total_effect, narrowed(part.share), scale)
                for block, part in sorted(budget.contributions.items(), key=lambda item: -item[1].share)
            ]
    columns = ["figure", "block", "source", "share", "share_error", "total_effect", "width_with_4x_data", "scale"]
    return Findings.of(budget=pd.DataFrame(rows, columns=columns))


def headline_spread(outcomes: Outcomes, quantile: float) -> Findings:
    """Evenly spaced quantiles of each uncertain headline figure, and the conservative value of each PD."""
    levels = (np.arange(CHARTED_DRAWS) + 0.5) / CHARTED_DRAWS
    spread, conservative = {}, []
    for name, estimate in headlines(outcomes).items():
        values = cleared(estimate)
        if np.isfinite(values).all() and np.ptp(values) > 0:
            spread[name] = np.quantile(values, levels)
            if estimate.meaning.kind == "probability":
                conservative.append({"figure": name, "quantile": quantile, "value": np.quantile(values, quantile)})
    quantiles = pd.DataFrame({"quantile": levels, **spread} if spread else {})
    return Findings.of(headline_quantiles=quantiles, conservative=pd.DataFrame(conservative))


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


def parameter_table(parameters: Parameters, interval: float) -> pd.DataFrame:
    """A row for each scalar parameter: where it comes from, its prior and its spread."""
    rows = []
    for name, parameter in parameters.items():
        for labels, draws, point in () if parameter.internal else parameter.elements():
            lower, upper = np.quantile(draws, [(1 - interval) / 2, (1 + interval) / 2], method="nearest")
            sd = draws.std() if lower < upper and np.isfinite(draws).all() else None
            described = (name, ", ".join(labels), parameter.block, parameter.source, parameter.prior)
            rows.append((*described, point, sd, lower, upper))
    columns = ["parameter", "element", "block", "source", "prior", "point", "sd", "lower", "upper"]
    return pd.DataFrame(rows, columns=columns)
