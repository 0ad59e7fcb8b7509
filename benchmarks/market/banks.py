"""Lehman and JPMorgan through 2008, under both models of the volatility: python -m benchmarks.market.banks

Each month's end is fitted on its latest 504 prices, with total liabilities as the debt. The PD is risk-neutral, over
one year. Lehman's last day is 12 September. The data are those of credit/SOURCES.md under FIRMRISK_REFERENCE_DATA.
Each balance sheet counts from its own date, some weeks before it was published.
"""

import os
from pathlib import Path

import pandas as pd

from firmrisk.data.progress import Clock
from firmrisk.data.study.study import open_study
from firmrisk.models.fitter import Fitter
from firmrisk.steps.cases import figures_of, fit_case, read_case, simulate_case

LAST_DAYS = {"LEH": pd.Timestamp("2008-09-12"), "JPM": pd.Timestamp("2008-12-31")}
MODELS = ("constant", "changing")


def default_probability(ticker, day, model):
    folder = Path(os.environ["FIRMRISK_REFERENCE_DATA"], "credit")
    prices = pd.read_csv(folder / "us_financials_marketcap_daily.csv", parse_dates=["Date"])
    prices = prices[prices["Date"] <= day].tail(504)
    debt = pd.read_csv(folder / "us_financials_balance_quarterly.csv", parse_dates=["date"])
    debt = debt[(debt["ticker"] == ticker) & (debt["date"] <= day)]
    market = {
        "prices": pd.DataFrame({"date": prices["Date"], "equity": prices[ticker], "rate": prices["RF"]}),
        "debt": pd.DataFrame({"date": debt["date"], "debt": debt["liabilities"]}),
        "volatility_model": model,
    }
    case = read_case(open_study({"firm": {"name": ticker, "money": "USD million"}, "market": market}))
    case = fit_case(case, Fitter(case.study.sections.run, Clock()))
    return figures_of(case, simulate_case(case, case.context(Clock(), detail="figures")))["market.pd"]


if __name__ == "__main__":
    print("| PD in %, with its 90% interval |", " | ".join(f"{t}, {m}" for t in LAST_DAYS for m in MODELS), "|")
    print("| --- " * 5 + "|")
    for month in pd.period_range("2008-01", "2008-12", freq="M"):
        cells = []
        for ticker, last in LAST_DAYS.items():
            for model in MODELS:
                if month.start_time > last:
                    cells.append("")
                    continue
                found = default_probability(ticker, min(month.end_time, last), model)
                cells.append(f"{100 * found.mean:.2g} ({100 * found.lower:.2g} to {100 * found.upper:.2g})")
        print(f"| {month.strftime('%B')} |", " | ".join(cells), "|", flush=True)
