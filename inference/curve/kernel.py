"""A weighted logit's log likelihood and gradient in one pass over the rows, for the sampler.

PyTensor's own gradient of a matrix product copies the matrix at every step, which takes most of the time.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.parameters import Array
from firmrisk.inference.kernel_op import LogDensity


def _weighted_logit(
    point: Array,
    periods: NDArray[np.int64],
    terms: Array,
    year: NDArray[np.int64],
    period: NDArray[np.int64],
    defaulted: Array,
    weight: Array,
) -> tuple[Array, Array]:
    """sum(weight * log Bernoulli(defaulted | expit(terms . coefficients[year] + effects[period]))).

    ``point`` holds the effects of the ``periods``, and then the coefficients of each year, which counts from 0.
    """
    count, first = terms.shape[1], periods.item()
    effects, coefficients = point[:first].copy(), point[first:].copy().reshape(-1, count)
    by_effect, by_coefficient = np.zeros_like(effects), np.zeros_like(coefficients)
    total = 0.0
    for row in range(len(terms)):
        log_odds, ahead = effects[period[row]], year[row]
        for term in range(count):
            log_odds += terms[row, term] * coefficients[ahead, term]
        small = math.exp(-abs(log_odds))
        total += weight[row] * (defaulted[row] * log_odds - max(log_odds, 0.0) - math.log(1 + small))
        residual = weight[row] * (defaulted[row] - (small if log_odds < 0 else 1.0) / (1 + small))
        by_effect[period[row]] += residual
        for term in range(count):
            by_coefficient[ahead, term] += residual * terms[row, term]
    return np.array(total), np.concatenate((by_effect, by_coefficient.ravel()))


WEIGHTED_LOGIT = LogDensity(_weighted_logit)
