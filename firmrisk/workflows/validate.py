"""``firmrisk validate``."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from firmrisk.data.parameters import at_point
from firmrisk.data.progress import Clock
from firmrisk.data.results import Findings, stack
from firmrisk.data.study.documents import Document
from firmrisk.data.study.study import StudyLike, open_study
from firmrisk.inference import graphs
from firmrisk.inference.block import Fit
from firmrisk.inference.densities import log_priors
from firmrisk.inference.evidence import influence, priors
from firmrisk.models.base import Model
from firmrisk.models.protocols import HasAlternatives, HasSlowEvidence
from firmrisk.simulate.figures import summarise
from firmrisk.steps.analysis import Analysis, analyse
from firmrisk.steps.cases import Outcomes, estimates, fit_case, headlines, owned_by, simulate_case
from firmrisk.steps.comparison import compare
from firmrisk.steps.progress import timed
from firmrisk.steps.replications import calibration_test
from firmrisk.steps.stated import rank_stated_numbers
from firmrisk.toolkit.record import Out, publish, record, reserve
from firmrisk.toolkit.run import Run

_ON_CONVENTIONS = (
    "The choice of conventions decides part of the answer. State which you use and why; the manual gives the reason "
    "for each departure."
)
_ON_CHALLENGERS = (
    "Least squares or maximum likelihood gives another answer. With few data that is the classical estimate's own "
    "noise; read the forecast and sensitivity checks to see which to trust."
)
_ON_ALTERNATIVES = "The answer rests on how the study states this, and the data do not test it. Document its source."


def validate(study: StudyLike, out: Out = None, *, force: bool = False, progress: bool = False) -> Run:
    """Run, and add the slow evidence: forecasts, challengers, and sensitivity to priors and stated numbers.

    Parameters
    ----------
    study, out, force, progress
        As for `run`.

    Returns
    -------
    Run
        With the further evidence among its ``checks``.

    Examples
    --------
    >>> run = firmrisk.validate("study.toml", out="runs/validation")
    >>> [check.name for check in run.checks if check.verdict != "pass"]
    """
    reserve(out, force)
    with timed(progress) as clock:
        analysis = analyse(open_study(study), clock)
        with clock.stage("assess"):
            evidence = stack(_evidence(analysis, clock))
        return publish(record("validate", analysis, evidence), clock, out, force)


def _evidence(analysis: Analysis, clock: Clock) -> Iterator[Findings]:
    case = analysis.base
    if not case.fits:
        yield Findings.of("Nothing was fitted, so there is no prior, sampler or fit to examine.")
    for fit in case.fits.values():
        yield from _on_a_fit(analysis, fit, clock)
    for model, inputs in case.models():
        clock.tell(f"Testing the {model.name} model against other forecasts and methods")
        if isinstance(model, HasSlowEvidence):
            yield model.validate(inputs, case.parameters, analysis.fitter.for_another_case(), case.context(clock))
        yield from _rivals(analysis, model, inputs, clock)
    yield rank_stated_numbers(analysis, clock)


def _rivals(analysis: Analysis, model: Model[Any], inputs: Any, clock: Clock) -> Iterator[Findings]:
    """The headline figures by the paper's conventions, by classical estimates, and with the firm stated otherwise."""
    case, context = analysis.base, analysis.base.context(clock, detail="figures")

    def outcomes(overrides: Document) -> Outcomes:
        return simulate_case(fit_case(case.changed(overrides), analysis.fitter), context)

    if isinstance(model, HasSlowEvidence) and (overrides := model.paper_conventions(inputs)):
        rival = f"the conventions of the {model.name} paper"
        yield _against(analysis, outcomes(overrides), f"{model.name}.conventions", rival, _ON_CONVENTIONS)
    if isinstance(model, HasAlternatives):
        for name, overrides in model.single_conventions(inputs).items():
            alone = case.changed(overrides).inputs[model.name]
            outcome = {model.name: model.simulate(alone, case.parameters, context)}
            yield Findings(exhibits=_against(analysis, outcome, name, f"only {name}", "").exhibits)
    fitted = owned_by(model, case.fitted) if owned_by(model, case.fits) else {}
    if fitted and isinstance(model, HasSlowEvidence) and (classical := model.classical(inputs, fitted)):
        parameters = at_point(case.with_fitted({**at_point(case.fitted), **classical}).parameters)
        rival, found = f"classical estimates of the {model.name} model", simulate_case(case, context, parameters)
        yield _against(analysis, found, f"{model.name}.challenger", rival, _ON_CHALLENGERS)
    if isinstance(model, HasAlternatives):
        for name, (rival, overrides) in model.alternatives(inputs).items():
            yield _against(analysis, outcomes(overrides), name, rival, _ON_ALTERNATIVES)


def _on_a_fit(analysis: Analysis, fit: Fit, clock: Clock) -> Iterator[Findings]:
    sections, block = analysis.base.study.sections, fit.block
    clock.tell(f"Examining the priors of {block.name}")
    yield priors.prior_predictive(block, sections.run.seed, sections.checks)
    with graphs.interpreted():
        densities = log_priors(block.sampled(), fit.draws)
    likelihood = influence.likelihood_of(fit)
    yield influence.leave_one_out(block.name, likelihood)
    figures = {}
    for estimate in headlines(analysis.outcomes).values():
        rows = np.arange(len(estimate.values)) if estimate.draws is None else estimate.draws
        if len(rows) > 1 and np.isfinite(estimate.values).all():
            at_rows = {name: density[rows] for name, density in densities.items()}
            figures[estimate.meaning.label] = (estimate.by_draw, at_rows, likelihood.total[rows])
    if figures and densities:
        yield priors.power_scaling(block.name, figures, sections.checks)
    yield calibration_test(analysis.base, block, sections.run.replications, clock)


def _against(analysis: Analysis, outcomes: Outcomes, name: str, rival: str, advice: str) -> Findings:
    interval, theirs = analysis.base.study.sections.run.interval, estimates(outcomes)
    figures = {
        key: (ours.meaning, analysis.figures[key], summarise(theirs[key], interval))
        for key, ours in headlines(analysis.outcomes).items()
        if key in theirs and not ours.meaning.outcome
    }
    return compare(name, rival, advice, figures)
