"""From a rating to a one-year PD, and from one notch to the next."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from firmrisk.data.parameters import Array, Parameter, stream

BLOCK = "customer defaults"
SOURCE = "Standard & Poor's yearly default counts for 1981 to 2000"
SHIPPED = {
    # Obligor-years and defaults, summed over the 20 years of the data set `spdata.raw.df` in the R package QRM.
    # The third number is the design effect: how many times the variance of the pooled rate exceeds a
    # binomial's, because defaults cluster in bad years. It is measured between those years, and is at least 1.
    "A": (14_857, 6, 1.1),
    "BBB": (10_258, 23, 1.0),
    "BB": (7_226, 71, 2.2),
    "B": (7_606, 403, 5.6),
    "CCC": (784, 172, 2.4),
}
STEP_BEYOND = math.log(3) / 3
"""Beyond a table's ends, the odds of default change threefold with each grade of three notches."""

_GRADES = ("AA", "A", "BBB", "BB", "B", "CCC")
_NOTCHES = ("AAA", *(grade + sign for grade in _GRADES for sign in ("+", "", "-")), "CC", "C")
_MOODYS = ("AAA", *(grade + step for grade in ("AA", "A", "BAA", "BA", "B", "CAA") for step in "123"), "CA", "C")
_AGENCY = (
    {name: place for scale in (_NOTCHES, _MOODYS) for place, name in enumerate(scale)}
    | {name[:-1]: place for place, name in enumerate(_MOODYS) if name.endswith("2")}
    | {"CCC/C": _NOTCHES.index("CCC")}
)
UNRATED = ("", "NR", "WR", "N/A", "NA", "-", "UNRATED", "NOTRATED", "なし", "無格付")


def tidy(rating: str) -> str:
    """A rating without its differences of case, width, spaces and dashes."""
    return re.sub("[−–—ー‐]", "-", re.sub(r"\s", "", unicodedata.normalize("NFKC", rating).upper()))


@dataclass(frozen=True)
class RatingScale:
    """The ratings that have default counts, best first."""

    ratings: tuple[str, ...]

    @property
    def agency(self) -> bool:
        """Whether they are an agency's. Otherwise they are a bank's own, each one notch from the next."""
        return all(tidy(rating) in _AGENCY for rating in self.ratings)

    @property
    def notches(self) -> Array:
        """The place of each on the scale."""
        return np.array([self.notch(rating) for rating in self.ratings], dtype=np.float64)

    def notch(self, rating: str) -> int | None:
        """How many notches ``rating`` is below the best; ``None`` if it is not on this scale."""
        own = {tidy(name): place for place, name in enumerate(self.ratings)}
        return (_AGENCY if self.agency else own).get(tidy(rating))

    def _log_odds(self, rates: Array, notches: Array) -> Array:
        """``(draw, notch)``, straight between the ratings that have counts."""
        own = self.notches
        weights = np.stack([np.interp(notches, own, unit) for unit in np.eye(len(own))])
        beyond = notches - np.clip(notches, own[0], own[-1])
        return np.asarray((np.log(rates) - np.log1p(-rates)) @ weights + STEP_BEYOND * beyond)

    def rated_pds(self, rates: Array, notches: Array, downgrade: int) -> Array:
        """``(draw, customer)`` from ``rates``, the draws of each rating's PD. A downgrade never lowers a PD."""
        log_odds = np.maximum(self._log_odds(rates, notches), self._log_odds(rates, notches + downgrade))
        return np.asarray(1 / (1 + np.exp(-log_odds)))

    def downgraded(self, rates: Array, pds: Array, downgrade: int) -> Array:
        """Stated PDs, each moved down from the place on the scale that has its PD. ``rates`` is one draw."""
        if not downgrade:
            return pds
        grid = np.arange(self.notches[0] - 90, self.notches[-1] + 90)
        curve = np.maximum.accumulate(self._log_odds(rates[np.newaxis], grid)[0])
        with np.errstate(divide="ignore"):
            place = np.interp(np.log(pds) - np.log1p(-pds), curve, grid)
        return np.where(pds > 0, np.maximum(pds, 1 / (1 + np.exp(-np.interp(place + downgrade, grid, curve)))), 0.0)


def in_order(ratings: Sequence[str]) -> RatingScale:
    """A scale from a table's ratings: an agency's in the agency's order, and any others as they come."""
    scale = RatingScale(tuple(dict.fromkeys(ratings)))
    return RatingScale(tuple(scale.ratings[place] for place in np.argsort(scale.notches)))


def shipped_rates(seed: int, count: int) -> Parameter:
    """Each rating's PD from the shipped counts: a Beta posterior from Jeffreys' prior, which needs no sampler."""
    obligors, defaults, effect = np.array(list(SHIPPED.values())).T
    a, b = defaults / effect + 0.5, (obligors - defaults) / effect + 0.5
    draws = stream(seed, "orders.rating_pd").beta(a, b, (count, len(a)))
    return Parameter(draws, a / (a + b), "believed", BLOCK, f"beta, from {SOURCE}", {"rating": tuple(SHIPPED)})
