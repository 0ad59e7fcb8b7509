"""Timing the command line as a user meets it: a fresh process each time. Memory is measured on Linux."""

import os
import resource
import signal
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


def cost(*arguments, cores=None, python=sys.executable, environment=None, folder=None, code=None, limit=None):
    """Run ``firmrisk`` with these arguments, on the first ``cores`` cores if that is given.

    ``code`` is a program that takes the command's place. A run that reaches ``limit`` CPU seconds gives None.
    """

    def restrict():
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
        if limit:
            resource.setrlimit(resource.RLIMIT_CPU, (limit, limit))

    start = time.perf_counter()
    process = subprocess.Popen(
        [python, "-P", *(["-c", code] if code else ["-m", "firmrisk"]), *map(str, arguments)],
        cwd=folder,
        env=environment,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        preexec_fn=restrict,
    )
    _, status, usage = os.wait4(process.pid, 0)
    cpu = usage.ru_utime + usage.ru_stime
    if limit and os.waitstatus_to_exitcode(status) == -signal.SIGKILL and cpu > limit - 1:
        return None
    if os.waitstatus_to_exitcode(status) not in (0, 3):
        raise RuntimeError(f"firmrisk {' '.join(map(str, arguments))} broke down")
    return Cost(time.perf_counter() - start, usage.ru_maxrss / 1e3, cpu)


def row(measure, found, goal, met):
    print(f"| {measure} | {found} | {goal} | {'met' if met else 'missed'} |", flush=True)


def heading():
    print("| measure | found | goal | |\n| --- | --- | --- | --- |")
