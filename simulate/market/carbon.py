"""What carbon costs, and what that cost does to a firm's position. Equation numbers are Motoyama's (2021)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import elementwise
from scipy.special import ndtr, ndtri

from firmrisk.data.parameters import Array, Draws
from firmrisk.data.vetted.market import CarbonInputs, MarketInputs
from firmrisk.simulate.market.position import Position, at_earnings_yield

CARBON_FIGURES = ("pd", "survival", "distance", "haircut", "funding_cost")
"""What is reported of a position that has paid for its carbon."""


def _column(draws: Draws, key: str, default: float = 0.0) -> Array:
    """A key of ``[carbon]`` as ``(draw, 1)``."""
    return draws.get(f"carbon.{key}", np.full(len(next(iter(draws.values()))), default))[:, None]


def _calendar(carbon: CarbonInputs, horizon: Array) -> tuple[Array, Array]:
    """The calendar years that the horizons touch, and the part of each that lies within: ``(draw, year)``."""
    years = np.arange(math.floor(carbon.start), math.ceil(carbon.start + horizon.max()), dtype=np.float64)
    within = np.minimum(years + 1, carbon.start + horizon[:, None]) - np.maximum(years, carbon.start)
    return years, np.maximum(within, 0.0)


def _tonnes(carbon: CarbonInputs, draws: Draws, years: Array) -> Array:
    """The emissions that are paid for in each year, after abatement."""
    stated = sum(_column(draws, key) for key in ("emissions", *carbon.section.paid_scopes))
    return np.asarray(stated + (carbon.emissions.at(years) if carbon.emissions else 0.0) - _column(draws, "abatement"))


def _running_cost(carbon: CarbonInputs, draws: Draws, horizon: Array, flat_price: Array | None = None) -> Array:
    """(3)'s undiscounted ``C M T`` by calendar year, plus abatement, in the study's money: ``(draw, price path)``."""
    years, within = _calendar(carbon, horizon)
    tonnes = _tonnes(carbon, draws, years) * within
    if carbon.prices and flat_price is None:
        prices = np.array([path.at(years) for path in carbon.prices.values()])
        allowances = _column(draws, "price_factor", 1.0) * (tonnes @ prices.T)
    else:
        price = _column(draws, "price") if flat_price is None else flat_price[:, None]
        allowances = price * tonnes.sum(axis=1, keepdims=True)
    abating = _column(draws, "abatement") * _column(draws, "abatement_cost") * horizon[:, None]
    return np.asarray((allowances + abating) / carbon.money_scale)


def upfront(draws: Draws) -> Array:
    """The investment in abatement, for each draw."""
    return _column(draws, "abatement_investment")[:, 0]


def yearly_cost(carbon: CarbonInputs, draws: Draws, years: int) -> Array:
    """The running cost in each year from today, in the study's money: ``(draw, price path, year)``."""
    totals = [_running_cost(carbon, draws, np.array([float(year)])) for year in range(1, years + 1)]
    return np.diff(np.stack(totals, axis=-1), prepend=0.0)


def total_cost(carbon: CarbonInputs, draws: Draws, horizon: Array, flat_price: Array | None = None) -> Array:
    """All that carbon costs within the horizon, at the study's prices or a flat one: ``(draw, price path)``."""
    return _running_cost(carbon, draws, horizon, flat_price) + upfront(draws)[:, None]


def cut(firm: Position, haircut: Array) -> Position:
    """The position at ``(1 - haircut) A``. A haircut of 1 or more leaves nothing, and the PD is 1."""
    return replace(firm, asset_value=np.maximum(1 - haircut, 0.0) * firm.asset_value, haircut=haircut)


def pay(firm: Position, cost: Array, rule: str, earnings: Array | None = None) -> Position:
    """The position once ``cost`` is paid over the horizon. ``earnings`` is the EBITDA or the net income.

    allowance: the haircut ``cost / A`` of (3). ebitda: a year's cost over EBITDA, after Bouchet and Le Guenedal.
    exact: footnote 5, in which the assets at the horizon must cover the debt and the cost.
    earnings-yield: section 3, in which a year's cost comes out of the net income.
    """
    haircut = cost / firm.asset_value
    if rule == "allowance":
        return cut(firm, haircut)
    if rule == "exact":
        assets = np.where(haircut < 1, firm.asset_value, 0.0)
        return replace(firm, asset_value=assets, debt=firm.debt + cost, haircut=haircut)
    assert earnings is not None
    if rule == "ebitda":
        return cut(firm, cost / firm.horizon / earnings)
    return replace(at_earnings_yield(firm, earnings - cost / firm.horizon), haircut=np.zeros_like(haircut))


def _rule(inputs: MarketInputs, draws: Draws, risk_neutral: bool = False) -> tuple[str, Array | None]:
    assert inputs.carbon is not None
    if inputs.section.drift == "earnings-yield" and not risk_neutral:
        return "earnings-yield", draws["market.net_income"]
    section = inputs.carbon.section
    return "exact" if section.exact else section.method, draws.get("carbon.ebitda")


def with_carbon(
    inputs: MarketInputs, draws: Draws, firm: Position, flat_price: Array | None = None, *, risk_neutral: bool = False
) -> list[Position]:
    """The position under each price path, or under a flat price. ``risk_neutral`` ignores the study's drift."""
    carbon = inputs.carbon
    assert carbon is not None
    if carbon.section.method == "fixed":
        return [cut(firm, draws["carbon.haircut"])] * len(carbon.weights)
    rule = _rule(inputs, draws, risk_neutral)
    return [pay(firm, cost, *rule) for cost in total_cost(carbon, draws, firm.horizon, flat_price).T]


@dataclass(frozen=True)
class Mixture:
    """A firm over weighted price paths. Which path comes about is outcome risk, so it lies within each draw's PD."""

    pd_by_batch: Array
    survival: Array
    distance: Array
    haircut: Array
    funding_cost: Array

    @property
    def pd(self) -> Array:
        """The PD of each draw."""
        return np.asarray(self.pd_by_batch.mean(axis=1))


def mix(paths: Sequence[Position], weights: Array) -> Mixture:
    """The weighted PD and its funding cost. The distance is the d2 that gives the weighted N(-d2) of the paths."""
    first = paths[0]
    if len(paths) == 1:
        return Mixture(**{each.name: getattr(first, each.name) for each in fields(Mixture)})
    pd, survival, haircut = (
        np.tensordot(weights, [getattr(path, name) for path in paths], 1)
        for name in ("pd_by_batch", "survival", "haircut")
    )
    distances = np.array([path.distance for path in paths])
    below, above = weights @ ndtr(-distances), weights @ ndtr(distances)
    distance = np.where(below < 0.5, -ndtri(below), ndtri(above))
    with np.errstate(divide="ignore"):
        funding_cost = first.rate - np.log(survival) / first.horizon
    return Mixture(np.minimum(pd, 1.0), np.minimum(survival, 1.0), distance, haircut, funding_cost)


def price_range(inputs: MarketInputs, draws: Draws, firm: Position) -> tuple[Array, Array, Array]:
    """The cost with free allowances, its rise for each unit of a flat price, and the most that the firm can pay."""
    assert inputs.carbon is not None
    free, unit = (total_cost(inputs.carbon, draws, firm.horizon, np.array([price]))[:, 0] for price in (0.0, 1e6))
    rule, earnings = _rule(inputs, draws)
    affordable = firm.asset_value if earnings is None or rule in ("allowance", "exact") else earnings * firm.horizon
    return free, (unit - free) / 1e6, affordable * (1 - 1e-9 if rule == "earnings-yield" else 1)


def threshold_price(inputs: MarketInputs, draws: Draws, firm: Position, threshold: float) -> Array:
    """The flat price at which each draw's PD reaches ``threshold``: 0 if it is there already, NaN if none does."""
    free, slope, most = price_range(inputs, draws, firm)
    rule, earnings = _rule(inputs, draws)

    def excess(cost: Array, rows: NDArray[np.intp]) -> Array:
        """The PD less the threshold. The root finder passes only the ``rows`` that have not converged."""
        costs = free.copy()
        costs[rows] = cost
        return pay(firm, costs, rule, earnings).pd[rows] - threshold

    rows = np.arange(len(firm.asset_value))
    root = elementwise.find_root(
        excess, (free, most), args=(rows,), tolerances={"xrtol": 1e-10 if firm.outlook is None else 1e-4}
    )
    price = (root.x - free) / np.where(root.success & (slope > 0), slope, np.nan)
    return np.where(excess(free, rows) >= 0, 0.0, price)
