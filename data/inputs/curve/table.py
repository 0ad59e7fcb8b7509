"""Tables of firms for the default curve: a history of defaults to fit, or firms to predict."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmrisk.data.errors import InputError
from firmrisk.data.inputs.curve.options import CurveOptions
from firmrisk.data.results import Check, Findings
from firmrisk.data.runs.curve import CurveForm, ScoreKind
from firmrisk.data.study.market import RANGES
from firmrisk.data.tables import Column, Layout, MoneyUnit, Table, TableRef, parse_day, read_table

SCORE, LEVERAGE, VOLATILITY = "score", "market_leverage", "equity_volatility"
"""The names of the variables that follow from a firm's score columns."""
SCORE_COLUMNS: dict[ScoreKind, tuple[str, ...]] = {
    "snapshot": ("equity", "debt", "equity_volatility"),
    "distance": ("distance",),
    "pd": ("pd",),
}
MOST_PERIODS = 400
_SCORES = (
    Column("equity", "number", required=False, blank=True),
    Column("debt", "number", required=False, blank=True),
    Column("equity_volatility", "number", required=False, blank=True),
    Column("rate", "fraction", required=False, blank=True, above=RANGES["rate"].above, below=RANGES["rate"].below),
    Column(
        "distance",
        "number",
        required=False,
        blank=True,
        aliases=("distance to default", "dd"),
        auxiliary=True,
        ranked=True,
    ),
    Column("pd", "fraction", required=False, blank=True, at_least=0, at_most=1, auxiliary=True, usually_below=0.3),
)
_HISTORY = (
    Column("defaulted", "text", repeats=True, aliases=("default", "default_flag", "bankrupt", "デフォルト", "倒産")),
    Column("period", "text", required=False, repeats=True, aliases=("year", "fiscal year", "cohort", "年度", "年")),
    Column("firm", "text", required=False, blank=True, repeats=True, aliases=("obligor", "company", "企業", "会社")),
)
_FLAGS = dict.fromkeys(("1", "1.0", "true", "yes", "y"), True) | dict.fromkeys(("0", "0.0", "false", "no", "n"), False)


@dataclass(frozen=True)
class DefaultHistory:
    """Firm-periods, each with whether the firm defaulted within the horizon."""

    table: Table
    form: CurveForm
    defaulted: NDArray[np.bool_]
    period: NDArray[np.int64]
    """Each row's position in `periods`."""
    periods: tuple[str, ...]
    """From the earliest to the latest."""
    findings: Findings


def read_history(content: bytes, options: CurveOptions) -> DefaultHistory:
    """Read a history. Unless the options name the score, it is the first kind whose columns the table has."""
    ref, features = options.table, options.features
    for name in {"defaulted", "period", "firm", SCORE, LEVERAGE} & set(features):
        raise InputError(f"{name!r} cannot be a feature", ref.file, "--feature", "Leave it out, or rename the column")
    table = _read(content, ref, _HISTORY, features)
    kinds = [kind for kind, names in SCORE_COLUMNS.items() if all(name in table.frame for name in names)]
    if not kinds:
        raise table.error("there is no score", "Add equity, debt and equity_volatility; or distance; or pd")
    score = options.score or kinds[0]
    own = {VOLATILITY} if score == "snapshot" else set()
    form = CurveForm(
        score=score,
        horizon_years=options.horizon_years,
        uses_rate=score == "snapshot" and "rate" in table.frame,
        features=tuple(name for name in dict.fromkeys(features) if name not in own),
    )
    _check_columns(table, form)
    notes = []
    if len(kinds) > 1:
        notes.append(f"The table has several kinds of score, and the curve takes the {score}. --score chooses another.")
    if score == "snapshot" and not form.uses_rate:
        notes.append("The table has no rate, so this curve solves every snapshot at a rate of 0.")
    defaulted = _flags(table)
    period, periods = _periods(table)
    checks = (*table.checks, *_repeats(table, defaulted), *_doubts(table, form))
    return DefaultHistory(table, form, defaulted, period, periods, Findings(checks, tuple(notes)))


def read_firms(content: bytes, ref: TableRef, form: CurveForm) -> Table:
    """Read firms that have all that a curve of this form takes."""
    table = _read(content, ref, (), form.features)
    _check_columns(table, form)
    return table


def _read(content: bytes, ref: TableRef, more: Sequence[Column], features: Sequence[str]) -> Table:
    known = {column.name for column in _SCORES}
    named = [Column(name, "number", blank=True, ranked=True) for name in dict.fromkeys(features) if name not in known]
    # Only the ratio of equity to debt is used, so they are read as plain numbers and the money is never consulted.
    return read_table(content, ref, Layout((*more, *named, *_SCORES), historical=True), MoneyUnit(""))


def _check_columns(table: Table, form: CurveForm) -> None:
    needed = [*SCORE_COLUMNS[form.score], *(["rate"] if form.uses_rate else []), *form.features]
    for name in needed:
        if name not in table.frame:
            raise table.error(f"there is no column {name}", f"This curve takes {', '.join(needed)}")
    if form.score == "snapshot" and (middle := table.frame[VOLATILITY].median()) >= 5:
        cause = f"half the volatilities are {middle:g} or more. Was per cent meant?"
        raise table.error(cause, "Give them as yearly fractions, such as 0.3", column=VOLATILITY)


def _doubts(table: Table, form: CurveForm) -> Iterator[Check]:
    """Signs that the rows are not single firms, or that a snapshot's columns are in other units than they must be."""
    assert table.ref is not None
    for heading, texts in table.spare.items():
        if re.fullmatch(r"(?i)n|count|obligors|weights?|freq(uency)?|件数", heading) and (texts != "1").any():
            message = f"Column {heading!r} is not read, so each row counts as one firm."
            advice = f"Give a row for each firm, or confirm it with {table.ref.with_key('ignore', [heading])}."
            yield Check("default_curve.weights", "warn", message, advice=advice)
    if form.score != "snapshot":
        return
    ratio, volatility = (table.frame["equity"] / table.frame["debt"]).median(), table.frame[VOLATILITY].median()
    if ratio < 1 / 100 or ratio > 100:
        message = f"The median firm's equity is {ratio:.3g} times its debt."
        yield Check("default_curve.units", "warn", message, ratio, advice="Give both in one unit of money.")
    elif volatility < 0.06:
        message = f"The median volatility is {volatility:.1%}, which is more like a day's than a year's."
        yield Check("default_curve.units", "warn", message, volatility, advice="Give yearly volatilities.")


def _flags(table: Table) -> NDArray[np.bool_]:
    column = table.frame["defaulted"].astype(str)
    flags = column.str.normalize("NFKC").str.lower().map(_FLAGS)
    for row in flags.index[flags.isna()][:1]:
        cause = f"{column[row]!r} does not say whether the firm defaulted"
        raise table.error(cause, "Write 1 or 0, with a row for each firm and period", row=row, column="defaulted")
    return np.asarray(flags, dtype=bool)


def _periods(table: Table) -> tuple[NDArray[np.int64], tuple[str, ...]]:
    if "period" not in table.frame:
        return np.zeros(len(table.frame), dtype=np.int64), ("all",)
    column = table.frame["period"].astype(str).str.removesuffix(".0").str.removesuffix(" 00:00:00")
    labels = list(column.unique())
    if len(labels) > MOST_PERIODS:
        cause = f"there are {len(labels):,} periods, and the limit is {MOST_PERIODS}"
        raise table.error(cause, "Give each row's year or quarter, not its day", column="period")
    try:
        labels.sort(key=parse_day)
    except ValueError:
        labels.sort(key=_year_first)
    return pd.Categorical(column, labels).codes.astype(np.int64), tuple(labels)


def _year_first(label: str) -> tuple[list[int], str]:
    """Sorts labels such as 7, FY2003, 2003Q1 and "Q1 2003" by time."""
    numbers = re.findall(r"\d+", label)
    return [int(each) for each in sorted(numbers, key=lambda each: len(each) != 4)], label


def _repeats(table: Table, defaulted: NDArray[np.bool_]) -> Iterator[Check]:
    frame = table.frame
    if "firm" not in frame:
        return
    named = (frame["firm"] != "").to_numpy()
    if "period" in frame and (twice := frame.index[named & frame.duplicated(["firm", "period"])]).size:
        message = f"{len(twice):,} rows repeat a firm and period, the first in row {twice[0]}. Each counts as evidence."
        yield Check("default_curve.repeated_rows", "warn", message, len(twice), advice="Keep one row of each.")
    failures = frame.loc[named & defaulted, "firm"]
    if again := failures[failures.duplicated()].nunique():
        message = f"{again:,} firms default in more than one row. Each row counts as a default of its own."
        advice = "Mark only the rows whose horizon holds the default. Where horizons overlap, intervals are too narrow."
        yield Check("default_curve.repeated_defaults", "warn", message, again, advice=advice)
