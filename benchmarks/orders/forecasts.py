"""Forecasts of 12 months' total orders on ten real suppliers' ledgers, out of time, against naive ones.

    FIRMRISK_REFERENCE_DATA=... python -m benchmarks.orders.forecasts [--cuts 42 54] [--amounts auto] [--cases]

Each forecast is what a study with every default gives from the ledger up to the cut. The fits are shorter than a
run's unless ``--full`` is given, which also reports the worst convergence.
"""

import argparse
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from firmrisk.data.progress import Clock
from firmrisk.data.study.settings import RunSection
from firmrisk.data.study.study import open_study
from firmrisk.inference.convergence import convergence
from firmrisk.inference.orders.checks import forecasts
from firmrisk.inference.orders.checks.forecasts import forecast_from
from firmrisk.models.fitter import Fitter

HORIZON, INTERVAL = 12, 0.9
WINDOWS = (12, 24)
GOALS = {"error": 0.429, "covered": 17, "crps": 0.314, "too_high": 0}
"""What release 0.1 reached, at the default cuts."""
FIRM = {"variable_cost": 0, "fixed_cost": 0, "tax_rate": 0, "wacc": 0.05}
SHEET = {"business_assets": 1, "other_assets": 0, "liabilities": 0}


def score_case(ledger, cut, amounts, run):
    months = pd.period_range("2016-01", "2021-06", freq="M").astype(str)
    totals = ledger["amount"].clip(lower=0).groupby(ledger["date"]).sum().reindex(months, fill_value=0).to_numpy()
    past, future = totals[:cut], totals[cut : cut + HORIZON]
    orders = {"ledger": ledger, "amounts": amounts, **FIRM, **SHEET}
    study = open_study({"firm": {"name": "Supplier", "money": "GBP"}, "orders": orders})
    fitter = Fitter(run, Clock())
    row = forecasts.score(forecast_from(study, months[cut - 1], HORIZON, fitter.fit), past, future, INTERVAL)
    for window in WINDOWS:
        point, sample = forecasts.naive_forecast(past, HORIZON, window)
        lower, upper = np.quantile(sample, [(1 - INTERVAL) / 2, (1 + INTERVAL) / 2])
        own = {"median": point, "mean": point, "lower": lower, "upper": upper}
        own["crps"] = forecasts.log_crps(sample, row["actual"])
        row |= {f"{name}_{window}": value for name, value in own.items()}
    if run.draws >= RunSection().draws:
        table = convergence(list(fitter.fits.values()), study.sections.checks).exhibits["convergence"]
        row |= {"r_hat": table["r_hat"].max(), "divergences": table["divergences"].sum()}
    return row


def summary(cases, suffix=""):
    actual = cases["actual"]
    return {
        "error": np.log(cases[f"median{suffix}"] / actual).abs().mean(),
        "covered": int(actual.between(cases[f"lower{suffix}"], cases[f"upper{suffix}"]).sum()),
        "crps": cases[f"crps{suffix}"].mean(),
        "too_high": int((cases[f"mean{suffix}"] >= forecasts.TOO_HIGH * actual).sum()),
    }


def report(cases, amounts):
    ours, naive = summary(cases), [summary(cases, f"_{window}") for window in WINDOWS]
    rows = [
        ("mean absolute log error of the median", "error", ".3f"),
        (f"90% intervals that cover, of {len(cases)}", "covered", "d"),
        ("mean CRPS of the log total", "crps", ".3f"),
        ("forecasts whose mean is 3 times too high", "too_high", "d"),
    ]
    print(f"| measure | {amounts} | last 12 months | last 24 months | goal: release 0.1 | |\n" + "| --- " * 6 + "|")
    for label, name, form in rows:
        values = " | ".join(format(each[name], form) for each in (ours, *naive, GOALS))
        met = ours[name] >= GOALS[name] if name == "covered" else ours[name] <= GOALS[name]
        print(f"| {label} | {values} | {'met' if met else 'missed'} |")
    if "r_hat" in cases:
        print(f"\nWorst R-hat {cases['r_hat'].max():.4f}; {cases['divergences'].sum()} divergent draws.")


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cuts", type=int, nargs="+", default=[42, 54], choices=range(18, 55), metavar="MONTH")
    parser.add_argument("--amounts", default="auto", choices=["auto", "paper"])
    parser.add_argument("--full", action="store_true", help="fit with a run's chains and draws")
    parser.add_argument("--cases", action="store_true", help="also print each forecast over its outcome")
    options = parser.parse_args(arguments)
    if not (folder := os.environ.get("FIRMRISK_REFERENCE_DATA")):
        sys.exit("Set FIRMRISK_REFERENCE_DATA to the folder of reference data.")
    lines = pd.read_csv(Path(folder) / "orders" / "suppliers_monthly.csv").rename(columns={"month": "date"})
    run = RunSection() if options.full else RunSection(chains=2, draws=500, tune=300)
    cases = pd.DataFrame.from_dict(
        {
            (supplier, cut): score_case(ledger[["date", "customer", "amount"]], cut, options.amounts, run)
            for supplier, ledger in lines.groupby("supplier")
            for cut in options.cuts
        },
        orient="index",
    )
    report(cases, options.amounts)
    if options.cases:
        ratios = cases[["lower", "median", "mean", "upper", "median_12", "median_24"]].div(cases["actual"], axis=0)
        print(f"\n{ratios.round(2).to_string()}")


if __name__ == "__main__":
    main()
