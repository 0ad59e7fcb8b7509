"""Each risk's share of a joint PD."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from firmrisk.data.parameters import Array

Risks = frozenset[str]


def coalitions(risks: Sequence[str]) -> list[Risks]:
    """Every set of one or more of the risks, the smaller ones first."""
    return [frozenset(some) for size in range(1, len(risks) + 1) for some in combinations(risks, size)]


def shares(risks: Sequence[str], pds: Mapping[Risks, Array]) -> dict[str, Array]:
    """Shapley values over the joint PD, as ``(draw, batch)``, from the PD of every coalition.

    A risk's value is what it adds to the PD, averaged over the orders in which the risks can be switched on, from
    a PD of 0 with none. A batch holds its draw's share plus its own first-order error, so every batch sums to 1.
    A draw with no default takes the shares of all draws together. With no default at all, the shares are NaN.
    """
    count, whole = len(risks), pds[frozenset(risks)]
    total = whole.mean(axis=1, keepdims=True)
    found = {}
    for risk in risks:
        value = np.zeros(())
        for some in (some for some in pds if risk in some):
            added = pds[some] - pds.get(some - {risk}, 0.0)
            value = value + added / (count * math.comb(count - 1, len(some) - 1))
        with np.errstate(divide="ignore", invalid="ignore"):
            share = value.mean(axis=1, keepdims=True) / total
            pooled = value.mean() / total.mean() if total.any() else np.nan
            found[risk] = np.where(total > 0, share + (value - share * whole) / total, pooled)
    return found
