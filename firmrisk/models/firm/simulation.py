"""The joint figures: the PD, the enterprise value, and each risk's share of the PD."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmrisk.data.inputs.firm import WORDS, FirmInputs, listed
from firmrisk.data.parameters import Array, Parameters
from firmrisk.data.runs.results import REAL_WORLD, RISK_NEUTRAL, Findings, Meaning
from firmrisk.data.study.schema import expected
from firmrisk.models.base import Context, Outcome
from firmrisk.models.firm.joint import Joint, count_of, join, with_paths
from firmrisk.simulate.figures import Estimate, error_of_mean
from firmrisk.simulate.firm.shapley import Risks, coalitions, shares

SHARE_DRAWS, SHARE_PATHS = 500, 128_000
"""The shares need a simulation for every set of risks, so they use fewer draws and paths than the PD."""
POINT_PATHS = 2**15


def _pd_meaning(inputs: FirmInputs) -> Meaning | None:
    if inputs.orders and inputs.base == "orders":
        months = inputs.orders.section.horizon_months
        horizon = f"{months} month{'s' * (months != 1)}"
    else:
        valuation = inputs.seismic.valuation if inputs.seismic else None
        if inputs.market and inputs.base == "market":
            years = expected(inputs.market.section.horizon_years)
        elif valuation and valuation.debt is not None:
            years = valuation.years
        else:
            return None
        horizon = f"{years:g} year{'s' * (years != 1)}"
    neutral = inputs.market and inputs.base == "market" and inputs.market.section.drift == "risk-free"
    label = f"Default probability from all risks, {horizon}"
    return Meaning(label, "probability", headline=inputs.new, measure=RISK_NEUTRAL if neutral else REAL_WORLD)


def _estimate(meaning: Meaning, batches: Array) -> Estimate:
    """Batches that all agree are no simulation, unless they agree on no default."""
    exact = np.all(batches == batches[:, :1]) and batches.any()
    return Estimate(meaning, batches[:, 0] if exact else batches)


def _coalition_pds(inputs: FirmInputs, joint: Joint, context: Context) -> dict[Risks, Array]:
    return {risks: joint.pd(risks, context, False).batches for risks in coalitions(inputs.risks)}


def _value(parts: dict[str, Array]) -> Array:
    return np.asarray(np.sum(np.broadcast_arrays(*parts.values()), axis=0))


def simulate(inputs: FirmInputs, parameters: Parameters, context: Context) -> Outcome:
    meaning, everything = _pd_meaning(inputs), frozenset(inputs.risks)
    label = "Enterprise value under all risks" + (", after tax" if inputs.base == "orders" else "")
    worth = Meaning(label, "money", inputs.new, lead="median")
    count = count_of(inputs, parameters, context)
    every = math.ceil(count / SHARE_DRAWS)
    joined = cache(partial(join, inputs, parameters, context))

    if inputs.risks == ("valuation", "seismic"):  # The valuation's own figures are the joint ones.
        own, found = context.earlier["seismic"].estimates, None
        estimates = {"firm.pd": replace(own["valuation.below_debt"], meaning=meaning)} if meaning else {}
        estimates["firm.enterprise_value"] = replace(own["valuation.value"], meaning=worth)
    else:
        found = joined(1).pd(everything, context, context.detail != "draws") if meaning else None
        estimates = {"firm.pd": _estimate(meaning, found.batches)} if meaning and found else {}
        estimates["firm.enterprise_value"] = _estimate(worth, _value(joined(1).values()))
    paths = found.paths if found else 0
    if context.detail == "draws":
        return Outcome(estimates, paths=paths)

    at_point = partial(joined, None if count > 1 else 1)
    for name, each in estimates.items():
        if each.plug_in is None and count == 1:
            estimates[name] = replace(each, plug_in=float(each.values.mean()))
        elif each.plug_in is None:
            values = (
                at_point().pd(everything, context, False).batches if name == "firm.pd" else _value(at_point().values())
            )
            estimates[name] = replace(each, plug_in=float(values.mean()))
    exhibits = (
        {"firm.value": _value_table(joined(1 if inputs.new else every).values())} if context.detail == "all" else {}
    )
    if meaning is None:
        return Outcome(estimates, Findings(exhibits=exhibits))

    pds = _coalition_pds(inputs, joined(every), with_paths(context, SHARE_PATHS))
    point_pds = pds if count == 1 else _coalition_pds(inputs, at_point(), with_paths(context, POINT_PATHS))
    estimates |= _shares(inputs, pds, point_pds, None if every == 1 else np.arange(0, count, every))
    if context.detail == "all":
        exhibits["firm.coalitions"] = _coalition_table(inputs, pds, estimates["firm.pd"], context)
    return Outcome(estimates, Findings(found.checks if found else (), exhibits=exhibits), paths)


def _shares(
    inputs: FirmInputs, pds: dict[Risks, Array], point_pds: dict[Risks, Array], draws: NDArray[np.int64] | None
) -> dict[str, Estimate]:
    split, at_point, estimates = shares(inputs.risks, pds), shares(inputs.risks, point_pds), {}
    for risk in inputs.risks:
        meaning = Meaning(f"Share of the joint PD due to {WORDS[risk]}", "fraction")
        estimate = replace(_estimate(meaning, split[risk]), plug_in=float(at_point[risk].mean()), draws=draws)
        estimates[f"firm.pd_share.{risk}"] = estimate
    return estimates


def _value_table(parts: dict[str, Array]) -> pd.DataFrame:
    medians = [np.median(each.mean(axis=1)) for each in parts.values()]
    return pd.DataFrame({"risk": list(parts), "words": [WORDS[risk] for risk in parts], "median": medians})


def _coalition_table(inputs: FirmInputs, pds: dict[Risks, Array], whole: Estimate, context: Context) -> pd.DataFrame:
    """The base alone and all the risks together are quoted as their figures are, on all the draws."""
    estimates = {risks: Estimate(whole.meaning, batches) for risks, batches in pds.items() if risks}
    estimates[frozenset(inputs.risks)] = whole
    if inputs.base != "valuation":
        estimates[frozenset({inputs.base})] = context.earlier[inputs.base].estimates[f"{inputs.base}.pd"]
    return pd.DataFrame(
        {
            "risks": [listed([risk for risk in inputs.risks if risk in some]) for some in estimates],
            "pd": [each.by_draw.mean() for each in estimates.values()],
            "mcse": [error_of_mean(each) for each in estimates.values()],
        }
    )
