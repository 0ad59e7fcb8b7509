"""From a firm's inputs to the terms of the default curve's log odds.

Each variable enters through its rank, so an outlier counts as no more than the highest or lowest value seen. The
terms of the score, of a snapshot's leverage and volatility, and of the ratios of accounts are integrated hat
functions. With positive coefficients they make a smooth, monotone curve, so that a worse value never lowers a
PD. Each feature has a slope, a few cosines that bend it, and a term for a blank.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtri

from firmrisk.data.parameters import Array
from firmrisk.data.runs.curve import CurveForm, Direction, Scale
from firmrisk.data.vetted.curve import LEVERAGE, SCORE, VOLATILITY
from firmrisk.simulate.curve import accounts
from firmrisk.simulate.market.position import from_snapshot

Variables = Mapping[str, Array]
"""The score, and then each further variable. NaN is a blank."""

NODES = np.linspace(0, 1, 6)
"""The ranks at which a monotone curve has a slope of its own."""
NODE_WEIGHTS = np.array([0.5, 1, 1, 1, 1, 0.5]) / 5
"""The area under each node's hat."""
WAVES = np.arange(2, 7)
"""The half-periods of the cosines over the range of ranks."""
_KNOT_LEVELS = np.array([0, 0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99, 1])
_HALF_WEIGHT_DEFAULTS = 20
"""With this many defaults, the defaulters get half of their full extra weight in the ranks."""


def variables_of(form: CurveForm, frame: pd.DataFrame) -> dict[str, Array]:
    """The variables of each row. The score is NaN where its inputs are blank or impossible."""

    def column(name: str) -> Array:
        return np.asarray(frame[name].to_numpy(np.float64, na_value=np.nan))

    if form.score == "snapshot":
        rate = column("rate") if form.uses_rate else np.zeros(len(frame))
        found = _from_snapshots(column("equity"), column("debt"), column(VOLATILITY), rate, form.horizon_years)
    elif form.score == "accounts":
        found = accounts.from_table(frame)
    else:
        found = {SCORE: column("distance") if form.score == "distance" else -ndtri(column("pd"))}
    return found | {name: column(name) for name in form.features}


def _from_snapshots(equity: Array, debt: Array, volatility: Array, rate: Array, horizon: float) -> dict[str, Array]:
    valid = (equity > 0) & (debt >= 0) & (volatility > 0) & np.isfinite(equity + debt + volatility + rate)
    distance = np.where(valid, np.inf, np.nan)  # A firm with no debt cannot default in Merton's model.
    solved = valid & (debt > 0)
    horizons = np.full(solved.sum(), horizon)
    distance[solved] = from_snapshot(equity[solved], volatility[solved], debt[solved], rate[solved], horizons).distance
    leverage = np.divide(debt, debt + equity, out=np.full(len(debt), np.nan), where=valid)
    return {SCORE: distance, LEVERAGE: leverage, VOLATILITY: volatility}


def scales_of(form: CurveForm, variables: Variables, defaulted: NDArray[np.bool_]) -> dict[str, Scale]:
    """The scale of ranks of each variable that has two or more finite values that differ."""
    directions: dict[str, Direction] = {LEVERAGE: 1, VOLATILITY: 1, **dict.fromkeys(form.features, 0)}
    names = [name for name in variables if name != SCORE or form.score != "accounts"]
    scales = {name: scale_of(variables[name], defaulted, directions.get(name, -1)) for name in names}
    return {name: scale for name, scale in scales.items() if scale is not None}


def scale_of(values: Array, defaulted: NDArray[np.bool_], direction: Direction) -> Scale | None:
    """The map from values to ranks. Defaulters carry up to half the weight, so the curve bends most where they are."""
    given = ~np.isnan(values)
    distinct, position = np.unique(values[given], return_inverse=True)
    finite = np.isfinite(distinct)
    if finite.sum() < 2:
        return None
    weights = 1 / given.sum() + defaulted[given] / (defaulted[given].sum() + _HALF_WEIGHT_DEFAULTS)
    mass = np.bincount(position, weights) / weights.sum()
    distinct, ranks = distinct[finite], (np.cumsum(mass) - mass / 2)[finite]
    knots = np.unique(np.minimum(np.searchsorted(ranks, _KNOT_LEVELS), len(ranks) - 1))
    return Scale(
        values=distinct[knots].tolist(), ranks=ranks[knots].tolist(), has_blanks=not given.all(), direction=direction
    )


def rank(scale: Scale, values: Array) -> Array:
    """Smooth and increasing within the values seen, and constant beyond them."""
    inside = np.clip(values, scale.values[0], scale.values[-1])
    return np.asarray(PchipInterpolator(scale.values, scale.ranks)(inside))


def falling_terms(ranks: Array) -> Array:
    """For each node, the area of its hat above the rank, less its average over all ranks: ``(row, node)``."""
    width = NODES[1]

    def area_below(at: Array) -> Array:
        offset = np.clip((at[:, None] - NODES) / width, -1, 1)
        return np.asarray(width * (offset - offset * np.abs(offset) / 2))

    return np.asarray(area_below(np.linspace(0, 1, 201)).mean(axis=0) - area_below(ranks))


def feature_terms(ranks: Array) -> Array:
    """The slope's term, the cosines and the blank's: ``(row, term)``. Over even ranks, each has a variance of 1."""
    blank = np.isnan(ranks)
    smooth = np.column_stack([np.sqrt(12) * (ranks - 0.5), np.sqrt(2) * np.cos(np.pi * np.outer(ranks, WAVES))])
    return np.column_stack([np.where(blank[:, None], 0.0, smooth), blank])


def terms_of(scale: Scale, values: Array) -> Array:
    """One variable's terms."""
    ranks = rank(scale, values)
    return -scale.direction * falling_terms(ranks) if scale.direction else feature_terms(ranks)


def design(scales: Mapping[str, Scale], variables: Variables) -> Array:
    """The intercept's column, then every variable's terms: ``(row, term)``."""
    parts = [terms_of(scale, variables[name]) for name, scale in scales.items()]
    return np.column_stack([np.ones(len(parts[0])), *parts])


def term_labels(scales: Mapping[str, Scale]) -> list[tuple[str, str]]:
    """The variable and the name of each column of `design`."""
    monotone = [f"slope at rank {node:g}" for node in NODES]
    free = ["slope", *(f"wave {wave}" for wave in WAVES), "blank"]
    labels = [(name, part) for name, scale in scales.items() for part in (monotone if scale.direction else free)]
    return [("", "intercept"), *labels]
