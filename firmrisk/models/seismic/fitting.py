"""The blocks that a study fits, and the evidence on each."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from firmrisk.data.inputs.seismic.history import LEAST_HISTORY
from firmrisk.data.inputs.seismic.inputs import SeismicInputs
from firmrisk.data.parameters import Parameter, known, stream
from firmrisk.data.runs.results import Findings, stack
from firmrisk.inference.block import Block, Fit
from firmrisk.inference.seismic import damage_checks, series_checks
from firmrisk.inference.seismic.cash_flow import CashFlowBlock
from firmrisk.inference.seismic.fragility import FragilityBlock
from firmrisk.inference.seismic.recurrence import RecurrenceBlock
from firmrisk.models.base import Context
from firmrisk.models.fitter import Fitter

MOST_FORECASTS = 5
LEAST_HELD_OUT = 10


def blocks(inputs: SeismicInputs) -> Iterator[Block]:
    """One for each survey, each record of earthquakes, and the history of cash flows."""
    yield from (FragilityBlock.of(curves, curves.survey) for curves in inputs.curves.values() if curves.survey)
    yield from (RecurrenceBlock.of(source, source.events) for source in inputs.sources if source.events is not None)
    if inputs.history and inputs.fits_cash_flow:
        yield CashFlowBlock.of(inputs.history)


def assess(fits: Mapping[str, Fit], context: Context) -> Findings:
    """Predictive checks and residual tests."""
    found, limits = [], context.thresholds
    for name, fit in fits.items():
        rng = stream(context.seed, name, "assess")
        match fit.block:
            case FragilityBlock() as block:
                found.append(damage_checks.assess(block, fit.draws, limits, rng))
                found.append(Findings(exhibits={"seismic.fixed_intensity": damage_checks.fixed_intensity_table(block)}))
            case RecurrenceBlock() as block:
                found.append(series_checks.assess_recurrence(block, fit.draws, limits, rng))
            case CashFlowBlock() as block:
                found.append(series_checks.assess_cash_flow(block, fit.draws, limits, rng))
    return stack(found)


def validate(inputs: SeismicInputs, fitter: Fitter, context: Context) -> Findings:
    """Forecasts of data that the fit has not seen, and LOO for the catalogue prior and for the process."""
    found = []
    for block in blocks(inputs):
        rng = stream(context.seed, block.name, "validate")
        match block:
            case FragilityBlock():
                found.append(_fragility(block, fitter, context, rng))
            case RecurrenceBlock():
                found.append(_recurrence(block, fitter, context, rng))
            case CashFlowBlock():
                forecasts = []
                for at in range(LEAST_HISTORY, len(block.steps))[-MOST_FORECASTS:]:
                    if np.ptp(block.steps[:at]) > 0:
                        earlier = block.first(at)
                        draws = fitter.trial(earlier).draws
                        forecasts.append(series_checks.next_step(earlier, draws, block.steps[at], block.years[at], rng))
                subject = "next year's cash flow"
                found.append(
                    series_checks.out_of_time(block.name, subject, forecasts, context.interval, context.thresholds)
                )
    return stack(found)


def _fragility(block: FragilityBlock, fitter: Fitter, context: Context, rng: np.random.Generator) -> Findings:
    curves = block.curves
    seen, unseen, how = damage_checks.hold_out(block.survey, rng)
    found = Findings(notes=(f"The curves {curves.name} have too few observations to hold some out.",))
    if min(seen.count.sum(), unseen.count.sum()) >= LEAST_HELD_OUT:
        partial = FragilityBlock.of(curves, seen)
        found = damage_checks.held_out_score(partial, fitter.trial(partial).draws, unseen, how, context.thresholds)
    if curves.spec.stated:
        vague = replace(curves, spec=curves.spec.model_copy(update={"medians": None, "means": None}))
        fits = fitter.trial(block), fitter.trial(FragilityBlock.of(vague, block.survey))
        found += series_checks.against_rival(*fits, f"the catalogue prior of {curves.name}", "a vague prior")
    return found


def _recurrence(block: RecurrenceBlock, fitter: Fitter, context: Context, rng: np.random.Generator) -> Findings:
    source, forecasts = block.source, []
    for at in range(3, len(block.intervals))[-MOST_FORECASTS:]:
        earlier = block.first(at)
        forecasts.append(series_checks.next_interval(earlier, fitter.trial(earlier).draws, block.intervals[at], rng))
    subject = f"the next interval of {source.name}"
    found = series_checks.out_of_time(block.name, subject, forecasts, context.interval, context.thresholds)
    if source.since is None and block.intervals.min() > 0:
        rival = replace(block, source=replace(source, renewal=not source.renewal, aperiodicity=None))
        chosen, other = ("a Poisson process", "a renewal process")[:: -1 if source.renewal else 1]
        found += series_checks.against_rival(
            fitter.trial(block), fitter.trial(rival), f"{chosen} for {source.name}", other
        )
    return found


def classical(inputs: SeismicInputs) -> dict[str, Parameter]:
    """Maximum likelihood in place of each fit, where it has a finite answer."""
    found = {}
    for block in blocks(inputs):
        match block:
            case FragilityBlock(curves=curves) if np.isfinite(block.classical[1]).all():
                medians, beta = (each if curves.classes else each[0] for each in block.classical)
                found[f"{block.name}.medians"] = known(medians, "classical", curves.class_labels | curves.state_labels)
                found[f"{block.name}.beta"] = known(beta, "classical", curves.class_labels)
            case RecurrenceBlock():
                found |= {f"{block.name}.{key}": known(x, "classical") for key, x in block.maximum_likelihood().items()}
            case CashFlowBlock():
                step, volatility = block.maximum_likelihood()
                found["valuation.drift"] = known(block.stated_drift(step, volatility), "classical")
                found["valuation.volatility"] = known(volatility, "classical")
    return found
