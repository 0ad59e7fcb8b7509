"""Warnings about market inputs that are valid, but that may not be what their author thinks."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmrisk.data.inputs.market.series import History, label
from firmrisk.data.runs.results import Check
from firmrisk.data.tables import Table

LEAST_JUMP, JUMP_SDS = 1.4, 8
"""A split changes the price by at least this factor, and by this many SDs of the days around it."""
CLEAR_SPLIT = 1.75
"""A smaller jump is taken for news, unless it is close to three for two."""
STALE_RUN, STALE_SHARE = 7, 0.25
LONG_GAP_YEARS = 0.12
OLD_PRICE_DAYS = 35
ODD_LEVERAGE = 1000
_MOST_LISTED = 5


def vet_history(history: History, as_of: date | None) -> tuple[Check, ...]:
    """Splits, stray prices, stale prices and gaps."""
    return (*_jumps(history), *_stale(history), *_gaps(history, as_of))


def vet_leverage(equity: float, debt: float) -> tuple[Check, ...]:
    """Equity and debt that differ a thousandfold are more often in different units than not."""
    if 1 / ODD_LEVERAGE < equity / debt < ODD_LEVERAGE:
        return ()
    message = f"The equity, {equity:,.6g}, is {equity / debt:.3g} times the debt, {debt:,.6g}."
    advice = "See that both are in the study's unit of money, and that shares is the whole number of shares."
    return (Check("market.units", "warn", message, equity / debt, advice=advice),)


def vet_blanks(table: Table, when: NDArray[Any], as_of: date | None) -> Iterator[Check]:
    """The days without a price that the reader set aside, from the first day in use to ``as_of``."""
    days = table.rejected.get("date" if when.dtype.kind == "M" else "time", pd.Series()).dropna().to_numpy(when.dtype)
    days = np.setdiff1d(days[days > when[0]], when)
    days = days if as_of is None else days[days <= np.datetime64(as_of)]
    if len(days):
        column = "equity" if "equity" in table.frame else "price"
        message = f"The {column} is missing {_listed([f'on {label(day)}' for day in days])}. Those rows are left out."
        advice = (
            f"The time steps allow for it, and the PD is that of {label(when[-1])}. Fill in any day that was traded."
        )
        yield Check("market.missing_prices", "warn", message, len(days), advice=advice)


def _jumps(history: History) -> Iterator[Check]:
    level = history.series.log_equity
    change = np.diff(level)
    scaled = np.abs(change) / np.sqrt(history.step[1:])
    splits, strays, rebound = [], [], -1
    for at in np.flatnonzero(np.abs(change) > np.log(LEAST_JUMP)).tolist():
        usual = 1.48 * np.median(scaled[max(at - 20, 0) : at + 21])
        if at <= rebound or scaled[at] < JUMP_SDS * usual:
            continue
        words = f"on {history.label(at + 1)} (times {np.exp(change[at]):.3g})"
        back = np.flatnonzero((level[at + 2 : at + 5] - level[at]) / change[at] < 0.3)
        if len(back):
            strays.append(words)
            rebound = at + 1 + back[0]
        elif abs(change[at]) > np.log(CLEAR_SPLIT) or abs(abs(change[at]) - np.log(3 / 2)) < 0.02:
            splits.append(words)
    if splits:
        message = f"The price jumps overnight and stays there {_listed(splits)}, as at an unadjusted split."
        advice = "If it is a split, use adjusted prices or the market value of all shares: it inflates the volatility."
        yield Check("market.split", "warn", message, len(splits), advice=advice)
    if strays:
        message = f"The price jumps and comes straight back {_listed(strays)}."
        yield Check("market.stray_price", "warn", message, len(strays), advice="Correct it, if it is mistyped.")


def _listed(items: list[str]) -> str:
    more = len(items) - _MOST_LISTED
    return ", ".join(items[:_MOST_LISTED]) + (f" and on {more} more days" if more > 0 else "")


def _stale(history: History) -> Iterator[Check]:
    still = np.diff(history.equity) == 0
    moves = np.flatnonzero(np.r_[True, ~still, True])
    runs = np.diff(moves) - 1
    advice = "Stale prices hide risk. End the data before a suspension, or use weekly prices for a thinly traded share."
    if runs.max() >= STALE_RUN:
        first, last = moves[runs.argmax()], moves[runs.argmax() + 1] - 1
        message = (
            f"The price is stale: it does not move for {runs.max():,} rows, "
            f"from {history.label(first)} to {history.label(last)}."
        )
        yield Check("market.stale_prices", "warn", message, int(runs.max()), STALE_RUN, advice)
    elif len(still) and still.mean() > STALE_SHARE:
        message = f"The price is stale: it does not move on {still.mean():.0%} of the rows."
        yield Check("market.stale_prices", "warn", message, float(still.mean()), STALE_SHARE, advice)


def _gaps(history: History, as_of: date | None) -> Iterator[Check]:
    if not history.dated and np.median(history.step) >= 1:
        message = "The times are a year or more apart, since the column time is read in years."
        yield Check("market.time_unit", "warn", message, advice="If it counts days, divide it by the days in a year.")
    at = int(history.step.argmax())
    if history.step[at] > max(LONG_GAP_YEARS, 10 * np.median(history.step)):
        message = f"There is no price between {history.label(at - 1)} and {history.label(at)}."
        advice = "The time step allows for the gap. See that no rows were lost."
        yield Check("market.gap", "warn", message, float(history.step[at]), advice=advice)
    if (
        as_of is not None
        and (age := (np.datetime64(as_of) - history.when[-1]) / np.timedelta64(1, "D")) > OLD_PRICE_DAYS
    ):
        message = f"The latest price is that of {history.label(-1)}, {age:,.0f} days before as_of."
        yield Check("market.old_price", "warn", message, float(age), OLD_PRICE_DAYS, "Add later prices.")
