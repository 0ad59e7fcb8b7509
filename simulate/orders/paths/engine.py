"""Running the kernel over all draws and cores.

Work is cut into tasks that depend on the problem alone, and their sums are added in a fixed order, so the figures
are the same on any number of cores. Nothing is kept for each path, so memory does not grow with their number.
"""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from typing import Protocol, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

from firmrisk.data.parameters import Array, Indices, stream
from firmrisk.simulate.orders import balance, expectation
from firmrisk.simulate.orders.arrays import AHEAD, OrderModel
from firmrisk.simulate.orders.draws import count_draws, take_draws
from firmrisk.simulate.orders.expectation import Forecast
from firmrisk.simulate.orders.paths import kernel
from firmrisk.simulate.orders.paths.lanes import LANES, aligned
from firmrisk.simulate.orders.paths.layout import (
    BLOCKS,
    DRAW,
    EVENT,
    FIRM,
    FIRST_BLOCK,
    HEADROOM,
    LOSSES,
    SERIES,
    Singles,
    Tables,
    Tilts,
)
from firmrisk.simulate.orders.paths.tables import build_tables, money_unit
from firmrisk.simulate.orders.paths.workspace import allocate
from firmrisk.simulate.orders.rare_events.tilts import no_tilts, plan_tilts

T = TypeVar("T")
R = TypeVar("R")

PART_SIZE = 30_000
"""Draws times series times months whose tables are built at once."""
TASK_BLOCKS = 512
GROUP_BLOCKS = 2**32
"""Room in the numbering of blocks for each group of batches."""
LONGEST_TILTED = 60
"""Months. Over longer horizons defaults are seldom rare, and planning the tilts would cost more than it saves."""
PILOT_BLOCKS = 2
COMMON_PD = 0.12
"""A draw with this share of defaults in its pilot needs no importance sampling."""


class ExternalLosses(Protocol):
    """Losses from outside the order book, such as earthquakes, drawn for each path."""

    def __call__(self, cells: Indices, purpose: str, tilted: bool, out: Singles) -> None:
        """Fill `out`, which is (blocks, 1 + horizon, LANES). `layout` names its rows and the columns of `cells`."""


def cores() -> int:
    """The threads to use: every core that the process may, unless NUMBA_NUM_THREADS says otherwise."""
    return int(os.environ.get("NUMBA_NUM_THREADS") or numba.config.NUMBA_DEFAULT_NUM_THREADS)


def in_order(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """`map` on all cores, with few results waiting at any time."""
    if (threads := cores()) == 1:
        yield from map(function, items)
        return
    waiting: deque[Future[R]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for item in items:
            waiting.append(pool.submit(function, item))
            if len(waiting) > 3 * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


@dataclass(frozen=True)
class _Part:
    """The tables of consecutive draws."""

    first: int
    tables: Tables
    tilts: Tilts


@dataclass(frozen=True)
class Simulator:
    """An order model, ready to run."""

    model: OrderModel
    seed: int
    parts: tuple[_Part, ...]
    opening: balance.Opening
    external: ExternalLosses | None = None

    @property
    def draws(self) -> int:
        return len(self.opening.asset_value)

    @property
    def cannot_cross(self) -> bool:
        """Whether the PD is exactly 0."""
        return self.external is None and bool(self.opening.cannot_cross.all())


@dataclass(frozen=True)
class Tally:
    """Sums over the paths run so far. A batch is one lane of one group of blocks."""

    blocks: int
    """For each draw and group."""
    by_lane: Array
    """(draws, groups, 4, LANES), with the rows of `kernel`."""
    totals: Array
    """(draws, columns of `kernel`)"""

    @property
    def paths_per_draw(self) -> int:
        return self.blocks * int(self.by_lane.shape[1]) * LANES

    @property
    def paths(self) -> int:
        return self.paths_per_draw * len(self.totals)

    def batches(self, row: int) -> Array:
        """(draws, batches) means of one row."""
        return self.by_lane[:, :, row].reshape(len(self.totals), -1) / self.blocks


@dataclass(frozen=True)
class Paths:
    """Single paths, as (draws, paths, ...). A month counts from 0, and equals the horizon for "never"."""

    weight: Singles
    default_month: Singles
    orders: Singles
    """By month, in units of `unit`."""
    headroom: Singles
    """V_t - liabilities by month, in units of `unit`."""
    event_month: Singles
    """Of each customer's default, and then, of each of `Leavings`."""
    unit: float


@cache
def load_kernel() -> None:
    """Compile the kernel, or load it from the disk, by running it on no cells."""
    records = [np.zeros((1,) * axes, kind) for axes, kind in ((1, FIRM), (2, SERIES), (2, EVENT))]
    curves = [np.zeros((1,) * axes, np.float32) for axes in (3, 4, 5)]
    tables = Tables(records[0], curves[0], records[1], curves[1], records[2], curves[0], curves[2])
    _launch(tables, no_tilts(tables), np.zeros((0, 4), np.int64), np.uint64(0))


def _launch(
    tables: Tables,
    tilts: Tilts,
    cells: Indices,
    key: np.uint64,
    external: Singles | None = None,
    *,
    traced: bool = False,
) -> tuple[Array, Array, Singles]:
    horizon = int(tables.firm["horizon"].max(initial=0))
    traces = aligned(int(cells[:, BLOCKS].sum()) * traced, kernel.MONTHS + 2 * horizon + tables.events.shape[1])
    by_lane, totals = np.zeros((len(cells), 4, LANES)), np.zeros((len(cells), kernel.BY_MONTH + horizon))
    pool, starts = allocate(tables)
    state, external = pool.reshape(-1).view(np.uint64), aligned(0, 1) if external is None else external
    kernel.run_cells(tables, tilts, cells, key, pool, starts, state, external, traces, by_lane, totals)
    return by_lane, totals, traces


def _key(seed: int, purpose: str) -> np.uint64:
    return stream(seed, "orders", purpose).integers(2**64, dtype=np.uint64)


def cells_of(first_draw: int, places: range, groups: int, first_block: int, blocks: int) -> Indices:
    """A cell, with the columns of `layout`, for each place in the order of draws and then of their `groups`."""
    row, group = np.divmod(np.array(places, dtype=np.int64), groups)
    return np.stack([row, first_draw + row, group * GROUP_BLOCKS + first_block, np.full_like(row, blocks)], axis=1)


def _run_task(
    simulator: Simulator, part: _Part, cells: Indices, purpose: str, tilted: bool, traced: bool = False
) -> tuple[Array, Array, Singles]:
    external, horizon = None, simulator.model.horizon
    if simulator.external is not None:
        external = aligned(int(cells[:, BLOCKS].sum()), LOSSES + horizon)
        simulator.external(cells, purpose, tilted, external)
        external[:, LOSSES:] /= money_unit(simulator.model)
    tilts = part.tilts if tilted else no_tilts(part.tables)
    return _launch(part.tables, tilts, cells, _key(simulator.seed, purpose), external, traced=traced)


def _plan(
    model: OrderModel, anchor: balance.Anchor, future: Forecast, tables: Tables, draws: Indices, seed: int
) -> Tilts:
    """The tilts of the ``draws`` whose defaults are rare in a pilot. The others are simulated plainly."""
    tilts, customers = no_tilts(tables), tables.firm["customers"][0]
    anyone_leaves = tables.events.shape[1] > customers
    pilot = _pilot(tables, draws, 1 if anyone_leaves else PILOT_BLOCKS, seed)
    defaulted = (pilot[..., :LANES].min(axis=1) < 0).mean(axis=1)
    rare = np.flatnonzero((defaulted < COMMON_PD) & (~balance.cannot_cross(model, anchor)))
    if not len(rare):
        return tilts
    tables, pilot, kappa = Tables(*(each[rare] for each in tables)), pilot[rare], balance.kappa(model, anchor)[rare]
    # The plan counts each leaving as a loss, so it starts from paths on which nobody leaves.
    nobody_leaves = tables._replace(events=tables.events.copy())
    nobody_leaves.events["chance"][:, customers:] = nobody_leaves.events["past"][:, customers:] = 0
    if model.firm.closure_value is not None:
        closed, pilot = _binding_pilot(nobody_leaves, draws[rare], seed)
        kappa[closed] = tables.discounts[closed] = 0  # No present value moves a closure value.
    elif anyone_leaves:
        pilot = _pilot(nobody_leaves, draws[rare], PILOT_BLOCKS, seed)
    future = Forecast(*(each[rare] for each in vars(future).values()))
    for whole, part in zip(tilts, plan_tilts(take_draws(model, rare), kappa, future, tables, pilot), strict=True):
        whole[rare] = part
    return tilts


def _binding_pilot(tables: Tables, draws: Indices, seed: int) -> tuple[NDArray[np.bool_], Singles]:
    """A default needs the firm below the barrier both as a going concern and closed, so plan for the less likely.

    Returns the draws for which that is the closed firm, and each draw's pilot of the value to plan for.
    """
    trading, closed = tables._replace(firm=tables.firm.copy()), tables._replace(firm_curves=tables.firm_curves.copy())
    trading.firm["closed_headroom"] = closed.firm_curves[:, HEADROOM] = -1e30
    pilots = np.stack([_pilot(each, draws, 1, seed) for each in (trading, closed)])
    low, median = np.quantile(pilots, [0.1, 0.5], axis=-1)
    distance = (median / np.maximum(median - low, 1e-9)).min(axis=-1)
    binds = distance[1] > distance[0]
    return binds, np.where(binds[:, None, None], pilots[1], pilots[0])


def _pilot(tables: Tables, draws: Indices, blocks: int, seed: int) -> Singles:
    """(draws, months, paths) of V_t - liabilities, on a few plain paths that no estimate uses."""
    horizon = int(tables.firm["horizon"][0])
    cells, tables = cells_of(0, range(len(draws)), 1, 0, blocks), tables._replace(firm=tables.firm.copy())
    cells[:, DRAW] = draws
    tables.firm["given"] = -1  # The plan reckons with a given default as with any other.
    traces = _launch(tables, no_tilts(tables), cells, _key(seed, "pilot"), traced=True)[2]
    headroom = traces[:, kernel.MONTHS + horizon : kernel.MONTHS + 2 * horizon].reshape(
        len(draws), blocks, horizon, LANES
    )
    return headroom.swapaxes(1, 2).reshape(len(draws), horizon, -1)


def _tasks(simulator: Simulator, groups: int, start: int, stop: int) -> Iterator[tuple[_Part, Indices]]:
    """Blocks `start` to `stop` of every draw and group, as cells of about TASK_BLOCKS blocks in all."""
    for part in simulator.parts:
        for first in range(start, stop, TASK_BLOCKS):
            count = min(TASK_BLOCKS, stop - first)
            cells = cells_of(part.first, range(len(part.tables.firm) * groups), groups, first, count)
            for at in range(0, len(cells), TASK_BLOCKS // count):
                yield part, cells[at : at + TASK_BLOCKS // count]


def prepare(model: OrderModel, seed: int, base: OrderModel | None = None, *, tilted: bool = True) -> Simulator:
    """Build every draw's tables and tilts. A scenario names its `base`, whose anchor it keeps."""
    base, tilted = base or model, tilted and model.horizon <= LONGEST_TILTED
    draws = max(count_draws(model), count_draws(base))
    size = max(PART_SIZE // (len(model.history.customer) * model.horizon), 1)

    def build(first: int) -> tuple[_Part, balance.Opening]:
        some = take_draws(model, chosen := slice(first, first + size), draws)
        some_base = some if base is model else take_draws(base, chosen, draws)
        future = expectation.forecast(some, model.horizon + AHEAD)
        anchor = balance.anchor_of(some, some_base)
        tables = build_tables(some, anchor, future)
        numbers = first + np.arange(len(anchor.value))
        tilts = _plan(some, anchor, future, tables, numbers, seed) if tilted else no_tilts(tables)
        return _Part(first, tables, tilts), balance.opening(some, some_base, anchor, future)

    parts, openings = zip(*in_order(build, range(0, draws, size)), strict=True)
    return Simulator(model, seed, parts, balance.Opening(*map(np.concatenate, zip(*openings, strict=True))))


def run(
    simulator: Simulator,
    blocks: int,
    groups: int = 1,
    *,
    after: Tally | None = None,
    purpose: str = "default",
    tilted: bool = True,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Tally:
    """Simulate until every draw has `blocks` blocks in each of its `groups`, going on `after` an earlier run."""
    by_lane = np.zeros((simulator.draws, groups, 4, LANES))
    totals, start = np.zeros((simulator.draws, kernel.BY_MONTH + simulator.model.horizon)), 0
    if after is not None:
        by_lane, totals, start = after.by_lane.copy(), after.totals.copy(), after.blocks

    def work(task: tuple[_Part, Indices]) -> tuple[Indices, Array, Array]:
        return task[1], *_run_task(simulator, *task, purpose, tilted)[:2]

    done, each = start * simulator.draws * groups, simulator.draws * groups
    for cells, lanes, sums in in_order(work, _tasks(simulator, groups, start, blocks)):
        by_lane[cells[:, DRAW], cells[:, FIRST_BLOCK] // GROUP_BLOCKS] += lanes
        np.add.at(totals, cells[:, DRAW], sums)
        done += int(cells[:, BLOCKS].sum())
        progress(done * LANES, blocks * each * LANES)
    return Tally(blocks, by_lane, totals)


def trace(
    simulator: Simulator, blocks: int, every: int = 1, *, purpose: str = "default", tilted: bool = False
) -> Paths:
    """The first `blocks` blocks of every so many draws, path by path."""
    horizon = simulator.model.horizon
    rows = kernel.MONTHS + 2 * horizon + simulator.parts[0].tables.events.shape[1]
    paths = np.empty((-(-simulator.draws // every), blocks, LANES, rows), np.float32)
    for part, cells in _tasks(simulator, 1, 0, blocks):
        if len(cells := cells[cells[:, DRAW] % every == 0]):
            first, count = cells[0, FIRST_BLOCK:]
            traces = _run_task(simulator, part, cells, purpose, tilted, traced=True)[2]
            paths[cells[:, DRAW] // every, first : first + count] = traces.reshape(-1, count, rows, LANES).mT
    columns = np.split(paths.reshape(len(paths), -1, rows), np.cumsum([1, 1, 1, horizon, horizon]), axis=2)
    weight, month, _, orders, headroom, events = columns
    return Paths(weight[..., 0], month[..., 0], orders, headroom, events, money_unit(simulator.model))


def incomes(simulator: Simulator, blocks: int, groups: int) -> tuple[Array, Array]:
    """(draws, paths) the accrued income before tax over the horizon on plain paths, and their weights."""
    found = np.empty((2, simulator.draws, groups, blocks, LANES))

    def work(task: tuple[_Part, Indices]) -> tuple[Indices, Singles]:
        traces = _run_task(simulator, *task, "income", tilted=False, traced=True)[2]
        return task[1], np.stack([traces[:, kernel.INCOME], traces[:, kernel.PATH_WEIGHT]])

    for cells, rows in in_order(work, _tasks(simulator, groups, 0, blocks)):
        (group, first), count = np.divmod(cells[:, FIRST_BLOCK], GROUP_BLOCKS), cells[0, BLOCKS]
        found[:, cells[:, DRAW], group, first[0] : first[0] + count] = rows.reshape(2, len(cells), count, LANES)
    income, weight = found.reshape(2, simulator.draws, -1)
    return income * money_unit(simulator.model), weight
