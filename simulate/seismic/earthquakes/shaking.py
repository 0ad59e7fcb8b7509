"""Earthquakes as cells, each a source or a narrow band of the hazard curve, and importance sampling among them."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy import special

from firmrisk.data.parameters import Array, Draws
from firmrisk.data.vetted.seismic import Hazard, SeismicInputs
from firmrisk.simulate.seismic.earthquakes.hazard import RATES, relative_log_rates
from firmrisk.simulate.seismic.kernels.arrays import BITS, Cells, Plant, Proposal

CELL_WIDTH = 0.01
NO_SHAKING = 1e-30
EVEN_SHARE = 0.05
"""This share of the events is spread evenly, so that no likelihood ratio is huge."""


def bands(hazard: Hazard, width: float) -> tuple[Array, Array]:
    """Edges of log intensity at most ``width`` apart, and the share of the earthquakes that exceed each.

    The curve's own points are among them, so the rate is a power law within each band.
    """
    points = np.log(hazard.intensities)
    pieces = [np.linspace(a, b, int(np.ceil((b - a) / width)) + 1)[:-1] for a, b in pairwise(points)]
    edges = np.concatenate([*pieces, points[-1:]])
    return edges, np.exp(np.interp(edges, points, np.log(hazard.rates / hazard.rates[0])))


def source_cells(inputs: SeismicInputs) -> Cells:
    """A cell for each source."""
    count = len(inputs.sources)
    medians = np.reshape([source.intensities for source in inputs.sources], (count, len(inputs.sites)))
    sd = np.array([source.intensity_sd for source in inputs.sources], dtype=float)
    return Cells(np.log(np.maximum(medians, NO_SHAKING)), np.zeros(count), sd, np.arange(count), np.ones(count))


def all_cells(inputs: SeismicInputs) -> Cells:
    """All the cells. Shaking above the hazard curve's last point counts as that point."""
    sources = source_cells(inputs)
    if inputs.hazard is None:
        return sources
    edges, above = bands(inputs.hazard, CELL_WIDTH)
    width = np.diff(edges, append=edges[-1])
    origin = np.full(len(edges), len(inputs.sources))
    curve = Cells((edges + width / 2)[:, None], width, np.zeros(len(edges)), origin, -np.diff(above, append=0))
    return Cells(*(np.concatenate(pair) for pair in zip(sources, curve, strict=True)))


def relative_shares(inputs: SeismicInputs, draws: Draws) -> Array | float:
    """``(draw, cell)``: each cell's share on the draw's own hazard curve, over that on the mean curve."""
    if inputs.hazard is None or RATES not in draws:
        return 1.0
    edges, above = bands(inputs.hazard, CELL_WIDTH)
    points, share = np.log(inputs.hazard.intensities), -np.diff(above, append=0)
    interpolation = np.array([np.interp(edges, points, unit) for unit in np.eye(len(points))])
    drawn = -np.diff(np.exp(relative_log_rates(inputs.hazard, draws) @ interpolation), append=0)
    relative = np.divide(np.maximum(drawn, 0), share, out=np.zeros_like(drawn), where=share > 0)
    return np.pad(relative, ((0, 0), (len(inputs.sources), 0)), constant_values=1.0)


def one_cell(intensities: Array, sd: float = 0.0) -> Cells:
    """One earthquake, with these median intensities at the sites."""
    log_intensity = np.log(np.maximum(intensities, NO_SHAKING))[None]
    return Cells(log_intensity, np.zeros(1), np.array([sd]), np.zeros(1, dtype=np.int64), np.ones(1))


def rough_loss_ratio(cells: Cells, assets: Plant) -> Array:
    """``(cell,)``: roughly the share of the assets' value that is damaged. It only shapes the proposal."""
    margin = cells.log_intensity[:, assets.site, None] - np.median(assets.log_medians, axis=0)
    spread = np.sqrt(np.median(assets.betas, axis=0) ** 2 + cells.sd[:, None, None] ** 2 + 0.1)
    steps = np.abs(np.diff(assets.ratios.mean(axis=0), prepend=0)) + 0.02
    value = assets.value.mean(axis=0) + 0.05 * assets.value.mean() + 1e-300
    return np.asarray(np.sum(special.ndtr(margin / spread) * steps, axis=2) @ (value / value.sum()))


def importance_sampling(cells: Cells, importance: Array | float = 1.0) -> Proposal:
    """Pick cells in proportion to the square root of their share of the loss, which favours rare and large losses."""
    extent = np.where(cells.width > 0, cells.width, 0.5)
    wanted = np.sqrt(importance * cells.share * extent) + 1e-300
    chance = (1 - EVEN_SHARE) * wanted / wanted.sum() + EVEN_SHARE * extent / extent.sum()
    counts = 1 + np.diff(np.round(np.cumsum(chance) * (2**BITS - len(chance))), prepend=0).astype(np.int64)
    return Proposal(np.repeat(np.arange(len(counts)), counts), cells.share * 2**BITS / counts)
