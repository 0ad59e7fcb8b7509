"""One case of the earthquake and valuation models, from draws to figures."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from firmrisk.data.parameters import Array, Draws, Parameters, arrays, at_point
from firmrisk.data.results import Meaning
from firmrisk.data.vetted.seismic import SeismicInputs
from firmrisk.simulate.figures import Estimate
from firmrisk.simulate.memo import Memo
from firmrisk.simulate.seismic import exhibits, ranking
from firmrisk.simulate.seismic.earthquakes.occurrence import probability
from firmrisk.simulate.seismic.events import earthquakes
from firmrisk.simulate.seismic.kernels.arrays import Cells
from firmrisk.simulate.seismic.losses import after_earthquake, losses, scenario_earthquake
from firmrisk.simulate.seismic.parameters import MOST_DRAWS
from firmrisk.simulate.seismic.plant import curve_draws
from firmrisk.simulate.seismic.sample import Detail, Sample
from firmrisk.simulate.seismic.valuation import risk_value

MOST_HEADLINES = 6
RETURN_PERIODS = (475, 2475)


@dataclass(frozen=True)
class Simulation:
    """What was found for one case."""

    estimates: dict[str, Estimate]
    tables: exhibits.Tables = field(default_factory=dict)
    paths: int = 0
    case: ranking.Case | None = None
    """None where only curves and recurrences were wanted, or only the headline figures."""


def simulate(
    inputs: SeismicInputs,
    parameters: Parameters,
    count: int,
    *,
    seed: int,
    paths: int | None,
    interval: float,
    detail: Detail,
    base: ranking.Case | None,
    memo: Memo,
) -> Simulation:
    """``parameters`` are this model's, ``count`` the draws of the whole study, and ``base`` a scenario's base case."""
    point = arrays(at_point(parameters))
    plug_in = {name: float(values[0]) for name, (_, values) in _direct(inputs, point).items()}
    direct = {name: Estimate(*found, plug_in[name]) for name, found in _direct(inputs, arrays(parameters)).items()}
    quick, whole = detail == "draws", detail == "all"
    tables = exhibits.of_inputs(inputs, parameters, interval) if whole else {}
    if not (inputs.sites or inputs.valuation):
        return Simulation(_for_every_draw(direct, count) if quick else direct, tables)

    quake = scenario_earthquake(inputs, point) if inputs.sites and not (quick and inputs.shaken) else None
    cell = quake[0] if quake else None
    like = base.main.sample if base and inputs.shaken and not quick else None
    sample = Sample.of(parameters, seed, paths, count if quick else MOST_DRAWS, like)
    main = _evaluate(inputs, sample, cell, detail, memo)
    if quick:
        return Simulation(_for_every_draw(sample.figures | direct, count))
    centre = main if sample.count == 1 else _evaluate(inputs, Sample.at_point(parameters, seed), cell, "figures", memo)
    case = ranking.appraise(ranking.Case(inputs, main, centre), base)
    simulated = {
        name: replace(each, plug_in=float(centre.sample.figures[name].by_draw[0]))
        for name, each in sample.figures.items()
    }
    if whole:
        tables |= exhibits.of_results(inputs, parameters, main, quake, interval)
    ordered = dict(sorted(simulated.items(), key=lambda item: not item[0].startswith("valuation.")))
    paths = sample.count * sample.batches * sample.events if inputs.sites else 0
    return Simulation(ordered | direct, tables, paths, case)


def _evaluate(
    inputs: SeismicInputs, sample: Sample, cell: Cells | None, detail: Detail, memo: Memo
) -> ranking.Evaluation:
    table = lost = None
    if inputs.shaken:
        table = earthquakes(
            inputs, sample.draws, sample.events, seed=sample.seed, years=inputs.years, stratified=True, memo=memo
        )
        lost = losses(inputs, sample, table, memo, headlines_only=detail == "draws")
    value = risk_value(inputs, sample, table, lost, memo, detail) if inputs.valuation else None
    if cell is None:
        return ranking.Evaluation(sample, lost, value, {})
    kept, statements = after_earthquake(inputs, sample, cell, memo, with_severe=detail == "all")
    if not inputs.shaken:
        figure = sample.figures["seismic.earthquake.loss"]
        sample.figures["seismic.earthquake.loss"] = replace(figure, meaning=replace(figure.meaning, headline=True))
    if inputs.valuation:
        calm = sample.figures.get("valuation.value_without_earthquakes", sample.figures["valuation.value"])
        discount = 1 if inputs.section.conventions == "paper" else 1 + sample.draws["valuation.discount_rate"]
        after = np.repeat(calm.by_draw, sample.batches) - kept / discount
        sample.add("valuation.value_after_earthquake", "Mean value with the scenario earthquake alone", "money", after)
    return ranking.Evaluation(sample, lost, value, statements)


def _for_every_draw(figures: dict[str, Estimate], count: int) -> dict[str, Estimate]:
    """The headline figures, repeated where only other models' parameters vary."""
    return {
        name: Estimate(each.meaning, each.values if len(each.values) == count else np.repeat(each.by_draw[:1], count))
        for name, each in figures.items()
        if each.meaning.headline
    }


def _direct(inputs: SeismicInputs, draws: Draws) -> dict[str, tuple[Meaning, Array]]:
    """The curves and the recurrences themselves. Where there are no assets, the first few lead the report."""
    found: dict[str, tuple[Meaning, Array]] = {}

    def add(name: str, meaning: Meaning, values: Array) -> None:
        leads = meaning.headline and not inputs.sites and sum(m.headline for m, _ in found.values()) < MOST_HEADLINES
        found[name] = replace(meaning, headline=leads), values if np.ptp(values) else values[:1]

    for source in inputs.sources:
        label = f"{source.name}: probability of an earthquake, {inputs.years} years"
        add(f"{source.key}.probability", Meaning(label, "probability", True), probability(source, draws, inputs.years))
        for key, words in (("mean_interval", "mean interval, years"), ("aperiodicity", "aperiodicity")):
            if source.events is not None and (name := f"{source.key}.{key}") in draws:
                add(name, Meaning(f"{source.name}: {words}", "number", True), draws[name])
    for years in RETURN_PERIODS if inputs.hazard else ():
        assert inputs.hazard is not None
        if inputs.hazard.rates[-1] <= 1 / years <= inputs.hazard.rates[0]:
            meaning = Meaning(
                f"Intensity exceeded once in {years:,} years on the stated curve, {inputs.scale.unit}", "number", True
            )
            add(f"seismic.intensity_{years}", meaning, np.array([inputs.hazard.intensity_at(1 / years)]))
    for curves in inputs.curves.values():
        for group, name in enumerate(curves.classes or ("",)):
            key, title = f"{curves.key}.{name}" if name else curves.key, f"{curves.name} {name}".strip()
            medians, betas = curve_draws(curves, draws, group)
            for state in range(1, curves.states + 1):
                label = f"{title}: median of damage state {state}, {curves.scale.unit}"
                add(f"{key}.median_{state}", Meaning(label, "number", state == 1), medians[:, state - 1])
                if f"{curves.key}.betas" in draws:
                    add(
                        f"{key}.beta_{state}", Meaning(f"{title}: beta of state {state}", "number"), betas[:, state - 1]
                    )
            if f"{curves.key}.betas" not in draws:
                add(f"{key}.beta", Meaning(f"{title}: beta", "number", True), betas[:, 0])
        for grouping in ("area", "event"):
            labels = {"sd": f"SD of the log medians between {grouping}s", "scatter": f"scatter of a new {grouping}"}
            for part, label in labels.items():
                if (name := f"{curves.key}.{grouping}_{part}") in draws:
                    add(name, Meaning(f"{curves.name}: {label}", "number"), draws[name])
    return found
