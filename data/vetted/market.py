"""The share-price model's inputs once they are read, and the names of its parameters. Start with `MarketInputs`."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.parameters import Array
from firmrisk.data.results import Findings
from firmrisk.data.study.market import CarbonSection, MarketSection
from firmrisk.data.study.schema import Given
from firmrisk.data.study.study import Study

VOLATILITY, DRIFT, NOISE = "market.asset_volatility", "market.asset_drift", "market.trading_noise"
NOISE_TODAY = "market.noise_today"
"""Where today's true asset value lies within what the noisy prices leave open, as a standard normal."""
LONG_RUN, VARIABILITY = "market.long_run_volatility", "market.volatility_of_volatility"
PERSISTENCE, FREEDOM = "market.volatility_persistence", "market.degrees_of_freedom"
CHANGING = (LONG_RUN, VARIABILITY, PERSISTENCE, FREEDOM, DRIFT)
"""The parameters of the changing model."""
VOLATILITY_TODAY = "market.volatility_today_z"
"""Where this month's volatility lies within what the prices leave open, as a standard normal."""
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


@dataclass(frozen=True)
class Path:
    """A value for each listed year. Years between them are interpolated, and the ends hold beyond them."""

    years: Array
    values: Array

    def at(self, years: Array) -> Array:
        """The value in each of these calendar years."""
        return np.asarray(np.interp(years, self.years, self.values))


@dataclass(frozen=True)
class CarbonInputs:
    """``[carbon]`` with its tables read."""

    section: CarbonSection
    money_scale: float
    """Whole currency units in one unit of the study's money."""
    start: float
    """When the horizon begins, in calendar years: 2025.5 is the start of July."""
    prices: dict[str, Path]
    """The price paths by name; none where the price is one number."""
    weights: Array
    """The probability of each path; a lone 1 where there is one path or one number."""
    emissions: Path | None
    findings: Findings


@dataclass(frozen=True)
class MarketInputs:
    """``[market]`` and ``[carbon]``, either of which may be absent."""

    study: Study
    history: History | None
    today: dict[str, Given]
    """The ``equity``, ``debt`` and ``rate`` on the day of the PD."""
    carbon: CarbonInputs | None
    findings: Findings

    @property
    def section(self) -> MarketSection:
        """``[market]``, where the caller knows that there is one."""
        assert self.study.sections.market is not None
        return self.study.sections.market

    @property
    def estimated(self) -> bool:
        """Whether the asset volatility comes from a fit, or from a calibration that stands in for one."""
        return self.history is not None and self.section.asset_volatility is None
