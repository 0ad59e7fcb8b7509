"""Are the PDs from real ledgers at a believable level, do they move the right way, and what does a firm cost?

    FIRMRISK_REFERENCE_DATA=... python -m benchmarks.orders.levels levels|news|time [--quick] [--against FOLDER]

The ledgers are small Chinese firms' invoices up to 2019-12. Their accounts are not known, so these are assumed.
``--quick`` takes a quarter of the default draws. ``--against`` times another checkout of firmrisk in the same run.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import firmrisk
from benchmarks.commands import cost, heading, row

RATED_A = [f"E{number}" for number in (7, 9, 13, 15, 17, 19, 27, 31, 59, 81, 89, 91)]
"""None of them defaulted."""
PDS = ("calibrated.pd", "orders.pd")
QUICK = {"chains": 2, "draws": 500, "precision": 0.05}
TIMED_FIRMS = 3


def accounts(year):
    """An 8% margin on a ``year`` of sales, assets of 0.8 times those sales, and liabilities of half the assets."""
    costs = {"variable_cost": 0.75, "fixed_cost": 0.17 * year / 12, "tax_rate": 0.25, "wacc": 0.08}
    return {**costs, "business_assets": 0.6 * year, "other_assets": 0.2 * year, "liabilities": 0.4 * year}


def sales_of(lines, period):
    return float(lines.loc[lines["date"].str.startswith(period), "amount"].sum())


def result(lines, settings, year=None, **keys):
    orders = {"ledger": lines, "as_of": "2019-12", **accounts(year or sales_of(lines, "2019")), **keys}
    return firmrisk.run({"firm": {"name": "Firm", "money": "CNY million"}, "run": settings, "orders": orders})


def show(label, run):
    pds = " | ".join(f"{run.figures[name].mean:.2%}" for name in PDS)
    named = ("orders.trading", "orders.accounts_date", "orders.thin_ledger")
    raised = [f"{each.name} {each.verdict}s" for each in run.checks if each.name in named and each.verdict != "pass"]
    print(f"| {label} | {pds} | {', '.join(raised)} |", flush=True)


def levels(ledgers, settings):
    print("| firm | calibrated.pd | orders.pd | checks |\n| --- | --- | --- | --- |")
    means = []
    for firm in RATED_A:
        show(firm, run := result(ledgers[firm], settings))
        means.append([run.figures[name].mean for name in PDS])
    calibrated, barrier = np.mean(means, axis=0)
    print()
    heading()
    row("mean calibrated.pd of the firms rated A", f"{calibrated:.2%}", "0.3% to 3%", 0.003 <= calibrated <= 0.03)
    row("their mean orders.pd", f"{barrier:.1%}", "under 10%", barrier < 0.1)
    selling = [sales_of(ledgers[firm], "2019-12") > 0 for firm in RATED_A]
    calibrated, barrier = np.mean(np.compress(selling, means, axis=0), axis=0)
    print(f"\nThe {sum(selling)} whose ledgers have sales in the last month get {calibrated:.2%} and {barrier:.1%}.")


def synthetic(customers, last_months):
    """Three years of steady orders, with the last six months multiplied by ``last_months``."""
    rng, months = np.random.default_rng(0), pd.period_range("2017-01", periods=36, freq="M").astype(str)
    amounts = rng.lognormal(0, 0.5, (customers, 1)) * rng.lognormal(0, 0.3, (customers, 36)) / customers
    amounts[:, -6:] *= last_months
    wide = pd.DataFrame(amounts, [f"C{number}" for number in range(customers)], months)
    return (
        wide.rename_axis(index="customer", columns="date").stack().rename("amount").loc[lambda x: x > 0].reset_index()
    )


def news(ledgers, settings):
    print("| case | calibrated.pd | orders.pd | checks |\n| --- | --- | --- | --- |")
    for month in ("2018-12", "2019-12"):
        show(f"E191, which stops trading, at {month}", result(ledgers["E191"], settings, 100, as_of=month))
    show("E63, which has stopped", result(ledgers["E63"], settings, 15))
    show("E167, which is steady", steady := result(ledgers["E167"], settings, 42))
    with tempfile.TemporaryDirectory() as folder:
        steady.save(Path(folder) / "run")
        fitted = settings | {"calibration": str(Path(folder) / "run" / "posterior.nc")}
        show("E167 with a sales lag of 6", result(ledgers["E167"], fitted, 42, sales_lag=6))
        show("E167 with all costs variable", result(ledgers["E167"], fitted, 42, variable_cost=0.92, fixed_cost=0))
    lines = ledgers["E105"]
    show("E105 with accounts of 2018-12", result(lines, settings, sales_of(lines, "2018"), accounts_date="2018-12"))
    for customers, last_months in ((200, 1), (200, 0.1), (200, 0), (8, 1), (8, 0)):
        label = f"synthetic, {customers} customers, the last six months at {last_months:.0%}"
        show(label, result(synthetic(customers, last_months), settings, sales_of(synthetic(customers, 1), "2019")))


def further_firm(ledgers, environment):
    """Core-seconds of a book of several firms less those of a book of one, for each firm added."""
    with tempfile.TemporaryDirectory() as name:
        folder, seconds = Path(name), []
        for firm in RATED_A[: TIMED_FIRMS + 1]:
            ledgers[firm].to_csv(folder / f"{firm}.csv", index=False)
            keys = "".join(f"{key} = {value}\n" for key, value in accounts(sales_of(ledgers[firm], "2019")).items())
            head = f'[firm]\nname = "{firm}"\nmoney = "CNY million"\n[orders]\nledger = "{firm}.csv"\n'
            (folder / f"{firm}.toml").write_text(f'{head}as_of = "2019-12"\n{keys}')
        for number, count in enumerate((1, 1, TIMED_FIRMS + 1)):  # The first book fills the cache.
            studies = [folder / f"{firm}.toml" for firm in RATED_A[:count]]
            out = folder / f"book{number}"
            seconds.append(cost("portfolio", *studies, "--out", out, cores=1, environment=environment).cpu)
    return (seconds[2] - seconds[1]) / TIMED_FIRMS


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("test", choices=["levels", "news", "time"])
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--against")
    options = parser.parse_args()
    if not (folder := os.environ.get("FIRMRISK_REFERENCE_DATA")):
        sys.exit("Set FIRMRISK_REFERENCE_DATA to the folder of reference data.")
    sales = pd.read_parquet(Path(folder) / "invoices" / "sales.parquet").astype(
        dict.fromkeys(["date", "customer"], str)
    )
    sales["amount"] /= 1e6
    ledgers = {firm: lines.drop(columns="firm") for firm, lines in sales.groupby("firm", observed=True)}
    if options.test != "time":
        {"levels": levels, "news": news}[options.test](ledgers, QUICK if options.quick else {})
        return
    heading()
    ours = further_firm(ledgers, None)
    row("each further firm in a book", f"{ours:.1f} core-seconds", "10", ours <= 10)
    if options.against:
        theirs = further_firm(ledgers, os.environ | {"PYTHONPATH": options.against})
        row("against the other checkout", f"{ours / theirs:.2f} of its {theirs:.0f}", "10/35", ours / theirs <= 10 / 35)


if __name__ == "__main__":
    main()
