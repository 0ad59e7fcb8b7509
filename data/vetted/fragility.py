"""A set of fragility `Curves` once it is read, with the `Survey` of damage or the OpenQuake model behind it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from firmrisk.data.parameters import Array, Indices
from firmrisk.data.study.intensity import Scale
from firmrisk.data.study.seismic import Fragility
from firmrisk.data.tables import Table, name_key
from firmrisk.data.tables.layout.aliases import heading_key

GRID = np.linspace(-8, 8, 8001)
"""Where a curve that is no lognormal is tabulated: the log of the intensity over the first state's median."""
GROUPINGS = ("area", "event")
LEAST_MEMBERS = 3
"""Fewer areas or events cannot tell how much they vary."""
UNNAMED = "(not given)"


@dataclass(frozen=True)
class Survey:
    """Rows of buildings that share a class, an intensity and a damage state."""

    log_intensity: Array
    """The mean of the true log intensity, given what the file states."""
    intensity_sd: Array
    """Its standard deviation; 0 where it is taken as exact."""
    stated: Array
    """The log intensity as the file states it."""
    group: Indices
    """The position of its class."""
    state: Indices
    count: Array
    area: Indices
    """The position of its area."""
    event: Indices
    """The position of its event. Rows that give none are in one together."""
    area_centre: Array
    """The mean log intensity of its area in its event."""
    event_centre: Array
    month: Indices
    """Since 1970; 0 where none is given."""
    shared_variance: Array
    """The variance of the error of which its area or event can have a share in common."""

    @property
    def mean_error(self) -> float:
        """The variance of the error in the log intensity, averaged over the buildings."""
        return float(np.average(self.intensity_sd**2, weights=self.count))

    def member(self, grouping: str) -> Indices:
        """Each row's ``area`` or ``event``."""
        return self.area if grouping == "area" else self.event

    def from_centre(self, grouping: str) -> Array:
        """Each row's log intensity less the mean of its ``area`` or ``event``."""
        return self.log_intensity - (self.area_centre if grouping == "area" else self.event_centre)

    def mean_by(self, grouping: str, values: Array, size: int) -> Array:
        """The mean of the rows' ``values`` in each of ``size`` areas or events. One with no rows has that of all."""
        sums, counts = (np.bincount(self.member(grouping), each, size) for each in (self.count * values, self.count))
        return np.asarray(np.divide(sums, counts, out=np.full(size, sums.sum() / counts.sum()), where=counts > 0))

    def take(self, rows: Any) -> Survey:
        """The chosen rows."""
        return Survey(*(getattr(self, each.name)[rows] for each in fields(self)))

    def with_error_shared(self, grouping: str, size: int) -> Survey:
        """The rows for a fit with effects: each area or event keeps its mean error, and a building has a typical one's.

        Otherwise the way in which the error varies across one large town would decide how much of it is shared.
        """
        means, member = self.mean_by(grouping, self.intensity_sd**2, size), self.member(grouping)
        typical = np.sqrt(means[np.unique(member)].mean())
        return replace(self, intensity_sd=np.full(len(member), typical), shared_variance=means[member])

    def at_fixed_intensity(self) -> Survey:
        """The same rows, with the stated intensities taken as exact."""
        return replace(self, log_intensity=self.stated, intensity_sd=np.zeros(len(self.count)))


@dataclass(frozen=True)
class NrmlCurves:
    """One taxonomy's curves."""

    taxonomy: str
    scale: Scale
    medians: Array
    betas: Array
    """With the medians, the lognormal curves that the file states, or those nearest to its table."""
    tabulated: Array | None
    """``(state, GRID)``: the probabilities as OpenQuake takes them, where they are not those lognormal curves."""
    discrete: bool
    crossing: float
    """The most by which a state was likelier than the one before, to which it is held."""


@dataclass(frozen=True)
class Curves:
    """One ``[seismic.fragility.NAME]``. Its intensities stay in its own unit."""

    name: str
    spec: Fragility
    scale: Scale
    factor: float
    """Turns its intensities into the study's."""
    states: int
    classes: tuple[str, ...] = ()
    survey: Survey | None = None
    table: Table | None = None
    nrml: NrmlCurves | None = None
    labels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The names of its survey's areas and events."""

    @property
    def groupings(self) -> tuple[str, ...]:
        """Those of ``area`` and ``event`` that get effects: they have enough members, with several buildings each."""
        if not self.spec.effects or self.survey is None:
            return ()
        most = self.survey.count.sum() / 2
        return tuple(name for name in GROUPINGS if LEAST_MEMBERS <= len(set(self.labels[name]) - {UNNAMED}) <= most)

    @property
    def key(self) -> str:
        """What its parameters' and figures' names begin with."""
        return f"seismic.fragility.{self.name}"

    @property
    def intensity_error(self) -> str:
        """How ``intensity_sd`` is used. A column that we only recognise does not change the model unasked."""
        if self.spec.intensity_error or self.table is None or self.spec.observations is None:
            return self.spec.intensity_error or "ignore"
        named = heading_key(self.table.headings.get("intensity_sd", "")).startswith("intensitysd")
        return "estimate" if named or "intensity_sd" in self.spec.observations.columns else "ignore"

    @property
    def state_labels(self) -> dict[str, list[str]]:
        """The axis of its damage states above none."""
        return {"state": [str(state) for state in range(1, self.states + 1)]}

    def position(self, name: str | None) -> int | None:
        """Where a class stands among `classes`. An asset need not name the only one."""
        if not self.classes and self.table is not None and "class" in self.table.frame:
            return 0  # A calibration of one set of curves serves every class of the survey.
        if name is None:
            return 0 if len(self.classes) < 2 else None
        return next((at for at, each in enumerate(self.classes) if name_key(each) == name_key(name)), None)
