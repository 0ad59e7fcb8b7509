"""The names of the values in use, which lead `check` and the report, and how each is shown."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal, NamedTuple

from firmrisk.reports.numbers import number


class Label(NamedTuple):
    text: str
    kind: Literal["money", "fraction", "count", "number", "price", "date", "unit"]


LABELS = {
    "orders.as_of": Label("Orders are counted to", "date"),
    "orders.last_year": Label("Orders in the last 12 months", "money"),
    "orders.customers": Label("Customers in the ledger", "count"),
    "orders.variable_cost": Label("Variable cost, as a share of orders", "fraction"),
    "orders.fixed_cost": Label("Fixed cost a month", "money"),
    "orders.costs": Label("Costs a year, in the latest accounts", "money"),
    "orders.accounts_date": Label("Month of the balance sheet", "date"),
    "orders.assets": Label("Assets", "money"),
    "orders.cash": Label("Cash among the assets", "money"),
    "orders.liabilities": Label("Liabilities (the barrier)", "money"),
    "orders.total_liabilities": Label("Total liabilities", "money"),
    "market.as_of": Label("Day of the last price", "date"),
    "market.equity": Label("Equity", "money"),
    "market.debt": Label("Debt", "money"),
    "market.rate": Label("Risk-free rate", "fraction"),
    "carbon.emissions": Label("Emissions, tonnes a year", "count"),
    "carbon.price": Label("Carbon price a tonne", "price"),
    "carbon.yearly_cost": Label("Emissions times price, a year", "money"),
    "seismic.asset_value": Label("Value exposed to earthquakes", "money"),
    "seismic.intensity_475": Label("Shaking exceeded once in 475 years", "number"),
    "seismic.intensity_unit": Label("Unit of shaking", "unit"),
    "valuation.cash_flow": Label("Latest cash flow a year", "money"),
    "valuation.discount_rate": Label("Discount rate", "fraction"),
    "valuation.debt": Label("Debt, in the valuation", "money"),
}


def in_use_rows(in_use: Mapping[str, float | str], money: str) -> list[tuple[str, str]]:
    """Each value's label and its text, with the unit ``money`` after amounts."""
    rows: list[tuple[str, str]] = []
    for name, value in in_use.items():
        if name in ("market.prices", "market.first_day"):  # They are part of the volatility's label.
            continue
        label = (
            _volatility_label(in_use) if name == "market.equity_volatility" else LABELS.get(name, Label(name, "number"))
        )
        if label.kind == "unit":  # It is that of the value before it.
            rows[-1] = (rows[-1][0], f"{rows[-1][1]} {value}")
            continue
        if isinstance(value, str):
            text = value
        elif label.kind == "money":
            text = f"{_without_zeros(number(value, 'money'))} {money}"
        elif label.kind == "price":
            text = f"{_without_zeros(number(value))} {money.split()[0]}"
        elif label.kind == "fraction":
            text = f"{100 * value:.3g}%"
        elif label.kind == "count":
            text = f"{value:,.0f}"
        else:
            text = _without_zeros(number(value))
        rows.append((label.text, text))
    return rows


def _volatility_label(in_use: Mapping[str, float | str]) -> Label:
    """A history's volatility says over which days it is taken, since the model's own is that of the last day."""
    text = "Volatility of the share"
    if "market.first_day" in in_use:
        text += f" from {in_use['market.first_day']} to {in_use['market.as_of']}"
    elif "market.prices" in in_use or "market.as_of" in in_use:
        text += " over all the prices in use"
    return Label(text, "fraction")


def _without_zeros(text: str) -> str:
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text
