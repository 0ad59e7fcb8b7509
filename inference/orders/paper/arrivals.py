"""Whether a series orders in a month: the logit (1) of Yamanaka and Kinoshita (2018), with the series pooled."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from firmrisk.data.parameters import Array, Draws
from firmrisk.data.study.orders import ARRIVAL_FEATURES
from firmrisk.data.vetted.orders.book import Book
from firmrisk.data.vetted.orders.parameters import ARRIVALS, INTERCEPT, slope_name
from firmrisk.inference.block import Block
from firmrisk.inference.libraries import pm
from firmrisk.inference.priors import POSITIVE, Declaration, lognormal, normal
from firmrisk.simulate.orders.paper.features import arrival_features

PRIORS = {
    # The mean and SD of the firm's mean coefficient, and the median SD between series. Table B-3's slopes on
    # the 12-month share run from 0.2 to 4.3.
    "intercept": (1.0, 2.5, 0.8),
    "share_12": (2.0, 2.0, 0.6),
    "share_6": (1.0, 2.0, 0.6),
    "share_3": (1.0, 1.5, 0.5),
    "last_month": (0.0, 1.0, 0.4),
    "months_since": (0.0, 0.2, 0.05),
}
CENTRES = dict(zip(ARRIVAL_FEATURES, (0.5, 0.5, 0.5, 0.5, 0.0), strict=True))
"""The fit measures each feature from here, so that the prior's intercept is a middling customer's."""
MEAN, SPREAD = "orders.arrival_mean", "orders.arrival_spread"


@dataclass(frozen=True)
class PaperArrivals(Block):
    """logit(P(order)) = design . the series' coefficients, in each month of its record after its first order."""

    series: tuple[str, ...]
    features: tuple[str, ...]
    owner: NDArray[np.intp]
    """The series of each observation."""
    months: tuple[str, ...]
    design: Array
    """``(observation, 1 + feature)``: ones, then the centred features."""
    ordered: NDArray[np.int64]

    name: ClassVar[str] = "orders.arrivals"
    group: ClassVar[str] = ARRIVALS
    target_accept: ClassVar[float] = 0.9

    @property
    def coords(self) -> Mapping[str, Sequence[Any]]:
        return {"series": self.series, "arrival_term": ("intercept", *self.features)}

    def declarations(self) -> Sequence[Declaration]:
        mean, sd, spread = np.transpose([PRIORS[name] for name in self.coords["arrival_term"]])
        terms, pooled = ("arrival_term",), f"normal({MEAN}, {SPREAD})"
        return [
            Declaration(MEAN, "The firm's mean coefficient of arrivals", normal(mean, sd), dims=terms),
            Declaration(SPREAD, "Its SD between series", lognormal(spread, 0.4), POSITIVE, terms),
            Declaration(INTERCEPT, "Log odds of an order", f"{pooled}, at a share of one half", dims=("series",)),
            *(Declaration(slope_name(name), f"Effect of {name}", pooled, dims=("series",)) for name in self.features),
        ]

    def pymc(self) -> Any:
        labels = [f"{self.series[row]}, {month}" for row, month in zip(self.owner, self.months, strict=True)]
        with pm.Model(coords={**self.coords, "series_month": labels}, model=None) as model:
            standard = pm.Normal("arrival_z", dims=("series", "arrival_term"))
            effect = self.variable(MEAN) + self.variable(SPREAD) * standard
            uncentring = np.array([1.0, *(-CENTRES[name] for name in self.features)])
            pm.Deterministic(INTERCEPT, (effect * uncentring).sum(axis=1), dims="series")
            for column, name in enumerate(self.features, 1):
                pm.Deterministic(slope_name(name), effect[:, column], dims="series")

            owner = pm.Data("series_of", self.owner, dims="series_month")
            design = pm.Data("features", self.design, dims=("series_month", "arrival_term"))
            observed = pm.Data("had_order", self.ordered, dims="series_month")
            logit = (effect[owner] * design).sum(axis=1)
            pm.Bernoulli("ordered", logit_p=logit, observed=observed, dims="series_month")
        return model

    def replicate(self, rng: np.random.Generator) -> tuple[Self, Draws]:
        """New outcomes for the same features, which the likelihood takes as given."""
        truth = self.draw_priors(rng) | {"arrival_z": rng.normal(size=(1, len(self.series), self.design.shape[1]))}
        effects = truth[MEAN] + truth[SPREAD] * truth["arrival_z"][0]
        ordered = rng.random(len(self.owner)) < expit((effects[self.owner] * self.design).sum(axis=1))
        return replace(self, ordered=ordered * 1), truth

    def statistics(self) -> Mapping[str, float]:
        if not self.ordered.size:
            return {}
        shares = [self.ordered[self.owner == series].mean() for series in np.unique(self.owner)]
        return {
            "share of months with an order": float(self.ordered.mean()),
            "SD of that share between customers": float(np.std(shares)),
        }


def paper_arrivals(book: Book, features: Sequence[str], lost: NDArray[np.bool_]) -> PaperArrivals:
    """Every month on each series' record."""
    owner, month = np.nonzero(book.on_record(lost))
    values = arrival_features(book.orders)[owner, month]
    columns = [values[:, ARRIVAL_FEATURES.index(name)] - CENTRES[name] for name in features]
    design, months = np.column_stack([np.ones(len(owner)), *columns]), tuple(book.months.astype(str)[month])
    return PaperArrivals(book.series, tuple(features), owner, months, design, (book.orders[owner, month] > 0) * 1)
