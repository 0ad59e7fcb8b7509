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

from firmrisk.data.parameters import Array, Draws, stream
from firmrisk.data.vetted.seismic import SeismicInputs
from firmrisk.simulate.memo import Memo
from firmrisk.simulate.seismic import measures, quadrature
from firmrisk.simulate.seismic.earthquakes import shaking
from firmrisk.simulate.seismic.earthquakes.occurrence import draws_in, occurrence
from firmrisk.simulate.seismic.kernels import damage as kernel
from firmrisk.simulate.seismic.kernels.arrays import BITS, DAYS_A_YEAR, Amounts, Cells, Integers, Plant, Proposal
from firmrisk.simulate.seismic.plant import plant

MOST_EVENTS = 2**BITS
LEAST_IN_STRATUM = 8


@dataclass(frozen=True)
class Earthquakes:
    """Each array is ``(draw, event)``. Shaking that damages nothing is in the table too."""

    origin: Integers
    state: Integers
    """The damage state of the dearest asset."""
    share: Array
    """Of its origin's earthquakes."""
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
    def amounts(self) -> Amounts:
        """What moves cash."""
        return Amounts(self.repair, self.days, self.business, self.insured, self.payout)

    @property
    def net(self) -> Array:
        """The loss that the firm keeps."""
        kept = self.loss
        kept -= self.insured
        kept -= self.payout
        return kept

    def mean(self, amount: Array, origins: int = 1) -> Array:
        """``(draw, origin)``: the mean of an amount in one earthquake."""
        return kernel.sums_by(self.origin, origins, self.share, amount)

    def expected(self, totals: Array) -> Array:
        """How many of each earthquake are expected, given the ``(draw, origin)`` number of all."""
        return kernel.scaled_by_group(self.origin, totals, self.share)


def earthquakes(
    inputs: SeismicInputs,
    draws: Draws,
    events: int = 1024,
    *,
    seed: int,
    years: int = 1,
    stratified: bool = False,
    memo: Memo | None = None,
) -> Earthquakes:
    """All the earthquakes that may come within ``years``. ``events`` is rounded to a power of 2.

    With ``stratified``, they are reweighted so that the dearest asset's damage states come at their exact rates.
    Cases that share a ``memo``, and differ only in who pays, sample the damage once.
    """
    memo = memo or Memo()
    rates, kinds = occurrence(inputs, draws, years, memo).total() / years, shaking.cells(inputs)
    importance = rates.mean(axis=0)[kinds.origin] * shaking.rough_loss_ratio(
        kinds, plant(inputs, draws, retrofitted=False)
    )
    proposal, relative = shaking.importance_sampling(kinds, importance), shaking.relative_shares(inputs, draws)
    table = _sample(inputs, draws, kinds, proposal, events, seed, np.empty(0), memo, relative)
    if not stratified:
        return table
    assets = plant(inputs, draws)
    reached = np.einsum("do,dos->ds", rates, quadrature.reached(inputs, draws, assets, _dearest(assets)))
    exact = -np.diff(reached, prepend=rates.sum(axis=1, keepdims=True), append=0)
    return replace(
        table, share=kernel.stratified(table.origin, table.state, table.share, rates, exact, LEAST_IN_STRATUM)
    )


def _dearest(assets: Plant) -> int:
    return int(assets.value.mean(axis=0).argmax())


def one_earthquake(
    inputs: SeismicInputs,
    draws: Draws,
    cell: Cells,
    events: int,
    *,
    seed: int,
    times: Array | None = None,
    memo: Memo | None = None,
) -> Earthquakes:
    """Equally likely outcomes of one earthquake."""
    times = np.empty(0) if times is None else times
    return _sample(inputs, draws, cell, shaking.importance_sampling(cell), events, seed, times, memo or Memo())


def _sample(
    inputs: SeismicInputs,
    draws: Draws,
    kinds: Cells,
    proposal: Proposal,
    events: int,
    seed: int,
    times: Array,
    memo: Memo,
    relative_shares: Array | None = None,
) -> Earthquakes:
    assets, derivative, count = plant(inputs, draws), inputs.section.derivative, draws_in(draws)
    points = _sobol(kernel.dimensions(assets, len(inputs.sites)), min(events, MOST_EVENTS).bit_length() - 1)
    shifts = stream(seed, "earthquakes").integers(kernel.LEVELS, size=(count, points.shape[1])).astype(np.uint16)
    gauge = inputs.sites.index(derivative.site) if derivative and derivative.site else 0
    shares = (proposal.weight / len(points))[None] * (1.0 if relative_shares is None else relative_shares)
    between_sites = np.array(draws["seismic.shaking_correlation"])
    given = (assets, kinds, proposal.cell, shares, between_sites, gauge, _dearest(assets), points, shifts, times)
    origin, state, share, repair, days, gauged, stopped = memo.get(
        ("damage", given), lambda: kernel.sample_damage(*given, _normal_scores())
    )
    business = days * (draws.get("seismic.gross_profit", np.zeros(1))[:, None] / DAYS_A_YEAR)
    insured = measures.insured(inputs, draws, repair, business)
    payout = measures.payout(inputs, draws, gauged)
    return Earthquakes(origin, state, share, repair, days, business, insured, payout, stopped)


def normals(draws: int, events: int, columns: int, seed: int, purpose: str) -> Array:
    """``(draw, event, column)``: standard normals from the same kind of sequence."""
    shifts = stream(seed, purpose).integers(kernel.LEVELS, size=(draws, 1, columns)).astype(np.uint16)
    return np.asarray(_normal_scores()[_sobol(columns, events.bit_length() - 1) ^ shifts])


@cache
def _sobol(columns: int, power: int) -> Integers:
    """In the order of the first column. Like earthquakes then follow one another, which the processor takes faster."""
    points = qmc.Sobol(columns, seed=0).random_base2(power)
    return np.asarray(points[points[:, 0].argsort()] * kernel.LEVELS, dtype=np.uint16)


@cache
def _normal_scores() -> Array:
    return np.asarray(special.ndtri((np.arange(kernel.LEVELS) + 0.5) / kernel.LEVELS))
