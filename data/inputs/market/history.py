"""Reading a price history, with the debt and the rate that held on each of its days."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmrisk.data import limits
from firmrisk.data.errors import InputError
from firmrisk.data.inputs.market.splits import Basis
from firmrisk.data.inputs.market.vetting import vet_blanks, vet_price_unit, vet_rate_unit
from firmrisk.data.parameters import Array
from firmrisk.data.results import Check, Remark
from firmrisk.data.study.market import FEWEST_RETURNS, RANGES, MarketSection
from firmrisk.data.study.schema import expected
from firmrisk.data.study.study import Study
from firmrisk.data.tables import Column, Layout, Table, TableRef, choose_layout
from firmrisk.data.vetted.market import History, label

_DATE = Column("date", "date", month_end=True)  # A month's figure is not known before the month is over.
_TIME = Column("time", "number", aliases=("years", "t"))
_EQUITY = Column("equity", "money", skip_blank=True)
_PRICE = Column("price", "price", skip_blank=True)
_TRADED = Column("traded_price", "price", required=False, blank=True, auxiliary=True)
"""The close beside an adjusted one."""
_SPLIT = Column("split", "text", required=False, blank=True)
_ADJUSTED = re.compile(r"(?i)(?<!un)adj|ajust|bereinigt|調整|修正|复权|수정")
_STALE_DAYS = {"debt": 550, "rate": 100}


def _stepped(name: str, *, required: bool) -> Column:
    """The debt or the rate, which holds until the next figure."""
    if name == "debt":
        return Column(name, "money", required, blank=True, ask_across=True)
    return Column(name, "fraction", required, blank=True, above=RANGES[name].above, below=RANGES[name].below)


@dataclass(frozen=True)
class Reader:
    """Reads the tables of ``[market]`` up to its ``as_of``, and keeps an account of what it assumed."""

    study: Study
    section: MarketSection
    remarks: list[Remark] = field(default_factory=list)

    @property
    def _last_day(self) -> np.datetime64 | None:
        return None if self.section.as_of is None else np.datetime64(self.section.as_of)

    def history(self, ref: TableRef) -> History:
        """The prices in use."""
        table = self._price_table(ref)
        rows = self._with_unsigned_prices(table, self._until_as_of(table))
        since = self._start_of_window(rows)
        table.refuse_faults(since, self._last_day)
        rows = self._one_row_a_day(table, ref, rows, since)
        if (idle := _idle_weekends(rows)).any():
            rows = rows[~idle]
            self.remarks.append(f"Weekend rows that only repeat the last price are left out: {idle.sum():,}.")
        known = {name: self._on_each_day(name, table, rows, since) for name in ("debt", "rate")}
        rows = self._once_known(rows.assign(**known))
        start = rows["when"].iloc[min(FEWEST_RETURNS + 1, len(rows) - 1)]
        rows = rows.tail(self.section.window or len(rows))
        self._refuse_worthless(table, rows)
        when, debt = rows["when"].to_numpy(), rows["debt"].to_numpy(float)
        self.remarks.extend(vet_blanks(table, when, self.section.as_of))
        maturity = rows.get("maturity", expected(self.section.horizon_years))
        if "maturity" in rows:
            self.remarks.append("The shares are valued at the table's maturity; the PD looks horizon_years ahead.")
        return History(
            when=when,
            equity=self._equity(table, ref, rows),
            debt=debt,
            rate=rows["rate"].to_numpy(float),
            maturity=np.full(len(rows), maturity, dtype=np.float64),
            step=np.append(0.0, self._steps(when)),
            restart=np.append(True, self._debt_steps(debt)),
            first_month=start.strftime("%Y-%m") if when.dtype.kind == "M" else None,
        )

    def latest(self, name: str) -> float:
        """For a snapshot, the last figure up to ``as_of`` in the table of the debt or of the rate."""
        table, rows = self._stepped_table(name, getattr(self.section, name), np.datetime64("2200-01-01"))
        value, day = float(rows[name].iloc[-1]), rows["when"].to_numpy()[-1]
        if name == "debt" and value <= 0:
            raise table.error(f"the debt of {label(day)} is {value:g}", "Correct it", rows.index[-1], name)
        if self.section.as_of is not None:
            self._warn_if_old(name, day, np.datetime64(self.section.as_of))
        self.remarks.append(f"The {name} is that of {label(day)} in {table.file}.")
        return value

    def _price_table(self, ref: TableRef) -> Table:
        section = self.section
        extras = [_stepped(name, required=False) for name in ("debt", "rate") if getattr(section, name) is None]
        extras.append(Column("maturity", "number", required=False, above=0, at_most=limits.MAX_HORIZON_YEARS))
        shares = [] if section.shares else [Column("shares", "number", required=False, above=0)]
        price = [_PRICE, *([] if "price" in ref.columns else [_TRADED]), *([] if self.study.as_written else [_SPLIT])]
        values = [price] if section.shares else [[_EQUITY], [*price, *shares]]
        layouts = [Layout([clock, *value, *extras], defers_faults=True) for value in values for clock in (_DATE, _TIME)]
        if {"price", "shares"} & set(ref.columns) and "equity" not in ref.columns:
            layouts = layouts[-2:]
        layout = choose_layout(self.study.files[ref.file], ref, *layouts, money=self.study.sections.firm.money)
        in_years = Layout([_TIME, *layout.columns[1:]])
        try:
            table = self.study.table("prices", ref, layout)
            if table.headings.get("date", "").lower() == "time":
                table.refuse_faults()
        except InputError as error:
            # A column headed "time" may hold dates or years.
            if "'time'" not in error.place.lower() and "time" not in ref.columns:
                raise
            try:
                table = self.study.table("prices", ref, in_years)
            except InputError as other:
                raise error if "'time'" in other.place.lower() else other from None
        if "time" in table.frame and np.ptp(table.frame["time"].to_numpy()) > limits.MAX_HORIZON_YEARS:
            raise table.error("the times span more than a century", "Give them in years, or give dates", None, "time")
        if "price" in table.frame and not section.shares and "shares" not in table.frame:
            cause = f"{table.file} gives the price of one share, so this key is needed"
            remedy = "Give the number of shares outstanding, or name their column with the table's key `columns`"
            raise self.study.error("market.shares", cause, remedy)
        return table

    def _until_as_of(self, table: Table) -> pd.DataFrame:
        rows = _in_order(table)
        if self.section.as_of is None:
            return rows
        if "date" not in table.frame:
            raise self.study.error("market.as_of", f"{table.file} has no dates", "Remove this key")
        kept = rows[rows["when"] <= pd.Timestamp(self.section.as_of)]
        if kept.empty:
            cause = f"{table.file} begins later, on {label(rows['when'].to_numpy()[0])}"
            raise self.study.error("market.as_of", cause, "Choose a later day")
        return kept

    def _with_unsigned_prices(self, table: Table, rows: pd.DataFrame) -> pd.DataFrame:
        if "price" not in rows or not any(vendor.signed_prices for vendor in table.vendors) or rows["price"].min() >= 0:
            return rows
        self.remarks.append("A minus sign before a price marks the mean of bid and ask, and is dropped.")
        return rows.assign(price=rows["price"].abs())

    def _start_of_window(self, rows: pd.DataFrame) -> Any:
        """The first day that ``window`` keeps, or ``None`` if it keeps all. A fault before it does no harm."""
        days = rows.drop_duplicates("when")
        days = days[~_idle_weekends(days)]
        window = self.section.window or len(days)
        return days["when"].to_numpy()[-window] if window < len(days) else None

    def _one_row_a_day(self, table: Table, ref: TableRef, rows: pd.DataFrame, since: Any) -> pd.DataFrame:
        distinct = rows.drop_duplicates([name for name in rows if name not in (_TRADED.name, _SPLIT.name)])
        twice = distinct["when"].duplicated()
        in_use = twice if since is None else twice & (distinct["when"] >= since)
        if in_use.any():
            cause = f"{label(distinct['when'].to_numpy()[in_use.argmax()])} appears twice, with different values"
            raise table.error(cause, _remedy_for_repeats(table, ref), in_use.idxmax())
        if twice.any():
            day = label(distinct["when"].to_numpy()[twice.argmax()])
            self.remarks.append(f"In {table.file}, {day} appears twice with different values, before the rows in use.")
        if len(distinct) < len(rows):
            self.remarks.append(
                f"Rows of {table.file} that repeat another exactly: {len(rows) - len(distinct):,}, used once."
            )
        return distinct[~twice]

    def _stepped_table(self, name: str, ref: TableRef, first_day: Any) -> tuple[Table, pd.DataFrame]:
        """The figures up to ``as_of``. Those before the one that holds on ``first_day`` may be faulty."""
        columns = [replace(_DATE, fiscal=True), _stepped(name, required=True)]
        table = self.study.table(name, ref, Layout(columns, defers_faults=True))
        rows = self._until_as_of(table)
        known = rows["when"][rows[name].notna()].to_numpy()
        since = known[known <= first_day][-1] if first_day is not None and (known <= first_day).any() else None
        table.refuse_faults(since, self._last_day)
        blank = rows[name].isna() & (rows["when"] >= (since or known[0]) if len(known) else True)
        for row in rows.index[blank][:1] if name == "debt" else ():  # Rates have blank holidays.
            cause = f"the debt of {rows['when'][row]:%Y-%m-%d} is missing or not a number"
            raise table.error(cause, "Fill it in, or delete it to keep the debt before it", row, name)
        rows = self._one_row_a_day(table, ref, rows.dropna(), since)
        if rows.empty:
            raise table.error(f"there is no {name} up to the day of the PD", "Add one", column=name)
        if name == "rate":
            self.remarks.extend(vet_rate_unit(self.study, ref, table, rows))
        return table, rows

    def _on_each_day(self, name: str, prices: Table, rows: pd.DataFrame, since: Any) -> Any:
        """The latest debt or rate that was known on each day: never a later one, and NaN before the first."""
        given, when = getattr(self.section, name), rows["when"].to_numpy()
        if isinstance(given, TableRef):
            if when.dtype.kind != "M":
                remedy = f"Give the {name} as a number, or as a column of the prices"
                raise self.study.error(f"market.{name}", f"{prices.file} has no dates to match it by", remedy)
            figures = self._stepped_table(name, given, when[0] if since is None else since)[1]
        elif given is not None:
            return expected(given)
        elif name in rows and rows[name].notna().any():
            figures = rows[["when", name]].dropna()
            if len(figures) < len(rows):
                self.remarks.append(f"Where the {name} is blank, the last one before it is used.")
            if name == "rate" and self.section.prices is not None:
                self.remarks.extend(vet_rate_unit(self.study, self.section.prices, prices, figures))
        else:
            cause = f"this key is missing, and {prices.file} has no {name}"
            raise self.study.error(f"market.{name}", cause, f"Add the key, or a column {name}")
        at = np.searchsorted(figures["when"].to_numpy(), when, side="right") - 1
        if at[-1] < 0:
            cause = f"its first figure is later than the last price, of {label(when[-1])}"
            raise self.study.error(f"market.{name}", cause, "Add an earlier figure")
        if when.dtype.kind == "M":
            self._warn_if_old(name, figures["when"].to_numpy()[at[-1]], when[-1])
        return np.where(at >= 0, figures[name].to_numpy(float)[at], np.nan)

    def _warn_if_old(self, name: str, dated: np.datetime64, today: np.datetime64) -> None:
        if (age := float((today - dated) / np.timedelta64(1, "D"))) > _STALE_DAYS[name]:
            message = f"The latest {name} is that of {label(dated)}, {age:,.0f} days before the day of the PD."
            check = Check(f"market.old_{name}", "warn", message, age, _STALE_DAYS[name], "Add a later one.")
            self.remarks.append(check)

    def _once_known(self, rows: pd.DataFrame) -> pd.DataFrame:
        kept = rows.dropna(subset=["debt", "rate"])
        lost = min(len(rows), self.section.window or len(rows)) - len(kept)
        if lost > 0:
            missing = "debt" if rows["debt"].isna().sum() >= rows["rate"].isna().sum() else "rate"
            first = label(kept["when"].to_numpy()[0])
            message = f"Prices before {first} have no {missing} yet, and are left out: {lost:,}."
            self.remarks.append(message)
            if lost > len(kept) / 10:
                advice = f"Add an earlier {missing} to use them."
                self.remarks.append(Check("market.early_prices", "warn", message, lost, advice=advice))
        return kept

    def _refuse_worthless(self, table: Table, rows: pd.DataFrame) -> None:
        when = rows["when"].to_numpy()
        for name in ("equity" if "equity" in rows else "price", "debt"):
            bad = np.flatnonzero(~(rows[name].to_numpy() > 0))
            if not len(bad):
                continue
            first, last = bad[0], bad[-1]
            cause = f"the {name} on {label(when[first])} is {rows[name].iloc[first]:g}, and it must be above 0"
            remedy = "Correct it, or delete the row" if 4 * len(bad) <= len(rows) else "Correct the figures"
            if first and when.dtype.kind == "M":
                remedy += f', or end the data with as_of = "{label(when[first - 1])}"'
                if len(bad) == len(rows) - first:
                    cause += "; it stays so to the end" + ("" if name == "debt" else ", as after a delisting")
                    remedy = f'End the data with as_of = "{label(when[first - 1])}"'
            if len(rows) - last - 1 > FEWEST_RETURNS:
                remedy += f", or begin after {label(when[last])} with window = {len(rows) - last - 1}"
            if name == "debt" and self.section.debt is not None:
                raise self.study.error("market.debt", cause, remedy)
            raise table.error(cause, remedy, rows.index[first], name)

    def _equity(self, table: Table, ref: TableRef, rows: pd.DataFrame) -> Array:
        if "equity" in rows:
            return np.asarray(rows["equity"], dtype=np.float64)
        money = self.study.sections.firm.money
        self.remarks.append(f"Equity is the price, in whole {money.currency}, times the number of shares.")
        self.remarks.extend(vet_price_unit(ref, table, money.currency))
        traded = "traded_price" in rows
        if traded:
            closes = rows["traded_price"] if "shares" in rows else rows["traded_price"].tail(1)
            table.refuse_rows(~(closes > 0), "the close is missing, or not above 0", "Fill it in", "traded_price")
        if "shares" in rows:
            if traded:
                heading = table.headings["traded_price"]
                self.remarks.append(f"Each day's shares are valued at {heading!r}, not the adjusted price.")
            basis = self._on_one_basis(table, ref, rows, "traded_price" if traded else "price")
            return np.asarray(basis["price"] * basis["shares"] / money.scale, dtype=np.float64)
        prices = self._on_one_basis(table, ref, rows, "price")["price"]
        # An adjusted close has the right returns, but later dividends have lowered its level.
        factor = rows["traded_price"].iloc[-1] / prices.iloc[-1] if traded else 1.0
        if factor != 1:
            self.remarks.append(
                f"The adjusted prices are multiplied by {factor:.4g}, to end at the price traded that day."
            )
        return np.asarray(prices * factor * self.section.shares / money.scale, dtype=np.float64)

    def _on_one_basis(self, table: Table, ref: TableRef, rows: pd.DataFrame, column: str) -> pd.DataFrame:
        """The ``price`` and any ``shares`` of the rows in use, restated for splits.

        The later rows are looked at too, since an adjusted price reflects the splits after ``as_of``.
        """
        later = _in_order(table)
        later = later[(later["when"] > rows["when"].iloc[-1]) & (later[column] > 0)].drop_duplicates("when")
        whole = pd.concat([rows, later]) if len(later) else rows
        counts = np.array(whole["shares"], np.float64) if "shares" in whole else None
        basis = Basis(table, whole["when"].to_numpy(), np.array(whole[column], np.float64), counts)
        if "split" in whole:
            self.remarks.extend(basis.restate(whole["split"], len(rows) - 1))
        if not self.study.as_written:
            adjusted = _ADJUSTED.search(table.headings["price"]) or any(vendor.adjusted for vendor in table.vendors)
            self.remarks.extend(basis.vet_counts(ref, adjusted=bool(adjusted) and "price" not in ref.columns))
        return pd.DataFrame({"price": basis.prices, "shares": basis.counts}).head(len(rows))

    def _steps(self, when: NDArray[Any]) -> Array:
        if when.dtype.kind != "M":
            self.remarks.append("The column of times is taken to be in years.")
            return np.diff(when).astype(np.float64)
        days = when.astype("datetime64[D]")
        traded = np.bincount(pd.DatetimeIndex(days).day_of_week, minlength=7) > len(days) / 14
        week = np.arange(7) < 5
        if len(days) > FEWEST_RETURNS and traded[5:].any() and np.median(np.diff(days).astype(int)) == 1:
            week = traded
            self.remarks.append(f"Prices move at weekends, so a week has {week.sum()} trading days: see days_per_year.")
        elapsed = np.busday_count(days[:-1], days[1:], weekmask=week.tolist())
        return np.asarray(np.maximum(elapsed, 1) / self.section.days_per_year)

    def _debt_steps(self, debt: Array) -> NDArray[np.bool_]:
        steps = np.diff(debt) != 0
        count, skip = int(steps.sum()), self.section.skip_debt_steps
        if skip is None and 2 * count > len(steps):
            message = (
                f"The debt changes on {count:,} of {len(steps):,} rows, too many to leave out, so its changes "
                "count as returns on the assets. If they are new borrowing, the volatility is too high."
            )
            advice = "Give the debt at its balance-sheet dates only, or confirm with skip_debt_steps = false."
            self.remarks.append(Check("market.debt_steps", "warn", message, advice=advice))
            skip = False
        if count:
            fate = "count as returns on the assets" if skip is False else "are no returns, and are left out of the fit"
            self.remarks.append(f"The debt steps on {count:,} of the days. Those days' changes {fate}.")
        return np.asarray(steps & (skip is not False))


def _in_order(table: Table) -> pd.DataFrame:
    """The rows from the oldest on, with their date or time as ``when``."""
    return table.frame.rename(columns={"date": "when", "time": "when"}).sort_values("when", kind="stable")


def _remedy_for_repeats(table: Table, ref: TableRef) -> str:
    """A file may hold several firms or kinds of accounts. If so, some other column tells them apart."""
    for heading, texts in table.spare.items() if "date" in table.frame else ():
        if 2 * texts.nunique() <= len(texts) and not table.frame.assign(key=texts).duplicated(["date", "key"]).any():
            return f"Choose the rows of one {heading!r}, as in {ref.with_key('where', {heading: texts.iloc[0]})}"
    return "Give one row for each day. In a file of several firms, choose one with the key `where`"


def _idle_weekends(rows: pd.DataFrame) -> pd.Series:
    """The Saturdays and Sundays that only repeat the last price. A table of times has none."""
    if rows["when"].dtype.kind != "M":
        return pd.Series(False, rows.index)
    return (rows["when"].dt.day_of_week >= 5) & (rows["equity" if "equity" in rows else "price"].diff() == 0)
