"""The tables behind the report's charts. Each curve has its mean and its band over the parameters."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from firmrisk.data.parameters import Array, Parameters, arrays, draw_count, spread_over, take
from firmrisk.data.results import Meaning
from firmrisk.data.vetted.fragility import GRID
from firmrisk.data.vetted.seismic import SeismicInputs
from firmrisk.simulate.figures import band, cleared
from firmrisk.simulate.memo import Memo
from firmrisk.simulate.quantiles import pooled_quantile
from firmrisk.simulate.seismic import compound, events
from firmrisk.simulate.seismic.earthquakes import shaking
from firmrisk.simulate.seismic.earthquakes.hazard import drawn_rates
from firmrisk.simulate.seismic.earthquakes.occurrence import occurrence, probability
from firmrisk.simulate.seismic.kernels.arrays import Cells
from firmrisk.simulate.seismic.losses import SEVERE
from firmrisk.simulate.seismic.plant import NEVER, curve_draws, plant
from firmrisk.simulate.seismic.ranking import Evaluation
from firmrisk.simulate.seismic.sample import MOST_EVENTS, Sample
from firmrisk.simulate.seismic.valuation import NAMED_LEVELS, RiskValue, returns

CURVE_DRAWS, CURVE_EVENTS = 200, 2048
CHARTED_SOURCES = 6
CHARTED_LOGIT = 7.0
Tables = dict[str, pd.DataFrame]


def _joined(parts: dict[str, list[pd.DataFrame]]) -> Tables:
    return {name: pd.concat(frames, ignore_index=True) for name, frames in parts.items() if frames}


def of_inputs(inputs: SeismicInputs, parameters: Parameters, interval: float) -> Tables:
    """The fragility curves, the hazard curve, the sources' chances and the history."""
    draws = arrays(take(parameters, spread_over(draw_count(parameters), 1000)))
    fragility, chances = [], []
    for curves in inputs.curves.values():
        for group, name in enumerate(curves.classes or ("",)):
            medians, betas = curve_draws(curves, draws, group)
            ends = np.median(np.log(medians[:, [0, -1]]) + 2.5 * betas[:, [0, -1]] * [-1, 1], axis=0)
            if curves.survey and len(seen := curves.survey.stated[curves.survey.group == group]):
                ends = np.array([np.quantile(seen, 0.01), min(max(ends[1], seen.max()), seen.max() + 1.5)])
            grid = np.linspace(ends[0], ends[1], 50)
            chance = np.minimum.accumulate(special.ndtr((grid - np.log(medians)[..., None]) / betas[..., None]), axis=1)
            if curves.nrml and curves.nrml.tabulated is not None:
                chance = np.array([[np.interp(grid - np.log(medians[0, 0]), GRID, p) for p in curves.nrml.tabulated]])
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
        rates = band(drawn_rates(hazard, draws) * draws.get("seismic.hazard_factor", np.ones(1))[:, None], interval)
        tables["seismic.hazard"] = pd.DataFrame({"intensity": hazard.intensities, "unit": inputs.scale.unit, **rates})
    if history := inputs.history:
        tables["valuation.history"] = pd.DataFrame({"month": history.months, "cash_flow": history.flows})
    return tables


def of_results(
    inputs: SeismicInputs, parameters: Parameters, main: Evaluation, quake: tuple[Cells, str] | None, interval: float
) -> Tables:
    """The risk-value curve, the risk curve, the loss functions, the recovery curve and the statement."""
    tables = _risk_value(inputs, main.sample, main.risk_value, interval) if main.risk_value else {}
    if quake is None:
        return tables
    # A few draws in one batch, with so many events that a band holds little noise.
    some = spread_over(draw_count(parameters), CURVE_DRAWS if any(p.uncertain for p in parameters.values()) else 1)
    draws, seed = arrays(take(parameters, some)), main.sample.seed
    sample = Sample(draws, len(some), 1, CURVE_EVENTS if len(some) > 1 else MOST_EVENTS, seed)
    tables["seismic.loss_function"] = _loss_function(inputs, sample, interval)
    if inputs.shaken:
        tables["seismic.risk_curve"] = _risk_curve(inputs, sample, interval)
    if inputs.stops:
        days = events.one_earthquake(inputs, draws, quake[0], 256, seed, Memo()).days
        longest = max(float(np.max(plant(inputs, draws).days.mean(axis=0))), float(np.quantile(days, 0.99)))
        times = np.linspace(0, 1.1 * longest + 1, 121)
        stopped = events.one_earthquake(inputs, draws, quake[0], sample.events, seed, Memo(), times).stopped
        tables["seismic.recovery"] = pd.DataFrame({"day": times, **band(1 - stopped, interval)})
    rows = []
    for case, lines in main.statements.items():
        spread = _cleared_band(main.sample, np.column_stack(list(lines.values())), interval)
        rows.append(pd.DataFrame({"case": case, "line": list(lines), **spread}))
    return tables | _joined({"seismic.statement": rows}) | {"seismic.earthquake": pd.DataFrame({"name": [quake[1]]})}


def _cleared_band(sample: Sample, values: Array, interval: float) -> dict[str, Any]:
    """The band of ``(row, point)`` values, cleared of simulation noise as the figures are."""
    by_draw = np.column_stack([cleared(sample.estimate(Meaning("", "money"), each)) for each in values.T])
    return band(by_draw, interval) | {"mean": values.mean(axis=0)}


def _risk_value(inputs: SeismicInputs, sample: Sample, found: RiskValue, interval: float) -> Tables:
    """``mean`` is the quantile of all draws' outcomes, and the band is that of each draw's own."""
    charted = np.flatnonzero(np.abs(special.logit(found.safety)) < CHARTED_LOGIT)[::3]
    shown = np.unique([*charted, *map(found.position, NAMED_LEVELS)])[::-1]
    levels = 1 - found.safety

    def curve(case: str, values: Array) -> pd.DataFrame:
        spread = _cleared_band(sample, values[:, shown], interval)
        if sample.count > 1:
            spread["mean"] = [pooled_quantile(values, levels, float(levels[at])) for at in shown]
        return pd.DataFrame({"earthquakes": case, "safety": found.safety[shown], **spread})

    cases = {"with": found.with_earthquakes} if inputs.shaken else {}
    cases["without"] = found.without_earthquakes
    rates = [
        curve(case, each).assign(**{"return": name})
        for case, values in cases.items()
        for name, each in returns(inputs, sample, values, found.invested).items()
        if np.isfinite(each).all()
    ]
    return _joined({"valuation.risk_value": [curve(*case) for case in cases.items()], "valuation.returns": rates})


def _loss_function(inputs: SeismicInputs, sample: Sample, interval: float) -> pd.DataFrame:
    """With the same shaking at every site. The severe loss is the quantile of all draws' outcomes."""
    assets = plant(inputs, sample.draws)
    medians = np.median(assets.log_medians, axis=0)
    top = np.exp(medians[medians < NEVER].max()) * 1.5
    top = min(top, inputs.hazard.intensities[-1]) if inputs.hazard and not inputs.sources else top
    grid = np.linspace(0, top, 25)
    by_draw, pooled = defaultdict(list), defaultdict(list)
    for level in grid:
        cell = shaking.one_cell(np.full(len(inputs.sites), level))
        table = events.one_earthquake(inputs, sample.draws, cell, sample.events // 8, sample.seed, Memo())
        for name, amounts in {"repair": table.repair, **({"days": table.days} if inputs.stops else {})}.items():
            by_draw[name, "mean"].append(amounts.mean(axis=1))
            by_draw[name, "severe"].append(np.quantile(amounts, SEVERE, axis=1, method="hazen"))
            pooled[name, "mean"].append(amounts.mean())
            pooled[name, "severe"].append(np.quantile(amounts, SEVERE, method="hazen"))
    parts = []
    for (name, summary), values in by_draw.items():
        names = {"quantity": name, "summary": summary, "intensity": grid, "unit": inputs.scale.unit}
        parts.append(pd.DataFrame(names | band(np.column_stack(values), interval) | {"mean": pooled[name, summary]}))
    return pd.concat(parts)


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
