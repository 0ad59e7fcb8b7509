"""How often `recalibrate` says "replace", on synthetic histories with and without a change in the new rows.

    python -m benchmarks.recalibration shares|changing|walk|orders|paper [--histories 100]

Each history is fitted once, and then continued with and without the change. The test of the new rows is called
directly, which saves the refit. On the first history, the whole command is run too, and must agree.
"""

import argparse
import sys

import numpy as np
import pandas as pd
from support import ledgers, studies

import firmrisk
from benchmarks.market.histories import DEBT, DRIFT, RATE, call
from firmrisk.data.progress import Clock
from firmrisk.data.study.study import open_study
from firmrisk.models.fitter import Fitter
from firmrisk.steps.cases import fit_case, read_case
from firmrisk.steps.incumbent import score_new_rows

RUN = {"chains": 1, "draws": 400, "tune": 300, "paths": 4000}
MOST_FALSE, LEAST_CAUGHT = 0.1, 0.9


def shares(seed, factor, **keys):
    """Four years of prices, and then a month at ``factor`` times the volatility. With no factor, the four years."""
    volatility = np.repeat([0.2, 0.2 * (factor or 1)], [1008, 21])
    returns = DRIFT / 252 + volatility * np.random.default_rng(seed).normal(size=len(volatility)) / np.sqrt(252)
    equity, _ = call(250 * np.exp(returns.cumsum()), 0.2)
    prices = pd.DataFrame({"date": pd.bdate_range("2021-01-04", periods=len(equity)), "equity": equity})
    market = {"prices": prices if factor else prices[:1008], "debt": DEBT, "rate": RATE, "horizon_years": 1}
    return studies.listed_firm(run=RUN, market=market | keys)


def changing(seed, factor):
    return shares(seed, factor, volatility_model="changing")


def walk(seed, factor):
    """The share, and not the assets, has a constant volatility. So the assets' moves with the leverage."""
    prices = studies.prices(1029, np.repeat([0.3, 0.3 * (factor or 1)], [1008, 21]), seed)
    return studies.listed_firm(run=RUN, market={"prices": prices if factor else prices[:1008], "debt": 1000})


def orders(seed, factor, **keys):
    """Five years of nine customers' orders, and then a year at ``factor`` times the scatter."""
    scatter, frequency = np.repeat([0.15, 0.15 * (factor or 1)], [60, 12]), [1, 1, 1, 1, 1, 1, 0.8, 0.6, 0.5]
    amounts = ledgers.steady_orders(9, len(scatter), np.random.default_rng(seed), scatter, frequency)
    return ledgers.study(ledgers.ledger(amounts if factor else amounts[:, :60]), RUN, **keys)


def paper(seed, factor):
    return orders(seed, factor, amounts="paper")


KINDS = {
    "shares": (shares, 2),
    "changing": (changing, 2),
    "walk": (walk, 2),
    "orders": (orders, 1.5),
    "paper": (paper, 1.5),
}


def replaces(make, seed, factors):
    old = read_case(open_study(make(seed, None)))
    old = fit_case(old, Fitter(old.study.sections.run, Clock()))
    checks = [score_new_rows(old, open_study(make(seed, each))).checks[0] for each in factors]
    for factor, check in zip(factors, checks, strict=True):
        print(f"History {seed}, times {factor}: {check.message}", file=sys.stderr)
    return [check.verdict != "pass" for check in checks]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kind", choices=KINDS)
    parser.add_argument("--histories", type=int, default=100)
    options = parser.parse_args()
    make, change = KINDS[options.kind]
    table = pd.DataFrame([replaces(make, seed, (1, change)) for seed in range(options.histories)], columns=[1, change])
    for factor, met in ((1, table[1].mean() <= MOST_FALSE), (change, table[change].mean() >= LEAST_CAUGHT)):
        print(f"Times {factor}: replace in {table[factor].sum()} of {len(table)}; {'met' if met else 'missed'}")
    old = firmrisk.run(make(0, None))
    for factor in table:
        whole = firmrisk.recalibrate(old, make(0, factor)).results["recommendation"]
        assert (whole == "replace") == table[factor][0], "the whole command disagrees"


if __name__ == "__main__":
    main()
