"""Choosing the paper's features by leave-one-out cross-validation, where the paper uses AIC."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit

from firmrisk.data.inputs.orders.inputs import OrdersInputs
from firmrisk.data.parameters import Array
from firmrisk.data.results import Check, Findings, grade
from firmrisk.data.study.orders import AMOUNT_FEATURES, ARRIVAL_FEATURES
from firmrisk.data.vetted.orders.book import Book
from firmrisk.inference.orders.paper import amounts as paper_amounts
from firmrisk.inference.orders.paper import arrivals as paper_arrivals

Features = tuple[str, ...]
Score = Callable[[Features], Array]
"""Each observation's LOO log predictive density under a set of features."""

MOST_AMOUNT_FEATURES = 3
LEAST_GAIN, CLEAR_ERRORS = 4.0, 3.0
"""A rival is clearly better where it gains this much log density, and this many standard errors."""


def _ridge(design: Array, target: Array, weight: Array, mean: Array, sd: Array) -> tuple[Array, Array]:
    """The coefficients of a weighted regression under a normal prior, and each row's leverage."""
    covariance = np.linalg.inv(design.T * weight @ design + np.diag(sd**-2.0))
    beta = covariance @ (design.T @ (weight * target) + mean / sd**2)
    return beta, weight * (design @ covariance * design).sum(axis=1)


def _pooled(design: Array, target: Array, weight: Array, owner: NDArray[np.intp], priors: Array) -> tuple[Array, Array]:
    """Fitted values and leverages, with each series' coefficients drawn towards the firm's."""
    mean, sd, spread, *_ = priors
    firm = _ridge(design, target, weight, mean, sd)[0]
    fitted, leverage = np.zeros((2, len(target)))
    for series in np.unique(owner):
        rows = owner == series
        beta, leverage[rows] = _ridge(design[rows], target[rows], weight[rows], firm, spread)
        fitted[rows] = design[rows] @ beta
    return fitted, leverage


def amount_loo(book: Book, features: Features) -> Array:
    """A `Score` for the paper's amounts, in closed form at each customer's own residual variance."""
    block = paper_amounts.paper_amounts(book, features)
    priors = np.transpose([paper_amounts.PRIORS[name] for name in ("alpha", *features)])
    variance = block.scale[block.owner] ** 2
    for _ in range(3):
        fitted, leverage = _pooled(block.design, block.change, 1 / variance, block.owner, priors)
        squares, freedom = (np.bincount(block.owner, each) for each in ((block.change - fitted) ** 2, 1 - leverage))
        variance = (squares[block.owner] + block.scale[block.owner] ** 2) / (freedom[block.owner] + 1)
    error, variance = (block.change - fitted) / (1 - leverage), variance / (1 - leverage)
    return np.asarray(-(error**2 / variance + np.log(2 * np.pi * variance)) / 2)


def arrival_loo(book: Book, lost: NDArray[np.bool_], features: Features) -> Array:
    """A `Score` for the paper's arrivals: one Newton step from the posterior mode leaves each month out."""
    block = paper_arrivals.paper_arrivals(book, features, lost)
    priors = np.transpose([paper_arrivals.PRIORS[name] for name in ("intercept", *features)])
    logit = np.zeros(len(block.ordered))
    for _ in range(12):
        weight = np.maximum(expit(logit) * expit(-logit), 1e-6)
        working = logit + (block.ordered - expit(logit)) / weight
        logit, leverage = _pooled(block.design, working, weight, block.owner, priors)
    left_out = working - (working - logit) / (1 - leverage)
    return np.asarray(-np.logaddexp(0, left_out * (1 - 2 * block.ordered)))


def amount_features(inputs: OrdersInputs) -> Features:
    """As the study states them, or else as LOO chooses."""
    if inputs.section.amount_features != "loo":
        return inputs.section.amount_features
    return forwards(partial(amount_loo, inputs.book), AMOUNT_FEATURES, MOST_AMOUNT_FEATURES)


def arrival_features(inputs: OrdersInputs) -> Features:
    """As the study states them, or else as LOO chooses."""
    if inputs.section.arrival_features != "loo":
        return inputs.section.arrival_features
    return forwards(partial(arrival_loo, inputs.book, inputs.silent), ARRIVAL_FEATURES, 1)


def feature_checks(inputs: OrdersInputs) -> Findings:
    """The study's features against their neighbours."""
    arrivals, amounts = arrival_features(inputs), amount_features(inputs)
    score_arrivals, score_amounts = partial(arrival_loo, inputs.book, inputs.silent), partial(amount_loo, inputs.book)
    found = [
        compare("arrival_features", score_arrivals, arrivals, neighbours(arrivals, ARRIVAL_FEATURES, 1)),
        compare("amount_features", score_amounts, amounts, neighbours(amounts, AMOUNT_FEATURES, MOST_AMOUNT_FEATURES)),
    ]
    table = pd.concat([rows for _, rows in found], ignore_index=True)
    return Findings(tuple(check for check, _ in found), exhibits={"orders.features": table})


def _gain(rival: Array, chosen: Array) -> tuple[float, float]:
    """The rival's gain in log density, and its standard error."""
    difference = rival - chosen
    return float(difference.sum()), float(np.sqrt(len(difference)) * difference.std()) if difference.size else 0.0


def forwards(score: Score, candidates: Sequence[str], most: int) -> Features:
    """Add the best candidate for as long as it gains more than one standard error."""
    chosen: Features = ()
    best = score(chosen)
    while len(chosen) < most:
        scores = {name: score((*chosen, name)) for name in candidates if name not in chosen}
        name = max(scores, key=lambda each: float(scores[each].sum()))
        gain, error = _gain(scores[name], best)
        if gain <= error:
            break
        chosen, best = (*chosen, name), scores[name]
    return chosen


def neighbours(chosen: Features, candidates: Sequence[str], most: int) -> list[Features]:
    """The sets with one feature fewer or one more. Where ``chosen`` has ``most`` already, its last gives way."""
    fewer = [tuple(other for other in chosen if other != name) for name in chosen]
    kept = chosen[:-1] if len(chosen) == most else chosen
    return fewer + [(*kept, name) for name in candidates if name not in chosen]


def compare(key: str, score: Score, chosen: Features, rivals: Sequence[Features]) -> tuple[Check, pd.DataFrame]:
    """Does a rival set predict clearly better than the one that the study's ``key`` gives?"""
    own = score(chosen)
    rows = [(key, ", ".join(each) or "none", *_gain(score(each), own)) for each in rivals]
    table = pd.DataFrame(rows, columns=["key", "features", "gain", "error"]).sort_values("gain", ascending=False)
    clear = table[(table["gain"] > LEAST_GAIN) & (table["gain"] > CLEAR_ERRORS * table["error"])]
    best = (table if clear.empty else clear).iloc[0]
    message = (
        f"By LOO, {'no' if clear.empty else 'a'} nearby choice of {key.replace('_', ' ')} is clearly better than "
        f"[{', '.join(chosen)}]: [{best['features']}] gains {best['gain']:+.1f} ± {best['error']:.1f} in log "
        "predictive density."
    )
    advice = f'Set orders.{key} to the better choice, or to "loo", and see whether the PD moves.'
    needed = max(LEAST_GAIN, CLEAR_ERRORS * best["error"])
    return Check(f"orders.{key}", grade(warn=not clear.empty), message, best["gain"], needed, advice, "fit"), table
