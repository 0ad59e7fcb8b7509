"""Earthquakes on the share-price model: each takes its loss from the assets in the month that it strikes.

Only the assets at the earthquakes are simulated. Between and after them the market model's closed forms hold, so
the paths estimate just what earthquakes add to its PD, and with none the two are equal.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from firmrisk.data.parameters import Array, stream
from firmrisk.simulate.firm.burdens import Quakes
from firmrisk.simulate.firm.shapley import Risks
from firmrisk.simulate.firm.strikes import Strikes, strikes
from firmrisk.simulate.market.position import Position
from firmrisk.simulate.orders.arrays import Ints
from firmrisk.simulate.orders.engine import GROUP_BLOCKS, in_order
from firmrisk.simulate.orders.lanes import LANES

NO_VOLATILITY = 1e-9
TASK_NUMBERS = 2**21


def _at(firm: Position, rows: Ints) -> Position:
    arrays = (each.name for each in fields(firm) if isinstance(getattr(firm, each.name), np.ndarray))
    return replace(firm, **{name: getattr(firm, name)[rows] for name in arrays})


def _added_pd(firm: Position, bills: Array, rng: np.random.Generator) -> Array:
    """What ``(path, month)`` bills add to each path's PD. ``firm`` has an entry for each path."""
    path, month = np.nonzero(bills)
    inside = (month + 0.5) / 12 < firm.horizon[path]
    path, month = path[inside], month[inside]
    turn = np.arange(len(path)) - np.searchsorted(path, path)
    # Row 0 pays the bills, and row 1 takes the same shocks without them.
    assets, alive, now = np.tile(firm.asset_value, (2, 1)), np.ones((2, len(bills))), np.zeros(len(bills))
    for each in range(turn.max(initial=-1) + 1):
        hit, when = path[turn == each], month[turn == each]
        elapsed, now[hit] = (when + 0.5) / 12 - now[hit], (when + 0.5) / 12
        variance, before = firm.volatility[hit] ** 2 * elapsed, assets[:, hit]
        shock = np.sqrt(variance) * rng.standard_normal(len(bills))[hit]
        after = before * np.exp(firm.drift[hit] * elapsed - variance / 2 + shock)
        if firm.first_passage:  # The chance that a Brownian bridge between the two stays above the debt.
            debt = np.maximum(firm.debt[hit], 1e-100)
            start, end = (np.log(np.maximum(level / debt, 1)) for level in (before, after))
            alive[:, hit] *= -np.expm1(-2 * start * end / variance)
        after[0] = np.where(after[0] > 0, np.maximum(after[0] - bills[hit, when], 0), 0)
        assets[:, hit] = after
    struck, added = np.unique(path), np.zeros(len(bills))
    rest = replace(_at(firm, struck), horizon=firm.horizon[struck] - now[struck])
    pds = [
        1 - alive[row, struck] + alive[row, struck] * replace(rest, asset_value=assets[row, struck]).pd
        for row in (0, 1)
    ]
    added[struck] = pds[0] - pds[1]
    return added


def _with_quakes(firm: Position, blows: Strikes, blocks: int, seed: int) -> Array:
    draws, months, groups = len(firm.debt), blows.running.shape[1], blows.tables
    step = min(max(TASK_NUMBERS // (months * LANES), 1), blocks)
    together = max(TASK_NUMBERS // (months * LANES * step), 1)

    def work(task: tuple[int, int]) -> Array:
        draw, group = np.divmod(np.arange(task[0], min(task[0] + together, draws * groups)), groups)
        count = min(step, blocks - task[1])
        out = np.zeros((len(draw) * count, 1 + months, LANES), np.float32)
        blows(np.stack([draw, group * GROUP_BLOCKS + task[1], np.full_like(draw, count)], axis=1), "default", True, out)
        bills = out[:, 1:].swapaxes(1, 2).reshape(-1, months)
        added = _added_pd(_at(firm, np.repeat(draw, count * LANES)), bills, stream(seed, "assets", *task))
        return np.asarray((added.reshape(-1, count, LANES) * out[:, 0].reshape(-1, count, LANES)).sum(axis=1))

    sums = np.zeros((draws * groups, LANES))
    tasks = [(first, block) for first in range(0, draws * groups, together) for block in range(0, blocks, step)]
    for (first, _), found in zip(tasks, in_order(work, tasks), strict=True):
        sums[first : first + len(found)] += found
    batches = firm.pd[:, None] + sums.reshape(draws, -1) / blocks
    mean = batches.mean(axis=1, keepdims=True)
    return np.asarray(batches + np.clip(mean, 0, 1) - mean)  # Noise can carry a near-certain default past 1.


@dataclass(frozen=True)
class OnAssets:
    """``priced`` is the position under each carbon price path, with its probability; none without carbon."""

    firm: Position
    priced: Sequence[tuple[float, Position]]
    quakes: Quakes | None
    seed: int

    def pd(self, risks: Risks, paths: int) -> Array:
        """``(draw, batch)``, with one batch where it is exact."""
        total = np.zeros((len(self.firm.debt), 1))
        for weight, firm in self.priced if "carbon" in risks else [(1.0, self.firm)]:
            if "market" not in risks:
                firm = replace(firm, volatility=np.full_like(firm.volatility, NO_VOLATILITY))
            total = total + weight * (self._shaken(firm, paths) if "seismic" in risks else firm.pd[:, None])
        return total

    def _shaken(self, firm: Position, paths: int) -> Array:
        """The measures of the horizon are a haircut today, at their present value."""
        assert self.quakes is not None
        years = np.arange(self.quakes.outlays.shape[1])
        within = np.clip(firm.horizon[:, None] - years + 1, 0, 1) * np.exp(-firm.rate[:, None] * years)
        firm = replace(firm, asset_value=np.maximum(firm.asset_value - (self.quakes.outlays * within).sum(axis=1), 0))
        draws, months = len(firm.debt), math.ceil(12 * firm.horizon.max() - 1e-9)
        gap = np.maximum(firm.asset_value - firm.debt, 0.05 * firm.asset_value)
        blows = strikes(self.quakes, gap, np.zeros((draws, months)), self.seed)
        return _with_quakes(firm, blows, math.ceil(paths / (draws * blows.tables * LANES)), self.seed)

    def values(self) -> dict[str, Array]:
        """``(draw, batch)``: the asset value, and what each other risk takes from it within the horizon."""
        firm = self.firm
        parts = {"market": firm.asset_value[:, None]}
        if self.priced:
            left = sum(weight * (each.asset_value - (each.debt - firm.debt)) for weight, each in self.priced)
            parts["carbon"] = (np.maximum(left, 0) - firm.asset_value)[:, None]
        if self.quakes:
            years = self.quakes.outlays.shape[1] - 1
            now, whole = (
                self.quakes.outlays[:, :1],
                self.quakes.present_cost(np.expm1(firm.rate), years, for_ever=False),
            )
            parts["seismic"] = -now - (whole - now) * firm.horizon[:, None] / years
        return parts
