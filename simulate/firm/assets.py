"""Earthquakes on the share-price model: each takes its loss from the assets in the month that it strikes.

Only the assets at the earthquakes are simulated. Between and after them the market model's closed forms hold, so
the paths estimate just what earthquakes add to its PD, and with none the two are equal.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from firmrisk.data.parameters import Array, stream
from firmrisk.simulate.firm.bills import Bills, earthquake_bills
from firmrisk.simulate.firm.costs import EarthquakeLosses
from firmrisk.simulate.firm.joint import Effort, JointPd, Risks
from firmrisk.simulate.market.position import Position
from firmrisk.simulate.orders.paths.engine import cells_of, in_order
from firmrisk.simulate.orders.paths.lanes import LANES
from firmrisk.simulate.orders.paths.layout import DRAW, LOSS_WEIGHT, LOSSES
from firmrisk.simulate.orders.paths.resolve import FEWEST_PER_DRAW, relative_error

FEWEST_PATHS, MOST_PATHS = 2**18, 2**23
NO_VOLATILITY = 1e-9
TASK_NUMBERS = 2**21


def _added_pd(firm: Position, bills: Array, rng: np.random.Generator) -> Array:
    """``(path,)``: the PD with ``(path, month)`` bills less that without. ``firm`` has an entry for each path.

    Between bills, log assets move by (drift - volatility^2 / 2) t + volatility sqrt(t) z, for t in years.
    """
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
    with_loss, added = np.unique(path), np.zeros(len(bills))
    rest = replace(firm.select(with_loss), horizon=firm.horizon[with_loss] - now[with_loss])
    pds = [
        1 - alive[row, with_loss] + alive[row, with_loss] * replace(rest, asset_value=assets[row, with_loss]).pd
        for row in (0, 1)
    ]
    added[with_loss] = pds[0] - pds[1]
    return added


def _regrouped(batches: Array, firm: Position) -> Array:
    """A changing volatility has batches of its own. Those and the earthquakes' are averaged to one count."""
    count = batches.shape[1] if firm.outlook is None else math.gcd(firm.outlook.batches, LANES)
    return np.asarray(batches.reshape(len(batches), count, -1).mean(axis=2))


def _with_earthquakes(firm: Position, draw_bills: Bills, blocks: int, seed: int) -> Array:
    draws, months, groups = len(firm.debt), draw_bills.running.shape[1], draw_bills.tables
    step = min(max(TASK_NUMBERS // (months * LANES), 1), blocks)
    together = max(TASK_NUMBERS // (months * LANES * step), 1)

    def work(task: tuple[int, int]) -> Array:
        count = min(step, blocks - task[1])
        cells = cells_of(0, range(task[0], min(task[0] + together, draws * groups)), groups, task[1], count)
        out = np.zeros((len(cells) * count, LOSSES + months, LANES), np.float32)
        draw_bills(cells, "default", True, out)
        bills = out[:, LOSSES:].swapaxes(1, 2).reshape(-1, months)
        along = firm.sample(np.repeat(cells[:, DRAW], count * LANES), stream(seed, "asset volatility", *task))
        added = _added_pd(along, bills, stream(seed, "assets", *task))
        return np.asarray((added.reshape(-1, count, LANES) * out[:, LOSS_WEIGHT].reshape(-1, count, LANES)).sum(axis=1))

    without, sums = _regrouped(firm.pd_by_batch, firm), np.zeros((draws * groups, LANES))
    tasks = [(first, block) for first in range(0, draws * groups, together) for block in range(0, blocks, step)]
    for (first, _), found in zip(tasks, in_order(work, tasks), strict=True):
        sums[first : first + len(found)] += found
    batches = without + _regrouped(sums.reshape(draws, -1) / blocks, firm)
    mean = batches.mean(axis=1, keepdims=True)
    return np.asarray(batches + np.clip(mean, 0, 1) - mean)  # Noise can carry a near-certain default past 1.


@dataclass(frozen=True)
class OnAssets:
    """The joint firm on the share-price model. ``carbon_paths`` has each price path's probability and position."""

    firm: Position
    carbon_paths: Sequence[tuple[float, Position]]
    earthquakes: EarthquakeLosses | None
    seed: int

    def pd(self, risks: Risks, effort: Effort) -> JointPd:
        """The PD with only these risks switched on. Earthquakes get a second, longer run if the first falls short."""
        if "seismic" not in risks:
            return JointPd(self._batches(risks, 0))
        paths = effort.paths or max(FEWEST_PATHS, FEWEST_PER_DRAW * len(self.firm.debt))
        batches = self._batches(risks, paths)
        shortfall = (2 * relative_error(batches) / effort.precision) ** 2
        if effort.paths is None and 1 < shortfall < np.inf:
            paths = int(min(1.3 * shortfall * paths, max(MOST_PATHS, paths)))
            batches = self._batches(risks, paths)
        return JointPd(batches, paths)

    def _batches(self, risks: Risks, paths: int) -> Array:
        total = np.zeros((len(self.firm.debt), 1))
        for weight, firm in self.carbon_paths if "carbon" in risks else [(1.0, self.firm)]:
            if "market" not in risks:
                firm = replace(firm, volatility=np.full_like(firm.volatility, NO_VOLATILITY))
            pds = self._under_earthquakes(firm, paths) if "seismic" in risks else _regrouped(firm.pd_by_batch, firm)
            total = total + weight * pds
        return total

    def _under_earthquakes(self, firm: Position, paths: int) -> Array:
        """The measures of the horizon are a haircut today, at their present value."""
        assert self.earthquakes is not None
        years = np.arange(self.earthquakes.outlays.shape[1])
        within = np.clip(firm.horizon[:, None] - years + 1, 0, 1) * np.exp(-firm.rate[:, None] * years)
        firm = replace(
            firm, asset_value=np.maximum(firm.asset_value - (self.earthquakes.outlays * within).sum(axis=1), 0)
        )
        draws, months = len(firm.debt), math.ceil(12 * firm.horizon.max() - 1e-9)
        gap = np.maximum(firm.asset_value - firm.debt, 0.05 * firm.asset_value)
        bills = earthquake_bills(self.earthquakes, gap, np.zeros((draws, months)), self.seed)
        return _with_earthquakes(firm, bills, math.ceil(paths / (draws * bills.tables * LANES)), self.seed)

    def values(self) -> dict[str, Array]:
        """``(draw, batch)``: the asset value, and what each other risk takes from it within the horizon."""
        firm = self.firm
        parts = {"market": firm.asset_value[:, None]}
        if self.carbon_paths:
            left = sum(weight * (each.asset_value - (each.debt - firm.debt)) for weight, each in self.carbon_paths)
            parts["carbon"] = (np.maximum(left, 0) - firm.asset_value)[:, None]
        if self.earthquakes:
            parts["seismic"] = -self.earthquake_cost()
        return parts

    def earthquake_cost(self) -> Array:
        """``(draw, batch)``: earthquakes and measures within the horizon, at the risk-free rate."""
        assert self.earthquakes is not None
        today, years = self.earthquakes.outlays[:, :1], self.earthquakes.outlays.shape[1] - 1
        whole_years = self.earthquakes.present_cost(np.expm1(self.firm.rate), years)
        return np.asarray(today + (whole_years - today) * self.firm.horizon[:, None] / years)
