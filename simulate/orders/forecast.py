"""Simulated orders alone, for scoring forecasts."""

from __future__ import annotations

import numpy as np

from firmrisk.simulate.orders.arrays import Floats, OrderModel
from firmrisk.simulate.orders.paths.engine import prepare, trace
from firmrisk.simulate.orders.paths.lanes import LANES


def total_orders(model: OrderModel, paths_per_draw: int, seed: int) -> Floats:
    """(draws, paths, months) of all series' orders together, from plain paths of equal weight."""
    if model.stress.given_default is not None:
        raise ValueError("Paths that are conditioned on a default have unequal weights.")
    paths = trace(prepare(model, seed, tilted=False), -(-paths_per_draw // LANES), purpose="forecast")
    return np.asarray(paths.orders[:, :paths_per_draw].astype(float) * paths.unit)
