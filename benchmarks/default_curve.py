"""The default curve on real US firms: fitted on 2003 to 2008, and tested on 2009 to 2011.

python benchmarks/default_curve.py accuracy    # AUC, log loss and yearly counts; beside scikit-learn's boosted trees
python benchmarks/default_curve.py tuning      # the constants, leaving out each of 2003 to 2008 in turn
python benchmarks/default_curve.py speed       # CPU seconds to fit and to predict, and with ten times the rows
python benchmarks/default_curve.py ranks       # simulation-based calibration, through the weighted sample
"""

import os
import sys
import time
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import peers
from scipy import stats

import firmrisk
from firmrisk.data.run_files import CURVE
from firmrisk.data.runs.curve import read_curve
from firmrisk.data.study.settings import Thresholds
from firmrisk.inference.curve import block as model
from firmrisk.inference.evidence import ranks
from firmrisk.inference.sampler import sample
from firmrisk.simulate.curve import terms as shapes
from firmrisk.simulate.curve.prediction import pd_draws

RATIOS = ("income", "ebit", "size", "past_return", "working_capital", "retained")
FIRMS = pd.read_parquet(Path(os.environ["FIRMRISK_REFERENCE_DATA"]) / "defaults" / "us_firms.parquet")
FIRMS["distance"] = firmrisk.merton(FIRMS[["equity", "debt", "equity_volatility", "rate"]])["distance"]
FIT, TEST = FIRMS[FIRMS["period"] <= 2008], FIRMS[FIRMS["period"] > 2008]


def show(name, pds):
    defaulted, pds = TEST["defaulted"].to_numpy(bool), np.asarray(pds)
    auc = stats.mannwhitneyu(pds[defaulted], pds[~defaulted]).statistic / defaulted.sum() / (~defaulted).sum()
    loss = -np.mean(np.log(np.where(defaulted, pds, 1 - pds)))
    print(f"{name:28} AUC {auc:.4f}  log loss {loss:.5f}  mean PD {pds.mean():.2%}")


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

    def inputs(rows):
        columns = rows[["distance", "equity_volatility", *RATIOS]].assign(leverage=rows["debt"] / rows["equity"])
        return columns.to_numpy().tolist()

    python, jobs = (
        peers.environment("scikit-learn", ["scikit-learn==1.7.2"]),
        Path(__file__).with_name("default_curve_peers.py"),
    )
    given = {"inputs": inputs(FIT), "defaulted": FIT["defaulted"].tolist(), "later": inputs(TEST)}
    show("boosted trees", peers.call(python, jobs, "boosted_trees", **given))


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
    def timed(job, *arguments):
        start = time.process_time()
        return job(*arguments), time.process_time() - start

    firmrisk.default_curve(FIT[::10], features=RATIOS, draws=20)  # Compiles.
    seconds = []
    for copies in (1, 10):
        rows = pd.concat([FIRMS.drop(columns="firm")] * copies, ignore_index=True)
        run, fitting = timed(firmrisk.default_curve, rows, None, RATIOS)
        _, predicting = timed(run.predict, rows.sample(10_000 * copies, replace=True, random_state=0))
        print(f"fit {len(rows):,} rows: {fitting:.1f} CPU s; predict {10_000 * copies:,}: {predicting:.1f} CPU s")
        seconds.append(np.array([fitting, predicting]))
    print("ten times the rows cost", (seconds[1] / seconds[0]).round(1), "times as much")


def calibration(replications=40):
    block = firmrisk.build_default_curve(FIT[::2], ["income"]).blocks["default_curve"]
    rng = np.random.default_rng(0)
    quantities = [ranks.quantities(ranks.replicate(block, 1, number)) for number in range(replications)]
    table = pd.DataFrame([{name: ranks.rank(values, rng) for name, values in each.items()} for each in quantities])
    found = ranks.judge(block.name, table, 0.9, Thresholds())
    print(found.checks[0].message, f"Mean coverage {found.exhibits['sbc']['coverage'].mean():.1%}")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "In .* rows the")  # A few test rows lie beyond the ranges seen.
    jobs = {"accuracy": accuracy, "tuning": tuning, "speed": speed, "ranks": calibration}
    jobs[sys.argv[1]]()
