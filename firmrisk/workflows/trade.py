"""``firmrisk.carbon_trade``: the prices at which an emitter and a capturer both gain from a trade."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from firmrisk.data.errors import InputError
from firmrisk.data.inputs.market.snapshots import gather, read_snapshots
from firmrisk.data.parameters import Array
from firmrisk.data.study.market import RANGES
from firmrisk.data.study.schema import Range
from firmrisk.data.units import MoneyUnit
from firmrisk.workflows.merton import money_unit, solve

PRICES = 11


def carbon_trade(
    emitter: Mapping[str, Any],
    capturer: Mapping[str, Any],
    *,
    tonnes: float,
    carbon_price: float,
    capture_cost: float,
    money: str,
) -> pd.DataFrame:
    """Both firms' PDs over the range of prices at which a sale of captured carbon pays both.

    Parameters
    ----------
    emitter, capturer : dict or row of a table
        Each firm's inputs, as for `merton`. The emitter needs ``emissions``.
    tonnes : float
        The tonnes a year that the emitter buys.
    carbon_price : float
        What each firm pays on a tonne of its own emissions, unless it buys.
    capture_cost : float
        What the capturer spends on each tonne that it sells.
    money : str
        The unit of equity and debt, such as ``"JPY million"``. Prices are in whole currency units.

    Returns
    -------
    pandas.DataFrame
        A row for each price from ``capture_cost`` to ``carbon_price``, and none where capture costs more.
        A ``gain`` is the fall in PD that the trade brings.

    Examples
    --------
    >>> capturer = {"equity": 10000, "debt": 15000, "equity_volatility": 0.3, "rate": 0.01}
    >>> emitter = capturer | {"emissions": 5000}
    >>> terms = {"tonnes": 1000, "carbon_price": 10000, "capture_cost": 6000, "money": "JPY million"}
    >>> firmrisk.carbon_trade(emitter, capturer, **terms)[["price", "emitter_gain", "capturer_gain"]]
    """
    for name, value, allowed in (
        ("tonnes", tonnes, Range(above=0)),
        ("carbon_price", carbon_price, RANGES["carbon_price"]),
        ("capture_cost", capture_cost, RANGES["carbon_price"]),
    ):
        if isinstance(value, str) or not allowed.holds(value):
            raise InputError("give a plain number" if isinstance(value, str) else allowed.fault(value), place=name)
    unit = money_unit(str(money))
    assert unit is not None
    prices = np.linspace(capture_cost, carbon_price, PRICES if capture_cost < carbon_price else 0)
    margins = {"emitter": carbon_price - prices, "capturer": prices - capture_cost}
    columns = {"price": prices}
    for role, firm in (("emitter", emitter), ("capturer", capturer)):
        least = tonnes if role == "emitter" else -np.inf
        found = _with_savings(role, firm, np.append(0.0, margins[role] * tonnes), carbon_price, least, unit)
        pds, costs = found["carbon_pd"].to_numpy(), found["carbon_funding_cost"].to_numpy()
        columns |= {f"{role}_pd": pds[1:], f"{role}_gain": pds[0] - pds[1:], f"{role}_funding_cost": costs[1:]}
    return pd.DataFrame(columns)


def _with_savings(
    role: str, firm: Mapping[str, Any], savings: Array, carbon_price: float, least_emissions: float, unit: MoneyUnit
) -> pd.DataFrame:
    """One firm's figures, for each yearly saving on its cost of carbon."""
    try:
        frame = gather(pd.DataFrame([dict(firm)] * len(savings)), {"carbon_price": carbon_price})
    except InputError as error:
        raise InputError(error.cause, role, error.place, error.remedy) from None
    firms = read_snapshots(frame.drop(columns=["ebitda", "haircut"], errors="ignore"), unit)
    emissions = firms.values.get("emissions", np.zeros(len(savings)))
    firms.refuse(emissions < least_emissions, "emissions: they are less than the tonnes bought. Trade fewer tonnes.")
    firms.values["cost"] = (carbon_price * emissions - savings) / unit.scale
    found = solve(firms, "allowance", first_passage=False)
    if message := next(filter(None, firms.messages), ""):
        raise InputError(message, role)
    return found
