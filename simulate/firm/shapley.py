"""Each risk's share of a joint PD."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from firmrisk.data.parameters import Array

Risks = frozenset[str]


def coalitions(risks: Sequence[str]) -> list[Risks]:
    """Every set of the risks, from none to all."""
    return [frozenset(some) for size in range(len(risks) + 1) for some in combinations(risks, size)]


def _lesser(left: Array, right: Array) -> Array:
    return np.where(left.mean(axis=1, keepdims=True) <= right.mean(axis=1, keepdims=True), left, right)


def shares(risks: Sequence[str], pds: Mapping[Risks, Array]) -> dict[str, Array]:
    """Shapley values over the joint PD, as ``(draw, batch)``, from the PD of every coalition.

    A risk's value is what it adds to the PD, averaged over the orders in which the risks can be switched on. A
    default that comes with no risk at all, from the business as expected, is put down to the first risk: the base.
    The base is never credited with saving the firm: without it, a set of risks counts for no more than with it. So
    the shares lie between 0 and 1, unless another risk lowers the PD.

    A batch holds its draw's share plus its own first-order error, so every batch sums to 1.
    A draw with no default takes the shares of all draws together. With no default at all, the shares are NaN.
    """
    count, whole = len(risks), pds[frozenset(risks)]
    total = whole.mean(axis=1, keepdims=True)
    capped = {some: _lesser(pd, pds[some | {risks[0]}]) for some, pd in pds.items()}
    pds = {some: pd if risks[0] in some else pd - capped[frozenset()] for some, pd in capped.items()}
    found = {}
    for risk in risks:
        value = np.zeros(())
        for some in (some for some in pds if risk in some):
            added = pds[some] - pds[some - {risk}]
            value = value + added / (count * math.comb(count - 1, len(some) - 1))
        with np.errstate(divide="ignore", invalid="ignore"):
            share = value.mean(axis=1, keepdims=True) / total
            pooled = value.mean() / total.mean() if total.any() else np.nan
            found[risk] = np.where(total > 0, share + (value - share * whole) / total, pooled)
    return found
