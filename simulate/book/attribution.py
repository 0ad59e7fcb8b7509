"""What the 99.9% VaR's uncertainty comes from, and what moved it since an earlier book."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from firmrisk.data.parameters import Array
from firmrisk.simulate.book.model import LossModel, Values
from firmrisk.simulate.book.sampling import Plan, plan_for, simulate
from firmrisk.simulate.book.tail import BATCHES_PER_DRAW, TAILS, LossDistribution
from firmrisk.simulate.budget import shares_of

SOURCES = {"pd": ("pd",), "correlation": ("correlation", "sector_correlation"), "lgd": ("loss",)}
"""The fields of `Values` that each source of uncertainty moves."""
BUDGET_DRAWS, CHANGE_DRAWS, CHANGE_BATCHES = 128, 500, 512


def uncertainty_shares(model: LossModel, plan: Plan) -> dict[str, tuple[float, float]]:
    """Each uncertain source's share of the variance of the draws' own VaR, with the share's standard error.

    One source at a time takes its draws while the others stay at their means, all on the same random numbers.
    """
    draws = range(min(BUDGET_DRAWS, model.draws))
    first, others, squares = model.draw(0), [model.draw(draw) for draw in draws[1:4]], {}
    uncertain = [
        source
        for source, fields in SOURCES.items()
        if any(np.any(getattr(other, name) != getattr(first, name)) for other in others for name in fields)
    ]
    if len(uncertain) == 1:
        return {uncertain[0]: (1.0, 0.0)}
    for source in uncertain:

        def draw(number: int, fields: tuple[str, ...] = SOURCES[source]) -> Values:
            values = model.draw(number)
            return replace(model.mean, **{name: getattr(values, name) for name in fields})

        sample = simulate(replace(model, draw=draw), plan, draws, range(BATCHES_PER_DRAW), common=True)
        quantiles = LossDistribution(sample.loss, sample.weight).own_quantiles(TAILS["999"])[:, 0]
        squares[source] = (quantiles - quantiles.mean()) ** 2
    return shares_of(squares) if any(each.any() for each in squares.values()) else {}


@dataclass(frozen=True)
class Holdings:
    """A book's firms at their mean parameters. Each array is ``(firm,)``, and a firm that it lacks has no exposure."""

    exposure: Array
    lgd: Array
    pd: Array

    @property
    def expected_loss(self) -> float:
        """The sum of exposure times LGD times PD."""
        return float((self.exposure * self.lgd * self.pd).sum())


def value_at_risk_of(steps: Mapping[str, Holdings], today: LossModel, seed: int) -> dict[str, float]:
    """The pooled 99.9% VaR of each of some holdings, on the same random numbers.

    Each takes today's sectors and correlation, and today's relative uncertainty in each firm's PD and LGD.
    """

    def relative(drawn: Array, mean: Array) -> Array:
        return np.divide(drawn, mean, out=np.ones(len(mean)), where=mean > 0)

    def model_of(held: Holdings) -> LossModel:
        mean = replace(today.mean, pd=held.pd, loss=held.exposure * held.lgd)

        def draw(number: int) -> Values:
            values = today.draw(number)
            pd = np.minimum(mean.pd * relative(values.pd, today.mean.pd), 1)
            return replace(values, pd=pd, loss=mean.loss * relative(values.loss, today.mean.loss))

        return replace(today, mean=mean, draw=draw)

    models = {name: model_of(held) for name, held in steps.items()}
    largest = {name: np.max([getattr(each.mean, name) for each in models.values()], axis=0) for name in ("pd", "loss")}
    plan = plan_for(today.at(replace(today.mean, **largest)), seed)
    draws, batches = min(CHANGE_DRAWS, today.draws), CHANGE_BATCHES if today.draws == 1 else BATCHES_PER_DRAW
    samples = ((name, simulate(model, plan, range(draws), range(batches))) for name, model in models.items())
    return {name: LossDistribution(each.loss, each.weight).quantile(TAILS["999"]) for name, each in samples}
