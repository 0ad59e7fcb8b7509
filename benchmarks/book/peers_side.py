"""The peer's side of `speed`. It runs in the environment of creditriskengine."""

import time

import numpy as np
from creditriskengine.portfolio.copula import simulate_single_factor

YEARS_AT_ONCE = 500
"""It holds every firm of every year in memory, so it is called in pieces."""


def losses(pds, lgds, exposures, correlation, years):
    """The loss of each simulated year, and the processor's seconds."""
    arrays = [np.array(each) for each in (pds, lgds, exposures)]
    start = time.process_time()
    found = [
        simulate_single_factor(*arrays, correlation, YEARS_AT_ONCE, seed) for seed in range(years // YEARS_AT_ONCE)
    ]
    return {"seconds": time.process_time() - start, "losses": np.concatenate(found).tolist()}
