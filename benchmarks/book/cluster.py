"""Loan books of 10 and 100 fitted firms, and of 100,000 snapshots. All the firms are synthetic.

    python -m benchmarks.book.cluster [--example market]

Each fitted firm is the example with a seed of its own. With the market example it takes about ten minutes.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import firmrisk
from benchmarks.commands import cost, heading, row

SNAPSHOTS = 100_000


def fitted_books(example, folder):
    template = firmrisk.init(folder, example)

    def book(firms, workers):
        table = folder / "firms.csv"
        pd.DataFrame({"firm": [f"Firm {n}" for n in range(firms)], "run.seed": range(firms)}).to_csv(table, index=False)
        out = folder / f"book-{firms}-{workers}"
        spent = cost("portfolio", table, "--template", template, "--out", out, "--workers", workers, cores=workers)
        assert firmrisk.load(out).results["portfolio"]["ranked"] == firms
        return spent

    lone = min(cost("run", template, "--out", folder / "run", "--force") for _ in range(2))
    ten, hundred = book(10, 2), book(100, 2)
    further = (hundred.seconds - ten.seconds) / 90
    ratio = hundred.seconds / ten.seconds
    found = f"{ratio:.1f} times ({hundred.seconds:.0f} s against {ten.seconds:.0f} s)"
    row("time of 100 firms against 10", found, "10 times", ratio <= 10)
    ratio = hundred.megabytes / ten.megabytes
    row("memory of 100 firms against 10", f"{ratio:.2f} times ({hundred.megabytes:,.0f} MB)", "flat", ratio < 1.15)
    found = f"{further / lone.seconds:.2f} ({further:.2f} s against {lone.seconds:.1f} s)"
    row("each further firm against a lone `run`", found, "0.2", further <= lone.seconds / 5)
    alone = (book(24, 1).seconds - book(4, 1).seconds) / 20
    found = f"{alone / further:.2f} times ({alone:.2f} s a further firm on one)"
    row("two workers against one, each on a core", found, "1.7 times", alone >= 1.7 * further)


def snapshots(folder):
    rng = np.random.default_rng(1)
    columns = {
        "firm": [f"Firm {number}" for number in range(SNAPSHOTS)],
        "equity": rng.lognormal(7, 1, SNAPSHOTS),
        "debt": rng.lognormal(7.5, 1, SNAPSHOTS),
        "equity_volatility": rng.uniform(0.15, 0.8, SNAPSHOTS),
        "exposure": rng.lognormal(4, 1, SNAPSHOTS),
    }
    pd.DataFrame(columns).assign(rate=0.02, horizon_years=1).round(4).to_csv(folder / "snapshots.csv", index=False)
    spent = cost("portfolio", folder / "snapshots.csv", "--out", folder / "snapshots")
    assert firmrisk.load(folder / "snapshots").results["portfolio"]["ranked"] == SNAPSHOTS
    no_folders = not (folder / "snapshots/firms").exists()
    row(f"{SNAPSHOTS:,} snapshots", f"{spent.seconds:.1f} s", "seconds, no folders", spent.seconds < 30 and no_folders)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--example", default="market")
    heading()
    with tempfile.TemporaryDirectory() as scratch:
        snapshots(Path(scratch))
        fitted_books(parser.parse_args().example, Path(scratch))
