"""The tables behind the charts: the asset path, and the PD against the horizon and against the carbon price."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from firmrisk.data.inputs.market.inputs import MarketInputs
from firmrisk.data.parameters import Array
from firmrisk.simulate.figures import band
from firmrisk.simulate.market import latent
from firmrisk.simulate.market.carbon import mix, price_range, threshold_price, total_cost, with_carbon
from firmrisk.simulate.market.position import Draws, Position, dynamics

PATH_DRAWS = 250
POINTS = 21


def curves(
    inputs: MarketInputs, draws: Draws, firm: Position, interval: float, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """Every table that the study's inputs allow."""
    tables = {"market_horizon": _by_horizon(inputs, draws, firm, interval)}
    if inputs.history is not None:
        tables["market_path"] = _asset_path(inputs, draws, interval, rng)
    if inputs.carbon is not None and inputs.carbon.section.method != "fixed":
        tables["carbon_curve"] = _by_price(inputs, draws, firm, interval)
        if inputs.carbon.prices:
            tables["carbon_paths"] = _by_path(inputs, draws, firm, interval)
    return tables


def _asset_path(inputs: MarketInputs, draws: Draws, interval: float, rng: np.random.Generator) -> pd.DataFrame:
    history = inputs.history
    assert history is not None
    every = dynamics(inputs, draws)
    some = every[:: max(len(every.volatility) // PATH_DRAWS, 1)]
    assets = history.debt[-1] * np.exp(latent.paths(history.series, some, rng))
    when = np.datetime_as_string(history.when, "D") if history.dated else history.when
    return pd.DataFrame({"when": when, "equity": history.equity, "debt": history.debt, **band(assets.T, interval)})


def _by_horizon(inputs: MarketInputs, draws: Draws, firm: Position, interval: float) -> pd.DataFrame:
    """Today's assets and their volatility stay as they are. Only the day of reckoning moves."""
    horizons = np.linspace(0, 2 * firm.horizon.mean(), POINTS)[1:]
    later = [replace(firm, horizon=np.full(len(firm.horizon), horizon)) for horizon in horizons]
    pds = {"market.pd": [each.pd for each in later]}
    if inputs.carbon is not None and inputs.section.drift != "earnings-yield":
        pds["carbon.pd"] = [mix(with_carbon(inputs, draws, each), inputs.carbon.weights).pd for each in later]
    return pd.concat(
        pd.DataFrame({"figure": name, "horizon_years": horizons, **band(np.transpose(values), interval)})
        for name, values in pds.items()
    )


def _flat_equivalent(inputs: MarketInputs, draws: Draws, firm: Position) -> Array:
    """For each path, the one price that would cost the same over the horizon."""
    assert inputs.carbon is not None
    free, slope, _ = price_range(inputs, draws, firm)
    allowances = total_cost(inputs.carbon, draws, firm.horizon).mean(axis=0) - free.mean()
    return np.asarray(allowances / slope.mean() if slope.mean() else np.zeros_like(allowances))


def _by_price(inputs: MarketInputs, draws: Draws, firm: Position, interval: float) -> pd.DataFrame:
    assert inputs.carbon is not None
    free, slope, most = price_range(inputs, draws, firm)
    own, threshold = _flat_equivalent(inputs, draws, firm), inputs.carbon.section.pd_threshold
    top = 3 * own.max() if own.max() > 0 else 0.2 * most.mean() / abs(slope.mean()) if slope.mean() else 1.0
    if threshold is not None:
        top = np.fmax(top, 1.2 * np.quantile(threshold_price(inputs, draws, firm, threshold), 0.95))
    if inputs.section.drift == "earnings-yield" and (slope > 0).any():
        top = min(top, np.min((most - free)[slope > 0] / slope[slope > 0]))
    prices = np.linspace(0, top, POINTS)
    pds = [with_carbon(inputs, draws, firm, np.array([price]))[0].pd for price in prices]
    marks = {"study_price": own @ inputs.carbon.weights, "threshold": threshold}
    return pd.DataFrame({"price": prices, **band(np.transpose(pds), interval), **marks})


def _by_path(inputs: MarketInputs, draws: Draws, firm: Position, interval: float) -> pd.DataFrame:
    carbon = inputs.carbon
    assert carbon is not None
    paths = with_carbon(inputs, draws, firm)
    return pd.DataFrame(
        {
            "path": [name or "the table's" for name in carbon.prices],
            "weight": carbon.weights,
            "average_price": _flat_equivalent(inputs, draws, firm),
            "cost": total_cost(carbon, draws, firm.horizon).mean(axis=0),
            **band(np.transpose([path.pd for path in paths]), interval),
        }
    )
