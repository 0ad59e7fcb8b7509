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

from firmrisk.data.parameters import stream
from firmrisk.simulate.orders import expectation
from firmrisk.simulate.orders.arrays import Floats, Ints, OrderModel
from firmrisk.simulate.orders.draws import count_draws, take_draws
from firmrisk.simulate.orders.expectation import Anchor, Forecast
from firmrisk.simulate.orders.paths import kernel
from firmrisk.simulate.orders.paths.lanes import LANES, aligned
from firmrisk.simulate.orders.paths.tables import EVENT, FIRM, SERIES, Singles, Tables, build_tables, money_unit
from firmrisk.simulate.orders.paths.workspace import allocate
from firmrisk.simulate.orders.rare_events.tilts import Tilts, no_tilts, plan_tilts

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


class Blows(Protocol):
    """Losses from outside the order book, such as earthquakes, drawn for each path."""

    def __call__(self, cells: Ints, purpose: str, tilted: bool, out: Singles) -> None:
        """For cells of (draw, first block, blocks), put each path's weight and then its bill in each month into
        `out`, which is (blocks, 1 + horizon, LANES)."""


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
    """An order model, ready to run. Arrays are (draws,)."""

    model: OrderModel
    seed: int
    parts: tuple[_Part, ...]
    present_value: Floats
    """PV_0."""
    anchor: Anchor
    opening_value: Floats
    """V_0."""
    held: Floats
    """1 for a draw so explosive that its expected orders were held at `expectation.LOG_LIMIT`."""
    blows: Blows | None = None

    @property
    def draws(self) -> int:
        return len(self.present_value)


@dataclass(frozen=True)
class Tally:
    """Sums over the paths run so far. A batch is one lane of one group of blocks."""

    blocks: int
    """For each draw and group."""
    by_lane: Floats
    """(draws, groups, 4, LANES), with the rows of `kernel`."""
    totals: Floats
    """(draws, columns of `kernel`)"""

    @property
    def paths_per_draw(self) -> int:
        return self.blocks * int(self.by_lane.shape[1]) * LANES

    @property
    def paths(self) -> int:
        return self.paths_per_draw * len(self.totals)

    def batches(self, row: int) -> Floats:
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
    """Of each customer's default, and then, if customers can leave, of each leaving."""
    unit: float


@cache
def load_kernel() -> None:
    """Compile the kernel, or load it from the disk, by running it on no cells."""
    records = [np.zeros((1,) * axes, kind) for axes, kind in ((1, FIRM), (2, SERIES), (2, EVENT))]
    curves = [np.zeros((1,) * axes, np.float32) for axes in (3, 4, 5)]
    tables = Tables(records[0], curves[0], records[1], curves[1], records[2], curves[0], curves[2])
    _launch(tables, no_tilts(tables), np.zeros((0, 4), np.int64), np.uint64(0))


def _launch(
    tables: Tables, tilts: Tilts, cells: Ints, key: np.uint64, blows: Singles | None = None, *, traced: bool = False
) -> tuple[Floats, Floats, Singles]:
    horizon = int(tables.firm["horizon"].max(initial=0))
    traces = aligned(int(cells[:, 3].sum()) * traced, 2 + 2 * horizon + tables.events.shape[1])
    by_lane, totals = np.zeros((len(cells), 4, LANES)), np.zeros((len(cells), kernel.BY_MONTH + horizon))
    pool, starts = allocate(tables)
    state, blows = pool.reshape(-1).view(np.uint64), aligned(0, 1) if blows is None else blows
    kernel.run_cells(tables, tilts, cells, key, pool, starts, state, blows, traces, by_lane, totals)
    return by_lane, totals, traces


def _key(seed: int, purpose: str) -> np.uint64:
    return stream(seed, "orders", purpose).integers(2**64, dtype=np.uint64)


def _cells(first_draw: int, draws: int, groups: int, first_block: int, blocks: int) -> Ints:
    row, group = np.divmod(np.arange(draws * groups, dtype=np.int64), groups)
    return np.stack([row, first_draw + row, group * GROUP_BLOCKS + first_block, np.full_like(row, blocks)], axis=1)


def _run_task(
    simulator: Simulator, part: _Part, cells: Ints, purpose: str, tilted: bool, traced: bool = False
) -> tuple[Floats, Floats, Singles]:
    blows, horizon = None, simulator.model.horizon
    if simulator.blows is not None:
        blows = aligned(int(cells[:, 3].sum()), 1 + horizon)
        simulator.blows(cells[:, 1:], purpose, tilted, blows)
        blows[:, 1:] /= money_unit(simulator.model)
    tilts = part.tilts if tilted else no_tilts(part.tables)
    return _launch(part.tables, tilts, cells, _key(simulator.seed, purpose), blows, traced=traced)


def _plan(model: OrderModel, held: Anchor, future: Forecast, tables: Tables, draws: Ints, seed: int) -> Tilts:
    """The tilts of the ``draws`` whose defaults are rare in a pilot. The others are simulated plainly."""
    tilts = no_tilts(tables)
    rare = np.flatnonzero((_pilot(tables, draws, 1, seed).min(axis=1) < 0).mean(axis=1) < COMMON_PD)
    if not len(rare):
        return tilts
    tables = Tables(*(each[rare] for each in tables))
    calm, customers = tables.events.copy(), tables.firm["customers"][0]
    calm["chance"][:, customers:] = calm["past"][:, customers:] = 0  # The plan counts each leaving as a loss.
    pilot = _pilot(tables._replace(events=calm), draws[rare], PILOT_BLOCKS, seed)
    kappa = expectation.kappa(model, held)[rare]
    future = Forecast(*(each[rare] for each in vars(future).values()))
    for whole, part in zip(tilts, plan_tilts(take_draws(model, rare), kappa, future, tables, pilot), strict=True):
        whole[rare] = part
    return tilts


def _pilot(tables: Tables, draws: Ints, blocks: int, seed: int) -> Singles:
    """(draws, months, paths) of V_t - liabilities, on a few plain paths that no estimate uses."""
    horizon = int(tables.firm["horizon"][0])
    cells, tables = _cells(0, len(draws), 1, 0, blocks), tables._replace(firm=tables.firm.copy())
    cells[:, 1] = draws
    tables.firm["given"] = -1  # The plan reckons with a given default as with any other.
    traces = _launch(tables, no_tilts(tables), cells, _key(seed, "pilot"), traced=True)[2]
    headroom = traces[:, 2 + horizon : 2 + 2 * horizon].reshape(len(draws), blocks, horizon, LANES)
    return headroom.swapaxes(1, 2).reshape(len(draws), horizon, -1)


def _tasks(simulator: Simulator, groups: int, start: int, stop: int) -> Iterator[tuple[_Part, Ints]]:
    """Blocks `start` to `stop` of every draw and group, as cells of about TASK_BLOCKS blocks in all."""
    for part in simulator.parts:
        for first in range(start, stop, TASK_BLOCKS):
            count = min(TASK_BLOCKS, stop - first)
            cells = _cells(part.first, len(part.tables.firm), groups, first, count)
            for at in range(0, len(cells), TASK_BLOCKS // count):
                yield part, cells[at : at + TASK_BLOCKS // count]


def prepare(
    model: OrderModel, seed: int, base: OrderModel | None = None, *, tilted: bool = True, blows: Blows | None = None
) -> Simulator:
    """Build every draw's tables and tilts. A scenario names its `base`, whose anchor it keeps."""
    base, tilted = base or model, tilted and model.horizon <= LONGEST_TILTED
    draws = max(count_draws(model), count_draws(base))
    size = max(PART_SIZE // (len(model.history.customer) * model.horizon), 1)

    def build(first: int) -> tuple[_Part, Floats]:
        some = take_draws(model, chosen := slice(first, first + size), draws)
        some_base = some if base is model else take_draws(base, chosen, draws)
        future = expectation.forecast(some, model.horizon + expectation.AHEAD)
        value, held = expectation.present_value(some, future), expectation.anchor(some, some_base)
        tables = build_tables(some, held, future)
        tilts = _plan(some, held, future, tables, first + np.arange(len(value)), seed) if tilted else no_tilts(tables)
        opening = expectation.asset_value(some, held, value[:, None])[:, 0]
        return _Part(first, tables, tilts), np.stack([value, held.value, held.retained, opening, future.held])

    parts, columns = zip(*in_order(build, range(0, draws, size)), strict=True)
    value, anchor, retained, opening, held = np.hstack(columns)
    return Simulator(model, seed, parts, value, Anchor(anchor, retained), opening, held, blows)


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

    def work(task: tuple[_Part, Ints]) -> tuple[Ints, Floats, Floats]:
        return task[1], *_run_task(simulator, *task, purpose, tilted)[:2]

    done, each = start * simulator.draws * groups, simulator.draws * groups
    for cells, lanes, sums in in_order(work, _tasks(simulator, groups, start, blocks)):
        by_lane[cells[:, 1], cells[:, 2] // GROUP_BLOCKS] += lanes
        np.add.at(totals, cells[:, 1], sums)
        done += int(cells[:, 3].sum())
        progress(done * LANES, blocks * each * LANES)
    return Tally(blocks, by_lane, totals)


def trace(
    simulator: Simulator, blocks: int, every: int = 1, *, purpose: str = "default", tilted: bool = False
) -> Paths:
    """The first `blocks` blocks of every so many draws, path by path."""
    horizon = simulator.model.horizon
    rows = 2 + 2 * horizon + simulator.parts[0].tables.events.shape[1]
    paths = np.empty((-(-simulator.draws // every), blocks, LANES, rows), np.float32)
    for part, cells in _tasks(simulator, 1, 0, blocks):
        if len(cells := cells[cells[:, 1] % every == 0]):
            first, count = cells[0, 2:]
            traces = _run_task(simulator, part, cells, purpose, tilted, traced=True)[2]
            paths[cells[:, 1] // every, first : first + count] = traces.reshape(-1, count, rows, LANES).mT
    columns = np.split(paths.reshape(len(paths), -1, rows), np.cumsum([1, 1, horizon, horizon]), axis=2)
    weight, month, orders, headroom, events = columns
    return Paths(weight[..., 0], month[..., 0], orders, headroom, events, money_unit(simulator.model))
