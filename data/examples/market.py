"""The ``market`` example: a synthetic steel maker, about the size of the firm in Motoyama (2021)."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtr

ASSET_VOLATILITY, ASSET_DRIFT, HORIZON_YEARS = 0.12, 0.04, 5
CARBON_PRICES = {"slow": (2000, 4000, 6000), "orderly": (6000, 15000, 25000), "sudden": (2000, 45000, 60000)}


def tables() -> dict[str, pd.DataFrame]:
    """The example's tables, by file name."""
    prices, debt = _history(np.random.default_rng(2021))
    carbon = pd.DataFrame({"scenario": np.repeat(list(CARBON_PRICES), 3), "year": [2025, 2030, 2035] * 3})
    carbon["price"] = np.ravel(list(CARBON_PRICES.values()))
    return {"market.csv": prices, "debt.csv": debt, "carbon_prices.csv": carbon}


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
