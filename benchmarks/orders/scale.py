"""How the order model's time and memory grow with the ledger.

    FIRMRISK_REFERENCE_DATA=... python -m benchmarks.orders.scale [--only time|memory]

Each figure is one `firmrisk run` with default settings in a new process, after a run that fills the cache. The example
loses its scenarios, for the other studies have none. The largest ledger is synthetic.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

import firmrisk
from benchmarks.orders.invoices import study

CUSTOMERS, ROWS, MOST_GIGABYTES = 100_000, 5_000_000, 4


def written(document, folder):
    folder.mkdir()
    document["orders"]["ledger"].to_csv(folder / "ledger.csv", index=False)
    orders = {
        key: value if isinstance(value, str) else float(value)
        for key, value in document["orders"].items()
        if key != "ledger"
    }
    (folder / "study.toml").write_text(tomli_w.dumps(document | {"orders": orders | {"ledger": "ledger.csv"}}))
    return folder


def run(folder):
    """Wall seconds, CPU seconds and peak gigabytes."""
    command = [sys.executable, "-m", "firmrisk", "run", folder / "study.toml", "--out", folder / "run", "--force"]
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, 3):  # With 3, a check failed and the run is whole.
        sys.exit(f"The run of {folder.name} ended with status {os.waitstatus_to_exitcode(status)}.")
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e6


def times(scratch):
    if not (folder := os.environ.get("FIRMRISK_REFERENCE_DATA")):
        sys.exit("Set FIRMRISK_REFERENCE_DATA to the folder of reference data.")
    sales = pd.read_parquet(Path(folder) / "invoices" / "sales.parquet").astype({"firm": str, "date": str})
    counts = sales.groupby("firm")["customer"].nunique()
    example = scratch / "example"
    firmrisk.init(example, "orders")
    document = tomllib.loads((example / "study.toml").read_text())
    (example / "study.toml").write_text(tomli_w.dumps(document | {"scenarios": {}}))
    run(example)
    wall, cpu, _ = run(example)
    print(f"| the example | {wall:.0f} s, {cpu:.0f} CPU s | | |")
    for firm, goal in ((counts[counts >= 1000].idxmin(), 2), (counts.idxmax(), 3)):
        own_wall, own_cpu, _ = run(written(study(sales[sales["firm"] == firm], "2019-12", {}), scratch / firm))
        found = f"{own_wall / wall:.2f} times its time, {own_cpu / cpu:.2f} times its CPU"
        verdict = "met" if own_wall <= goal * wall else "missed"
        print(f"| {counts[firm]:,} customers | {found} | {goal} times | {verdict} |")


def memory(scratch):
    """Ten years of lines. Customers' sizes follow Zipf's law, and each stays three years on average."""
    rng = np.random.default_rng(0)
    often = np.arange(1, CUSTOMERS + 1) ** -0.8
    customer = np.concatenate([np.arange(CUSTOMERS), rng.choice(CUSTOMERS, ROWS - CUSTOMERS, p=often / often.sum())])
    first, span = rng.uniform(0, 3652, CUSTOMERS), rng.exponential(1100, CUSTOMERS)
    days = (first[customer] + span[customer] * rng.random(ROWS)).astype(int) % 3652
    lines = pd.DataFrame(
        {
            "date": pd.date_range("2010-01-01", periods=3652).strftime("%Y-%m-%d").to_numpy()[days],
            "customer": np.char.mod("C%06d", np.arange(CUSTOMERS)).astype(object)[customer],
            "amount": rng.lognormal(5, 1, ROWS).round(2),
        }
    )
    folder = written(study(lines, "2019-12", {}), scratch / "large")
    del lines
    wall, _, peak = run(folder)
    verdict = "met" if peak < MOST_GIGABYTES else "missed"
    print(f"| {CUSTOMERS:,} customers, {ROWS:,} rows | {peak:.1f} GB, {wall:.0f} s | {MOST_GIGABYTES} GB | {verdict} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", choices=["time", "memory"])
    only = parser.parse_args().only
    print("| ledger | found | goal | |\n| --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as temporary:
        for name, measure in {"time": times, "memory": memory}.items():
            if only in (None, name):
                measure(Path(temporary))
