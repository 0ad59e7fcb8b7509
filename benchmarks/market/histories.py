"""Synthetic price histories for the market benchmarks, made apart from the product's own formulas."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from firmrisk.data.study.study import open_study
from firmrisk.steps.cases import read_case

DEBT, RATE, DRIFT = 100.0, 0.02, 0.05


def call(assets, volatility, rate=RATE):
    """The equity, and its d2, for a debt that matures in a year."""
    d2 = (np.log(assets / DEBT) + rate - volatility**2 / 2) / volatility
    return assets * ndtr(d2 + volatility) - DEBT * np.exp(-rate) * ndtr(d2), d2


def history(rng, days, volatility=0.2, noise=0.0, assets=140.0):
    """The prices, and the true risk-neutral PD on their last day."""
    returns = rng.normal((DRIFT - volatility**2 / 2) / 252, volatility / np.sqrt(252), days)
    equity, d2 = call(assets * np.exp(np.cumsum(returns)), volatility)
    dates = pd.bdate_range("1980-01-01", periods=days)
    return pd.DataFrame({"date": dates, "equity": equity * np.exp(rng.normal(0, noise, days))}), ndtr(-d2[-1])


def case_of(prices, noise=False, **run):
    """The study of these prices, read."""
    market = {"prices": prices, "debt": DEBT, "rate": RATE, "noise": noise}
    return read_case(open_study({"firm": {"name": "Synthetic", "money": "USD million"}, "market": market, "run": run}))
