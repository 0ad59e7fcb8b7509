"""The figures of the share-price model, for each draw. All are closed forms, so none has simulation noise."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from firmrisk.data.inputs.market.inputs import DRIFT, MarketInputs
from firmrisk.data.parameters import Array
from firmrisk.data.runs.results import REAL_WORLD, RISK_NEUTRAL, Meaning
from firmrisk.data.study.market import MarketSection
from firmrisk.data.study.schema import expected
from firmrisk.simulate.market.carbon import mix, threshold_price, total_cost, with_carbon
from firmrisk.simulate.market.position import Draws, Position, at_earnings_yield, position, risk_neutral

MEANINGS = {
    "market.pd": Meaning("PD from the share price", "probability", headline=True),
    "carbon.pd": Meaning("PD under the carbon price", "probability", headline=True),
    "market.asset_volatility": Meaning("Asset volatility", "fraction", headline=True),
    "market.survival": Meaning("Survival probability", "probability"),
    "market.distance": Meaning("Distance to default, d2", "number"),
    "market.asset_value": Meaning("Asset value today", "money"),
    "market.asset_drift": Meaning("Asset drift", "fraction"),
    "market.equity_volatility": Meaning("Share volatility today", "fraction"),
    "market.pd_risk_neutral": Meaning("PD at the risk-free drift", "probability", measure=RISK_NEUTRAL),
    "market.pd_earnings_yield": Meaning("PD at the earnings-yield drift", "probability", measure=REAL_WORLD),
    "market.pd_fitted": Meaning("PD at the fitted drift", "probability", measure=REAL_WORLD),
    "market.funding_cost": Meaning("Funding cost, with no recovery", "fraction"),
    "market.per": Meaning("PER", "number"),
    "market.roe": Meaning("ROE", "fraction"),
    "carbon.survival": Meaning("Survival under the carbon price", "probability"),
    "carbon.distance": Meaning("Distance under the carbon price", "number"),
    "carbon.haircut": Meaning("Carbon haircut on the assets", "fraction"),
    "carbon.cost": Meaning("Cost of carbon over the horizon", "money"),
    "carbon.funding_cost": Meaning("Funding cost under the carbon price", "fraction"),
    "carbon.per": Meaning("PER after the cost of carbon", "number"),
    "carbon.roe": Meaning("ROE after the cost of carbon", "fraction"),
    "carbon.threshold_price": Meaning("Carbon price a tonne at which the PD reaches its threshold", "number"),
}


def meanings(section: MarketSection) -> dict[str, Meaning]:
    """`MEANINGS`, in which the two headline PDs state their horizon, their drift and their measure."""
    years = expected(section.horizon_years)
    terms, measure = "1 year" if years == 1 else f"{years:g} years", RISK_NEUTRAL
    if section.drift != "risk-free":
        terms += f", {section.drift} drift" if isinstance(section.drift, str) else ", given drift"
        measure = REAL_WORLD
    found = dict(MEANINGS)
    for name in ("market.pd", "carbon.pd"):
        found[name] = replace(found[name], label=f"{found[name].label}, {terms}", measure=measure)
    for name in ("market.survival", "carbon.survival"):
        found[name] = replace(found[name], measure=measure)
    return found


def figures(inputs: MarketInputs, draws: Draws, *, only_headlines: bool = False) -> tuple[dict[str, Array], Position]:
    """Every figure that the study's inputs allow, and the position behind them."""
    neutral = risk_neutral(inputs, draws)
    firm = position(inputs, draws, neutral)
    found = {"market.pd": firm.pd, "market.asset_volatility": firm.volatility}
    if inputs.carbon is not None:
        under = mix(with_carbon(inputs, draws, firm), inputs.carbon.weights)
        found |= {f"carbon.{name}": values for name, values in vars(under).items()}
    if not only_headlines:
        found |= _market(inputs, draws, neutral, firm) | _carbon(inputs, draws, firm)
    wanted = [name for name, meaning in MEANINGS.items() if meaning.headline or not only_headlines]
    return {name: found[name] for name in wanted if name in found}, firm


def _market(inputs: MarketInputs, draws: Draws, neutral: Position, firm: Position) -> dict[str, Array]:
    found = {f"market.{name}": getattr(firm, name) for name in ("survival", "distance", "asset_value", "funding_cost")}
    found |= {"market.asset_drift": draws.get(DRIFT, firm.drift), "market.pd_risk_neutral": neutral.pd}
    if inputs.section.equity_volatility is None:
        found["market.equity_volatility"] = firm.equity_volatility
    if DRIFT in draws:
        found["market.pd_fitted"] = replace(neutral, drift=draws[DRIFT]).pd
    if (income := draws.get("market.net_income")) is not None:
        found["market.pd_earnings_yield"] = at_earnings_yield(neutral, income).pd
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
