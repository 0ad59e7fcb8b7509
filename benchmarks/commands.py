"""Timing the command line as a user meets it: a fresh process each time. Memory is measured on Linux."""

import os
import subprocess
import sys
import time
from typing import NamedTuple


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    """The peak of the largest single process."""
    cpu: float
    """Seconds on all cores together, which other work on the machine hardly changes."""


def cost(*arguments, cores=None, python=sys.executable, environment=None):
    """Run ``firmrisk`` with these arguments, on the first ``cores`` cores if that is given."""
    chosen = sorted(os.sched_getaffinity(0))[:cores]
    start = time.perf_counter()
    process = subprocess.Popen(
        [python, "-P", "-m", "firmrisk", *map(str, arguments)],
        env=environment,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: os.sched_setaffinity(0, chosen),
    )
    _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, 3):
        raise RuntimeError(f"firmrisk {' '.join(map(str, arguments))} broke down")
    return Cost(time.perf_counter() - start, usage.ru_maxrss / 1e3, usage.ru_utime + usage.ru_stime)


def row(measure, found, goal, met):
    print(f"| {measure} | {found} | {goal} | {'met' if met else 'missed'} |", flush=True)


def heading():
    print("| measure | found | goal | |\n| --- | --- | --- | --- |")
