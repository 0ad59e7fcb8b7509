"""The keys of ``[seismic]`` that describe a measure. A scenario sets one of them, or several."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field, StrictBool, StrictInt

from firmrisk.data import limits
from firmrisk.data.study.schema import (
    Fraction,
    Given,
    KeyProblem,
    KnownPositive,
    NonNegativeMoney,
    PositiveMoney,
    Range,
    Rate,
    Section,
)

MEASURES = ("retrofit", "spare_capacity", "continuity_plan", "insurance", "derivative", "commitment_line", "reserve")


class Retrofit(Section):
    """``[seismic.retrofit]``: stronger assets, paid for from cash or with a loan."""

    cost: NonNegativeMoney = Field(description="What the work costs.")
    strength: Annotated[Given, Range(above=0, at_most=100)] = Field(
        1.0, description="Multiplies every median of the assets' fragility. At 1, give them another `fragility`."
    )
    assets: tuple[str, ...] | None = Field(None, min_length=1, description="The assets treated. Left out, all.")
    loan_years: StrictInt | None = Field(
        None, ge=1, le=limits.MAX_HORIZON_YEARS, description="Borrow the cost, and repay it in equal yearly sums."
    )
    loan_rate: Rate | None = Field(None, description="The loan's interest rate.")

    def vet(self) -> None:
        if self.loan_years is not None or self.loan_rate is not None:
            self.needs("loan_years", "loan_rate", because="a loan")


class SpareCapacity(Section):
    """``[seismic.spare_capacity]``: production out of the earthquake's reach."""

    share: Fraction = Field(description="The share of normal output that it can supply.")
    start_days: Annotated[Given, Range(at_least=0)] = Field(0.0, description="Days until it is running.")
    cost: NonNegativeMoney = Field(0.0, description="What it costs today.")
    yearly_cost: NonNegativeMoney = Field(0.0, description="What it costs each year.")


class ContinuityPlan(Section):
    """``[seismic.continuity_plan]``: preparation that shortens downtime."""

    downtime_factor: Fraction = Field(description="Multiplies every asset's downtime.")
    cost: NonNegativeMoney = Field(0.0, description="What it costs today.")
    yearly_cost: NonNegativeMoney = Field(0.0, description="What it costs each year.")


class Insurance(Section):
    """``[seismic.insurance]``: cover for the loss in each earthquake."""

    premium: NonNegativeMoney = Field(description="The premium for a year.")
    deductible: NonNegativeMoney = Field(0.0, description="What the firm bears first, in each earthquake.")
    limit: PositiveMoney | None = Field(None, description="The most paid for one earthquake. Left out, no limit.")
    share: Fraction = Field(1.0, description="The share paid of the loss above the deductible, before the limit.")
    covers_business: StrictBool = Field(False, description="Cover lost business as well as the repair bill.")
    delay_months: StrictInt = Field(6, ge=0, le=120, description="Months from the earthquake to the payment.")


class Derivative(Section):
    """``[seismic.derivative]``: a payment set by the shaking, whatever the loss."""

    premium: NonNegativeMoney = Field(description="The premium for a year.")
    payout: PositiveMoney = Field(description="The full payment, made at once.")
    trigger: KnownPositive = Field(description="The intensity from which it pays.")
    exhaustion: KnownPositive | None = Field(
        None, description="The payment rises evenly from `trigger` to here. Left out, `trigger` pays in full."
    )
    site: str | None = Field(None, description="Where the shaking is measured. Needed with several sites.")

    def vet(self) -> None:
        if self.exhaustion is not None and self.exhaustion <= self.trigger:
            raise KeyProblem("exhaustion", "it is not above the trigger", "Raise it, or leave it out")


class CommitmentLine(Section):
    """``[seismic.commitment_line]``: a loan promised in advance. It supplies cash and repays no loss."""

    limit: PositiveMoney = Field(description="The most that can be drawn.")
    fee: Fraction = Field(description="The yearly fee, as a share of the limit.")


class Reserve(Section):
    """``[seismic.reserve]``: funds raised and held apart, as in a special purpose company."""

    amount: PositiveMoney = Field(description="The sum held.")
    interest: Rate = Field(0.0, description="What it earns. It costs the discount rate less this, each year.")
