"""Does the PD move against the orders? Section 4.2 of Yamanaka and Kinoshita (2018)."""

from __future__ import annotations

import pandas as pd

from firmrisk.data.results import Findings

LEAST_MONTHS = 3


def pd_against_orders(monitored: pd.DataFrame, totals: pd.DataFrame) -> Findings:
    """The correlation of each month's PD with the orders of the 12 months up to it, as in the paper's figures 4 to 6.

    ``monitored`` is the table of ``monitor.csv``, and ``totals`` has the firm's ``orders`` in each ``month``.
    """
    year = totals.set_index("month")["orders"].rolling(12).sum()
    rows = []
    for calibration, months in monitored[monitored["figure"] == "orders.pd"].groupby("calibration"):
        pds, orders = months["mean"], months["month"].map(year)
        if len(months) >= LEAST_MONTHS and pds.nunique() > 1 and orders.nunique() > 1:
            rows.append({"calibration": calibration, "months": len(months), "correlation": pds.corr(orders)})
    if not rows:
        return Findings.of(f"A correlation of orders.pd with orders needs {LEAST_MONTHS} months in which both vary.")
    notes = tuple(
        f"With {row['calibration']} parameters, the correlation of orders.pd with the last 12 months' orders is "
        f"{row['correlation']:.2f} over {row['months']} months."
        for row in rows
    )
    return Findings(notes=notes, exhibits={"orders.pd_and_orders": pd.DataFrame(rows)})
