"""Simulation-based calibration of a case: refits on all cores, ranking parameters and headline figures."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numba
import numpy as np
import pandas as pd

from firmrisk.data.parameters import Array, at_point, draw_count, stream
from firmrisk.data.progress import Clock
from firmrisk.data.results import Findings
from firmrisk.inference.block import Block
from firmrisk.inference.evidence import ranks
from firmrisk.simulate.figures import Estimate
from firmrisk.steps.cases import Case, headlines, simulate_case

PATHS_PER_DRAW = 256


def calibration_test(case: Case, block: Block, count: int, clock: Clock) -> Findings:
    """Refit ``block`` on ``count`` simulated data sets.

    A figure is a function of the parameters, so its rank is uniform too. It is computed on the study's own state
    and settings, with every other parameter at its point estimate.
    """
    sections = case.study.sections
    rng = stream(sections.run.seed, block.name, "ties")
    found, recoveries = [], []
    pool = ThreadPoolExecutor(numba.config.NUMBA_DEFAULT_NUM_THREADS)  # The sampler works outside Python's lock.
    try:
        jobs = [pool.submit(ranks.replicate, block, sections.run.seed, number) for number in range(count)]
        for job in clock.each(f"Refitting {block.name} on simulated data", jobs):
            with clock.stage("sample"):
                replication = job.result()
            # With one seed for all, the truth would meet the same paths every time, and so the same luck.
            figures = _figures(case, replication, clock, int(rng.integers(2**31)))
            values = ranks.quantities(replication) | {name: each.by_draw[:-1] for name, each in figures.items()}
            found.append({name: ranks.rank(each, rng) for name, each in values.items()})
            recoveries += [
                (block.name, name, *_recovery(each.by_draw, sections.run.interval))
                for name, each in figures.items()
                if each.meaning.kind == "probability"
            ]
    finally:
        pool.shutdown(cancel_futures=True)
    verdict = ranks.judge(block.name, pd.DataFrame(found), sections.run.interval, sections.checks)
    columns = ["block", "figure", "truth", "plug_in", "lower", "median", "upper"]
    return verdict + Findings.of(sbc_recovery=pd.DataFrame(recoveries, columns=columns))


def _figures(case: Case, replication: ranks.Replication, clock: Clock, seed: int) -> Mapping[str, Estimate]:
    """The headline figures at the truth, then at each posterior draw, and last at the point estimate."""
    refitted = {
        name: replace(each, draws=np.concatenate([each.draws, each.point[np.newaxis]]))
        for name, each in replication.parameters.items()
    }
    parameters = case.with_fitted({**at_point(case.fitted), **refitted}).parameters
    # Draws that do not come from this refit, such as a default curve's, would give the truth the same luck each time.
    own = {name.partition(".")[0] for name in refitted}
    others = {n: each for n, each in parameters.items() if each.source == "believed" or n.partition(".")[0] not in own}
    parameters = {**parameters, **at_point(others)}
    context = case.context(clock, detail="draws", seed=seed, paths=PATHS_PER_DRAW * draw_count(parameters))
    figures = headlines(simulate_case(case, context, parameters))
    return {name: each for name, each in figures.items() if len(each.values) == ranks.KEPT + 2}


def _recovery(values: Array, interval: float) -> tuple[float, ...]:
    """The truth, the plug-in, and the posterior's lower bound, median and upper bound."""
    levels = [(1 - interval) / 2, 0.5, (1 + interval) / 2]
    return values[0], values[-1], *np.quantile(values[1:-1], levels, method="weibull")
