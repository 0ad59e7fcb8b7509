"""``firmrisk.merton`` and ``firmrisk.carbon_trade``: PDs from snapshots, with no study and no run."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, get_args

import numpy as np
import pandas as pd

from firmrisk.data.errors import InputError, suggest
from firmrisk.data.inputs.market.snapshots import Snapshots, gather, read_snapshots
from firmrisk.data.parameters import Array
from firmrisk.data.results import REAL_WORLD, RISK_NEUTRAL
from firmrisk.data.study.market import RANGES, Default, Method
from firmrisk.data.study.schema import Range
from firmrisk.data.units import MoneyUnit, parse_money_unit
from firmrisk.simulate.market.snapshots import solve_firms

_NEEDS = {
    "allowance": ("emissions", "carbon_price"),
    "ebitda": ("emissions", "carbon_price", "ebitda"),
    "fixed": ("haircut",),
}
_CARBON = ("emissions", "carbon_price", "ebitda", "haircut")
PRICES = 11


def merton(
    table: pd.DataFrame | None = None,
    *,
    money: str | None = None,
    method: Method = "allowance",
    default: Default = "maturity",
    exact: bool = False,
    **columns: Any,
) -> pd.DataFrame:
    """The PD of each firm from a snapshot of its shares. Inputs and options mean what they do in a study.

    Parameters
    ----------
    table : DataFrame, optional
        A row for each firm, with any of the ``columns``.
    money : str, optional
        The unit of equity and debt, such as ``"JPY million"``. A carbon price needs it.
    method : str
        How carbon cuts the assets: ``allowance``, ``ebitda`` or ``fixed``.
    default : str
        When the firm can default: ``maturity`` or ``first-passage``.
    exact : bool
        As ``carbon.exact`` in a study.
    **columns : number or array
        ``equity``, ``debt``, ``equity_volatility`` and ``rate``. Optional: ``horizon_years`` (1), ``drift`` (a number,
        ``"risk-free"``, or ``"earnings-yield"`` with ``net_income``), ``emissions`` with ``carbon_price``, ``ebitda``
        and ``haircut``.

    Returns
    -------
    pandas.DataFrame
        A row of figures for each firm. ``measure`` says whether its PDs are ``risk-neutral`` or ``real-world``.
        A bad row has no figures, and its cause in ``message``.

    Raises
    ------
    InputError
        For a fault in the call itself, or in a lone firm given as plain numbers.

    Examples
    --------
    >>> firmrisk.merton(equity=[3, 5], debt=10, equity_volatility=0.8, rate=0.05)[["pd", "measure"]]
    """
    for name, value, known in (("method", method, get_args(Method)), ("default", default, get_args(Default))):
        if value not in known:
            raise InputError(f"{value!r} is not allowed", place=name, remedy=suggest(str(value), known))
    frame, unit = gather(table, columns), None if money is None else _money_unit(money)
    wanted = exact or method != "allowance" or "carbon_price" in frame or columns.get("emissions") is not None
    if not wanted and "haircut" in frame:
        raise InputError('it needs method="fixed"', place="haircut", remedy="Add that, or drop the haircut")
    rule = _carbon_rule(frame, method, exact, unit) if wanted else None
    idle = [name for name in _CARBON if rule is None or name not in _NEEDS[method]]
    firms = read_snapshots(frame.drop(columns=idle, errors="ignore"), unit)
    if unit is not None and "carbon_price" in firms.values:
        with np.errstate(all="ignore"):
            firms.values["cost"] = firms.values["carbon_price"] * firms.values["emissions"] / unit.scale
    figures = _solve(firms, rule, first_passage=default == "first-passage")
    if table is None and not any(map(np.ndim, columns.values())) and firms.messages[0]:
        raise InputError(firms.messages[0])
    return figures


def _money_unit(money: str) -> MoneyUnit:
    try:
        return parse_money_unit(str(money))
    except ValueError as error:
        raise InputError(str(error), place="money") from None


def _carbon_rule(frame: pd.DataFrame, method: str, exact: bool, unit: MoneyUnit | None) -> str:
    if exact and method != "allowance":
        raise InputError(f'it has no effect with method="{method}"', place="exact", remedy="Remove it")
    for name in _NEEDS[method]:
        if name not in frame:
            cause = f'this input is missing, and method="{method}" needs it'
            raise InputError(cause, place=name, remedy=f"Add a column, or the keyword {name}=")
    if unit is None and method != "fixed":
        cause = "the carbon price is in whole currency units, so the unit of equity and debt is needed"
        raise InputError(cause, place="money", remedy='Give it, as in money="JPY million"')
    return "exact" if exact else method


def _solve(firms: Snapshots, rule: str | None, *, first_passage: bool) -> pd.DataFrame:
    """The figures of the good rows, and every row's message."""
    if firms.at_yield.any():
        _refuse_no_yield(firms, rule)
    good = firms.messages == ""
    figures: dict[str, Array] = {}
    for at_yield in {False, bool((good & firms.at_yield).any())}:
        rows = good & (firms.at_yield == at_yield)
        values = {name: column[rows] for name, column in firms.values.items()}
        with np.errstate(all="ignore"):  # What cannot be solved is named below.
            for name, found in solve_firms(values, rule, at_yield=at_yield, first_passage=first_passage).items():
                figures.setdefault(name, np.full(len(good), np.nan))[rows] = found
    block = np.array(list(figures.values()))
    firms.refuse(np.isnan(block).any(axis=0), "No asset value fits these inputs. See that the units are right.")
    block[:, firms.messages != ""] = np.nan
    neutral = ~firms.at_yield & (firms.values["drift"] == firms.values["rate"])
    measure = np.where(neutral, RISK_NEUTRAL, REAL_WORLD).astype(object)
    measure[firms.messages != ""] = None
    return pd.DataFrame(block.T, firms.index, list(figures)).assign(measure=measure, message=firms.messages)


def _refuse_no_yield(firms: Snapshots, rule: str | None) -> None:
    values, instead = firms.values, 'Use the drift "risk-free", or a number.'
    if "net_income" not in values:
        raise InputError("this input is missing, and the earnings yield needs it", place="net_income", remedy="Add it")
    if rule not in (None, "allowance"):
        firms.refuse(firms.at_yield, f"drift: at the earnings yield there is no haircut to choose. {instead}")
    for name in ("rate", "net_income"):
        firms.refuse(firms.at_yield & (values[name] <= 0), f"{name}: the earnings yield needs it above 0. {instead}")
    if "cost" in values:
        spent = firms.at_yield & (values["cost"] >= values["net_income"])
        firms.refuse(spent, f"net_income: the cost of carbon leaves none, and the earnings yield needs some. {instead}")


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
    unit = _money_unit(money)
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
    found = _solve(firms, "allowance", first_passage=False)
    if message := next(filter(None, firms.messages), ""):
        raise InputError(message, role)
    return found
