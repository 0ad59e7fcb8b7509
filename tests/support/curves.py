"""Synthetic histories of defaults, and a default curve that needs no fit."""

import numpy as np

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
