"""Quantiles of the outcomes of all parameter draws together, from each draw's own quantile function."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from firmrisk.simulate.jit import jit

Array = NDArray[np.float64]
BISECTIONS = 36


@jit
def _shares_below(curves: Array, levels: Array, amount: float, first: NDArray[np.int64]) -> Array:
    """Each row's probability of at most ``amount``. The search begins at ``first``, and leaves its result there."""
    shares = np.empty(len(curves))
    for row in range(len(curves)):
        at = first[row]
        while at > 0 and curves[row, at - 1] > amount:
            at -= 1
        while at < len(levels) and curves[row, at] <= amount:
            at += 1
        first[row] = at
        if at == 0 or at == len(levels):
            shares[row] = at > 0
        else:
            part = (amount - curves[row, at - 1]) / (curves[row, at] - curves[row, at - 1])
            shares[row] = levels[at - 1] + part * (levels[at] - levels[at - 1])
    return shares


def pooled_quantile(curves: Array, levels: Array, level: float) -> float:
    """The quantile at ``level`` of an equal mixture of distributions.

    Row ``i`` of ``curves`` holds the quantiles of distribution ``i`` at the rising ``levels``.
    """
    curves, at = np.ascontiguousarray(curves), int(np.searchsorted(levels, level))
    low, high = curves[:, max(at - 1, 0)].min(), curves[:, min(at, len(levels) - 1)].max()
    first = np.full(len(curves), at)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if _shares_below(curves, levels, middle, first).mean() < level else (low, middle)
    return float(high)


def pseudo_values(curves: Array, levels: Array, level: float) -> Array:
    """A value for each row, whose mean is `pooled_quantile` and whose spread gives its Monte Carlo error.

    A row moves the quantile by its excess probability below it, over the density there. The density is taken across
    two standard errors on either side, as in Woodruff's interval, so that it exists for a discrete outcome too.
    """
    curves = np.ascontiguousarray(curves)
    quantile = pooled_quantile(curves, levels, level)
    shares = _shares_below(curves, levels, quantile, np.full(len(curves), np.searchsorted(levels, level)))
    reach = min(2 * shares.std() / np.sqrt(len(shares)), level / 2, (1 - level) / 2)
    if reach < 1e-12:
        return np.full(len(curves), quantile)
    width = pooled_quantile(curves, levels, level + reach) - pooled_quantile(curves, levels, level - reach)
    return np.asarray(quantile - (shares - shares.mean()) * width / (2 * reach))
