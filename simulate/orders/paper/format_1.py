"""The level model of release 0.1. Nothing fits it; its stored calibrations are scored with it.

Log amounts revert to a level that drifts with the recent orders, with a season and rare large orders.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from firmrisk.data.parameters import Array, Parameters
from firmrisk.simulate.orders.arrays import LAGS

FEATURES = ("persistence", "beta_lag1", "beta_lag12")
MEMORY = 0.92
"""In the recent mean, each order weighs this much of the one after it."""


def _weights() -> Array:
    """``(feature, lag)``: the recent mean, and how far from it the last order and the twelfth last lie."""
    recent = MEMORY ** np.arange(LAGS)
    recent /= recent.sum()
    single = np.eye(LAGS)
    return np.stack([recent, single[0] - recent, single[11] - recent])


def level_terms(parameters: Parameters, own: Callable[..., Array], mean: Array, sd: Array) -> dict[str, Array]:
    """The fields of an `AmountLaw`.

    ``own(name, fill)`` gives a parameter as ``(draw, series)``. A series that has none takes its sample ``mean`` and
    ``sd`` of log amounts.
    """
    centre = own("centre", mean)
    betas = np.stack(np.broadcast_arrays(*(own(name) for name in FEATURES)), axis=-1)
    sigma = own("sigma", sd) * own("sigma_factor", 1.0)
    season = own("season_weight")[..., np.newaxis] * parameters["orders.level.season"].draws[:, np.newaxis]
    law = {
        "intercept": own("drift") + centre * (1 - own("persistence")),
        "lags": betas @ _weights(),
        "sigma": sigma,
        "rho": own("rho"),
        "season": season,
        "start": centre,
    }
    if "orders.level.large_mean" in parameters:
        size, spread = (parameters[f"orders.level.large_{name}"].draws[:, np.newaxis] for name in ("mean", "sd"))
        # A large order has the same size whoever places it. The jump is what takes a regular order there, and
        # where the regular shock alone is wider than the size's spread, the jump gives way to keep the mean.
        excess = spread**2 - sigma**2
        law |= {
            "threshold": own("large_threshold", np.inf),
            "jump_probability": own("large_probability"),
            "jump_mean": np.maximum(size - centre + np.minimum(excess, 0) / 2, 0),
            "jump_sd": np.sqrt(np.maximum(excess, 0)),
        }
    return law
