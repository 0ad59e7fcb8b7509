"""A price history, in the user's units and as the likelihood sees it."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.parameters import Array

_DECIMALS = 10
"""Ratios are rounded to this, so that a change of money unit leaves every bit, and so every draw, as it was."""


@dataclass(frozen=True, eq=False)
class Series:
    """One entry for each day, in logs and in units of the latest debt."""

    log_equity: Array
    log_strike: Array
    """The debt, discounted over its maturity."""
    maturity: Array
    rate: Array
    step: Array
    """Years since the day before."""
    restart: NDArray[np.bool_]
    """True where the change in the assets is no return, as on a day when the debt steps."""

    def __len__(self) -> int:
        return len(self.step)

    def __getitem__(self, days: slice) -> Self:
        return replace(self, **{each.name: getattr(self, each.name)[days] for each in fields(self)})

    @property
    def counted(self) -> NDArray[np.intp]:
        """The days whose return is in the likelihood. The first day never has one."""
        return np.flatnonzero(~self.restart[1:]) + 1


@dataclass(frozen=True, eq=False)
class History:
    """The rows of the price table that are in use, oldest first, with the debt and the rate of each."""

    when: NDArray[Any]
    """Days, or years where the table has no dates."""
    equity: Array
    debt: Array
    rate: Array
    maturity: Array
    step: Array
    restart: NDArray[np.bool_]
    first_month: str | None = None
    """The first month by whose end the whole table, whatever the window, has enough prices for a fit."""

    @property
    def dated(self) -> bool:
        """Whether `when` holds days."""
        return self.when.dtype.kind == "M"

    def label(self, day: int) -> str:
        """A row's date or time, as messages give it."""
        return label(self.when[day])

    @cached_property
    def series(self) -> Series:
        """This history with no unit of money."""
        log_equity, log_debt = (np.log(each / self.debt[-1]).round(_DECIMALS) for each in (self.equity, self.debt))
        log_strike = log_debt - self.rate * self.maturity
        return Series(log_equity, log_strike, self.maturity, self.rate, self.step, self.restart)

    @property
    def equity_volatility(self) -> float:
        """The share's historical volatility."""
        step, change = self.step[1:], np.diff(self.series.log_equity)
        return float(np.std((change - step * change.sum() / step.sum()) / np.sqrt(step), ddof=1))


def label(when: Any) -> str:
    """A date, or a time in years, in words."""
    return str(np.datetime_as_string(when, "D")) if isinstance(when, np.datetime64) else f"time {when:g}"
