"""The ``[valuation]`` section of a study."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, StrictInt, model_validator

from firmrisk.data import limits
from firmrisk.data.study.beliefs import Belief
from firmrisk.data.study.schema import (
    BelowOne,
    Given,
    KeyProblem,
    Level,
    Money,
    Month,
    NonNegativeMoney,
    PositiveMoney,
    Range,
    Rate,
    Section,
    expected,
)
from firmrisk.data.tables import TableRef, parse_number

_GEOMETRIC = {"drift": Range(above=-1, below=1, unit="fraction"), "volatility": Range(below=1.5, unit="fraction")}


class ValuationSection(Section):
    """``[valuation]``: the firm's value as a stochastic discounted cash flow."""

    history: TableRef | None = Field(
        None,
        description="Past years: `year` or `date`, then `cash_flow`, or `operating, investing` and optionally "
        "`interest_paid`. It supplies whichever of `cash_flow`, `drift` and `volatility` is left out.",
    )
    as_of: Month | None = Field(None, description="Later rows of `history` are ignored. Left out, `seismic.as_of`.")
    process: Literal["random-walk", "geometric"] = Field(
        "random-walk", description="How the cash flow moves: by sums of money, or as geometric Brownian motion."
    )
    cash_flow: Money | None = Field(None, description="The latest year's free cash flow.")
    drift: Money | None = Field(
        None, description="Its mean change: money a year, or a fraction if geometric. With no `history`, 0."
    )
    volatility: NonNegativeMoney | None = Field(
        None, description="The SD of its change: money a year, or a fraction if geometric."
    )
    discount_rate: BelowOne = Field(description="The yearly cost of capital.")
    years: StrictInt = Field(ge=1, le=limits.MAX_HORIZON_YEARS, description="The years of cash flow valued.")
    residual_value: Annotated[Given | str, Range(unit="money", words=("capitalised",))] = Field(
        "capitalised", description='The value at the end, or "capitalised" for the last cash flow for ever.'
    )
    terminal_growth: Rate = Field(0.0, description="The growth of a capitalised cash flow.")
    surplus_assets: Money = Field(0.0, description="Cash and other assets that the business does not need.")
    safety_level: Level = Field(0.99, description="Measures are ranked by the value reached with this probability.")
    debt: NonNegativeMoney | None = Field(
        None, description="Gives shareholder value, ROE and the probability that value falls below debt."
    )
    market_cap: PositiveMoney | None = Field(None, description="The shares' market value, to set the loss against.")
    invested_capital: PositiveMoney | None = Field(
        None, description="The base of ROI. Left out, the mean value without earthquakes or measures."
    )
    cash: NonNegativeMoney | None = Field(None, description="Cash today. Gives the probability that it runs out.")
    payouts: Money = Field(0.0, description="Paid out of `cash` to lenders and shareholders each year.")

    conventions: Literal["default", "paper"] | None = Field(None, description="The same as `seismic.conventions`.")

    @model_validator(mode="before")
    @classmethod
    def _geometric_keys_are_fractions(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        read = dict(given)
        for key in _GEOMETRIC:
            if isinstance(text := given.get(key), str) and text.strip().endswith(("%", "％")):
                if given.get("process") != "geometric":
                    cause = f"{text!r} is a share, but a random walk moves by money a year"
                    raise KeyProblem(key, cause, 'Give a sum of money, or set process = "geometric"')
                read[key] = parse_number(text)
        return read

    def vet(self) -> None:
        if self.history is None:
            self.needs("cash_flow", "volatility", because="a valuation with no history")
        if self.process == "geometric":
            for key, allowed in _GEOMETRIC.items():
                if (value := getattr(self, key)) is not None and not allowed.holds(expected(value)):
                    raise KeyProblem(key, allowed.fault(expected(value)))
            if self.cash_flow is not None and expected(self.cash_flow) <= 0:
                raise KeyProblem("cash_flow", "geometric growth needs a positive cash flow", "Use the random walk")
        capitalised = self.residual_value == "capitalised"
        if capitalised and _quantile(self.discount_rate, 1e-6) <= _quantile(self.terminal_growth, 1 - 1e-6):
            cause = "it can be as low as terminal_growth, and then a capitalised cash flow has no finite value"
            raise KeyProblem("discount_rate", cause, "Raise it, narrow its distribution, or give residual_value")
        if not capitalised and self.terminal_growth != 0:
            raise KeyProblem("terminal_growth", "it has no effect beside a given residual_value", "Remove one of them")


def _quantile(value: Given, level: float) -> float:
    return float(value.within_range(np.array([level]))[0]) if isinstance(value, Belief) else value
