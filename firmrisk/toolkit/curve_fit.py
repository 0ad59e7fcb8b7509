"""The steps of ``default-curve``: read a history, fit it, test the fit, and record the run."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from firmrisk.data.errors import InputError
from firmrisk.data.inputs.curve.options import CurveOptions, curve_options
from firmrisk.data.inputs.curve.table import read_history
from firmrisk.data.parameters import spread_over, stream
from firmrisk.data.progress import Clock
from firmrisk.data.results import REAL_WORLD, Check, Figure, Findings, Meaning
from firmrisk.data.run_files import CURVE
from firmrisk.data.runs import run as stored
from firmrisk.data.runs.curve import Curve, curve_file
from firmrisk.data.runs.draws import DRAWS
from firmrisk.data.study.settings import Thresholds
from firmrisk.data.tables import Table
from firmrisk.inference.block import Fit
from firmrisk.inference.convergence import convergence
from firmrisk.inference.curve import evidence
from firmrisk.inference.curve.block import PERIOD_SD, CurveBlock
from firmrisk.inference.curve.history import curve_block, without_last_periods
from firmrisk.inference.sampler import sample
from firmrisk.simulate.curve.prediction import pd_draws, plug_in
from firmrisk.simulate.figures import Estimate, summarise
from firmrisk.steps.priors import vet_priors
from firmrisk.steps.uncertainty import parameter_table
from firmrisk.toolkit.record import figure_draws, fit_fields, new_run, posterior_file
from firmrisk.toolkit.run import Run

CHAINS, TUNE, INTERVAL = 4, 300, 0.9
TEST_CHAINS, TEST_DRAWS = 2, 500
_TESTED = {
    "default_curve.auc": ("AUC out of time", "curve", "auc"),
    "default_curve.log_loss": ("Log loss out of time", "curve", "log_loss"),
    "default_curve.raw_auc": ("AUC of the raw PD in the test periods", "raw", "auc"),
    "default_curve.raw_log_loss": ("Log loss of the raw PD in the test periods", "raw", "log_loss"),
    "default_curve.constant_log_loss": ("Log loss of one constant in the test periods", "constant", "log_loss"),
}


@dataclass(frozen=True)
class CurveJob:
    """A history that has been read and vetted."""

    content: bytes
    options: CurveOptions
    table: Table
    block: CurveBlock
    findings: Findings


def read_job(content: bytes, options: CurveOptions) -> CurveJob:
    """Read the table, and build its block under the stated priors."""
    history = read_history(content, options)
    block, findings = curve_block(history, all_rows=options.all_rows)

    def error(key: str, cause: str, remedy: str) -> InputError:
        return InputError(cause, place=key, remedy=remedy)

    vet_priors(options.priors, {block.name: block}, error)
    return CurveJob(content, options, history.table, block.with_priors(options.priors), findings)


def stored_block(run: stored.Run) -> CurveBlock:
    """The block that a run of ``default-curve`` fitted."""
    options = curve_options(**run.results["default_curve"])
    return read_job(run.files[options.table.file], options).block


def fit_curve(job: CurveJob, clock: Clock, supplied: Fit | None = None) -> Run:
    """Fit the curve unless a fit is ``supplied``, and gather the evidence on it."""
    block, options, limits = job.block, job.options, Thresholds()
    fit = supplied or sample(block, chains=CHAINS, draws=options.draws, tune=TUNE, seed=options.seed, clock=clock)
    curve, rng = block.curve(fit.draws), stream(options.seed, block.name, "assess")
    with clock.stage("assess", "Checking the fit"):
        findings = (
            job.findings + convergence([fit], limits) + evidence.assess_fit(block, fit.draws, INTERVAL, limits, rng)
        )
        if supplied is None:
            findings += evidence.sample_of_survivors(block, fit.draws)
        else:
            findings += Findings(notes=("The curve's draws come from the user's own sampler.",))
        findings += Findings(
            exhibits={
                "curve_effects": evidence.effects(block, fit.draws, INTERVAL),
                "parameters": parameter_table(fit.parameters, INTERVAL),
            }
        )
        findings += _test_out_of_time(job, clock, limits)
        estimates = _estimates(block, fit, curve)
    figures = {name: summarise(each, INTERVAL) for name, each in estimates.items()}
    meanings = {name: each.meaning for name, each in estimates.items()}
    if "curve_test" in findings.exhibits:
        scores = findings.exhibits["curve_test"].set_index("forecast")
        for name, (label, forecast, score) in _TESTED.items():
            figures[name], meanings[name] = Figure.exact(scores.loc[forecast, score]), Meaning(label, "number")

    concerns = {check.name: check.verdict for check in findings.checks if check.verdict != "pass"}
    curve = replace(curve, origin=curve.origin.model_copy(update={"concerns": concerns}))
    name = Path(options.table.file).name
    kept = options.model_dump(exclude_unset=True, exclude={"priors"})
    kept["priors"] = {
        key: prior.model_dump(exclude_none=True, exclude={"floor", "ceiling"}) for key, prior in options.priors.items()
    }
    kept["table"]["file"] = f"inputs/{name}"
    files = {f"inputs/{name}": job.content, CURVE: curve_file(curve), DRAWS: figure_draws({None: estimates})}
    inputs = {name: hashlib.sha256(job.content).hexdigest()}
    return new_run(
        "default-curve",
        {"name": name, "money": ""},
        findings,
        files | posterior_file(fit.parameters, [fit]),
        {"inputs": inputs, "seed": options.seed, "chains": fit.chains, "draws": fit.count // fit.chains},
        figures=figures,
        meanings=meanings,
        tables={"defaults": job.table.summary()},
        default_curve=kept,
        **fit_fields([fit]),
    )


def _test_out_of_time(job: CurveJob, clock: Clock, limits: Thresholds) -> Findings:
    earlier, seed = without_last_periods(job.block), job.options.seed
    if earlier is None:
        message = "There is no out-of-time test: the periods before the last third hold too little to fit a curve."
        advice = "Give a column period, with defaults and every feature in the earlier periods too."
        return Findings((Check("default_curve.out_of_time", "warn", message, advice=advice, question="fit"),))
    draws = min(TEST_DRAWS, job.options.draws)
    fit = sample(earlier, chains=TEST_CHAINS, draws=draws, tune=TUNE, seed=seed, clock=clock)
    rng = stream(seed, earlier.name, "out of time")
    return evidence.out_of_time(job.block, earlier, earlier.curve(fit.draws), INTERVAL, limits, rng)


def _estimates(block: CurveBlock, fit: Fit, curve: Curve) -> dict[str, Estimate]:
    total = np.sum([pds.sum(axis=0, dtype=np.float64) for pds in pd_draws(curve, block.variables)], axis=0)
    mean_pd = Meaning("Mean PD of the history's rows in a new period", "probability", True, measure=REAL_WORLD)
    period_sd = fit.parameters[PERIOD_SD]
    return {
        "default_curve.mean_pd": Estimate(
            mean_pd,
            total / len(block.defaulted),
            float(plug_in(curve, block.variables).mean()),
            draws=spread_over(fit.count, len(total)),
        ),
        PERIOD_SD: Estimate(Meaning(period_sd.label, "number", True), period_sd.draws, float(period_sd.point)),
    }
