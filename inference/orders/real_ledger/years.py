"""The earlier years of a ledger as one table: the data of the real-ledger model's two blocks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.inputs.orders.cohorts import Cohort
from firmrisk.data.parameters import Array
from firmrisk.simulate.orders.real_ledger.records import Record, joined, record_of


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

    @property
    def labels(self) -> list[str]:
        """Each account's series and first month."""
        return [f"{name} from {self.months[start]}" for name, start in zip(self.series, self.start, strict=True)]

    @property
    def followed(self) -> NDArray[np.bool_]:
        """``(account, 12)``: the months within its year."""
        return np.asarray(np.arange(12) < self.length[:, None])

    @property
    def month(self) -> NDArray[np.int64]:
        """``(account, 12)`` positions among `months`. Beyond a short year, its last."""
        return np.asarray(self.start[:, None] + np.minimum(np.arange(12), self.length[:, None] - 1))

    def cell_labels(self, cells: NDArray[np.bool_]) -> list[str]:
        """The series and month of the chosen cells."""
        accounts = np.nonzero(cells)[0]
        return [f"{self.series[row]}, {self.months[at]}" for row, at in zip(accounts, self.month[cells], strict=True)]


def years_of(cohorts: Sequence[Cohort]) -> Years:
    """The series of each cohort that had an order to go by."""
    series: list[str] = []
    months: list[str] = []
    start: list[int] = []
    length: list[int] = []
    records, amounts = [], []
    for cohort in cohorts:
        book, count = cohort.book, cohort.outcome.shape[1]
        record = record_of(cohort.past, int(book.calendar[cohort.origin - 1]))
        records.append(record.take(record.known))
        amounts.append(np.pad(cohort.outcome[record.known], ((0, 0), (0, 12 - count))))
        series += book.labels(record.known)
        start += [len(months)] * len(amounts[-1])
        length += [count] * len(amounts[-1])
        months += map(str, book.months[cohort.origin :])
    return Years(tuple(series), tuple(months), np.array(start), np.array(length), joined(records), np.vstack(amounts))
