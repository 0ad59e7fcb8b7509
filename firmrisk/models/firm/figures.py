"""The joint figures: the PD, the enterprise value, and each risk's share of the PD."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmrisk.data.inputs.firm import WORDS, FirmInputs, listed
from firmrisk.data.parameters import Array
from firmrisk.data.results import REAL_WORLD, RISK_NEUTRAL, Check, Findings, Meaning
from firmrisk.data.study.schema import expected
from firmrisk.models.firm.build import JointCase
from firmrisk.models.orders.checks import opening_checks, sampling_checks
from firmrisk.simulate.figures import Estimate, error_of_mean
from firmrisk.simulate.firm.joint import Effort, JointFirm, JointPd
from firmrisk.simulate.firm.measures import EarthquakeAccount, earthquake_account
from firmrisk.simulate.firm.shapley import Risks, coalitions, shares
from firmrisk.simulate.seismic.sample import Detail

SHARE_DRAWS, SHARE_PATHS = 500, 128_000
"""The shares need a simulation for every set of risks, so they use fewer draws and paths than the PD."""
POINT_PATHS = 2**15
CLEARLY = 5
"""A draw's share that is this many standard errors below 0 shows a risk that helps. Nearer to 0, it is path noise."""
PD, VALUE = "firm.pd", "firm.enterprise_value"


@dataclass(frozen=True)
class JointResults:
    """What was found for one case."""

    estimates: dict[str, Estimate]
    findings: Findings = field(default_factory=Findings)
    paths: int = 0
    account: EarthquakeAccount | None = None


def _pd_meaning(inputs: FirmInputs) -> Meaning | None:
    if inputs.orders and inputs.base == "orders":
        months = inputs.orders.section.horizon_months
        horizon = "1 month" if months == 1 else f"{months} months"
    else:
        valuation = inputs.seismic.valuation if inputs.seismic else None
        if inputs.market and inputs.base == "market":
            years = expected(inputs.market.section.horizon_years)
        elif valuation and valuation.debt is not None:
            years = valuation.years
        else:
            return None
        horizon = "1 year" if years == 1 else f"{years:g} years"
    neutral = inputs.market and inputs.base == "market" and inputs.market.section.drift == "risk-free"
    event = "Chance of crossing the barrier," if inputs.base == "orders" else "Default probability"
    label = f"{event} from all risks, {horizon}"
    return Meaning(label, "probability", headline=inputs.new, measure=RISK_NEUTRAL if neutral else REAL_WORLD)


def _estimate(meaning: Meaning, batches: Array) -> Estimate:
    """Batches that all agree are no simulation, unless they agree on no default."""
    exact = np.all(batches == batches[:, :1]) and batches.any()
    return Estimate(meaning, batches[:, 0] if exact else batches)


def _coalition_pds(inputs: FirmInputs, firm: JointFirm, effort: Effort) -> dict[Risks, Array]:
    return {risks: firm.pd(risks, effort).batches for risks in coalitions(inputs.risks)}


def _total(parts: Mapping[str, Array]) -> Array:
    return np.asarray(np.sum(np.broadcast_arrays(*parts.values()), axis=0))


def joint_figures(case: JointCase, earlier: Mapping[str, Estimate], effort: Effort, detail: Detail) -> JointResults:
    """The figures of one case. ``earlier`` holds those of the study's other models."""
    inputs, count, everything = case.inputs, case.count, frozenset(case.inputs.risks)
    meaning, every = _pd_meaning(inputs), math.ceil(count / SHARE_DRAWS)
    label = "Enterprise value under all risks" + (", after tax" if inputs.base == "orders" else "")
    worth = Meaning(label, "money", headline=inputs.new, lead="median")

    from_valuation = inputs.risks == ("valuation", "seismic")  # Its own figures are the joint ones.
    firm = case.firm(every if from_valuation else 1)
    parts, found = firm.values(), JointPd(np.zeros((count, 1)))
    if from_valuation:
        estimates = {PD: replace(earlier["valuation.below_debt"], meaning=meaning)} if meaning else {}
        estimates[VALUE] = replace(earlier["valuation.value"], meaning=worth)
    else:
        found = firm.pd(everything, effort) if meaning else found
        estimates = {PD: _estimate(meaning, found.batches)} if meaning else {}
        estimates[VALUE] = _estimate(worth, _total(parts))
    if detail == "draws":
        return JointResults(estimates, paths=found.paths)

    point = firm if count == 1 else case.firm(None)
    for name, each in estimates.items():
        if each.plug_in is not None:
            continue
        if count == 1:
            values = each.values
        elif name == PD:
            values = point.pd(everything, replace(effort, at_least=0, checked=False, plug_in=True)).batches
        else:
            values = _total(point.values())
        estimates[name] = replace(each, plug_in=float(values.mean()))

    exhibits = {"firm.value": _value_table(parts)}
    if meaning:
        some = firm if from_valuation or every == 1 else case.firm(every)
        pds = _coalition_pds(inputs, some, effort.rough(SHARE_PATHS))
        point_pds = pds if count == 1 else _coalition_pds(inputs, point, effort.rough(POINT_PATHS))
        estimates |= _shares(inputs, pds, point_pds, None if every == 1 else np.arange(0, count, every))
        exhibits["firm.coalitions"] = _coalition_table(inputs, pds, estimates[PD], earlier)
    npv = earlier.get("seismic.measure.npv")
    account = earthquake_account(firm, parts, float(npv.by_draw.mean()) if npv else None) if inputs.new else None
    return JointResults(
        estimates, Findings(_checks(found), exhibits=exhibits if detail == "all" else {}), found.paths, account
    )


def _checks(found: JointPd) -> tuple[Check, ...]:
    if (run := found.sampling) is None:
        return ()
    return (*sampling_checks(PD, run.simulator, run.tilted, run.plain), *opening_checks("firm", run.simulator))


def _shares(
    inputs: FirmInputs, pds: dict[Risks, Array], point_pds: dict[Risks, Array], draws: NDArray[np.int64] | None
) -> dict[str, Estimate]:
    split, at_point, estimates = shares(inputs.risks, pds), shares(inputs.risks, point_pds), {}
    for risk in inputs.risks:
        meaning = Meaning(f"Share of the joint PD due to {WORDS[risk]}", "fraction")
        estimate = replace(_estimate(meaning, split[risk]), plug_in=float(at_point[risk].mean()), draws=draws)
        helps = np.any(estimate.by_draw < -CLEARLY * np.sqrt(estimate.noise)) or estimate.by_draw.mean() < 0
        estimates[f"firm.pd_share.{risk}"] = estimate if helps else replace(estimate, least=0.0)
    return estimates


def _value_table(parts: dict[str, Array]) -> pd.DataFrame:
    medians = [np.median(each.mean(axis=1)) for each in parts.values()]
    return pd.DataFrame({"risk": list(parts), "words": [WORDS[risk] for risk in parts], "median": medians})


def _coalition_table(
    inputs: FirmInputs, pds: dict[Risks, Array], whole: Estimate, earlier: Mapping[str, Estimate]
) -> pd.DataFrame:
    """The base alone and all the risks together are quoted as their figures are, on all the draws.

    The other sets have fewer draws, whose error could hide what a small risk adds. So one that includes the base
    is quoted as the nearer of those two figures, times its ratio to it on the same draws and paths.
    """
    figures = {frozenset(inputs.risks): whole}
    if inputs.base != "valuation":
        figures[frozenset({inputs.base})] = earlier[f"{inputs.base}.pd"]
    rows = []
    for risks in filter(None, pds):
        own = pds[risks]
        gaps = {known: abs(pds[known].mean() - own.mean()) for known in figures}
        nearest = risks if risks in figures else min(gaps, key=gaps.__getitem__)
        figure, beside = figures[nearest], pds[nearest]
        if risks in figures:
            mean, error = figure.by_draw.mean(), error_of_mean(figure)
        elif inputs.base in risks and beside.any():
            ratio = own.mean() / beside.mean()
            mean = ratio * figure.by_draw.mean()
            error = math.hypot(
                ratio * error_of_mean(figure), error_of_mean(Estimate(whole.meaning, own - ratio * beside))
            )
        else:
            mean, error = own.mean(), error_of_mean(Estimate(whole.meaning, own))
        rows.append({"risks": listed([risk for risk in inputs.risks if risk in risks]), "pd": mean, "mcse": error})
    return pd.DataFrame(rows)
