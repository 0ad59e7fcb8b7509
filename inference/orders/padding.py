"""Padding to a few standard sizes, so that ledgers of different sizes share a compiled graph.

The sizes of free variables are fixed when a graph is compiled. Spare places follow their priors, and no data
touch them.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from firmrisk.data.parameters import Array


def bucket(count: int, smallest: int = 12) -> int:
    """The standard size for ``count`` items: ``smallest``, or half as much again as the size before."""
    size = smallest
    while size < count:
        size += size // 2
    return size


def padded(values: ArrayLike, *shape: int, fill: float = 0.0) -> Array:
    """``values`` with its leading axes lengthened to ``shape``."""
    array = np.asarray(values, dtype=np.float64)
    extra = [(0, size - length) for size, length in zip(shape, array.shape, strict=False)]
    return np.pad(array, extra + [(0, 0)] * (array.ndim - len(shape)), constant_values=fill)
