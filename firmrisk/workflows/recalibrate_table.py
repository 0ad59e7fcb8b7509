"""``firmrisk recalibrate`` for a run of ``default-curve`` or ``default-rates``, given the longer table."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmrisk.data.errors import InputError
from firmrisk.data.inputs.arguments import TableLike, has_options, open_table
from firmrisk.data.inputs.curve.table import read_firms
from firmrisk.data.inputs.options import CurveOptions
from firmrisk.data.inputs.rates.counts import ONE_PERIOD
from firmrisk.data.parameters import stream
from firmrisk.data.progress import Clock
from firmrisk.data.results import Findings, worst
from firmrisk.data.run_files import CURVE, RATES
from firmrisk.data.runs.curve import read_curve
from firmrisk.data.runs.rates import read_rates
from firmrisk.data.runs.run import plain
from firmrisk.data.study.settings import Thresholds
from firmrisk.data.tables import Periods, Table, TableRef, name_key, read_periods
from firmrisk.data.vetted.curve import SCORE
from firmrisk.inference import new_periods
from firmrisk.inference.new_periods import Comparison
from firmrisk.simulate.changes import split_move
from firmrisk.simulate.curve.terms import variables_of
from firmrisk.toolkit import curve_fit, rates_fit
from firmrisk.toolkit.run import Run
from firmrisk.toolkit.table_fit import INTERVAL

_SAME_PERIODS = "Give both tables a column period, written in one way. If the old one must change, fit it again first"
_Compared = tuple[Run, Comparison, list[pd.DataFrame]]
"""The new fit, its comparison with the old one, and the old and the new table's counts."""


def recalibrate_table(old: Run, table: TableLike, clock: Clock, most_restated: float) -> Run:
    """Fit ``table`` under the old run's options, and test the old fit on the periods after its last."""
    name = "default_rates" if RATES in old.files else "default_curve"
    content, ref = open_table(table)
    if Path(ref.file).suffix == ".toml":
        raise InputError("the old run was fitted to a table, not to a study", ref.file, remedy="Give the longer table")
    found, before = Findings(), old.results[name]["table"]
    if len(before) > 1 and not has_options(table) and Path(before["file"]).suffix == Path(ref.file).suffix:
        ref = TableRef(**{**before, "file": ref.file, "total": None})
        found = Findings.of(f"The table is read with the options of the old one: {ref.with_key('total', None)}.")
    new, comparison, counts = (_rates if name == "default_rates" else _curve)(old, content, ref, clock)
    found += new_periods.judge_new_periods(comparison, INTERVAL, Thresholds().incumbent_p)
    found += new_periods.judge_old_periods(counts[0], counts[1], most_restated)

    fitted_on, seen = (each.sort_values("ahead").drop_duplicates("ahead") for each in counts)
    changes, was = {}, old.figures
    for key, figure in new.figures.items():
        if key in was:
            rescored = was[key]
            if key == f"{name}.mean_pd":
                rescored = replace(rescored, mean=comparison.old_mean_pd, median=None)
            changes[key] = split_move(was[key], was[key], rescored, rescored, figure)
    holds = worst(check for check in found.checks if check.question == "calibration") == "pass"
    fields: dict[str, Any] = {
        "command": "recalibrate",
        "subject": new.results["command"],
        "checks": [*new.checks, *found.checks],
        "notes": [*new.results["notes"], *found.notes],
        "recommendation": "keep" if holds else "replace",
        "changes": {key: move for key, move in changes.items() if move},
        "old_run": {
            "created": old.provenance["created"],
            "inputs": old.provenance["inputs"],
            "periods": list(fitted_on["period"]),
        },
        "new_periods": list(seen["period"][seen["ahead"] > 0]),
    }
    return replace(new, results={**new.results, **plain(fields)}, exhibits={**new.exhibits, **found.exhibits})


def _rates(old: Run, content: bytes, ref: TableRef, clock: Clock) -> _Compared:
    with clock.stage("read"):
        before = rates_fit.stored_job(old)
        options = before.options.model_copy(update={"table": ref})
        job = rates_fit.read_job({**before.contents, "table": content}, options)
        steps = _steps_ahead(before.history.periods, job.history.periods, job.table)
    new = rates_fit.fit_rates(replace(job, sized_by="old run"), clock)
    old_rates, new_rates = (read_rates(run.files[RATES], RATES) for run in (old, new))
    rng = stream(job.options.seed, "recalibrate")
    counts = [
        run.exhibits["rates_cohorts"][["grade", "period", "obligors", "defaults"]].assign(
            grade=lambda cohorts: cohorts["grade"].map(name_key), ahead=ahead[each.block.period]
        )
        for run, each, ahead in zip((old, new), (before, job), steps, strict=True)
    ]
    return new, new_periods.compare_rates(old_rates, new_rates, job.block, steps[1], INTERVAL, rng), counts


def _curve(old: Run, content: bytes, ref: TableRef, clock: Clock) -> _Compared:
    with clock.stage("read"):
        options, curve = CurveOptions.vetted(**old.results["default_curve"]), read_curve(old.files[CURVE], CURVE)
        before = curve_fit.read_job(old.files[options.table.file], options)
        job = curve_fit.read_job(content, options.model_copy(update={"table": ref, "score": curve.form.score}))
        old_periods, periods = _periods(before.table), _periods(job.table)
        old_steps, steps = _steps_ahead(old_periods, periods, job.table)
        rows = _rows(before, old_steps[old_periods.of_row]), _rows(job, steps[periods.of_row])
        as_before = variables_of(curve.form, read_firms(content, ref, curve.form).frame.loc[job.block.rows])
    new = curve_fit.fit_curve(replace(job, sized_by="old run"), clock)
    curves, rng = (curve, read_curve(new.files[CURVE], CURVE)), stream(job.options.seed, "recalibrate")
    counts = [
        each.groupby(["ahead", "period"])["defaulted"].agg(obligors="size", defaults="sum").reset_index()
        for each in rows
    ]
    return new, new_periods.compare_curves(curves, (as_before, job.block.variables), rows[1], INTERVAL, rng), counts


def _rows(job: curve_fit.CurveJob, ahead: NDArray[np.int64]) -> pd.DataFrame:
    """The rows that a curve is fitted to. ``ahead`` has the step of each row of the table."""
    block = job.block
    ahead, period = ahead[job.table.frame.index.get_indexer(block.rows)], np.array(block.periods)[block.period]
    return pd.DataFrame(
        {"score": block.variables[SCORE], "defaulted": block.defaulted, "ahead": ahead, "period": period}
    )


def _periods(table: Table) -> Periods:
    if "period" not in table.frame:
        raise table.error("there is no column period, so old and new rows cannot be told apart", _SAME_PERIODS)
    return read_periods(table)


def _steps_ahead(old: Periods, new: Periods, table: Table) -> list[NDArray[np.int64]]:
    """The old and the new table's periods, each in steps after the old one's last."""
    months, last = old.step_months or new.step_months, old.times[-1]
    times = [np.array(each.times) for each in (old, new)]
    steps = [(each - last) * 12 / (months or 12) for each in times]
    if months is None and (np.concatenate(times) % 1).any():  # Days have an order, and no step.
        known = np.unique(np.concatenate(times))
        steps = [np.searchsorted(known, each) - np.searchsorted(known, last) for each in times]
    lined_up = np.allclose(steps[1], steps[1].round(), rtol=0, atol=0.01) and np.abs(steps[1]).max() < 1000
    if not lined_up or new.step_months not in (None, months) or old.labels == (ONE_PERIOD,):
        cause = (
            f"its periods, such as {new.labels[-1]!r}, do not line up with the old run's, such as {old.labels[-1]!r}"
        )
        raise table.error(cause, _SAME_PERIODS)
    return [each.round().astype(np.int64) for each in steps]
