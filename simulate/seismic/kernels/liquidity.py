"""The compiled loop over paths of monthly cash."""

from __future__ import annotations

import math

import numpy as np

from firmrisk.simulate.compiled.jit import jit
from firmrisk.simulate.seismic.kernels.arrays import DAYS_A_MONTH, Array, Indices, Integers, Terms


@jit(inline="always")
def _book(flow: Array, month: int, event: Array | tuple[float, ...], terms: Terms) -> None:
    """Enter an earthquake's repair bill, days, business, insurance and payout into the monthly ``flow``."""
    repair, days, business, insured, payout = event[0], event[1], event[2], event[3], event[4]
    flow[month] += payout
    for stage in range(len(terms.stages)):
        if month + stage * terms.stage_months < len(flow):
            flow[month + stage * terms.stage_months] -= repair * terms.stages[stage]
    for later in range(min(math.ceil(days / DAYS_A_MONTH), len(flow) - month)):
        flow[month + later] -= business * min(DAYS_A_MONTH, days - later * DAYS_A_MONTH) / days
    if month + terms.insurance_months < len(flow):
        flow[month + terms.insurance_months] += insured


@jit
def book_earthquakes(events: Array, months: int, terms: Terms) -> Array:
    """``(draw, month)``: the flows that follow from each draw's one earthquake."""
    flows = np.zeros((len(events), months))
    for d in range(len(events)):
        _book(flows[d], 0, events[d], terms)
    return flows


@jit
def first_passage(
    walk: Array,
    geometric: bool,
    opening: Array,
    outgoings: Array,
    events: tuple[Array, ...],
    stream: Integers,
    count: Array,
    seasons: Array,
    more_than: Array,
    terms: Terms,
    paths: int,
    seeds: Indices,
    rng: np.random.Generator,
) -> Array:
    """The share of each draw's paths on which cash is negative at the start or at some month's end.

    Every path takes the same amount of ``rng``, so its cash flow and its luck with each stream are the same in every
    scenario. The rest of its earthquakes comes from Numba's own generator. ``seasons`` is the share of each
    stream's earthquakes by the end of each year.
    """
    (streams, years), (repair, days, business, insured, payout) = seasons.shape[1:], events
    flow, failed = np.zeros(12 * years), np.zeros(len(walk))
    ladders = np.zeros((streams, count.shape[1]))
    for d in range(len(walk)):
        np.random.seed(seeds[d])  # noqa: NPY002 (Numba's own generator, which is local to the thread)
        for s in range(streams):  # Running sums. A Poisson stream can do without its harmless earthquakes.
            total = 0.0
            for k in range(count.shape[1]):
                matters = (s > 0) | (repair[d, k] != 0) | (business[d, k] != 0) | (payout[d, k] != 0)
                total += count[d, k] * (matters & (stream[d, k] == s))
                ladders[s, k] = total
        for _ in range(paths):
            struck = False
            for s in range(streams):
                total, luck, number, place = ladders[s, -1], rng.random(), 0, 0.0
                while total > 0 and (s > 0 or luck < total):  # Most paths need no logarithm.
                    if s == 0:  # A Poisson process along the running sum itself.
                        place -= math.log(1 - (np.random.random() if number else luck))  # noqa: NPY002
                    elif number < more_than.shape[2] and luck < more_than[d, s, number]:
                        place = total * np.random.random()  # noqa: NPY002
                    else:
                        break
                    if place >= total:
                        break
                    k = int(np.searchsorted(ladders[s], place))
                    year = min(int(np.searchsorted(seasons[d, s], np.random.random())), years - 1)  # noqa: NPY002
                    month = 12 * year + int(12 * np.random.random())  # noqa: NPY002
                    _book(flow, month, (repair[d, k], days[d, k], business[d, k], insured[d, k], payout[d, k]), terms)
                    number, struck = number + 1, True
            level, drift, volatility = walk[d, 0], walk[d, 1], walk[d, 2]
            cash = lowest = opening[d]
            for year in range(years):
                change = drift + volatility * rng.standard_normal()
                level = level * math.exp(change - volatility**2 / 2) if geometric else level + change
                if struck:
                    for month in range(12 * year, 12 * year + 12):
                        cash += (level - outgoings[d, year]) / 12 + flow[month]
                        lowest, flow[month] = min(lowest, cash), 0.0
                else:
                    cash += level - outgoings[d, year]
                    lowest = min(lowest, cash)
            failed[d] += lowest < 0
    return failed / paths
