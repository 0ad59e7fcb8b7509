"""Every parameter of a case: the fitted ones, with those that the study states or implies."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from firmrisk.data.inputs.orders import ratings
from firmrisk.data.inputs.orders.inputs import OrdersInputs
from firmrisk.data.parameters import Array, Drawer, Parameter, Parameters, Source, known
from firmrisk.data.vetted.orders.parameters import AMOUNTS, ARRIVALS, CLASSICAL, USES_PAPER, labels_of

COSTS, DISCOUNT, SHEET, LOADINGS = "costs", "discount rate", "balance sheet", "default loadings"
_BLOCKS = {
    "variable_cost": COSTS,
    "fixed_cost": COSTS,
    "non_operating": COSTS,
    "tax_rate": "tax rate",
    "wacc": DISCOUNT,
    "leaving_rate": "customers leaving",
}


def all_parameters(inputs: OrdersInputs, fitted: Parameters, drawer: Drawer) -> dict[str, Parameter]:
    """A stated value overrides a fitted one, as it does in a scenario on fitted costs."""
    section = inputs.section
    found = dict(fitted)
    if inputs.fixed is not None:
        found = {name: p for name, p in found.items() if not _of_orders(name, p)} | dict(inputs.fixed.parameters)
    elif section.amounts != "auto" and USES_PAPER in found and found[USES_PAPER].block != CLASSICAL:
        found[USES_PAPER] = known(float(section.amounts == "paper"), AMOUNTS, note="from orders.amounts")
    for key, block in _BLOCKS.items():
        if getattr(section, key) is not None:
            found |= drawer.given(f"orders.{key}", getattr(section, key), block)
    for key, value in inputs.accounts.balance_sheet.items():
        found |= drawer.given(f"orders.{key}", value, SHEET)
    if inputs.closure_value is not None:
        found |= drawer.given("orders.closure_value", inputs.closure_value, "closure value")
    if section.wacc is None:
        found |= _wacc(inputs, found["orders.tax_rate"], drawer)
    return found | _credit(inputs, fitted, drawer)


def _credit(inputs: OrdersInputs, fitted: Parameters, drawer: Drawer) -> dict[str, Parameter]:
    """Each customer's PD, loading and LGD. The crowd's are the means over its members, weighted by their orders."""
    terms, crowd = inputs.credit.terms, inputs.credit.crowd
    if crowd is not None:
        terms = pd.concat([terms.iloc[:-1], crowd])
    found = _customer_pds(inputs, terms, fitted, drawer) | _customer_terms(inputs, terms, fitted, drawer)
    if crowd is None:
        return found

    def averaged(values: Array) -> Array:
        keys, members = np.split(values, [-len(crowd)], axis=-1)
        return np.concatenate([keys, members @ crowd[["share"]].to_numpy()], axis=-1)

    return {name: replace(p, draws=averaged(p.draws), point=averaged(p.point)) for name, p in found.items()}


def _of_orders(name: str, parameter: Parameter) -> bool:
    """Whether a table of fixed parameters takes its place."""
    return parameter.block in (AMOUNTS, ARRIVALS) or name.startswith(("orders.level.", "orders.arrival_"))


def _source(*parts: Parameter) -> Source:
    sources = {part.source for part in parts}
    return "fitted" if "fitted" in sources else "believed" if "believed" in sources else "known"


def _wacc(inputs: OrdersInputs, tax_rate: Parameter, drawer: Drawer) -> dict[str, Parameter]:
    """Equity at its CAPM cost and debt at its cost after tax, weighted by their shares."""
    assert inputs.section.capm is not None
    found: dict[str, Parameter] = {}
    for key, value in inputs.section.capm:
        found |= drawer.given(f"orders.capm.{key}", value, DISCOUNT)

    def wacc(field: str) -> Array:
        part = {name.removeprefix("orders.capm."): getattr(each, field) for name, each in found.items()}
        equity = part["risk_free"] + part["beta"] * part["market_premium"]
        debt = part["cost_of_debt"] * (1 - getattr(tax_rate, field))
        return np.asarray(equity + part["debt_share"] * (debt - equity))

    draws = wacc("draws")
    if draws.min() <= 0:
        cause = f"these inputs allow a WACC of {draws.min():.2%}, and a perpetuity needs one above 0"
        raise inputs.study.error("orders.capm", cause, "Correct or narrow them, or state wacc")
    source = _source(*found.values(), tax_rate)
    return found | {"orders.wacc": Parameter(draws, wacc("point"), source, DISCOUNT, "from CAPM")}


def _customer_pds(
    inputs: OrdersInputs, terms: pd.DataFrame, fitted: Parameters, drawer: Drawer
) -> dict[str, Parameter]:
    scale, downgrade = inputs.credit.scale, inputs.section.downgrade
    labels, rated = {"customer": inputs.book.customers}, terms["pd"].isna().to_numpy()
    stated = terms["pd"].fillna(0).to_numpy(float)
    if not rated.any() and not downgrade:
        return {"orders.customer_pd": known(stated, ratings.BLOCK, labels)}
    if inputs.credit.counts is None:
        rates = ratings.shipped_rates(drawer.seed, drawer.count)
    else:
        order = [labels_of(fitted, "orders.rating_pd").index(rating) for rating in scale.ratings]
        rates = fitted["orders.rating_pd"]
        rates = replace(rates, draws=rates.draws[:, order], point=rates.point[order])
    stated = scale.downgraded(rates.point, stated, downgrade)
    if not rated.any():
        return {"orders.customer_pd": known(stated, ratings.BLOCK, labels)}
    notches = terms["notch"].fillna(0).to_numpy(float)
    draws, point = (
        np.where(rated, scale.rated_pds(values, notches, downgrade), stated)
        for values in (rates.draws, rates.point[np.newaxis])
    )
    prior = f"as stated, or by rating: {rates.prior}"
    return {"orders.customer_pd": Parameter(draws, point[0], rates.source, ratings.BLOCK, prior, labels)}


def _customer_terms(
    inputs: OrdersInputs, terms: pd.DataFrame, fitted: Parameters, drawer: Drawer
) -> dict[str, Parameter]:
    """Each customer's loading and LGD: as stated, else from its returns, else the study's one value for all."""
    found = {}
    for column, block in (("loading", LOADINGS), ("lgd", "loss given default")):
        name = f"orders.customer_{column}"
        common = drawer.given(name, getattr(inputs.section, f"customer_{column}"), block)[name]
        parts = []
        for value, equity in zip(terms[column], terms["equity"], strict=True):
            if not np.isnan(value):
                parts.append(known(value, block))
            elif column == "loading" and equity:
                whole = fitted["orders.equity_loading"]
                place = labels_of(fitted, "orders.equity_loading").index(equity)
                parts.append(replace(whole, draws=whole.draws[:, place], point=whole.point[place]))
            else:
                parts.append(common)
        found[name] = Parameter(
            np.stack(np.broadcast_arrays(*(part.draws for part in parts)), axis=1),
            np.array([part.point for part in parts]),
            _source(*parts),
            block,
            "; ".join(dict.fromkeys(part.prior for part in parts if part.prior)),
            {"customer": inputs.book.customers},
        )
    return found
