"""The earthquake and valuation models' inputs once they are read. Start with `SeismicInputs`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from firmrisk.data.parameters import Array
from firmrisk.data.results import Check
from firmrisk.data.study.intensity import Scale
from firmrisk.data.study.schema import Given, expected
from firmrisk.data.study.seismic import SeismicSection
from firmrisk.data.study.valuation import ValuationSection
from firmrisk.data.tables import name_key
from firmrisk.data.vetted.fragility import Curves

DEFAULT_YEARS = 50
DEFAULT_RETURN_PERIOD = 475.0
LEAST_HISTORY = 4
DAYS_A_YEAR = 365.2425


@dataclass(frozen=True)
class Hazard:
    """The mean annual rate at which each intensity, in the study's unit, is exceeded. All are positive."""

    intensities: Array
    rates: Array
    scale: Scale
    """As the file has it."""
    notes: tuple[str, ...] = ()
    checks: tuple[Check, ...] = ()
    branches: Array | None = None
    """``(branch, intensity)``: the rates of a logic tree's curves."""
    weights: Array | None = None
    quantiles: Mapping[float, Array] = field(default_factory=dict)
    """The rates of each quantile curve."""
    years: float | None = None
    """Where the mean curve is a mean of probabilities, as OpenQuake's is, the years that they span."""

    @property
    def uncertain(self) -> bool:
        """Whether the draws take different curves."""
        return bool(self.quantiles) or self.branches is not None

    def as_stated(self, rates: Array) -> Array:
        """Annual rates in the terms in which the mean was taken: ``1 - exp(-rate * years)``, or as they are."""
        return rates if self.years is None else -np.expm1(-rates * self.years)

    def intensity_at(self, rate: float) -> float:
        """The intensity exceeded at this rate, by log-log interpolation."""
        return float(np.exp(np.interp(-math.log(rate), -np.log(self.rates), np.log(self.intensities))))


@dataclass(frozen=True)
class Source:
    """A fault or a zone. Its recurrence is stated, or is fitted to `events`."""

    name: str
    renewal: bool
    mean_interval: Given | None
    aperiodicity: Given | None = None
    elapsed: Given = 0.0
    """Years since the last earthquake, as stated or as `events` give them."""
    shift: float = 0.0
    """Years from when `elapsed` was counted until today."""
    events: Array | None = None
    """Past earthquakes as decimal years, in order."""
    since: float | None = None
    intensities: tuple[float, ...] = ()
    """The median shaking at each site, in the study's unit."""
    intensity_sd: float = 0.0

    @property
    def key(self) -> str:
        """What its parameters' and figures' names begin with."""
        return f"seismic.recurrence.{self.name}"

    def begins(self, today: str) -> float:
        """The decimal year from which its state is known."""
        if self.events is None:
            return max(month_end(today) - expected(self.elapsed) - self.shift, 1.0)
        return float(self.events[1] if self.since is None else self.since)


def decimal_years(days: Any) -> Array:
    """Dates as years. They never pass through nanoseconds, which begin in 1677."""
    return np.asarray(1970 + np.asarray(days, dtype="datetime64[D]").astype(np.float64) / DAYS_A_YEAR)


def month_end(month: str) -> float:
    """The end of a month, in decimal years."""
    return float(decimal_years(np.datetime64(month, "M") + np.timedelta64(1, "M")))


@dataclass(frozen=True)
class Production:
    """The assets in their order, then the groups with each after its members, and last the firm."""

    parents: tuple[int, ...]
    shares: tuple[float, ...]
    """What each supplies of its parent's normal output, where the parent is parallel."""
    parallel: tuple[bool, ...]


@dataclass(frozen=True)
class CashFlowHistory:
    """Free cash flow, year by year, up to ``as_of``."""

    months: tuple[str, ...]
    """Where each year ends."""
    flows: Array
    geometric: bool
    derived: bool
    """Whether it comes from cash-flow statements."""

    @property
    def times(self) -> Array:
        """The ends of the years, as decimal years."""
        return 1970 + (np.array(self.months, dtype="datetime64[M]").astype(np.float64) + 1) / 12

    @property
    def levels(self) -> Array:
        """What follows a random walk: the cash flow, or its logarithm."""
        return np.log(self.flows) if self.geometric else self.flows


@dataclass(frozen=True)
class SeismicInputs:
    """``[seismic]`` and ``[valuation]``, either of which may be absent, with their tables."""

    seismic: SeismicSection | None
    valuation: ValuationSection | None
    history: CashFlowHistory | None = None
    hazard: Hazard | None = None
    sources: tuple[Source, ...] = ()
    curves: Mapping[str, Curves] = field(default_factory=dict)
    sites: tuple[str, ...] = ()
    production: Production | None = None
    scale: Scale = field(default_factory=lambda: Scale("g"))
    calibrated: bool = False
    yearly_orders: float | None = None
    """A year of the ledger's orders, at the rate of its last 12 months, where the study has a ledger."""

    @property
    def section(self) -> SeismicSection:
        """``[seismic]``, for code that runs only where there is one."""
        assert self.seismic is not None
        return self.seismic

    @property
    def shaken(self) -> bool:
        """Whether there are assets, and earthquakes that strike them at some rate."""
        return bool(self.sites and (self.hazard or self.sources))

    @property
    def fits_cash_flow(self) -> bool:
        """Whether the history must supply the drift or the volatility."""
        return bool(self.history and self.valuation and None in (self.valuation.drift, self.valuation.volatility))

    @property
    def has_fits(self) -> bool:
        """Whether there is anything to fit. With a calibration there is not."""
        recorded = any(source.events is not None for source in self.sources)
        surveyed = any(curves.survey for curves in self.curves.values())
        return not self.calibrated and (surveyed or recorded or self.fits_cash_flow)

    @property
    def years(self) -> int:
        """The horizon of the risk curve, of life-cycle cost and of NPV."""
        return self.section.years or (self.valuation.years if self.valuation else DEFAULT_YEARS)

    @property
    def stops(self) -> bool:
        """Whether damage can stop production."""
        return any(
            any(map(expected, asset.downtime_days or ()))
            or any(expected(event.downtime_days) for event in asset.follow_on.values())
            for asset in self.section.assets
        )

    def source_position(self, name: str) -> int | None:
        """Where a source stands among `sources`."""
        return next((at for at, each in enumerate(self.sources) if name_key(each.name) == name_key(name)), None)
