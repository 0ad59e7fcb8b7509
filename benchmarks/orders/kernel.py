"""The order kernel's speed against the NumPy reading in tests/support, and how it scales.

Run it on a quiet machine with at least two cores: `python -m benchmarks.orders.kernel`.
"""

import os
import tracemalloc
from functools import partial
from timeit import timeit

import numpy as np
from support import orders_numpy
from support.orders_models import paper_firm, with_firm, with_uncertainty

from firmrisk.simulate.orders.paths import engine, resolve
from firmrisk.simulate.orders.paths.kernel import DEFAULTED

ROUNDS = 5
NUMPY_BATCHES = (1000, 4000, 16_000)
"""NumPy is given whichever size of batch suits it best."""


def seconds(*works):
    """The best wall time of each work. They take turns, so that a slow spell of the machine falls on all alike."""
    return [
        min(times) for times in zip(*([timeit(work, number=1) for work in works] for _ in range(ROUNDS)), strict=True)
    ]


def use_cores(count):
    os.environ["NUMBA_NUM_THREADS"] = str(count)


def runner(model, paths, *, tilted=False, cores=1):
    """All the work for so many paths, the tables and any tuning included."""

    def work():
        use_cores(cores)
        simulator = engine.prepare(model, 1, tilted=tilted)
        return engine.run(simulator, *resolve.layout(simulator, paths), tilted=tilted)

    return work


def peak_megabytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def rows():
    baseline = {}
    for customers, paths in ((9, 2**21), (50, 2**19)):
        model = paper_firm(customers)
        ours = [runner(model, paths, tilted=tilted) for tilted in (False, True)]
        times = seconds(*ours, *(partial(orders_numpy.simulate, model, size) for size in NUMPY_BATCHES))
        plain, tilted, *numpy = np.divide(times, (paths, paths, *NUMPY_BATCHES))
        baseline[customers] = slow = min(numpy)
        found = f"{slow / plain:.0f} times ({plain * 1e6:.2f} against {slow * 1e6:.0f} µs a path)"
        yield f"paths a second on one core, {customers} customers", found, "50 times", slow / plain >= 50
        yield "the same, with importance sampling", f"{slow / tilted:.0f} times ({tilted * 1e6:.2f} µs)", "", None

    rare = with_firm(paper_firm(), liabilities=2600)
    batches = resolve.resolve(engine.prepare(rare, 1), 0.02).batches(DEFAULTED)
    pd, error = batches.mean(), resolve.relative_error(batches)
    (fast,) = seconds(lambda: resolve.resolve(engine.prepare(rare, 1), 0.02))
    slow = (1 - pd) / pd / error**2 * baseline[9]  # Worked out from the binomial variance: it would take an hour.
    found = f"{slow / fast:,.0f} times less ({fast:.2f} against {slow:,.0f} s)"
    yield f"time to an error of {error:.1%} at a PD of {pd:.1e}", found, "1,000 times less", slow / fast >= 1000

    for label, model in (("one draw", rare), ("4,000 draws", with_uncertainty(rare, 4000))):
        one, two = seconds(*(runner(model, 2**22, tilted=True, cores=cores) for cores in (1, 2)))
        yield f"two cores against one, {label}", f"{one / two:.2f} times", "1.8 times", one / two >= 1.8

    few, many = seconds(*(runner(paper_firm(count), 2**18, tilted=True) for count in (9, 90)))
    yield "90 customers against 9", f"{many / few:.1f} times the time", "at most 12", many / few <= 12
    short, long = (runner(rare, paths, tilted=True) for paths in (2**19, 10 * 2**19))
    ratio = np.divide(*seconds(long, short))
    yield "ten times the paths", f"{ratio:.1f} times the time", "at most 12", ratio <= 12
    small, large = peak_megabytes(short), peak_megabytes(long)
    yield "peak memory at ten times the paths", f"{large:.2f} against {small:.2f} MB", "flat", large < 1.2 * small


if __name__ == "__main__":
    engine.load_kernel()
    print("| measure | found | goal | |\n| --- | --- | --- | --- |")
    for measure, found, goal, met in rows():
        print(f"| {measure} | {found} | {goal} | {'' if met is None else 'met' if met else 'missed'} |", flush=True)
