"""Default rates by grade: rolling forecasts on real counts, calibration, recalibrate's advice, and time and memory.

    FIRMRISK_REFERENCE_DATA=... python -m benchmarks.default_rates [forecasts] [calibration] [advice] [size]

The forecasts use Standard & Poor's counts for 1981 to 2000. The other parts use synthetic counts.
"""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from support.rates import block_of, by_obligor, counts

import firmrisk
from firmrisk.data.parameters import stream
from firmrisk.data.runs.rates import Rates
from firmrisk.data.study.settings import Thresholds
from firmrisk.inference.evidence import ranks
from firmrisk.inference.new_periods import compare_rates, judge_new_periods
from firmrisk.inference.sampler import sample
from firmrisk.simulate.rates import forecast
from firmrisk.toolkit.rates_fit import TUNE, rates_of

INTERVAL, REPLICATIONS = 0.9, 200
TAILS = np.array([(1 - INTERVAL) / 2, (1 + INTERVAL) / 2])


def rivals(past, coming):
    """Each method's interval for the coming year's default rates, as ``(grade, 2)``."""
    block = block_of(past)
    rates = rates_of(sample(block, chains=4, draws=500, tune=TUNE, seed=1), block)
    cohorts = pd.DataFrame({"grade": range(len(block.grades)), "obligors": coming["obligors"].to_numpy()})
    point = rates.plug_in_pds[None], np.array([rates.plug_in_correlation]), np.zeros(1), np.zeros(1)
    plug_in = Rates(rates.grades, rates.periods, *point, rates.plug_in_pds, rates.plug_in_correlation)
    defaults, obligors = (block.by_grade(each)[:, None] for each in (block.defaults, block.obligors))
    jeffreys, size = (defaults + 0.5, obligors - defaults + 0.5), cohorts[["obligors"]].to_numpy()
    return {
        "firmrisk": forecast(rates, cohorts, INTERVAL)[["lower", "upper"]].to_numpy(),
        "plug-in fit": forecast(plug_in, cohorts, INTERVAL)[["lower", "upper"]].to_numpy(),
        "Jeffreys' interval of the PD": stats.beta.ppf(TAILS, *jeffreys),
        "Jeffreys with binomial scatter": stats.betabinom.ppf(TAILS, size, *jeffreys) / size,
    }


def forecasts():
    table = pd.read_csv(Path(os.environ["FIRMRISK_REFERENCE_DATA"]) / "credit/sp_defaults_1981_2000.csv")
    rows = []
    for window in (5, 10):
        for year in range(1981 + window, 2001):
            coming = table[table["year"] == year]
            seen = (coming["defaults"] / coming["obligors"]).to_numpy()
            for method, ends in rivals(table[table["year"].between(year - window, year - 1)], coming).items():
                miss = np.maximum(ends[:, 0] - seen, 0) + np.maximum(seen - ends[:, 1], 0)
                score = np.ptp(ends, axis=1) + 2 / (1 - INTERVAL) * miss  # Gneiting and Raftery (2007).
                found = {"grade": coming["rating"], "covered": miss < 1e-12, "score": 100 * score}
                rows.append(pd.DataFrame({"years": window, "method": method, "year": year, **found}))
    found = pd.concat(rows)
    print(found.groupby(["years", "method"], sort=False)[["covered", "score"]].agg(["mean", "size"]).round(3))
    print(found.pivot_table("score", ["years", "method"], "grade", sort=False).round(3))
    by_year = found.pivot_table("score", ["years", "year"], "method")
    print("Each method's score less firmrisk's, with its standard error over years:")
    print(by_year.sub(by_year["firmrisk"], axis=0).groupby("years").agg(["mean", "sem"]).round(2).T)


def calibration():
    table = counts([0.001] * 5, 12, 400).query("period != 2004")
    block = block_of(table.assign(obligors=table["obligors"].where(table["grade"] != "G1", 30), defaults=0))
    rng, rows, none = np.random.default_rng(0), [], 0
    for number in range(REPLICATIONS):
        replication = ranks.replicate(block, 1, number)
        rows.append({name: ranks.rank(values, rng) for name, values in ranks.quantities(replication).items()})
        synthetic = block.replicate(stream(1, block.name, "calibration", number))[0]
        none += not synthetic.by_grade(synthetic.defaults).all()
    found = ranks.judge(block.name, pd.DataFrame(rows), INTERVAL, Thresholds())
    print(
        found.checks[0].message,
        f"{none} of the data sets have a grade with no default.",
        found.exhibits["sbc"],
        sep="\n",
    )


def advice():
    """How often recalibrate advises replacing a fit to 12 years, after 3 more with the same or with other PDs."""
    pds, rng = np.array([0.001, 0.003, 0.01, 0.03, 0.1]), np.random.default_rng(0)
    changes = {"the same PDs": 1, "all PDs tripled": 3, "the middle grade's doubled": [1, 1, 2, 1, 1]}
    found = []
    for seed in range(REPLICATIONS // 2):
        table = counts(pds, 15, 1000, seed=seed)
        earlier, block = block_of(table.query("period <= 2012")), block_of(table)
        old = rates_of(sample(earlier, chains=1, draws=500, tune=TUNE, seed=1), earlier)
        new = block.period >= 12
        for name, multiple in changes.items():
            defaults = np.where(new, multiplied(block, multiple, rng), block.defaults)
            comparison = compare_rates(old, old, replace(block, defaults=defaults), np.arange(-11, 4), INTERVAL, rng)
            verdict = judge_new_periods(comparison, INTERVAL, Thresholds().incumbent_p).checks[0].verdict
            found.append((name, verdict != "pass"))
    print(pd.DataFrame(found, columns=["new years", "replace"]).groupby("new years").mean())


def multiplied(block, multiple, rng):
    """The defaults at a multiple of the rate: each one brings a Poisson number of others."""
    more = (np.broadcast_to(multiple, len(block.grades))[block.grade] - 1) * block.defaults
    return np.minimum(block.defaults + rng.poisson(more), block.obligors)


def size():
    """The second run of each table, since the first may compile. The baseline is importing PyMC and Matplotlib."""
    table = counts(np.geomspace(0.0003, 0.2, 20), 40, 1250)
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(f"{folder}/counts.csv", index=False)
        by_obligor(table).to_csv(f"{folder}/obligors.csv", index=False)
        fit = ["-m", "firmrisk", "default-rates", "--out", "run", "--force", "--quiet"]
        commands = {
            "first run": [*fit, "counts.csv"],
            "imports alone": ["-c", "import pymc, nutpie, matplotlib.figure"],
            "20 grades, 40 periods": [*fit, "counts.csv"],
            "a million obligor rows": [*fit, "obligors.csv"],
        }
        for name, arguments in commands.items():
            start = time.perf_counter()
            process = subprocess.Popen([sys.executable, *arguments], cwd=folder, stdout=subprocess.DEVNULL)
            _, process.returncode, used = os.wait4(process.pid, 0)
            run = firmrisk.load(f"{folder}/run")
            print(
                f"{name}: {time.perf_counter() - start:.1f} s, {used.ru_utime + used.ru_stime:.1f} CPU s, "
                f"{used.ru_maxrss / 1024:.0f} MB; divergences: {run.exhibits['convergence']['divergences'][0]}",
                run.provenance["seconds"],
            )


if __name__ == "__main__":
    for part in (forecasts, calibration, advice, size):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
