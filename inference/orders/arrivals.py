"""Whether a series orders in a month: the logit (1) of Yamanaka and Kinoshita (2018), with the series pooled."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from firmrisk.data.inputs.orders.book import Book
from firmrisk.data.inputs.orders.features import ARRIVAL_FEATURES, arrival_features
from firmrisk.data.inputs.orders.laws import ARRIVALS, INTERCEPT, slope_name
from firmrisk.data.parameters import Array, Parameter, fitted
from firmrisk.inference.block import Block, Draws
from firmrisk.inference.orders.padding import bucket, padded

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
_SPREAD_SD = 0.4


@dataclass(frozen=True)
class ArrivalBlock(Block):
    """One row for each month of a series' record after its first order."""

    series: tuple[str, ...]
    features: tuple[str, ...]
    owner: NDArray[np.intp]
    """The series of each row."""
    month: NDArray[np.intp]
    design: Array
    """``(row, 1 + feature)``: ones, then the centred features."""
    ordered: Array

    target_accept: ClassVar[float] = 0.9

    @property
    def name(self) -> str:
        return "orders.arrivals"

    @property
    def _size(self) -> tuple[int, int]:
        return bucket(len(self.series)), 2 if len(self.features) < 2 else 1 + len(ARRIVAL_FEATURES)

    @property
    def graph(self) -> Hashable:
        return self._size

    @property
    def _priors(self) -> Array:
        return np.array([PRIORS[name] for name in ("intercept", *self.features)])

    def data(self) -> Mapping[str, NDArray[Any]]:
        """Months that look alike are counted together, so the cost does not grow with the ledger's length."""
        width = self._size[1]
        cells, cell = np.unique(np.column_stack([self.owner, self.design]), axis=0, return_inverse=True)
        return {
            "owner": cells[:, 0].astype(np.uint32),
            "design": padded(cells[:, 1:], len(cells), width),
            "counts": np.array([np.bincount(cell.ravel()), np.bincount(cell.ravel(), self.ordered)], dtype=float),
            "priors": padded(self._priors, width, fill=1.0).T.copy(),
        }

    def pymc(self) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        count, width = self._size
        with pm.Model() as model:
            owner, design, counts, priors = (pm.Data(*item) for item in self.data().items())
            months, orders = counts[0], counts[1]
            mean = priors[0] + priors[1] * pm.Normal("arrival_mean", shape=width)
            spread = priors[2] * pt.exp(_SPREAD_SD * pm.Normal("arrival_spread", shape=width))
            effect = pm.Deterministic("effect", mean + spread * pm.Normal("arrival_z", shape=(count, width)))
            logit = (effect[owner] * design).sum(axis=1)
            pm.Potential("arrivals", (orders * logit - months * pt.softplus(logit)).sum())
        return model

    def _effects(self, draws: Draws) -> Array:
        return draws["effect"][:, : len(self.series), : 1 + len(self.features)]

    def parameters(self, draws: Draws) -> dict[str, Parameter]:
        effects = self._effects(draws).copy()
        effects[:, :, 0] -= effects[:, :, 1:] @ np.array([CENTRES[name] for name in self.features])
        names = (INTERCEPT, *map(slope_name, self.features))
        priors = [f"pooled about normal(mean {mean:g}, sd {sd:g})" for mean, sd, _ in self._priors]
        priors[0] += ", at a share of one half"
        return {
            name: fitted(effects[:, :, column], ARRIVALS, priors[column], {"series": self.series})
            for column, name in enumerate(names)
        }

    def _logits(self, draws: Draws) -> Array:
        effects = self._effects(draws)
        return np.asarray(sum(effects[:, self.owner, k] * column for k, column in enumerate(self.design.T)))

    def log_likelihood(self, draws: Draws) -> Array:
        return np.asarray(-np.logaddexp(0, self._logits(draws) * (1 - 2 * self.ordered)))

    def replicate(self, rng: np.random.Generator) -> tuple[Self, Draws]:
        """New outcomes for the same features, which the likelihood takes as given."""
        mean, sd, spread = self._priors.T
        shape = (1, len(self.series), len(mean))
        truth = {"effect": rng.normal(rng.normal(mean, sd), rng.lognormal(np.log(spread), _SPREAD_SD), shape)}
        ordered = rng.random(len(self.owner)) < expit(self._logits(truth)[0])
        return replace(self, ordered=ordered * 1.0), truth

    def statistics(self) -> Mapping[str, float]:
        if not self.ordered.size:
            return {}
        shares = [self.ordered[self.owner == series].mean() for series in np.unique(self.owner)]
        return {
            "share of months with an order": float(self.ordered.mean()),
            "SD of that share between customers": float(np.std(shares)),
        }


def arrival_block(book: Book, features: Sequence[str], lost: NDArray[np.bool_]) -> ArrivalBlock:
    """Every month on each series' record."""
    ordered = book.orders > 0
    owner, month = np.nonzero(book.on_record(lost))
    values = arrival_features(book.orders)[owner, month]
    columns = [values[:, ARRIVAL_FEATURES.index(name)] - CENTRES[name] for name in features]
    design = np.column_stack([np.ones(len(owner)), *columns])
    return ArrivalBlock(book.series, tuple(features), owner, month, design, ordered[owner, month].astype(np.float64))
