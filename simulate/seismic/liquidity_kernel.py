"""The compiled loop over paths of monthly cash."""

from __future__ import annotations

import math

import numpy as np

from firmrisk.simulate.jit import jit
from firmrisk.simulate.seismic.arrays import DAYS_A_MONTH, Array, Indices, Terms


@jit(inline="always")
def book_earthquake(flow: Array, month: int, event: Array, terms: Terms) -> None:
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
def first_passage(
    walk: Array,
    geometric: bool,
    opening: Array,
    outgoings: Array,
    events: Array,
    stream: Indices,
    count: Array,
    timing: Array,
    more_than: Array,
    terms: Terms,
    paths: int,
    seeds: Indices,
) -> Array:
    """The share of each draw's paths on which cash is negative at the start or at some month's end."""
    years = outgoings.shape[1]
    flow, failed = np.zeros(12 * years), np.zeros(len(walk))
    for d in range(len(walk)):
        np.random.seed(seeds[d])  # noqa: NPY002 (Numba's own generator, which is local to the thread)
        ladders = [np.cumsum(count[d] * (stream[d] == s)) for s in range(timing.shape[1])]
        seasons = [np.cumsum(timing[d, s]) for s in range(timing.shape[1])]
        for _ in range(paths):
            struck = False
            for s in range(len(ladders)):
                total, chance, number = ladders[s][-1], np.random.random(), 0  # noqa: NPY002
                while s > 0 and total > 0 and number < more_than.shape[2] and chance < more_than[d, s, number]:
                    number += 1
                for _ in range(number if s > 0 else np.random.poisson(total)):  # noqa: NPY002
                    k = np.searchsorted(ladders[s], total * np.random.random())  # noqa: NPY002
                    year = min(int(np.searchsorted(seasons[s], np.random.random())), years - 1)  # noqa: NPY002
                    month = 12 * year + int(12 * np.random.random())  # noqa: NPY002
                    if events[d, k, 0] or events[d, k, 2] or events[d, k, 4]:
                        book_earthquake(flow, month, events[d, k], terms)
                        struck = True
            level, drift, volatility = walk[d, 0], walk[d, 1], walk[d, 2]
            cash = lowest = opening[d]
            for year in range(years):
                change = drift + volatility * np.random.standard_normal()  # noqa: NPY002
                level = level * math.exp(change - volatility**2 / 2) if geometric else level + change
                for month in range(12 * year, 12 * year + 12 if struck else 12 * year + 1):
                    cash += (level - outgoings[d, year]) / (12 if struck else 1) + flow[month]
                    lowest, flow[month] = min(lowest, cash), 0.0
            failed[d] += lowest < 0
    return failed / paths
