"""The few values that a person can compare with what they know, and warnings where they do not fit together."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from firmrisk.data.inputs.orders.inputs import OrdersInputs
from firmrisk.data.inputs.seismic.stated import latest_cash_flow
from firmrisk.data.results import Check, Findings
from firmrisk.data.study.beliefs import Belief
from firmrisk.data.study.schema import expected
from firmrisk.data.study.study import Study
from firmrisk.data.vetted.market import CarbonInputs, MarketInputs
from firmrisk.data.vetted.seismic import SeismicInputs

InUse = Mapping[str, float | str]
Values = Iterator[tuple[str, Any]]


class Proportion(NamedTuple):
    """Two amounts whose ratio leaves these bounds more often through a slip of units than in a real firm."""

    check: str
    part: str
    whole: str
    least: float
    most: float


# Equity against debt is judged over the whole price history, in market/vetting.py.
_PROPORTIONS = (
    Proportion("orders.units", "orders.last_year", "orders.assets", 1 / 100, 100),
    Proportion("orders.units", "orders.fixed_cost", "orders.last_year", 1 / 12_000, 1),
    Proportion("orders.units", "orders.liabilities", "orders.assets", 1 / 1000, 100),
    Proportion("firm.units", "market.equity", "orders.assets", 1 / 500, 200),
    Proportion("carbon.units", "carbon.yearly_cost", "orders.last_year", 0, 20),
    Proportion("seismic.units", "seismic.asset_value", "orders.assets", 0, 100),
    Proportion("seismic.units", "seismic.asset_value", "valuation.cash_flow", 1 / 100, 5000),
    Proportion("valuation.units", "valuation.debt", "valuation.cash_flow", 1 / 200, 2000),
)


def values_in_use(inputs: Mapping[str, Any]) -> InUse:
    """The values of every model's ``inputs``, in the study's units. A distribution gives its mean."""
    values: dict[str, Any] = {}
    for each in inputs.values():
        if isinstance(each, OrdersInputs):
            values |= _orders(each)
        elif isinstance(each, MarketInputs):
            values |= _market(each)
        elif isinstance(each, SeismicInputs):
            values |= _seismic(each)
        if isinstance(carbon := getattr(each, "carbon", None), CarbonInputs):
            values |= _carbon(carbon)
    known = {name: value for name, value in values.items() if value is not None}
    return {name: expected(value) if isinstance(value, Belief) else value for name, value in known.items()}


def _orders(inputs: OrdersInputs) -> Values:
    sheet, periods = inputs.accounts.balance_sheet, inputs.accounts.periods
    yield "orders.as_of", str(inputs.book.months[-1])
    yield "orders.last_year", float(inputs.book.totals[-12:].sum())
    yield "orders.customers", int(inputs.study.tables["ledger"].frame["customer"].nunique())
    yield "orders.variable_cost", inputs.section.variable_cost
    yield "orders.fixed_cost", inputs.section.fixed_cost
    if periods is not None:
        yield "orders.costs", 12 * float(periods["costs"].iloc[-1])
    yield "orders.accounts_date", str(inputs.book.months[-1] - inputs.accounts.age) if inputs.accounts.age else None
    yield "orders.assets", expected(sheet["business_assets"]) + expected(sheet["other_assets"])
    yield "orders.cash", sheet.get("cash")
    yield "orders.liabilities", sheet["liabilities"]
    yield "orders.total_liabilities", sheet.get("total_liabilities")


def _market(inputs: MarketInputs) -> Values:
    for name, value in inputs.today.items():
        yield f"market.{name}", value
    history = inputs.history
    if history is not None and history.dated:
        yield "market.as_of", history.label(-1)
    if history is not None and len(history.when) > 2:
        yield "market.equity_volatility", history.equity_volatility
        yield "market.prices", len(history.when)
        yield "market.first_day", history.label(0) if history.dated else None
    elif inputs.today:
        yield "market.equity_volatility", inputs.section.equity_volatility


def _carbon(inputs: CarbonInputs) -> Values:
    section, start = inputs.section, np.array([inputs.start])
    if not section.priced:
        return
    if inputs.emissions is not None:
        emissions = float(inputs.emissions.at(start)[0])
    else:
        emissions = sum(expected(getattr(section, key)) for key in section.paid_scopes or ["emissions"])
    if isinstance(section.price, float | Belief):
        price = expected(section.price)
    else:
        prices = [path.at(start)[0] for path in inputs.prices.values()]
        price = float(inputs.weights @ prices) * expected(section.price_factor or 1.0)
    yield "carbon.emissions", emissions
    yield "carbon.price", price
    yield "carbon.yearly_cost", emissions * price / inputs.money_scale


def _seismic(inputs: SeismicInputs) -> Values:
    if inputs.seismic is not None and inputs.seismic.assets:
        yield "seismic.asset_value", sum(expected(asset.value) for asset in inputs.seismic.assets)
    if inputs.hazard is not None and inputs.hazard.rates.min() <= 1 / 475 <= inputs.hazard.rates.max():
        yield "seismic.intensity_475", inputs.hazard.intensity_at(1 / 475)
        yield "seismic.intensity_unit", inputs.seismic.intensity_unit if inputs.seismic else None
    if inputs.valuation is not None:
        yield "valuation.cash_flow", latest_cash_flow(inputs)
        yield "valuation.discount_rate", inputs.valuation.discount_rate
        yield "valuation.debt", inputs.valuation.debt


def input_warnings(study: Study, inputs: Mapping[str, Any]) -> Findings:
    """The reader's doubts about every table, and the amounts that are out of scale with one another."""
    checks = [check for table in study.tables.values() for check in table.checks]
    if study.refusal:
        message = (
            "This study is part of a stored run, so its tables are read as they were then. "
            f"A new study would be refused: {study.refusal}"
        )
        advice = "Copy the study and its tables out of the run's folder, correct them, and run it again."
        checks.append(Check("tables.stored_study", "warn", message, advice=advice))
    return Findings((*dict.fromkeys(checks), *_out_of_scale(values_in_use(inputs))))


def _out_of_scale(values: InUse) -> Iterator[Check]:
    warned = set()
    for check, part, whole, least, most in _PROPORTIONS:
        amount, base = (float(values.get(name, 0)) for name in (part, whole))
        if amount <= 0 or base <= 0 or least <= amount / base <= most or check in warned:
            continue
        warned.add(check)
        message = f"{part}, {amount:,.6g}, is {amount / base:.3g} times {whole}, {base:,.6g}."
        advice = "See that both are in the study's unit of money. A table in another unit needs the key `unit`."
        yield Check(check, "warn", message, amount / base, advice=advice)
