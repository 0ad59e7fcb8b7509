"""How uncertain is the answer, and why? The tables of every run."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from firmrisk.data.parameters import Parameters, draw_count, spread_over, stream, take
from firmrisk.data.progress import Clock
from firmrisk.data.results import Findings
from firmrisk.models.base import Context, Outcome
from firmrisk.simulate.budget import split_variance
from firmrisk.simulate.figures import cleared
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
    base, reshuffled = headlines(unmoved), {}
    for block in clock.each("Uncertainty budget", list(sources)):
        moved = take({name: each for name, each in sample.items() if each.block == block and each.uncertain}, order)
        reshuffled[block] = headlines(_simulate_again(case, context, sample, moved, unmoved))
    rows = []
    for name, estimate in base.items():
        budget = split_variance(estimate, {block: found[name] for block, found in reshuffled.items()})
        if budget is not None:
            rows += [
                {
                    "figure": name,
                    "block": block,
                    "source": sources[block],
                    "share": part.share,
                    "share_error": part.error,
                    "total_effect": part.total_effect,
                    "width_with_4x_data": part.narrowed,
                    "scale": "log-like" if budget.compressed else "plain",
                }
                for block, part in sorted(budget.contributions.items(), key=lambda item: -item[1].share)
            ]
    return Findings(exhibits={"budget": pd.DataFrame(rows)} if rows else {})


def _simulate_again(case: Case, context: Context, sample: Parameters, moved: Parameters, unmoved: Outcomes) -> Outcomes:
    """The outcomes once some parameters are ``moved``. Only the models that read one of them run again."""
    outcomes: dict[str, Outcome] = {}
    # These two reuse their base case's work. The others must see no base case, for it would anchor them.
    context = replace(context, base={name: each for name, each in unmoved.items() if name in ("seismic", "firm")})
    for model, inputs in case.models():
        if any(name.startswith(model.reads) for name in moved):
            with context.clock.stage("simulate"):
                outcomes[model.name] = model.simulate(
                    inputs, {**sample, **moved}, replace(context, earlier=dict(outcomes))
                )
        else:
            outcomes[model.name] = unmoved[model.name]
    return outcomes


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
    tables = {
        "headline_quantiles": pd.DataFrame({"quantile": levels, **spread} if spread else {}),
        "conservative": pd.DataFrame(conservative),
    }
    return Findings(exhibits={name: table for name, table in tables.items() if not table.empty})


def parameter_table(parameters: Parameters, interval: float) -> pd.DataFrame:
    """A row for each scalar parameter: where it comes from, its prior and its spread."""
    rows = []
    for name, parameter in parameters.items():
        for labels, draws, point in () if parameter.internal else parameter.elements():
            lower, upper = np.quantile(draws, [(1 - interval) / 2, (1 + interval) / 2], method="nearest")
            rows.append(
                {
                    "parameter": name,
                    "element": ", ".join(labels),
                    "block": parameter.block,
                    "source": parameter.source,
                    "prior": parameter.prior,
                    "point": point,
                    "sd": draws.std() if lower < upper and np.isfinite(draws).all() else None,
                    "lower": lower,
                    "upper": upper,
                }
            )
    return pd.DataFrame(rows)
