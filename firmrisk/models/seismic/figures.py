"""One case of the earthquake and valuation models, from draws to figures."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from firmrisk.data.parameters import Array, Draws, Parameters, arrays, at_point
from firmrisk.data.results import Findings, Meaning
from firmrisk.data.vetted.seismic import SeismicInputs
from firmrisk.models.base import Context, Outcome
from firmrisk.models.seismic.checks import on_parameters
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
PLUG_IN_PATHS = 2**17


@dataclass(frozen=True)
class CaseState:
    """What later cases take from this one."""

    case: ranking.Case | None = None
    """What ranks it. None where only curves and recurrences were wanted, or only the headline figures."""
    memo: Memo | None = None
    """A base case's sampled damage and ruptures, which its scenarios reuse."""


def simulate(inputs: SeismicInputs, parameters: Parameters, count: int, context: Context) -> Outcome:
    """``parameters`` are this model's, and ``count`` the draws of the whole study."""
    seed, detail, interval = context.seed, context.detail, context.interval
    base = context.base["seismic"].state_as(CaseState) if "seismic" in context.base else CaseState()
    memo = base.memo.copy() if base.memo else Memo()
    point = arrays(at_point(parameters))
    plug_in = {name: float(values[0]) for name, (_, values) in _exact(inputs, point).items()}
    exact = {name: Estimate(*found, plug_in[name]) for name, found in _exact(inputs, arrays(parameters)).items()}
    quick, whole = detail == "draws", detail == "all"
    tables = exhibits.of_inputs(inputs, parameters, interval) if whole else {}
    if not (inputs.sites or inputs.valuation):
        return Outcome(_for_every_draw(exact, count) if quick else exact, Findings(exhibits=tables), state=CaseState())

    quake = scenario_earthquake(inputs, point) if inputs.sites and not (quick and inputs.shaken) else None
    cell = quake[0] if quake else None
    like = base.case.main.sample if base.case and inputs.shaken and not quick else None
    sample = Sample.of(parameters, seed, context.paths, count if quick else MOST_DRAWS, like)
    main = _evaluate(inputs, sample, cell, detail, memo)
    base_memo = None if "seismic" in context.base else memo
    if quick:
        return Outcome(_for_every_draw(sample.figures | exact, count), state=CaseState(memo=base_memo))
    at_estimate = main
    if sample.count > 1:
        at_estimate = _evaluate(inputs, Sample.of(at_point(parameters), seed, PLUG_IN_PATHS), cell, "figures", memo)
    case = ranking.appraise(ranking.Case(inputs, main, at_estimate), base.case)
    simulated = {
        name: replace(each, plug_in=float(at_estimate.sample.figures[name].by_draw[0]))
        for name, each in sample.figures.items()
    }
    if whole:
        tables |= exhibits.of_results(inputs, parameters, main, quake, interval)
    ordered = dict(sorted(simulated.items(), key=lambda item: not item[0].startswith("valuation.")))
    paths = sample.count * sample.batches * sample.events if inputs.sites else 0
    notes = (f"The scenario earthquake is {quake[1]}.",) if whole and quake else ()
    findings = Findings(tuple(on_parameters(inputs, parameters)), notes, tables)
    return Outcome(ordered | exact, findings, paths, CaseState(case, base_memo))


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
    if inputs.valuation:
        without = sample.figures.get("valuation.value_without_earthquakes", sample.figures["valuation.value"])
        discount = 1 if inputs.section.conventions == "paper" else 1 + sample.draws["valuation.discount_rate"]
        after = np.repeat(without.by_draw, sample.batches) - kept / discount
        sample.add("valuation.value_after_earthquake", "Mean value with the scenario earthquake alone", "money", after)
    return ranking.Evaluation(sample, lost, value, statements)


def _for_every_draw(figures: dict[str, Estimate], count: int) -> dict[str, Estimate]:
    """The headline figures, repeated where only other models' parameters vary."""
    return {
        name: Estimate(each.meaning, each.values if len(each.values) == count else np.repeat(each.by_draw[:1], count))
        for name, each in figures.items()
        if each.meaning.headline
    }


def _exact(inputs: SeismicInputs, draws: Draws) -> dict[str, tuple[Meaning, Array]]:
    """The figures that need no simulation: curves and recurrences. With no assets, the first few are headlines."""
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
    for years in RETURN_PERIODS:
        if inputs.hazard and inputs.hazard.rates[-1] <= 1 / years <= inputs.hazard.rates[0]:
            label = f"Intensity exceeded once in {years:,} years on the stated curve, {inputs.scale.unit}"
            intensity = np.array([inputs.hazard.intensity_at(1 / years)])
            add(f"seismic.intensity_{years}", Meaning(label, "number", True), intensity)
    for curves in inputs.curves.values():
        for group, name in enumerate(curves.classes or ("",)):
            key, title = f"{curves.key}.{name}" if name else curves.key, f"{curves.name} {name}".strip()
            medians, betas = curve_draws(curves, draws, group)
            for state in range(1, curves.states + 1):
                label = f"{title}: median of damage state {state}, {curves.scale.unit}"
                add(f"{key}.median_{state}", Meaning(label, "number", state == 1), medians[:, state - 1])
                if f"{curves.key}.betas" in draws:
                    label = f"{title}: beta of state {state}"
                    add(f"{key}.beta_{state}", Meaning(label, "number"), betas[:, state - 1])
            if f"{curves.key}.betas" not in draws:
                add(f"{key}.beta", Meaning(f"{title}: beta", "number", True), betas[:, 0])
        for grouping in ("area", "event"):
            labels = {"sd": f"SD of the log medians between {grouping}s", "scatter": f"scatter of a new {grouping}"}
            for part, label in labels.items():
                if (name := f"{curves.key}.{grouping}_{part}") in draws:
                    add(name, Meaning(f"{curves.name}: {label}", "number"), draws[name])
    return found
