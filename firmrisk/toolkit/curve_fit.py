"""The steps of ``default-curve``: read a history, fit it, test the fit, and record the run."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from firmrisk.data.inputs.curve.table import read_history
from firmrisk.data.inputs.options import CurveOptions
from firmrisk.data.parameters import spread_over, stream
from firmrisk.data.progress import Clock
from firmrisk.data.results import REAL_WORLD, Check, Figure, Findings, Meaning
from firmrisk.data.run_files import CURVE
from firmrisk.data.runs import run as stored
from firmrisk.data.runs.curve import Curve, curve_file, read_curve
from firmrisk.data.study.settings import Thresholds
from firmrisk.inference.block import Fit
from firmrisk.inference.curve import evidence, forecasts
from firmrisk.inference.curve.block import PERIOD_SD, CurveBlock
from firmrisk.inference.curve.history import curve_block, without_last_periods
from firmrisk.inference.sampler import sample
from firmrisk.simulate.curve.prediction import pd_draws, plug_in
from firmrisk.simulate.figures import Estimate, horizon_text
from firmrisk.toolkit.run import Run
from firmrisk.toolkit.table_fit import INTERVAL, TableJob, table_run, with_stated_priors

TUNE = 300
TEST_CHAINS, TEST_DRAWS = 2, 500
_TESTED = {
    "default_curve.auc": ("AUC out of time", "curve", "auc"),
    "default_curve.log_loss": ("Log loss out of time", "curve", "log_loss"),
    "default_curve.raw_auc": ("AUC of the raw PD in the test periods", "raw", "auc"),
    "default_curve.raw_log_loss": ("Log loss of the raw PD in the test periods", "raw", "log_loss"),
    "default_curve.constant_log_loss": ("Log loss of one constant in the test periods", "constant", "log_loss"),
}


CurveJob = TableJob[CurveOptions, CurveBlock]


def read_job(content: bytes, options: CurveOptions, order: Sequence[str] = ()) -> CurveJob:
    """Read the table, and build its block under the stated priors. ``order`` is as for `read_history`."""
    history = read_history(content, options, order)
    block, findings = curve_block(history, years=options.years, all_rows=options.all_rows)
    return TableJob({"table": content}, options, history.table, with_stated_priors(block, options), findings)


def stored_block(run: stored.Run) -> CurveBlock:
    """The block that a run of ``default-curve`` fitted."""
    options = CurveOptions.vetted(**run.results["default_curve"])
    curve = read_curve(run.files[CURVE], CURVE)
    return read_job(run.files[options.table.file], options, curve.origin.periods if curve.format == 1 else ()).block


def fit_curve(job: CurveJob, clock: Clock) -> Run:
    """Fit the curve, and gather the evidence on it."""
    block, options, limits = job.block, job.options, Thresholds()
    fit, findings = job.fit(TUNE, clock)
    curve, rng = block.curve(fit.draws), stream(options.seed, block.name, "assess")
    with clock.stage("assess"):
        findings += evidence.assess_fit(block, fit.draws, INTERVAL, limits, rng)
        if job.supplied:
            findings += Findings.of("The curve's draws come from the user's own sampler.")
        else:
            findings += evidence.sample_of_survivors(block, fit.draws)
        findings += Findings(exhibits={"curve_effects": evidence.effects(block, fit.draws, INTERVAL)})
        if block.years > 1:
            findings += evidence.firms_resampled(block, fit.draws, curve)
            findings += Findings(exhibits={"curve_years": evidence.term_structure(block, curve, INTERVAL)})
        findings += _test_out_of_time(job, clock, limits)
        estimates = _estimates(block, fit, curve)
    scores = {name: (Meaning(label, "number"), Figure.exact(value)) for name, label, value in _test_scores(findings)}
    origin = curve.origin.model_copy(update={"concerns": findings.concerns, "source": Path(options.table.file).name})
    return table_run(job, fit, findings, estimates, scores, {CURVE: curve_file(replace(curve, origin=origin))})


def _test_out_of_time(job: CurveJob, clock: Clock, limits: Thresholds) -> Findings:
    earlier, seed = without_last_periods(job.block), job.options.seed
    if earlier is None:
        message = "There is no out-of-time test: the periods before the last third hold too little to fit a curve."
        advice = "Give a column period, with defaults and every feature in the earlier periods too."
        return Findings.of(Check("default_curve.out_of_time", "warn", message, advice=advice, question="fit"))
    draws = min(TEST_DRAWS, job.options.draws)
    fit = sample(earlier, chains=TEST_CHAINS, draws=draws, tune=TUNE, seed=seed, clock=clock)
    rng = stream(seed, earlier.name, "out of time")
    return forecasts.out_of_time(job.block, len(earlier.periods), earlier.curve(fit.draws), INTERVAL, limits, rng)


def _test_scores(findings: Findings) -> Iterator[tuple[str, str, float]]:
    """The name, label and value of each figure of the out-of-time test."""
    if (table := findings.exhibits.get("curve_test")) is not None:
        scores = table.set_index("forecast")
        for name, (label, forecast, score) in _TESTED.items():
            if forecast in scores.index:
                yield name, label, scores.loc[forecast, score]
    if (table := findings.exhibits.get("curve_test_years")) is not None:
        for row in table[table["tested"]].itertuples():
            yield f"default_curve.auc_year_{row.year}", f"AUC out of time, year {row.year}", row.auc
            yield f"default_curve.log_loss_year_{row.year}", f"Log loss out of time, year {row.year}", row.log_loss


def _estimates(block: CurveBlock, fit: Fit, curve: Curve) -> dict[str, Estimate]:
    total = np.sum([pds.sum(axis=0, dtype=np.float64) for pds in pd_draws(curve, block.variables)], axis=0)
    label = f"Mean PD of the history's rows in a new period, {horizon_text(curve.form.horizon_years)}"
    mean_pd = Meaning(label, "probability", True, measure=REAL_WORLD)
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
