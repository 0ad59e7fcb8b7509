"""The blocks that a study fits, and the evidence on each: the checks of every run, and the slow ones of `validate`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from firmrisk.data.parameters import stream
from firmrisk.data.results import Findings, stack
from firmrisk.data.study.settings import Thresholds
from firmrisk.data.vetted.fragility import Curves, Survey
from firmrisk.data.vetted.seismic import LEAST_HISTORY, SeismicInputs
from firmrisk.inference.block import Fit, Trial
from firmrisk.inference.seismic import damage_checks, held_out, series_checks
from firmrisk.inference.seismic.cash_flow import CashFlowBlock
from firmrisk.inference.seismic.fragility import FragilityBlock
from firmrisk.inference.seismic.recurrence import RecurrenceBlock

MOST_FORECASTS = 5
LEAST_HELD_OUT = 10


def blocks(inputs: SeismicInputs) -> list[FragilityBlock | RecurrenceBlock | CashFlowBlock]:
    """One for each survey, each record of earthquakes, and the history of cash flows."""
    return [
        *(FragilityBlock.of(curves, curves.survey) for curves in inputs.curves.values() if curves.survey),
        *(RecurrenceBlock.of(source, source.events) for source in inputs.sources if source.events is not None),
        *([CashFlowBlock.of(inputs.history)] if inputs.history and inputs.fits_cash_flow else []),
    ]


def assess(fits: Mapping[str, Fit], limits: Thresholds, seed: int) -> Findings:
    """Predictive checks and residual tests."""
    found = []
    for name, fit in fits.items():
        rng = stream(seed, name, "assess")
        match fit.block:
            case FragilityBlock() as block:
                found.append(damage_checks.assess(block, fit.draws, limits, rng))
            case RecurrenceBlock() as block:
                found.append(series_checks.assess_recurrence(block, fit.draws, limits, rng))
            case CashFlowBlock() as block:
                found.append(series_checks.assess_cash_flow(block, fit.draws, limits, rng))
    return stack(found)


def validate(inputs: SeismicInputs, trial: Trial, limits: Thresholds, interval: float, seed: int) -> Findings:
    """Forecasts of data that the fit has not seen, and LOO for the catalogue prior and for the process."""
    surveys = [(curves, curves.survey) for curves in inputs.curves.values() if curves.survey]
    found = [_fragility(curves, survey, trial, limits, interval, seed) for curves, survey in surveys]
    for source in (source for source in inputs.sources if source.events is not None):
        block, rng = RecurrenceBlock.of(source, np.asarray(source.events)), stream(seed, source.key, "validate")
        forecasts = [
            series_checks.next_interval(block.first(at), trial(block.first(at)).draws, block.intervals[at], rng)
            for at in range(3, len(block.intervals))[-MOST_FORECASTS:]
        ]
        subject = f"the next interval of {source.name}"
        found.append(series_checks.out_of_time(block.name, subject, forecasts, interval, limits))
        if source.since is None and block.intervals.min() > 0:
            rival = replace(block, renewal=not block.renewal, aperiodicity=None)
            chosen, other = ("a renewal process" if each.renewal else "a Poisson process" for each in (block, rival))
            found.append(series_checks.against_rival(trial(block), trial(rival), f"{chosen} for {source.name}", other))
    if inputs.history and inputs.fits_cash_flow:
        walk, rng = CashFlowBlock.of(inputs.history), stream(seed, "valuation.cash_flow", "validate")
        forecasts = [
            series_checks.next_step(walk.first(at), trial(walk.first(at)).draws, walk.steps[at], walk.years[at], rng)
            for at in range(LEAST_HISTORY, len(walk.steps))[-MOST_FORECASTS:]
            if np.ptp(walk.steps[:at]) > 0
        ]
        found.append(series_checks.out_of_time(walk.name, "next year's cash flow", forecasts, interval, limits))
    return stack(found)


def _fragility(
    curves: Curves, survey: Survey, trial: Trial, limits: Thresholds, interval: float, seed: int
) -> Findings:
    rng = stream(seed, curves.key, "validate")
    seen, unseen, how = held_out.hold_out(survey, rng)
    found = Findings.of(f"The curves {curves.name} have too few observations to hold some out.")
    if min(seen.count.sum(), unseen.count.sum()) >= LEAST_HELD_OUT:
        partial = FragilityBlock.of(curves, seen)
        draws = trial(partial).draws
        found = held_out.held_out_score(partial, draws, unseen, how, limits)
        if how == held_out.WHOLE_AREAS:
            found += held_out.area_coverage(partial, draws, unseen, interval, limits, rng)
    if curves.spec.stated:
        vague = replace(curves, spec=curves.spec.model_copy(update={"medians": None, "means": None}))
        ours, rival = (trial(FragilityBlock.of(each, survey)) for each in (curves, vague))
        found += series_checks.against_rival(ours, rival, f"the catalogue prior of {curves.name}", "a vague prior")
    return found
