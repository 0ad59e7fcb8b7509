"""How many paths a PD needs."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.parameters import Array
from firmrisk.simulate.orders.paths.engine import Simulator, Tally, run
from firmrisk.simulate.orders.paths.kernel import DEFAULTED, HITS
from firmrisk.simulate.orders.paths.lanes import LANES

MOST_WORK = 1.5e9
"""The most paths, times series, times months, that `precision` may ask for: some seconds on one core."""
FEWEST_PATHS = 2**17
ROUGHEST = 0.03
"""A run that stops at a larger error may not yet have met its heavy weights, and then understates that error."""
HOPELESS = 2**20
"""Where so many tilted paths see no default, more would not help."""
FEWEST_PER_DRAW = 256
DRAW_ERROR = 0.35
"""The interval needs each draw's own PD to about this relative error, for which a quarter of the work may go."""
SLIGHT = 0.1
"""A closure value puts many draws at or near a PD of 0. One below this share of the mean PD need not be resolved."""
FEWEST_BATCHES = 512
"""Over all draws, so that the error of the estimated Monte Carlo error is about 3%."""
PLAIN_DEFAULTS = 2000
"""So many defaults on plain paths test a weighted PD to about 2%."""
FEWEST_PLAIN_PATHS = 128_000


def relative_error(batches: Array) -> float:
    """The standard error that the paths leave in the mean of (draws, batches), over that mean."""
    mean = batches.mean()
    return math.sqrt((batches / mean).var(axis=1, ddof=1).mean() / batches.size) if mean else math.inf


def draw_error(batches: Array) -> float:
    """The median draw's relative standard error. A draw with no default counts as 1."""
    means = batches.mean(axis=1)
    errors = batches.std(axis=1, ddof=1) / math.sqrt(batches.shape[1])
    return float(np.median(np.divide(errors, means, out=np.ones_like(means), where=means > 0)))


def weighty_draws(simulator: Simulator, batches: Array) -> NDArray[np.bool_]:
    """The draws whose own PD the interval needs."""
    means = batches.mean(axis=1)
    return np.asarray(means >= (0 if simulator.model.firm.closure_value is None else SLIGHT * means.mean()))


def layout(simulator: Simulator, paths: int) -> tuple[int, int]:
    """The blocks and groups of each draw that give at least `paths` in all."""
    blocks = math.ceil(paths / (simulator.draws * LANES))
    groups = min(math.ceil(FEWEST_BATCHES / (simulator.draws * LANES)), blocks)
    return math.ceil(blocks / groups), groups


def affordable(simulator: Simulator, work: float = MOST_WORK) -> int:
    """The paths that `work` pays for. The firm itself costs as much as three series, and a long horizon
    makes each month dearer, for it moves more forecasts.
    """
    months = simulator.model.horizon
    return int(work / ((len(simulator.model.history.customer) + 3) * months * max(1, (months + 48) / 60)))


def plain_paths(tally: Tally, most: int) -> int:
    """The plain paths that the check of a PD needs, up to `most`. With one draw they alone set the outcomes' error."""
    pd = tally.batches(DEFAULTED).mean()
    if len(tally.totals) == 1 or pd * most < PLAIN_DEFAULTS:
        return most
    return min(max(math.ceil(PLAIN_DEFAULTS / pd), FEWEST_PLAIN_PATHS), most)


def _allowed(batches: Array, precision: float) -> float:
    """The squared relative error that the paths may leave: what the finite number of draws does not use up.

    That is taken generously, for draws are correlated. The paths never get less than half of the precision.
    """
    means = batches.mean(axis=1)
    spread = max(means.var() / means.mean() ** 2 / len(means) - relative_error(batches) ** 2, 0) if means.any() else 0
    return float(max(((0.9 if len(means) == 1 else 0.75) * precision) ** 2 - 2 * spread, (precision / 2) ** 2))


def resolve(
    simulator: Simulator,
    precision: float,
    at_least: int = 0,
    progress: Callable[[int, int], None] = lambda done, total: None,
    work: float = MOST_WORK,
) -> Tally:
    """Add paths until the mean PD has the relative `precision`, or the `work` is spent."""
    precision = min(precision, ROUGHEST)
    most = max(affordable(simulator, work), at_least, FEWEST_BATCHES)
    per_draw = FEWEST_PER_DRAW if simulator.model.firm.closure_value is None else FEWEST_PER_DRAW // 2
    blocks, groups = layout(simulator, max(min(max(FEWEST_PATHS, per_draw * simulator.draws), most), at_least))
    last, tally = layout(simulator, most)[0], None
    while True:
        tally = run(simulator, blocks, groups, after=tally, progress=progress)
        batches = tally.batches(DEFAULTED)
        shortfall = relative_error(batches) ** 2 / _allowed(batches, precision)
        if 4 * blocks < last:
            shortfall = max(shortfall, (draw_error(batches[weighty_draws(simulator, batches)]) / DRAW_ERROR) ** 4)
        unseen = (tally.paths >= HOPELESS and not tally.totals[:, HITS].any()) or simulator.cannot_cross
        if shortfall <= 1 or blocks >= last or unseen:
            return tally
        # Overshooting a little keeps the run from stopping just when its error happens to look small.
        blocks = min(math.ceil(blocks * min(1.3 * shortfall, 8)), last)
