"""The speed of a book's loss distribution. All the loans are synthetic.

    python -m benchmarks.book.speed [peer] [draws]

``peer`` compares the simulation with creditriskengine's. ``draws`` times the whole command, with 1,000 parameter draws
and 12 sectors, on 10,000 and on 100,000 loans. Together they take about three minutes.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import firmrisk
from benchmarks import peers
from benchmarks.commands import cost, heading, row
from firmrisk.simulate.book.model import LossModel, Values
from firmrisk.simulate.book.sampling import plan_for
from firmrisk.simulate.book.tail import simulate_loss

CORRELATION, ERROR, PEER_YEARS = 0.2, 0.01, 40_000
TEMPLATE = """
[firm]
lgd = { dist = "beta", mean = 0.45, sd = 0.05 }
[portfolio]
correlation = { dist = "beta", mean = 0.2, sd = 0.04 }
[run]
chains = 1
draws = 1000
"""
GRADES = 0.0005 * 2.0 ** np.arange(9)


def loans(count):
    rng = np.random.default_rng(1)
    columns = {
        "firm": [f"Firm {number}" for number in range(count)],
        "exposure": rng.lognormal(4, 1.2, count).round(2),
        "pd": np.minimum(rng.lognormal(np.log(0.008), 1.1, count), 0.3).round(6),
        "sector": rng.integers(12, size=count),
    }
    return pd.DataFrame(columns)


def against_the_peer():
    """The peer's time is scaled to the years that plain simulation needs, as its error falls with their square root."""
    book = loans(10_000)
    values = Values(book["pd"].to_numpy(), 0.45 * book["exposure"].to_numpy(), CORRELATION, 0.5)
    model = LossModel(np.zeros(len(book), int), values, lambda _: values, 1)
    start, seeds = time.process_time(), range(20)
    runs = [simulate_loss(model, plan_for(model, seed), ERROR) for seed in seeds]
    ours = (time.process_time() - start) / len(seeds)
    found = [run.distribution.quantile(0.001) for run in runs]
    error, stated = np.std(found, ddof=1) / np.mean(found), np.mean([run.relative_error(0.001) for run in runs])
    row("error of `var_999` over 20 seeds", f"{error:.2%} (stated: {stated:.2%})", "1%", error <= ERROR)

    python = peers.environment("book", ["creditriskengine==0.31.0"])
    arrays = {"pds": book["pd"].tolist(), "lgds": [0.45] * len(book), "exposures": book["exposure"].tolist()}
    script = Path(__file__).with_name("peers_side.py")
    peer = peers.call(python, script, "losses", **arrays, correlation=CORRELATION, years=PEER_YEARS)
    low, high = (np.mean([run.distribution.quantile(tail) for run in runs]) for tail in (0.0012, 0.0008))
    peer_error = np.sqrt(0.001 * 0.999 / PEER_YEARS) * (high - low) / 0.0004 / np.mean(found)
    gap = np.quantile(peer["losses"], 0.999) / np.mean(found) - 1
    row("the peer's `var_999` against ours", f"{gap:+.1%}", f"within {3 * peer_error:.1%}", abs(gap) < 3 * peer_error)
    theirs = peer["seconds"] * (peer_error / ERROR) ** 2
    found = f"{theirs / ours:,.0f} times as fast ({ours:.2f} s against {theirs:.0f} s)"
    row("10,000 loans to a 1% error, against creditriskengine", found, "100 times", theirs >= 100 * ours)


def with_draws(folder):
    (folder / "template.toml").write_text(TEMPLATE)
    spent = {}
    for count in (10_000, 100_000):
        book = loans(count)
        nearest = GRADES[np.abs(np.log(book["pd"].to_numpy()[:, None] / GRADES)).argmin(axis=1)]
        book["pd"] = [f"{{ dist = 'beta', mean = {each}, sd = {each / 3} }}" for each in nearest]
        book.to_csv(folder / "loans.csv", index=False)
        out = folder / str(count)
        spent[count] = cost(
            "portfolio", folder / "loans.csv", "--template", folder / "template.toml", "--out", out, cores=2
        )
        run = firmrisk.load(out)
        var, seconds = run.figures["portfolio.var_999"], run.provenance["seconds"]
        assert run.provenance["draws"] == 1000
        row(f"error of `var_999`, {count:,} loans", f"{var.mcse / var.mean:.2%}", "1%", var.mcse <= ERROR * var.mean)
        print(f"{count:,} loans: {spent[count]}, {seconds}", file=sys.stderr)
    small, large = spent.values()
    found = f"{small.seconds:.1f} s ({small.cpu:.1f} core-seconds)"
    row("10,000 loans, 1,000 draws and 12 sectors: the command", found, "10 s on two cores", small.seconds <= 10)
    found = f"{large.cpu / small.cpu:.1f} times the core-seconds, in {large.megabytes:,.0f} MB"
    row("100,000 loans", found, "10 times, in 2 GB", large.cpu <= 10 * small.cpu and large.megabytes <= 2000)


if __name__ == "__main__":
    parts = sys.argv[1:] or ["peer", "draws"]
    heading()
    if "peer" in parts:
        against_the_peer()
    if "draws" in parts:
        with tempfile.TemporaryDirectory() as scratch:
            with_draws(Path(scratch))
