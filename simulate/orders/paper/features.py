"""What an order's arrival and its amount depend on in the paper's model.

Equation and table numbers are those of Yamanaka and Kinoshita (2018). Every feature of an amount is a weighted
sum of the series' last 15 log amounts, latest first, so one lag vector serves every model.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from firmrisk.data.parameters import Array
from firmrisk.simulate.orders.arrays import LAGS

SHARE_SPANS = (12, 6, 3, 1)
"""The months behind the first four features of arrivals, each a share of months with an order."""

PAPER_SPANS = {
    "lag1": (1, 1),
    "mean3": (1, 3),
    "mean6": (1, 6),
    "mean12": (1, 12),
    "lag12": (12, 12),
    "mean11_13": (11, 13),
    "mean12_14": (12, 14),
}
"""Table 2: each candidate is the mean of the log changes from this many orders ago to that many."""


def paper_weights(features: Sequence[str]) -> Array:
    """``(feature, lag)``. A mean of log changes telescopes to the difference of two log amounts."""
    weights = np.zeros((len(features), LAGS))
    for row, name in zip(weights, features, strict=True):
        first, last = PAPER_SPANS[name]
        row[[first - 1, last]] = np.array([1, -1]) / (last - first + 1)
    return weights


def windows(values: Array, before: float | Array) -> Array:
    """``(..., order + 1, lag)``: the lags of each order along the last axis, and of the order still to come.

    ``before`` stands for every value from before the first.
    """
    padding = np.broadcast_to(np.asarray(before)[..., np.newaxis], (*values.shape[:-1], LAGS))
    return sliding_window_view(np.concatenate([padding, values], axis=-1), LAGS, axis=-1)[..., ::-1]


def arrival_features(orders: Array) -> Array:
    """``(series, month + 1, feature)``: the five candidates of (1) for each month and for the next.

    In the ledger's first year a share is taken over the months that the ledger shows.
    """
    ordered = np.pad(orders > 0, ((0, 0), (1, 0)))
    counts, month = np.cumsum(ordered, axis=1), np.arange(ordered.shape[1])
    shares = [(counts - counts[:, np.maximum(month - span, 0)]) / np.clip(month, 1, span) for span in SHARE_SPANS]
    since = month - np.maximum.accumulate(np.where(ordered, month, 0), axis=1)
    return np.stack([*shares, since], axis=-1)
