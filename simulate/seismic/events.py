"""A weighted table of earthquakes for each draw, with what each costs and what comes back.

The table is a Sobol sequence, shifted afresh for each draw. Its random numbers depend on the seed and the draw's
position alone, and no measure changes which earthquakes are picked, so cases differ by their measures only.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import special
from scipy.stats import qmc

from firmrisk.data.inputs.seismic.inputs import SeismicInputs
from firmrisk.data.parameters import Array, stream
from firmrisk.simulate.seismic import kernel, measures, quadrature, shaking
from firmrisk.simulate.seismic.arrays import BITS, DAYS_A_YEAR, Cells, Indices, Plant, Visits
from firmrisk.simulate.seismic.occurrence import Draws, draws_in, occurrence
from firmrisk.simulate.seismic.plant import plant

MOST_EVENTS = 2**BITS
LEAST_IN_STRATUM = 8


@dataclass(frozen=True)
class Earthquakes:
    """Each array is ``(draw, event)``. Shaking that damages nothing is in the table too."""

    origin: Indices
    state: Indices
    """The damage state of the dearest asset."""
    share: Array
    """Of its origin's earthquakes."""
    rate: Array
    """How often it comes in a year."""
    repair: Array
    days: Array
    """Days of the whole output lost."""
    business: Array
    insured: Array
    payout: Array
    """From the derivative."""
    stopped: Array
    """``(draw, time)``: the mean share of output lost at the times asked for."""

    @property
    def loss(self) -> Array:
        """The repair bill and the lost business."""
        return self.repair + self.business

    @property
    def net(self) -> Array:
        """The loss that the firm keeps."""
        return self.loss - self.insured - self.payout

    def mean(self, amount: Array, origins: int = 1) -> Array:
        """``(draw, origin)``: the mean of an amount in one earthquake."""
        place = self.origin + origins * np.arange(len(amount))[:, None]
        sums = np.bincount(place.ravel(), (self.share * amount).ravel(), origins * len(amount))
        return np.asarray(sums, dtype=np.float64).reshape(-1, origins)


def earthquakes(
    inputs: SeismicInputs, draws: Draws, events: int = 1024, *, seed: int, years: int = 1, stratified: bool = False
) -> Earthquakes:
    """All the earthquakes that may come, at their mean rates over ``years``. ``events`` is rounded to a power of 2.

    With ``stratified``, they are reweighted so that the dearest asset's damage states come at their exact rates.
    """
    rates, kinds = occurrence(inputs, draws, years).total() / years, shaking.cells(inputs)
    importance = rates.mean(axis=0)[kinds.origin] * shaking.harm(kinds, plant(inputs, draws, retrofitted=False))
    relative = shaking.relative_shares(inputs, draws)
    table = _sample(inputs, draws, kinds, shaking.visits(kinds, importance), events, seed, np.empty(0), relative)
    share, origin_rate = table.share, np.take_along_axis(rates, table.origin, axis=1)
    if stratified:
        assets = plant(inputs, draws)
        reached = np.einsum("do,dos->ds", rates, quadrature.reached(inputs, draws, assets, _dearest(assets)))
        exact = -np.diff(reached, prepend=rates.sum(axis=1, keepdims=True), append=0).ravel()
        stratum = table.state + (reached.shape[1] + 1) * np.arange(len(rates))[:, None]
        sampled, members = (np.bincount(stratum.ravel(), w, len(exact)) for w in ((share * origin_rate).ravel(), None))
        usable = (members >= LEAST_IN_STRATUM) & (sampled > 0)
        share = share * np.divide(exact, sampled, out=np.ones(len(exact)), where=usable)[stratum]
    return replace(table, share=share, rate=share * origin_rate)


def _dearest(assets: Plant) -> int:
    return int(assets.value.mean(axis=0).argmax())


def one_earthquake(
    inputs: SeismicInputs, draws: Draws, cell: Cells, events: int, *, seed: int, times: Array | None = None
) -> Earthquakes:
    """Equally likely outcomes of one earthquake."""
    return _sample(inputs, draws, cell, shaking.visits(cell), events, seed, np.empty(0) if times is None else times)


def _sample(
    inputs: SeismicInputs,
    draws: Draws,
    kinds: Cells,
    visits: Visits,
    events: int,
    seed: int,
    times: Array,
    relative_shares: Array | None = None,
) -> Earthquakes:
    assets, derivative = plant(inputs, draws), inputs.section.derivative
    points = _sobol(kernel.dimensions(assets, len(inputs.sites)), min(events, MOST_EVENTS).bit_length() - 1)
    shifts = stream(seed, "earthquakes").integers(kernel.LEVELS, size=(draws_in(draws), points.shape[1]))
    gauge = inputs.sites.index(derivative.site) if derivative and derivative.site else 0
    between_sites = np.array(draws["seismic.shaking_correlation"])
    cell, state, repair, days, gauged, stopped = kernel.strike(
        assets,
        kinds,
        visits,
        between_sites,
        gauge,
        _dearest(assets),
        points,
        shifts.astype(np.uint16),
        _normal_scores(),
        times,
    )
    share = (visits.weight / len(points))[cell]
    if relative_shares is not None:
        share *= np.take_along_axis(relative_shares, cell, axis=1)
    business = days * (draws.get("seismic.gross_profit", np.zeros(1))[:, None] / DAYS_A_YEAR)
    insured = measures.insured(inputs, draws, repair, business)
    payout = measures.payout(inputs, draws, gauged)
    return Earthquakes(kinds.origin[cell], state, share, share, repair, days, business, insured, payout, stopped)


def normals(draws: int, events: int, columns: int, seed: int, purpose: str) -> Array:
    """``(draw, event, column)``: standard normals from the same kind of sequence."""
    shifts = stream(seed, purpose).integers(kernel.LEVELS, size=(draws, 1, columns)).astype(np.uint16)
    return np.asarray(_normal_scores()[_sobol(columns, events.bit_length() - 1) ^ shifts])


@cache
def _sobol(columns: int, power: int) -> kernel.Integers:
    points = qmc.Sobol(columns, seed=0).random_base2(power)
    return np.asarray(points * kernel.LEVELS, dtype=np.uint16)


@cache
def _normal_scores() -> Array:
    return np.asarray(special.ndtri((np.arange(kernel.LEVELS) + 0.5) / kernel.LEVELS))
