"""Each rating's one-year PD from counts of obligors and defaults. It gives the boundary of the paper's equation 5."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from firmrisk.data.inputs.orders.ratings import BLOCK, RatingScale
from firmrisk.data.parameters import Array, Draws
from firmrisk.inference.block import Block
from firmrisk.inference.libraries import pm, pt
from firmrisk.inference.priors import POSITIVE, Declaration, lognormal, normal

MIDDLE, SLOPE, VARIATION = "orders.rating_log_odds", "orders.rating_slope", "orders.default_rate_variation"
OFF_LINE = 0.8
"""The SD of a rating's log odds about the line down the scale."""


@dataclass(frozen=True)
class DefaultRateBlock(Block):
    """The log odds of default lie near a line down the scale, so a rating with no default still gets a PD.

    Yearly counts are beta-binomial: each year's rate varies about its rating's PD. Counts pooled over years show
    nothing of that, and are binomial.
    """

    ratings: tuple[str, ...]
    place: Array
    """``(rating,)`` from -1 for the best to 1 for the worst."""
    cohorts: tuple[str, ...]
    """Each row's rating, with its year if it has one."""
    rating: NDArray[np.int64]
    """``(cohort,)``, as are the counts."""
    obligors: NDArray[np.int64]
    defaults: NDArray[np.int64]
    yearly: bool

    name: ClassVar[str] = "orders.default_rates"
    group: ClassVar[str] = BLOCK
    target_accept: ClassVar[float] = 0.9

    @property
    def coords(self) -> Mapping[str, Sequence[Any]]:
        return {"rating": self.ratings, "cohort": self.cohorts}

    def declarations(self) -> Sequence[Declaration]:
        variation = Declaration(VARIATION, "Relative SD of a yearly default rate", lognormal(0.58, 0.5), POSITIVE)
        prior = f"log odds normal, with SD {OFF_LINE}, about a line down the scale"
        return [
            Declaration(MIDDLE, "Log odds of default in the middle of the scale", normal(-4.5, 2.0)),
            Declaration(SLOPE, "Rise in those log odds over half of the scale", normal(2.5, 1.5)),
            *([variation] if self.yearly else []),
            Declaration("orders.rating_pd", "One-year PD of a rating", prior, dims=("rating",)),
        ]

    def pymc(self) -> Any:
        with pm.Model(coords=self.coords, model=None) as model:
            place = pm.Data("place", self.place, dims="rating")
            rating = pm.Data("rating_of", self.rating, dims="cohort")
            obligors = pm.Data("obligors", self.obligors, dims="cohort")
            observed = pm.Data("defaults_counted", self.defaults, dims="cohort")
            line = self.variable(MIDDLE) + self.variable(SLOPE) * place
            log_odds = pm.Normal("log_odds", line, OFF_LINE, dims="rating")
            pm.Deterministic("orders.rating_pd", pt.sigmoid(log_odds), dims="rating")
            if self.yearly:
                alpha = self.variable(VARIATION) ** -2
                beta = alpha * pt.exp(-log_odds[rating])
                pm.BetaBinomial("defaults", n=obligors, alpha=alpha, beta=beta, observed=observed, dims="cohort")
            else:
                pm.Binomial("defaults", n=obligors, logit_p=log_odds[rating], observed=observed, dims="cohort")
        return model

    def replicate(self, rng: np.random.Generator) -> tuple[Self, Draws]:
        truth = self.draw_priors(rng)
        log_odds = rng.normal(truth[MIDDLE] + truth[SLOPE] * self.place, OFF_LINE)
        rates = special.expit(log_odds[self.rating])
        if self.yearly:
            alpha = truth[VARIATION] ** -2
            rates = rng.beta(alpha, alpha * np.exp(-log_odds[self.rating]))
        defaults = np.asarray(rng.binomial(self.obligors, rates), dtype=np.int64)
        return replace(self, defaults=defaults), truth | {"log_odds": log_odds[np.newaxis]}

    def statistics(self) -> Mapping[str, float]:
        return {"default rate over all ratings": float(self.defaults.sum() / self.obligors.sum())}


def default_rate_block(counts: pd.DataFrame, scale: RatingScale) -> DefaultRateBlock:
    """From a table of ``rating, obligors, defaults``, with or without ``year``."""
    notches, yearly = scale.notches, "year" in counts
    # Six notches, or two grades, count as one unit unless the table spans more.
    half = max(np.ptp(notches) / 2, 6.0 if scale.agency else 1.0)
    return DefaultRateBlock(
        ratings=scale.ratings,
        place=(notches - (notches[0] + notches[-1]) / 2) / half,
        cohorts=tuple(counts["rating"] + " " + counts["year"].astype(str) if yearly else counts["rating"]),
        rating=pd.Index(scale.ratings).get_indexer(counts["rating"]).astype(np.int64),
        obligors=counts["obligors"].to_numpy(np.int64),
        defaults=counts["defaults"].to_numpy(np.int64),
        yearly=yearly,
    )
