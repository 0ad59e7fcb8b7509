"""The figures of the share-price model, for each draw. Only a changing volatility brings simulation noise."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from firmrisk.data.parameters import Array, Draws, Parameters, arrays, at_point
from firmrisk.data.results import REAL_WORLD, RISK_NEUTRAL, Meaning
from firmrisk.data.study.schema import expected
from firmrisk.data.vetted.market import DRIFT, LONG_RUN, MarketInputs
from firmrisk.models.base import Context
from firmrisk.simulate.figures import Estimate, Predictive, horizon_text
from firmrisk.simulate.market.carbon import CARBON_FIGURES, Mixture, mix, threshold_price, total_cost, with_carbon
from firmrisk.simulate.market.position import Position, at_chosen_drift, at_earnings_yield, return_step, risk_neutral
from firmrisk.simulate.market.realised import realised_along, realised_at_constant

MEANINGS = {
    "market.pd": Meaning("PD from the share price", "probability", headline=True),
    "carbon.pd": Meaning("PD under the carbon price", "probability", headline=True),
    "market.asset_volatility": Meaning("Asset volatility", "fraction", headline=True),
    "market.future_volatility": Meaning("Asset volatility realised over the horizon", "fraction", outcome=True),
    "market.current_volatility": Meaning("Asset volatility in the latest month", "fraction"),
    "market.survival": Meaning("Survival probability", "probability"),
    "market.distance": Meaning("Distance to default, d2", "number"),
    "market.asset_value": Meaning("Asset value today", "money"),
    "market.asset_drift": Meaning("Asset drift in use", "fraction"),
    "market.equity_volatility": Meaning("Share volatility that the model implies on the last day", "fraction"),
    "market.pd_risk_neutral": Meaning("PD at the risk-free drift", "probability", measure=RISK_NEUTRAL),
    "market.pd_earnings_yield": Meaning("PD at the earnings-yield drift", "probability", measure=REAL_WORLD),
    "market.pd_fitted": Meaning("PD at the fitted drift", "probability", measure=REAL_WORLD),
    "market.funding_cost": Meaning("Funding cost, with no recovery", "fraction"),
    "market.per": Meaning("PER", "number"),
    "market.roe": Meaning("ROE", "fraction"),
    "carbon.survival": Meaning("Survival under the carbon price", "probability"),
    "carbon.distance": Meaning("Distance to default under the carbon price", "number"),
    "carbon.haircut": Meaning("Carbon haircut on the assets", "fraction"),
    "carbon.cost": Meaning("Cost of carbon over the horizon", "money"),
    "carbon.funding_cost": Meaning("Funding cost under the carbon price", "fraction"),
    "carbon.per": Meaning("PER after the cost of carbon", "number"),
    "carbon.roe": Meaning("ROE after the cost of carbon", "fraction"),
    "carbon.threshold_price": Meaning("Carbon price a tonne at which the PD reaches its threshold", "number"),
}


def meanings(inputs: MarketInputs, draws: Draws) -> dict[str, Meaning]:
    """`MEANINGS`, in which the two headline PDs state their horizon, their drift and their measure."""
    section = inputs.section
    years = expected(section.horizon_years)
    terms, measure = horizon_text(years), RISK_NEUTRAL
    if section.drift != "risk-free":
        terms += f", {section.drift} drift" if isinstance(section.drift, str) else ", given drift"
        measure = REAL_WORLD
    found = dict(MEANINGS)
    for name in ("market.pd", "carbon.pd"):
        found[name] = replace(found[name], label=f"{found[name].label}, {terms}", measure=measure)
    for name in ("market.survival", "carbon.survival"):
        found[name] = replace(found[name], measure=measure)
    if DRIFT in draws:
        found["market.asset_drift"] = Meaning("Asset drift, as fitted to the prices", "fraction")
    if LONG_RUN in draws:
        label = "Asset volatility expected until maturity"
        found["market.asset_volatility"] = Meaning(label, "fraction", headline=True)
        found["market.equity_volatility"] = Meaning("Share volatility expected from the last day on", "fraction")
        found["market.distance"] = Meaning("Distance to default, d2 at the expected volatility", "number")
    return found


def estimates(inputs: MarketInputs, parameters: Parameters, context: Context) -> tuple[dict[str, Estimate], Position]:
    """Every figure that the study's inputs allow, or only the headline ones, and the position behind them."""
    draws, only_headlines = arrays(parameters), context.detail == "draws"
    found, firm = _figures(inputs, draws, context.seed, only_headlines=only_headlines)
    meaning = meanings(inputs, draws)
    if only_headlines:
        return {name: Estimate(meaning[name], values) for name, values in found.items()}, firm
    plug_in, point = _figures(inputs, arrays(at_point(parameters)), context.seed)
    future = "market.future_volatility"
    found[future], predictive = _future_volatility(inputs, firm, context.interval)
    plug_in[future] = _future_volatility(inputs, point, context.interval)[0]
    return {
        name: Estimate(meaning[name], found[name], float(plug_in[name].mean()), predictive if name == future else None)
        for name in MEANINGS
        if name in found
    }, firm


def basis(inputs: MarketInputs, draws: Draws, firm: Position) -> pd.DataFrame:
    """The choices that a reader needs beside the figures."""
    section, carbon = inputs.section, inputs.carbon
    choices = {
        "day": inputs.history.label(-1) if inputs.history else section.as_of and section.as_of.isoformat(),
        "drift": section.drift if isinstance(section.drift, str) else "given",
        "fitted_drift": DRIFT in draws,
        "default": section.default,
        "method": carbon and ("exact" if carbon.section.exact else carbon.section.method),
    }
    means = {
        "horizon_years": firm.horizon.mean(),
        "equity": inputs.history.equity[-1] if inputs.history else firm.equity.mean(),
        "debt": firm.debt.mean(),
        "rate": firm.rate.mean(),
    }
    return pd.DataFrame([choices | means])


def _figures(
    inputs: MarketInputs, draws: Draws, seed: int, *, only_headlines: bool = False
) -> tuple[dict[str, Array], Position]:
    neutral = risk_neutral(inputs, draws, seed)
    firm = at_chosen_drift(inputs, draws, neutral)
    found = {"market.pd": _pd(firm), "market.asset_volatility": firm.volatility}
    with_cost = mix(with_carbon(inputs, draws, firm), inputs.carbon.weights) if inputs.carbon else None
    if with_cost is not None:
        found["carbon.pd"] = _pd(with_cost)
    if not only_headlines:
        found |= _market(inputs, draws, neutral, firm) | _carbon(inputs, draws, firm)
        if with_cost is not None:
            found |= {f"carbon.{name}": getattr(with_cost, name) for name in CARBON_FIGURES if name != "pd"}
    return {name: np.where(np.isinf(found[name]), np.nan, found[name]) for name in MEANINGS if name in found}, firm


def _pd(firm: Position | Mixture) -> Array:
    """By batch where it is simulated."""
    return firm.pd if firm.pd_by_batch.shape[1] == 1 else firm.pd_by_batch


def _future_volatility(inputs: MarketInputs, firm: Position, interval: float) -> tuple[Array, Predictive | None]:
    if not np.isfinite(firm.volatility).all():
        return firm.volatility, None
    if firm.outlook is not None:
        return realised_along(firm.paths, interval)
    return realised_at_constant(firm.volatility, firm.horizon / return_step(inputs), interval)


def _market(inputs: MarketInputs, draws: Draws, neutral: Position, firm: Position) -> dict[str, Array]:
    found = {f"market.{name}": getattr(firm, name) for name in ("survival", "distance", "asset_value", "funding_cost")}
    found["market.pd_risk_neutral"] = _pd(neutral)
    found["market.asset_drift"] = draws.get(DRIFT, firm.drift)
    if inputs.section.equity_volatility is None:
        found["market.equity_volatility"] = firm.equity_volatility
    if (outlook := firm.outlook) is not None:
        scale = firm.volatility / outlook.valuation
        found["market.current_volatility"] = scale * outlook.process.volatility(outlook.state)
    if DRIFT in draws:
        found["market.pd_fitted"] = _pd(replace(neutral, drift=draws[DRIFT]))
    if (income := draws.get("market.net_income")) is not None:
        found["market.pd_earnings_yield"] = _pd(at_earnings_yield(neutral, income))
        found |= _ratios("market", firm, income, draws)
    return found


def _carbon(inputs: MarketInputs, draws: Draws, firm: Position) -> dict[str, Array]:
    carbon = inputs.carbon
    if carbon is None or not carbon.section.priced:
        return {}
    found = {"carbon.cost": total_cost(carbon, draws, firm.horizon) @ carbon.weights}
    if (income := draws.get("market.net_income")) is not None:
        found |= _ratios("carbon", firm, income - found["carbon.cost"] / firm.horizon, draws)
    if carbon.section.pd_threshold is not None:
        found["carbon.threshold_price"] = threshold_price(inputs, draws, firm, carbon.section.pd_threshold)
    return found


def _ratios(prefix: str, firm: Position, income: Array, draws: Draws) -> dict[str, Array]:
    """Footnote 6 of the paper. A firm that makes a loss has no PER."""
    ratios = {f"{prefix}.per": firm.equity / np.where(income > 0, income, np.nan)}
    if "market.book_equity" in draws:
        ratios[f"{prefix}.roe"] = income / draws["market.book_equity"]
    return ratios
