"""A weighted table of earthquakes for each draw, with what each costs and what insurance or a derivative pays for it.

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
from firmrisk.simulate.seismic.kernels.arrays import DAYS_A_YEAR, Amounts, Cells, Integers, Plant, Proposal
from firmrisk.simulate.seismic.plant import plant

LEAST_IN_STRATUM = 8
NO_TIMES = np.empty(0)


@dataclass(frozen=True)
class Earthquakes:
    """Each array is ``(draw, event)``. Shaking that damages nothing is in the table too."""

    origin: Integers
    state: Integers
    """The damage state of the asset of the largest value, by which the table is stratified."""
    share: Array
    """The importance weight: the share of its origin's earthquakes that it stands for."""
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
        return self.loss - self.insured - self.payout

    def mean(self, amount: Array, origins: int = 1) -> Array:
        """``(draw, origin)``: the mean of an amount in one earthquake."""
        return _sums_by(self.origin, origins, self.share * amount)

    def expected(self, totals: Array) -> Array:
        """How many of each earthquake are expected, given the ``(draw, origin)`` number of all."""
        return self.share * _of_group(self.origin, totals)


def _sums_by(group: Integers, groups: int, amount: Array) -> Array:
    """``(draw, group)``: the sum of an amount over the events of each group."""
    return np.array([np.bincount(members, each, groups) for members, each in zip(group, amount, strict=True)])


def _of_group(group: Integers, values: Array) -> Array:
    """``(draw, event)``: the one of the ``(draw, group)`` values that belongs to each event's group."""
    return np.array([each.take(members) for members, each in zip(group, values, strict=True)])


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

    With ``stratified``, they are post-stratified: each `Earthquakes.state` gets its exact rate.
    Cases that share a ``memo``, and differ only in who pays, sample the damage once.
    """
    memo = memo or Memo()
    rates, cells = occurrence(inputs, draws, years, memo).total() / years, shaking.all_cells(inputs)
    loss_ratio = shaking.rough_loss_ratio(cells, plant(inputs, draws, retrofitted=False))
    proposal = shaking.importance_sampling(cells, rates.mean(axis=0)[cells.origin] * loss_ratio)
    table = _sample(inputs, draws, cells, proposal, events, seed, memo, shaking.relative_shares(inputs, draws))
    if not stratified:
        return table
    assets = plant(inputs, draws)
    reached = np.einsum("do,dos->ds", rates, quadrature.reached(inputs, draws, assets, _largest(assets)))
    exact = -np.diff(reached, prepend=rates.sum(axis=1, keepdims=True), append=0)
    sampled = _sums_by(table.state, exact.shape[1], table.expected(rates))
    members = np.array([np.bincount(states, minlength=exact.shape[1]) for states in table.state])
    scale = np.divide(exact, sampled, out=np.ones_like(exact), where=(members >= LEAST_IN_STRATUM) & (sampled > 0))
    return replace(table, share=table.share * _of_group(table.state, scale))


def _largest(assets: Plant) -> int:
    return int(assets.value.mean(axis=0).argmax())


def one_earthquake(
    inputs: SeismicInputs, draws: Draws, cell: Cells, events: int, seed: int, memo: Memo, times: Array = NO_TIMES
) -> Earthquakes:
    """Equally likely outcomes of one earthquake."""
    return _sample(inputs, draws, cell, shaking.importance_sampling(cell), events, seed, memo, times=times)


def _sample(
    inputs: SeismicInputs,
    draws: Draws,
    cells: Cells,
    proposal: Proposal,
    events: int,
    seed: int,
    memo: Memo,
    relative_shares: Array | float = 1.0,
    times: Array = NO_TIMES,
) -> Earthquakes:
    assets, derivative, count = plant(inputs, draws), inputs.section.derivative, draws_in(draws)
    points = _sobol(kernel.dimensions(assets, len(inputs.sites)), min(events, kernel.LEVELS).bit_length() - 1)
    shifts = stream(seed, "earthquakes").integers(kernel.LEVELS, size=(count, points.shape[1])).astype(np.uint16)
    trigger_site = inputs.sites.index(derivative.site) if derivative and derivative.site else 0
    shares = (proposal.weight / len(points))[None] * relative_shares
    between_sites = np.array(draws["seismic.shaking_correlation"])
    given = assets, cells, proposal.cell, shares, between_sites, trigger_site, _largest(assets), points, shifts, times
    origin, state, share, repair, days, at_trigger, stopped = memo.get(
        ("damage", given), lambda: kernel.sample_damage(*given, _normal_scores())
    )
    business = days * (draws.get("seismic.gross_profit", np.zeros(1))[:, None] / DAYS_A_YEAR)
    insured = measures.insured(inputs, draws, repair, business)
    payout = measures.payout(inputs, draws, at_trigger)
    return Earthquakes(origin, state, share, repair, days, business, insured, payout, stopped)


def normals(draws: int, events: int, columns: int, seed: int, purpose: str) -> Array:
    """``(draw, event, column)``: standard normals from the same kind of sequence."""
    shifts = stream(seed, purpose).integers(kernel.LEVELS, size=(draws, 1, columns)).astype(np.uint16)
    return np.asarray(_normal_scores()[_sobol(columns, events.bit_length() - 1) ^ shifts])


@cache
def _sobol(columns: int, power: int) -> Integers:
    """``2**power`` points, sorted by the first column. Like earthquakes then follow one another, which runs faster."""
    points = qmc.Sobol(columns, seed=0).random_base2(power)
    return np.asarray(points[points[:, 0].argsort()] * kernel.LEVELS, dtype=np.uint16)


@cache
def _normal_scores() -> Array:
    return np.asarray(special.ndtri((np.arange(kernel.LEVELS) + 0.5) / kernel.LEVELS))
