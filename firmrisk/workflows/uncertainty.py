"""How uncertain is the answer, and why? The tables of every run."""

from __future__ import annotations

import numpy as np
import pandas as pd

from firmrisk.data.parameters import Parameters, draw_count, spread_over, stream, take
from firmrisk.data.progress import Clock
from firmrisk.data.runs.results import Findings
from firmrisk.simulate.budget import split_variance
from firmrisk.simulate.figures import cleared
from firmrisk.workflows.cases import Case, Outcomes, headlines, quick_headlines

BUDGET_DRAWS = 1000
CHARTED_DRAWS = 1000


def uncertainty_budget(case: Case, clock: Clock) -> Findings:
    """Each headline figure's variance by block of parameters."""
    sample = take(case.parameters, spread_over(draw_count(case.parameters), BUDGET_DRAWS))
    sources = {parameter.block: parameter.source for parameter in sample.values() if parameter.uncertain}
    if not sources:
        return Findings()
    seed = case.study.sections.run.seed
    base = quick_headlines(case, sample, clock, seed)
    order = stream(seed, "budget").permutation(draw_count(sample))
    reshuffled = {}
    for block in clock.each("Uncertainty budget", list(sources)):
        moved = take({name: each for name, each in sample.items() if each.block == block}, order)
        reshuffled[block] = quick_headlines(case, {**sample, **moved}, clock, seed)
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
