"""The firm's own accounts: its costs, its balance sheet, and how long its customers take to pay."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import pandas as pd

from firmrisk.data.inputs.orders.names import refuse_repeats
from firmrisk.data.results import Check, Findings, grade
from firmrisk.data.study.orders import BALANCE_SHEET, CURVE_SHEET, MAX_LAG_MONTHS, OrdersSection
from firmrisk.data.study.schema import Given, expected
from firmrisk.data.study.study import Study
from firmrisk.data.tables import Column, Layout, Table, TableRef
from firmrisk.data.vetted.orders.book import Book

LEAST_PERIODS = 3
MOST_SALES_GAP = 1.5
MOST_YEARLY_GAP = 0.05
"""Most taxes on sales are larger than this, so a ledger that includes one shows."""
MOST_UNEXPLAINED = 0.01
"""Of sales, for rounding and other operating income."""
MOST_MARGIN = 0.5
MOST_AGE_MONTHS = 24
_ACCOUNTS = Layout(
    (
        Column("date", "date", required=False, fiscal=True),
        Column("year", "date", required=False, fiscal=True),
        Column("sales", "money", above=0, aliases=("orders", "revenue", "turnover", "売上高")),
        Column(
            "costs", "money", required=False, above=0, aliases=("cost", "operating costs", "営業費用"), auxiliary=True
        ),
        Column("operating_profit", "money", required=False, aliases=("ebit", "営業利益")),
        Column("months", "integer", required=False, at_least=1, at_most=24),
    )
)
_optional_part = partial(Column, kind="money", required=False, blank=True, has_default=True, at_least=0)
_SHEETS = Layout(
    (
        Column("date", "date", fiscal=True),
        Column("business_assets", "money", above=0),
        Column("other_assets", "money", at_least=0),
        Column("liabilities", "money", at_least=0, aliases=("current liabilities", "流動負債")),
        _optional_part("total_liabilities", aliases=("負債合計",)),
        _optional_part("cash", aliases=("現金及び預金", "現金預金")),
    )
)
_ALTERNATIVES = {
    "accounts": ("variable_cost", "fixed_cost"),
    "balance_sheets": (*BALANCE_SHEET, "accounts_date"),
    "capm": ("wacc",),
    "receivables": ("sales_lag",),
}


@dataclass(frozen=True)
class Accounts:
    """What the study says of the firm itself."""

    periods: pd.DataFrame | None
    """Where costs are to be fitted: ``end``, ``months``, and ``sales`` and ``costs`` a month, for each period."""
    balance_sheet: Mapping[str, Given]
    age: int
    """Months from the balance sheet's date to ``as_of``."""
    sales_lag: int
    findings: Findings


def without_alternatives(study: Study, section: OrdersSection) -> OrdersSection:
    """Where a key and its source are both given, a scenario's own wins. Given side by side, they are a mistake."""
    own = study.overrides.get("orders", {}) if study.prefix else section.model_fields_set
    dropped = [key for source in _ALTERNATIVES if source in own for key in _ALTERNATIVES[source]]
    for source, keys in _ALTERNATIVES.items():
        for key in keys:
            if source in own and key in own and None not in (getattr(section, source), getattr(section, key)):
                raise study.error(f"orders.{key}", f"it cannot be given together with {source}", "Remove one of them")
    if not study.prefix or not dropped:
        return section
    return study.changed({"orders": dict.fromkeys(dropped)}).sections.orders or section


def read_accounts(study: Study, section: OrdersSection, book: Book) -> Accounts:
    """A key that a scenario states overrides the base case's table."""
    periods = None if section.accounts is None else _read_periods(study, section.accounts, book.months[-1])
    sales_lag, notes = _sales_lag(study, section, book)
    sheet, month = _balance_sheet(study, section, book)
    earliest = min(book.months[0] + max(sales_lag, section.cost_lag), book.months[-1])
    if not earliest <= month <= book.months[-1]:
        raise study.error(
            "orders.accounts_date" if section.accounts_date else "orders.balance_sheets",
            f"the balance sheet is of {month}, and the ledger can value the firm only from {earliest} to as_of, "
            f"{book.months[-1]}",
            "Use a balance sheet of those months",
        )
    notes += (f"The balance sheet is of {month}. The barrier is crossed when assets fall below its liabilities.",)
    gaps = []
    if periods is not None:
        gaps = _sales_match(periods, book) or _yearly_gaps(periods, book, sales_lag)
        gaps += _unexplained(study.tables["accounts"])
    age = (book.months[-1] - month).n
    checks = (*_solvency(sheet), *_old_sheet(age), *_margin(section, periods, book), *gaps)
    return Accounts(periods, sheet, age, sales_lag, Findings(checks, notes))


def _read_periods(study: Study, ref: TableRef, as_of: pd.Period) -> pd.DataFrame:
    table = study.table("accounts", ref, _ACCOUNTS)
    frame = table.frame
    for pair in (("date", "year"), ("costs", "operating_profit")):
        if not set(pair) & set(frame):
            raise table.error(f"it has no column {pair[0]!r}", f"Add {pair[0]!r} or {pair[1]!r}", column=pair[0])
    refuse_repeats(table, "date" if "date" in frame else "year")
    ends = frame["date" if "date" in frame else "year"]
    costs = frame["costs"] if "costs" in frame else frame["sales"] - frame["operating_profit"]
    table.refuse_rows(costs <= 0, "the profit is not below the sales", "Correct the row", "operating_profit")
    months = frame.get("months", 12)
    periods = pd.DataFrame({"end": ends.dt.to_period("M"), "sales": frame["sales"] / months, "costs": costs / months})
    periods = periods.assign(months=months)[periods["end"] <= as_of].sort_values("end")
    if len(periods) < LEAST_PERIODS:
        cause = f"the history is too short: {len(periods)} periods end by {as_of}, and costs need {LEAST_PERIODS}"
        raise table.error(cause, "Give five to seven years, or state variable_cost and fixed_cost")
    apart = pd.Series(pd.PeriodIndex(periods["end"]).asi8).diff().median()
    if "months" not in frame and apart < 11:
        cause = f"its periods end {apart:g} months apart, but each would be read as a year"
        raise table.error(cause, "Add a column `months` with the length of each period", column="date")
    return periods


def _sales_lag(study: Study, section: OrdersSection, book: Book) -> tuple[int, tuple[str, ...]]:
    """Footnote 12 of the paper: receivables over monthly orders."""
    if section.receivables is None or "sales_lag" in section.model_fields_set:
        return section.sales_lag, ()
    monthly = book.totals[-12:].mean()
    if section.receivables >= (MAX_LAG_MONTHS + 0.5) * monthly:
        cause = f"it is more than {MAX_LAG_MONTHS} months of the ledger's orders, which are {monthly:,.6g} a month"
        raise study.error("orders.receivables", cause, "Check its unit, or state sales_lag")
    months = section.receivables / monthly
    lag = int(months + 0.5)
    return lag, (f"Receivables are {months:.1f} months of the last year's orders, so the sales lag is {lag}.",)


def _balance_sheet(study: Study, section: OrdersSection, book: Book) -> tuple[dict[str, Given], pd.Period]:
    month, sheet = book.months[-1], {}
    if section.balance_sheets is not None:
        table = study.table("balance_sheets", section.balance_sheets, _SHEETS)
        refuse_repeats(table, "date")
        known = table.frame[table.frame["date"] < (month + 1).start_time]
        if known.empty:
            raise table.error(f"no balance sheet is as early as {month}", "Add an earlier one", column="date")
        latest = known.loc[known["date"].idxmax()]
        month = pd.Period(latest["date"], "M")
        sheet = {key: float(latest[key]) for key in (*BALANCE_SHEET, *CURVE_SHEET) if pd.notna(latest.get(key))}
    stated = {key: value for key in (*BALANCE_SHEET, *CURVE_SHEET) if (value := getattr(section, key)) is not None}
    return sheet | stated, pd.Period(section.accounts_date, "M") if section.accounts_date else month


def _solvency(sheet: Mapping[str, Given]) -> list[Check]:
    business, other, liabilities = (expected(sheet[key]) for key in BALANCE_SHEET)
    if liabilities <= business + other:
        return []
    message = (
        f"Liabilities ({liabilities:,.9g}) exceed assets ({business + other:,.9g}) at the start: the firm is "
        "below the barrier already, so the chance of crossing it is near 1."
    )
    advice = "Check the three amounts and their unit. The paper's barrier is current liabilities only."
    return [Check("orders.solvency", "warn", message, liabilities, business + other, advice)]


def _old_sheet(age: int) -> list[Check]:
    if age <= MOST_AGE_MONTHS:
        return []
    message = (
        f"The balance sheet is {age} months old. All profit since then counts as kept in cash, with no dividend, "
        "investment or new debt, so the PD may be too low."
    )
    advice = "Give a later balance sheet."
    return [Check("orders.old_accounts", "warn", message, age, MOST_AGE_MONTHS, advice, "assumptions")]


def _margin(section: OrdersSection, periods: pd.DataFrame | None, book: Book) -> list[Check]:
    """A margin that hardly any firm has, even in its best year, points to a slip, as does a negative fixed cost."""
    advice = "Count the cost of sales and all other operating costs, as positive amounts. fixed_cost is for one month."
    if expected(section.fixed_cost or 0) < 0:
        return [Check("orders.margin", "warn", "The fixed cost is negative, so it counts as income.", advice=advice)]
    if section.variable_cost is not None and section.fixed_cost is not None:
        best_year = pd.Series(book.totals).rolling(12).mean().max()
        margin = 1 - expected(section.variable_cost) - expected(section.fixed_cost) / best_year
    else:
        assert periods is not None
        margin = (1 - periods["costs"] / periods["sales"]).max()
    if abs(margin) <= MOST_MARGIN:
        return []
    message = f"The costs leave an operating margin of {margin:.0%} in the firm's best year."
    return [Check("orders.margin", "warn", message, margin, MOST_MARGIN, advice)]


def _unexplained(table: Table) -> list[Check]:
    """Costs that do not lead to the stated profit may be a part only, such as those below the gross profit."""
    frame = table.frame
    if not {"costs", "operating_profit"} <= set(frame):
        return []
    gap = ((frame["sales"] - frame["costs"] - frame["operating_profit"]) / frame["sales"]).abs().max()
    if gap <= MOST_UNEXPLAINED:
        return []
    by_profit, by_costs = (
        table.ref.without(name).with_key("ignore", [table.headings[name]]) for name in ("costs", "operating_profit")
    )
    message = f"In the accounts, sales less costs differ from the operating profit by up to {gap:.1%} of sales."
    advice = f"To go by the profit, write {by_profit}. If these are all the costs, write {by_costs}."
    verdict = grade(warn=True, fail=gap > 10 * MOST_UNEXPLAINED)
    return [Check("orders.costs_and_profit", verdict, message, gap, MOST_UNEXPLAINED, advice)]


def _sales_match(periods: pd.DataFrame, book: Book) -> list[Check]:
    """Fixed costs from the accounts are the whole firm's, so the ledger must hold all its sales."""
    latest = periods.iloc[-1]
    year = book.totals[(book.months <= latest["end"]) & (book.months > latest["end"] - 12)]
    ratio = (year if len(year) >= 6 else book.totals[:12]).mean() / latest["sales"]
    if 1 / MOST_SALES_GAP < ratio < MOST_SALES_GAP:
        return []
    message = f"The ledger's orders are {ratio:.3g} times the sales in the accounts for {latest['end']}."
    advice = "Check the units of both tables. A ledger of part of the firm cannot carry all its fixed costs."
    return [Check("orders.accounts_match", "warn", message, ratio, MOST_SALES_GAP, advice)]


def _yearly_gaps(periods: pd.DataFrame, book: Book, sales_lag: int) -> list[Check]:
    """Each period that the ledger covers, against its sales. The ledger may be dated by order or by sale."""
    gaps = {}
    for end, months, sales in periods[["end", "months", "sales"]].itertuples(index=False):
        spans = [book.totals[(book.months <= end - lag) & (book.months > end - lag - months)] for lag in (0, sales_lag)]
        if ratios := [span.mean() / sales - 1 for span in spans if len(span) == months]:
            gaps[end] = min(ratios, key=abs)
    wide = {end: gap for end, gap in gaps.items() if abs(gap) > MOST_YEARLY_GAP}
    if not wide:
        return []
    listed = ", ".join(f"{end} ({gap:+.0%})" for end, gap in wide.items())
    message = f"The ledger's total differs from the sales in the accounts, in the periods that end in {listed}."
    advice = "Look for tax, lines that are no sales or missing months in the ledger, and check the accounts' year end."
    return [Check("orders.accounts_match", "warn", message, max(wide.values(), key=abs), MOST_YEARLY_GAP, advice)]
