"""The parts of the amount models whose posterior has a closed form, and is drawn without a sampler."""

from __future__ import annotations

import numpy as np
from scipy import special

from firmrisk.data.inputs.orders.book import Book
from firmrisk.data.inputs.orders.laws import AMOUNTS, AmountLaw, level_law
from firmrisk.data.parameters import Array, Parameter, Parameters, draw_count, fitted
from firmrisk.inference.orders.amounts import LevelDesign
from firmrisk.inference.orders.prediction import Track, ahead, track

PRIOR_ORDERS = 3
"""How many orders' worth of weight the priors here have."""
LARGE_SD, MOST_LARGE_SD, MOST_REST_SD = 0.8, 1.5, 2.5
MOST_OVER_RECORD, TAME_SIGMA = 1.5, 0.8
"""A sigma above the second is lowered where it would put the mean order beyond this multiple of the record."""


def _normal_posterior(
    values: Array, prior_sd: float, most_sd: float, rng: np.random.Generator, count: int
) -> tuple[Array, Array]:
    """Draws of a normal's mean (flat prior) and SD (scaled inverse chi-square, cut off at ``most_sd``)."""
    shape = (len(values) - 1 + PRIOR_ORDERS) / 2
    squares = (((values - values.mean()) ** 2).sum() + PRIOR_ORDERS * prior_sd**2) / 2
    allowed = max(special.gammaincc(shape, squares / most_sd**2), 1e-250)
    sd = np.minimum(np.sqrt(squares / special.gammainccinv(shape, allowed * (1 - rng.random(count)))), most_sd)
    return rng.normal(values.mean(), sd / np.sqrt(len(values))), sd


def rest_parameters(book: Book, rng: np.random.Generator, count: int) -> dict[str, Parameter]:
    """The paper's summed rest: an independent lognormal."""
    rests = (book.owner < 0) & book.orders.any(axis=1)
    if not rests.any():
        return {}
    logs = [book.record(series)[1] for series in np.flatnonzero(rests).tolist()]
    own_sds = [max(each.std(ddof=1), 0.005) if len(each) > PRIOR_ORDERS else 1.0 for each in logs]
    found = [_normal_posterior(each, sd, MOST_REST_SD, rng, count) for each, sd in zip(logs, own_sds, strict=True)]
    mean, sd = np.transpose(found, (1, 2, 0))
    labels = {"rest": book.labels(rests)}
    return {
        "orders.rest_mean": fitted(mean, AMOUNTS, "flat", labels),
        "orders.rest_sd": fitted(sd, AMOUNTS, f"inverse chi-square, below {MOST_REST_SD:g}", labels),
    }


def level_parameters(
    design: LevelDesign, book: Book, regression: Parameters, rng: np.random.Generator
) -> dict[str, Parameter]:
    """The whole level model: its ``regression``, the constants of its design, large orders and mean amounts."""
    count = draw_count(regression)

    def constant(values: Array, note: str) -> Parameter:
        return Parameter(np.tile(values, (count, 1)), values, "fitted", AMOUNTS, note, {"series": book.series}, True)

    found = {
        **regression,
        "orders.level.centre": constant(design.centre, "the mean log of regular orders"),
        "orders.level.season_weight": constant(design.season_weight, "from the series' SD"),
    }
    if large := _large_orders(book, design.threshold, rng, count):
        found |= large | {"orders.level.large_threshold": constant(design.threshold, "from the median order")}
    return found | {"orders.level.sigma_factor": _sigma_factor(found, book, rng)}


def _large_orders(book: Book, threshold: Array, rng: np.random.Generator, count: int) -> dict[str, Parameter]:
    """How often each series' order is a large one, and how large. A ledger that shows none is given none."""
    with np.errstate(divide="ignore"):
        logs = np.log(book.orders)
    large = logs > threshold[:, np.newaxis]
    if not large.any():
        return {}
    hits, misses = large.sum(axis=1), ((book.orders > 0) & ~large).sum(axis=1)
    firm = rng.beta(hits.sum() + 0.5, misses.sum() + 0.5, (count, 1))
    # Each series starts from the firm's rate, with the weight of the orders that hold one large one.
    probability = rng.beta(1 + hits, (1 - firm) / firm + misses)
    mean, sd = _normal_posterior(logs[large], LARGE_SD, MOST_LARGE_SD, rng, count)
    return {
        "orders.level.large_probability": fitted(
            probability, AMOUNTS, "beta, about the firm's rate", {"series": book.series}
        ),
        "orders.level.large_mean": fitted(mean, AMOUNTS, "flat"),
        "orders.level.large_sd": fitted(sd, AMOUNTS, f"inverse chi-square near {LARGE_SD:g}, below {MOST_LARGE_SD:g}"),
    }


def _sigma_factor(parameters: Parameters, book: Book, rng: np.random.Generator) -> Parameter:
    """What sigma is multiplied by so that a normal shock has the residuals' mean amount, not their variance.

    For centred residuals e, that shock has the variance 2 log mean(exp(e)). The two agree for lognormal
    amounts. They part where a few tiny orders widen the logs, and a lognormal would answer with huge orders that
    the ledger never shows. The means are drawn by the Bayesian bootstrap.
    """
    law = level_law(parameters, book, as_fitted=True)
    ratio = np.ones(law.sigma.shape)
    for series in np.flatnonzero(book.orders.any(axis=1)).tolist():
        followed = track(law, book, series)
        residuals = followed.residuals[:, followed.explained[0]]
        count = residuals.shape[1]
        if not count:
            continue
        weights = rng.dirichlet(np.ones(count), len(residuals))
        centred = residuals - (weights * residuals).sum(axis=1, keepdims=True)
        matching = 2 * np.log1p((weights * (np.expm1(centred) - centred)).sum(axis=1))
        own = (matching + 1e-12) / ((weights * centred**2).sum(axis=1) + 1e-12)
        ratio[:, series] = _within_record(law, series, followed, (count * own + PRIOR_ORDERS) / (count + PRIOR_ORDERS))
    prior = f"Bayesian bootstrap, drawn towards 1; mean orders stay within {MOST_OVER_RECORD:g} times their record"
    return fitted(np.sqrt(ratio), AMOUNTS, prior, {"series": book.series})


def _within_record(law: AmountLaw, series: int, followed: Track, ratio: Array) -> Array:
    """``ratio``, a multiple of the variance, lowered in each draw whose next 12 orders would far outdo any 12 seen.

    A wide shock that persists adds half its variance to the log of every later mean. That growth comes from a
    tail which the ledger does not show, and can triple the firm's value. Growth in the median is left alone.
    """
    amounts = np.exp(followed.logs[followed.explained[0]])
    span = min(12, len(amounts))
    ceiling = MOST_OVER_RECORD * np.convolve(amounts, np.ones(span) / span, "valid").max()
    mean, variance = ahead(law, series, followed.lags[:, -1], 12)
    low, high = np.minimum(ratio, (TAME_SIGMA / law.sigma[:, series]) ** 2), ratio

    def beyond(multiple: Array) -> Array:
        logs = np.minimum(mean + multiple[:, np.newaxis] * variance / 2, 700)
        return np.asarray(np.exp(logs).mean(axis=1) > ceiling)

    for _ in range(12):
        middle = (low + high) / 2
        too_wide = beyond(middle)
        low, high = np.where(too_wide, low, middle), np.where(too_wide, middle, high)
    return high
