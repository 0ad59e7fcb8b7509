"""Next year's volatility on real shares, against `arch`'s GARCH: python -m benchmarks.market.volatility

The test is that of shares/SOURCES.md under FIRMRISK_REFERENCE_DATA. For each share and each year, the two years up to
its end are fitted, and the next year's realised volatility is forecast. Scores are on its log. A case takes about
two seconds. The priors were set with the 290 `dow` cases in view. The 76 `later` cases are of other years.
"""

import argparse
import os
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import peers
from firmrisk.data.progress import Clock
from firmrisk.data.results import worst
from firmrisk.data.study.study import open_study
from firmrisk.models.fitter import Fitter
from firmrisk.models.market import MODEL
from firmrisk.steps.analysis import computation
from firmrisk.steps.cases import figures_of, fit_case, read_case, simulate_case

ARCH = "arch==9.0.0"
SAMPLES = {
    "dow": ("shares/dow.csv", range(2005, 2015)),
    "later": ("credit/us_financials_marketcap_daily.csv", range(2015, 2019)),
}


def cases(sample):
    """Each case's share and year, its two years of prices, and the next year's log returns."""
    file, years = SAMPLES[sample]
    table = pd.read_csv(Path(os.environ["FIRMRISK_REFERENCE_DATA"], file), index_col=0, parse_dates=True)
    for share, prices in table.drop(columns=["RF", "LEH"], errors="ignore").items():  # The rate, and a failed firm.
        returns = np.log(prices).diff()
        for year in years:
            yield share, year, prices[str(year - 1) : str(year)], returns[str(year + 1) : str(year + 1)]


def study(prices, model):
    table = pd.DataFrame({"date": prices.index, "equity": prices.to_numpy()})
    market = {"prices": table, "debt": 0.01 * prices.iloc[-1], "rate": 0.0, "volatility_model": model}
    return {"firm": {"name": prices.name, "money": "USD"}, "market": market}


def ours(prices, model):
    """The forecast and the checks of a run at the default settings, without its charts and its uncertainty budget."""
    case = read_case(open_study(study(prices, model)))
    case = fit_case(case, Fitter(case.study.sections.run, Clock()))
    context = case.context(Clock(), detail="figures")
    outcomes = simulate_case(case, context)
    found = case.describe() + computation(case, case.fits, outcomes)
    found += MODEL.assess(case.inputs["market"], case.parameters, case.fits, context)
    figure = figures_of(case, outcomes)["market.future_volatility"]
    return {
        "lower": figure.lower,
        "median": figure.median,
        "upper": figure.upper,
        "verdict": worst(found.checks),
        "failed": " ".join(check.name for check in found.checks if check.verdict == "fail"),
        "warned": " ".join(check.name for check in found.checks if check.verdict == "warn"),
        "divergences": int(case.fits["market.assets"].diverging.sum()),
    }


def garch(chosen):
    """The peer's forecasts, from its own simulation of the next 252 returns."""
    histories = [np.log(prices).diff().dropna().tolist() for _, _, prices, _ in chosen]
    script = Path(__file__).with_name("peers_side.py")
    return peers.call(peers.environment("arch", [ARCH]), script, "garch_forecasts", histories=histories)


def scores(table):
    lower, median, upper, truth = (np.log(table[name]) for name in ("lower", "median", "upper", "realised"))
    miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    return table.assign(covered=miss == 0, score=upper - lower + 20 * miss, error=(median - truth).abs())


def show(table):
    print("| forecast | cases | covered | interval score | error | fail a check | divergent draws |")
    print("| --- " * 7 + "|")
    for model, rows in table.groupby("model", sort=False):
        fits = "| |"
        if rows["verdict"].notna().all():
            fits = f"{(rows['verdict'] == 'fail').mean():.1%} | {rows['divergences'].sum():.0f} |"
        print(
            f"| {model} | {len(rows)} | {rows['covered'].mean():.1%} | {rows['score'].mean():.2f} | "
            f"{rows['error'].mean():.3f} | {fits}"
        )
    print("\nGoals for the changing model: 85% to 95%, at most 1.6, at most 0.26, at most 10%; and beat GARCH.")
    print("\nCovered, by the last year fitted:")
    print(table.pivot_table("covered", "model", "year", sort=False).to_string(float_format="{:.0%}".format))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sample", choices=SAMPLES, default="dow")
    parser.add_argument("--models", nargs="+", default=["changing", "constant", "garch"])
    parser.add_argument("--out", type=Path, help="a CSV file for each case's forecast")
    arguments = parser.parse_args()
    chosen, rows = list(cases(arguments.sample)), []
    for model in arguments.models:
        found = garch(chosen) if model == "garch" else (ours(prices, model) for _, _, prices, _ in chosen)
        for (share, year, _, later), forecast in zip(chosen, found, strict=True):
            realised = np.sqrt((later**2).sum())
            rows.append({"model": model, "share": share, "year": year, "realised": realised, **forecast})
    table = scores(pd.DataFrame(rows))
    if arguments.out:
        table.to_csv(arguments.out, index=False)
    show(table.reindex(columns=table.columns.union(["verdict"])))
