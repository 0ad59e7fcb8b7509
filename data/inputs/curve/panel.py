"""A history as a panel of firms and periods: the periods' order, and what became of each row's firm in later years."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmrisk.data.errors import InputError
from firmrisk.data.inputs.options import CurveOptions
from firmrisk.data.parameters import Indices
from firmrisk.data.results import Check
from firmrisk.data.tables import Periods, Table, read_periods

MOST_PERIODS = 400
_ONE_YEAR = "or leave out --years"


@dataclass(frozen=True)
class LaterYears:
    """An entry for each row and each year ahead, from the second on, in which the row's firm still has a row."""

    row: Indices
    """The position of the row whose score predicts."""
    year: Indices
    """The year ahead: 2 or more."""
    period: Indices
    """The period of the firm's row in that year."""
    defaulted: NDArray[np.bool_]
    """That later row's outcome."""

    def where(self, kept: NDArray[np.bool_]) -> LaterYears:
        """Some of the entries."""
        return LaterYears(*(getattr(self, each.name)[kept] for each in fields(self)))


def periods_of(table: Table, order: Sequence[str] = ()) -> Periods:
    """The table's periods, in order of time unless an ``order`` is given. With no such column there is one."""
    if "period" not in table.frame:
        return Periods(("all",), np.zeros(len(table.frame), dtype=np.int64), (0,), None, (0.0,))
    if order:
        labels = table.frame["period"].astype(str).str.removesuffix(".0").str.removesuffix(" 00:00:00")
        places = tuple(range(len(order)))
        return Periods(tuple(order), pd.Index(order).get_indexer(labels).astype(np.int64), places, None, places)
    if (count := table.frame["period"].nunique()) > MOST_PERIODS:
        cause = f"there are {count:,} periods, and the limit is {MOST_PERIODS}"
        raise table.error(cause, "Give each row's year or quarter, not its day", column="period")
    return read_periods(table)


def periods_to_fit(count: int) -> int:
    """How many of ``count`` periods the out-of-time test may see. It predicts the last third."""
    return count - max(count // 3, 1)


def firm_codes(table: Table) -> Indices:
    """A number for each row's firm. A row with no name is a firm of its own."""
    own = np.arange(len(table.frame), dtype=np.int64)
    if "firm" not in table.frame:
        return own
    return np.where(table.frame["firm"] == "", len(own) + own, table.frame["firm"].factorize()[0])


def _months(periods: Periods) -> Indices:
    """Each row's time. Periods that are only numbered count as years."""
    return np.asarray(np.round(12 * (np.array(periods.times) - periods.times[0])).astype(np.int64)[periods.of_row])


def rows_after(firm: Indices, periods: Periods, years: int) -> Indices:
    """The position of the same firm's row that many years after each row, or before it if negative; -1 for none."""
    months = _months(periods)
    rows = pd.Series(np.arange(len(firm)), pd.MultiIndex.from_arrays([firm, months]))
    wanted = pd.MultiIndex.from_arrays([firm, months + 12 * years])
    return np.asarray(rows[~rows.index.duplicated()].reindex(wanted, fill_value=-1), dtype=np.int64)


def vet_overlap(table: Table, periods: Periods, horizon_years: float) -> Iterator[Check]:
    """A warning where a firm's rows usually lie less than a horizon apart. Where no firm returns, periods count."""
    rows = pd.DataFrame({"firm": firm_codes(table), "months": _months(periods)}).drop_duplicates().sort_values("months")
    gaps = rows.groupby("firm")["months"].diff().dropna()
    if gaps.empty:
        gaps = rows["months"].drop_duplicates().diff().dropna()
    if (apart := gaps.median()) < (horizon := round(12 * horizon_years)):
        message = (
            f"The rows lie {apart:g} months apart and the horizon is {horizon} months, so their outcomes overlap. "
            "The intervals are too narrow, and the out-of-time test has seen some of its defaults."
        )
        advice = "Keep only periods that lie a horizon apart."
        yield Check("default_curve.overlap", "warn", message, apart, horizon, advice)


def later_years(table: Table, defaulted: NDArray[np.bool_], periods: Periods, options: CurveOptions) -> LaterYears:
    """Pair each row with its firm's later rows. A year in which the firm has no row is censored, even inside a gap."""
    if options.years == 1:
        none = np.zeros(0, dtype=np.int64)
        return LaterYears(none, none, none, defaulted[none])
    firm = firm_codes(table)
    _vet_columns(table, periods, options)
    _vet_rows(table, firm, defaulted, periods)
    outcomes = np.array([rows_after(firm, periods, ahead) for ahead in range(1, options.years)])
    for index in np.flatnonzero((outcomes < 0).all(axis=1))[:1]:
        apart = "a year" if index == 0 else f"{index + 1} years"
        cause = f"no firm has two rows {apart} apart, so year {index + 2} cannot be fitted"
        remedy = f"Name each firm alike in every period, add periods, or set --years to {index + 1}"
        raise table.error(cause, remedy, column="firm")
    ahead, row = np.nonzero(outcomes >= 0)
    outcome = outcomes[ahead, row]
    return LaterYears(row, ahead + 2, periods.of_row[outcome], defaulted[outcome])


def _vet_columns(table: Table, periods: Periods, options: CurveOptions) -> None:
    if options.horizon_years != 1:
        cause = f"years ahead need one-year outcomes, and the horizon is {options.horizon_years:g} years"
        remedy = f"Mark the defaults within a year of each row and leave out --horizon-years, {_ONE_YEAR}"
        raise InputError(cause, place="years", remedy=remedy)
    if missing := [name for name in ("firm", "period") if name not in table.frame]:
        cause = f"there is no column {' or '.join(missing)}, so a firm cannot be followed into later years"
        naming = table.ref.with_key("columns", dict.fromkeys(missing, "HEADING"))
        raise table.error(cause, f"Add {' and '.join(missing)}, {_ONE_YEAR}. For another heading, write {naming}")
    if (covered := int(_months(periods).max()) // 12 + 1) < options.years:
        span = f"{periods.labels[0]} to {periods.labels[-1]}"
        cause = f"there are too few periods for {options.years} years ahead: {span} covers {covered}"
        raise table.error(cause, f"Add periods, or set --years to {covered}", column="period")


def _vet_rows(table: Table, firm: Indices, defaulted: NDArray[np.bool_], periods: Periods) -> None:
    """Where periods are shorter than a year, every row in the year before a default is rightly marked with it."""
    names, months = table.frame["firm"], pd.Series(_months(periods), table.frame.index)
    cause = "the firm has no name, so it cannot be followed into later years"
    table.refuse_rows(names == "", cause, f"Name it, {_ONE_YEAR}", "firm")
    for row in names.index[pd.MultiIndex.from_arrays([firm, months]).duplicated()][:1]:
        cause = f"the firm {names[row]!r} has this period in an earlier row too, so its later years are in doubt"
        raise table.error(cause, "Keep one row for each firm and period", row, "period")
    since_default = months - months.where(defaulted).groupby(firm).transform("min")
    after = names.index[(since_default >= 12) | ((since_default > 0) & ~defaulted)]
    for row in after[:1]:
        cause = f"the firm {names[row]!r} has a row after its default. Such rows in all: {len(after):,}"
        remedy = "Remove each firm's rows after its default, or give a firm that has recovered a new name"
        raise table.error(cause, remedy, row, "period")
