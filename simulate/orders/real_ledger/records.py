"""What the real-ledger model takes from each series' past. It depends on the ledger alone, not on parameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.inputs.orders.cohorts import RECENCY, REMEMBERED_MONTHS
from firmrisk.simulate.orders.arrays import Floats, Ints

RECORD_MEMORY = 0.95
"""In a series' record of months with and without an order, each month weighs this much of the next."""
RUN_RATE_MEMORY = 0.8
"""Likewise in the firm's run rate, to which new business is in proportion."""
USUAL_ORDERS = 4
SCATTER_CHANGES, SCATTER_PRIOR_CHANGES = 18, 2
LEAST_SCATTER = 0.02
HALF_PACE = 20
"""A series whose number of orders times its scatter is this forgets half as fast as a young or steady one."""
FREAK_MULTIPLE, FREAK_RECORD = 3, 8
"""Among this many orders or more, the largest counts as at most this multiple of the next largest."""


@dataclass(frozen=True)
class Record:
    """Arrays are ``(series,)`` unless they say otherwise. The record of new customers is the whole firm's."""

    past: Floats
    """``(series, lag)`` orders, the latest month first. For new customers, the terms of the firm's run rate."""
    calendar: Ints
    """``(series, lag)`` each month's place in the year: 0 for January."""
    is_crowd: NDArray[np.bool_]
    is_new: NDArray[np.bool_]
    silence: Floats
    """Months since the last order."""
    log_odds: Floats
    """Of a month with an order, from the first order to the last."""
    experience: Floats
    """The log of the number of orders over `USUAL_ORDERS`."""
    thinness: Floats
    """One over the weighted number of orders."""
    scatter: Floats
    """The mean absolute change in log amount, drawn towards that of the firm's typical series."""
    pace: Floats
    """The power of the memory in its usual order. A long and lumpy record is best averaged over many months."""
    loading: Floats
    """On the season and the firm's level. It is below 1 for a series too steady to share all their swings."""
    lumpiness: Floats
    """Of the firm's monthly total: see `lumpiness_of`."""
    turnover: Floats
    """For new customers, the log of the share of recent sales that were first orders, over that of records of
    `USUAL_ORDERS`; else 0. By Good and Turing's argument, that share foretells the sales to strangers."""

    @property
    def is_key(self) -> NDArray[np.bool_]:
        return ~self.is_crowd & ~self.is_new

    @property
    def shortfall(self) -> Floats:
        """What the uplift multiplies. A few skewed amounts mostly fall short of their mean; new customers have none."""
        return np.asarray(self.lumpiness * np.where(self.is_new, 1, np.sqrt(self.thinness)))

    @property
    def known(self) -> NDArray[np.bool_]:
        """Which series have an order to go by. The others are not expected to order."""
        return np.asarray(self.past.any(axis=1))

    def take(self, rows: NDArray[np.bool_]) -> Record:
        """The record of some series."""
        return Record(*(getattr(self, field.name)[rows] for field in fields(self)))


def joined(records: Sequence[Record]) -> Record:
    """The series of several records, one after another, without the months that none of them reaches."""
    arrays = {field.name: np.concatenate([getattr(each, field.name) for each in records]) for field in fields(Record)}
    lags = np.flatnonzero(arrays["past"].any(axis=0))[-1] + 1
    return Record(**arrays | {name: arrays[name][:, :lags] for name in ("past", "calendar")})


def counted_orders(orders: Floats) -> Floats:
    """``(series, lag)``: the remembered months, latest first, with a lone freak order held to `FREAK_MULTIPLE`."""
    recent = orders[:, ::-1][:, :REMEMBERED_MONTHS]
    past = np.pad(recent, ((0, 0), (0, REMEMBERED_MONTHS - recent.shape[1])))
    most = np.where((past > 0).sum(axis=1) >= FREAK_RECORD, FREAK_MULTIPLE * np.sort(past, axis=1)[:, -2], np.inf)
    return np.asarray(np.minimum(past, most[:, None]))


def lumpiness_of(totals: Floats) -> float:
    """From 0 for level monthly totals, latest first, to 1 for lone spikes: ``CV^2 / (1 + CV^2)`` for independent ones.

    It is taken from successive differences, so that a rise or a fall that lasts hardly counts.
    """
    totals = np.trim_zeros(totals, "b")
    if len(totals) < 2:
        return 1.0
    weights = RECENCY ** np.arange(len(totals) - 1)
    return float(weights @ np.diff(totals) ** 2 / (weights @ (totals[1:] ** 2 + totals[:-1] ** 2)))


def record_of(orders: Floats, last_calendar_month: int, last_month_scale: float = 1.0) -> Record:
    """From ``(series, month)`` orders whose last two series are the crowd and new customers. January is 0.

    A stress on the last month neither makes an order a freak nor the firm lumpy.
    """
    past = counted_orders(orders)
    lumpiness = lumpiness_of(past.sum(axis=0))
    past[:, 0] *= last_month_scale
    past[-1] = past.sum(axis=0)
    lag, ordered = np.arange(REMEMBERED_MONTHS), past > 0
    silence = ordered.argmax(axis=1)
    since_first = np.cumsum(ordered[:, ::-1], axis=1)[:, ::-1] > 0
    age = lag - silence[:, None]
    weights = RECORD_MEMORY**age * (since_first & (age >= 0))
    hits, misses = (weights * ordered).sum(axis=1), (weights * ~ordered).sum(axis=1)

    changes = [np.abs(np.diff(np.log(row[row > 0])))[:SCATTER_CHANGES] for row in past[:-1]]
    own = [each.mean() for each in changes if len(each) >= 2]
    typical = max(float(np.median(own)), LEAST_SCATTER) if own else 1.0
    shrunk = [(each.sum() + SCATTER_PRIOR_CHANGES * typical) / (len(each) + SCATTER_PRIOR_CHANGES) for each in changes]
    scatter = np.append(shrunk, typical)

    run_rate = RUN_RATE_MEMORY**lag * since_first[-1]
    past[-1] *= run_rate / (run_rate.sum() or 1)
    position, thinness = np.arange(len(orders))[::-1], 1 / np.maximum(hits, 1)
    sales = past[:-1] @ RECENCY**lag
    turnover = np.average(np.append(USUAL_ORDERS * thinness[:-2], 1), weights=sales) if sales.any() else 1.0
    return Record(
        past=past,
        calendar=np.tile((last_calendar_month - lag) % 12, (len(orders), 1)),
        is_crowd=position == 1,
        is_new=position == 0,
        silence=silence.astype(float),
        log_odds=np.log((hits + 0.5) / (misses + 0.5)),
        experience=np.log(np.maximum(ordered.sum(axis=1), 1) / USUAL_ORDERS),
        thinness=thinness,
        scatter=scatter,
        pace=np.where(position == 0, 1, 1 / (1 + (ordered.sum(axis=1) * scatter / HALF_PACE) ** 3)),
        loading=np.minimum(2 * scatter / typical, 1),
        lumpiness=np.full(len(orders), lumpiness),
        turnover=(position == 0) * np.log(turnover),
    )
