"""The joint figures: the PD, the enterprise value, and each risk's share of the PD."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmrisk.data.inputs.firm import WORDS, FirmInputs, listed
from firmrisk.data.parameters import Array, Parameters, draw_count
from firmrisk.data.results import REAL_WORLD, RISK_NEUTRAL, Check, Findings, Meaning
from firmrisk.data.study.schema import expected
from firmrisk.models.base import Context, Outcome
from firmrisk.models.firm.build import JointCase
from firmrisk.models.orders import needs_income
from firmrisk.models.orders.checks import opening_checks, sampling_checks
from firmrisk.models.orders.figures import year_paths
from firmrisk.simulate.figures import Estimate, error_of_mean, horizon_text
from firmrisk.simulate.firm.joint import (
    EarthquakeAccount,
    Effort,
    JointFirm,
    JointPd,
    Risks,
    coalitions,
    earthquake_account,
    shares,
)
from firmrisk.simulate.firm.ledger import OnLedger
from firmrisk.simulate.memo import Memo
from firmrisk.simulate.orders.coming_year import Income

SHARE_DRAWS, SHARE_PATHS = 500, 128_000
"""The shares need a simulation for every set of risks, so they use fewer draws and paths than the PD."""
POINT_PATHS = 2**15
CLEARLY = 5
"""A draw's share that is this many standard errors below 0 shows a risk that helps. Nearer to 0, it is path noise."""
PD, VALUE = "firm.pd", "firm.enterprise_value"


@dataclass(frozen=True)
class FirmState:
    """What later cases take from this one: its finished work, and the cost of its earthquakes.

    On a ledger, a default curve takes the coming year's income, for each draw and at the point estimates.
    """

    memo: Memo
    account: EarthquakeAccount | None = None
    income: Income | None = None
    point_income: Income | None = None


def simulate(inputs: FirmInputs, parameters: Parameters, context: Context) -> Outcome:
    """The figures of one case. A scenario reuses the base case's work, and takes at least its paths."""
    if context.detail == "draws" and not inputs.new:
        return Outcome({}, state=FirmState(Memo()))
    base = context.base.get("firm")
    case = JointCase(inputs, parameters, context, base.state_as(FirmState).memo.copy() if base else Memo())
    effort = Effort(context.paths, context.precision)
    if context.detail != "draws":
        compared = filter(None, [base, context.earlier.get("orders")])
        effort = replace(effort, at_least=max((each.paths for each in compared), default=0), checked=True)
    earlier = {name: each for outcome in context.earlier.values() for name, each in outcome.estimates.items()}

    everything, meaning, stride = frozenset(inputs.risks), _pd_meaning(inputs), math.ceil(case.count / SHARE_DRAWS)
    label = "Enterprise value under all risks" + (", after tax" if inputs.base == "orders" else "")
    value_meaning = Meaning(label, "money", headline=inputs.new, lead="median")
    from_valuation = inputs.risks == ("valuation", "seismic")  # Its own figures are the joint ones.
    firm = case.firm(stride if from_valuation else 1)
    parts, found = firm.values(), JointPd(np.zeros((case.count, 1)))
    if from_valuation:
        estimates = {PD: replace(earlier["valuation.below_debt"], meaning=meaning)} if meaning else {}
        estimates[VALUE] = replace(earlier["valuation.value"], meaning=value_meaning)
    else:
        found = firm.pd(everything, effort) if meaning else found
        estimates = {PD: _estimate(meaning, found.batches)} if meaning else {}
        estimates[VALUE] = _estimate(value_meaning, _total(parts))
    state = FirmState(Memo() if base else case.memo, income=_income(case, firm, draw_count(parameters)))
    if context.detail == "draws":
        return Outcome(estimates, paths=found.paths, state=state)

    point = firm if case.count == 1 else case.firm(None)
    for name, each in estimates.items():
        if each.plug_in is None:
            values = each.values if point is firm else _at_point(name, point, everything, effort)
            estimates[name] = replace(each, plug_in=float(values.mean()))

    exhibits = {"firm.value": _value_table(parts)}
    if meaning:
        some = firm if from_valuation or stride == 1 else case.firm(stride)
        pds = _coalition_pds(inputs, some, effort.rough(SHARE_PATHS))
        point_pds = pds if point is firm else _coalition_pds(inputs, point, effort.rough(POINT_PATHS))
        estimates |= _shares(inputs, pds, point_pds, None if stride == 1 else np.arange(0, case.count, stride))
        exhibits["firm.coalitions"] = _coalition_table(inputs, pds, estimates[PD], earlier)
    npv = earlier.get("seismic.measure.npv")
    account = earthquake_account(firm, parts, float(npv.by_draw.mean()) if npv else None) if inputs.new else None
    findings = Findings(_checks(found), exhibits=exhibits if context.detail == "all" else {})
    state = replace(state, account=account, point_income=_income(case, point, 1))
    return Outcome(estimates, findings, found.paths, state)


def npv_bridge(base: Outcome, scenarios: Mapping[str, Outcome]) -> Findings:
    """A row for each earthquake measure, which leads from its NPV to its change in the value."""
    before, rows = base.state_as(FirmState).account, []
    for name, case in scenarios.items():
        account = case.state_as(FirmState).account
        if before and account and account.npv is not None:
            rows.append({"scenario": name, **account.bridge(before)})
    return Findings(exhibits={"firm.npv_bridge": pd.DataFrame(rows)} if rows else {})


def _income(case: JointCase, firm: JointFirm, draws: int) -> Income | None:
    if isinstance(firm, OnLedger) and case.inputs.orders and needs_income(case.inputs.orders):
        return firm.income(draws, year_paths(case.context, draws))
    return None


def _at_point(figure: str, point: JointFirm, risks: Risks, effort: Effort) -> Array:
    if figure == VALUE:
        return _total(point.values())
    return point.pd(risks, replace(effort, at_least=0, checked=False, plug_in=True)).batches


def _pd_meaning(inputs: FirmInputs) -> Meaning | None:
    if inputs.orders and inputs.base == "orders":
        horizon = horizon_text(inputs.orders.section.horizon_months, "month")
    elif inputs.market and inputs.base == "market":
        horizon = horizon_text(expected(inputs.market.section.horizon_years))
    elif inputs.seismic and (valuation := inputs.seismic.valuation) and valuation.debt is not None:
        horizon = horizon_text(valuation.years)
    else:
        return None
    neutral = inputs.market and inputs.base == "market" and inputs.market.section.drift == "risk-free"
    event = "Chance of crossing the barrier," if inputs.base == "orders" else "Default probability"
    label = f"{event} from all risks, {horizon}"
    return Meaning(label, "probability", headline=inputs.new, measure=RISK_NEUTRAL if neutral else REAL_WORLD)


def _estimate(meaning: Meaning, batches: Array) -> Estimate:
    """Equal batches mean an exact figure, unless all are 0, which may be a PD too small to resolve."""
    exact = np.all(batches == batches[:, :1]) and batches.any()
    return Estimate(meaning, batches[:, 0] if exact else batches)


def _coalition_pds(inputs: FirmInputs, firm: JointFirm, effort: Effort) -> dict[Risks, Array]:
    return {risks: firm.pd(risks, effort).batches for risks in coalitions(inputs.risks)}


def _total(parts: Mapping[str, Array]) -> Array:
    return np.asarray(np.sum(np.broadcast_arrays(*parts.values()), axis=0))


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
