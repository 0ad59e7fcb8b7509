"""The distribution of the losses of all the earthquakes in a horizon, by Fourier transform and with no paths.

On a grid of money, a Poisson number of losses has the transform ``exp(sum of count * (exp(i w loss) - 1))``. A
renewal source puts the generating function of its number of ruptures in place of the exponential.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from firmrisk.data.parameters import Array
from firmrisk.simulate.seismic.earthquakes.occurrence import Occurrence
from firmrisk.simulate.seismic.events import Earthquakes
from firmrisk.simulate.seismic.kernels.compound import bounds_of_sums, read_grid, spread_on_grid, transform_of_sum

AS_POISSON = 0.002
"""A renewal source less likely than this to rupture is taken as Poisson, with the same expected number."""
STEPS_PER_SD = 8
LEAST_POINTS, MOST_POINTS, POINTS_FOR_FEW_DRAWS = 2**9, 2**12, 2**15
POINTS_AT_ONCE, SPARE_POINTS = 2**17, 16
RESOLVED = 1e-9
"""A smaller probability is rounding noise, and is given as 0."""


@dataclass(frozen=True)
class Streams:
    """Earthquakes by how they arrive: stream 0 is Poisson, and each other is one renewal source."""

    stream: NDArray[Any]
    """``(draw, event)``, in small integers."""
    count: Array
    """``(draw, event)``: how many such earthquakes are expected in the horizon."""
    timing: Array
    """``(draw, stream, year)``: the share of a stream's earthquakes in each year."""
    more_than: Array
    """``(draw, stream, m)``: the probability of more than ``m`` ruptures."""


def streams(table: Earthquakes, when: Occurrence) -> Streams:
    """Sort a table of earthquakes into streams."""
    total, years = when.total(), when.expected[0].shape[1]
    renewals = [origin for origin, tail in when.more_than.items() if tail[:, 0].max() > AS_POISSON]
    stream = np.zeros(total.shape[1], dtype=np.uint16)
    stream[renewals] = np.arange(1, len(renewals) + 1)
    timing = np.full((len(total), len(renewals) + 1, years), 1 / years)
    more_than = np.zeros(
        (len(total), len(renewals) + 1, max((when.more_than[o].shape[1] for o in renewals), default=1))
    )
    for origin in renewals:
        expected = when.expected[origin] + 1e-300
        timing[:, stream[origin]] = expected / expected.sum(axis=1, keepdims=True)
        more_than[:, stream[origin], : when.more_than[origin].shape[1]] = when.more_than[origin]
    return Streams(stream[table.origin], table.expected(total), timing, more_than)


def total_loss(
    amount: Array,
    arrivals: Streams,
    levels: Array,
    thresholds: Array,
    *,
    discount: Array | None = None,
    sd: Array | None = None,
    sample: Array | None = None,
) -> tuple[Array, Array]:
    """Each draw's quantiles of the sum at ``levels``, and the probability that it exceeds each of its ``thresholds``.

    The sum is of every earthquake's ``(draw, event)`` ``amount`` times the ``(draw, year)`` ``discount``. Added to it
    is an independent normal with ``sd``; or one of a ``(draw, path)`` ``sample``, for which ``sd`` only sets the step.
    """
    draws, timing = len(amount), arrivals.timing
    if discount is None:
        discount, timing = np.ones((draws, 1)), np.ones((*timing.shape[:2], 1))
    sd = np.zeros(draws) if sd is None else sd
    added = 7 * sd[:, None] if sample is None else np.maximum(np.c_[-sample.min(axis=1), sample.max(axis=1)], 0)
    most_gained, most_lost = (bounds_of_sums(amount, arrivals.count) + added).T
    span = np.where(most_gained + most_lost > 0, most_gained + most_lost, 1.0)
    wanted = np.clip(np.median(STEPS_PER_SD * span / np.maximum(sd, span * 1e-9)), LEAST_POINTS, MOST_POINTS)
    points = 2 ** int(np.ceil(np.log2(wanted))) if draws > 16 else POINTS_FOR_FEW_DRAWS
    step = (span / (points - 2 * SPARE_POINTS))[:, None]
    zero = np.ceil(most_gained / step[:, 0]).astype(np.int64) + SPARE_POINTS
    quantiles, above = np.empty((draws, len(levels))), np.empty(thresholds.shape)
    chunk = max(POINTS_AT_ONCE // (points * timing.shape[1]), 1)
    for part in (slice(start, start + chunk) for start in range(0, draws, chunk)):
        scale = discount[part] / step[part]
        grid = spread_on_grid(amount[part], arrivals.count[part], arrivals.stream[part], timing[part], scale, points)
        variance = (sd[part] / step[part, 0]) ** 2 * (sample is None)
        transform = transform_of_sum(fft.rfft(grid), arrivals.more_than[part], variance)
        if sample is not None:
            equal, ones = np.full(sample[part].shape, 1 / sample.shape[1]), np.ones((len(scale), 1, 1))
            paths = spread_on_grid(sample[part], equal, np.zeros(equal.shape, np.uint16), ones, 1 / step[part], points)
            transform *= 1 + fft.rfft(paths[:, 0])
        mass = fft.irfft(transform, points)
        quantiles[part], above[part] = read_grid(mass, zero[part], levels, thresholds[part] / step[part])
    # With nothing added to them, no earthquake means no loss at all, and not one spread over the first step.
    quantiles[(np.abs(quantiles) <= 0.5) & (sd == 0)[:, None]] = 0
    return quantiles * step, np.where(above < RESOLVED, 0.0, np.minimum(above, 1.0))
