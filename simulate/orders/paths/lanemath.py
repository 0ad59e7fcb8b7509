"""Elementary functions and random numbers on lanes, to float32 accuracy and with no branches."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.typing import NDArray

from firmrisk.simulate.orders.paths.lanes import (
    LANES,
    Lanes,
    Rows,
    at_least,
    at_most,
    from_bits,
    inline,
    magnitude,
    signed,
    spread,
    sqrt,
    step,
    to_bits,
    where,
)

LOG2_E = math.log2(math.e)
GOLDEN = np.uint64(0x9E3779B97F4A7C15)
CEILING = 60.0
"""`exp2` stops at this exponent, so that sums of its results stay finite."""


def _fit(function: Callable[[float], float], degree: int, low: float, high: float) -> tuple[np.float32, ...]:
    """The coefficients of the Chebyshev interpolant, highest power first."""
    series = Chebyshev.interpolate(np.vectorize(function), degree, domain=[low, high])
    return tuple(series.convert(kind=Polynomial).coef[::-1].astype(np.float32))


def _log_erfc_rest(t: float) -> float:
    z = 2 / t - 2
    return math.log2(math.erfc(z) / t) + z * z * LOG2_E


_EXP2 = _fit(lambda x: 2**x, 5, -0.5, 0.5)
_LOG2 = _fit(lambda x: math.log1p(x) / x * LOG2_E, 8, math.sqrt(0.5) - 1, math.sqrt(2) - 1)
_SINE = _fit(lambda x: math.sin(math.pi * math.sqrt(x)) / math.sqrt(x), 4, 0, 0.25)
_COSINE = _fit(lambda x: math.cos(math.pi * math.sqrt(x)), 4, 0, 0.25)
_ERFC = _fit(_log_erfc_rest, 9, 0.15, 1)
_ROUNDER = 1.5 * 2**23 + 127  # Adding it leaves the nearest integer, with float32's bias, in the low bits.
_ROOT_HALF = int(np.float32(math.sqrt(0.5)).view(np.uint32))


@inline
def _polynomial(x: Lanes, coefficients: tuple[np.float32, ...]) -> Lanes:
    """Horner's rule on the odd and the even powers side by side, which halves the wait for each step."""
    square, count = x * x, len(coefficients)
    first, second = spread(coefficients[0]), spread(coefficients[1])
    for index in range(2, count - 1, 2):
        first, second = first * square + coefficients[index], second * square + coefficients[index + 1]
    return first * square + (second * x + coefficients[-1]) if count % 2 else first * x + second


@inline
def exp2(x: Lanes) -> Lanes:
    """2^x: exactly 0 below -127, and constant above CEILING."""
    x = at_most(at_least(x, -127.0), CEILING)
    rounded = x + _ROUNDER
    return _polynomial(x - (rounded - _ROUNDER), _EXP2) * from_bits(to_bits(rounded) << 23)


@inline
def log2(x: Lanes) -> Lanes:
    """For positive x."""
    exponent = (to_bits(x) - _ROOT_HALF) & 0xFF800000
    rest = from_bits(to_bits(x) - exponent) - 1.0
    return signed(exponent) * 2.0**-23 + rest * _polynomial(rest, _LOG2)


@inline
def normal_cdf(x: Lanes) -> Lanes:
    """Phi(x), with a small relative error far into the lower tail."""
    t = 1.0 / (1.0 + magnitude(x) * math.sqrt(0.125))
    tail = 0.5 * t * exp2(_polynomial(t, _ERFC) - x * x * (0.5 * LOG2_E))
    return where(x < 0.0, tail, 1.0 - tail)


@step
def fill_log2_dagum(normals: Rows, out: Rows, count: int, skew: float) -> None:
    """-log2(Phi(x)^(-1 / skew) - 1): standard normals as the logs of Dagum variables, accurate in both tails.

    It overwrites `normals`. Short loops let the processor work on several rows at once, and not wait on one.
    """
    for row in range(count):
        out[row] = at_least(normal_cdf(0.0 - magnitude(normals[row])), 1e-35)
    for row in range(count):
        x, tail = normals[row], out[row]
        small = tail * (1.0 + tail * (0.5 + tail * (1 / 3)))
        minus_log = where((x >= 0.0) & (tail < 0.01), small, log2(where(x < 0.0, tail, 1.0 - tail)) * (-1 / LOG2_E))
        normals[row] = minus_log * (1 / skew)
    for row in range(count):
        t = normals[row]
        out[row] = where(t < 0.05, t * (1.0 - t * (0.5 - t * (1 / 6))), 1.0 - exp2(t * -LOG2_E))
    for row in range(count):
        out[row] = normals[row] * -LOG2_E - log2(out[row])


@inline
def mix(z: np.uint64) -> np.uint64:
    """SplitMix64's scrambling of a counter."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@step
def start_streams(state: NDArray[np.uint64], key: np.uint64, draw: int, block: int) -> None:
    """Give each path its own generator, by SplitMix64 from the key and the path's place alone.

    So a path is the same whichever thread runs it, and in whichever scenario. `state` is four rows of lanes.
    """
    counter = mix(mix(key + np.uint64(draw)) + np.uint64(block))
    for index in range(2 * LANES):
        counter += GOLDEN
        state[index] = mix(counter)


@inline
def _random_bits(state: Rows) -> Lanes:
    """The next output of xoshiro128++ (Blackman and Vigna)."""
    a, b, c, d = to_bits(state[0]), to_bits(state[1]), to_bits(state[2]), to_bits(state[3])
    total = a + d
    result = ((total << 7) | (total >> 25)) + a
    c ^= a
    d ^= b
    state[0], state[1] = from_bits(a ^ d), from_bits(b ^ c)
    state[2], state[3] = from_bits(c ^ (b << 9)), from_bits((d << 11) | (d >> 21))
    return result


@inline
def uniform(state: Rows) -> Lanes:
    """On (0, 1], in steps of 2^-31 near 0."""
    return (signed(_random_bits(state) >> 1) + 0.5) * 2.0**-31


@step
def fill_normal(state: Rows, out: Rows, count: int) -> None:
    """Standard normals by Box and Muller. They come in pairs, so `out` needs one spare row."""
    for index in range(0, count, 2):
        radius = sqrt(log2(uniform(state)) * (-2.0 / LOG2_E))
        bits = _random_bits(state)
        angle = signed(bits) * 2.0**-32  # Half a turn; the lowest bit picks which half.
        radius = from_bits(to_bits(radius) ^ (bits << 31))
        out[index] = radius * angle * _polynomial(angle * angle, _SINE)
        out[index + 1] = radius * _polynomial(angle * angle, _COSINE)
