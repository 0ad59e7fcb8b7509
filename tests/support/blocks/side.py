"""Tiny studies that fit the order model's side blocks, and nothing else."""

import numpy as np
import pandas as pd
from support.studies import fixed_orders

CUSTOMERS = ["Alpha", "Beta", "Gamma"]
LOADINGS = np.array([0.85, 0.7, 0.5])
RATING_PDS = {"A": 0.0006, "BBB": 0.002, "BB": 0.01, "B": 0.05}
RATED = pd.DataFrame({"customer": CUSTOMERS, "rating": ["A", "BBB", "BB"], "loading": 0.6})


def costs():
    """Six years at a variable cost of 0.7 and a fixed cost of 50 a month."""
    sales = 3600 * np.array([0.75, 0.9, 0.8, 1.05, 0.95, 1.0])
    booked = (0.7 * sales + 12 * 50) * np.random.default_rng(0).normal(1, 0.004, len(sales))
    accounts = pd.DataFrame({"year": range(2017, 2023), "sales": sales, "costs": booked})
    return fixed_orders(orders={"accounts": accounts, "variable_cost": None, "fixed_cost": None})


def yearly_defaults():
    """Fifteen years of 800 obligors in each rating, with good and bad years."""
    rng = np.random.default_rng(0)
    rows = [
        (year, rating, 800, rng.binomial(800, rng.beta(4, 4 * (1 - rate) / rate)))
        for year in range(1990, 2005)
        for rating, rate in RATING_PDS.items()
    ]
    counts = pd.DataFrame(rows, columns=["year", "rating", "obligors", "defaults"])
    return fixed_orders(orders={"customers": RATED, "default_counts": counts})


def pooled_defaults():
    defaults = np.random.default_rng(0).binomial(10_000, list(RATING_PDS.values()))
    counts = pd.DataFrame({"rating": list(RATING_PDS), "obligors": 10_000, "defaults": defaults})
    return fixed_orders(orders={"customers": RATED, "default_counts": counts})


def loadings():
    rng = np.random.default_rng(0)
    values = LOADINGS * rng.normal(size=(300, 1)) + np.sqrt(1 - LOADINGS**2) * rng.normal(size=(300, 3))
    returns = pd.DataFrame(0.02 * values, columns=CUSTOMERS).assign(date=pd.bdate_range("2015-01-01", periods=300))
    return fixed_orders(orders={"customers": RATED.drop(columns="loading"), "equity_returns": returns})


STUDIES = {each.__name__: each for each in (costs, yearly_defaults, pooled_defaults, loadings)}
