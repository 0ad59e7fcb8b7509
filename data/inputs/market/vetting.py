"""Warnings about market inputs that are valid, but that may not be what their author thinks."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmrisk.data.results import Check
from firmrisk.data.study.study import Study
from firmrisk.data.tables import Table, TableRef
from firmrisk.data.units import minor_digits
from firmrisk.data.vetted.market import History, label

LEAST_JUMP, JUMP_SDS = 1.4, 8
"""A split changes the price by at least this factor, and by this many SDs of the days around it."""
CLEAR_SPLIT = 1.75
"""A smaller jump is taken for news, unless it is close to three for two."""
STALE_RUN, STALE_SHARE = 7, 0.25
LONG_GAP_YEARS = 0.12
OLD_PRICE_DAYS = 35
ODD_LEVERAGE, ODD_THROUGHOUT = 1000, 200
"""Equity and debt seldom differ by the first factor on the last day, or by the second on every day."""
DAILY_MOVE = 0.0015
"""No risk-free rate moves this much in an average day."""
_QUOTED_IN = {"GBP": ("pence", "GBp"), "ZAR": ("cents", "ZAc"), "ILS": ("agorot", "ILA"), "KWD": ("fils", "KWF")}
_HIGHEST_RATES = {"JPY": 0.03, "CHF": 0.04} | dict.fromkeys(("USD", "EUR", "GBP", "CAD", "SEK", "DKK"), 0.06)
"""Risk-free rates in these currencies have hardly been above this since `_LOW_RATES_SINCE`."""
_LOW_RATES_SINCE = np.datetime64("2009")
_MOST_LISTED = 5


def vet_history(history: History, as_of: date | None) -> tuple[Check, ...]:
    """Splits, stray prices, stale prices and gaps."""
    return (*_jumps(history), *_stale(history), *_gaps(history, as_of))


def vet_leverage(equity: float, debt: float, history: History | None) -> Iterator[Check]:
    """Equity and debt that differ so much are more often in different units than not."""
    ratios = np.array([equity / debt]) if history is None else history.equity / history.debt
    throughout = ratios.max() < 1 / ODD_THROUGHOUT or ratios.min() > ODD_THROUGHOUT
    if 1 / ODD_LEVERAGE < equity / debt < ODD_LEVERAGE and not throughout:
        return
    message = f"The equity, {equity:,.6g}, is {equity / debt:.3g} times the debt, {debt:,.6g}."
    advice = "See that both are in the study's unit of money, and that shares is the whole number of shares."
    advice += " A table in another unit needs the key `unit`."
    yield Check("market.units", "warn", message, equity / debt, advice=advice)


def vet_price_unit(ref: TableRef, table: Table, currency: str) -> Iterator[Check]:
    """Some exchanges quote in the minor unit of the currency, and their files seldom say so."""
    if currency in _QUOTED_IN and "price" not in table.with_units:
        word, code = _QUOTED_IN[currency]
        message = (
            f"{table.file} does not state the unit of its prices, so they are read as whole {currency}. Shares are "
            f"usually quoted in {word}, and then the equity is {10 ** minor_digits(currency):,} times too large."
        )
        minor, whole = (ref.with_key("unit", {"price": unit}) for unit in (code, currency))
        yield Check("market.price_unit", "warn", message, advice=f"Name the unit, as in {minor} or {whole}.")


def vet_rate_unit(study: Study, ref: TableRef, table: Table, figures: pd.DataFrame) -> Iterator[Check]:
    """A rate of 0.07 is 7% or 0.07%. It is read as a fraction, with a warning where the figures suggest per cent.

    Under a heading of the file's own, figures that cannot be fractions are refused.
    """
    rates, when = figures["rate"].to_numpy(float), figures["when"].to_numpy()
    is_ours = table.headings["rate"].lower() == "rate"
    if "rate" in table.with_units or np.abs(rates).max() < (0.01 if is_ours else 0.002):
        return
    dated = when.dtype.kind == "M"
    moves = np.abs(np.diff(rates))[np.diff(when) <= np.timedelta64(7, "D")] if dated else np.zeros(0)
    impossible = rates.min() < -0.03 or (moves > 0.0095).sum() >= max(3, len(moves) / 20)
    whole_points = len(np.unique(rates)) > 3 and np.allclose(rates * 100, np.round(rates * 100))
    highest = _HIGHEST_RATES.get(study.sections.firm.money.currency, np.inf)
    restless = len(moves) >= 20 and moves.mean() > DAILY_MOVE
    too_high = dated and when[-1] > _LOW_RATES_SINCE and rates[-1] > highest
    own_heading = "rate" in ref.columns or table.headings["rate"] == "OBS_VALUE"
    unlike_ours = not is_ours and np.ptp(rates) > 0 and np.allclose(rates, rates.round(3))
    in_per_cent, as_fraction = (ref.with_key("unit", {"rate": unit}) for unit in ("%", "fraction"))
    advice = f"Name the unit, as in {in_per_cent} or {as_fraction}."
    if impossible and own_heading and not study.as_written:
        cause = f"as fractions, these rates move more than a risk-free rate does. Is {rates[-1]:g} in per cent?"
        raise table.error(cause, advice, figures.index[-1], "rate")
    if impossible or whole_points or restless or too_high or own_heading or unlike_ours:
        message = (
            f"{table.file} does not state the unit of its rates, so {rates[-1]:g} is read as {100 * rates[-1]:g}%. It "
            f"may mean {rates[-1]:g}%."
        )
        yield Check("market.rate_unit", "warn", message, float(rates[-1]), advice=advice)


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
    age = 0 if as_of is None else (np.datetime64(as_of) - history.when[-1]) / np.timedelta64(1, "D")
    if age > OLD_PRICE_DAYS:
        message = f"The latest price is that of {history.label(-1)}, {age:,.0f} days before as_of."
        yield Check("market.old_price", "warn", message, float(age), OLD_PRICE_DAYS, "Add later prices.")
