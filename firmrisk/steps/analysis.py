"""The main job on one study: its base case and scenarios, with the checks of every run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, replace
from functools import cached_property

from firmrisk.data.progress import Clock
from firmrisk.data.results import Check, Figure, Findings, leading_first
from firmrisk.data.study.study import Study
from firmrisk.inference.block import Fit
from firmrisk.models.fitter import Fitter
from firmrisk.models.precision import precision_check
from firmrisk.models.protocols import ComparesScenarios
from firmrisk.steps.cases import Case, Outcomes, figures_of, fit_case, headlines, owned_by, read_cases, simulate_case
from firmrisk.steps.uncertainty import headline_spread, parameter_table, uncertainty_budget

UNKNOWN_PRIOR = "not known: the draws were supplied from outside"


@dataclass(frozen=True)
class Analysis:
    """A study, fitted, simulated and checked."""

    base: Case
    outcomes: Outcomes
    scenarios: Mapping[str, Outcomes]
    findings: Findings
    fitter: Fitter
    supplied: tuple[str, ...] = ()
    """The blocks whose draws the user made elsewhere, under priors that cannot be told from the draws."""

    @cached_property
    def figures(self) -> dict[str, Figure]:
        """The base case's figures."""
        return figures_of(self.base, self.outcomes)


def analyse(study: Study, clock: Clock, supplied: Sequence[Fit] = ()) -> Analysis:
    """Read every case first, so that bad input costs no time. Then fit what is not ``supplied``, simulate and check."""
    with clock.stage("read", "Reading the study"):
        base, variants = read_cases(study)
        findings = base.describe()
    fitter = Fitter(study.sections.run, clock, study.sections.priors)
    for fit in supplied:
        fitter.adopt(fit)
    base = fit_case(base, fitter)
    outside = {name: replace(each, prior=UNKNOWN_PRIOR) for fit in supplied for name, each in fit.parameters.items()}
    if outside:
        base = base.with_fitted({**base.fitted, **outside})
    context = base.context(clock)
    outcomes = simulate_case(base, context)
    with clock.stage("assess", "Checking the fit"):
        findings += computation(base, base.fits, outcomes, supplied=bool(supplied))
        for model, inputs in base.models():
            findings += model.assess(inputs, base.parameters, owned_by(model, base.fits), context)
        findings += headline_spread(outcomes, context.thresholds.conservative_quantile)
        findings += uncertainty_budget(base, outcomes, clock)
        findings += Findings(exhibits={"parameters": parameter_table(base.parameters, context.interval)})

    scenarios = {}
    for name in clock.each("Scenarios", list(variants)):
        case = fit_case(variants[name], fitter)
        scenarios[name] = simulate_case(case, replace(context, detail="figures", base=outcomes))
        with clock.stage("assess"):
            again = _refits(case, base)
            found = case.describe() + computation(case, again, scenarios[name], supplied=bool(supplied))
            found += _unpaired(again.keys() & base.fits)
        findings += Findings(_new_concerns(found, findings, f"scenarios.{name}", f"In the scenario {name}"))
    for model, _ in base.models():
        if isinstance(model, ComparesScenarios):
            alike = {name: found[model.name] for name, found in scenarios.items() if model.name in found}
            findings += model.compare(outcomes[model.name], alike, context)
    return Analysis(base, outcomes, scenarios, findings, fitter, tuple(fit.block.name for fit in supplied))


def _refits(case: Case, base: Case) -> dict[str, Fit]:
    """The fits of ``case`` that are not the base case's."""
    shared = {id(fit.draws) for fit in base.fits.values()}
    return {name: fit for name, fit in case.fits.items() if id(fit.draws) not in shared}


def _unpaired(blocks: Set[str]) -> Findings:
    """Two fits of a block have unrelated draws, so the spread of their difference is not that of the change."""
    if not blocks:
        return Findings()
    message = (
        f"{', '.join(sorted(blocks))} was fitted again to changed data, so its draws are not the base case's. "
        "The mean of each change holds, but its interval is too wide: it has the spread of both fits."
    )
    advice = "To hold the parameters as they are, set run.calibration to this run's posterior.nc."
    return Findings.of(Check("paired_draws", "warn", message, advice=advice, question="uncertainty"))


def computation(case: Case, fits: Mapping[str, Fit], outcomes: Outcomes, *, supplied: bool = False) -> Findings:
    """Did the computation work? The sampler's diagnostics, Monte Carlo error and the simulators' findings.

    Where the user ``supplied`` draws, they set the size of every fit.
    """
    run, findings = case.study.sections.run, Findings()
    if fits:
        from firmrisk.inference.convergence import convergence

        findings += convergence(list(fits.values()), case.study.sections.checks, "user" if supplied else "study")
    found, paths = headlines(outcomes), max(outcome.paths for outcome in outcomes.values())
    names = leading_first({name: each.meaning for name, each in found.items()})
    pds = [name for name in names if found[name].meaning.kind == "probability"]
    for name in pds:
        leading = 0.0 if name == pds[0] else float(found[pds[0]].by_draw.mean())
        if check := precision_check(name, found[name], run.precision, paths, run.draws, leading):
            findings += Findings.of(check)
    return sum((outcome.findings for outcome in outcomes.values()), findings)


def _new_concerns(found: Findings, known: Findings, prefix: str, where: str) -> tuple[Check, ...]:
    """The checks of a further case that do not pass, unless the base case has the same verdict already."""
    raised = {(check.name, check.verdict) for check in known.checks}
    return tuple(
        replace(check, name=f"{prefix}.{check.name}", message=f"{where}: {check.message}")
        for check in found.checks
        if check.verdict != "pass" and (check.name, check.verdict) not in raised
    )
