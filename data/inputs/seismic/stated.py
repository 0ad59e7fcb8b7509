"""The parameters that a study states, as numbers or beliefs, joined to the fitted ones."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from firmrisk.data.parameters import Drawer, Labels, Parameter, Parameters
from firmrisk.data.study.beliefs import Belief
from firmrisk.data.study.measures import MEASURES
from firmrisk.data.study.schema import Given, Section
from firmrisk.data.vetted.fragility import GROUPINGS
from firmrisk.data.vetted.seismic import SeismicInputs

_Stated = tuple[str, Any, str, Labels | None]
"""A parameter's name, its value, its block in the uncertainty budget, and the labels of a list."""
_BLOCKS = {
    **dict.fromkeys(("cash_flow", "drift", "volatility"), "cash flow"),
    **dict.fromkeys(("hazard_factor", "amplification"), "hazard"),
    "discount_rate": "valuation settings",
}
"""The keys whose block is not that of their section."""
_OF_SURVEY = (
    *("medians", "beta", "betas", "shared_error"),
    *(f"{grouping}_{part}" for grouping in GROUPINGS for part in ("sd", "slope_sd", "offset", "scatter")),
)
_NO_PARAMETERS = ("safety_level", "hazard_years", "loss_cv", "downtime_cv", "trigger", "exhaustion")


def stated_and_fitted(inputs: SeismicInputs, fitted: Parameters, drawer: Drawer) -> dict[str, Parameter]:
    """What the study states outranks a fit or a calibration."""
    wanted = [f"{c.key}.{key}" for c in inputs.curves.values() if c.table for key in _OF_SURVEY]
    for source in inputs.sources:
        wanted += [] if source.events is None else [f"{source.key}.mean_interval", f"{source.key}.aperiodicity"]
    wanted += ["valuation.drift", "valuation.volatility"] if inputs.history else []
    parameters = {name: fitted[name] for name in wanted if name in fitted}
    for name, value, block, labels in (*_valuation(inputs), *_seismic(inputs)):
        parameters |= drawer.given(name, value, block, labels)
    return parameters


def latest_cash_flow(inputs: SeismicInputs) -> Given | None:
    """The valuation's free cash flow: as stated, or else the last of its history."""
    stated = inputs.valuation.cash_flow if inputs.valuation else None
    return float(inputs.history.flows[-1]) if stated is None and inputs.history else stated


def with_ledger_margin(inputs: SeismicInputs, parameters: Parameters) -> Parameters:
    """Add ``seismic.gross_profit`` where the study leaves it to the ledger: the margin on a year of orders."""
    if inputs.yearly_orders is None or not inputs.sites or not inputs.stops or "seismic.gross_profit" in parameters:
        return parameters
    cost = parameters["orders.variable_cost"]
    draws, point = (np.asarray(np.maximum(1 - each, 0) * inputs.yearly_orders) for each in (cost.draws, cost.point))
    return {**parameters, "seismic.gross_profit": replace(cost, draws=draws, point=point)}


def _numbers(prefix: str, section: Section, block: str, states: Labels | None = None) -> Iterator[_Stated]:
    """Each key that holds a number or a belief, or one for each damage state."""
    for key, value in section:
        if isinstance(value, float | Belief) and key not in _NO_PARAMETERS:
            yield f"{prefix}.{key}", value, _BLOCKS.get(key, block), None
        elif states and isinstance(value, tuple):
            yield f"{prefix}.{key}", list(value), block, states


def _valuation(inputs: SeismicInputs) -> Iterator[_Stated]:
    if (section := inputs.valuation) is None:
        return
    yield from _numbers("valuation", section, "valuation settings")
    if section.cash_flow is None and inputs.history:
        yield "valuation.cash_flow", float(inputs.history.flows[-1]), "cash flow", None
    if section.drift is None and not inputs.history:
        yield "valuation.drift", 0.0, "cash flow", None


def _seismic(inputs: SeismicInputs) -> Iterator[_Stated]:
    if (section := inputs.seismic) is None:
        return
    for curves in inputs.curves.values():
        if curves.table is None and curves.spec.stated:
            (medians, betas), block = curves.spec.stated, f"fragility of {curves.name}"
            yield f"{curves.key}.medians", list(medians), block, curves.state_labels
            if len(betas) == 1:
                yield f"{curves.key}.beta", betas[0], block, None
            else:
                yield f"{curves.key}.betas", list(betas), block, curves.state_labels
    for source in inputs.sources:
        values = {"mean_interval": source.mean_interval, "aperiodicity": source.aperiodicity}
        for key, value in (values | {"elapsed_years": source.elapsed if source.renewal else None}).items():
            if value is not None:
                yield f"{source.key}.{key}", value, f"recurrence of {source.name}", None
    if not section.assets:
        if inputs.hazard:
            yield "seismic.hazard_factor", section.hazard_factor, "hazard", None
        return
    yield from _numbers("seismic", section, "losses and downtime")
    for asset in section.assets:
        key, states = f"seismic.assets.{asset.name}", inputs.curves[asset.fragility].state_labels
        yield from _numbers(key, asset, "losses and downtime", states)
        for name, event in asset.follow_on.items():
            yield from _numbers(f"{key}.follow_on.{name}", event, "losses and downtime", states)
    for name in ("statement", *MEASURES):
        if part := getattr(section, name):
            yield from _numbers(f"seismic.{name}", part, "measures" if name in MEASURES else "cash flow")
