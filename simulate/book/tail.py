"""From weighted paths to the value at risk, the expected shortfall, and each firm's contribution to it."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from firmrisk.data.parameters import Array, spread_over
from firmrisk.data.results import Meaning
from firmrisk.simulate.book.model import BAD_YEAR, ConditionalTable, LossModel, conditional_pd
from firmrisk.simulate.book.sampling import LossSample, Plan, draw_factors, simulate
from firmrisk.simulate.figures import Estimate, difference, error_of_mean

TAILS = {"99": 0.01, "999": 0.001}
"""The chance of a larger loss, by the ending of the figures' names."""
PRECISION = 0.01
"""The relative error of the VaR to aim at. With known parameters paths are cheap, and the aim is a quarter of it."""
FIRST_DRAWS, BATCHES_PER_DRAW = 1000, 2
FIRST_BATCHES, MOST_BATCHES = 128, 2048
"""Of a book with known parameters."""
CONTRIBUTION_DRAWS = 128
"""The draws, or the batches of one draw, from which the small firms' contributions are shared out."""
_AMOUNT = Meaning("", "money")


@dataclass(frozen=True)
class LossDistribution:
    """A loss with the likelihood ratio of each path, both as ``(draw, batch, path)``."""

    loss: Array
    weight: Array

    @cached_property
    def _ranked(self) -> tuple[Array, Array]:
        order = np.argsort(self.loss, axis=None)[::-1]
        return self.loss.take(order), np.cumsum(self.weight.take(order)) / self.weight.size

    def quantile(self, tail: float) -> float:
        """The least loss that is exceeded with a chance of at most ``tail``, over the paths of all draws."""
        losses, chances = self._ranked
        return float(losses[min(int(np.searchsorted(chances, tail, side="right")), len(losses) - 1)])

    def own_quantiles(self, tail: float, *, by_batch: bool = False) -> Array:
        """The same for each draw alone, as ``(draw, 1)``, or for each of its batches, as ``(draw, batch)``."""
        shape: tuple[int, ...] = self.loss.shape if by_batch else (len(self.loss), 1, -1)
        loss, weight = self.loss.reshape(shape), self.weight.reshape(shape)
        order = np.argsort(-loss, axis=2)
        beyond = (np.cumsum(np.take_along_axis(weight, order, 2), axis=2) <= tail * loss.shape[2]).sum(axis=2)
        path = np.take_along_axis(order, np.minimum(beyond, loss.shape[2] - 1)[..., None], 2)
        return np.take_along_axis(loss, path, 2)[..., 0].astype(float)

    def pooled(self, tail: float) -> Estimate:
        """`quantile`, as pseudo-values for each draw and batch whose spread gives its Monte Carlo error.

        The error is a third of the furthest that the quantile moves when the tail's chance is off by three standard
        errors (Woodruff's interval). So it holds where the loss takes few values, and the quantile jumps.
        """
        quantile, moves = self.quantile(tail), [(0.0, np.zeros(self.loss.shape[:2]))]
        for beyond, side in ((self.loss > quantile, -1), (self.loss >= quantile, 1)):
            chances = (self.weight * beyond).mean(axis=2)
            if error := error_of_mean(Estimate(_AMOUNT, chances)):
                reach = abs(self.quantile(tail + side * 3 * error) - quantile) / 3
                moves.append((reach, (chances - chances.mean()) / error))
        reach, scores = max(moves, key=lambda move: move[0])
        return Estimate(_AMOUNT, quantile + reach * scores)

    def value_at_risk(self, tail: float) -> Estimate:
        """The pooled quantile, with each draw's own. The gap between a draw's batches tells how noisy that is."""
        pooled = self.pooled(tail)
        if len(self.loss) == 1:
            return pooled
        batches = self.own_quantiles(tail, by_batch=True)
        own = self.own_quantiles(tail) + batches - batches.mean(axis=1, keepdims=True)
        return Estimate(_AMOUNT, own, pooled=pooled.values, least=0.0)

    def shortfall(self, tail: float, var: Estimate) -> Estimate:
        """The mean of the worst ``tail`` of outcomes: ``VaR + E[max(loss - VaR, 0)] / tail``."""

        def above(quantiles: Array) -> Array:
            excess = self.weight * np.maximum(self.loss - quantiles[:, None, None], 0)
            return np.asarray(quantiles[:, None] + excess.mean(axis=2) / tail)

        pooled = above(np.array([self.quantile(tail)]))
        if len(self.loss) == 1:
            return Estimate(_AMOUNT, pooled)
        return Estimate(_AMOUNT, above(var.by_draw), pooled=pooled, least=0.0)

    def tail_weights(self, tail: float) -> Array:
        """Each path's share of the worst ``tail`` of outcomes. Paths that lose just the VaR fill what is left."""
        quantile = self.quantile(tail)
        beyond, tied = self.weight * (self.loss > quantile), self.weight * (self.loss == quantile)
        total = tail * self.weight.size
        return np.asarray((beyond + tied * (total - beyond.sum()) / (tied.sum() or 1)) / total)


@dataclass(frozen=True)
class Loss:
    """A book's simulated loss."""

    model: LossModel
    plan: Plan
    sample: LossSample

    @cached_property
    def distribution(self) -> LossDistribution:
        """The simulated loss, with its weights."""
        return LossDistribution(self.sample.loss, self.sample.weight)

    def relative_error(self, tail: float) -> float:
        """The Monte Carlo error of a VaR over that VaR, or over the largest VaR of `TAILS` where it is 0."""
        scale = self.distribution.quantile(tail) or self.distribution.quantile(min(TAILS.values()))
        error = error_of_mean(self.distribution.pooled(tail))
        return error / scale if scale else float(error > 0)

    def estimates(self) -> dict[str, Estimate]:
        """``var_99``, ``es_99``, ``var_999``, ``es_999`` and ``granularity_999``, in the book's money."""
        found = {}
        for name, tail in TAILS.items():
            found[f"var_{name}"] = self.distribution.value_at_risk(tail)
            found[f"es_{name}"] = self.distribution.shortfall(tail, found[f"var_{name}"])
        fine = LossDistribution(self.sample.fine_loss, self.sample.weight).value_at_risk(TAILS["999"])
        granularity = replace(difference(found["var_999"], fine), shared_error=self._table_error())
        return found | {"granularity_999": granularity}

    def _table_error(self) -> float:
        """The interpolation error of the fine book's loss in a bad year, midway between two of the table's factors."""
        values, table = self.model.mean, ConditionalTable(self.model.mean, self.model.sectors)
        factor = table.FACTORS[np.searchsorted(table.FACTORS, BAD_YEAR) + np.array([-1, 0])].mean()
        exact = (values.loss * conditional_pd(values.pd, values.rho(values.pd), factor)).sum()
        factors = np.full((1, len(self.plan.index)), factor)
        return float(abs(table.expected_loss(table.sector_losses(values.loss), factors)[0] - exact))

    def contributions(self, tail: float) -> Array:
        """``(firm,)``: each firm's mean loss in the worst ``tail`` of outcomes. They sum to the expected shortfall.

        A large firm's is counted from its defaults. A small firm defaults too seldom for that, so it takes its PD
        given the factors of those paths. The odds of these PDs are then tilted by ``exp(theta * loss)``, with the one
        ``theta`` that gives the small firms' simulated total, as a saddlepoint approximation would.
        """
        weights, large, small = self.distribution.tail_weights(tail), self.plan.large, self.plan.small
        by_draw, found = weights.sum(axis=(1, 2)), np.zeros(len(self.model.sectors))
        for draw in np.flatnonzero(by_draw).tolist() if len(large) else ():
            in_tail = weights[draw] > 0
            defaults = np.unpackbits(self.sample.large_defaults[draw][in_tail], axis=1, count=len(large))
            found[large] += np.einsum("p,pf->f", weights[draw][in_tail], defaults) * self.model.draw(draw).loss[large]
        expected, at_stake = np.zeros((2, len(small)))
        levels = (np.arange(CONTRIBUTION_DRAWS) + 0.5) / CONTRIBUTION_DRAWS * by_draw.sum()
        for draw, count in Counter(np.searchsorted(np.cumsum(by_draw), levels).tolist()).items():
            values, batches = self.model.draw(draw), np.flatnonzero(weights[draw].any(axis=1))
            batches = batches[spread_over(len(batches), CONTRIBUTION_DRAWS)]
            streams = [self.plan.stream(draw, batch) for batch in batches.tolist()]
            factors = np.array([draw_factors(self.plan, values.sector_correlation, rng)[0] for rng in streams])
            own = weights[draw, batches]
            pds = ConditionalTable(values, self.model.sectors).weighted_pds(factors[own > 0], own[own > 0] / own.sum())
            expected += (values.loss * np.where(values.pd % 1 == 0, values.pd, pds))[small] * count / CONTRIBUTION_DRAWS
            at_stake += values.loss[small] * count / CONTRIBUTION_DRAWS
        found[small] = _tilted(expected, at_stake, float((weights * self.sample.loss).sum() - found.sum()))
        return found


def _tilted(expected: Array, loss: Array, total: float) -> Array:
    """Expected losses with their odds tilted so that they sum to ``total``, or as near to it as the tilt can reach."""
    if not expected.any():
        return expected
    log_odds = logit(np.minimum(expected / np.where(loss > 0, loss, 1), 1))

    def at(theta: float) -> Array:
        return np.asarray(loss * expit(log_odds + theta * loss / loss.max()))

    low, high = -1e9, 1e9
    total = min(max(total, at(low).sum()), at(high).sum())
    return at(np.sinh(brentq(lambda x: at(np.clip(np.sinh(x), low, high)).sum() - total, -22, 22, maxiter=500)))


def simulate_loss(model: LossModel, plan: Plan, precision: float | None = None) -> Loss:
    """The loss, with the draws or the batches doubled until the VaR reaches ``precision`` or their limit."""
    known = model.draws == 1
    precision = precision or (PRECISION / 4 if known else PRECISION)
    tails = TAILS.values() if known else [TAILS["999"]]
    count, most = (FIRST_BATCHES, MOST_BATCHES) if known else (min(FIRST_DRAWS, model.draws), model.draws)

    def further(numbers: range) -> LossSample:
        draws, batches = (range(1), numbers) if known else (numbers, range(BATCHES_PER_DRAW))
        return simulate(model, plan, draws, batches, fine=True)

    loss = Loss(model, plan, further(range(count)))
    while count < most and max(map(loss.relative_error, tails)) > precision:
        more, count = range(count, min(2 * count, most)), min(2 * count, most)
        loss = Loss(model, plan, loss.sample.joined(further(more), axis=int(known)))
    return loss


def simulate_like(model: LossModel, other: Loss) -> Loss:
    """The loss of a changed book on the random numbers of ``other``, as far as both are known or both are not."""
    draws, batches, _ = other.sample.loss.shape
    if draws == 1 and model.draws > 1:
        return simulate_loss(model, other.plan)
    return Loss(model, other.plan, simulate(model, other.plan, range(draws), range(batches), fine=True))
