"""What differs in the real-ledger model of release 0.2. Nothing fits it; its stored calibrations are scored with it.

It raised the usual orders of a firm with uneven sales by ``exp(orders.uplift * shortfall)``, forgot shorter
scattered records slowly too, and allowed noise of infinite variance. A silence did not lower the odds of a
customer who was still there, and neither the crowd nor the firm could stop.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from firmrisk.data.parameters import Array
from firmrisk.data.vetted.orders.book import RECENCY
from firmrisk.simulate.orders.real_ledger import records

RECORD_MEMORY = 0.95
LONG_AND_SCATTERED = 20


@dataclass(frozen=True)
class Record(records.Record):
    shortfall: Array
    """`unevenness` over the root of the number of orders, which is 1 for new customers."""

    scale_range: ClassVar[tuple[float, float]] = (0.0, 0.65)

    def log_multiple(self, values: Mapping[str, Array]) -> Array:
        return super().log_multiple(values) + values["uplift"] * self.shortfall

    @property
    def recent_experience(self) -> Array:
        """All orders counted alike."""
        return self.experience


def unevenness(totals: Array) -> float:
    """From 0 for level monthly totals, latest first, to 1 for lone spikes, by their successive differences."""
    totals = np.trim_zeros(totals, "b")
    if len(totals) < 2:
        return 1.0
    weights = RECENCY ** np.arange(len(totals) - 1)
    return float(weights @ np.diff(totals) ** 2 / (weights @ (totals[1:] ** 2 + totals[:-1] ** 2)))


def record_of(orders: Array, last_calendar_month: int, last_month_scale: float = 1.0) -> Record:
    """As `records.record_of`."""
    record = records.record_of(orders, last_calendar_month, last_month_scale, RECORD_MEMORY)
    length = (record.past > 0).sum(axis=1) * record.scatter / LONG_AND_SCATTERED
    uneven = unevenness(records.counted_orders(orders).sum(axis=0))
    forgetting = np.where(record.is_new, 1, 1 / (1 + length**3))
    return Record(
        **vars(replace(record, log_odds=record.log_odds_before_silence, forgetting=forgetting)),
        shortfall=uneven * np.where(record.is_new, 1, np.sqrt(record.thinness)),
    )
