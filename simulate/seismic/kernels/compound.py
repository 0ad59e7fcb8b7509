"""The compiled loops before and after the Fourier transform of each stream's losses."""

from __future__ import annotations

import cmath

import numpy as np
from numpy.typing import NDArray

from firmrisk.simulate.compiled.jit import jit
from firmrisk.simulate.seismic.kernels.arrays import Array, Indices, Integers

LOG_NEGLIGIBLE = -40.0


@jit
def spread_on_grid(amount: Array, count: Array, stream: Integers, timing: Array, scale: Array, points: int) -> Array:
    """``(draw, stream, point)``: the expected earthquakes on a circular grid of losses, less their number at 0.

    The ``(draw, year)`` ``scale`` turns money into steps. A loss is split between two points, which keeps its mean.
    """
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
def transform_of_sum(by_stream: NDArray[np.complex128], more_than: Array, variance: Array) -> NDArray[np.complex128]:
    """``(draw, frequency)``: the characteristic function of the sum of all streams' losses and a normal.

    ``by_stream`` is ``E[N] (phi - 1)``, for ``N`` losses with the characteristic function ``phi``. The Poisson stream
    gives its exponential, and a renewal one ``E[phi^N] = 1 + (phi - 1) * sum of P(N > m) phi^m``. The normal is the
    difference of two Poisson numbers of steps, and gives ``exp(variance * (cos w - 1))``.
    """
    draws, streams, frequencies = by_stream.shape
    transform = np.zeros((draws, frequencies), np.complex128)
    cosines = np.cos(np.pi * np.arange(frequencies) / (frequencies - 1))
    for d in range(draws):
        inverse_count = 1 / np.maximum(more_than[d].sum(axis=1), 1e-200)
        for w in range(frequencies):
            log_normal = variance[d] * (cosines[w] - 1)
            if log_normal < LOG_NEGLIGIBLE:  # The normal damps out the higher frequencies.
                break
            transform[d, w] = cmath.exp(by_stream[d, 0, w] + log_normal)
            for s in range(1, streams):
                phi_less_one, series = by_stream[d, s, w] * inverse_count[s], 0j
                for m in range(more_than.shape[2] - 1, -1, -1):
                    series = series * (1 + phi_less_one) + more_than[d, s, m]
                transform[d, w] *= 1 + phi_less_one * series
    return transform


@jit
def bounds_of_sums(amount: Array, count: Array) -> Array:
    """``(draw, 2)``: what the sums of gains and of losses hardly ever exceed: the mean, 7 SDs and twice the largest."""
    bounds = np.empty((len(amount), 2))
    for d in range(len(amount)):
        mean, variance, largest = np.zeros(2), np.zeros(2), np.zeros(2)
        for k in range(amount.shape[1]):
            if count[d, k] > 1e-15:
                side, size = int(amount[d, k] > 0), abs(amount[d, k])
                mean[side] += count[d, k] * size
                variance[side] += count[d, k] * size * size
                largest[side] = max(largest[side], size)
        bounds[d] = mean + 7 * np.sqrt(variance) + 2 * largest
    return bounds


@jit
def read_grid(mass: Array, zero: Indices, levels: Array, thresholds: Array) -> tuple[Array, Array]:
    """Each draw's quantiles at ``levels``, and its probability above each of its ``thresholds``, both in steps.

    The circular ``(draw, point)`` grid is unrolled from ``zero`` points below 0. A point's mass fills its step evenly.
    """
    points = mass.shape[1]
    quantiles, above = np.empty((len(mass), len(levels))), np.empty(thresholds.shape)
    cdf = np.zeros(points + 1)
    for d in range(len(mass)):
        for i in range(points):
            cdf[i + 1] = cdf[i] + max(mass[d, i - zero[d]], 0.0)
        for j, level in enumerate(levels):
            i = np.searchsorted(cdf[1:points], level)
            quantiles[d, j] = i - zero[d] - 0.5 + (level - cdf[i]) / max(cdf[i + 1] - cdf[i], 1e-300)
        for j, threshold in enumerate(thresholds[d]):
            place = min(max(threshold + zero[d] + 0.5, 0.0), points - 1e-9)
            i = int(place)
            above[d, j] = cdf[points] - cdf[i] - (place - i) * (cdf[i + 1] - cdf[i])
    return quantiles, above
