"""The columns of the score ``accounts``, and the volatility of sales where the table does not give it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmrisk.data.inputs.curve.panel import firm_codes, periods_of, rows_after
from firmrisk.data.parameters import Array
from firmrisk.data.results import Check
from firmrisk.data.tables import Column, Periods, Table

VOLATILITY = "sales_volatility"
_ALIASES = {
    "assets": ("total assets", "総資産", "資産合計"),
    "cash": ("cash and equivalents", "cash and cash equivalents", "現金及び預金", "現預金"),
    "current_liabilities": ("total current liabilities", "流動負債", "流動負債合計"),
    "total_liabilities": ("負債合計", "総負債"),
    "net_income": ("net profit", "profit after tax", "当期純利益"),
    "sales": ("revenue", "net sales", "turnover", "売上高"),
    "variable_costs": ("cost of goods sold", "cost of sales", "cogs", "変動費", "売上原価"),
}
NEEDED = tuple(_ALIASES)
COLUMNS = (
    *(Column(name, "number", required=False, blank=True, aliases=aliases) for name, aliases in _ALIASES.items()),
    Column(VOLATILITY, "fraction", required=False, blank=True, at_least=0, at_most=5, auxiliary=True),
)
TYPICAL_VOLATILITY = 0.22
"""For a table that shows none: the median among the listed US firms behind the reference curve."""
_OWN_CHANGES, _USUAL_CHANGES, _FEWEST_CHANGES = 4, 2, 20
_LEAST, _MOST = 0.05, 1.0
_MOST_ODD_ROWS, _MOST_TINY_ROWS = 0.05, 0.5


def _stated(table: Table) -> Array:
    return np.asarray(table.frame.reindex(columns=[VOLATILITY])[VOLATILITY].to_numpy(np.float64, na_value=np.nan))


def _log_changes(table: Table, periods: Periods) -> Array:
    """``(year, row)``: the firm's yearly log changes in sales up to each row, the latest first. NaN where not seen."""
    sales, firm = table.frame["sales"].to_numpy(np.float64, na_value=np.nan), firm_codes(table)
    logs = np.log(np.where(sales > 0, sales, np.nan))
    earlier = np.array([rows_after(firm, periods, -back) for back in range(1, _OWN_CHANGES + 1)])
    return -np.diff([logs, *np.where(earlier >= 0, logs[earlier], np.nan)], axis=0)


def usual_volatility(table: Table, periods: Periods, seen: NDArray[np.bool_]) -> float:
    """The median of the stated volatilities, or else the root mean square of the yearly log changes in sales.

    Only the rows ``seen`` count, so that the out-of-time test learns nothing from its own periods.
    """
    seen = seen if seen.any() else ~seen
    if len(stated := _stated(table)[seen & ~np.isnan(_stated(table))]):
        return float(np.median(stated))
    changes = pd.Series(_log_changes(table, periods)[0, seen]).dropna().clip(-_MOST, _MOST)
    return float(np.sqrt(np.mean(changes**2))) if len(changes) >= _FEWEST_CHANGES else TYPICAL_VOLATILITY


def with_volatility(table: Table, usual: float) -> Table:
    """The table with every row's volatility of sales.

    One that is not stated is the root mean square of the firm's last four yearly log changes in sales and two of the
    ``usual`` size, held within 0.05 and 1.
    """
    stated = _stated(table)
    if not np.isnan(stated).any():
        return table
    squares = _log_changes(table, periods_of(table)) ** 2 if "firm" in table.frame else np.zeros((0, len(stated)))
    variance = (np.nansum(squares, axis=0) + _USUAL_CHANGES * usual**2) / (np.isfinite(squares).sum(0) + _USUAL_CHANGES)
    filled = np.where(np.isnan(stated), np.clip(np.sqrt(variance), _LEAST, _MOST), stated)
    return replace(table, frame=table.frame.assign(**{VOLATILITY: filled}))


def volatility_note(table: Table, usual: float) -> Iterator[str]:
    """What `with_volatility` assumes."""
    if blank := int(np.isnan(_stated(table)).sum()):
        yield (
            f"{blank:,} rows have no sales_volatility. It is taken from the firm's own earlier sales, where the table "
            f"has them, and from a usual value of {usual:.2f}."
        )


def doubts(table: Table) -> Iterator[Check]:
    """Signs that the columns differ in their unit or sign, or are not what their headings say."""
    frame = table.frame
    odd = {
        "cash exceeds assets": frame["cash"] > frame["assets"],
        "current_liabilities exceed total_liabilities": frame["current_liabilities"] > frame["total_liabilities"],
        "variable_costs are negative": frame["variable_costs"] < 0,
        "assets are not positive": frame["assets"] <= 0,
        "total_liabilities are over 10 times assets": frame["total_liabilities"] > 10 * frame["assets"],
        "net_income is over 10 times assets in size": frame["net_income"].abs() > 10 * frame["assets"],
    }
    faults = [(fault, float(rows.mean()), _MOST_ODD_ROWS) for fault, rows in odd.items()]
    for name in ("cash", "current_liabilities", "total_liabilities", "net_income", "sales"):
        tiny = frame[name].abs().between(0, frame["assets"] / 500, inclusive="neither")
        faults.append((f"{name} is under 0.2% of assets", float(tiny.mean()), _MOST_TINY_ROWS))
    for fault, share, limit in faults:
        if share > limit:
            advice = "Give every column in one unit of money, with costs and liabilities as positive numbers."
            yield Check("default_curve.units", "warn", f"In {share:.0%} of the rows, {fault}.", share, limit, advice)
            return
