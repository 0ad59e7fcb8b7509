"""When a source ruptures: Brownian passage time (inverse Gaussian) renewal, given the time since the last event."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import fft, special

from firmrisk.data.parameters import Array

NEGLIGIBLE = 1e-11
MOST_STEPS_A_YEAR = 24


def log_survival(years: Any, mean: Any, alpha: Any) -> Array:
    """The log probability that an interval exceeds ``years``, given its ``mean`` in years and its aperiodicity.

    The probability is ``(erfc(u) - exp(2 / alpha^2) erfc(v)) / 2``, with ``u`` and ``v`` as below. That form overflows
    for a regular source and cancels for an overdue one. In scaled error functions it does neither.
    """
    ratio = np.maximum(years / mean, 1e-100)
    u, v = ((ratio + sign) / (alpha * np.sqrt(2 * ratio)) for sign in (-1, 1))
    near, far = special.erfcx(np.abs(u)), special.erfcx(v)
    with np.errstate(divide="ignore", invalid="ignore"):
        early, late = np.log1p(-np.exp(-(u**2)) * (near + far) / 2), np.log((near - far) / 2) - u**2
    return np.asarray(np.where(u < 0, early, late))


def rupture_probability(years: Any, mean: Any, alpha: Any, elapsed: Any) -> Array:
    """The probability of an earthquake within ``years``, after ``elapsed`` quiet ones."""
    return np.asarray(-np.expm1(log_survival(elapsed + years, mean, alpha) - log_survival(elapsed, mean, alpha)))


def ruptures(years: int, mean: Array, alpha: Array, elapsed: Array) -> Array:
    """``(draw, m, year)``: the probability of more than ``m`` earthquakes by the end of each year from 0.

    The wait for the first is exact. The next ``m`` intervals sum to an inverse Gaussian, which is convolved with it.
    """
    distinct, row_of_draw = np.unique(np.column_stack([mean, alpha, elapsed]), axis=0, return_inverse=True)
    mean, alpha, elapsed = distinct.T[:, :, None]
    steps = min(math.ceil(8 / np.min(alpha * mean * np.minimum(1, 2 * alpha))), MOST_STEPS_A_YEAR)
    times = np.arange(years * steps + 1) / steps
    first = rupture_probability(times, mean, alpha, elapsed)
    found, size = [first[:, ::steps]], fft.next_fast_len(2 * len(times), real=True)
    arrival = fft.rfft(np.diff(first), size)
    while True:
        more = len(found)
        later = more * mean, alpha / math.sqrt(more)
        if np.max(first[:, -1:] * -np.expm1(log_survival(years, *later))) < NEGLIGIBLE:
            return np.stack(found, axis=1)[row_of_draw.ravel()]
        within = -np.expm1(log_survival(times[1:] - 0.5 / steps, *later))
        reached = fft.irfft(arrival * fft.rfft(within, size), size)[:, steps - 1 : years * steps : steps]
        found.append(np.maximum.accumulate(np.clip(np.pad(reached, ((0, 0), (1, 0))), 0, found[-1]), axis=1))
