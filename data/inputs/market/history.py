"""Reading a price history, with the debt and the rate that held on each of its days."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmrisk.data import limits
from firmrisk.data.errors import InputError
from firmrisk.data.inputs.market.series import History, label
from firmrisk.data.inputs.market.vetting import vet_blanks
from firmrisk.data.parameters import Array
from firmrisk.data.runs.results import Check, Findings
from firmrisk.data.study.market import FEWEST_RETURNS, RANGES, MarketSection
from firmrisk.data.study.schema import expected
from firmrisk.data.study.study import Study
from firmrisk.data.tables import Column, Layout, Table, TableRef, choose_layout, read_table

_DATE = Column("date", "date", month_end=True)  # A month's figure is not known before the month is over.
_CLOSE = Column("close", "number", False, aliases=("closing price", "close price", "終値"), blank=True)
_TIME = Column("time", "number", aliases=("years", "t"))
_EQUITY = Column("equity", "money", skip_blank=True)
_PRICE = Column("price", "number", skip_blank=True)
_STALE_DAYS = {"debt": 550, "rate": 100}


def _stepped(name: str, *, required: bool) -> Column:
    """The debt or the rate, which holds until the next figure."""
    if name == "debt":
        return Column(name, "money", required, blank=True)
    return Column(name, "fraction", required, blank=True, above=RANGES[name].above, below=RANGES[name].below)


@dataclass(frozen=True)
class Reader:
    """Reads the tables of ``[market]`` up to its ``as_of``, and keeps an account of what it assumed."""

    study: Study
    section: MarketSection
    notes: list[str] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)

    @property
    def findings(self) -> Findings:
        """The account so far."""
        return Findings(tuple(self.checks), tuple(self.notes))

    def history(self) -> History:
        """The prices in use."""
        table = self._price_table()
        rows = self._until_as_of(table)
        rows = self._one_row_a_day(table, rows)
        whole = rows["when"].to_numpy()
        if whole.dtype.kind == "M":
            rows = self._without_idle_weekends(rows)
        known = {name: self._on_each_day(name, table, rows) for name in ("debt", "rate")}
        rows = self._once_known(rows.assign(**known))
        start = rows["when"].iloc[min(FEWEST_RETURNS + 1, len(rows) - 1)]
        rows = rows.tail(self.section.window or len(rows))
        self._refuse_worthless(table, rows)
        when, debt = rows["when"].to_numpy(), rows["debt"].to_numpy(float)
        self.checks.extend(vet_blanks(table, when, self.section.as_of))
        maturity = rows.get("maturity", expected(self.section.horizon_years))
        if "maturity" in rows:
            self.notes.append("The shares are valued at the table's maturity; the PD looks horizon_years ahead.")
        return History(
            when=when,
            equity=self._equity(table, rows),
            debt=debt,
            rate=rows["rate"].to_numpy(float),
            maturity=np.full(len(rows), maturity, dtype=np.float64),
            step=np.append(0.0, self._steps(when)),
            restart=np.append(True, self._debt_steps(debt)),
            first_month=start.strftime("%Y-%m") if when.dtype.kind == "M" else None,
        )

    def latest(self, name: str) -> float:
        """For a snapshot, the last figure up to ``as_of`` in the table of the debt or of the rate."""
        table, rows = self._stepped_table(name, getattr(self.section, name))
        value, day = float(rows[name].iloc[-1]), rows["when"].to_numpy()[-1]
        if name == "debt" and value <= 0:
            raise table.error(f"the debt of {label(day)} is {value:g}", "Correct it", rows.index[-1], name)
        if self.section.as_of is not None:
            self._warn_if_old(name, day, np.datetime64(self.section.as_of))
        self.notes.append(f"The {name} is that of {label(day)} in {table.file}.")
        return value

    def _price_table(self) -> Table:
        ref, section = self.section.prices, self.section
        assert ref is not None
        extras = [_stepped(name, required=False) for name in ("debt", "rate") if getattr(section, name) is None]
        extras.append(Column("maturity", "number", False, above=0, at_most=limits.MAX_HORIZON_YEARS))
        shares = [] if section.shares else [Column("shares", "number", False, above=0)]
        values = [[_PRICE]] if section.shares else [[_EQUITY], [_PRICE, *shares]]
        layouts = [Layout([clock, *value, *extras]) for value in values for clock in (_DATE, _TIME)]
        layout = choose_layout(self.study.files[ref.file], ref, *layouts)
        in_years = Layout([_TIME, *layout.columns[1:]])
        try:
            table = self.study.table("prices", ref, layout)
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
            raise self.study.error("market.shares", cause, "Give the number of shares outstanding")
        return table

    def _until_as_of(self, table: Table) -> pd.DataFrame:
        rows = table.frame.rename(columns={"date": "when", "time": "when"}).sort_values("when", kind="stable")
        if self.section.as_of is None:
            return rows
        if "date" not in table.frame:
            raise self.study.error("market.as_of", f"{table.file} has no dates", "Remove this key")
        kept = rows[rows["when"] <= pd.Timestamp(self.section.as_of)]
        if kept.empty:
            cause = f"{table.file} begins later, on {label(rows['when'].to_numpy()[0])}"
            raise self.study.error("market.as_of", cause, "Choose a later day")
        return kept

    def _one_row_a_day(self, table: Table, rows: pd.DataFrame) -> pd.DataFrame:
        distinct = rows.drop_duplicates()
        if (twice := distinct["when"].duplicated()).any():
            raise table.error(
                f"{label(distinct['when'].to_numpy()[twice.argmax()])} appears twice, with different values",
                'Give one row for each day. In a file of several firms, choose one with where = { ticker = "..." }',
                twice.idxmax(),
            )
        if len(distinct) < len(rows):
            self.notes.append(
                f"Rows of {table.file} that repeat another exactly: {len(rows) - len(distinct):,}, used once."
            )
        return distinct

    def _without_idle_weekends(self, rows: pd.DataFrame) -> pd.DataFrame:
        idle = (rows["when"].dt.day_of_week >= 5) & (rows["equity" if "equity" in rows else "price"].diff() == 0)
        if idle.any():
            self.notes.append(f"Weekend rows that only repeat the last price are left out: {idle.sum():,}.")
        return rows[~idle]

    def _stepped_table(self, name: str, ref: TableRef) -> tuple[Table, pd.DataFrame]:
        table = self.study.table(name, ref, Layout([_DATE, _stepped(name, required=True)]))
        rows = self._until_as_of(table)
        for row in rows.index[rows[name].isna()][:1] if name == "debt" else ():  # Rates have blank holidays.
            cause = f"the debt of {rows['when'][row]:%Y-%m-%d} is missing or not a number"
            raise table.error(cause, "Fill it in, or delete the row to keep the debt before it", row, name)
        rows = self._one_row_a_day(table, rows.dropna())
        if rows.empty:
            raise table.error(f"there is no {name} up to the day of the PD", "Add one", column=name)
        return table, rows

    def _on_each_day(self, name: str, prices: Table, rows: pd.DataFrame) -> Any:
        """The latest debt or rate that was known on each day: never a later one, and NaN before the first."""
        given, when = getattr(self.section, name), rows["when"].to_numpy()
        if isinstance(given, TableRef):
            if when.dtype.kind != "M":
                remedy = f"Give the {name} as a number, or as a column of the prices"
                raise self.study.error(f"market.{name}", f"{prices.file} has no dates to match it by", remedy)
            figures = self._stepped_table(name, given)[1]
        elif given is not None:
            return expected(given)
        elif name in rows and rows[name].notna().any():
            figures = rows[["when", name]].dropna()
            if len(figures) < len(rows):
                self.notes.append(f"Where the {name} is blank, the last one before it is used.")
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
            self.checks.append(Check(f"market.old_{name}", "warn", message, age, _STALE_DAYS[name], "Add a later one."))

    def _once_known(self, rows: pd.DataFrame) -> pd.DataFrame:
        kept = rows.dropna(subset=["debt", "rate"])
        lost = min(len(rows), self.section.window or len(rows)) - len(kept)
        if lost > 0:
            missing = "debt" if rows["debt"].isna().sum() >= rows["rate"].isna().sum() else "rate"
            first = label(kept["when"].to_numpy()[0])
            self.notes.append(f"Prices before {first} have no {missing} yet, and are left out: {lost:,}.")
            if lost > len(kept) / 10:
                advice = f"Add an earlier {missing} to use them."
                self.checks.append(Check("market.early_prices", "warn", self.notes[-1], lost, advice=advice))
        return kept

    def _refuse_worthless(self, table: Table, rows: pd.DataFrame) -> None:
        when = rows["when"].to_numpy()
        for name in ("equity" if "equity" in rows else "price", "debt"):
            bad = np.flatnonzero(~(rows[name].to_numpy() > 0))
            if not len(bad):
                continue
            first, last = bad[0], bad[-1]
            cause = f"the {name} on {label(when[first])} is {rows[name].iloc[first]:g}, and it must be above 0"
            remedy = "Correct it, or delete the row"
            if first and when.dtype.kind == "M":
                remedy += f', or end the data with as_of = "{label(when[first - 1])}"'
                if len(bad) == len(rows) - first:
                    cause += f"; it stays so to the end{', as after a delisting' * (name != 'debt')}"
                    remedy = f'End the data with as_of = "{label(when[first - 1])}"'
            if len(rows) - last - 1 > FEWEST_RETURNS:
                remedy += f", or begin after {label(when[last])} with window = {len(rows) - last - 1}"
            if name == "debt" and self.section.debt is not None:
                raise self.study.error("market.debt", cause, remedy)
            raise table.error(cause, remedy, rows.index[first], name)

    def _equity(self, table: Table, rows: pd.DataFrame) -> Array:
        if "equity" in rows:
            return np.asarray(rows["equity"], dtype=np.float64)
        shares, money = self.section.shares or rows["shares"], self.study.sections.firm.money
        self.notes.append(f"Equity is the price, in whole {money.currency}, times the number of shares.")
        return np.asarray(self._traded_prices(table, rows) * shares / money.scale, dtype=np.float64)

    def _traded_prices(self, table: Table, rows: pd.DataFrame) -> pd.Series:
        """An adjusted close has the right returns, but later dividends have lowered its level."""
        ref = self.section.prices
        assert ref is not None
        if "price" in ref.columns:
            return rows["price"]
        clock = _DATE if "date" in table.frame else _TIME
        plain = read_table(self.study.files[ref.file], ref, Layout([clock, _CLOSE]), self.study.sections.firm.money)
        if plain.headings.get("close", table.headings["price"]) == table.headings["price"]:
            return rows["price"]
        closes = plain.frame["close"].reindex(rows.index)
        used = closes if "shares" in rows else closes.tail(1)
        for row in used.index[~(used > 0)][:1]:
            raise plain.error("the close is missing, or not above 0", "Fill it in", row, "close")
        if "shares" in rows:
            self.notes.append(f"Each day's shares are valued at {plain.headings['close']!r}, not the adjusted price.")
            return closes
        factor = closes.iloc[-1] / rows["price"].iloc[-1]
        if factor != 1:
            self.notes.append(
                f"The adjusted prices are multiplied by {factor:.4g}, to end at the price traded that day."
            )
        return rows["price"] * factor

    def _steps(self, when: NDArray[Any]) -> Array:
        if when.dtype.kind != "M":
            self.notes.append("The column of times is taken to be in years.")
            return np.diff(when).astype(np.float64)
        days = when.astype("datetime64[D]")
        traded = np.bincount(pd.DatetimeIndex(days).day_of_week, minlength=7) > len(days) / 14
        week = np.arange(7) < 5
        if len(days) > FEWEST_RETURNS and traded[5:].any() and np.median(np.diff(days).astype(int)) == 1:
            week = traded
            self.notes.append(f"Prices move at weekends, so a week has {week.sum()} trading days: see days_per_year.")
        elapsed = np.busday_count(days[:-1], days[1:], weekmask=week.tolist())
        return np.asarray(np.maximum(elapsed, 1) / self.section.days_per_year)

    def _debt_steps(self, debt: Array) -> NDArray[np.bool_]:
        steps = np.diff(debt) != 0
        count, skip = int(steps.sum()), self.section.skip_debt_steps
        if skip is None and 2 * count > len(steps):
            self.checks.append(
                Check(
                    "market.debt_steps",
                    "warn",
                    f"The debt changes on {count:,} of {len(steps):,} rows, too many to leave out, so its changes "
                    "count as returns on the assets. If they are new borrowing, the volatility is too high.",
                    advice="Give the debt at its balance-sheet dates only, or confirm with skip_debt_steps = false.",
                )
            )
            skip = False
        if count:
            fate = "count as returns on the assets" if skip is False else "are no returns, and are left out of the fit"
            self.notes.append(f"The debt steps on {count:,} of the days. Those days' changes {fate}.")
        return np.asarray(steps & (skip is not False))
