"""Applying a run's default curve to a table of firms."""

from __future__ import annotations

import warnings

import pandas as pd

from firmrisk.data.errors import InputError
from firmrisk.data.inputs.arguments import TableLike, open_table
from firmrisk.data.inputs.curve.table import read_firms
from firmrisk.data.run_files import CURVE
from firmrisk.data.runs.curve import read_curve
from firmrisk.data.runs.run import Run
from firmrisk.simulate.curve.prediction import pd_draws, summarise_rows, unfamiliar
from firmrisk.simulate.curve.terms import variables_of


def predict(run: Run, table: TableLike, interval: float) -> pd.DataFrame:
    """See `firmrisk.Run.predict`."""
    if CURVE not in run.files:
        cause = f"this is a {run.results['command']} run, which has no default curve"
        raise InputError(cause, str(run.folder or ""), remedy="Use the run that default_curve returns")
    if not 0 < interval < 1:
        raise InputError(f"{interval!r} is out of range", place="interval", remedy="Give a fraction, such as 0.9")
    curve = read_curve(run.files[CURVE], CURVE)
    firms = read_firms(*open_table(table), curve.form)
    variables = variables_of(curve.form, firms.frame)
    found = summarise_rows(pd_draws(curve, variables), interval)[["mean", "lower", "upper"]].set_axis(firms.frame.index)
    if isinstance(table, pd.DataFrame):  # The reader sets blank rows aside, and the user's rows must still line up.
        found = found.reindex(range(1, len(table) + 1)).set_axis(table.index)
    sentences = [*(check.message for check in firms.checks), *unfamiliar(curve, variables)]
    if len(unscored := found.index[found["mean"].isna()]):
        sentences.append(f"{len(unscored):,} rows get NaN, since they have no score. The first is {unscored[0]!r}.")
    if sentences:
        warnings.warn(" ".join(sentences), stacklevel=3)
    return found
