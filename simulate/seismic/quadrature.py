"""Damage and repair bills without simulation: fragility integrated over the shaking."""

from __future__ import annotations

import numpy as np
from scipy import ndimage, special

from firmrisk.data.parameters import Array, Draws
from firmrisk.data.vetted.fragility import GRID
from firmrisk.data.vetted.seismic import Hazard, SeismicInputs
from firmrisk.simulate.seismic.earthquakes.hazard import relative_log_rates
from firmrisk.simulate.seismic.earthquakes.occurrence import Occurrence
from firmrisk.simulate.seismic.earthquakes.shaking import CELL_WIDTH, all_cells, relative_shares, source_cells
from firmrisk.simulate.seismic.kernels.arrays import Cells, Plant

EXTRAPOLATED = 3.0
"""How far below the hazard curve's first point, in log intensity, the loss that it leaves out is sought."""


def reached_in_cells(cells: Cells, assets: Plant, asset: int) -> Array:
    """``(draw, cell, state)``: ``P(state or worse) = Phi((log intensity - log median) / sqrt(beta^2 + sd^2))``."""
    margin = cells.log_intensity[:, assets.site[asset], None] - assets.log_medians[:, None, asset]
    spread = np.hypot(assets.betas[:, None, asset], cells.sd[:, None])
    return np.asarray(np.minimum.accumulate(special.ndtr(margin / spread), axis=-1))


def _reached_between(points: Array, log_rates: Array, assets: Plant, asset: int) -> Array:
    """``(draw, state)``: the integral of rate times fragility density over log intensity, between the points.

    On each stretch from ``x0`` to ``x1`` the log rate falls from ``l`` with the slope ``k``. With the log median ``m``,
    the integral is ``exp(l - k (m - x0) + (k beta)^2 / 2) * (Phi(z1) - Phi(z0))``, where
    ``z = (x - m) / beta + k beta``.
    """
    log_rates = log_rates[..., None, :]  # One curve, or one for each draw.
    slope = -np.diff(log_rates) / np.diff(points)
    curves = np.stack([assets.log_medians[:, asset], assets.betas[:, asset]])
    hazard_varies = slope.size > slope.shape[-1]
    new = np.r_[True, np.diff(curves, axis=1).any(axis=(0, 2)) | hazard_varies]  # A repeated row is worked out once.
    median, beta = curves[:, new, :, None]
    lower, upper = ((ends - median) / beta + slope * beta for ends in (points[:-1], points[1:]))
    high, low = special.log_ndtr(np.minimum(upper, -lower)), special.log_ndtr(np.minimum(lower, -upper))
    scale = log_rates[..., :-1] - slope * (median - points[:-1]) + (slope * beta) ** 2 / 2
    return np.asarray(np.sum(np.exp(scale + high) * -np.expm1(low - high), axis=-1)[np.cumsum(new) - 1])


def _fragility_at(log_intensity: float, assets: Plant, asset: int) -> Array:
    return np.asarray(special.ndtr((log_intensity - assets.log_medians[:, asset]) / assets.betas[:, asset]))


def reached_on_curve(hazard: Hazard, draws: Draws, assets: Plant, asset: int) -> Array:
    """``(draw, state)``: ``P(state or worse)`` in an earthquake that exceeds the curve's first point.

    It is integrated by parts, which counts all shaking above the last point as that point.
    """
    points, log_rates = np.log(hazard.intensities), relative_log_rates(hazard, draws)
    total = _fragility_at(points[0], assets, asset) + _reached_between(points, log_rates, assets, asset)
    return np.asarray(np.minimum.accumulate(total, axis=-1))


def reached(inputs: SeismicInputs, draws: Draws, assets: Plant, asset: int) -> Array:
    """``(draw, origin, state)``: the probability that one earthquake brings an asset to each state."""
    if assets.table_of[asset] >= 0:
        return _reached_by_table(inputs, draws, assets, asset)
    curve = [reached_on_curve(inputs.hazard, draws, assets, asset)[:, None]] if inputs.hazard else []
    return np.concatenate([reached_in_cells(source_cells(inputs), assets, asset), *curve], axis=1)


def _reached_by_table(inputs: SeismicInputs, draws: Draws, assets: Plant, asset: int) -> Array:
    """The same for a tabulated curve: its mean over each cell's shaking, summed over each origin's cells."""
    cells, table = all_cells(inputs), assets.tables[assets.table_of[asset]]
    medians, row_of_draw = np.unique(assets.log_medians[:, asset, 0], return_inverse=True)
    margin = cells.log_intensity[:, assets.site[asset]] - medians[:, None]
    chance, step = np.empty((*margin.shape, len(table))), GRID[1] - GRID[0]
    spread = np.where(cells.width > 0, CELL_WIDTH / np.sqrt(12), cells.sd)
    for sd in np.unique(spread):
        smooth = ndimage.gaussian_filter1d(table, sd / step, mode="nearest", truncate=6) if sd else table
        chance[:, spread == sd] = np.stack([np.interp(margin[:, spread == sd], GRID, each) for each in smooth], axis=-1)
    shares = (cells.share * relative_shares(inputs, draws))[..., None]
    first_cells = np.unique(cells.origin, return_index=True)[1]
    return np.asarray(np.add.reduceat(chance[row_of_draw] * shares, first_cells, axis=1))


def bill_steps(assets: Plant, asset: int) -> Array:
    """``(draw, state)``: what reaching each state adds to the mean repair bill, follow-on events included.

    Each event of the tree destroys a share of what is still undamaged. The tree's root, the shaking itself, is -1.
    """
    undamaged = {-1: 1 - assets.ratios[:, asset]}
    for event in reversed(range(assets.follow_start[asset], assets.follow_start[asset + 1])):
        chance, left = assets.follow_chance[:, event], (1 - assets.follow_ratio[:, [event]]) * undamaged.get(event, 1.0)
        before = int(assets.follow_after[event])
        undamaged[before] = undamaged.get(before, 1.0) * (1 - chance + chance * left)
    return np.asarray(np.diff(1 - undamaged[-1], prepend=0) * assets.value[:, [asset]])


def end_shares(hazard: Hazard, assets: Plant) -> tuple[float, float]:
    """The shares of the curve's annual repair bill that lie beyond its ends.

    They are what its first stretch would add if it ran on downwards, and what is counted at its last point.
    """
    points, log_rates = np.log(hazard.intensities), np.log(hazard.rates / hazard.rates[0])
    start, rise = points[0] - EXTRAPOLATED, -EXTRAPOLATED * log_rates[1] / (points[1] - points[0])
    sums = np.zeros(3)
    for at in range(len(assets.site)):
        below = _reached_between(np.array([start, points[0]]), np.array([rise, 0.0]), assets, at)
        parts = (
            below + np.exp(rise) * _fragility_at(start, assets, at) - _fragility_at(points[0], assets, at),
            np.exp(log_rates[-1]) * _fragility_at(points[-1], assets, at),
            reached_on_curve(hazard, {}, assets, at),
        )
        if assets.table_of[at] >= 0:  # Below a no-damage limit, nothing is left out.
            weaker = points[0] - assets.log_medians[0, at, 0] - CELL_WIDTH > GRID
            parts = (parts[0] * assets.tables[assets.table_of[at], 0, weaker].any(), *parts[1:])
        sums += [np.sum(part * bill_steps(assets, at)) for part in parts]
    missing, capped, total = max(float(sums[0]), 0.0), float(sums[1]), float(sums[2])
    return (missing / (missing + total), capped / total) if total > 0 else (0.0, 0.0)


def damage(
    inputs: SeismicInputs, draws: Draws, assets: Plant, when: Occurrence | None = None
) -> tuple[Array, list[Array]]:
    """The mean repair bill in one earthquake, ``(draw, origin)``.

    With ``when``, also each asset's ``(draw, state)`` probability of reaching each state at least once.
    """
    repair, at_least_once = np.zeros((len(assets.value), 1)), []
    for asset in range(len(assets.site)):
        chance = reached(inputs, draws, assets, asset)
        repair = repair + np.einsum("dos,ds->do", chance, bill_steps(assets, asset))
        if when:
            at_least_once.append(np.column_stack([when.any_of(each) for each in chance.transpose(2, 0, 1)]))
    return repair, at_least_once
