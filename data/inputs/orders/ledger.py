"""Reading an order ledger up to ``as_of``, and the signs that it is not whole."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from firmrisk.data.inputs.orders.lines.sales import ledger_layout
from firmrisk.data.results import Check, Findings
from firmrisk.data.study.orders import OrdersSection
from firmrisk.data.study.study import Study
from firmrisk.data.tables import Column, Table
from firmrisk.data.vetted.orders.book import REST, UNNAMED, Book, net_by_month

LEAST_MONTHS = 13
"""A year, and one month to compare with the same month of the year before."""
LEAST_ORDERING_MONTHS = 6
SHORT_MONTHS, NEARLY_ENOUGH_MONTHS = 24, 21
"""The real-ledger model was tested on ledgers a few months short of two years, so there that is only remarked."""
MOST_IDLE_MONTHS = 12
"""An ``as_of`` that lies further than this beyond the last line is taken for a mistake."""
MOST_LOST_CREDITS = 0.05
FEWEST_PAIRS, OVERLAP_BY_CHANCE = 3, 0.01
COLUMNS = (Column("date", "date"), Column("customer", "name", repeats=True, blank_as=UNNAMED))


@dataclass(frozen=True)
class Ledger:
    """A ledger netted by month."""

    table: Table
    net: pd.DataFrame
    """A row for each customer and product and a column for each month up to ``as_of``: NaN with no line."""
    names: tuple[tuple[str, str], ...]
    """Every customer and product in the file, for matching names. Some may first order after ``as_of``."""
    findings: Findings


def read_ledger(study: Study, section: OrdersSection) -> Ledger:
    """The ledger's lines, dated by order and netted. Identical lines are all kept."""
    product = [Column("product", "name", blank=True, repeats=True)] if section.by_product else []
    # A control total covers every line, so with one a bad line after as_of matters too.
    layout = ledger_layout(*COLUMNS, *product, defers_faults=section.ledger.total is None)
    table = study.table("ledger", section.ledger, layout)
    table.refuse_faults(last=_last_day_used(section))
    frame = table.frame
    if (frame["amount"] < 0).mean() > 0.5 and frame["amount"].sum() < 0:
        remedy = f"If sales are written as credits, reverse their sign with {section.ledger.with_key('scale', -1)}"
        raise table.error("most of the amounts are negative", remedy, column="amount")
    is_reserved = frame["customer"] == REST
    table.refuse_rows(is_reserved, "this name is kept for the summed small customers", "Rename it", "customer")
    dated, dates = pd.factorize(frame["date"].to_numpy())  # The calendar is slow, so ask it once for each date.
    days = dates.astype("datetime64[D]")
    ordered = np.busday_offset(days, -section.lead_time_days, roll="forward") if section.lead_time_days else days
    ordered_in = pd.PeriodIndex.from_ordinals(ordered.astype("datetime64[M]").astype(np.int64), freq="M")
    lines = pd.DataFrame(
        {
            "customer": frame["customer"].array,
            "product": frame["product"].array if product else pd.Categorical([""]).repeat(len(frame)),
            "month": ordered_in[dated],
            "day": pd.DatetimeIndex(ordered).day[dated],
            "amount": frame["amount"].to_numpy(float),
        }
    )
    first, last = ordered_in.min(), ordered_in.max()
    notes = []
    if section.lead_time_days:
        notes.append(f"Each date is moved back {section.lead_time_days} weekdays, from delivery to order.")
        opening = days[ordered_in <= first + 1]
        if pd.DatetimeIndex(opening).day.nunique() > 1 and first < pd.Period(days.min(), "M"):
            notes.append(f"The orders that this moves into {first} are set aside, as part of a month.")
            first += 1

    as_of = last if section.as_of is None else pd.Period(section.as_of, "M")
    if not first <= as_of <= last + MOST_IDLE_MONTHS and section.as_of is not None:
        cause = f"{as_of} is outside the ledger, which runs from {first} to {last}"
        raise study.error(
            "orders.as_of", cause, f"Choose a month within it, or up to {MOST_IDLE_MONTHS} months after it"
        )
    months = pd.period_range(first, as_of, freq="M")
    used = lines[lines["month"].between(first, as_of)]
    if later := int((lines["month"] > as_of).sum()):
        notes.append(f"{later:,} lines of the ledger are later than as_of, and are ignored.")
    net = net_by_month(used, months) if len(used) else pd.DataFrame(columns=months)
    _vet_length(study, section, table, net)

    cancelled = int((net <= 0).to_numpy().sum())
    notes.append(
        f"In {cancelled:,} of {int(net.notna().to_numpy().sum()):,} customer-months the lines net to zero or less"
        + (f" (in all {net[net <= 0].sum().sum():,.9g})." if cancelled else ".")
        + (" Such a month has no order, but the small customers are netted together." if cancelled else "")
    )
    unnamed = used["amount"][used["customer"] == UNNAMED]
    if len(unnamed):
        notes.append(
            f"{len(unnamed):,} lines, which total {unnamed.sum():,.6g}, name no customer. They count among the "
            "small customers, as counter sales would."
        )
    checks = [*_length(net, section), *_gaps(net.loc[:, :last]), *_idle_months(last, as_of)]
    if table.control_total is None:
        checks += _overlap(frame)
    if section.as_of is None:
        checks += _last_month(used, months, section.lead_time_days)
    names = tuple(lines[["customer", "product"]].drop_duplicates().itertuples(index=False, name=None))
    return Ledger(table, net, names, Findings(tuple(checks), tuple(notes)))


def _last_day_used(section: OrdersSection) -> np.datetime64 | None:
    """The latest date in the ledger that can be an order of ``as_of``."""
    if section.as_of is None:
        return None
    month_end = np.datetime64(pd.Period(section.as_of, "M").end_time.date())
    return np.busday_offset(month_end, section.lead_time_days, roll="forward") if section.lead_time_days else month_end


def _vet_length(study: Study, section: OrdersSection, table: Table, net: pd.DataFrame) -> None:
    months, active = net.columns, int((net > 0).any().sum())
    if len(months) < LEAST_MONTHS:
        cause = f"the history is too short: {len(months)} months, and the model needs {LEAST_MONTHS}"
        if section.as_of is not None:
            raise study.error("orders.as_of", f"up to this month {cause}", "Choose a later month, or add history")
        raise table.error(cause, "Add earlier months; two years or more are better", column="date")
    if active < (LEAST_ORDERING_MONTHS if section.amounts == "paper" or section.parameters is not None else 1):
        cause = f"the history is too short: only {active} of its {len(months)} months have an order above zero"
        raise table.error(cause, "Add more orders, and check that orders are positive", column="amount")


def _length(net: pd.DataFrame, section: OrdersSection) -> list[Check]:
    count = len(net.columns)
    if count >= SHORT_MONTHS:
        return []
    message = f"The ledger has {count} months, too few to tell a season from a trend or to test a forecast."
    advice = f"Add history: {SHORT_MONTHS} months at least, and 36 or more if you can."
    remark = count > NEARLY_ENOUGH_MONTHS and section.amounts != "paper" and section.parameters is None
    return [Check("orders.history", "pass" if remark else "warn", message, count, SHORT_MONTHS, advice)]


def _gaps(net: pd.DataFrame) -> list[Check]:
    """Months with no line at all, in a ledger so busy that chance would not leave one."""
    ordering = net.notna().sum()
    empty = ordering.index[ordering == 0]
    if not len(empty) or ordering[ordering > 0].median() < 6:
        return []
    message = f"The ledger has no line at all in {len(empty)} of its months, first in {empty[0]}."
    advice = "If an export is missing, add it. As it stands, every customer counts as not ordering then."
    return [Check("orders.gaps", "warn", message, len(empty), 0, advice)]


def _overlap(lines: pd.DataFrame) -> list[Check]:
    """Dates in a row on which every line stands twice, as where two exports overlap.

    Elsewhere in the ledger a share p of the lines are pairs, so n pairs in a row come by chance about
    ``dates * p**n`` times.
    """
    is_pair = lines.groupby(list(lines.columns), observed=True).size() % 2 == 0
    by_date = is_pair.groupby("date").agg(pairs="sum", lines="size")
    doubled = by_date["pairs"] == by_date["lines"]
    if not doubled.any():
        return []
    runs = (~doubled).cumsum()[doubled]
    dates = runs.index[runs == by_date["pairs"].groupby(runs).sum().idxmax()]
    count, elsewhere = by_date.loc[dates, "pairs"].sum(), by_date.drop(dates).sum()
    share = (elsewhere["pairs"] + 1) / (elsewhere["lines"] + 2)
    if count < FEWEST_PAIRS or len(by_date) * share**count > OVERLAP_BY_CHANCE:
        return []
    message = f"From {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d} every line of the ledger stands twice, and both count."
    advice = "If two exports overlap, delete one copy. Otherwise give your books' sum of sales as the key `total`."
    return [Check("orders.overlap", "warn", message, int(count), advice=advice)]


def lost_credits(ledger: Ledger, book: Book) -> list[Check]:
    """A credit note beyond its series' sales of the month is dropped, and the sale that it reverses still counts."""
    dropped = book.totals - ledger.net.sum().to_numpy()
    for span in (slice(-12, None), slice(None)):
        credits, orders = dropped[span].sum(), book.totals[span].sum()
        if credits > MOST_LOST_CREDITS * orders > 0:
            message = (
                f"Since {book.months[span][0]}, negative lines of {credits:,.9g} exceed their customer's sales in the "
                f"same month, and are not subtracted. That is {credits / orders:.0%} of the orders in use, which may "
                "be too high."
            )
            advice = "Give each credit note the date of the sale that it reverses, and leave out any payments."
            return [Check("orders.credit_notes", "warn", message, credits / orders, MOST_LOST_CREDITS, advice)]
    return []


def _idle_months(last: pd.Period, as_of: pd.Period) -> list[Check]:
    """The months between the ledger's last line and ``as_of``, which count as months with no orders."""
    if as_of <= last:
        return []
    count = (as_of - last).n
    message = (
        f"The ledger's last sale is in {last}, and as_of is {as_of}. The months since, {count} in all, count as "
        "months with no orders."
    )
    advice = f'If the export merely ends early, add the later sales, or set as_of = "{last}".'
    return [Check("orders.no_recent_sales", "warn", message, count, 0, advice)]


def _last_month(lines: pd.DataFrame, months: pd.PeriodIndex, lead_time: int) -> list[Check]:
    """Whether the last month stops early, or falls far below every month of the year before."""
    last, before = (lines[chosen] for chosen in (lines["month"] == months[-1], lines["month"].isin(months[-13:-1])))
    reasons = []
    if lead_time:
        reasons.append("orders not yet delivered are missing from it")
    final_day = last["day"].max()
    reaching = before.groupby("month")["day"].max() > final_day
    if len(reaching) >= 6 and reaching.all() and (before["day"] > final_day).mean() > 0.25:
        reasons.append(f"its lines stop on day {final_day}, earlier than in any month of the year before")
    by_month = before.groupby("month")["amount"].agg(["size", "sum"]).reindex(months[-13:-1], fill_value=0)
    if len(last) < min(by_month["size"].min(), by_month["size"].median() / 2):
        reasons.append(f"it has {len(last):,} lines against a usual {by_month['size'].median():,.0f}")
    lowest, usual = by_month["sum"].min(), by_month["sum"].median()
    if lowest > 0 and last["amount"].sum() < min(lowest * 0.75, usual * 0.6) * (lowest / usual) ** 0.5:
        reasons.append(f"its total is {last['amount'].sum() / usual:.0%} of the usual")
    if not reasons:
        return []
    message = (
        f"The ledger's last month, {months[-1]}, looks incomplete: {'; '.join(reasons)}. The model reads that as "
        f'a fall in orders. If it is incomplete, set as_of = "{months[-2]}".'
    )
    advice = f'Set orders.as_of to the last whole month. If {months[-1]} is whole, say so with as_of = "{months[-1]}".'
    return [Check("orders.last_month", "warn", message, advice=advice)]
