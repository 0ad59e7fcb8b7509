"""The law of each series' orders in the paper's model, and in the level model that calibrations of format 1 hold.

The simulator and the checks on the fit both start from these arrays, whether the parameters were fitted, stated
or calibrated on older data. The first axis of each is the draw.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.parameters import Array, Parameters
from firmrisk.data.study.orders import ARRIVAL_FEATURES
from firmrisk.data.vetted.orders.book import Book
from firmrisk.data.vetted.orders.parameters import INTERCEPT, USES_PAPER, has_level, has_paper, labels_of, slope_name
from firmrisk.simulate.orders.arrays import LAGS
from firmrisk.simulate.orders.paper.features import PAPER_SPANS, paper_weights
from firmrisk.simulate.orders.paper.format_1 import level_terms


@dataclass(frozen=True)
class AmountLaw:
    """``log amount = x + season + jump``, where ``x = intercept + lags · (the last 15 x) + sigma * shock``.

    Arrays are ``(draw, series)``, with a last axis of 15 for `lags` and of 12 for `season`.
    """

    intercept: Array
    lags: Array
    sigma: Array
    rho: Array
    season: Array
    start: Array
    """x before a series' first order, and in place of a large order. NaN: the first order's."""
    threshold: Array
    """The log amount above which a past order was a large one."""
    jump_probability: Array
    jump_mean: Array
    jump_sd: Array

    def repeated(self, count: int) -> AmountLaw:
        """The law with ``count`` draws, going round its own as often as that takes."""
        return self.at(np.arange(count) % len(self.sigma))

    def at(self, draws: NDArray[np.int64]) -> AmountLaw:
        """The law at the chosen draws."""
        return AmountLaw(*(getattr(self, field.name)[draws] for field in fields(self)))


@dataclass(frozen=True)
class ArrivalLaw:
    """The logit (1). An infinite intercept is an order every month, or never."""

    intercept: Array
    slopes: Array
    """``(draw, series, 5)`` on `ARRIVAL_FEATURES`."""


def aligned(parameters: Parameters, name: str, book: Book, fill: float | Array = 0.0) -> Array:
    """``(draw, series)``: a parameter in the book's order, with ``fill`` for a series that it does not cover."""
    places = {label: place for place, label in enumerate(labels_of(parameters, name))}
    if not places:
        return np.broadcast_to(fill, np.broadcast_shapes(np.shape(fill), (1, len(book.series))))
    columns = np.array([places.get(label, -1) for label in book.series])
    return np.where(columns >= 0, parameters[name].draws[:, columns], fill)


def _covered(parameters: Parameters, name: str, book: Book) -> NDArray[np.bool_]:
    return np.isin(book.series, labels_of(parameters, name))


def sample_moments(book: Book) -> tuple[Array, Array]:
    """``(series,)`` the sample mean and SD of log amounts, which serve a series that has no parameters."""
    logs = [book.record(series)[1] for series in range(len(book.series))]
    mean = np.array([each.mean() if len(each) else 0.0 for each in logs])
    return mean, np.array([each.std(ddof=1) if len(each) > 1 else 0.0 for each in logs])


def _law(**given: Array) -> AmountLaw:
    """A law whose arrays all have the same number of draws, with no season or jumps unless they are given."""
    count, series = max(len(value) for value in given.values()), given["intercept"].shape[1]
    plain = {"start": np.nan, "threshold": np.inf}
    last = {"lags": (LAGS,), "season": (12,)}
    return AmountLaw(
        *(
            np.broadcast_to(given.get(f.name, plain.get(f.name, 0.0)), (count, series, *last.get(f.name, ())))
            for f in fields(AmountLaw)
        )
    )


def paper_law(parameters: Parameters, book: Book) -> AmountLaw:
    """Equations (2) and (3). A summed rest is an independent lognormal."""
    mean, sd = sample_moments(book)
    lags = _covered(parameters, "orders.sigma", book)[np.newaxis, :, np.newaxis] * np.eye(LAGS)[0]
    for name, weights in zip(PAPER_SPANS, paper_weights(list(PAPER_SPANS)), strict=True):
        lags = lags + aligned(parameters, f"orders.beta_{name}", book)[..., np.newaxis] * weights
    return _law(
        intercept=aligned(parameters, "orders.alpha", book, aligned(parameters, "orders.rest_mean", book, mean)),
        lags=lags,
        sigma=aligned(parameters, "orders.sigma", book, aligned(parameters, "orders.rest_sd", book, sd)),
        rho=aligned(parameters, "orders.rho", book),
    )


def level_law(parameters: Parameters, book: Book) -> AmountLaw:
    """See `format_1`."""

    def own(name: str, fill: float | Array = 0.0) -> Array:
        return aligned(parameters, f"orders.level.{name}", book, fill)

    return _law(**level_terms(parameters, own, *sample_moments(book)))


def uses_paper(parameters: Parameters) -> NDArray[np.bool_]:
    """``(draw,)``, or one value for all. At the point estimate, the model with more weight is used."""
    if USES_PAPER in parameters and has_paper(parameters) and has_level(parameters):
        return np.asarray(parameters[USES_PAPER].draws > 0.5)
    return np.array([has_paper(parameters)])


def leading_law(parameters: Parameters, book: Book) -> AmountLaw:
    """Every draw of the model with more weight, for the checks on the fit. A level model is taken as it was fitted."""
    if uses_paper(parameters).mean() > 0.5:
        return paper_law(parameters, book)
    return level_law({name: each for name, each in parameters.items() if not name.endswith("sigma_factor")}, book)


def amount_law(parameters: Parameters, book: Book) -> AmountLaw:
    """Each draw's own model of amounts."""
    paper = uses_paper(parameters)
    if paper.all() or not paper.any():
        return (paper_law if paper[0] else level_law)(parameters, book)
    first, second = paper_law(parameters, book), level_law(parameters, book)
    mixed = {}
    for field in fields(AmountLaw):
        one, other = getattr(first, field.name), getattr(second, field.name)
        mixed[field.name] = np.where(paper.reshape(-1, *[1] * (one.ndim - 1)), one, other)
    return replace(first, **mixed)


def arrival_law(parameters: Parameters, book: Book) -> ArrivalLaw:
    """A customer with no parameters orders every month, and such a rest as often as it has."""
    ordered = book.orders > 0
    share = ordered.sum(axis=1) / np.maximum(np.maximum.accumulate(ordered, axis=1).sum(axis=1), 1)
    with np.errstate(divide="ignore"):
        usual = np.where(book.named, np.inf, np.log(share) - np.log1p(-share))
    intercept = np.where(ordered.any(axis=1), aligned(parameters, INTERCEPT, book, usual), -np.inf)
    intercept, *slopes = np.broadcast_arrays(
        intercept, *(aligned(parameters, slope_name(name), book) for name in ARRIVAL_FEATURES)
    )
    return ArrivalLaw(intercept, np.stack(slopes, axis=-1))
