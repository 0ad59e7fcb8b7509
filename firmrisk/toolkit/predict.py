"""Applying a run's default curve to a table of firms."""

from __future__ import annotations

import warnings

import pandas as pd

from firmrisk.data.errors import InputError
from firmrisk.data.inputs.arguments import TableLike, open_table
from firmrisk.data.inputs.curve.table import read_firms
from firmrisk.data.inputs.rates.history import read_cohorts
from firmrisk.data.run_files import CURVE, RATES
from firmrisk.data.runs.curve import read_curve
from firmrisk.data.runs.rates import read_rates
from firmrisk.data.runs.run import Run
from firmrisk.models.calibrated.checks import unfamiliar
from firmrisk.simulate.curve.prediction import pd_draws, summarise_rows
from firmrisk.simulate.curve.terms import variables_of
from firmrisk.simulate.rates import forecast


def predict(run: Run, table: TableLike, interval: float, year: int) -> pd.DataFrame:
    """See `firmrisk.Run.predict`."""
    if CURVE not in run.files and RATES not in run.files:
        cause = f"this is a {run.results['command']} run, which has no default curve"
        raise InputError(cause, str(run.folder or ""), remedy="Use the run that default_curve or default_rates returns")
    if not 0 < interval < 1:
        raise InputError(f"{interval!r} is out of range", place="interval", remedy="Give a fraction, such as 0.9")
    if RATES in run.files:
        if year != 1:
            cause = "default rates are forecast for the next period alone"
            raise InputError(cause, place="year", remedy="Leave it out")
        rates = read_rates(run.files[RATES], RATES)
        return _lined_up(forecast(rates, read_cohorts(*open_table(table), rates.grades), interval), table)
    curve = read_curve(run.files[CURVE], CURVE)
    if isinstance(year, bool) or year not in range(1, curve.years + 1):
        remedy = f"Give a whole number from 1 to {curve.years}" if curve.years > 1 else "Give 1"
        raise InputError(f"the curve has no year {year!r}", place="year", remedy=f"{remedy}, or fit it with more years")
    firms = read_firms(*open_table(table), curve.form)
    variables = variables_of(curve.form, firms.frame)
    found = summarise_rows(pd_draws(curve, variables, int(year)), interval)
    found = _lined_up(found[["mean", "lower", "upper"]].set_axis(firms.frame.index), table)
    sentences = [*(check.message for check in firms.checks), *unfamiliar(curve, variables)]
    if len(unscored := found.index[found["mean"].isna()]):
        sentences.append(f"{len(unscored):,} rows get NaN, since they have no score. The first is {unscored[0]!r}.")
    if sentences:
        warnings.warn(" ".join(sentences), stacklevel=3)
    return found


def _lined_up(found: pd.DataFrame, table: TableLike) -> pd.DataFrame:
    """The reader sets blank rows aside, and a DataFrame's rows must still line up with the result."""
    return found.reindex(range(1, len(table) + 1)).set_axis(table.index) if isinstance(table, pd.DataFrame) else found
