"""Synthetic ledgers from the paper's model, for the example, the tests and the benchmarks."""

from __future__ import annotations

import numpy as np
import pandas as pd

from firmrisk.data.parameters import Array


def paper_orders(table: pd.DataFrame, first: Array, months: int, rng: np.random.Generator) -> Array:
    """``(customer, month)`` by equations (1) to (3), from a ``table`` in the form of ``orders.parameters``.

    Every customer orders its ``first`` amount in the first month.
    """
    orders = np.zeros((len(table), months))
    orders[:, 0] = first
    factor = rng.normal(size=months)
    columns = ["alpha", "beta_lag12", "beta_mean12", "sigma", "rho", "arrival_intercept", "arrival_slope"]
    for row, values in zip(orders, table.reindex(columns=columns).to_numpy(float), strict=True):
        alpha, beta_lag12, beta_mean12, sigma, rho, intercept, slope = values
        amount, changes = row[0], [0.0] * 12
        for month in range(1, months):
            share = np.mean(row[max(month - 12, 0) : month] > 0)
            if np.isnan(intercept) or rng.logistic() < intercept + slope * share:
                shock = sigma * (rho * factor[month] + np.sqrt(1 - rho**2) * rng.normal())
                changes.append(alpha + beta_lag12 * changes[-12] + beta_mean12 * np.mean(changes[-12:]) + shock)
                row[month] = amount = amount * np.exp(changes[-1])
    return orders


def ledger_of(orders: Array, customers: list[str], first_month: str) -> pd.DataFrame:
    """One line for each customer and month with an order, dated on the 15th."""
    month, customer = np.nonzero(orders.T)
    dates = pd.period_range(first_month, periods=orders.shape[1], freq="M").strftime("%Y-%m-15").to_numpy()
    return pd.DataFrame(
        {"date": dates[month], "customer": np.array(customers)[customer], "amount": orders[customer, month]}
    )
