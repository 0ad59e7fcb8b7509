"""The ``market`` example: a synthetic steel maker, about the size of the firm in Motoyama (2021)."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtr

from firmrisk.data.tables import write_csv

ASSET_VOLATILITY, ASSET_DRIFT, HORIZON_YEARS = 0.12, 0.04, 5

STUDY = """\
# A synthetic steel maker. Its prices were simulated from assets with a volatility of 0.12.
format = 1

[firm]
name = "Example Steel (synthetic)"
money = "JPY million"            # the unit of every amount, here and in the tables

[market]
prices = "market.csv"            # date, equity, rate; or date, price with shares = ...
debt = "debt.csv"                # date, debt; or one number
horizon_years = 5
net_income = 100000              # optional: for the earnings-yield PD, the PER and the ROE
book_equity = 900000
# as_of = "2024-06"              # ignore later rows
# window = 252                   # use only the latest prices
# volatility_model = "changing"  # the volatility moves month by month, as that of real shares does
# noise = true                   # prices carry trading noise
# drift = "earnings-yield"       # or "fitted", or a number; the default is "risk-free"
# default = "first-passage"      # default as soon as the assets touch the debt
# With no history, give a snapshot in place of prices, with numbers or distributions:
#   equity = 1000000
#   equity_volatility = { dist = "normal", mean = 0.30, sd = 0.02 }
#   rate = 0.01

[carbon]
scope_1 = 1600000                # tonnes of CO2e a year; or one figure, as emissions = ...
scope_2 = 400000
scope_3 = { dist = "lognormal", mean = 3000000, sd = 1000000 }
scopes = [1, 2]                  # those that the firm pays for
price = 10000                    # yen a tonne
pd_threshold = 0.10              # find the price at which the PD reaches 10%

[scenarios.dear_carbon]
carbon.price = 20000

[scenarios.all_scopes]
carbon.scopes = [1, 2, 3]

[scenarios.abatement]
carbon.abatement = 1000000       # tonnes a year
carbon.abatement_cost = 3000     # yen a tonne
carbon.abatement_investment = 10000

[scenarios.price_paths]
carbon.price = "carbon_prices.csv"
carbon.weights = { slow = 0.3, orderly = 0.5, sudden = 0.2 }
"""


def files() -> dict[str, bytes]:
    """The study and its tables, by name."""
    prices, debt = _history(np.random.default_rng(2021))
    paths = {"slow": (2000, 4000, 6000), "orderly": (6000, 15000, 25000), "sudden": (2000, 45000, 60000)}
    carbon = pd.DataFrame(
        [
            (name, year, price)
            for name, path in paths.items()
            for year, price in zip((2025, 2030, 2035), path, strict=True)
        ],
        columns=["scenario", "year", "price"],
    )
    tables = {"market.csv": prices, "debt.csv": debt, "carbon_prices.csv": carbon}
    return {"study.toml": STUDY.encode()} | {name: write_csv(table) for name, table in tables.items()}


def _history(rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    days = pd.bdate_range("2022-01-03", "2024-12-30")
    quarters = pd.date_range("2021-12-31", days[-1], freq="QE")
    balances = (1_400_000 * np.exp(np.cumsum(rng.normal(0.006, 0.02, len(quarters))))).round(-2)
    debt = balances[quarters.searchsorted(days, side="right") - 1]
    rate = (np.linspace(0.004, 0.01, len(days)) + np.cumsum(rng.normal(0, 0.00005, len(days)))).round(5)
    shocks = rng.standard_normal(len(days))
    shocks = (shocks - shocks.mean()) / shocks.std()  # So that this one sample has the drift and volatility stated.
    returns = (ASSET_DRIFT - ASSET_VOLATILITY**2 / 2) / 252 + ASSET_VOLATILITY / np.sqrt(252) * shocks
    assets = np.full(len(days), 1.55 * debt[-1])
    for day in range(len(days) - 1, 0, -1):  # Back from today. What is borrowed is added to the assets.
        assets[day - 1] = (assets[day] - debt[day] + debt[day - 1]) / np.exp(returns[day])
    strike = debt * np.exp(-rate * HORIZON_YEARS)
    spread = ASSET_VOLATILITY * np.sqrt(HORIZON_YEARS)
    d2 = np.log(assets / strike) / spread - spread / 2
    equity = assets * ndtr(d2 + spread) - strike * ndtr(d2)
    return (
        pd.DataFrame({"date": days.strftime("%Y-%m-%d"), "equity": equity.round().astype(int), "rate": rate}),
        pd.DataFrame({"date": quarters.strftime("%Y-%m-%d"), "debt": balances.astype(int)}),
    )
