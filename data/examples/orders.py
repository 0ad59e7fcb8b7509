"""The ``orders`` example: a synthetic maker of car parts, of the kind in the paper's table B-1."""

from __future__ import annotations

import numpy as np
import pandas as pd

from firmrisk.data.parameters import Array

MONTHS, FIRST_MONTH = 60, "2020-01"
_CUSTOMERS = pd.DataFrame(
    [
        # Its usual order in JPY million, the SD of its logs, and how often it orders.
        ("Customer A", 330, 0.10, 1.0, "A", 0.85),
        ("Customer B", 170, 0.12, 1.0, "A-", 0.80),
        ("Customer C", 110, 0.15, 1.0, "BBB+", 0.80),
        ("Customer D", 80, 0.12, 1.0, "BBB", 0.75),
        ("Customer E", 60, 0.18, 1.0, "BBB", 0.70),
        ("Customer F", 50, 0.15, 1.0, "BB+", 0.70),
        ("Customer G", 65, 0.25, 0.7, "BBB-", 0.65),
        ("Customer H", 60, 0.30, 0.55, "BB", 0.60),
        ("Customer I", 50, 0.25, 0.6, "", 0.60),
        ("Customer J", 14, 0.25, 1.0, "", 0.60),
        ("Customer K", 11, 0.30, 0.9, "", 0.60),
        ("Customer L", 9, 0.30, 0.8, "", 0.60),
    ],
    columns=["customer", "size", "sd", "frequency", "rating", "loading"],
)
_SEASON = np.array([-0.04, 0.02, 0.14, 0.0, -0.06, 0.05, 0.08, -0.2, 0.06, 0.05, 0.03, -0.13])


def _orders(rng: np.random.Generator) -> Array:
    """Levels that wander slowly, a season with holidays in August and December, and a shared monthly shock."""
    count = len(_CUSTOMERS)
    shock = 0.6 * rng.normal(size=MONTHS) + 0.8 * rng.normal(size=(count, MONTHS))
    shock *= _CUSTOMERS[["sd"]].to_numpy()
    level = np.zeros((count, MONTHS))
    for month in range(1, MONTHS):
        level[:, month] = 0.97 * level[:, month - 1] + 0.15 * shock[:, month - 1]
    amounts = _CUSTOMERS[["size"]].to_numpy() * np.exp(level + np.resize(_SEASON, MONTHS) + shock)
    return np.asarray(amounts.round(1) * (rng.random((count, MONTHS)) < _CUSTOMERS[["frequency"]].to_numpy()))


def ledger_of(orders: Array, customers: list[str], first_month: str) -> pd.DataFrame:
    """One line for each customer and month with an order, dated on the 15th."""
    month, customer = np.nonzero(orders.T)
    dates = pd.period_range(first_month, periods=orders.shape[1], freq="M").strftime("%Y-%m-15").to_numpy()
    return pd.DataFrame(
        {"date": dates[month], "customer": np.array(customers)[customer], "amount": orders[customer, month]}
    )


def tables() -> dict[str, pd.DataFrame]:
    """The example's tables, by file name."""
    rng = np.random.default_rng(2018)
    orders = _orders(rng)
    sales = orders.sum(axis=0).reshape(-1, 12).sum(axis=1)
    costs = (0.7 * sales + 12 * 170) * rng.normal(1, 0.003, len(sales))
    ends = [f"{int(FIRST_MONTH[:4]) + year}-12-31" for year in range(len(sales))]
    return {
        "ledger.csv": ledger_of(orders, list(_CUSTOMERS["customer"]), FIRST_MONTH),
        "customers.csv": _CUSTOMERS[["customer", "rating", "loading"]],
        "accounts.csv": pd.DataFrame({"date": ends, "sales": sales.round(), "costs": costs.round()}),
    }
