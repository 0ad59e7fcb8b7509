"""Synthetic price histories and small studies for the tests of the share-price model."""

import tracemalloc

import numpy as np
import pandas as pd
from scipy.stats import norm

from firmrisk.data.progress import Clock
from firmrisk.data.study.study import open_study
from firmrisk.models.fitter import Fitter
from firmrisk.simulate.figures import summarise
from firmrisk.steps.cases import estimates, fit_case, read_case, simulate_case

PAPER = {"equity": 10_000, "debt": 15_000, "equity_volatility": 0.3, "horizon_years": 5, "rate": 0.0001}
"""Table 3 of Motoyama (2021), in units of 100 million yen."""


def black_scholes(assets, debt, volatility, rate, years):
    """The call and its N(d1), written plainly and apart from the product."""
    d1 = (np.log(assets / debt) + (rate + volatility**2 / 2) * years) / (volatility * np.sqrt(years))
    d2 = d1 - volatility * np.sqrt(years)
    return assets * norm.cdf(d1) - debt * np.exp(-rate * years) * norm.cdf(d2), norm.cdf(d1)


def prices(days=500, volatility=0.2, *, seed=0, noise=0.0, shocks=None, assets=130.0, debt=100.0, rate=0.02):
    """Weekday prices from 2020, for a debt that matures in a year, with the true assets beside them."""
    rng = np.random.default_rng(seed)
    shocks = rng.standard_normal(days) if shocks is None else shocks
    path = assets * np.exp(np.cumsum((0.05 - volatility**2 / 2) / 252 + volatility / np.sqrt(252) * shocks))
    equity = black_scholes(path, debt, volatility, rate, 1)[0] * np.exp(noise * rng.standard_normal(len(path)))
    return pd.DataFrame({"date": pd.bdate_range("2020-01-01", periods=len(path)), "equity": equity, "truth": path})


def study(market, carbon=None, money="JPY 1e8", **sections):
    return {"firm": {"name": "Test", "money": money}, "market": market, "carbon": carbon, **sections}


def history(table=None, carbon=None, run=None, **keys):
    """A study of a price history, with the debt and the rate of `prices`."""
    market = {"prices": prices() if table is None else table, "debt": 100, "rate": 0.02} | keys
    return study(market, carbon, run=run)


def read(document):
    """The market model's inputs."""
    return read_case(open_study(document)).inputs["market"]


def block(document):
    """The study's block, under its priors."""
    return read_case(open_study(document)).blocks()["market.assets"]


def fit(document):
    """The study's case, with its parameters drawn, and the fitter."""
    case = read_case(open_study(document))
    fitter = Fitter(case.study.sections.run, Clock())
    return fit_case(case, fitter), fitter


def figures_of(case):
    outcomes = simulate_case(case, case.context(Clock(), detail="figures"))
    return {name: summarise(each, 0.9) for name, each in estimates(outcomes).items()}


def figures(document):
    """A study's figures, without the cost of its report."""
    return figures_of(fit(document)[0])


def by_name(checks):
    return {check.name: check for check in checks}


def real_series(reference_data, name, **keys):
    """A study of one of the series in the reference data, set up as its source describes it."""
    folder = reference_data / "credit"
    market = {"prices": str(folder / f"{name}.csv")}
    if name in ("leh", "jpm"):
        market = {"prices": str(folder / f"{name}_market.csv"), "debt": str(folder / f"{name}_debt.csv")}
    elif name.startswith("radioshack"):
        market |= {"shares": "100 million", "debt": 1042, "rate": 0.03, "days_per_year": 250}
    return study(market | keys, money="USD million")


def stormy_prices():
    """Two years of `prices` with t returns, whose volatility is 0.1 until it trebles for the last two months."""
    shocks = np.random.default_rng(0).standard_t(6, 505) * np.sqrt(4 / 6)
    return prices(volatility=0.15, shocks=shocks * np.repeat([2 / 3, 2], [463, 42]))


def peak_bytes(call):
    """The most memory that a call holds at one time."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
