"""The earthquakes of each path, as a bill by month.

A ruinous earthquake is too rare for plain paths. So half of the paths get one more earthquake than chance gave
them, picked in proportion to its rate and its `harm`, and each path is weighted by its likelihood ratio (importance
sampling): 1 / (1 - EXTRA + EXTRA * the harm of the path's earthquakes / the expected harm), for Poisson arrivals.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from firmrisk.data.parameters import Array, Indices, stream
from firmrisk.simulate.compiled.jit import jit
from firmrisk.simulate.firm.costs import EarthquakeLosses
from firmrisk.simulate.orders.paths.engine import GROUP_BLOCKS
from firmrisk.simulate.orders.paths.lanemath import GOLDEN, mix
from firmrisk.simulate.orders.paths.lanes import inline
from firmrisk.simulate.orders.paths.layout import BLOCKS, DRAW, FIRST_BLOCK, LOSS_WEIGHT, LOSSES, Singles

EXTRA = 0.5


class _Table(NamedTuple):
    """Events run stream by stream, and within one from the largest loss down. That way a measure which lowers the
    losses leaves a path's earthquakes much as they were, and their noise cancels between two cases."""

    loss: Array
    harm: Array
    """The squared share of the gap to default that the loss takes, up to 1."""
    counts: Array
    """The running sum of the events' expected numbers, from a first column of 0."""
    harms: Array
    """The running sum of those numbers times `harm`, likewise."""
    starts: Indices
    """``(row, stream + 1)``. Stream 0 is Poisson, and each other is one renewal source."""
    timing: Array
    """``(row, stream, year + 1)``: the share of a stream's earthquakes before each year."""
    at_least: Array
    """``(row, stream, n)``: the probability of n or more ruptures."""


@dataclass(frozen=True)
class Bills:
    """Draws the earthquakes of blocks of paths, in the form in which the order kernel takes outside losses."""

    table: _Table
    tables: int
    seed: int
    running: Array
    """``(draw, month)``: a bill that every path pays, such as a premium."""

    def __call__(self, cells: Indices, purpose: str, tilted: bool, out: Singles) -> None:
        key = stream(self.seed, "strikes", purpose).integers(2**64, dtype=np.uint64)
        out[:, LOSSES:] = np.repeat(self.running[cells[:, DRAW]], cells[:, BLOCKS], axis=0)[..., None]
        _draw_bills(self.table, self.tables, np.ascontiguousarray(cells), key, EXTRA * tilted, out)


def earthquake_bills(earthquakes: EarthquakeLosses, gap: Array, running: Array, seed: int) -> Bills:
    """``gap`` is ``(draw,)``: roughly the loss that would cause default. It guides the sampling and biases nothing."""
    arrivals, (loss, source, count) = earthquakes.arrivals, earthquakes.by_size
    count = count * ((loss != 0) | (source > 0))
    harm = np.clip(loss / np.repeat(np.maximum(gap, 1e-100), earthquakes.tables)[:, None], 0, 1) ** 2
    starts = np.stack([(source < each).sum(axis=1) for each in range(arrivals.timing.shape[1] + 1)], axis=1)

    def running_sum(values: Array) -> Array:
        return np.concatenate([np.zeros((*values.shape[:-1], 1)), np.cumsum(values, axis=-1)], axis=-1)

    at_least = np.pad(arrivals.more_than, ((0, 0), (0, 0), (1, 2)), constant_values=((0, 0), (0, 0), (1, 0)))
    counts, harms = running_sum(count), running_sum(count * harm)
    table = _Table(np.asarray(loss, float), harm, counts, harms, starts, running_sum(arrivals.timing), at_least)
    return Bills(table, earthquakes.tables, seed, running)


@inline
def _uniform(path: np.uint64, index: int) -> float:
    """The path's random number at this ``index``, on (0, 1). It does not depend on which others were drawn."""
    return float((mix(path + np.uint64(index + 1) * GOLDEN) >> np.uint64(11)) + 0.5) * 2.0**-53


@inline
def _find(sums: Array, value: float) -> int:
    """The last place, short of the end, whose running sum is at most ``value``."""
    low, high = 0, len(sums) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if sums[middle] <= value else (low, middle)
    return low


@inline
def _add_bill(table: _Table, row: int, source: int, event: int, when: float, bills: Singles) -> float:
    timing = table.timing[row, source]
    year = _find(timing, when)
    month = int(12 * (year + (when - timing[year]) / (timing[year + 1] - timing[year])))
    if 0 <= month < len(bills):
        bills[month] += table.loss[row, event]
    return float(table.harm[row, event])


@inline
def _path(table: _Table, row: int, path: np.uint64, extra_chance: float, bills: Singles) -> float:
    """Add one path's earthquakes to its bills, and return its weight."""
    counts, all_harm, extra, ratio = table.counts[row], table.harms[row, -1], -1, 0.0
    if all_harm > 0 and _uniform(path, 0) < extra_chance:
        extra = _find(table.harms[row], _uniform(path, 1) * all_harm)
    for source in range(table.timing.shape[1]):
        first, last = table.starts[row, source], table.starts[row, source + 1]
        own, at_least = mix(path + np.uint64(source)), table.at_least[row, source]
        expected = counts[last] - counts[first]
        number, harm, place = 0, 0.0, 0.0
        while True:
            if source == 0:  # A Poisson process along the running sum itself.
                wait = _uniform(own, 2 * number + 1)
                if 1 - wait >= expected or (place := place - math.log(wait)) >= expected:  # The first saves a log.
                    break
            elif expected > 0 and _uniform(own, 0) < at_least[number + 1]:
                place = counts[first] + expected * _uniform(own, 2 * number + 1)
            else:
                break
            number += 1
            harm += _add_bill(table, row, source, _find(counts, place), _uniform(own, 2 * number), bills)
        if first <= extra < last:
            number += 1
            harm += _add_bill(table, row, source, extra, _uniform(path, 2), bills)
        if source > 0 and harm > 0:  # For a Poisson count this factor is 1.
            exactly = at_least[number] - at_least[number + 1]
            harm *= expected * (at_least[number - 1] - at_least[number]) / (number * max(exactly, 1e-200))
        ratio += harm
    return 1.0 / (1 - extra_chance + extra_chance * ratio / all_harm) if all_harm > 0 else 1.0


@jit(_nrt=False)
def _draw_bills(table: _Table, tables: int, cells: Indices, key: np.uint64, extra_chance: float, out: Singles) -> None:
    done = 0
    for cell in range(len(cells)):
        draw, first = cells[cell, DRAW], cells[cell, FIRST_BLOCK]
        row = draw * tables + (first // GROUP_BLOCKS) % tables
        for block in range(first, first + cells[cell, BLOCKS]):
            start = mix(mix(key + np.uint64(draw)) + np.uint64(block))
            for lane in range(out.shape[2]):
                path, bills = mix(start + np.uint64(lane)), out[done, LOSSES:, lane]
                out[done, LOSS_WEIGHT, lane] = _path(table, row, path, extra_chance, bills)
            done += 1
