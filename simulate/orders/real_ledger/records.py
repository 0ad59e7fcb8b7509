"""What the real-ledger model takes from each series' past. It depends on the ledger alone, not on parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.parameters import Array, Indices
from firmrisk.data.vetted.orders.book import RECENCY, REMEMBERED_MONTHS

RECORD_MEMORY = 0.87
"""In a series' record of months with and without an order, each month weighs this much of the next. It is the
usual order's prior memory too, so that a month with no order lowers a forecast about as a tiny order would."""
RUN_RATE_MEMORY = 0.8
"""Likewise in the firm's run rate, to which new business is in proportion."""
USUAL_ORDERS = 4
"""Counts of orders are measured against this, so that a prior's intercept is a middling customer's."""
SCATTER_CHANGES, SCATTER_PRIOR_CHANGES = 18, 2
"""A series' scatter averages its latest 18 changes, and 2 more of the firm's typical size."""
LEAST_SCATTER = 0.02
"""The typical scatter of a firm whose amounts never vary."""
LONG_AND_SCATTERED = 30
"""A series whose number of orders times its scatter is this forgets half as fast as a young or steady one."""
OUTLIER_MULTIPLE, OUTLIER_RECORD = 3, 8
"""Among this many orders or more, the largest counts as at most this multiple of the next largest."""


@dataclass(frozen=True)
class Record:
    """Arrays are ``(series,)`` unless they say otherwise. The record of new customers is the whole firm's."""

    past: Array
    """``(series, lag)`` orders, the latest month first. For new customers, the terms of the firm's run rate."""
    calendar: Indices
    """``(series, lag)`` each month's place in the year: 0 for January."""
    is_crowd: NDArray[np.bool_]
    is_new: NDArray[np.bool_]
    silence: Array
    """Months since the last order."""
    log_odds: Array
    """Of a month with an order, since the first order."""
    log_odds_before_silence: Array
    """The same as it stood at the last order, which is what the silence is judged against."""
    experience: Array
    """The log of the number of orders over `USUAL_ORDERS`."""
    thinness: Array
    """One over the number of orders, weighted by recency as it stood at the last order."""
    scatter: Array
    """The mean absolute change in log amount, drawn towards that of the firm's typical series."""
    forgetting: Array
    """The power to which ``orders.memory`` is raised. It falls from 1 for a long and scattered record, whose usual
    order would otherwise forget its rare large orders between one and the next."""
    loading: Array
    """On the season and the firm's level, not on defaults. Below 1 for a series too steady to share their swings."""
    log_customer_turnover: Array
    """log T for new customers, and else 0. T is the mean over recent sales of `USUAL_ORDERS` times `thinness`, with 1
    for the crowd. One in m of a customer's m orders is a first order, and by Good and Turing's argument the share of
    first orders foretells the sales to new customers."""

    scale_range: ClassVar[tuple[float, float]] = (0.01, 0.48)
    """Of the scale of the noise in amounts. Below 0.5 they have a finite variance. With no floor, an amount that
    repeats exactly would have an unbounded likelihood."""

    def log_multiple(self, values: Mapping[str, Array]) -> Array:
        """``(draw, series)`` the log of what multiplies a usual order, from ``(draw, 1)`` parameters."""
        return values["turnover_slope"] * self.log_customer_turnover

    @property
    def is_key(self) -> NDArray[np.bool_]:
        return ~self.is_crowd & ~self.is_new

    @property
    def recent_experience(self) -> Array:
        """As `experience`, with orders weighted by recency. It levels off, so a steady customer's odds do too."""
        return np.asarray(-np.log(USUAL_ORDERS * self.thinness))

    @property
    def known(self) -> NDArray[np.bool_]:
        """Which series have an order to go by. The others are not expected to order."""
        return np.asarray(self.past.any(axis=1))

    def take(self, rows: NDArray[np.bool_]) -> Self:
        """The record of some series."""
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))


def joined(records: Sequence[Record]) -> Record:
    """The series of several records, one after another."""
    first = records[0]
    return type(first)(*(np.concatenate([getattr(each, field.name) for each in records]) for field in fields(first)))


def counted_orders(orders: Array) -> Array:
    """``(series, lag)``: the remembered months, latest first, with a lone outlier held to `OUTLIER_MULTIPLE`."""
    recent = orders[:, ::-1][:, :REMEMBERED_MONTHS]
    past = np.pad(recent, ((0, 0), (0, REMEMBERED_MONTHS - recent.shape[1])))
    most = np.where((past > 0).sum(axis=1) >= OUTLIER_RECORD, OUTLIER_MULTIPLE * np.sort(past, axis=1)[:, -2], np.inf)
    return np.asarray(np.minimum(past, most[:, None]))


def _log_odds(ordered: NDArray[np.bool_], weights: Array) -> Array:
    """``log((months with an order + 1/2) / (months without + 1/2))``, each month counted by its weight."""
    return np.asarray(np.log(((weights * ordered).sum(axis=1) + 0.5) / ((weights * ~ordered).sum(axis=1) + 0.5)))


def _scatters(past: Array) -> Array:
    """`Record.scatter` of each series, and last that of the typical one, which new customers take."""
    changes = [np.abs(np.diff(np.log(row[row > 0])))[:SCATTER_CHANGES] for row in past]
    own = [each.mean() for each in changes if len(each) >= 2]
    typical = max(float(np.median(own)), LEAST_SCATTER) if own else 1.0
    shrunk = [(each.sum() + SCATTER_PRIOR_CHANGES * typical) / (len(each) + SCATTER_PRIOR_CHANGES) for each in changes]
    return np.append(shrunk, typical)


def record_of(
    orders: Array, last_calendar_month: int, last_month_scale: float = 1.0, memory: float = RECORD_MEMORY
) -> Record:
    """From ``(series, month)`` orders whose last two series are the crowd and new customers. January is 0.

    A stress on the last month does not make an order an outlier.
    """
    past = counted_orders(orders)
    past[:, 0] *= last_month_scale
    past[-1] = past.sum(axis=0)
    lag, ordered = np.arange(REMEMBERED_MONTHS), past > 0
    silence = ordered.argmax(axis=1)
    since_first = np.cumsum(ordered[:, ::-1], axis=1)[:, ::-1] > 0
    age_at_last_order = lag - silence[:, None]
    before_silence = memory**age_at_last_order * (since_first & (age_at_last_order >= 0))
    thinness = 1 / np.maximum((before_silence * ordered).sum(axis=1), 1)
    scatter = _scatters(past[:-1])

    run_rate = RUN_RATE_MEMORY**lag * since_first[-1]
    past[-1] *= run_rate / (run_rate.sum() or 1)
    sales = past[:-1] @ RECENCY**lag
    turnover = np.average(np.append(USUAL_ORDERS * thinness[:-2], 1), weights=sales) if sales.any() else 1.0
    from_end = np.arange(len(orders))[::-1]
    return Record(
        past=past,
        calendar=np.tile((last_calendar_month - lag) % 12, (len(orders), 1)),
        is_crowd=from_end == 1,
        is_new=from_end == 0,
        silence=silence.astype(float),
        log_odds=_log_odds(ordered, memory**lag * since_first),
        log_odds_before_silence=_log_odds(ordered, before_silence),
        experience=np.log(np.maximum(ordered.sum(axis=1), 1) / USUAL_ORDERS),
        thinness=thinness,
        scatter=scatter,
        forgetting=np.where(from_end == 0, 1, 1 / (1 + (ordered.sum(axis=1) * scatter / LONG_AND_SCATTERED) ** 4)),
        loading=np.minimum(2 * scatter / scatter[-1], 1),
        log_customer_turnover=(from_end == 0) * np.log(turnover),
    )
