"""Tables of firms for the default curve: a history of defaults to fit, or firms to predict."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.errors import InputError
from firmrisk.data.inputs.curve import accounts
from firmrisk.data.inputs.curve.panel import LaterYears, later_years, periods_of, periods_to_fit, vet_overlap
from firmrisk.data.inputs.options import CurveOptions
from firmrisk.data.inputs.rates.counts import vet_defaulted_already, vet_firms
from firmrisk.data.results import Check, Findings
from firmrisk.data.runs.curve import CurveForm, ScoreKind
from firmrisk.data.study.market import RANGES
from firmrisk.data.tables import Column, Layout, MoneyUnit, Table, TableRef, read_table
from firmrisk.data.vetted.curve import LEVERAGE, RATIOS, SCORE, VOLATILITY

SCORE_COLUMNS: dict[ScoreKind, tuple[str, ...]] = {
    "snapshot": ("equity", "debt", "equity_volatility"),
    "distance": ("distance",),
    "pd": ("pd",),
    "accounts": accounts.NEEDED,
}
_optional = partial(Column, required=False, blank=True)
_SCORES = (
    *(_optional(name, "number") for name in SCORE_COLUMNS["snapshot"]),
    _optional("rate", "fraction", above=RANGES["rate"].above, below=RANGES["rate"].below),
    _optional("distance", "number", aliases=("distance to default", "dd"), auxiliary=True, ranked=True),
    _optional("pd", "fraction", at_least=0, at_most=1, auxiliary=True, usually_below=0.3),
)
_DEFAULTED = Column(
    "defaulted", "text", repeats=True, aliases=("default", "default_flag", "bankrupt", "デフォルト", "倒産")
)
_PANEL = (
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
    later: LaterYears
    findings: Findings


def read_history(content: bytes, options: CurveOptions, order: Sequence[str] = ()) -> DefaultHistory:
    """Read a history. Unless the options name the score, it is the first kind whose columns the table has.

    ``order`` gives the periods of a curve that release 0.2 stored, which took any labels.
    """
    ref, features = options.table, options.features
    _refuse_features(ref, features, ("defaulted", "period", "firm", SCORE, LEVERAGE))
    table, kinds = _with_score(content, options)
    score = options.score or kinds[0]
    own = {VOLATILITY} if score == "snapshot" else set()
    form = CurveForm(
        score=score,
        horizon_years=options.horizon_years,
        uses_rate=score == "snapshot" and "rate" in table.frame,
        features=tuple(name for name in dict.fromkeys(features) if name not in own),
    )
    _check_columns(table, form)
    defaulted, periods = _flags(table), periods_of(table, order)
    notes = list(periods.notes)
    if len(kinds) > 1 or (score != "accounts" and set(accounts.NEEDED) <= {*table.spare, *features}):
        notes.append(f"The table has several kinds of score, and the curve takes the {score}. --score chooses another.")
    if score == "snapshot" and not form.uses_rate:
        notes.append("The table has no rate, so this curve solves every snapshot at a rate of 0.")
    if score == "accounts":
        _refuse_features(ref, features, RATIOS)
        usual = accounts.usual_volatility(table, periods, periods.of_row < periods_to_fit(len(periods.labels)))
        form = form.model_copy(update={"usual_volatility": usual})
        notes += accounts.volatility_note(table, usual)
        table = accounts.with_volatility(table, usual)
    later = later_years(table, defaulted, periods, options)
    overlap = vet_overlap(table, periods, form.horizon_years)
    checks = (*table.checks, *_repeats(table, defaulted), *overlap, *_doubts(table, form))
    return DefaultHistory(table, form, defaulted, periods.of_row, periods.labels, later, Findings(checks, tuple(notes)))


def read_firms(content: bytes, ref: TableRef, form: CurveForm) -> Table:
    """Read firms that have all that a curve of this form takes."""
    table = _read(content, ref, (*_PANEL, *accounts.COLUMNS) if form.score == "accounts" else _SCORES, form.features)
    _check_columns(table, form)
    if form.usual_volatility is None:
        return table
    table = accounts.with_volatility(table, form.usual_volatility)
    return replace(table, checks=(*table.checks, *accounts.doubts(table)))


def _refuse_features(ref: TableRef, features: Sequence[str], taken: Sequence[str]) -> None:
    for name in set(taken) & set(features):
        raise InputError(f"{name!r} cannot be a feature", ref.file, "--feature", "Leave it out, or rename the column")


def _with_score(content: bytes, options: CurveOptions) -> tuple[Table, list[ScoreKind]]:
    """The table, and the kinds of score that it has. The columns of accounts are read only where it has no other."""
    for columns in [accounts.COLUMNS] if options.score == "accounts" else [_SCORES, accounts.COLUMNS]:
        table = _read(content, options.table, (_DEFAULTED, *_PANEL, *columns), options.features)
        read = {column.name for column in columns} & set(table.frame)
        kinds = [kind for kind, names in SCORE_COLUMNS.items() if read.issuperset(names)]
        if kinds or options.score:
            return table, kinds
    lacking = [name for name in accounts.NEEDED if name not in read]
    cause = f"there is no score: as accounts, the table lacks {', '.join(lacking)}" if read else "there is no score"
    remedy = f"Add equity, debt and equity_volatility; or distance; or pd; or {', '.join(accounts.NEEDED)}"
    raise table.error(cause, remedy)


def _read(content: bytes, ref: TableRef, columns: Sequence[Column], features: Sequence[str]) -> Table:
    known = {column.name for column in columns}
    named = [Column(name, "number", blank=True, ranked=True) for name in dict.fromkeys(features) if name not in known]
    # Only ratios of amounts are used, so they are read as plain numbers and the money is never consulted.
    return read_table(content, ref, Layout((*named, *columns), historical=True), MoneyUnit(""))


def _check_columns(table: Table, form: CurveForm) -> None:
    needed = [*SCORE_COLUMNS[form.score], *(["rate"] if form.uses_rate else []), *form.features]
    for name in needed:
        if name not in table.frame:
            raise table.error(f"there is no column {name}", f"This curve takes {', '.join(needed)}")
    if form.score == "snapshot" and (middle := table.frame[VOLATILITY].median()) >= 5:
        cause = f"half the volatilities are {middle:g} or more. Was per cent meant?"
        raise table.error(cause, "Give them as yearly fractions, such as 0.3", column=VOLATILITY)


def _doubts(table: Table, form: CurveForm) -> Iterator[Check]:
    """Signs that the rows are not single firms, or that the score's columns are in other units than they must be."""
    for heading, texts in table.spare.items():
        if re.fullmatch(r"(?i)n|count|obligors|weights?|freq(uency)?|件数", heading) and (texts != "1").any():
            message = f"Column {heading!r} is not read, so each row counts as one firm."
            advice = f"Give a row for each firm, or confirm it with {table.ref.with_key('ignore', [heading])}."
            yield Check("default_curve.weights", "warn", message, advice=advice)
    if form.score == "accounts":
        yield from accounts.doubts(table)
    if form.score == "pd":
        yield from vet_defaulted_already(table.frame["pd"], "default_curve")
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


def _repeats(table: Table, defaulted: NDArray[np.bool_]) -> Iterator[Check]:
    frame = table.frame
    if "firm" not in frame:
        return
    named = (frame["firm"] != "").to_numpy()
    if "period" in frame:
        yield from vet_firms(frame, "default_curve.")
    failures = frame.loc[named & defaulted, "firm"]
    if again := failures[failures.duplicated()].nunique():
        message = f"{again:,} firms default in more than one row. Each row counts as a default of its own."
        advice = "Mark only the rows whose horizon holds the default. Where horizons overlap, intervals are too narrow."
        yield Check("default_curve.repeated_defaults", "warn", message, again, advice=advice)
