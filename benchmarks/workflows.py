"""What check, validate and monitor cost, against run on the same example.

    python benchmarks/workflows.py [EXAMPLE ...]

It takes about twenty minutes. Compile caches are warmed first, which makes `run` cheap and the ratios hard.
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd
from commands import cost, heading, row

import firmrisk
from firmrisk.models import NAMES

DATED = {"orders": "ledger", "market": "prices"}


def measure(example, folder):
    study = firmrisk.init(folder, example)
    out = ("--out", folder / "run", "--force")
    check = min(cost("check", study).seconds for _ in range(3))
    row(f"`check`, {example}", f"{check:.2f} s", "about 1 s", check < 1.5)
    run = min(cost("run", study, *out) for _ in range(2))
    validate = cost("validate", study, *out)
    ratio = validate.seconds / run.seconds
    found = f"{ratio:.1f} times ({validate.seconds:.0f} s against {run.seconds:.0f} s), {validate.megabytes:,.0f} MB"
    row(f"`validate` against `run`, {example}", found, "20 times, 4 GB", ratio <= 20 and validate.megabytes < 4000)
    if example in DATED:
        last = pd.Period(firmrisk.check(study)["tables"][DATED[example]]["last"], "M")
        few, many = (cost("monitor", study, "--from", last - (months - 1), *out) for months in (3, 24))
        ratio = many.seconds / run.seconds
        row(f"24 months of `monitor` against `run`, {example}", f"{ratio:.1f} times", "5 times", ratio <= 5)
        growth = many.megabytes / few.megabytes
        row(f"memory of 24 months against 3, {example}", f"{growth:.2f} times", "flat", growth < 1.15)


if __name__ == "__main__":
    heading()
    seconds = min(cost("--help").seconds for _ in range(3))
    row("`--help`", f"{seconds:.2f} s", "about 1 s", seconds < 1.5)
    for name in sys.argv[1:] or NAMES:
        with tempfile.TemporaryDirectory() as scratch:
            measure(name, Path(scratch))
