"""A first and a second run of each example, against an earlier release in the same run.

    python benchmarks/second_run.py OLD_PYTHON [EXAMPLE ...]

OLD_PYTHON is an interpreter in which release 0.1 (commit 88bc385) is installed. Each run is a new process. A first
run starts with empty caches. The second run of `orders`, `market` and `seismic` is on other data than the first.
Times are CPU seconds, which other work on the machine hardly changes.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from commands import cost, heading, row

OTHER_DATA = {
    "orders": ("ledger.csv", lambda rows: rows[rows["customer"] != rows["customer"].iloc[-1]].iloc[20:]),
    "market": ("market.csv", lambda rows: rows.iloc[30:]),
    "seismic": ("survey.csv", lambda rows: rows.iloc[::2]),
}


def write_studies(example, old_python, folder):
    """The old release's example, which both releases read, and a copy with other data."""
    first, second = folder / "first", folder / "second"
    subprocess.run(
        [old_python, "-P", "-m", "firmrisk", "init", first, "--example", example], check=True, capture_output=True
    )
    shutil.copytree(first, second)
    if example in OTHER_DATA:
        name, change = OTHER_DATA[example]
        change(pd.read_csv(second / name, dtype=str)).to_csv(second / name, index=False)
    if example == "orders":
        customers, ledger = pd.read_csv(second / "customers.csv", dtype=str), pd.read_csv(second / "ledger.csv")
        customers[customers["customer"].isin(ledger["customer"])].to_csv(second / "customers.csv", index=False)
    return first, second


def two_runs(python, studies, caches):
    """The CPU seconds of each run, and the seconds that it spent compiling."""
    environment = os.environ | {
        "FIRMRISK_CACHE": str(caches / "firmrisk"),
        "NUMBA_CACHE_DIR": str(caches / "numba"),
        "PYTENSOR_FLAGS": f"base_compiledir={caches / 'pytensor'}",
    }
    for study in studies:
        spent = cost("run", study, "--out", study / "run", "--force", python=python, environment=environment)
        seconds = json.loads((study / "run/results.json").read_text("utf-8"))["provenance"]["seconds"]
        print(f"  {python} {study.name}: {spent.seconds:.0f} s, {spent.cpu:.0f} s of CPU, {seconds}", file=sys.stderr)
        yield spent.cpu, seconds["compile"]


def compare(measure, new, old, goal):
    row(measure, f"{new / old:.2f} ({new:.1f} s against {old:.0f} s)", f"at most {goal:.2f}", new / old <= goal)


if __name__ == "__main__":
    heading()
    for example in sys.argv[2:] or ("market", "seismic", "orders", "firm"):
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            studies = write_studies(example, sys.argv[1], folder)
            old_first, old_second = two_runs(sys.argv[1], studies, folder / "old")
            new_first, new_second = two_runs(sys.executable, studies, folder / "new")
        compare(f"`{example}`, first run", new_first[0], old_first[0], 1)
        compare(f"`{example}`, second run", new_second[0], old_second[0], 1 / 3)
        compare(f"`{example}`, compiling in the second run", new_second[1], old_second[1], 0.1)
