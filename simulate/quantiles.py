"""Quantiles of the outcomes of all parameter draws together, from each draw's own quantile function."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from firmrisk.data.parameters import Array
from firmrisk.simulate.compiled.jit import jit

RESOLUTION = 1e-11
"""Of a pooled quantile, as a share of the range in which it is sought."""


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
    first, enough = np.full(len(curves), at), [high]

    @cache
    def excess(amount: float) -> float:
        """It is never 0, so that where the distribution is flat or jumps, the least amount that is enough is found."""
        share = float(_shares_below(curves, levels, amount, first).mean())
        if share >= level:
            enough.append(amount)
        return share - level or RESOLUTION

    if excess(low) < 0 < excess(high):
        optimize.brentq(excess, low, high, xtol=RESOLUTION * (high - low), maxiter=1000)
    return float(min(enough))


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
