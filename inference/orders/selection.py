"""Choosing features by leave-one-out cross-validation, where the paper uses AIC."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmrisk.data.inputs.orders.book import Book
from firmrisk.data.parameters import Array
from firmrisk.data.runs.results import Check, grade
from firmrisk.inference.block import Block, Fit
from firmrisk.inference.orders.amounts import paper_block
from firmrisk.inference.orders.arrivals import arrival_block

Features = tuple[str, ...]
Score = Callable[[Features], Array]
"""Each observation's LOO log predictive density under a set of features."""

LEAST_GAIN, CLEAR_ERRORS = 4.0, 3.0
"""A rival is clearly better where it gains this much log density, and this many standard errors."""


def _leave_one_out(log_likelihood: Array) -> Array:
    from firmrisk.inference import compat

    return compat.leave_one_out(log_likelihood)[0] if log_likelihood.size else np.zeros(0)


def amount_loo(book: Book, sample: Callable[[Block], Fit], features: Features) -> Array:
    """A `Score` for the paper's model of amounts."""
    block = paper_block(book, features)
    return _leave_one_out(block.log_likelihood_by_order(sample(block).draws))


def arrival_loo(book: Book, lost: NDArray[np.bool_], sample: Callable[[Block], Fit], features: Features) -> Array:
    """A `Score` for arrivals."""
    block = arrival_block(book, features, lost)
    return _leave_one_out(block.log_likelihood(sample(block).draws))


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
    check = Check(
        f"orders.{key}",
        grade(warn=not clear.empty),
        f"By LOO, {'no' if clear.empty else 'a'} nearby choice of {key.replace('_', ' ')} is clearly better than "
        f"[{', '.join(chosen)}]: [{best['features']}] gains {best['gain']:+.1f} ± {best['error']:.1f} in log "
        "predictive density.",
        best["gain"],
        max(LEAST_GAIN, CLEAR_ERRORS * best["error"]),
        f'Set orders.{key} to the better choice, or to "loo", and see whether the PD moves.',
        "fit",
    )
    return check, table
