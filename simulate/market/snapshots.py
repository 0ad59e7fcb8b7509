"""Many firms' snapshots, solved together by the code that solves one firm's draws."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from firmrisk.data.parameters import Array
from firmrisk.simulate.market.carbon import CARBON_FIGURES, cut, pay
from firmrisk.simulate.market.position import at_earnings_yield, from_snapshot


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
    if rule is None:
        return found
    if at_yield:
        with_cost = pay(firm, values["cost"] * firm.horizon, "earnings-yield", values["net_income"])
    elif rule == "fixed":
        with_cost = cut(firm, values["haircut"])
    else:
        with_cost = pay(firm, values["cost"] * firm.horizon, rule, values.get("ebitda"))
    return found | {f"carbon_{name}": np.asarray(getattr(with_cost, name)) for name in CARBON_FIGURES}
