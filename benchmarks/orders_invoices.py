"""The order model on real small firms' invoices: next year's sales, the checks' verdicts, and the lender's defaults.

    FIRMRISK_REFERENCE_DATA=... python benchmarks/orders_invoices.py forecasts|defaults [--quick] [--table]

Each firm is one `firmrisk.run`. Its result is appended to a file under build/, so an interrupted pass resumes;
delete the file to start afresh. ``--quick`` takes a quarter of the default draws and few paths, and ``--table``
only prints what is done. The priors were set on every other trading firm in the order of their codes.
The peer, statsforecast, is installed in an environment of its own.
"""

import argparse
import json
import os
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

QUICK = {"chains": 2, "draws": 500, "tune": 300, "paths": 32_000}
NAIVE_BAND = (-0.59, 1.0)


def study(lines, as_of, run, **keys):
    """One assumed firm for all: a 6% margin, and equity of a quarter of its mean yearly sales."""
    known = lines[lines["date"] <= as_of]
    months = (pd.Period(as_of) - pd.Period(known["date"].min(), "M")).n + 1
    year = 12 * known["amount"].clip(lower=0).sum() / months
    firm = {"variable_cost": 0.8, "fixed_cost": 0.14 * year / 12, "tax_rate": 0.25, "wacc": 0.08}
    sheet = {"business_assets": 0.4 * year, "other_assets": 0.3 * year, "liabilities": 0.45 * year}
    orders = {"ledger": lines[["date", "customer", "amount"]], "as_of": as_of, **firm, **sheet, **keys}
    return {"firm": {"name": "Firm", "money": "CNY"}, "run": run, "orders": orders}


def result(document):
    import firmrisk  # The peer runs where firmrisk is not installed.

    try:
        run = firmrisk.run(document)
    except firmrisk.InputError as error:
        return {"refused": error.cause}
    total = run.figures["orders.total_orders"]
    return {
        **{name: getattr(total, name) for name in ("lower", "median", "upper")},
        "pd": run.figures["orders.pd"].mean,
        "verdicts": {check.name: [check.verdict, check.message] for check in run.checks if check.verdict != "pass"},
    }


def each_firm(file, firms, document, table_only):
    file.parent.mkdir(exist_ok=True)
    done = [json.loads(line) for line in file.read_text().splitlines()] if file.exists() else []
    for firm in [] if table_only else [firm for firm in firms if firm not in {row["firm"] for row in done}]:
        done.append({"firm": firm, **result(document(firm))})
        with file.open("a") as lines:
            print(json.dumps(done[-1]), file=lines)
    table = pd.DataFrame(done).set_index("firm")
    refused = table.pop("refused").dropna() if "refused" in table else pd.Series()
    print(f"{len(table)} of {len(firms)} firms were tried, and {len(refused)} refused.")
    for firm, cause in refused.items():
        print(f"- {firm}: {cause}")
    return table.drop(refused.index)


def peer_forecasts(monthly):
    """The 5%, 50% and 95% points of the next 12 months' total, by ETS on each firm's monthly totals."""
    from statsforecast.models import AutoETS

    rows = []
    for totals in monthly:
        past = np.clip(totals, 0, None)
        paths = AutoETS(model="ZZN").fit(past / past.mean()).simulate(h=12, n_paths=4000, seed=1)
        rows.append((np.quantile(paths.clip(min=0).sum(axis=1), [0.05, 0.5, 0.95]) * past.mean()).tolist())
    return rows


def peer(monthly):
    import peers

    python = peers.environment("statsforecast", ["statsforecast>=2.1"])
    rows = peers.call(python, Path(__file__), "peer_forecasts", monthly=monthly.iloc[:, :24].to_numpy().tolist())
    return pd.DataFrame(rows, monthly.index, ["lower", "median", "upper"])


def scores(growth, actual):
    missed = (growth["lower"] - actual).clip(lower=0) + (actual - growth["upper"]).clip(lower=0)
    interval = growth["upper"] - growth["lower"] + 20 * missed
    return f"{(growth['median'] - actual).abs().mean():.3f} | {(missed == 0).mean():.0%} | {interval.mean():.2f}"


def forecasts(sales, firms, options):
    trading = sorted(firms.index[firms["trading"] == 1])
    run = QUICK if options.quick else {}
    ours = each_firm(
        options.file,
        trading[1::2] + trading[::2],
        lambda firm: study(sales[sales["firm"] == firm], "2018-12", run),
        options.table,
    )
    monthly = sales.pivot_table(index="firm", columns="date", values="amount", aggfunc="sum").fillna(0).loc[ours.index]
    last = monthly.iloc[:, 12:24].sum(axis=1)

    def growth(totals):
        return np.log(totals.clip(lower=0).add(0.05 * last, axis=0).div(1.05 * last, axis=0))

    actual = growth(monthly.iloc[:, 24:].sum(axis=1))
    rivals = {
        "firmrisk": growth(ours[["lower", "median", "upper"]]),
        "last year again": pd.DataFrame({"lower": NAIVE_BAND[0], "median": 0.0, "upper": NAIVE_BAND[1]}, ours.index),
        "statsforecast ETS": growth(peer(monthly)),
    }
    print(
        "\n| firms | forecast | error (goal 0.39) | covered (85% to 95%) | interval score (2.6) |\n"
        + "| --- " * 5
        + "|"
    )
    for half, names in {"all": trading, "tuned on": trading[::2], "not tuned on": trading[1::2]}.items():
        rows = ours.index.intersection(names)
        for name, rival in rivals.items():
            print(f"| {half}, {len(rows)} | {name} | {scores(rival.loc[rows], actual[rows])} |")
    worst = ours["verdicts"].map(lambda found: min((verdict for verdict, _ in found.values()), default="pass"))
    print(f"\nWorst verdict of each firm (goal: at most one in ten fails): {worst.value_counts().to_dict()}")
    counts = Counter((name, verdict) for found in ours["verdicts"] for name, (verdict, _) in found.items())
    for (name, verdict), count in counts.most_common():
        print(f"- {name}: {verdict} for {count}")


def auc(risk, defaulted):
    gaps = risk[defaulted][:, None] - risk[~defaulted]
    return np.mean((gaps > 0) + (gaps == 0) / 2)


def defaults(sales, firms, options):
    """The accounts are of 2018-12, or of the ledger's first month if that is later, so a fall in 2019 counts."""
    labelled = firms["defaulted"].dropna().astype(bool)

    def document(firm):
        lines = sales[sales["firm"] == firm]
        return study(
            lines, "2019-12", QUICK if options.quick else {}, accounts_date=max("2018-12", lines["date"].min())
        )

    ours = each_firm(options.file, list(labelled.index), document, options.table)
    defaulted, rng = labelled[ours.index].to_numpy(), np.random.default_rng(1)
    print(f"\nOf those scored {defaulted.sum()} defaulted, and of those refused {labelled.drop(ours.index).sum()}.")
    groups = np.flatnonzero(defaulted), np.flatnonzero(~defaulted)
    samples = [np.concatenate([rng.choice(each, len(each)) for each in groups]) for _ in range(2000)]
    for name, risk in {
        "order PD": ours["pd"],
        "size alone": -sales.groupby("firm")["amount"].sum()[ours.index],
    }.items():
        values = risk.to_numpy()
        lower, upper = np.quantile([auc(values[rows], defaulted[rows]) for rows in samples], [0.05, 0.95])
        print(f"{name}: AUC {auc(values, defaulted):.2f}, 90% bootstrap interval {lower:.2f} to {upper:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("test", choices=["forecasts", "defaults"])
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--table", action="store_true")
    options = parser.parse_args()
    if not (folder := os.environ.get("FIRMRISK_REFERENCE_DATA")):
        sys.exit("Set FIRMRISK_REFERENCE_DATA to the folder of reference data.")
    options.file = Path(__file__).parents[1] / "build" / f"orders_{options.test}{'_quick' * options.quick}.jsonl"
    sales = pd.read_parquet(Path(folder) / "invoices" / "sales.parquet").astype({"firm": str, "date": str})
    firms = pd.read_csv(Path(folder) / "invoices" / "firms.csv", index_col="firm")
    {"forecasts": forecasts, "defaults": defaults}[options.test](sales, firms, options)


if __name__ == "__main__":
    main()
