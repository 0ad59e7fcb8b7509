"""The two models of amounts, each as a `Regression` on the series' last 15 log amounts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.inputs.orders.book import Book
from firmrisk.data.inputs.orders.features import level_weights, paper_weights, windows
from firmrisk.data.parameters import Array
from firmrisk.inference.orders.regression import LEAST_SIGMA, Coefficient, Regression

PAPER_PRIORS = {
    # Wide enough for tables 3 to 5. A mean of k changes is a difference over k, so its coefficient grows with k.
    # The ends are about where a feature would explode by itself: without them, a customer with few orders
    # would have a few draws in which its orders outgrow the world's.
    "lag1": (0.0, 0.5, 0.15, -1.2, 1.0),
    "mean3": (0.0, 1.5, 0.4, -3.0, 1.0),
    "mean6": (0.0, 3.0, 0.8, -6.0, 1.0),
    "mean12": (-3.0, 4.0, 1.5, -12.0, 1.0),
    "lag12": (0.2, 0.4, 0.12, -1.2, 1.2),
    "mean11_13": (0.0, 1.0, 0.3, -3.0, 3.0),
    "mean12_14": (0.0, 1.0, 0.3, -3.0, 3.0),
}
LEVEL_COEFFICIENTS = (
    Coefficient("drift", 0.0, 0.1, 0.06),
    # A few years of one firm say little about persistence, and what they say is biased low, for the series are
    # centred on their own means. So the prior leans to levels that wander, which widens the forecasts.
    Coefficient("persistence", 1.0, 0.15, 0.12, -1.0, 1.0),
    Coefficient("beta_lag1", 0.05, 0.25, 0.1, -1.0, 1.0),
    Coefficient("beta_lag12", 0.0, 0.2, 0.08, -1.0, 1.0),
)
LARGE_MULTIPLE, LARGE_SDS, LARGE_SHARE = 20.0, 3.0, 0.5
"""A large order is this many times its series' median and this many robust SDs above it in logs, and is at
least this share of the firm's median month."""


def paper_block(book: Book, features: Sequence[str]) -> Regression:
    """Equation (2): each log change on earlier ones. Changes from before a first order count as zero."""
    rows = np.flatnonzero(book.owner >= 0).tolist()
    observed = np.zeros((len(rows), len(book.months)))
    columns = np.zeros((2 + len(features), *observed.shape))
    for place, series in enumerate(rows):
        months, logs = book.record(series)
        if len(logs) > 1:
            observed[place, months[1:]] = 1
            columns[0, place, months[1:]] = np.diff(logs)
            columns[2:, place, months[1:]] = paper_weights(features) @ windows(logs, logs[0])[1:-1].T
    scale, constant = _spreads(columns[0], observed)
    columns[1] = observed * scale[:, np.newaxis]
    coefficients = (
        Coefficient("alpha", 0.0, 0.15, 0.08),
        *(Coefficient(f"beta_{name}", *PAPER_PRIORS[name]) for name in features),
    )
    labels = {"customer": book.labels(book.owner >= 0)}
    return Regression("orders", "paper_amounts", labels, coefficients, observed, columns, None, scale, constant, 4.0)


@dataclass(frozen=True)
class LevelDesign:
    """The level model's regression, and what it takes from the data as fixed. Arrays are ``(series,)``."""

    block: Regression
    centre: Array
    """The mean log of the regular orders."""
    threshold: Array
    """The log amount above which an order is large."""
    season_weight: Array
    """Below 1 for a series far steadier than the others, which cannot share their whole season."""


def level_design(book: Book) -> LevelDesign:
    """Regular orders, less their season and centre, on the features of `level_weights`."""
    threshold = large_thresholds(book)
    with np.errstate(divide="ignore"):
        logs = np.log(book.orders)
    regular = (book.orders > 0) & (logs <= threshold[:, np.newaxis])
    logs = np.where(regular, logs, 0.0)
    counts = regular.sum(axis=1)
    centre = np.where(counts > 0, logs.sum(axis=1) / np.maximum(counts, 1), logs.sum() / max(counts.sum(), 1))
    target = (logs - centre[:, np.newaxis]) * regular
    scale, constant = _spreads(target, regular.astype(np.float64))
    season_weight = np.where(constant, 0.0, np.minimum(2 * scale / np.median(scale), 1.0))

    # The centre of a series with few orders is itself uncertain, so its drift gets a wider prior.
    scale = scale * np.sqrt(1 + 12 / np.maximum(counts, 1))

    # The first of these 13 channels is the log amount; the others mark its calendar month.
    marks = np.eye(12)[book.calendar].T[:, np.newaxis] * regular * season_weight[:, np.newaxis]
    channels = np.concatenate([target[np.newaxis], marks])
    design = np.zeros((1 + len(LEVEL_COEFFICIENTS), *channels.shape))
    design[0] = channels
    design[1, 0] = scale[:, np.newaxis]
    for series in range(len(book.series)):
        months = book.record(series)[0]
        lags = windows(channels[:, series, months], 0.0)[:, :-1]
        design[2:, :, series, months] = np.einsum("fl,col->fco", level_weights(), lags)
    design *= regular
    block = Regression(
        "orders.level",
        "level_amounts",
        {"series": book.series},
        LEVEL_COEFFICIENTS,
        regular.astype(np.float64),
        design[:, 0],
        np.moveaxis(design[:, 1:], 1, -1),
        scale,
        constant,
        2.5,
    )
    return LevelDesign(block, centre, threshold, season_weight)


def large_thresholds(book: Book) -> Array:
    """``(series,)`` the log amount above which an order is one of the rare large ones."""
    material = np.log(LARGE_SHARE * np.median(book.totals[book.totals > 0]))
    thresholds = np.full(len(book.series), material)
    for series in range(len(book.series)):
        logs = book.record(series)[1]
        if logs.size:
            median = np.median(logs)
            robust_sd = 1.4826 * np.median(np.abs(logs - median))
            thresholds[series] = max(material, median + max(np.log(LARGE_MULTIPLE), LARGE_SDS * robust_sd))
    return thresholds


def _spreads(target: Array, observed: Array) -> tuple[Array, NDArray[np.bool_]]:
    """Each series' root mean square target, drawn a little to the firm's, and whether it hardly varies."""
    counts, squares = observed.sum(axis=1), (target**2).sum(axis=1)
    telling = (counts >= 3) & (squares >= counts * LEAST_SIGMA**2)
    typical = np.median(squares[telling] / counts[telling]) if telling.any() else 0.25
    still = np.clip(np.sqrt(typical) / 10, LEAST_SIGMA, 4 * LEAST_SIGMA)
    constant = (counts >= 3) & (squares < counts * still**2)
    return np.where(constant, LEAST_SIGMA, np.sqrt((squares + typical) / (counts + 1))), constant
