"""The summed small customers of the paper's model: an independent lognormal."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.parameters import Array, Draws
from firmrisk.data.vetted.orders.book import Book
from firmrisk.data.vetted.orders.parameters import AMOUNTS
from firmrisk.inference.block import Block
from firmrisk.inference.libraries import pm
from firmrisk.inference.priors import POSITIVE, Declaration, gamma, normal

MEAN, SD = "orders.rest_mean", "orders.rest_sd"
ROUNDING = 0.005
"""A spread of logs that every amount is allowed, so that a constant amount has a proper posterior."""


@dataclass(frozen=True)
class PaperRest(Block):
    """One observation for each month in which a rest ordered."""

    rests: tuple[str, ...]
    centre: Array
    """``(rest,)`` the mean log amount, on which the prior is centred."""
    owner: NDArray[np.intp]
    months: tuple[str, ...]
    logs: Array

    name: ClassVar[str] = "orders.rest"
    group: ClassVar[str] = AMOUNTS
    target_accept: ClassVar[float] = 0.94

    @property
    def coords(self) -> Mapping[str, Sequence[Any]]:
        months = [f"{self.rests[row]}, {month}" for row, month in zip(self.owner, self.months, strict=True)]
        return {"rest": self.rests, "rest_month": months}

    def declarations(self) -> Sequence[Declaration]:
        return [
            Declaration(MEAN, "Mean log amount of the summed rest", normal(self.centre, 1.0), dims=("rest",)),
            Declaration(SD, "SD of its log amounts", gamma(0.6, 0.4), POSITIVE, ("rest",)),
        ]

    def pymc(self) -> Any:
        with pm.Model(coords=self.coords, model=None) as model:
            owner = pm.Data("rest_of", self.owner, dims="rest_month")
            logs = pm.Data("logs", self.logs, dims="rest_month")
            sd = pm.math.sqrt(self.variable(SD) ** 2 + ROUNDING**2)
            pm.Normal("log_amount", self.variable(MEAN)[owner], sd[owner], observed=logs, dims="rest_month")
        return model

    def replicate(self, rng: np.random.Generator) -> tuple[Self, Draws]:
        truth = self.draw_priors(rng)
        logs = rng.normal(truth[MEAN][0, self.owner], np.hypot(truth[SD][0, self.owner], ROUNDING))
        return replace(self, logs=logs), truth

    def statistics(self) -> Mapping[str, float]:
        return {"SD of the rest's log amounts": float(self.logs.std())}


def paper_rest(book: Book) -> list[PaperRest]:
    """The block, or none where every customer is modelled one by one."""
    rests = ~book.named & book.orders.any(axis=1)
    if not rests.any():
        return []
    owner, month = np.nonzero(book.orders[rests])
    logs = np.log(book.orders[rests][owner, month])
    centre = np.bincount(owner, logs) / np.bincount(owner)
    return [PaperRest(book.labels(rests), centre, owner, tuple(book.months.astype(str)[month]), logs)]
