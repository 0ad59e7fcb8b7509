"""The steps that every workflow takes with one case of a study: read, fit, simulate.

A case is the base study or one of its scenarios. Its calibration is a stored posterior that stands in for a fit, as
``run.calibration`` names one. It has nothing to do with ``calibrated.pd``, which comes from a default curve.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from firmrisk.data.errors import InputError
from firmrisk.data.inputs.in_use import input_warnings
from firmrisk.data.inputs.master_scale import read_master_scale
from firmrisk.data.parameters import Drawer, Parameter, Parameters, draw_count
from firmrisk.data.progress import Clock
from firmrisk.data.results import Figure, Findings
from firmrisk.data.runs.calibration import read_calibration
from firmrisk.data.study.documents import Document
from firmrisk.data.study.study import Study
from firmrisk.models import models_of
from firmrisk.models.base import Context, Model, Outcome

if TYPE_CHECKING:
    from firmrisk.inference.block import Block, Fit
    from firmrisk.models.fitter import Fitter
    from firmrisk.simulate.figures import Estimate

Outcomes = Mapping[str, Outcome]


@dataclass(frozen=True)
class Case:
    """A study whose inputs have been read and, after `fit_case`, whose parameters have been drawn."""

    study: Study
    inputs: Mapping[str, Any]
    calibration: Parameters
    fitted: Parameters = field(default_factory=dict)
    parameters: Parameters = field(default_factory=dict)
    fits: Mapping[str, Fit] = field(default_factory=dict)

    def models(self) -> Iterator[tuple[Model[Any], Any]]:
        """Each model with its inputs."""
        return ((model, self.inputs[model.name]) for model in models_of(self.study.sections))

    def describe(self) -> Findings:
        """What the models understood."""
        return sum((model.describe(inputs) for model, inputs in self.models()), input_warnings(self.study, self.inputs))

    def blocks(self) -> dict[str, Block]:
        """The blocks that it fits, under the study's priors."""
        return {name: block.with_priors(self.study.sections.priors) for name, block in self._default_blocks().items()}

    def _default_blocks(self) -> dict[str, Block]:
        fitted = [(model, inputs) for model, inputs in self.models() if not owned_by(model, self.calibration)]
        return {block.name: block for model, inputs in fitted for block in model.blocks(inputs)}

    def vet_priors(self, names: Iterable[str]) -> None:
        """Refuse those of the study's priors that fit no parameter. A calibrated model's have no effect."""
        calibrated = {name.split(".")[0] for name in self.calibration}
        if names := [name for name in names if name.split(".")[0] not in calibrated]:
            from firmrisk.steps.priors import vet_priors  # It loads SciPy, which `check` can mostly do without.

            stated = {name: self.study.sections.priors[name] for name in names}
            vet_priors(stated, self._default_blocks(), self.study.error)

    def context(self, clock: Clock, **changes: Any) -> Context:
        """The study's settings for simulating, with any ``changes``."""
        run = self.study.sections.run
        context = Context(run.seed, run.paths, run.precision, run.interval, self.study.sections.checks, clock)
        return replace(context, **changes)

    def changed(self, overrides: Document) -> Case:
        """This case read again with some keys overridden, and not yet fitted."""
        return read_case(self.study.changed(overrides), self.calibration)

    def with_fitted(self, fitted: Parameters, count: int | None = None) -> Case:
        """This case with ``fitted`` as its fitted parameters, and ``count`` draws of each belief."""
        run = self.study.sections.run
        count = count or (draw_count(fitted) if draw_count(fitted) > 1 else run.chains * run.draws)
        parameters: dict[str, Parameter] = {}
        for model, inputs in self.models():
            parameters |= model.parameters(inputs, owned_by(model, fitted), Drawer(run.seed, count))
        return replace(self, fitted=fitted, parameters=parameters)


def owned_by(model: Model[Any], named: Mapping[str, Any]) -> dict[str, Any]:
    """The entries whose names begin with one of the model's sections."""
    return {name: item for name, item in named.items() if name.split(".")[0] in model.sections}


def read_case(study: Study, calibration: Parameters | None = None) -> Case:
    """Read every input. ``calibration`` stands in for the one that the study names, if any."""
    try:
        return _read_case(study, calibration)
    except InputError as error:
        if not study.in_run or study.as_written:
            raise
        return _read_case(replace(study, refusal=str(error)), calibration)


def _read_case(study: Study, calibration: Parameters | None) -> Case:
    calibration = read_calibration(study) if calibration is None else calibration
    models = models_of(study.sections)
    if study.sections.run.calibration and calibration and not any(owned_by(m, calibration) for m in models):
        cause = "it holds no parameter of this study's models"
        raise study.error("run.calibration", cause, "Name this firm's calibration")
    inputs: dict[str, Any] = {}
    for model in models:
        inputs[model.name] = model.read(study, owned_by(model, calibration), inputs)
    return Case(study, inputs, calibration)


def read_cases(study: Study) -> tuple[Case, dict[str, Case]]:
    """The base case and each scenario, with the priors that each states vetted."""
    base = read_case(study)
    read_master_scale(study)
    base.vet_priors(study.sections.priors)
    scenarios = {name: read_case(each, base.calibration) for name, each in study.scenarios().items()}
    for case in scenarios.values():
        stated = case.study.sections.priors
        case.vet_priors(name for name in stated if stated[name] != study.sections.priors.get(name))
    return base, scenarios


def fit_case(case: Case, fitter: Fitter) -> Case:
    """Fit each model that the calibration does not cover, and draw every parameter."""
    fitter = fitter.for_another_case(case.study.sections.priors)
    fitted: dict[str, Parameter] = {}
    for model, inputs in case.models():
        fitted |= owned_by(model, case.calibration) or fitter.parameters(model.blocks(inputs))
    counts = {len(parameter.draws) for parameter in fitted.values()} - {1}
    if len(counts) > 1:
        cause = f"it has {draw_count(case.calibration):,} draws, and the models fitted now have {fitter.count:,}"
        raise case.study.error("run.calibration", cause, "Set run.chains and run.draws to match it")
    return replace(case.with_fitted(fitted), fits=fitter.fits)


def simulate_case(
    case: Case, context: Context, parameters: Parameters | None = None, reused: Outcomes | None = None
) -> dict[str, Outcome]:
    """Run each model's simulator, on the case's own parameters unless others are given.

    A model that has an outcome in ``reused`` is not run.
    """
    parameters = case.parameters if parameters is None else parameters
    outcomes: dict[str, Outcome] = {}
    for model, inputs in case.models():
        if reused and model.name in reused:
            outcomes[model.name] = reused[model.name]
            continue
        with context.clock.stage("simulate", "" if context.detail == "draws" else f"Simulating {model.name}"):
            outcomes[model.name] = model.simulate(inputs, parameters, replace(context, earlier=dict(outcomes)))
    return outcomes


def estimates(outcomes: Outcomes) -> dict[str, Estimate]:
    """Every figure's estimate, by name."""
    return {name: each for outcome in outcomes.values() for name, each in outcome.estimates.items()}


def figures_of(case: Case, outcomes: Outcomes) -> dict[str, Figure]:
    """Every figure, summarised at the study's interval."""
    from firmrisk.simulate.figures import summarise

    return {name: summarise(each, case.study.sections.run.interval) for name, each in estimates(outcomes).items()}


def headlines(outcomes: Outcomes) -> dict[str, Estimate]:
    """The headline figures' estimates."""
    return {name: each for name, each in estimates(outcomes).items() if each.meaning.headline}
