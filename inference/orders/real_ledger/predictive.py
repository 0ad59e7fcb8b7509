"""Does the real-ledger model fit? Each earlier year of the ledger is set against years simulated in its place."""

from __future__ import annotations

import numpy as np
import pandas as pd

from firmrisk.data.parameters import Array, Draws
from firmrisk.data.vetted.orders.book import Book
from firmrisk.inference.orders.real_ledger.years import Years
from firmrisk.simulate.orders.real_ledger import law as real_ledger

LEAST_CHANGES = 10
SCATTER = "size of a change in log amount, over the series' earlier ones"
TOTAL = "log of the total orders, over the ledger's"
ORDERING = "share of key accounts' months with an order"


def replicate_years(values: Draws, years: Years, count: int, rng: np.random.Generator) -> Array:
    """``(1 + count, account, 12)`` amounts: the ledger's, and then those simulated from each year's start.

    They are given that the firm goes on trading, so that one which stops is seen to differ.
    """
    draws = np.linspace(0, len(values["memory"]), count, endpoint=False).astype(int)
    values = {name: each[draws] for name, each in values.items()}
    ordered = real_ledger.draw_orders(real_ledger.presence(values, years.record), 12, rng) & years.followed
    shocks = rng.normal(size=(count, len(years.months)))[:, years.month]
    return np.concatenate([years.amounts[None], real_ledger.draw_amounts(values, years.record, ordered, shocks, rng)])


def _log_changes(amounts: Array) -> Array:
    """The change in log amount from an account's order before in the year; NaN where there is none."""
    logs = np.log(np.where(amounts > 0, amounts, np.nan))
    changes, before = np.empty_like(logs), np.full(logs.shape[:-1], np.nan)
    for month in range(logs.shape[-1]):
        changes[..., month] = logs[..., month] - before
        before = np.where(np.isnan(logs[..., month]), before, logs[..., month])
    return changes


def statistics(amounts: Array, years: Years) -> dict[str, Array]:
    """Each statistic for the ledger and then for each replica."""
    record, ordered = years.record, amounts > 0
    keys, floor = record.is_key, 0.05 * (years.amounts.sum() or record.past.sum())
    totals = amounts.sum(axis=(1, 2)) + floor
    found = {
        TOTAL: np.log(totals / totals[0]),
        "new customers' share of the orders": amounts[:, record.is_new].sum(axis=(1, 2)) / totals,
    }
    if keys.any():
        found[ORDERING] = ordered[:, keys].sum(axis=(1, 2)) / years.length[keys].sum()
    if (whole := keys & (years.length == 12)).any():
        found["share of key accounts silent for the last half year"] = 1 - ordered[:, whole, 6:].any(axis=2).mean(
            axis=1
        )
    changes = np.abs(_log_changes(amounts)) / record.scatter[:, None]
    counts = np.isfinite(changes).sum(axis=(1, 2))
    if counts[0] >= LEAST_CHANGES and np.nansum(changes[0]) > 0:  # Fixed amounts have no scatter to test.
        found[SCATTER] = np.nansum(changes, axis=(1, 2)) / np.maximum(counts, 1)
        by_month = amounts.reshape(len(amounts), -1) @ np.eye(len(years.months))[years.month.ravel()]
        moves = np.diff(np.log(by_month + floor / len(years.months)))
        found["size of a change in the log of a month's total"] = np.abs(moves).mean(axis=1)
    return found


def one_step(values: Draws, years: Years, interval: float) -> pd.DataFrame:
    """Each order with its interval and its normal score ``z``, given the orders before it, at the mean parameters.

    Both leave out the firm's own level, whose moves the orders of a month share.
    """
    mean = {name: each.mean(axis=0, keepdims=True) for name, each in values.items()}
    ordered = years.amounts > 0
    rows = np.nonzero(ordered)[0]
    expected = real_ledger.expected_amounts(mean, years.record, years.amounts)[0, ordered]
    terms = real_ledger.sizes(mean, years.record)
    scale, skew = terms.scale[0, rows], terms.skew[0, rows]
    table = pd.DataFrame(
        {
            "series": np.array(years.series, dtype=object)[rows],
            "month": np.array(years.months, dtype=object)[years.month[ordered]],
            "amount": years.amounts[ordered],
            "large": False,
            "z": real_ledger.normal_score(np.log(years.amounts[ordered] / expected), scale, skew),
        }
    )
    for name, level in (("lower", (1 - interval) / 2), ("median", 0.5), ("upper", (1 + interval) / 2)):
        table[name] = expected * np.exp(real_ledger.log_noise(np.array(level), scale, skew))
    return table.sort_values("month", kind="stable")


def residuals(fit: pd.DataFrame, book: Book) -> dict[str, Array]:
    """The normal scores of today's series, from `one_step`. A series that repeats its amounts has none to test."""
    found = {}
    for name, rows in fit[fit["series"].isin(book.series)].groupby("series", sort=False):
        if rows["amount"].nunique() > len(rows) / 2:
            found[str(name)] = rows["z"].to_numpy()
    return found
