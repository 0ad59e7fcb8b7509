"""The names of the values in use, which lead `check` and the report, and how each is shown."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal, NamedTuple

from firmrisk.data.digits import number

InUse = Mapping[str, float | str]


class Label(NamedTuple):
    english: str
    japanese: str
    kind: Literal["money", "fraction", "count", "number", "date"]


LABELS = {
    "orders.as_of": Label("Last month of orders", "受注の基準月", "date"),
    "orders.last_year": Label("Orders in the last 12 months", "直近12か月の受注額", "money"),
    "orders.customers": Label("Customers in the ledger", "台帳の顧客数", "count"),
    "orders.variable_cost": Label("Variable cost, as a share of orders", "変動費率", "fraction"),
    "orders.fixed_cost": Label("Fixed cost a month", "月間固定費", "money"),
    "orders.costs": Label("Costs a year, in the latest accounts", "直近決算の年間費用", "money"),
    "orders.assets": Label("Assets", "資産", "money"),
    "orders.liabilities": Label("Liabilities", "負債", "money"),
    "market.as_of": Label("Day of the last price", "株価の基準日", "date"),
    "market.equity": Label("Equity", "株式時価総額", "money"),
    "market.debt": Label("Debt", "債務", "money"),
    "market.rate": Label("Risk-free rate", "無リスク金利", "fraction"),
    "market.equity_volatility": Label("Volatility of the share", "株価のボラティリティ", "fraction"),
    "carbon.emissions": Label("Emissions, tonnes a year", "年間排出量（トン）", "count"),
    "carbon.price": Label("Carbon price a tonne", "炭素価格（1トン当たり）", "number"),
    "carbon.yearly_cost": Label("Emissions times price, a year", "年間の排出量×炭素価格", "money"),
    "seismic.asset_value": Label("Value exposed to earthquakes", "地震にさらされる資産額", "money"),
    "seismic.intensity_475": Label("Shaking exceeded once in 475 years", "再現期間475年の地震動強さ", "number"),
    "valuation.cash_flow": Label("Latest cash flow a year", "直近の年間キャッシュフロー", "money"),
    "valuation.discount_rate": Label("Discount rate", "割引率", "fraction"),
    "valuation.debt": Label("Debt, in the valuation", "企業価値評価の債務", "money"),
}


def in_use_rows(in_use: InUse, money: str, language: str = "en") -> list[tuple[str, str]]:
    """Each value's label and its text, with the unit ``money`` after amounts."""
    rows = []
    for name, value in in_use.items():
        label = LABELS.get(name, Label(name, name, "number"))
        if isinstance(value, str):
            text = value
        elif label.kind == "money":
            text = f"{_without_zeros(number(value, 'money'))} {money}"
        elif label.kind == "fraction":
            text = f"{100 * value:.3g}%"
        elif label.kind == "count":
            text = f"{value:,.0f}"
        else:
            text = _without_zeros(number(value))
        rows.append((label.japanese if language == "ja" else label.english, text))
    return rows


def _without_zeros(text: str) -> str:
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text
