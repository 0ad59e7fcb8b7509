"""The weight of the paper's model of amounts against the level model, from forecasts out of time."""

from __future__ import annotations

import numpy as np
from scipy.special import expit, logsumexp

from firmrisk.data.inputs.orders.book import Book
from firmrisk.data.inputs.orders.laws import AmountLaw
from firmrisk.data.inputs.orders.ledger import SHORT_MONTHS
from firmrisk.data.parameters import Array
from firmrisk.inference.orders.prediction import ahead, track

PRIOR_LOG_ODDS = -3.0
"""About 20 to 1 against the paper's model. Where the held-out months are too few to tell, the level model is the
safer: it loses little on ledgers that follow the paper's, and the paper's loses much on others."""
LEAST_WEIGHT = 0.1
"""A model with less weight than this is dropped."""
MOST_MEAN_RATIO = 2.0
"""The paper's model gets no weight where it expects this many times the level model's orders: a few explosive
draws would then set every mean."""
_BOOTSTRAPS = 2000


def held_out_months(book: Book) -> int:
    """A quarter of the ledger, up to a year. None where the ledger is too short to spare any."""
    months = len(book.months)
    held = min(12, months // 4) if months >= SHORT_MONTHS else 0
    before = book.orders[:, : months - held] > 0
    return held if (before[book.owner >= 0].sum(axis=1) > 1).any() else 0


def monthly_scores(law: AmountLaw, book: Book, held: int, threshold: Array) -> Array:
    """``(held,)``: the log predictive density of each of the last months' amounts, under a law fitted before.

    Each order is scored twice, one order ahead and from the end of the fitted months, and the two are averaged.
    Orders above ``threshold`` are left out, for every model alike.
    """
    cut, scores = len(book.months) - held, np.zeros(held)
    for series in np.flatnonzero((book.orders[:, :cut] > 0).sum(axis=1) > 1).tolist():
        followed = track(law, book, series)
        first = int(np.searchsorted(followed.months, cut))
        logs = followed.logs[first:]
        mean, variance = ahead(law, series, followed.lags[:, first], len(logs))
        near = _log_density(followed.residuals[:, first:], law.sigma[:, series, np.newaxis] ** 2)
        far = _log_density(logs - followed.season[:, first:] - mean, variance)
        scores[followed.months[first:] - cut] += np.where(logs <= threshold[series], (near + far) / 2, 0)
    return scores


def _log_density(errors: Array, variance: Array) -> Array:
    by_draw = -(errors**2 / variance + np.log(2 * np.pi * variance)) / 2
    return np.asarray(logsumexp(by_draw, axis=0) - np.log(len(by_draw)))


def paper_weight(advantage: Array, rng: np.random.Generator) -> float:
    """From the paper's score less the level model's in each month, averaged over a Bayesian bootstrap of months.

    The bootstrap keeps a lead that rests on one or two months from deciding the matter.
    """
    resampled = len(advantage) * rng.dirichlet(np.ones(len(advantage)), _BOOTSTRAPS) @ advantage
    weight = float(expit(PRIOR_LOG_ODDS + resampled).mean()) if advantage.any() else 0.0
    return 0.0 if weight < LEAST_WEIGHT else 1.0 if weight > 1 - LEAST_WEIGHT else weight


def mixed_draws(weight: float, count: int) -> Array:
    """1 for a share ``weight`` of the draws and 0 for the others, spread evenly over any regular subset."""
    golden = (np.arange(count) * (np.sqrt(5) - 1) / 2) % 1
    return np.asarray(golden.argsort().argsort() < round(weight * count), dtype=np.float64)
