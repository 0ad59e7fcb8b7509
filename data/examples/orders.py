"""The ``orders`` example: a synthetic maker of car parts, of the kind in the paper's table B-1."""

from __future__ import annotations

import numpy as np
import pandas as pd

from firmrisk.data.examples.ledgers import ledger_of
from firmrisk.data.parameters import Array
from firmrisk.data.tables import write_csv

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

STUDY = """\
# A synthetic example: the firm, its customers and every table come from a seeded generator.
# Run it with:  firmrisk run study.toml --out run
format = 1

[firm]
name = "Example Parts (synthetic)"
money = "JPY million"         # the unit of every amount

[orders]
ledger = "ledger.csv"         # date, customer, amount; to reconcile it: { file = "ledger.csv", total = ... }
customers = "customers.csv"   # customer, rating or pd, loading; a blank rating counts as BBB
sales_lag = 2                 # months from an order to its payment
cost_lag = 0                  # months from an order to its cost

# Any parameter may be a number, a distribution, or fitted to data.
variable_cost = { dist = "beta", mean = 0.7, sd = 0.005 }   # or fit both costs: accounts = "accounts.csv"
fixed_cost = 170              # a month
non_operating = 2             # a month
tax_rate = 0.4
wacc = { dist = "normal", mean = 0.06, sd = 0.005 }

# The balance sheet. If it is older than the ledger's last month, say so: accounts_date = "2024-09"
business_assets = 7000        # book value of the operating business
other_assets = 2400
cash = 1100                   # the part of other_assets that is cash
liabilities = 3500            # CURRENT liabilities, which are the barrier, as in the paper
total_liabilities = 5200      # with long-term debt
benchmark_pd = 0.005          # your own PD for the firm, shown beside this one

# The paper's stresses (its figures 8 and 9).
[scenarios.last_month_up]
orders.last_month_scale = 1.05

[scenarios.last_month_down]
orders.last_month_scale = 0.95

[scenarios.downgrade]
orders.downgrade = 1          # every customer falls one notch

[scenarios.customer_b_doubles_and_defaults]
orders.order_scale = { "Customer B" = 2 }
orders.given_default = "Customer B"
"""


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


def files() -> dict[str, bytes]:
    """The study and its tables, by name."""
    rng = np.random.default_rng(2018)
    orders = _orders(rng)
    sales = orders.sum(axis=0).reshape(-1, 12).sum(axis=1)
    costs = (0.7 * sales + 12 * 170) * rng.normal(1, 0.003, len(sales))
    ends = [f"{int(FIRST_MONTH[:4]) + year}-12-31" for year in range(len(sales))]
    return {
        "study.toml": STUDY.encode(),
        "ledger.csv": write_csv(ledger_of(orders, list(_CUSTOMERS["customer"]), FIRST_MONTH)),
        "customers.csv": write_csv(_CUSTOMERS[["customer", "rating", "loading"]]),
        "accounts.csv": write_csv(pd.DataFrame({"date": ends, "sales": sales.round(), "costs": costs.round()})),
    }
