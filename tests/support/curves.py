"""Synthetic histories of defaults, and a default curve that needs no fit."""

import numpy as np
import pandas as pd
from scipy.special import expit

import firmrisk
from firmrisk.data.examples.default_curve import history
from firmrisk.data.runs.curve import curve_file
from firmrisk.inference.curve.block import COEFFICIENTS, MEAN_SCORE_EFFECT, PERIOD_SD

FEATURES = ("income", "size")


def defaults(firms=150, seed=0):
    """Nine years of firms, with the ``true_pd`` of each."""
    return history(np.random.default_rng(seed), firms)


def block_of(table, features=FEATURES, **options):
    return firmrisk.build_default_curve(table, features, **options).blocks["default_curve"]


def stated_curve(path, table, features=FEATURES, **options):
    """Write a curve on the table's scales whose log odds rise by about 4 with the score, and fall with each feature."""
    block, rng = block_of(table, features, **options), np.random.default_rng(0)
    means = {
        "intercept": -4.0,
        "score slope": 4.0,
        "market_leverage slope": 0.7,
        "equity_volatility slope": 0.2,
        "income slope": -0.3,
        "size slope": -0.1,
    }
    centre = [next((mean for name, mean in means.items() if term.startswith(name)), 0) for term in block.coords["term"]]
    draws = {COEFFICIENTS: rng.normal(centre, 0.03, (1000, len(centre))), PERIOD_SD: np.full(1000, 0.3)}
    path.write_bytes(curve_file(block.curve(draws | {MEAN_SCORE_EFFECT: np.zeros(1000)})))
    return path


def panel(firms=400, periods=9, seed=0):
    """Firms whose distance reverts to 3, until they default or leave. New ones keep their number up."""
    rng, parts = np.random.default_rng(seed), []
    names, distance = np.arange(firms), rng.normal(3, 1.2, firms)
    for period in range(periods):
        defaulted = rng.random(firms) < true_hazard(distance)
        parts.append(
            pd.DataFrame({"firm": names, "period": 2010 + period, "defaulted": defaulted * 1, "distance": distance})
        )
        gone = defaulted | (rng.random(firms) < 0.05)
        names = np.where(gone, firms * (period + 1) + np.arange(firms), names)
        distance = np.where(gone, rng.normal(3, 1.2, firms), next_distance(distance, rng))
    return pd.concat(parts, ignore_index=True)


def true_hazard(distance):
    return expit(-0.5 - 1.1 * distance)


def next_distance(distance, rng):
    return 3 + 0.6 * (distance - 3) + rng.normal(0, 0.96, np.shape(distance))


def accounts(firms=200, seed=0):
    """Six years of the same firms' accounts, in which the indebted default more often."""
    rng, count = np.random.default_rng(seed), 6 * firms
    assets, leverage = np.tile(np.exp(rng.normal(6, 1, firms)), 6), rng.uniform(0.2, 1.1, count)
    sales = assets * np.exp(rng.normal(0, 0.15, count))
    columns = {
        "firm": np.tile(np.arange(firms), 6),
        "period": np.repeat(np.arange(2015, 2021), firms),
        "defaulted": (rng.random(count) < expit(-7 + 5 * leverage)) * 1,
        "assets": assets,
        "cash": assets * rng.uniform(0, 0.4, count),
        "current_liabilities": 0.5 * leverage * assets,
        "total_liabilities": leverage * assets,
        "net_income": assets * rng.normal(0.03, 0.1, count),
        "sales": sales,
        "variable_costs": 0.7 * sales,
    }
    return pd.DataFrame(columns)
