"""The compiled loop over paths of monthly cash."""

from __future__ import annotations

import math

import numpy as np

from firmrisk.simulate.compiled.jit import jit
from firmrisk.simulate.seismic.kernels.arrays import DAYS_A_MONTH, Amounts, Array, Indices, Integers, Terms, Walk


@jit(inline="always")
def _book(flow: Array, month: int, events: Amounts, d: int, k: int, terms: Terms) -> None:
    """Book earthquake ``k`` of draw ``d``, which strikes in this ``month``, into the monthly ``flow``."""
    repair, days, business = events.repair[d, k], events.days[d, k], events.business[d, k]
    flow[month] += events.payout[d, k]
    for stage in range(len(terms.stages)):
        if month + stage * terms.stage_months < len(flow):
            flow[month + stage * terms.stage_months] -= repair * terms.stages[stage]
    for later in range(min(math.ceil(days / DAYS_A_MONTH), len(flow) - month)):
        flow[month + later] -= business * min(DAYS_A_MONTH, days - later * DAYS_A_MONTH) / days
    if month + terms.insurance_months < len(flow):
        flow[month + terms.insurance_months] += events.insured[d, k]


@jit
def book_earthquakes(events: Amounts, months: int, terms: Terms) -> Array:
    """``(draw, month)``: the flows that follow from each draw's one earthquake, given as ``(draw, 1)``."""
    flows = np.zeros((len(events.repair), months))
    for d in range(len(events.repair)):
        _book(flows[d], 0, events, d, 0, terms)
    return flows


@jit
def first_passage(
    walk: Walk,
    opening: Array,
    outgoings: Array,
    events: Amounts,
    stream: Integers,
    count: Array,
    timing: Array,
    more_than: Array,
    terms: Terms,
    paths: int,
    seeds: Indices,
    rng: np.random.Generator,
) -> Array:
    """The share of each draw's paths on which cash is negative at the start or at some month's end.

    Every path takes the same amount of ``rng``, so its cash flow and its first uniform number for each stream are
    the same in every scenario. The rest of its earthquakes comes from Numba's own generator. ``timing`` is the
    share of each stream's earthquakes by the end of each year, and ``outgoings`` are ``(draw, year)``.
    """
    (draws, streams, years), repair, business, payout = timing.shape, events.repair, events.business, events.payout
    flow, failed = np.zeros(12 * years), np.zeros(draws)
    cumulated = np.zeros((streams, count.shape[1]))
    for d in range(draws):
        np.random.seed(seeds[d])  # noqa: NPY002 (Numba's own generator, which is local to the thread)
        for s in range(streams):  # Running sums. A Poisson stream can do without its harmless earthquakes.
            total = 0.0
            for k in range(count.shape[1]):
                matters = (s > 0) | (repair[d, k] != 0) | (business[d, k] != 0) | (payout[d, k] != 0)
                total += count[d, k] * (matters & (stream[d, k] == s))
                cumulated[s, k] = total
        for _ in range(paths):
            struck = False
            for s in range(streams):
                total, uniform, number, place = cumulated[s, -1], rng.random(), 0, 0.0
                while total > 0 and (s > 0 or uniform < total):  # Most paths need no logarithm.
                    if s == 0:  # A Poisson process along the running sum itself.
                        place -= math.log(1 - (np.random.random() if number else uniform))  # noqa: NPY002
                    elif number < more_than.shape[2] and uniform < more_than[d, s, number]:
                        place = total * np.random.random()  # noqa: NPY002
                    else:
                        break
                    if place >= total:
                        break
                    k = int(np.searchsorted(cumulated[s], place))
                    year = min(int(np.searchsorted(timing[d, s], np.random.random())), years - 1)  # noqa: NPY002
                    month = 12 * year + int(12 * np.random.random())  # noqa: NPY002
                    _book(flow, month, events, d, k, terms)
                    number, struck = number + 1, True
            level, drift, volatility = walk.start[d], walk.drift[d], walk.volatility[d]
            cash = lowest = opening[d]
            for year in range(years):
                change = drift + volatility * rng.standard_normal()
                level = level * math.exp(change - volatility**2 / 2) if walk.geometric else level + change
                if struck:
                    for month in range(12 * year, 12 * year + 12):
                        cash += (level - outgoings[d, year]) / 12 + flow[month]
                        lowest, flow[month] = min(lowest, cash), 0.0
                else:
                    cash += level - outgoings[d, year]
                    lowest = min(lowest, cash)
            failed[d] += lowest < 0
    return failed / paths
