"""Simulation of a book's loss. Every path's loss is a sum of whole loans, with no approximation.

Three devices reduce the variance, and none adds a bias:

1. The factors are drawn mostly from bad years, and weighted by the likelihood ratio (Glasserman and Li 2005).
2. Some paths force one of the largest firms to default, and are weighted likewise. This resolves a quantile that one
   rare default decides.
3. The other firms' own shocks are drawn once for many paths. Given its shock, a firm defaults whenever its factor is
   below a critical value, so one sort gives the loss at every value of the factor.

Paths come in batches that share no random numbers, and the spread between batches gives the Monte Carlo error. A
batch's random numbers depend on the seed and its position alone, so the number of threads changes nothing.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from firmrisk.data.parameters import Array, Indices, stream
from firmrisk.simulate.book.model import BAD_YEAR, ConditionalTable, LossModel, Values, conditional_pd

INDEX_MEAN, INDEX_SD = -1.8, 1.6
"""The normal from which the book's index of the factors is drawn. It holds every likelihood ratio below 4.5."""
MOST_LARGE, LARGE_SHARE = 48, 0.025
"""A firm is large if it is among so many of the largest, and its loss exceeds this share of a bad year's."""
MOST_FORCED = 0.5
"""The largest share of paths that force a default."""
SHOCKS_PER_BATCH = 8_192
MOST_THREADS = 4
_FACTOR_BOUND = 20.0
"""No factor is ever drawn beyond it."""


@dataclass(frozen=True)
class Plan:
    """How a book is sampled. It sets the variance alone, so scenarios share the base case's plan and random numbers."""

    seed: int
    large: Indices
    small: Indices
    forcing: Array
    """``(large firm,)``: the chance that a path forces this firm to default."""
    index: Array
    """``(sector,)``: each factor's weight in the index, which is how much its bad year adds to the loss."""
    paths: int
    """In one batch."""
    shock_sets: int
    """How many times a batch draws the small firms' own shocks."""

    def stream(self, draw: int, batch: int) -> np.random.Generator:
        """The random numbers of one batch. Its factors are drawn first."""
        return stream(self.seed, "book loss", draw, batch)


@dataclass(frozen=True)
class LossSample:
    """Simulated paths. Each array's first axes are ``(draw, batch, path)``."""

    loss: Array
    weight: Array
    """The likelihood ratio, whose expectation is 1."""
    fine_loss: Array
    """The expected loss given the path's factors, which an infinitely fine book would lose. 0 if not asked for."""
    large_defaults: NDArray[np.uint8]
    """Which large firms default, as packed bits along a last axis."""

    def joined(self, other: LossSample, axis: int) -> LossSample:
        """With further draws (axis 0) or further batches (axis 1)."""
        return LossSample(*(np.concatenate([each, getattr(other, name)], axis) for name, each in vars(self).items()))


def plan_for(model: LossModel, seed: int) -> Plan:
    """The plan that suits a book at its mean parameters."""
    pd, loss = model.mean.pd, model.mean.loss
    stressed = conditional_pd(pd, model.mean.rho(pd), BAD_YEAR)
    bad_year = max(float((loss * stressed).sum()), np.finfo(float).tiny)
    next_largest = np.sort(loss)[-MOST_LARGE - 1] if len(loss) > MOST_LARGE else 0.0
    is_large = loss > max(next_largest, LARGE_SHARE * bad_year)
    forcing = (np.minimum(loss[is_large], bad_year) / bad_year) ** 2
    added = np.bincount(model.sectors, loss * np.maximum(stressed - pd, 0)) / bad_year
    paths = 1024 if 3 * len(added) + is_large.sum() <= 24 else 256
    shock_sets = 2 ** int(np.log2(np.clip(SHOCKS_PER_BATCH / max((~is_large).sum(), 1), 1, paths)))
    forcing *= MOST_FORCED / max(forcing.sum(), 1)
    return Plan(seed, np.flatnonzero(is_large), np.flatnonzero(~is_large), forcing, added + 1e-9, paths, shock_sets)


def simulate(
    model: LossModel, plan: Plan, draws: range, batches: range, *, fine: bool = False, common: bool = False
) -> LossSample:
    """These batches of these draws. With ``common``, every draw takes the same random numbers."""

    def one(task: tuple[int, Sequence[int]]) -> list[LossSample]:
        draw, own = task
        return _batches(model.draw(draw), model.sectors, plan, [(0 if common else draw, each) for each in own], fine)

    tasks = [(draw, batches[start : start + 32]) for draw in draws for start in range(0, len(batches), 32)]
    with ThreadPoolExecutor(min(os.cpu_count() or 1, MOST_THREADS)) as pool:
        found = [batch for task in pool.map(one, tasks) for batch in task]
    arrays = [np.stack([getattr(batch, field.name) for batch in found]) for field in fields(LossSample)]
    return LossSample(*(each.reshape(len(draws), len(batches), *each.shape[1:]) for each in arrays))


def _batches(
    values: Values, sectors: Indices, plan: Plan, places: Sequence[tuple[int, int]], fine: bool
) -> list[LossSample]:
    """Some batches at one draw of the parameters. Their arrays begin at the axis of paths."""
    threshold, rho = ndtri(values.pd), values.rho(values.pd)
    firms: tuple[Any, ...] = (threshold, np.sqrt(rho), np.sqrt(1 - rho), values.loss, sectors)
    small, large = (_Firms(*(each[chosen] for each in firms)) for chosen in (plan.small, plan.large))
    table = ConditionalTable(values, sectors) if fine else None
    sector_losses = table.sector_losses(values.loss) if table else np.zeros(0)
    digits = 10 - int(np.log10(values.loss.sum() or 1))  # So that the same defaults in another order tie exactly.
    found = []
    for place in places:
        rng = plan.stream(*place)
        factors, weight = draw_factors(plan, values.sector_correlation, rng)
        defaults, ratio = _large_defaults(large, factors, plan.forcing, rng)
        loss = _small_losses(small, factors, plan.shock_sets, rng) + np.einsum("pf,f->p", defaults, large.loss)
        fine_loss = table.expected_loss(sector_losses, factors) if table else np.zeros(plan.paths)
        packed = np.packbits(defaults, axis=1)
        found.append(LossSample(loss.round(digits), weight * ratio, fine_loss.astype(np.float32), packed))
    return found


def draw_factors(plan: Plan, sector_correlation: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """A batch's factors, ``(path, sector)``, and their likelihood ratios, ``(path,)``.

    The index ``T``, a weighted sum of the factors, is standard normal under the model. It is drawn from a wider and
    lower normal, one value in each of equal strata. Given ``T``, the factors keep their law: they are moved from a
    plain draw by their covariance with it.
    """
    weights = plan.index
    score = ndtri((np.arange(plan.paths) + rng.uniform(1e-12, 1 - 1e-12, plan.paths)) / plan.paths)
    index = INDEX_MEAN + INDEX_SD * score
    normals = rng.standard_normal((plan.paths, 1 + len(weights)))
    plain = np.sqrt(sector_correlation) * normals[:, :1] + np.sqrt(1 - sector_correlation) * normals[:, 1:]
    covariance = sector_correlation * weights.sum() + (1 - sector_correlation) * weights
    sd = np.sqrt((weights * covariance).sum())
    factors = plain + np.outer(index - np.einsum("ps,s->p", plain, weights) / sd, covariance / sd)
    return factors, INDEX_SD * np.exp((score**2 - index**2) / 2)


@dataclass(frozen=True)
class _Firms:
    """The terms of ``loading * F[sector] + own_loading * e < threshold``, and the loss if it holds."""

    threshold: Array
    loading: Array
    own_loading: Array
    loss: Array
    sector: Indices


def _large_defaults(
    firms: _Firms, factors: Array, forcing: Array, rng: np.random.Generator
) -> tuple[NDArray[np.bool_], Array]:
    """Which firms default, ``(path, firm)``, and the likelihood ratio of having forced some.

    A path forces firm ``j`` with chance ``q_j``, or none. So an outcome is ``1 - sum(q) + sum(q_j / p_j)`` times as
    likely as under the model, where ``p_j`` is the PD given the factors and the last sum is over the defaulters.
    """
    limit = (firms.threshold - firms.loading * factors[:, firms.sector]) / firms.own_loading
    forced = np.searchsorted(np.cumsum(forcing), rng.random(len(factors)))
    defaults = (rng.standard_normal(limit.shape, np.float32) < limit) | (forced[:, None] == np.arange(len(forcing)))
    path, firm = np.nonzero(defaults)
    with np.errstate(divide="ignore", over="ignore"):  # A forced default with a PD of 0 gets the weight 0.
        excess = np.bincount(path, forcing[firm] / ndtr(limit[path, firm]), len(factors))
    return defaults, 1 / (1 - forcing.sum() + excess)


def _small_losses(firms: _Firms, factors: Array, shock_sets: int, rng: np.random.Generator) -> Array:
    """``(path,)``: the loss from the firms whose critical factor lies above their sector's factor.

    The paths take the sets of shocks in turn. Each pair of a set and a sector has its own offset added to its
    factors, so that one sort and one search serve them all.
    """
    paths, sectors = factors.shape
    shocks = rng.standard_normal((shock_sets, len(firms.loss)), np.float32)
    critical = (firms.threshold - firms.own_loading * shocks) / np.maximum(firms.loading, 1e-12)
    shock_set, firm = np.nonzero(critical > factors.min())
    starts = 4 * _FACTOR_BOUND * np.arange(shock_sets * sectors).reshape(shock_sets, sectors)
    keys = starts[shock_set, firms.sector[firm]] + np.minimum(critical[shock_set, firm], _FACTOR_BOUND)
    order = np.argsort(keys)
    keys, loss_below = keys[order], np.concatenate([[0.0], np.cumsum(firms.loss[firm[order]])])
    whole = loss_below[np.searchsorted(keys, starts + 2 * _FACTOR_BOUND)]
    spared = loss_below[np.searchsorted(keys, starts + factors.reshape(-1, shock_sets, sectors))]
    return np.asarray((whole - spared).sum(axis=2).reshape(paths))
