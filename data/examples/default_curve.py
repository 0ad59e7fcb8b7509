"""The ``default-curve`` example: two synthetic histories of defaults, and a firm that uses a curve of the first."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

FIRMS, YEARS, RATE = 600, range(2016, 2025), 0.01

SCALE = pd.DataFrame({"grade": ["AA", "A", "BBB", "BB", "B", "CCC"], "upper_pd": [5e-4, 0.001, 0.004, 0.015, 0.06, 1]})


def tables() -> dict[str, pd.DataFrame]:
    """The example's tables, by file name."""
    table = history(np.random.default_rng(1974)).drop(columns="true_pd")
    return {"defaults.csv": table, "accounts.csv": accounts(np.random.default_rng(1968)), "scale.csv": SCALE}


def history(rng: np.random.Generator, firms: int = FIRMS) -> pd.DataFrame:
    """Each year's firms, drawn afresh, with the PD from which each default was drawn in ``true_pd``."""
    count = firms * len(YEARS)
    assets, volatility = np.exp(rng.normal(9, 1.3, count)), np.exp(rng.normal(-1.4, 0.35, count))
    debt = assets * 0.95 * rng.beta(3, 3, count)
    distance = (np.log(assets / debt) + RATE) / volatility - volatility / 2
    delta = ndtr(distance + volatility)
    equity = assets * delta - debt * np.exp(-RATE) * ndtr(distance)
    income = 0.02 + 0.03 * rng.standard_t(3, count)
    wave = np.repeat(rng.normal(0, 0.3, len(YEARS)), firms)
    pds = expit(-2.2 - 0.7 * np.minimum(distance, 7) - np.tanh(income / 0.05) - 0.15 * (np.log(equity) - 8) + wave)
    return pd.DataFrame(
        {
            "firm": [f"F{number:05d}" for number in range(count)],
            "period": np.repeat(YEARS, firms),
            "defaulted": (rng.random(count) < pds).astype(int),
            "equity": equity.round(1),
            "debt": debt.round(1),
            "equity_volatility": (volatility * assets * delta / equity).round(3),
            "rate": RATE,
            "income": np.where(rng.random(count) < 0.05, np.nan, income.round(4)),
            "size": np.log(equity).round(2),
            "true_pd": pds,
        }
    )


def accounts(rng: np.random.Generator, firms: int = FIRMS) -> pd.DataFrame:
    """Firms' accounts, year after year, until they default or leave. A new firm takes the place of each that goes."""
    number, health, assets, years = np.arange(firms), rng.normal(size=firms), np.exp(rng.normal(8, 1, firms)), []
    for count, year in enumerate(YEARS, 1):
        leverage, cash, margin = health + rng.normal(0, 0.5, (3, firms))
        liabilities, sales = assets * 1.2 * expit(-0.7 * leverage), assets * np.exp(rng.normal(0, 0.1, firms))
        defaulted = rng.random(firms) < expit(-4.4 - 1.2 * health + rng.normal(0, 0.3))
        columns = {
            "assets": assets,
            "cash": assets * expit(-2 + 0.6 * cash),
            "current_liabilities": liabilities * rng.uniform(0.3, 0.7, firms),
            "total_liabilities": liabilities,
            "net_income": assets * (0.03 + 0.04 * margin),
            "sales": sales,
            "variable_costs": 0.7 * sales,
        }
        names = [f"F{each:04d}" for each in number]
        years.append(pd.DataFrame({"firm": names, "period": year, "defaulted": defaulted.astype(int), **columns}))
        gone = defaulted | (rng.random(firms) < 0.04)
        number = np.where(gone, count * firms + np.arange(firms), number)
        health = np.where(gone, rng.normal(size=firms), 0.8 * health + rng.normal(0, 0.6, firms))
        assets = assets * np.exp(rng.normal(0.02, 0.1, firms))
    return pd.concat(years, ignore_index=True).round(1)
