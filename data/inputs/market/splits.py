"""Putting prices and counts of shares on one basis, so that a split counts exactly once."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from firmrisk.data.parameters import Array
from firmrisk.data.results import Check, Remark
from firmrisk.data.tables import Table, TableRef
from firmrisk.data.vetted.market import label

LEAST_SPLIT = 1.045
"""A smaller factor is a dividend, or cannot be told from a day's return."""
COUNT_LAG_ROWS = 130
"""A count of shares comes from filings, so it may show a split this many rows before or after the price."""
_USUAL_SPLITS = np.array([1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 50, 100])


@dataclass
class Basis:
    """The prices and counts of a table's ``rows``, oldest first, while they are restated for each split."""

    table: Table
    when: np.ndarray[tuple[int], np.dtype[np.generic]]
    prices: Array
    counts: Array | None

    def restate(self, factors: pd.Series, last_used: int) -> Iterator[Remark]:
        """Apply the splits of a column of factors. Vendors differ in what they adjust, so each series is tested."""
        for at, size in _splits(self.table, factors):
            jump = _nearest_step(float(np.log(self.prices[at] / self.prices[at - 1])), size)
            counted = self._restate_counts(at, size)
            if jump and (counted or at <= last_used):
                self.prices[:at] *= np.exp(jump)
            if counted or (jump and at <= last_used):
                yield (
                    f"Column {self.table.headings['split']!r} shows a split of {np.exp(size):.4g} on "
                    f"{label(self.when[at])}. Earlier prices and counts of shares are put on the later basis."
                )
            if jump and at <= last_used and self.counts is not None and not counted:
                message = (
                    f"The count of shares does not change at the split of {label(self.when[at])}. It is taken to be "
                    "the count after the split."
                )
                advice = "If it is the count before the split, correct the rows from that day on."
                yield Check("market.share_count", "warn", message, advice=advice)

    def _restate_counts(self, at: int, size: float) -> bool:
        if self.counts is None:
            return False
        steps = np.diff(np.log(self.counts), prepend=np.log(self.counts[0]))
        alike = np.flatnonzero(np.abs(np.abs(steps) - size) < 0.15 * size)
        alike = alike[np.abs(alike - at) <= COUNT_LAG_ROWS]
        if len(alike):
            step = alike[np.abs(alike - at).argmin()]
            self.counts[:step] *= np.exp(np.sign(steps[step]) * size)
        return bool(len(alike))

    def vet_counts(self, ref: TableRef, *, adjusted: bool) -> Iterator[Check]:
        """With no column of factors: a count that jumps as at a split while the price does not.

        Where the prices are known to be ``adjusted``, it is a split. Otherwise it may be new shares, and stays.
        """
        if self.counts is None:
            return
        ratios, moves = self.counts[1:] / self.counts[:-1], np.diff(np.log(self.prices))
        for at in np.flatnonzero(np.abs(np.log(ratios)) > np.log(1.4)).tolist():
            size = np.log(ratios[at])
            usual = _USUAL_SPLITS[np.abs(np.log(_USUAL_SPLITS) - abs(size)).argmin()]
            near = moves[max(at - COUNT_LAG_ROWS, 0) : at + COUNT_LAG_ROWS]
            if abs(np.log(usual) - abs(size)) > 0.03 or (np.abs(near + size) < 0.3 * abs(size)).any():
                continue
            day = label(self.when[at + 1])
            if adjusted:
                self.counts[: at + 1] *= usual ** np.sign(size)
                message = (
                    f"The count of shares is multiplied by {ratios[at]:.3g} on {day}, and the prices are adjusted for "
                    "splits. It is taken for a split, and the earlier counts are restated."
                )
                as_it_is = ref.with_key("columns", {"price": self.table.headings["price"]})
                advice = f"If new shares were issued, keep the counts as they are with {as_it_is}."
            else:
                message = (
                    f"The count of shares is multiplied by {ratios[at]:.3g} on {day}, but the price does not move. If "
                    "that is a split and the prices are adjusted for it, the earlier equity is wrong."
                )
                advice = "Add a column `split` with the ratio on that day, or give today's count as market.shares."
            yield Check("market.share_count", "warn", message, float(ratios[at]), advice=advice)


def _splits(table: Table, texts: pd.Series) -> list[tuple[int, float]]:
    """The position and the absolute log ratio of each split.

    A column has either a ratio on the day of a split and 0, 1 or nothing elsewhere, or a cumulative factor that steps.
    """
    ratios = {text: _ratio(table, text, row) for row, text in texts.drop_duplicates().items()}
    logs = np.log(texts.map(ratios).astype(float))
    if ((logs.abs() > 0) & (logs == logs.shift())).any():
        logs = logs.ffill().diff()
    sizes = logs.abs().to_numpy()
    return [(at, float(sizes[at])) for at in np.flatnonzero(sizes > np.log(LEAST_SPLIT)).tolist() if at]


def _ratio(table: Table, text: str, row: int) -> float:
    """From "2", "0.5", "2:1" or "1株→2株"; NaN where the cell has no number above zero."""
    numbers = [float(each.replace(",", ".")) for each in re.findall(r"\d*[.,]?\d+(?:[eE][-+]?\d+)?", text)]
    if len(numbers) > 2:
        raise table.error(f"{text!r} is not the ratio of a split", "Write it like 2 or 2:1", row, "split")
    return numbers[0] / (numbers[1:] or [1.0])[0] if numbers and all(numbers) else np.nan


def _nearest_step(change: float, size: float) -> float:
    """Which of no step, ``size`` and ``-size`` a day's log change is nearest to."""
    return min((0.0, size, -size), key=lambda step: abs(change - step))
