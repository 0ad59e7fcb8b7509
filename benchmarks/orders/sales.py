"""Forecasts of real firms' total sales of 2019, from their ledgers up to 2018, against last year again.

    FIRMRISK_REFERENCE_DATA=... python -m benchmarks.orders.sales invoices|suppliers [--quick] [--table] [--peer]

``invoices`` are 119 small Chinese firms, and ``suppliers`` 194 suppliers of English councils. The priors were set on
every other firm of each, in the order of their codes. Each forecast is that of a study with every default, or with one
short chain under ``--quick``. Results are appended to a file under build/, so an interrupted pass resumes; delete the
file to start afresh. ``--table`` only prints what is done. ``--peer`` adds statsforecast, in an environment of its own.
"""

import argparse
import json
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

QUICK = {"chains": 1, "draws": 400, "tune": 250}
NAIVE_BANDS = {"invoices": (-0.59, 1.0), "suppliers": (-1.38, 0.8)}
"""The 5% and 95% points of the growth that came, so the naive rule's interval has seen its outcomes."""
LEVELS = {"lower": 0.05, "median": 0.5, "upper": 0.95}
MOST_RATIO = 5
"""Means and outcomes are divided by the total of 2018, and capped here before they are averaged."""
ANY_FIRM = {
    **{"variable_cost": 0, "fixed_cost": 0, "tax_rate": 0, "wacc": 0.05},
    **{"business_assets": 1, "other_assets": 0, "liabilities": 0},
}


def ledgers(folder, source):
    """Lines of ``firm, date, customer, amount``."""
    if source == "suppliers":
        lines = pd.read_parquet(folder / "suppliers" / "payments.parquet").rename(columns={"supplier": "firm"})
    else:
        lines = pd.read_parquet(folder / "invoices" / "sales.parquet")
        lines = lines[lines["firm"].isin(pd.read_csv(folder / "invoices" / "firms.csv").query("trading == 1")["firm"])]
    return lines.astype({"firm": str, "date": str})


def forecast(lines, run):
    from firmrisk.data.progress import Clock  # The peer runs this file where firmrisk is not installed.
    from firmrisk.data.study.study import open_study
    from firmrisk.inference.orders.checks.forecasts import forecast_from
    from firmrisk.models.fitter import Fitter

    orders = {"ledger": lines.loc[lines["date"] < "2019", ["date", "customer", "amount"]], **ANY_FIRM}
    study = open_study({"firm": {"name": "Firm", "money": "GBP"}, "run": run, "orders": orders})
    fitter = Fitter(study.sections.run, Clock())
    totals = forecast_from(study, "2018-12", 12, fitter.fit)
    divergent = sum(int(fit.diverging.sum()) for fit in fitter.fits.values())
    quantiles = {name: np.quantile(totals, level) for name, level in LEVELS.items()}
    return quantiles | {"mean": totals.mean(), "divergent": divergent}


def each_firm(file, firms, result, table_only):
    """A row of results for each firm, kept in ``file`` as they come."""
    file.parent.mkdir(exist_ok=True)
    done = [json.loads(line) for line in file.read_text().splitlines()] if file.exists() else []
    for firm in [] if table_only else [firm for firm in firms if firm not in {row["firm"] for row in done}]:
        done.append({"firm": firm, **result(firm)})
        with file.open("a") as lines:
            print(json.dumps(done[-1]), file=lines)
    print(f"{len(done)} of {len(firms)} firms are done.")
    return pd.DataFrame(done).set_index("firm")


def peer_forecasts(monthly):
    """The `LEVELS` and the mean of the next 12 months' total, by ETS on each firm's monthly totals."""
    from statsforecast.models import AutoETS

    rows = []
    for totals in monthly:
        past = np.clip(totals, 0, None)
        paths = AutoETS(model="ZZN").fit(past / past.mean()).simulate(h=12, n_paths=4000, seed=1)
        years = paths.clip(min=0).sum(axis=1) * past.mean()
        rows.append([*np.quantile(years, list(LEVELS.values())).tolist(), float(years.mean())])
    return rows


def peer(monthly):
    from benchmarks import peers

    python = peers.environment("statsforecast", ["statsforecast>=2.1"])
    rows = peers.call(python, Path(__file__), "peer_forecasts", monthly=monthly.to_numpy().tolist())
    return pd.DataFrame(rows, monthly.index, [*LEVELS, "mean"])


def growth(ratio):
    """In logs, from a total over that of 2018. It stays finite when sales stop."""
    return np.log((ratio + 0.05) / 1.05)


def scores(ratios, came):
    """The interval score is the interval's width plus 20 times the distance by which it misses."""
    ours, actual = growth(ratios), growth(came)
    missed = (ours["lower"] - actual).clip(lower=0) + (actual - ours["upper"]).clip(lower=0)
    error, interval = (ours["median"] - actual).abs().mean(), (ours["upper"] - ours["lower"] + 20 * missed).mean()
    mean = ratios["mean"].clip(upper=MOST_RATIO).mean() / came.clip(upper=MOST_RATIO).mean()
    return f"{error:.3f} | {(missed == 0).mean():.0%} | {interval:.2f} | {mean:.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("source", choices=list(NAIVE_BANDS))
    for flag in ("--quick", "--table", "--peer"):
        parser.add_argument(flag, action="store_true")
    options = parser.parse_args()
    if not (folder := os.environ.get("FIRMRISK_REFERENCE_DATA")):
        sys.exit("Set FIRMRISK_REFERENCE_DATA to the folder of reference data.")
    lines, run = ledgers(Path(folder), options.source), QUICK if options.quick else {}
    firms = sorted(lines["firm"].unique())
    file = Path(__file__).parents[2] / "build" / f"orders_{options.source}{'_quick' if options.quick else ''}.jsonl"
    ours = each_firm(
        file, firms[1::2] + firms[::2], lambda firm: forecast(lines[lines["firm"] == firm], run), options.table
    )

    monthly = lines.pivot_table(index="firm", columns="date", values="amount", aggfunc="sum").fillna(0).loc[ours.index]
    last, came = (monthly.filter(like=year).sum(axis=1).clip(lower=0) for year in ("2018", "2019"))
    lower, upper = 1.05 * np.exp(NAIVE_BANDS[options.source]) - 0.05
    rivals = {
        "firmrisk": ours[[*LEVELS, "mean"]].div(last, axis=0),
        "last year again": pd.DataFrame({"lower": lower, "median": 1.0, "upper": upper, "mean": 1.0}, ours.index),
    }
    if options.peer:
        rivals["statsforecast ETS"] = peer(monthly.loc[:, monthly.columns < "2019"]).div(last, axis=0)
    print("\n| firms | forecast | error | covered | interval score | mean over what came |\n" + "| --- " * 6 + "|")
    for half, names in {"all": firms, "tuned on": firms[::2], "not tuned on": firms[1::2]}.items():
        rows = ours.index.intersection(names)
        for name, rival in rivals.items():
            print(f"| {half}, {len(rows)} | {name} | {scores(rival.loc[rows], (came / last)[rows])} |")
    print("\nGoals: error and interval score no worse than last year again; 85% to 95% covered; a mean of 0.9 to 1.1.")
    print(f"{(ours['divergent'] > 0).sum()} firms had a divergent draw, and the most was {ours['divergent'].max()}.")


if __name__ == "__main__":
    main()
