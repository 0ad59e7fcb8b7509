"""The ``default-curve`` example: a synthetic history of defaults, and a firm that uses the curve fitted to it."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from firmrisk.data.tables import write_csv

FIRMS, YEARS, RATE = 600, range(2016, 2025), 0.01

STUDY = """\
# A synthetic firm, scored by a curve that is fitted to the synthetic history in defaults.csv. Fit the curve first:
#   firmrisk default-curve defaults.csv --feature income --feature size --out curve
format = 1

[firm]
name = "Example Foods (synthetic)"
money = "JPY million"
master_scale = "scale.csv"       # grade, upper_pd

[market]
equity = 6000
equity_volatility = { dist = "normal", mean = 0.45, sd = 0.03 }
debt = 9000
rate = 0.01
horizon_years = 1

[default_curve]
run = "curve"                    # the folder that default-curve wrote
features = { income = 0.01, size = 8.7 }    # as in defaults.csv; "blank" where one is not known

[scenarios.share_price_halves]
market.equity = 3000
market.equity_volatility = { dist = "normal", mean = 0.7, sd = 0.05 }
default_curve.features = { income = -0.04, size = 8.0 }
"""
SCALE = {"AA": 0.0005, "A": 0.001, "BBB": 0.004, "BB": 0.015, "B": 0.06, "CCC": 1.0}


def files() -> dict[str, bytes]:
    """The study and its tables, by name."""
    scale = pd.DataFrame({"grade": list(SCALE), "upper_pd": list(SCALE.values())})
    table = history(np.random.default_rng(1974)).drop(columns="true_pd")
    return {"study.toml": STUDY.encode(), "defaults.csv": write_csv(table), "scale.csv": write_csv(scale)}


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
