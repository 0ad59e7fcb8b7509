"""Each rating's one-year PD from counts of obligors and defaults: a beta-binomial."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special, stats

from firmrisk.data.inputs.orders.ratings import BLOCK, RatingScale
from firmrisk.data.parameters import Array, Parameter, fitted
from firmrisk.inference.block import Block, Draws
from firmrisk.inference.orders.padding import bucket, padded

_MIDDLE, _MIDDLE_SD, _SLOPE, _SLOPE_SD, _OFF_LINE = -4.5, 2.0, 2.5, 1.5, 0.8
_STEADINESS, _STEADINESS_SD = 3.0, 1.0
_POOLED = 1e4


@dataclass(frozen=True)
class DefaultRateBlock(Block):
    """The log odds of default lie near a line down the scale, so a rating with no default still gets a PD.

    Each year's rate varies about its rating's PD, with a squared coefficient of variation near one over
    ``steadiness``. Counts pooled over years show nothing of that, and are taken as binomial.
    """

    ratings: tuple[str, ...]
    place: Array
    """``(rating,)`` from -1 for the best to 1 for the worst."""
    rating: NDArray[np.intp]
    """``(row,)``, as are the counts."""
    obligors: Array
    defaults: Array
    yearly: bool

    target_accept: ClassVar[float] = 0.9

    @property
    def name(self) -> str:
        return "orders.default_rates"

    @property
    def graph(self) -> Hashable:
        return bucket(len(self.ratings), 8)

    @property
    def _steadier(self) -> float:
        return 1.0 if self.yearly else _POOLED

    def data(self) -> Mapping[str, NDArray[Any]]:
        return {
            "place": padded(self.place, bucket(len(self.ratings), 8)),
            "rating": self.rating.astype(np.uint32),
            "defaults": self.defaults,
            "survivors": self.obligors - self.defaults,
            "steadier": np.array(self._steadier),
        }

    def pymc(self) -> Any:
        import pymc as pm
        import pytensor.tensor as pt
        from pytensor.tensor.special import betaln

        with pm.Model() as model:
            given = {name: pm.Data(name, value) for name, value in self.data().items()}
            middle = pm.Normal("middle_log_odds", _MIDDLE, _MIDDLE_SD)
            slope = pm.Normal("log_odds_slope", _SLOPE, _SLOPE_SD)
            log_odds = pm.Normal("log_odds", middle + slope * given["place"], _OFF_LINE, shape=self.graph)
            log_steadiness = pm.Normal("log_steadiness", np.log(_STEADINESS), _STEADINESS_SD)
            a = given["steadier"] * pt.exp(log_steadiness)
            b = a * pt.exp(-log_odds[given["rating"]])
            counts = betaln(a + given["defaults"], b + given["survivors"]) - betaln(a, b)
            pm.Potential("counts", counts.sum())
        return model

    def parameters(self, draws: Draws) -> dict[str, Parameter]:
        pds = special.expit(draws["log_odds"][:, : len(self.ratings)])
        prior = "log odds normal about a line down the scale"
        return {"orders.rating_pd": fitted(pds, BLOCK, prior, {"rating": self.ratings})}

    def _shapes(self, draws: Draws) -> tuple[Array, Array]:
        a = self._steadier * np.exp(draws["log_steadiness"])[:, np.newaxis]
        return a, a * np.exp(-draws["log_odds"][:, self.rating])

    def log_likelihood(self, draws: Draws) -> Array:
        return np.asarray(stats.betabinom.logpmf(self.defaults, self.obligors, *self._shapes(draws)))

    def replicate(self, rng: np.random.Generator) -> tuple[Self, Draws]:
        line = rng.normal(_MIDDLE, _MIDDLE_SD) + rng.normal(_SLOPE, _SLOPE_SD) * self.place
        truth = {
            "log_odds": rng.normal(line, _OFF_LINE)[np.newaxis],
            "log_steadiness": rng.normal(np.log(_STEADINESS), _STEADINESS_SD, 1),
        }
        rates = rng.beta(*self._shapes(truth))[0]
        return replace(
            self, defaults=np.asarray(rng.binomial(self.obligors.astype(np.int64), rates), dtype=np.float64)
        ), truth

    def statistics(self) -> Mapping[str, float]:
        return {"default rate over all ratings": float(self.defaults.sum() / self.obligors.sum())}


def default_rate_block(counts: pd.DataFrame, scale: RatingScale) -> DefaultRateBlock:
    """From a table of ``rating, obligors, defaults``, with or without ``year``."""
    notches = scale.notches
    # Six notches, or two grades, count as one unit unless the table spans more.
    half = max(np.ptp(notches) / 2, 6.0 if scale.agency else 1.0)
    return DefaultRateBlock(
        scale.ratings,
        (notches - (notches[0] + notches[-1]) / 2) / half,
        pd.Index(scale.ratings).get_indexer(counts["rating"]),
        counts["obligors"].to_numpy(float),
        counts["defaults"].to_numpy(float),
        yearly="year" in counts,
    )
