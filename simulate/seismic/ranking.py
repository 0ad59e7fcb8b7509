"""Measures against the base case, and against one another, on the same draws and earthquakes; and when to retrofit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from firmrisk.data.parameters import Array, Draws, spread_over
from firmrisk.data.results import Meaning
from firmrisk.data.study.measures import MEASURES
from firmrisk.data.vetted.seismic import SeismicInputs
from firmrisk.simulate.figures import Estimate, band, difference, summarise
from firmrisk.simulate.seismic import measures
from firmrisk.simulate.seismic.earthquakes.occurrence import discount_factors, occurrence, renewal_of
from firmrisk.simulate.seismic.earthquakes.renewal import rupture_probability, ruptures
from firmrisk.simulate.seismic.liquidity import Statement
from firmrisk.simulate.seismic.losses import Losses
from firmrisk.simulate.seismic.sample import Sample
from firmrisk.simulate.seismic.valuation import RiskValue, level_name

TIMED_DRAWS = 200
_PHYSICAL = ("assets", "fragility", "series", "parallel", "repair_stages", "stage_months")


@dataclass(frozen=True)
class Evaluation:
    """What was found for one sample."""

    sample: Sample
    losses: Losses | None
    risk_value: RiskValue | None
    statements: Mapping[str, Statement]


@dataclass(frozen=True)
class Case:
    """What comparing a case needs: its evaluation over the draws, and at the point estimate."""

    inputs: SeismicInputs
    main: Evaluation
    plug_in: Evaluation
    measures: tuple[str, ...] = ()
    """Those that a scenario takes, drops or changes."""
    comparable: bool = False
    """Whether it faces the same earthquakes with the same business as the base case."""
    by_year: pd.DataFrame | None = None

    @property
    def figures(self) -> Mapping[str, Estimate]:
        """Its simulated figures."""
        return self.main.sample.figures


def appraise(case: Case, base: Case | None) -> Case:
    """Where a scenario is a measure, add its NPV, IRR and benefit-cost ratio to its figures."""
    if base is None or not (case.inputs.sites and base.inputs.sites):
        return case
    changed = {key for key, value in case.inputs.section if value != getattr(base.inputs.section, key)}
    taken = tuple(key for key in MEASURES if key in changed)
    alike = changed <= {*MEASURES, *_PHYSICAL} and case.inputs.valuation == base.inputs.valuation
    margins = [each.plug_in.sample.draws.get("seismic.gross_profit", [0.0])[0] for each in (case, base)]
    alike = alike and margins[0] == margins[1]  # With a ledger, a change to [orders] can move it.
    if not (taken and alike and case.inputs.shaken):
        return replace(case, measures=taken)
    pairs = [(case.main, base.main)]
    if case.plug_in is not case.main:
        pairs.append((case.plug_in, base.plug_in))
    timed, tables = taken == ("retrofit",) and base.inputs.section.retrofit is None, []
    for ours, theirs in pairs:
        _economics(case.inputs, ours, base.inputs, theirs)
        tables.append(_best_year(case.inputs, ours, theirs) if timed else None)
    return replace(case, measures=taken, comparable=True, by_year=tables[0])


def _aligned(values: Array, source: Sample, target: Sample) -> Array:
    """The base case's rows beside a scenario's. They are fewer where only the scenario is uncertain."""
    return values if source.count == target.count else values.mean(axis=0, keepdims=True)


def _economics(inputs: SeismicInputs, ours: Evaluation, base_inputs: SeismicInputs, theirs: Evaluation) -> None:
    """Add NPV, IRR and benefit over cost, where the benefit is the discounted fall in the expected yearly loss."""
    assert ours.losses is not None
    assert theirs.losses is not None
    sample, years, rate = ours.sample, inputs.years, measures.discount_rate(ours.sample.draws)
    old, base = theirs.sample.draws, partial(_aligned, source=theirs.sample, target=sample)
    cost = measures.present_cost(inputs, sample.draws, years, rate)
    cost = cost - base(measures.present_cost(base_inputs, old, years, measures.discount_rate(old)))
    outlays = measures.outlays(inputs, sample.draws, years, financed=False)
    outlays = outlays - base(measures.outlays(base_inputs, old, years, financed=False))
    views = {("", ""): base(theirs.losses.yearly) - ours.losses.yearly}
    if inputs.section.users_loss is not None:
        users = base(theirs.losses.yearly_users) - ours.losses.yearly_users
        views["economic_", ", with the users' loss"] = views["", ""] + users
    for (prefix, words), saved in views.items():
        key, benefit = f"seismic.measure.{prefix}", np.sum(saved * discount_factors(rate, years), axis=1)
        sample.add(f"{key}npv", f"NPV of the measure, {years} years{words}", "money", benefit - cost)
        irr = measures.internal_rate(np.pad(saved, ((0, 0), (1, 0))) - outlays)
        meaning = Meaning(f"IRR of the measure{words}", "fraction", lead="median")
        sample.figures[f"{key}irr"] = sample.estimate(meaning, irr)
        ratio = benefit / np.where(cost > 0, cost, np.nan)
        sample.add(f"{key}benefit_cost", f"Benefit-cost ratio{words}", "number", ratio)


def _best_year(inputs: SeismicInputs, ours: Evaluation, theirs: Evaluation) -> pd.DataFrame:
    """One year is chosen for all the draws, since the parameters are not known when the firm decides."""
    assert ours.losses is not None
    assert theirs.losses is not None
    sample = ours.sample
    saving = sample.by_batch(_aligned(theirs.losses.net, theirs.sample, sample) - ours.losses.net).mean(axis=1)
    some = spread_over(sample.count, TIMED_DRAWS)
    draws = {name: each[some * sample.batches] for name, each in sample.draws.items()}
    committed, conditional = _npv_by_year(inputs, draws, saving[some])
    conditional_wins = conditional.mean(axis=0) > committed.mean(axis=0) + 1e-9 * np.abs(committed).max()
    npv = np.where(conditional_wins, conditional, committed)
    mean = npv.mean(axis=0)
    best = int(mean.argmax())
    for name, meaning, value in (
        ("best_year", Meaning("Years to wait before the retrofit", "number"), best if mean[best] > 0 else np.nan),
        ("option_value", Meaning("Value of the option to wait", "money"), max(mean[best], 0) - max(mean[0], 0)),
    ):
        sample.figures[f"seismic.measure.{name}"] = Estimate(meaning, np.array([value], float))
    wins = np.bincount(np.c_[npv, np.zeros(len(npv))].argmax(axis=1), minlength=inputs.years + 1)[:-1] / len(npv)
    return pd.DataFrame(
        {"year": np.arange(inputs.years), "drop_after_rupture": conditional_wins, "best": wins, "npv": list(npv.T)}
    )


def _npv_by_year(inputs: SeismicInputs, draws: Draws, saving: Array) -> tuple[Array, Array]:
    """``(draw, year)``: today's NPV of a retrofit after 0, 1, 2... years, with the horizon's end held.

    ``saving`` is what it saves in one earthquake of each origin. The first array commits to the year. The second
    drops the plan if the renewal source that matters most ruptures meanwhile, since its clock then starts again.
    """
    years, rate = inputs.years, measures.discount_rate(draws)
    when, discount = occurrence(inputs, draws, years), discount_factors(rate, years)
    cost = measures.present_cost(inputs, draws, years, rate)[:, None] * discount * (1 + rate[:, None])

    def from_each_year_on(yearly: Array) -> Array:
        return np.asarray(np.cumsum((yearly * discount)[:, ::-1], axis=1)[:, ::-1])

    committed = from_each_year_on(when.yearly(saving)) - cost
    if not when.more_than:
        return committed, committed
    savings_by_origin = np.mean(when.total(discount) * saving, axis=0)
    origin = max(when.more_than, key=lambda each: savings_by_origin[each])
    mean, alpha, elapsed = renewal_of(inputs.sources[origin], draws)
    conditional = committed - from_each_year_on(when.expected[origin] * saving[:, [origin]])
    for wait in range(years):
        expected = np.diff(ruptures(years - wait, mean, alpha, elapsed + wait).sum(axis=1))
        conditional[:, wait] += saving[:, origin] * np.sum(expected * discount[:, wait:], axis=1)
        conditional[:, wait] *= 1 - rupture_probability(wait, mean, alpha, elapsed)
    return committed, conditional


def rank(base: Case, scenarios: Mapping[str, Case], interval: float) -> dict[str, pd.DataFrame]:
    """The measures, and doing nothing, by value at the safety level, or by NPV where there is no valuation."""
    cases = {name: each for name, each in scenarios.items() if each.comparable}
    if not cases:
        return {}
    valuation = base.inputs.valuation
    npv = {name: each.figures["seismic.measure.npv"] for name, each in cases.items()}
    gains = npv
    if valuation:
        key = level_name(valuation.safety_level)
        gains = {name: difference(each.figures[key], base.figures[key]) for name, each in cases.items()}
    rows: list[dict[str, Any]] = [{"scenario": "", "measures": "", "gain": 0.0, **_beside(base)}]
    for name, each in cases.items():
        gain = summarise(gains[name], interval)
        spread = {"gain": gain.mean, "lower": gain.lower, "upper": gain.upper, "mcse": gain.mcse}
        rows.append({"scenario": name, "measures": ", ".join(each.measures), **spread, **_beside(each)})
    table = pd.DataFrame(rows)
    for column, found in (("best", gains), ("best_by_npv", npv)):
        values = np.array(np.broadcast_arrays(np.zeros(1), *(each.by_draw for each in found.values())))
        winners = values == values.max(axis=0)
        table[column] = np.mean(winners / winners.sum(axis=0), axis=1)
    tables = {"seismic.measures": table.sort_values("gain", ascending=False, kind="stable")}
    timed = [
        each.by_year.drop(columns="npv").assign(scenario=name, **band(np.column_stack(each.by_year["npv"]), interval))
        for name, each in cases.items()
        if each.by_year is not None
    ]
    return tables | ({"seismic.retrofit_year": pd.concat(timed, ignore_index=True)} if timed else {})


def _beside(case: Case) -> dict[str, float]:
    """The figures that stand beside the ranking."""
    beside = ("seismic.measure.", "seismic.earthquake.peak_gap", "valuation.cash_runs_out")
    return {
        name.split(".")[-1]: float(getattr(np, each.meaning.lead)(each.by_draw))
        for name, each in case.figures.items()
        if name.startswith(beside)
    }
