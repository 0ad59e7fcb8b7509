"""Does the PD from a ledger rank a lender's defaulters? On 62 small Chinese firms' invoices, at the end of 2019.

    FIRMRISK_REFERENCE_DATA=... python -m benchmarks.orders.invoices [--quick] [--table]

Each firm is one `firmrisk.run`. Its result is appended to a file under build/, so an interrupted pass resumes;
delete the file to start afresh. ``--quick`` takes one short chain and few paths, and ``--table`` only prints what is
done. The defaults are undated, and the firms' accounts unknown, so this tests a ranking and no more.
"""

import argparse
import os
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

import firmrisk
from benchmarks.orders.sales import QUICK, each_firm
from firmrisk.inference.evidence.scores import auc

FIGURES = ("calibrated.pd", "orders.pd")


def study(lines, as_of, run, **keys):
    """One assumed firm for all: a 6% margin, and equity of a quarter of its mean yearly sales."""
    known = lines[lines["date"] <= as_of]
    months = (pd.Period(as_of) - pd.Period(known["date"].min(), "M")).n + 1
    year = 12 * known["amount"].clip(lower=0).sum() / months
    firm = {"variable_cost": 0.8, "fixed_cost": 0.14 * year / 12, "tax_rate": 0.25, "wacc": 0.08}
    sheet = {"business_assets": 0.4 * year, "other_assets": 0.3 * year, "liabilities": 0.45 * year}
    orders = {"ledger": lines[["date", "customer", "amount"]], "as_of": as_of, **firm, **sheet, **keys}
    return {"firm": {"name": "Firm", "money": "CNY"}, "run": run, "orders": orders}


def result(lines, run):
    """The accounts are of 2018-12, or of the ledger's first month if that is later, so a fall in 2019 counts."""
    found = firmrisk.run(study(lines, "2019-12", run, accounts_date=max("2018-12", lines["date"].min())))
    verdicts = {check.name: check.verdict for check in found.checks if check.verdict != "pass"}
    return {name: found.figures[name].mean for name in FIGURES} | {"verdicts": verdicts}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--table", action="store_true")
    options = parser.parse_args()
    if not (folder := os.environ.get("FIRMRISK_REFERENCE_DATA")):
        sys.exit("Set FIRMRISK_REFERENCE_DATA to the folder of reference data.")
    sales = pd.read_parquet(Path(folder) / "invoices" / "sales.parquet").astype({"firm": str, "date": str})
    labels = pd.read_csv(Path(folder) / "invoices" / "firms.csv", index_col="firm")["defaulted"].dropna()
    file = Path(__file__).parents[2] / "build" / f"orders_defaults{'_quick' if options.quick else ''}.jsonl"
    run = QUICK | {"paths": 16_000} if options.quick else {}
    ours = each_firm(file, list(labels.index), lambda firm: result(sales[sales["firm"] == firm], run), options.table)

    defaulted = labels[ours.index].astype(int)
    print(f"{defaulted.sum()} of them defaulted.\n\n| ranked by | AUC | standard error |\n| --- | --- | --- |")
    size = sales.groupby("firm")["amount"].sum()[ours.index]
    for name, risk in {**{name: ours[name] for name in FIGURES}, "size alone": -np.log(size)}.items():
        area, error = auc(risk, defaulted)
        print(f"| {name} | {area:.2f} | {error:.2f} |")
    print()
    for (name, verdict), count in Counter(each for found in ours["verdicts"] for each in found.items()).most_common():
        print(f"- {name}: {verdict} for {count}")


if __name__ == "__main__":
    main()
