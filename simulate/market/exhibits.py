"""The tables behind the charts: the assets and their volatility through time, and the PD against horizon and price."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmrisk.data.parameters import Array, Draws, spread_over
from firmrisk.data.vetted.market import History, MarketInputs
from firmrisk.simulate.figures import band
from firmrisk.simulate.market import latent
from firmrisk.simulate.market.carbon import mix, price_range, threshold_price, total_cost, with_carbon
from firmrisk.simulate.market.changing import filtering
from firmrisk.simulate.market.changing.months import Months, implied_returns
from firmrisk.simulate.market.changing.outlook import Outlook
from firmrisk.simulate.market.changing.process import draw_states, month_shares
from firmrisk.simulate.market.position import Position, law

PATH_DRAWS = 250
SIMULATED_DRAWS, SIMULATED_HORIZONS = 400, 10
"""Where each PD is simulated, a curve uses only so many draws and horizons."""
POINTS = 21


def tables_of(
    inputs: MarketInputs, draws: Draws, firm: Position, interval: float, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """Every table that the study's inputs allow."""
    tables = _through_time(inputs, draws, firm, interval, rng)
    priced = inputs.carbon if inputs.carbon is not None and inputs.carbon.section.method != "fixed" else None
    if priced and priced.prices:
        tables["carbon_paths"] = _by_path(inputs, draws, firm, interval)
    if firm.outlook is not None:
        some = spread_over(len(firm.debt), SIMULATED_DRAWS)
        draws = {name: values[some] for name, values in draws.items()}
        firm = replace(firm.select(some), outlook=firm.outlook.thinned(some))
    if priced:
        tables["carbon_curve"] = _by_price(inputs, draws, firm, interval)
    return tables | {"market_horizon": _by_horizon(inputs, draws, firm, interval)}


def _through_time(
    inputs: MarketInputs, draws: Draws, firm: Position, interval: float, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    history, tables = inputs.history, {}
    if history is None:
        return {}
    series, every = history.series, law(inputs, draws)
    some = every[:: max(len(every) // PATH_DRAWS, 1)]
    if isinstance(some, latent.Dynamics):
        log_assets = latent.paths(series, some, rng)
    else:
        assert firm.outlook is not None
        months = Months(series)
        states = filtering.past_states(months, some, rng.standard_normal(len(some)))
        valuation = months.valuations(some, states)
        log_assets = latent.implied(series, valuation[months.of_day])[0]
        past = _past_volatility(history, months, some.volatility(states), valuation, interval)
        ahead = _coming_volatility(history, firm.outlook, firm.horizon.mean(), interval, rng)
        tables["market_volatility"] = pd.concat([past, ahead], ignore_index=True)
    assets = band(history.debt[-1] * np.exp(log_assets).T, interval)
    columns = {"when": _when(history.when), "equity": history.equity, "debt": history.debt}
    return tables | {"market_path": pd.DataFrame(columns | assets)}


def _when(when: NDArray[Any]) -> NDArray[Any]:
    return np.datetime_as_string(when, "D") if when.dtype.kind == "M" else when


def _past_volatility(
    history: History, months: Months, monthly: Array, valuation: Array, interval: float
) -> pd.DataFrame:
    """Each month's volatility, beside the root mean square of its own returns."""
    returns = implied_returns(months, np.median(valuation, axis=1, keepdims=True))[0][:, 0]
    squares, years = (np.bincount(months.of_return, each, months.count) for each in (returns**2, months.step))
    realised = np.sqrt(squares / np.where(years > 0, years, np.nan))
    when = _when(months.ends(history.when))
    return pd.DataFrame({"when": when, "forecast": False, "realised": realised, **band(monthly.T, interval)})


def _coming_volatility(
    history: History, outlook: Outlook, horizon: float, interval: float, rng: np.random.Generator
) -> pd.DataFrame:
    """Each coming month's volatility, over the parameters and the paths together."""
    ahead = np.arange(len(month_shares(horizon))) + 1
    monthly = outlook.process.volatility(draw_states(outlook.process, outlook.state, len(ahead), rng))
    later = np.round(ahead * 365.25 / 12).astype("timedelta64[D]") if history.dated else ahead / 12
    return pd.DataFrame({"when": _when(history.when[-1] + later), "forecast": True, **band(monthly.T, interval)})


def _by_horizon(inputs: MarketInputs, draws: Draws, firm: Position, interval: float) -> pd.DataFrame:
    """Today's assets and the law of their volatility stay as they are, and only the horizon moves."""
    horizons = np.linspace(0, 2 * firm.horizon.mean(), POINTS if firm.outlook is None else SIMULATED_HORIZONS + 1)[1:]
    pds = defaultdict(list)
    for horizon in horizons:
        later = replace(firm, horizon=np.full(len(firm.horizon), horizon))
        pds["market.pd"].append(later.pd)
        if inputs.carbon is not None and inputs.section.drift != "earnings-yield":
            pds["carbon.pd"].append(mix(with_carbon(inputs, draws, later), inputs.carbon.weights).pd)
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
