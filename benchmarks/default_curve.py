"""The default curve on real US firms: fitted on 2003 to 2008, and tested on 2009 to 2011.

python -m benchmarks.default_curve accuracy    # AUC, log loss and yearly counts; beside scikit-learn's boosted trees
python -m benchmarks.default_curve accounts    # the same for the curve of accounts
python -m benchmarks.default_curve years       # years 2 and 3, fitted on 2003 to 2006 and tested on 2007 to 2011
python -m benchmarks.default_curve tuning      # the constants, leaving out each of 2003 to 2008 in turn
python -m benchmarks.default_curve ratios      # each ratio of accounts dropped, likewise
python -m benchmarks.default_curve resampling  # the check on the intervals' width, against refits to resampled firms
python -m benchmarks.default_curve speed       # CPU seconds to fit and to predict, and with ten times the rows
python -m benchmarks.default_curve five_years  # CPU seconds to fit five years, and one
python -m benchmarks.default_curve ranks       # simulation-based calibration, through the weighted sample
"""

import os
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logit

import firmrisk
from benchmarks import peers
from firmrisk.data.run_files import CURVE
from firmrisk.data.runs.curve import read_curve
from firmrisk.data.study.settings import Thresholds
from firmrisk.inference.curve import block as model
from firmrisk.inference.curve import evidence
from firmrisk.inference.evidence import ranks
from firmrisk.inference.evidence.scores import auc
from firmrisk.inference.sampler import sample
from firmrisk.simulate.curve import terms as shapes
from firmrisk.simulate.curve.prediction import mean_hazards, pd_draws, plug_in

RATIOS = ("income", "ebit", "size", "past_return", "working_capital", "retained")
DATA = Path(os.environ["FIRMRISK_REFERENCE_DATA"]) / "defaults"
FIRMS, ACCOUNTS = (pd.read_parquet(DATA / f"us_{name}.parquet") for name in ("firms", "accounts"))
FIRMS["distance"] = firmrisk.merton(FIRMS[["equity", "debt", "equity_volatility", "rate"]])["distance"]
FIT, TEST = FIRMS[FIRMS["period"] <= 2008], FIRMS[FIRMS["period"] > 2008]


def show(name, pds, defaulted=TEST["defaulted"]):
    defaulted, pds = np.asarray(defaulted, dtype=bool), np.asarray(pds)
    loss = -np.mean(np.log(np.where(defaulted, pds, 1 - pds)))
    print(f"{name:28} AUC {auc(pds, defaulted)[0]:.4f}  log loss {loss:.5f}  mean PD {pds.mean():.2%}", flush=True)


def trees(inputs, defaulted, later):
    """The PDs of the ``later`` rows by scikit-learn's boosted trees."""
    python = peers.environment("scikit-learn", ["scikit-learn==1.7.2"])
    given = {"inputs": inputs.to_numpy().tolist(), "defaulted": list(defaulted), "later": later.to_numpy().tolist()}
    return peers.call(python, Path(__file__).with_name("default_curve_peers.py"), "boosted_trees", **given)


def market_inputs(rows):
    return rows[["distance", "equity_volatility", *RATIOS]].assign(leverage=rows["debt"] / rows["equity"])


def timed(job, *arguments, **options):
    start = time.process_time()
    return job(*arguments, **options), time.process_time() - start


def accuracy():
    show("one constant", np.full(len(TEST), FIT["defaulted"].mean()))
    show("Merton", stats.norm.cdf(-TEST["distance"]))
    rng = np.random.default_rng(0)
    for name, options in {
        "distance alone": {"score": "distance"},
        "snapshot": {},
        "snapshot and six ratios": {"features": RATIOS},
    }.items():
        run = firmrisk.default_curve(FIT, **options)
        show(name, run.predict(TEST)["mean"])
        curve = read_curve(run.files[CURVE], CURVE)
        for year, rows in TEST.groupby("period"):
            draws = pd_draws(curve, shapes.variables_of(curve.form, rows))
            counts = sum((rng.random(each.shape) < each).sum(axis=0) for each in draws)
            print(f"    {year}: {rows['defaulted'].sum()} defaults, predicted {np.quantile(counts, [0.05, 0.95])}")
        for check in run.checks:
            if check.verdict != "pass" or check.name == "default_curve.sample":
                print(f"    {check.verdict}: {check.message}")

    show("boosted trees", trees(market_inputs(FIT), FIT["defaulted"], market_inputs(TEST)))


def accounts():
    fit, test = ACCOUNTS[ACCOUNTS["period"] <= 2008], ACCOUNTS[ACCOUNTS["period"] > 2008]

    def inputs(rows):
        amounts = rows[["cash", "current_liabilities", "total_liabilities", "net_income", "sales", "variable_costs"]]
        return amounts.div(rows["assets"], axis=0).assign(volatility=rows["sales_volatility"])

    show("one constant", np.full(len(test), fit["defaulted"].mean()), test["defaulted"])
    show("curve of accounts", firmrisk.default_curve(fit).predict(test)["mean"], test["defaulted"])
    show("boosted trees", trees(inputs(fit), fit["defaulted"], inputs(test)), test["defaulted"])


def with_outcome(rows, year):
    """The rows whose firm has a row in that year ahead, with that row's outcome."""
    later = rows[["firm", "period", "defaulted"]].assign(period=rows["period"] - (year - 1))
    return rows.drop(columns="defaulted").merge(later)


def years():
    fit, test = FIRMS[FIRMS["period"] <= 2006], FIRMS[FIRMS["period"] > 2006]
    run = firmrisk.default_curve(fit, features=RATIOS, years=3)
    for year in (2, 3):
        seen, rows = with_outcome(fit, year), with_outcome(test, year)
        first, before, after = (run.predict(rows, year=each)["mean"] for each in (1, year - 1, year))
        show(f"year {year}: the curve", (after - before) / (1 - before), rows["defaulted"])
        show(f"year {year}: year 1 again", first, rows["defaulted"])
        boosted = trees(market_inputs(seen), seen["defaulted"], market_inputs(rows))
        show(f"year {year}: boosted trees", boosted, rows["defaulted"])
    for check in run.checks:
        print(f"    {check.verdict}: {check.message}")


def ratios():
    def losses(dropped):
        found = []
        for year, rows in fit.groupby("period"):
            block = firmrisk.build_default_curve(fit[fit["period"] != year]).blocks["default_curve"]
            block = replace(block, scales={name: each for name, each in block.scales.items() if name != dropped})
            curve = block.curve(sample(block, chains=1, draws=300, tune=200, seed=1).draws)
            pds = mean_hazards(curve, shapes.variables_of(curve.form, rows), 1)
            found.append(-np.log(np.where(rows["defaulted"], pds, 1 - pds)))
        return np.concatenate(found)

    fit = ACCOUNTS[ACCOUNTS["period"] <= 2008]
    base = losses(None)
    print(f"{'as shipped':28} log loss {base.mean():.5f}")
    for name in sys.argv[2:] or ("solvency", "liquidity", "profit", "cash_holding"):
        change = losses(name) - base
        print(f"without {name:20} {change.mean():+.5f}, standard error {stats.sem(change):.5f}", flush=True)


def resampling(refits=10):
    def fitted(table):
        block = firmrisk.build_default_curve(table, years=5).blocks["default_curve"]
        return block, sample(block, chains=1, draws=300 if table is not ACCOUNTS else 2000, tune=200, seed=1).draws

    block, draws = fitted(ACCOUNTS)
    table = evidence.firms_resampled(block, draws, block.curve(draws)).exhibits["curve_resampled"]
    by_risk = np.argsort(block.terms @ draws[model.COEFFICIENTS].mean(axis=0))
    rows = by_risk[(np.array(evidence.RESAMPLED_RANKS) * len(by_risk)).astype(int)]
    variables = {name: each[rows] for name, each in block.variables.items()}
    rng, names, estimates = np.random.default_rng(0), ACCOUNTS["firm"].unique(), []
    for _ in range(refits):
        drawn = pd.DataFrame({"firm": rng.choice(names, len(names)), "copy": range(len(names))})
        again, draws = fitted(drawn.merge(ACCOUNTS).drop(columns="firm").rename(columns={"copy": "firm"}))
        curve = again.curve(draws)
        estimates.append(logit([plug_in(curve, variables, year) for year in range(1, 6)]).T.ravel())
    table["refitted_sd"] = np.std(estimates, axis=0, ddof=1)
    print(table.round(3).to_string(index=False))
    print(f"refits over the check: {(table['refitted_sd'] / table['resampled_sd']).mean():.2f} on average")


def predicted(fitted, rows, **options):
    block = firmrisk.build_default_curve(fitted, RATIOS, **options).blocks["default_curve"]
    curve = block.curve(sample(block, chains=1, draws=500, tune=200, seed=1).draws)
    return np.concatenate([each.mean(axis=1) for each in pd_draws(curve, shapes.variables_of(curve.form, rows))])


def left_out_losses(**options):
    """Each training year's log loss under a curve that was fitted to the other training years."""
    losses = []
    for year, rows in FIT.groupby("period"):
        pds = predicted(FIT[FIT["period"] != year], rows, **options)
        losses.append(-np.log(np.where(rows["defaulted"], pds, 1 - pds)).mean())
    return np.array(losses)


def tuning():
    def level(**options):
        return (
            f"own rows' mean PD {predicted(FIT, FIT, **options).mean() / FIT['defaulted'].mean():.2f} times their rate"
        )

    def show_change(name, **options):
        change = left_out_losses(**options) - base
        print(f"{name:28} {change.mean():+.5f}, standard error {stats.sem(change):.5f}; {level(**options)}", flush=True)

    base = left_out_losses()
    print(f"{'as shipped':28} log loss {base.mean():.5f}; {level()}")
    for name, prior in {
        "no term for the mean score": {model.MEAN_SCORE_EFFECT: {"dist": "normal", "mean": 0, "sd": 0.001}},
        "straighter features": {model.BEND_SD: {"dist": "lognormal", "mean": 0.05, "sd": 0.01}},
        "more bent features": {model.BEND_SD: {"dist": "lognormal", "mean": 0.3, "sd": 0.05}},
        "larger slopes": {model.SLOPE: {"dist": "normal", "mean": 0, "sd": 0.6}},
    }.items():
        show_change(name, priors=prior)
    with patch.object(shapes, "_HALF_WEIGHT_DEFAULTS", np.inf):
        show_change("plain ranks")


def speed():
    firmrisk.default_curve(FIT[::10], features=RATIOS, draws=20)  # Compiles.
    seconds = []
    for copies in (1, 10):
        rows = pd.concat([FIRMS.drop(columns="firm")] * copies, ignore_index=True)
        run, fitting = timed(firmrisk.default_curve, rows, None, RATIOS)
        _, predicting = timed(run.predict, rows.sample(10_000 * copies, replace=True, random_state=0))
        print(f"fit {len(rows):,} rows: {fitting:.1f} CPU s; predict {10_000 * copies:,}: {predicting:.1f} CPU s")
        seconds.append(np.array([fitting, predicting]))
    print("ten times the rows cost", (seconds[1] / seconds[0]).round(1), "times as much")


def five_years():
    for name, table, features in (("accounts", ACCOUNTS, ()), ("snapshot and six ratios", FIRMS, RATIOS)):
        for count in (1, 5):  # Compiles.
            firmrisk.default_curve(table[:3000], features=features, years=count, draws=20)
        (_, one), (run, five) = (timed(firmrisk.default_curve, table, features=features, years=each) for each in (1, 5))
        print(*(check.message for check in run.checks if check.question == "computation"), sep="\n")
        print(f"{name}: one year {one:.0f} CPU s, five years {five:.0f} CPU s: {five / one:.1f} times", flush=True)


def calibration(replications=40):
    block = firmrisk.build_default_curve(FIT[::2], ["income"]).blocks["default_curve"]
    rng = np.random.default_rng(0)
    quantities = [ranks.quantities(ranks.replicate(block, 1, number)) for number in range(replications)]
    table = pd.DataFrame([{name: ranks.rank(values, rng) for name, values in each.items()} for each in quantities])
    found = ranks.judge(block.name, table, 0.9, Thresholds())
    print(found.checks[0].message, f"Mean coverage {found.exhibits['sbc']['coverage'].mean():.1%}")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "In .* rows the")  # A few test rows lie beyond the ranges seen.
    jobs = (accuracy, accounts, years, tuning, ratios, resampling, speed, five_years)
    {"ranks": calibration, **{job.__name__: job for job in jobs}}[sys.argv[1]]()
