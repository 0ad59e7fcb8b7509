"""The steps of ``default-rates``: read a history, fit it, check the fit, and record the run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from firmrisk.data.inputs.rates.history import RatesHistory, RatesOptions, read_history
from firmrisk.data.parameters import stream
from firmrisk.data.progress import Clock
from firmrisk.data.results import REAL_WORLD, Figure, Kind, Meaning
from firmrisk.data.run_files import RATES
from firmrisk.data.runs import run as stored
from firmrisk.data.runs.rates import Rates, rates_file
from firmrisk.data.study.settings import Thresholds
from firmrisk.inference.block import Fit
from firmrisk.inference.convergence import convergence
from firmrisk.inference.rates import classical, evidence
from firmrisk.inference.rates.block import CORRELATION, FACTOR, NAME, PD, PERSISTENCE, RatesBlock, rates_block
from firmrisk.inference.sampler import sample
from firmrisk.simulate.figures import Estimate
from firmrisk.toolkit.run import Run
from firmrisk.toolkit.table_fit import CHAINS, INTERVAL, TableJob, table_run, with_stated_priors

TUNE = 400
_MORE_DRAWS = "Raise --draws. If that does not help, the data say too little about a parameter: narrow its prior."


@dataclass(frozen=True)
class RatesJob(TableJob[RatesOptions, RatesBlock]):
    """A rating system's history, read and vetted."""

    history: RatesHistory


def read_job(contents: Mapping[str, bytes], options: RatesOptions) -> RatesJob:
    """Read the tables, and build their block under the stated priors."""
    history = read_history(contents, options)
    block = with_stated_priors(rates_block(history), options)
    return RatesJob(contents, options, history.table, block, history.findings, history)


def stored_job(run: stored.Run) -> RatesJob:
    """What a run of ``default-rates`` read."""
    options = RatesOptions.vetted(**run.results[NAME])
    refs = {"table": options.table, "master_scale": options.master_scale}
    return read_job({key: run.files[ref.file] for key, ref in refs.items() if ref}, options)


def rates_of(fit: Fit, block: RatesBlock, *, yearly: bool = True) -> Rates:
    """What a forecast or a book needs of a fit."""
    draws = fit.draws
    posterior = draws[PD], draws[CORRELATION], draws[PERSISTENCE], draws[FACTOR][:, -1]
    return Rates(block.grades, block.periods, *posterior, *classical.maximum_likelihood(block), yearly)


def fit_rates(job: RatesJob, clock: Clock, supplied: Fit | None = None) -> Run:
    """Fit the history unless a fit is ``supplied``, and gather the evidence on it."""
    block, options, limits = job.block, job.options, Thresholds()
    fit = supplied or sample(block, chains=CHAINS, draws=options.draws, tune=TUNE, seed=options.seed, clock=clock)
    with clock.stage("assess", "Checking the fit"):
        rates, converged = rates_of(fit, block, yearly=job.history.yearly), convergence([fit], limits)
        findings = job.findings + replace(converged, checks=(replace(converged.checks[0], advice=_MORE_DRAWS),))
        findings += evidence.assess_fit(block, fit.draws, INTERVAL, limits, stream(options.seed, NAME, "assess"))
        findings += evidence.by_grade(block, rates, options.quantile, INTERVAL)
    rates = replace(rates, concerns={each.name: each.verdict for each in findings.checks if each.verdict != "pass"})
    others = _other_figures(findings.exhibits["rates_grades"], options.quantile)
    files = {RATES: rates_file(rates)}
    run = table_run(job, fit, findings, _estimates(block, rates), others, files, supplied=supplied is not None)
    order = job.history.order
    return replace(run, results={**run.results, "grade_order": {"source": order.source, "reversed": order.reversed}})


def _estimates(block: RatesBlock, rates: Rates) -> dict[str, Estimate]:
    horizon = "1 year" if rates.yearly else "one period"
    mix = block.latest_mix
    pds = {"mean_pd": ("Mean PD of the latest obligors", rates.pds @ mix, np.nansum(rates.plug_in_pds * mix))}
    for grade, draws, plug_in in zip(rates.grades, rates.pds.T, rates.plug_in_pds, strict=True):
        pds[f"{grade}.pd"] = (f"PD of grade {grade}", draws, plug_in)
    found = {}
    for name, (label, draws, plug_in) in pds.items():
        kind: Kind = "probability" if plug_in else "fraction"  # A probability of 0 would show as too small to resolve.
        found[f"{NAME}.{name}"] = Estimate(
            Meaning(f"{label}, {horizon}", kind, True, measure=REAL_WORLD), draws, plug_in
        )
    return found | {
        CORRELATION: Estimate(
            Meaning("Asset correlation", "number", True), rates.correlation, rates.plug_in_correlation
        ),
        PERSISTENCE: Estimate(Meaning("Persistence of the factor", "number", True), rates.persistence),
    }


def _other_figures(grades: pd.DataFrame, quantile: float) -> dict[str, tuple[Meaning, Figure]]:
    found, level = {}, f"{100 * quantile:g}%"
    for row in grades.to_dict("records"):
        conservative = replace(Figure.exact(row["conservative_pd"]), mcse=row["conservative_mcse"], plug_in=None)
        average = None if np.isnan(row["long_run_average"]) else row["long_run_average"]
        name, of_grade = f"{NAME}.{row['grade']}", f"of grade {row['grade']}"
        found[f"{name}.long_run_average"] = Meaning(f"Long-run average {of_grade}", "fraction"), Figure.exact(average)
        for key, label, figure in (
            ("conservative_pd", "Conservative PD", conservative),
            ("most_prudent_pd", "Most prudent PD", Figure.exact(row["most_prudent_pd"])),
        ):
            found[f"{name}.{key}"] = (
                Meaning(f"{label} {of_grade}, at {level}", "probability", measure=REAL_WORLD),
                figure,
            )
    return found
