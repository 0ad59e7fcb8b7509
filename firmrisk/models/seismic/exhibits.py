"""The tables behind the report's charts. Each curve has its mean and its band over the parameters."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from firmrisk.data.inputs.seismic.inputs import SeismicInputs
from firmrisk.data.parameters import Array, Parameters, arrays, draw_count, spread_over, take
from firmrisk.data.runs.results import Meaning
from firmrisk.models.base import Context
from firmrisk.models.seismic.losses import SEVERE
from firmrisk.models.seismic.ranking import Evaluation
from firmrisk.models.seismic.sample import Sample
from firmrisk.models.seismic.worth import Worth, returns
from firmrisk.simulate.figures import band, cleared
from firmrisk.simulate.seismic import compound, events, measures, shaking, value
from firmrisk.simulate.seismic.occurrence import occurrence, probability
from firmrisk.simulate.seismic.plant import NEVER, curve_draws, plant

CURVE_DRAWS = 200
CHARTED_SOURCES = 6
Tables = dict[str, pd.DataFrame]


def _joined(parts: dict[str, list[pd.DataFrame]]) -> Tables:
    return {name: pd.concat(frames, ignore_index=True) for name, frames in parts.items() if frames}


def of_inputs(inputs: SeismicInputs, parameters: Parameters, context: Context) -> Tables:
    """The fragility curves, the hazard curve, the sources' chances and the history."""
    draws, interval = arrays(take(parameters, spread_over(draw_count(parameters), 1000))), context.interval
    fragility, chances = [], []
    for curves in inputs.curves.values():
        for group, name in enumerate(curves.classes or ("",)):
            medians, betas = curve_draws(curves, draws, group)
            ends = np.median(np.log(medians[:, [0, -1]]) + 2.5 * betas[:, [0, -1]] * [-1, 1], axis=0)
            if curves.survey is not None and len(seen := curves.survey.stated[curves.survey.group == group]):
                ends = np.array([np.quantile(seen, 0.01), min(max(ends[1], seen.max()), seen.max() + 1.5)])
            grid = np.linspace(ends[0], ends[1], 50)
            chance = np.minimum.accumulate(special.ndtr((grid - np.log(medians)[..., None]) / betas[..., None]), axis=1)
            names = {"curves": curves.name, "class": name, "unit": curves.scale.unit, "intensity": np.exp(grid)}
            fragility += [
                pd.DataFrame({**names, "state": k + 1, **band(chance[:, k], interval)}) for k in range(curves.states)
            ]
    if inputs.sources:
        years = np.linspace(0, inputs.years, 21)
        likeliest = sorted(
            inputs.sources, key=lambda s: (s.events is None, -probability(s, draws, inputs.years).mean())
        )
        for source in likeliest[:CHARTED_SOURCES]:
            chance = np.column_stack([probability(source, draws, year) for year in years])
            chances.append(pd.DataFrame({"source": source.name, "years": years, **band(chance, interval)}))
    tables = _joined({"seismic.fragility": fragility, "seismic.rupture": chances})
    if hazard := inputs.hazard:
        rates = band(hazard.rates * draws.get("seismic.hazard_factor", np.ones(1))[:, None], interval)
        tables["seismic.hazard"] = pd.DataFrame({"intensity": hazard.intensities, "unit": inputs.scale.unit, **rates})
    if history := inputs.history:
        tables["valuation.history"] = pd.DataFrame({"month": history.months, "cash_flow": history.flows})
    return tables


def of_results(
    inputs: SeismicInputs,
    parameters: Parameters,
    main: Evaluation,
    quake: tuple[shaking.Cells, str] | None,
    context: Context,
) -> Tables:
    """The risk-value curve, the risk curve, the loss functions, the recovery curve and the statement."""
    tables = _risk_value(inputs, main.sample, main.worth, context.interval) if main.worth else {}
    if quake is None:
        return tables
    sample = Sample.for_curves(parameters, context.seed, CURVE_DRAWS, 2048)
    tables["seismic.loss_function"] = _loss_function(inputs, sample, context.interval)
    if inputs.shaken:
        tables["seismic.risk_curve"] = _risk_curve(inputs, sample, context.interval)
    if inputs.stops:
        days = events.one_earthquake(inputs, sample.draws, quake[0], 256, seed=sample.seed).days
        longest = max(float(np.max(plant(inputs, sample.draws).days.mean(axis=0))), float(np.quantile(days, 0.99)))
        times = np.linspace(0, 1.1 * longest + 1, 121)
        stopped = events.one_earthquake(
            inputs, sample.draws, quake[0], sample.events, seed=sample.seed, times=times
        ).stopped
        tables["seismic.recovery"] = pd.DataFrame({"day": times, **band(1 - stopped, context.interval)})
    rows = []
    for case, year in main.statements.items():
        lines = {line: getattr(year, line) for line in ("operating", "investing", "financing", "opening", "closing")}
        ready = measures.facilities(main.sample.draws)
        lines |= {"funding_gap": np.maximum(-year.closing - ready, 0), "peak_gap": np.maximum(-year.lowest - ready, 0)}
        spread = _cleared_band(main.sample, np.column_stack(list(lines.values())), context.interval)
        rows.append(pd.DataFrame({"case": case, "line": list(lines), **spread}))
    return tables | _joined({"seismic.statement": rows}) | {"seismic.earthquake": pd.DataFrame({"name": [quake[1]]})}


def _cleared_band(sample: Sample, values: Array, interval: float) -> dict[str, Any]:
    """The band of ``(row, point)`` values, cleared of simulation noise as the figures are."""
    return band(np.column_stack([cleared(sample.estimate(Meaning("", "money"), each)) for each in values.T]), interval)


def _risk_value(inputs: SeismicInputs, sample: Sample, worth: Worth, interval: float) -> Tables:
    cases = {"with": worth.with_earthquakes} if inputs.shaken else {}
    curves, rates = [], []
    for case, values in (cases | {"without": worth.without_earthquakes}).items():
        by_draw = sample.by_batch(values).mean(axis=1)
        pooled = by_draw[0] if sample.count == 1 else value.pooled_quantiles(values, worth.safety)
        columns = {"earthquakes": case, "safety": worth.safety}
        curves.append(pd.DataFrame({**columns, **_cleared_band(sample, values, interval), "predictive": pooled}))
        rates += [
            pd.DataFrame({**columns, "return": name, **_cleared_band(sample, each, interval)})
            for name, each in returns(inputs, sample, values, worth.invested).items()
            if np.isfinite(each).all()
        ]
    return _joined({"valuation.risk_value": curves, "valuation.returns": rates})


def _loss_function(inputs: SeismicInputs, sample: Sample, interval: float) -> pd.DataFrame:
    """With the same shaking at every site."""
    assets = plant(inputs, sample.draws)
    medians = np.median(assets.log_medians, axis=0)
    top = np.exp(medians[medians < NEVER].max()) * 1.5
    top = min(top, inputs.hazard.intensities[-1]) if inputs.hazard and not inputs.sources else top
    grid = np.linspace(0, top, 25)
    found: dict[tuple[str, str], list[Array]] = {}
    for level in grid:
        cell = shaking.one_cell(np.full(len(inputs.sites), level))
        table = events.one_earthquake(inputs, sample.draws, cell, sample.events // 8, seed=sample.seed)
        for name, amounts in {"repair": table.repair, **({"days": table.days} if inputs.stops else {})}.items():
            found.setdefault((name, "mean"), []).append(amounts.mean(axis=1))
            found.setdefault((name, "severe"), []).append(np.quantile(amounts, SEVERE, axis=1, method="hazen"))
    columns = {"intensity": grid, "unit": inputs.scale.unit}
    return pd.concat(
        pd.DataFrame({"quantity": name, "summary": summary, **columns, **band(np.column_stack(values), interval)})
        for (name, summary), values in found.items()
    )


def _risk_curve(inputs: SeismicInputs, sample: Sample, interval: float) -> pd.DataFrame:
    """The probability that the undiscounted losses of a year, and of the horizon, sum to more than each amount."""
    table = events.earthquakes(
        inputs, sample.draws, sample.events, seed=sample.seed, years=inputs.years, stratified=True
    )
    grid, parts = np.linspace(0, 1.2 * float(np.quantile(table.loss, 0.999)) or 1.0, 121)[1:], []
    for years in sorted({1, inputs.years}):
        arrivals = compound.streams(table, occurrence(inputs, sample.draws, years))
        above = compound.total_loss(table.loss, arrivals, np.empty(0), np.tile(grid, (sample.count, 1)))[1]
        parts.append(pd.DataFrame({"years": years, "loss": grid, **band(above, interval)}))
    return pd.concat(parts)
