"""``firmrisk.merton``: the PDs of a table of firms in one call."""

from __future__ import annotations

from typing import Any, get_args

import numpy as np
import pandas as pd

from firmrisk.data.errors import InputError, suggest
from firmrisk.data.inputs.market.snapshots import Snapshots, gather, read_snapshots
from firmrisk.data.parameters import Array
from firmrisk.data.results import REAL_WORLD, RISK_NEUTRAL
from firmrisk.data.study.market import Default, Method
from firmrisk.data.units import MoneyUnit, parse_money_unit
from firmrisk.simulate.market.snapshots import solve_firms

_NEEDS = {
    "allowance": ("emissions", "carbon_price"),
    "ebitda": ("emissions", "carbon_price", "ebitda"),
    "fixed": ("haircut",),
}
_CARBON = ("emissions", "carbon_price", "ebitda", "haircut")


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
    frame, unit = gather(table, columns), money_unit(money)
    wanted = exact or method != "allowance" or "carbon_price" in frame or columns.get("emissions") is not None
    if not wanted and "haircut" in frame:
        raise InputError('it needs method="fixed"', place="haircut", remedy="Add that, or drop the haircut")
    rule = _carbon_rule(frame, method, exact, unit) if wanted else None
    idle = [name for name in _CARBON if rule is None or name not in _NEEDS[method]]
    firms = read_snapshots(frame.drop(columns=idle, errors="ignore"), unit)
    if unit is not None and "carbon_price" in firms.values:
        with np.errstate(all="ignore"):
            firms.values["cost"] = firms.values["carbon_price"] * firms.values["emissions"] / unit.scale
    figures = solve(firms, rule, first_passage=default == "first-passage")
    if table is None and not any(map(np.ndim, columns.values())) and firms.messages[0]:
        raise InputError(firms.messages[0])
    return figures


def money_unit(money: str | None) -> MoneyUnit | None:
    """The unit that the argument ``money`` names."""
    try:
        return None if money is None else parse_money_unit(str(money))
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


def solve(firms: Snapshots, rule: str | None, *, first_passage: bool) -> pd.DataFrame:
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
