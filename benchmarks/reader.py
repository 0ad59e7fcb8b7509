"""The table reader against a bare pandas.read_csv, on synthetic ledgers of 500,000 and 5,000,000 lines.

Each reading runs in a fresh process, so that its peak memory is its own. Times are the best of five,
and include getting the bytes from the file. Run: python -m benchmarks.reader
"""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from firmrisk.data.inputs.orders.ledger import COLUMNS
from firmrisk.data.inputs.orders.lines.sales import ledger_layout
from firmrisk.data.tables import MoneyUnit, TableRef, read_table

SMALL, LARGE = 500_000, 5_000_000
LEDGER = ledger_layout(*COLUMNS)


def write_ledger(path: Path, lines: int, japanese: bool) -> float:
    """Ten years of orders from 200 customers. Returns their total."""
    rng = np.random.default_rng(1)
    days = pd.date_range("2015-01-01", "2024-12-31")[np.sort(rng.integers(0, 3653, lines))]
    customers = rng.integers(0, 200, lines)
    amounts = np.round(rng.lognormal(8, 1.5, lines), 0 if japanese else 2)
    if japanese:  # As an accounting system exports it: CP932, a title, separators, credits as △, a total.
        amounts[::100] *= -1
        codes, distinct = pd.factorize(days)
        dates = np.array([f"{day.year}年{day.month}月{day.day}日" for day in distinct], object)
        rows = zip(dates[codes], customers.tolist(), amounts.tolist(), strict=True)
        with path.open("w", encoding="cp932", newline="\r\n") as file:
            file.write("受注一覧,,\n受注日,得意先,金額\n")
            file.writelines(f'{d},第{c}商事,"{a:,.0f}"\n'.replace("-", "△") for d, c, a in rows)
            file.write(f'合計,,"{amounts.sum():,.0f}"\n')
    else:
        names = pa.array([f"Customer {number}" for number in range(200)]).take(customers)
        table = pa.table({"date": days.to_numpy("datetime64[D]"), "customer": names, "amount": amounts})
        pyarrow.csv.write_csv(table, path, pyarrow.csv.WriteOptions(quoting_style="none"))
    return float(amounts.sum())


def peak_megabytes() -> float:
    """The high-water mark of resident memory, where the system tells it."""
    status = Path("/proc/self/status")
    return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3 if status.exists() else float("nan")


def read_once(reader: str, path: Path) -> dict[str, float]:
    memory, start, cpu = peak_megabytes(), time.perf_counter(), time.process_time()
    if reader == "pandas":
        japanese = path.stem == "japanese"
        total = len(pd.read_csv(path, **({"encoding": "cp932", "skiprows": 1} if japanese else {})))
    else:
        table = read_table(path.read_bytes(), TableRef(file=path.name), LEDGER, MoneyUnit("JPY"))
        total = table.frame["amount"].sum()
    seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
    return {"seconds": seconds, "cpu": cpu, "megabytes": peak_megabytes() - memory, "total": float(total)}


def measure(reader: str, path: Path) -> dict[str, float]:
    runs = [json.loads(subprocess.check_output([sys.executable, __file__, reader, path])) for _ in range(5)]
    return {key: min(run[key] for run in runs) for key in runs[0]}


def main() -> None:
    print("| ledger | lines | read_csv (s) | firmrisk (s) | ratio | ratio of CPU time | firmrisk (MB) |")
    print("| --- | --: | --: | --: | --: | --: | --: |")
    ours, ratios = {}, {}
    with tempfile.TemporaryDirectory() as folder:
        for name, lines in (("plain", SMALL), ("plain", LARGE), ("japanese", LARGE)):
            path = Path(folder, f"{name}.csv")
            total = write_ledger(path, lines, name == "japanese")
            bare, read = measure("pandas", path), measure("firmrisk", path)
            if not np.isclose(read["total"], total, rtol=1e-12):
                raise SystemExit(f"The reader's total is {read['total']}, and the ledger's is {total}.")
            ours[name, lines], ratios[name, lines] = read, read["seconds"] / bare["seconds"]
            print(
                f"| {name} | {lines:,} | {bare['seconds']:.2f} | {read['seconds']:.2f} "
                f"| {ratios[name, lines]:.2f} | {read['cpu'] / bare['cpu']:.2f} | {read['megabytes']:.0f} |"
            )
    small, large = ours["plain", SMALL], ours["plain", LARGE]
    print("\n| goal | measured | at most | |\n| --- | --: | --: | --- |")
    for goal, value, most in (
        ("time over read_csv's, plain ledger", ratios["plain", LARGE], 3),
        ("time over read_csv's, Japanese export", ratios["japanese", LARGE], 3),
        ("growth of time for 10 times the lines", large["seconds"] / small["seconds"], 12),
        ("growth of memory for 10 times the lines", large["megabytes"] / small["megabytes"], 12),
    ):
        verdict = "not measured" if np.isnan(value) else "met" if value <= most else "missed"
        print(f"| {goal} | {value:.2f} | {most} | {verdict} |")


if __name__ == "__main__":
    if len(sys.argv) == 3:
        print(json.dumps(read_once(sys.argv[1], Path(sys.argv[2]))))
    else:
        main()
