"""What check, validate and monitor cost, against run on the same example.

    python -m benchmarks.workflows [EXAMPLE ...]

It takes about twenty minutes. Times are CPU seconds, so that more cores would not flatter the refits.
`validate` goes first, so `run` finds the compile caches warm, which makes the ratios hard.
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd

import firmrisk
from benchmarks.commands import cost, heading, row

DATED = {"orders": "ledger", "market": "prices"}


def against(measure, spent, run, goal):
    ratio = spent.cpu / run.cpu
    found = f"{ratio:.1f} times ({spent.cpu:.0f} s against {run.cpu:.0f} s), {spent.megabytes:,.0f} MB"
    row(measure, found, f"{goal} times, 4 GB", ratio <= goal and spent.megabytes < 4000)


def measure(example, folder):
    study = firmrisk.init(folder, example)
    out = ("--out", folder / "run", "--force")
    check = min(cost("check", study).cpu for _ in range(3))
    row(f"`check`, {example}", f"{check:.2f} s", "about 1 s", check < 1.5)
    validate = cost("validate", study, *out)
    run = cost("run", study, *out)
    against(f"`validate` against `run`, {example}", validate, run, 20)
    if example in DATED:
        last = pd.Period(firmrisk.check(study)["tables"][DATED[example]]["last"], "M")
        many = cost("monitor", study, "--from", last - 23, *out)
        against(f"24 months of `monitor` against `run`, {example}", many, run, 5)
        growth = many.megabytes / run.megabytes
        row(f"memory of 24 months against one `run`, {example}", f"{growth:.2f} times", "flat", growth < 1.15)


if __name__ == "__main__":
    heading()
    seconds = min(cost("--help").cpu for _ in range(3))
    row("`--help`", f"{seconds:.2f} s", "about 1 s", seconds < 1.5)
    for name in sys.argv[1:] or ("orders", "market", "seismic", "firm"):
        with tempfile.TemporaryDirectory() as scratch:
            measure(name, Path(scratch))
