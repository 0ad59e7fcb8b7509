"""The share-price model against the PyPI packages `merton` and `financepy`: python -m benchmarks.market.against_peers

The first run installs each peer in an environment of its own under build/peers, since their pins conflict.
Times are on the wall clock, once compiled. Ours are the median of five.
"""

import argparse
import statistics
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr

import firmrisk
from benchmarks import peers
from benchmarks.market.histories import DEBT, RATE, call, case_of, history
from firmrisk.data.progress import Clock
from firmrisk.models.fitter import Fitter
from firmrisk.steps.cases import fit_case

JOBS = Path(__file__).with_name("peers_side.py")
VERSIONS = {"merton": "1.0.2", "financepy": "1.1.2"}
FIRMS = 10_000


def timed(job):
    answer, seconds = job(), []
    for _ in range(5):
        start = time.perf_counter()
        job()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), answer


def peer(name, function, **arguments):
    return peers.call(peers.environment(name, [f"{name}=={VERSIONS[name]}"]), JOBS, function, **arguments)


def firms(count):
    """Snapshots whose asset volatility is known, with a d2 from 0 to 6."""
    rng = np.random.default_rng(0)
    volatility, rate = rng.uniform(0.03, 0.4, count), rng.uniform(0, 0.05, count)
    assets = DEBT * np.exp(volatility * rng.uniform(0, 6, count) + volatility**2 / 2 - rate)
    equity, d2 = call(assets, volatility, rate)
    geared = volatility * assets * ndtr(d2 + volatility) / equity
    return pd.DataFrame({"equity": equity, "debt": DEBT, "equity_volatility": geared, "rate": rate}), volatility


def row(what, seconds, remark="", goal="", met=None):
    print(f"| {what} | {seconds:.3g} | {remark} | {goal} | {'' if met is None else 'met' if met else 'missed'} |")


def snapshots(peer_firms):
    table, truth = firms(FIRMS)

    def right(found):
        return f"{np.mean(np.abs(np.array(found) / truth[: len(found)] - 1) < 1e-3):.1%} within 0.1% of the truth"

    times = []
    for name, version in VERSIONS.items():
        count = FIRMS if name == "merton" else peer_firms
        found = peer(name, f"{name}_snapshots", firms=table.head(count).to_numpy().tolist())
        times.append(found["seconds"] * FIRMS / count)
        scaled = f", scaled from {count:,}" if count < FIRMS else ""
        row(f"{FIRMS:,} snapshots, {name} {version}{scaled}", times[-1], right(found["volatility"]))
    seconds, found = timed(lambda: firmrisk.merton(table))
    ratio = min(times) / seconds
    remark = f"{ratio:.0f} times the faster peer; {right(found['asset_volatility'])}"
    row(f"{FIRMS:,} snapshots, firmrisk", seconds, remark, "100 times", ratio >= 100)
    large = firms(10 * FIRMS)[0]
    row(f"{len(large):,} snapshots, firmrisk", timed(lambda: firmrisk.merton(large))[0])


def posterior(days, noise):
    """From the prices, once read, to 4 chains of 1,000 draws after 1,000 of warm-up."""
    prices = history(np.random.default_rng(0), days, noise=0.01 * noise)[0]
    case = case_of(prices, noise)
    seconds, fitted = timed(lambda: fit_case(case, Fitter(case.study.sections.run, Clock())))
    return seconds, float(fitted.fitted["market.asset_volatility"].point), prices


def histories():
    seconds, volatility, prices = posterior(1000, noise=False)
    terms = {"equity": prices["equity"].tolist(), "debt": DEBT, "rate": RATE}
    duan = peer("merton", "merton_duan", **terms, survivorship=False)
    row(
        "1,000 days, merton's Duan estimate, no survivorship term",
        duan["seconds"],
        f"volatility {duan['volatility']:.4f}",
    )
    share = seconds / duan["seconds"]
    remark = f"{share:.3f} of merton's time; volatility {volatility:.4f}"
    row("1,000 days, firmrisk's posterior", seconds, remark, "0.1", share <= 0.1)
    for noise in (False, True):
        short, words = (posterior(1000, noise)[0], " with noise") if noise else (seconds, "")
        if noise:
            row("1,000 days, firmrisk's posterior with noise", short)
        long = posterior(10_000, noise)[0]
        remark = f"{long / short:.1f} times that of 1,000"
        row(f"10,000 days, firmrisk's posterior{words}", long, remark, "10 times", long <= 10 * short)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--financepy-firms", type=int, default=1000, help="it solves firms one by one, slowly")
    arguments = parser.parse_args()
    print("| job | seconds | result | goal | |\n| --- | ---: | --- | --- | --- |")
    snapshots(min(arguments.financepy_firms, FIRMS))
    histories()
