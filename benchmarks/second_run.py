"""A second run of each example, against the last release in the same run.

    python -m benchmarks.second_run OLD_PYTHON [EXAMPLE ...]

OLD_PYTHON is an interpreter in which release 0.2 (commit 62dfe65) is installed. Each run is a new process. A short
first run fills the cache; the second run of `orders`, `market` and `seismic` is on other data than the first.
Times are CPU seconds, which other work on the machine hardly changes.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import pandas as pd
import tomli_w

from benchmarks.commands import cost, heading, row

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


def shorten(study):
    """Few draws and paths compile the same code."""
    document = tomllib.loads((study / "study.toml").read_text("utf-8")) | {"run": {"draws": 100, "paths": 20_000}}
    (study / "study.toml").write_text(tomli_w.dumps(document), "utf-8")


def second_run(python, first, second):
    """Its CPU seconds."""
    cost("run", first, "--out", first / "run", "--force", python=python)
    spent = cost("run", second, "--out", second / "run", "--force", python=python)
    seconds = json.loads((second / "run/results.json").read_text("utf-8"))["provenance"]["seconds"]
    print(f"  {python}: {spent.seconds:.0f} s, {spent.cpu:.0f} s of CPU, {seconds}", file=sys.stderr)
    return spent.cpu


if __name__ == "__main__":
    heading()
    for example in sys.argv[2:] or ("market", "seismic", "orders", "firm"):
        with tempfile.TemporaryDirectory() as scratch:
            first, second = write_studies(example, sys.argv[1], Path(scratch))
            shorten(first)
            old, new = (second_run(python, first, second) for python in (sys.argv[1], sys.executable))
        row(f"`{example}`", f"{new / old:.2f} ({new:.0f} s against {old:.0f} s)", "at most 1.25", new / old <= 1.25)
