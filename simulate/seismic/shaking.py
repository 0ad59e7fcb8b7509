"""The kinds of earthquake as cells, and how often the sampler visits each."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from firmrisk.data.inputs.seismic.hazard import Hazard
from firmrisk.data.inputs.seismic.inputs import SeismicInputs
from firmrisk.data.parameters import Array
from firmrisk.simulate.seismic.plant import Indices, Plant

BITS = 16
"""Every uniform number is one of ``2**BITS`` integers."""
CELL_WIDTH = 0.01
NO_SHAKING = 1e-30
EVEN_SHARE = 0.05
"""This share of the events is spread evenly, so that no cell is starved."""


class Cells(NamedTuple):
    """A source, or a narrow band of the hazard curve's intensity."""

    log_intensity: Array
    """``(cell, site)``."""
    width: Array
    """The log intensity is uniform over this width, or..."""
    sd: Array
    """...normal with this SD."""
    origin: Indices
    share: Array
    """Of its origin's earthquakes."""


class Visits(NamedTuple):
    """An importance distribution over cells."""

    cell: Indices
    """The cell that each uniform integer picks."""
    weight: Array
    """Each cell's share over its probability of being picked."""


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


def cells(inputs: SeismicInputs) -> Cells:
    """All the cells. Shaking above the hazard curve's last point counts as that point."""
    sources = source_cells(inputs)
    if inputs.hazard is None:
        return sources
    edges, above = bands(inputs.hazard, CELL_WIDTH)
    width = np.diff(edges, append=edges[-1])
    origin = np.full(len(edges), len(inputs.sources))
    curve = Cells((edges + width / 2)[:, None], width, np.zeros(len(edges)), origin, -np.diff(above, append=0))
    return Cells(*(np.concatenate(pair) for pair in zip(sources, curve, strict=True)))


def one_cell(intensities: Array, sd: float = 0.0) -> Cells:
    """One earthquake, with these median intensities at the sites."""
    log_intensity = np.log(np.maximum(intensities, NO_SHAKING))[None]
    return Cells(log_intensity, np.zeros(1), np.array([sd]), np.zeros(1, dtype=np.int64), np.ones(1))


def harm(kinds: Cells, assets: Plant) -> Array:
    """Roughly how much of the assets' value each cell damages, for typical parameters."""
    margin = kinds.log_intensity[:, assets.site, None] - np.median(assets.log_medians, axis=0)
    spread = np.sqrt(np.median(assets.betas, axis=0) ** 2 + kinds.sd[:, None, None] ** 2 + 0.1)
    steps = np.abs(np.diff(assets.ratios.mean(axis=0), prepend=0)) + 0.02
    value = assets.value.mean(axis=0) + 0.05 * assets.value.mean() + 1e-300
    return np.asarray(np.sum(special.ndtr(margin / spread) * steps, axis=2) @ (value / value.sum()))


def visits(kinds: Cells, importance: Array | float = 1.0) -> Visits:
    """Visit cells by the square root of their share of the loss, which favours the rare and ruinous."""
    extent = np.where(kinds.width > 0, kinds.width, 0.5)
    wanted = np.sqrt(importance * kinds.share * extent) + 1e-300
    chance = (1 - EVEN_SHARE) * wanted / wanted.sum() + EVEN_SHARE * extent / extent.sum()
    counts = 1 + np.diff(np.round(np.cumsum(chance) * (2**BITS - len(chance))), prepend=0).astype(np.int64)
    return Visits(np.repeat(np.arange(len(counts)), counts), kinds.share * 2**BITS / counts)
