"""The earlier years of a ledger as one table: the data of the real-ledger model's two blocks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.inputs.orders.cohorts import Cohort
from firmrisk.data.parameters import Array
from firmrisk.data.vetted.orders.silence import chance_of_silence
from firmrisk.simulate.orders.real_ledger import records
from firmrisk.simulate.orders.real_ledger.records import Record, joined


@dataclass(frozen=True)
class Gaps:
    """The whole firm's months with no sales. Arrays have a row for each month that was followed.

    Customers' gaps coincide, in holidays and billing cycles. So the chance of a gap in a firm that still trades is
    taken from the firm's own record, and not from the product of its customers' chances.
    """

    sold: NDArray[np.bool_]
    silence: NDArray[np.int64]
    """The months with no sales just before it."""
    chances: Array
    """``(month, 1 + longest silence)``: `chance_of_silence` for those months, and then zeros."""
    ends: Array
    """The chance that a firm which still trades sells in it."""


@dataclass(frozen=True)
class Years:
    """A row, called an account, for each series in each year in which it was followed."""

    series: tuple[str, ...]
    months: tuple[str, ...]
    """All the months that were followed."""
    start: NDArray[np.int64]
    """``(account,)`` the position among `months` of its year's first month."""
    length: NDArray[np.int64]
    """``(account,)`` the months of its year: 12, or fewer in the earliest."""
    record: Record
    """What was known before its year."""
    amounts: Array
    """``(account, 12)``, and zero where there was no order."""
    gaps: Gaps
    known_to_trade: int
    """How many of `months` there are up to the firm's last sale."""

    @property
    def labels(self) -> list[str]:
        """Each account's series and first month."""
        return [f"{name} from {self.months[start]}" for name, start in zip(self.series, self.start, strict=True)]

    @property
    def followed(self) -> NDArray[np.bool_]:
        """``(account, 12)``: the months within its year."""
        return np.asarray(np.arange(12) < self.length[:, None])

    @property
    def trading(self) -> NDArray[np.bool_]:
        """Those of them up to the firm's last sale. Later ones tell whether it has stopped, not how customers order."""
        return np.asarray(self.followed & (self.month < self.known_to_trade))

    @property
    def month(self) -> NDArray[np.int64]:
        """``(account, 12)`` positions among `months`. Beyond a short year, its last."""
        return np.asarray(self.start[:, None] + np.minimum(np.arange(12), self.length[:, None] - 1))

    def cell_labels(self, cells: NDArray[np.bool_]) -> list[str]:
        """The series and month of the chosen cells."""
        accounts = np.nonzero(cells)[0]
        return [f"{self.series[row]}, {self.months[at]}" for row, at in zip(accounts, self.month[cells], strict=True)]


def _gaps_of(cohorts: Sequence[Cohort]) -> Gaps:
    sold, found = [], []
    for cohort in cohorts:
        selling = cohort.book.totals > 0
        for month in range(cohort.origin, len(selling)):
            sold.append(selling[month])
            found.append(chance_of_silence(np.append(selling[:month], False)))
    silence = np.array([len(each) - 2 for each in found], dtype=np.int64)
    chances = np.zeros((len(found), 1 + silence.max(initial=0)))
    for row, each in zip(chances, found, strict=True):
        row[: len(each) - 1] = each[:-1]
    return Gaps(np.array(sold, dtype=bool), silence, chances, np.array([1 - each[-1] / each[-2] for each in found]))


def years_of(cohorts: Sequence[Cohort], record_of: Callable[[Array, int], Record] = records.record_of) -> Years:
    """The series of each cohort that had an order to go by. With no cohort there are none, and a fit is its prior."""
    series: list[str] = []
    months: list[str] = []
    start: list[int] = []
    length: list[int] = []
    taken, amounts = [record_of(np.zeros((2, 1)), 0).take(np.zeros(2, dtype=bool))], [np.zeros((0, 12))]
    for cohort in cohorts:
        book, count = cohort.book, cohort.outcome.shape[1]
        record = record_of(cohort.past, int(book.calendar[cohort.origin - 1]))
        taken.append(record.take(record.known))
        amounts.append(np.pad(cohort.outcome[record.known], ((0, 0), (0, 12 - count))))
        series += book.labels(record.known)
        start += [len(months)] * len(amounts[-1])
        length += [count] * len(amounts[-1])
        months += map(str, book.months[cohort.origin :])
    gaps = _gaps_of(cohorts)
    return Years(
        series=tuple(series),
        months=tuple(months),
        start=np.array(start, dtype=np.int64),
        length=np.array(length, dtype=np.int64),
        record=joined(taken),
        amounts=np.vstack(amounts),
        gaps=gaps,
        known_to_trade=len(np.trim_zeros(gaps.sold, "b")),
    )
