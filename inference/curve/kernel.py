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
    point: Array, terms: Array, period: NDArray[np.int64], defaulted: Array, weight: Array
) -> tuple[Array, Array]:
    """``point`` holds the coefficients of the terms, and then the periods' effects."""
    count, values = terms.shape[1], point.copy()
    total, gradient = 0.0, np.zeros(len(point))
    for row in range(len(terms)):
        log_odds = values[count + period[row]]
        for term in range(count):
            log_odds += terms[row, term] * values[term]
        small = math.exp(-abs(log_odds))
        total += weight[row] * (defaulted[row] * log_odds - max(log_odds, 0.0) - math.log(1 + small))
        residual = weight[row] * (defaulted[row] - (small if log_odds < 0 else 1.0) / (1 + small))
        gradient[count + period[row]] += residual
        for term in range(count):
            gradient[term] += residual * terms[row, term]
    return np.array(total), gradient


WEIGHTED_LOGIT = LogDensity(_weighted_logit)
