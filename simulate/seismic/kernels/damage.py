"""The compiled loop over earthquakes: shaking, damage, the event tree, and the days that output is lost."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from firmrisk.simulate.compiled.jit import jit
from firmrisk.simulate.seismic.kernels.arrays import BITS, Array, Cells, Indices, Integers, Plant

LEVELS = 2**BITS
CELL, SHAKING, STRENGTHS = range(3)
"""A Sobol point's first columns: the cell, the shaking that all sites share, and the first asset's own strength."""


def dimensions(assets: Plant, sites: int) -> int:
    """How many uniform numbers an earthquake takes."""
    return STRENGTHS + 3 * len(assets.site) + 2 * sites + len(assets.follow_after)


@jit(inline="always")
def _normal_cdf(z: float) -> float:
    return math.erfc(-z / math.sqrt(2)) / 2


@jit(inline="always")
def _output(
    day: float, down: Array, parents: Indices, shares: Array, parallel: NDArray[np.bool_], level: Array
) -> float:
    """The share of normal output just after ``day``. A series has its weakest member's; a parallel group, their sum."""
    for node in range(len(parents)):
        level[node] = down[node] <= day if node < len(down) else not parallel[node]
    for node in range(len(parents) - 1):
        parent = parents[node]
        if parallel[parent]:
            level[parent] = min(level[parent] + shares[node] * level[node], 1.0)
        else:
            level[parent] = min(level[parent], level[node])
    return float(level[-1])


@jit
def sample_damage(
    assets: Plant,
    cells: Cells,
    picks: Indices,
    cell_shares: Array,
    between_sites: Array,
    trigger_site: int,
    largest: int,
    points: Integers,
    shifts: Integers,
    times: Array,
    normal: Array,
) -> tuple[Integers, Integers, Array, Array, Array, Array, Array]:
    """As ``(draw, point)``: the origin, the state of the ``largest`` asset, the share, the bill and the days lost.

    Then come the log intensity at the derivative's site, and each draw's mean share of output lost on the days
    ``times``. Sobol ``points`` are digitally shifted for each draw. Each integer ``picks`` a cell, and has a ``normal``
    score. ``between_sites`` is the correlation of the log shaking.

    An asset reaches a state if ``log intensity > log median + beta * strength``, where its strength is a standard
    normal that is correlated within its site.
    """
    # Numba counts a reference whenever a field is read, so the arrays are taken out of the tuples before the loops.
    log_medians, betas, site, correlation = assets.log_medians, assets.betas, assets.site, assets.correlation
    tables, grid, table_of = assets.tables, assets.grid, assets.table_of
    value, ratios, scatter, centre = assets.value, assets.ratios, assets.ratio_scatter, assets.ratio_centre
    days, days_scatter = assets.days, assets.days_scatter
    follow_start, follow_after, follow_chance = assets.follow_start, assets.follow_after, assets.follow_chance
    follow_ratio, follow_days = assets.follow_ratio, assets.follow_days
    parents, shares, parallel = assets.parents, assets.shares, assets.parallel
    spare_share, spare_start = assets.spare_share, assets.spare_start
    log_intensity, width, sd = cells.log_intensity, cells.width, cells.sd
    (draws, count, states), sites, events = log_medians.shape, log_intensity.shape[1], len(points)
    # The later columns: each site's shared strength and own shaking, each asset's loss ratio and days, and follow-ons.
    at_site, at_shaking = STRENGTHS + count, STRENGTHS + count + sites
    at_ratio, at_days, at_follow = at_shaking + sites, at_shaking + sites + count, at_shaking + sites + 2 * count

    origin, largest_state = np.empty((draws, events), np.uint16), np.zeros((draws, events), np.uint16)
    share, bills = np.empty((draws, events)), np.zeros((draws, events))
    lost, at_trigger, stopped = np.zeros((draws, events)), np.empty((draws, events)), np.zeros((draws, len(times)))
    shaking, down, level = np.empty(sites), np.empty(count), np.empty(len(parents))
    u, happened = np.empty(points.shape[1], np.uint16), np.empty(len(follow_after), np.bool_)
    for d in range(draws):
        common = between_sites[d] if sites > 1 else 1.0
        together, apart = math.sqrt(common), math.sqrt(1 - common)
        weights = cell_shares[min(d, len(cell_shares) - 1)]  # One row may serve all the draws.
        shared, own = np.sqrt(correlation[d]), np.sqrt(1 - correlation[d])
        for k in range(events):
            for column in range(len(u)):
                u[column] = points[k, column] ^ shifts[d, column]
            cell = picks[u[CELL]]
            origin[d, k], share[d, k] = cells.origin[cell], weights[cell]
            within_band = (u[SHAKING] + 0.5) / LEVELS - 0.5
            for s in range(sites):
                z = together * normal[u[SHAKING]] + apart * normal[u[at_shaking + s]]
                shaking[s] = log_intensity[cell, s] + width[cell] * within_band + sd[cell] * z
            at_trigger[d, k] = shaking[trigger_site]

            longest = 0.0
            for a in range(count):
                strength = own[a] * normal[u[STRENGTHS + a]] + shared[a] * normal[u[at_site + site[a]]]
                state, down[a] = -1, 0.0
                if table_of[a] >= 0:
                    place = (shaking[site[a]] - log_medians[d, a, 0] - grid[0]) / (grid[1] - grid[0]) + 0.5
                    at, rank = int(min(max(place, 0), tables.shape[2] - 1)), _normal_cdf(strength)
                    while state + 1 < states and rank < tables[table_of[a], state + 1, at]:
                        state += 1
                else:
                    while state + 1 < states and (
                        shaking[site[a]] > log_medians[d, a, state + 1] + betas[d, a, state + 1] * strength
                    ):
                        state += 1
                if state < 0:
                    continue
                if a == largest:
                    largest_state[d, k] = state + 1
                ratio, down[a] = ratios[d, a, state], days[d, a, state]
                if scatter[d, a, state] > 0:
                    z = centre[d, a, state] + scatter[d, a, state] * normal[u[at_ratio + a]]
                    ratio = _normal_cdf(z)
                if days_scatter[a] > 0:
                    down[a] *= math.exp(days_scatter[a] * (normal[u[at_days + a]] - days_scatter[a] / 2))
                for f in range(follow_start[a], follow_start[a + 1]):
                    possible = follow_after[f] < 0 or happened[follow_after[f]]
                    happened[f] = possible and (u[at_follow + f] + 0.5) / LEVELS < follow_chance[d, f, state]
                    if happened[f]:
                        ratio += (1 - ratio) * follow_ratio[d, f]
                        down[a] += follow_days[d, f]
                bills[d, k] += value[d, a] * ratio
                longest = max(longest, down[a])

            day, mark = 0.0, 0
            while day < longest:  # Output is constant until the next asset, or the spare capacity, is back.
                until = spare_start[d] if day < spare_start[d] < longest else longest
                for a in range(count):
                    if day < down[a] < until:
                        until = down[a]
                spare = spare_share[d] if day >= spare_start[d] else 0.0
                missing = max(1 - spare - _output(day, down, parents, shares, parallel, level), 0.0)
                lost[d, k] += missing * (until - day)
                while mark < len(times) and times[mark] < until:
                    stopped[d, mark] += missing / events
                    mark += 1
                day = until
    return origin, largest_state, share, bills, lost, at_trigger, stopped
