"""The steps of ``default-rates``: read a history, fit it, check the fit, and record the run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from firmrisk.data.inputs.options import RatesOptions
from firmrisk.data.inputs.rates.history import RatesHistory, read_history
from firmrisk.data.parameters import stream
from firmrisk.data.progress import Clock
from firmrisk.data.results import REAL_WORLD, Figure, Kind, Meaning
from firmrisk.data.run_files import RATES
from firmrisk.data.runs import run as stored
from firmrisk.data.runs.rates import Rates, rates_file
from firmrisk.data.study.settings import Thresholds
from firmrisk.inference.block import Fit
from firmrisk.inference.rates import classical, evidence
from firmrisk.inference.rates.block import CORRELATION, FACTOR, NAME, PD, PERSISTENCE, RatesBlock, rates_block
from firmrisk.simulate.figures import Estimate
from firmrisk.toolkit.run import Run
from firmrisk.toolkit.table_fit import INTERVAL, TableJob, table_run, with_stated_priors

TUNE = 400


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


def fit_rates(job: RatesJob, clock: Clock) -> Run:
    """Fit the history, and gather the evidence on it."""
    block, options, limits = job.block, job.options, Thresholds()
    fit, findings = job.fit(TUNE, clock)
    with clock.stage("assess"):
        rates = rates_of(fit, block, yearly=job.history.yearly)
        findings += evidence.assess_fit(block, fit.draws, INTERVAL, limits, stream(options.seed, NAME, "assess"))
        findings += evidence.by_grade(block, rates, options.quantile, INTERVAL)
    others = _other_figures(findings.exhibits["rates_grades"], options.quantile)
    files = {RATES: rates_file(replace(rates, concerns=findings.concerns))}
    order = {"source": job.history.order.source, "reversed": job.history.order.reversed}
    return table_run(job, fit, findings, _estimates(block, rates), others, files, grade_order=order)


def _estimates(block: RatesBlock, rates: Rates) -> dict[str, Estimate]:
    horizon, mix = "1 year" if rates.yearly else "one period", block.latest_mix
    pds = {"mean_pd": ("Mean PD of the latest obligors", rates.pds @ mix, np.nansum(rates.plug_in_pds * mix))}
    for grade, draws, plug_in in zip(rates.grades, rates.pds.T, rates.plug_in_pds, strict=True):
        pds[f"{grade}.pd"] = (f"PD of grade {grade}", draws, plug_in)
    found = {}
    for name, (label, draws, plug_in) in pds.items():
        kind: Kind = "probability" if plug_in else "fraction"  # A probability of 0 would show as too small to resolve.
        meaning = Meaning(f"{label}, {horizon}", kind, True, measure=REAL_WORLD)
        found[f"{NAME}.{name}"] = Estimate(meaning, draws, plug_in)
    correlation = Meaning("Asset correlation", "number", True)
    found[CORRELATION] = Estimate(correlation, rates.correlation, rates.plug_in_correlation)
    found[PERSISTENCE] = Estimate(Meaning("Persistence of the factor", "number", True), rates.persistence)
    return found


def _other_figures(grades: pd.DataFrame, quantile: float) -> dict[str, tuple[Meaning, Figure]]:
    prudent_pd = partial(Meaning, kind="probability", measure=REAL_WORLD)
    found, level = {}, f"{100 * quantile:g}%"
    for row in grades.to_dict("records"):
        conservative = replace(Figure.exact(row["conservative_pd"]), mcse=row["conservative_mcse"], plug_in=None)
        average, prudent = Figure.exact(row["long_run_average"]), Figure.exact(row["most_prudent_pd"])
        name, of_grade = f"{NAME}.{row['grade']}", f"of grade {row['grade']}"
        found[f"{name}.long_run_average"] = Meaning(f"Long-run average {of_grade}", "fraction"), average
        found[f"{name}.conservative_pd"] = prudent_pd(f"Conservative PD {of_grade}, at {level}"), conservative
        found[f"{name}.most_prudent_pd"] = prudent_pd(f"Most prudent PD {of_grade}, at {level}"), prudent
    return found
