"""The compiled loops on either side of the Fourier transform of a sum of losses."""

from __future__ import annotations

import cmath

import numpy as np
from numpy.typing import NDArray

from firmrisk.simulate.compiled.jit import jit
from firmrisk.simulate.seismic.kernels.arrays import Array, Indices, Integers

LOG_NEGLIGIBLE = -40.0


@jit
def spread_on_grid(amount: Array, count: Array, stream: Integers, timing: Array, scale: Array, points: int) -> Array:
    """Each stream's expected earthquakes on a circular grid, less their number at 0. Splitting keeps the mean."""
    grid = np.zeros((len(amount), timing.shape[1], points))
    for d in range(len(amount)):
        for k in range(amount.shape[1]):
            if amount[d, k] != 0:
                s = stream[d, k]
                grid[d, s, 0] -= count[d, k]
                for year in range(scale.shape[1]):
                    place = amount[d, k] * scale[d, year]
                    left = int(np.floor(place))
                    mass = count[d, k] * timing[d, s, year]
                    grid[d, s, left & (points - 1)] += mass * (left + 1 - place)
                    grid[d, s, (left + 1) & (points - 1)] += mass * (place - left)
    return grid


@jit
def transform_of_sum(
    excess: NDArray[np.complex128], more_than: Array, inverse: Array, variance: Array, wave: Array
) -> NDArray[np.complex128]:
    """``(draw, frequency)``: the transform of all streams' losses and a normal, from each stream's ``E[N] (phi - 1)``.

    The normal is the difference of two Poisson numbers of steps, so its log transform is ``variance * wave``. A renewal
    stream's is ``E[phi^N] = 1 + (phi - 1) * sum of P(N > m) phi^m``. ``inverse`` is ``1 / E[N]``.
    """
    transform = np.zeros((len(excess), len(wave)), np.complex128)
    for d in range(len(excess)):
        for w in range(len(wave)):
            if variance[d] * wave[w] < LOG_NEGLIGIBLE:  # The normal damps out the higher frequencies.
                break
            transform[d, w] = cmath.exp(excess[d, 0, w] + variance[d] * wave[w])
            for s in range(1, excess.shape[1]):
                less_one, series = excess[d, s, w] * inverse[d, s], 0j
                for m in range(more_than.shape[2] - 1, -1, -1):
                    series = series * (1 + less_one) + more_than[d, s, m]
                transform[d, w] *= 1 + less_one * series
    return transform


@jit
def reach_of_sums(amount: Array, count: Array) -> Array:
    """``(draw, 2)``: sums of the gains and of the losses that are all but never exceeded."""
    reach = np.empty((len(amount), 2))
    for d in range(len(amount)):
        mean, square, most = np.zeros(2), np.zeros(2), np.zeros(2)
        for k in range(amount.shape[1]):
            if amount[d, k] != 0 and count[d, k] > 1e-15:
                side, size = int(amount[d, k] > 0), abs(amount[d, k])
                mean[side] += count[d, k] * size
                square[side] += count[d, k] * size * size
                most[side] = max(most[side], size)
        for side in range(2):
            reach[d, side] = mean[side] + 7 * np.sqrt(square[side]) + 2 * most[side]
    return reach


@jit
def read_distribution(mass: Array, zero: Indices, levels: Array, marks: Array) -> tuple[Array, Array]:
    """Quantiles at rising ``levels`` and the probability above each mark, in steps. Mass fills its step evenly."""
    points = mass.shape[1]
    quantiles, above = np.empty((len(mass), len(levels))), np.empty(marks.shape)
    below = np.zeros(points + 1)
    for d in range(len(mass)):
        for i in range(points):
            below[i + 1] = below[i] + max(mass[d, (i - zero[d]) & (points - 1)], 0.0)
        i = 0
        for j in range(len(levels)):
            while i < points - 1 and below[i + 1] < levels[j]:
                i += 1
            quantiles[d, j] = i - zero[d] - 0.5 + (levels[j] - below[i]) / max(below[i + 1] - below[i], 1e-300)
        for j in range(marks.shape[1]):
            place = min(max(marks[d, j] + zero[d] + 0.5, 0.0), points - 1e-9)
            i = int(place)
            above[d, j] = below[points] - below[i] - (place - i) * (below[i + 1] - below[i])
    return quantiles, above
