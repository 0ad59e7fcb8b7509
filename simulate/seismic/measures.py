"""What the measures cost, what the financial ones pay, and the rate of return."""

from __future__ import annotations

import numpy as np

from firmrisk.data.parameters import Array, Draws
from firmrisk.data.vetted.seismic import SeismicInputs
from firmrisk.simulate.seismic.earthquakes.occurrence import discount_factors, draws_in

IRR_RANGE = (-0.99, 1000.0)
_TODAY = ("spare_capacity.cost", "continuity_plan.cost")
_YEARLY = ("spare_capacity.yearly_cost", "continuity_plan.yearly_cost", "insurance.premium", "derivative.premium")


def _of(draws: Draws, key: str) -> Array:
    """A measure's parameter, which is 0 where the measure is not taken."""
    return draws.get(f"seismic.{key}", np.zeros(draws_in(draws)))


def discount_rate(draws: Draws) -> Array:
    """The rate for life-cycle cost and NPV."""
    return draws.get("seismic.discount_rate", draws.get("valuation.discount_rate", np.zeros(draws_in(draws))))


def insured(inputs: SeismicInputs, draws: Draws, repair: Array, business: Array) -> Array:
    """``(draw, event)``: ``min(share * max(loss - deductible, 0), limit)``, in the study's money."""
    if (policy := inputs.section.insurance) is None:
        return np.zeros(repair.shape)
    deductible, share, limit = (_of(draws, f"insurance.{key}")[:, None] for key in ("deductible", "share", "limit"))
    claim = share * np.maximum(repair + policy.covers_business * business - deductible, 0)
    return np.asarray(claim if policy.limit is None else np.minimum(claim, limit))


def payout(inputs: SeismicInputs, draws: Draws, log_intensity: Array) -> Array:
    """``(draw, event)``: the derivative pays in full at its trigger, or linearly from there to its exhaustion."""
    if (terms := inputs.section.derivative) is None:
        return np.zeros(log_intensity.shape)
    if terms.exhaustion is None:
        share = (log_intensity >= np.log(terms.trigger) - 1e-12).astype(float)
    else:
        share = np.clip((np.exp(log_intensity) - terms.trigger) / (terms.exhaustion - terms.trigger), 0, 1)
    return np.asarray(share * _of(draws, "derivative.payout")[:, None])


def facilities(draws: Draws) -> Array:
    """The cash that a commitment line and a reserve stand ready to supply."""
    return _of(draws, "commitment_line.limit") + _of(draws, "reserve.amount")


def _retrofit_payments(inputs: SeismicInputs, draws: Draws, *, financed: bool = True) -> Array:
    """``(draw, year)`` from today until any loan is repaid."""
    retrofit, cost = inputs.seismic.retrofit if inputs.seismic else None, _of(draws, "retrofit.cost")[:, None]
    if not (financed and retrofit and retrofit.loan_years):
        return cost
    annuity = cost / discount_factors(_of(draws, "retrofit.loan_rate"), retrofit.loan_years).sum(axis=1, keepdims=True)
    return np.asarray(annuity * (np.arange(retrofit.loan_years + 1) > 0))


def outlays(inputs: SeismicInputs, draws: Draws, years: int, *, financed: bool = True) -> Array:
    """``(draw, years + 1)``: what the measures cost today and in each year. Unless ``financed``, no loan is taken."""
    paid = np.zeros((draws_in(draws), years + 1))
    reserve_cost = _of(draws, "reserve.amount") * (discount_rate(draws) - _of(draws, "reserve.interest"))
    fee = _of(draws, "commitment_line.limit") * _of(draws, "commitment_line.fee")
    paid[:, 0] = sum(_of(draws, key) for key in _TODAY)
    paid[:, 1:] = (reserve_cost + fee + sum(_of(draws, key) for key in _YEARLY))[:, None]
    retrofit = _retrofit_payments(inputs, draws, financed=financed)[:, : years + 1]
    paid[:, : retrofit.shape[1]] += retrofit
    return paid


def present_value(flows: Array, rate: Array) -> Array:
    """Of ``(draw, year)`` flows that begin today."""
    return np.asarray(flows[:, 0] + np.sum(flows[:, 1:] * discount_factors(rate, flows.shape[1] - 1), axis=1))


def present_cost(inputs: SeismicInputs, draws: Draws, years: int, rate: Array) -> Array:
    """The present value of the measures' cost over ``years``. A loan counts in full, however long it runs."""
    loan = _retrofit_payments(inputs, draws)
    after_the_horizon = loan * (np.arange(loan.shape[1]) > years)
    return present_value(outlays(inputs, draws, years), rate) + present_value(after_the_horizon, rate)


def present_investment(inputs: SeismicInputs, draws: Draws, rate: Array) -> Array:
    """The capital expenditure within `present_cost`: what is paid today, and a retrofit's loan."""
    return np.asarray(present_value(_retrofit_payments(inputs, draws), rate) + sum(_of(draws, key) for key in _TODAY))


def internal_rate(flows: Array) -> Array:
    """The rate at which ``(draw, year)`` flows are worth 0: -100% for an outlay with no return, NaN with no outlay."""
    low, high = (np.full(len(flows), np.log1p(end)) for end in IRR_RANGE)
    exists = (present_value(flows, np.expm1(low)) > 0) & (present_value(flows, np.expm1(high)) < 0)
    for _ in range(40):
        middle = (low + high) / 2
        gains = present_value(flows, np.expm1(middle)) > 0
        low, high = np.where(gains, middle, low), np.where(gains, high, middle)
    lost = (flows[:, 0] < 0) & (present_value(flows, np.full(len(flows), IRR_RANGE[0])) <= 0)
    return np.where(exists, np.expm1(low), np.where(lost, -1.0, np.nan))
