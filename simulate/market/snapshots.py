"""Many firms' snapshots, solved together by the code that solves one firm's draws."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from firmrisk.data.parameters import Array
from firmrisk.simulate.market.carbon import cut, pay
from firmrisk.simulate.market.position import Position, at_earnings_yield, from_snapshot

CARBON_COLUMNS = ("pd", "survival", "distance", "haircut", "funding_cost")


def solve_firms(
    values: Mapping[str, Array], rule: str | None, *, at_yield: bool, first_passage: bool
) -> dict[str, Array]:
    """The figures of each firm. ``rule`` is the carbon method, if any, and ``values["cost"]`` a year's cost."""
    firm = from_snapshot(*(values[name] for name in ("equity", "equity_volatility", "debt", "rate", "horizon_years")))
    firm = replace(firm, drift=values["drift"], first_passage=first_passage)
    if at_yield:
        firm = at_earnings_yield(firm, values["net_income"])
    found = {
        "pd": firm.pd,
        "survival": firm.survival,
        "distance": firm.distance,
        "asset_value": firm.asset_value,
        "asset_volatility": firm.volatility,
        "asset_drift": firm.drift,
        "funding_cost": firm.funding_cost,
    }
    if rule is not None:
        under = _under_carbon(firm, values, "earnings-yield" if at_yield else rule)
        found |= {f"carbon_{name}": np.asarray(getattr(under, name)) for name in CARBON_COLUMNS}
    return found


def _under_carbon(firm: Position, values: Mapping[str, Array], rule: str) -> Position:
    if rule == "fixed":
        return cut(firm, values["haircut"])
    earnings = values.get("net_income" if rule == "earnings-yield" else "ebitda")
    return pay(firm, values["cost"] * firm.horizon, rule, earnings)
