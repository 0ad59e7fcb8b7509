"""How good a forecast or a ranking turned out to be."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from firmrisk.data.parameters import Array


def crps(sample: Array, outcome: ArrayLike = 0.0) -> Array:
    """The continuous ranked probability score, ``E|X - y| - E|X - X'| / 2``, in the outcome's unit. Lower is better.

    ``sample`` is ``(..., draw)`` and ``outcome`` is ``(...)``. The pairs are of distinct draws, so it is unbiased.
    """
    misses = np.sort(sample, axis=-1) - np.asarray(outcome)[..., None]
    count = misses.shape[-1]
    half_spread = misses @ (2 * np.arange(count) - count + 1) / (count * max(count - 1, 1))
    return np.asarray(np.abs(misses).mean(axis=-1) - half_spread)


def auc(risk: ArrayLike, defaults: ArrayLike, obligors: ArrayLike = 1) -> tuple[float, float]:
    """The chance that a defaulter has a higher ``risk`` than a survivor, and DeLong's standard error. Ties count half.

    Each row has so many ``obligors``, of whom ``defaults`` defaulted. With no defaulter or no survivor, both are NaN.
    """
    level = np.unique(risk, return_inverse=True)[1]
    bad = np.bincount(level, np.asarray(defaults, dtype=float))
    good = np.bincount(level, np.broadcast_to(np.asarray(obligors, dtype=float), level.shape)) - bad
    if not bad.any() or not good.any():
        return math.nan, math.nan
    survivors_below = (good.cumsum() - good / 2) / good.sum()
    defaulters_above = 1 - (bad.cumsum() - bad / 2) / bad.sum()
    area = float(bad @ survivors_below / bad.sum())
    variance = sum(
        count @ (placement - area) ** 2 / count.sum() / max(count.sum() - 1, 1)
        for count, placement in ((bad, survivors_below), (good, defaulters_above))
    )
    return area, math.sqrt(variance)
