"""Fit the reference curve of accounts, and write it beside this script. README.md describes the table.

python data/reference/make_curve.py us_accounts.parquet [RUN_FOLDER]
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import firmrisk
from firmrisk.data.run_files import CURVE
from firmrisk.data.runs.curve import curve_file, read_curve

YEARS, LEVEL_SD = 5, 0.7
STEP = 2.0**-8
"""Draws are rounded to this, in log odds, which is far below their spread and halves the file."""


def main(table: str, out: str | None = None) -> None:
    run = firmrisk.default_curve(table, out, years=YEARS, score="accounts", force=True)
    for check in run.checks:
        print(f"{check.verdict}: {check.message}")
    fitted = read_curve(run.files[CURVE], CURVE)
    curve = replace(
        fitted,
        origin=fitted.origin.model_copy(update={"source": "listed US firms"}),
        coefficients=STEP * np.round(fitted.coefficients / STEP),
        period_effects=STEP * np.round(fitted.period_effects / STEP),
        level_sd=LEVEL_SD,
    )
    Path(__file__).with_name("accounts_curve.npz").write_bytes(curve_file(curve))


if __name__ == "__main__":
    main(*sys.argv[1:])
