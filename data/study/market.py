"""The ``[market]`` and ``[carbon]`` sections of a study."""

from __future__ import annotations

import calendar
import math
import re
from collections.abc import Mapping
from datetime import date
from os import PathLike
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Field, StrictBool, StrictInt, Tag

from firmrisk.data import limits
from firmrisk.data.study.beliefs import Distribution
from firmrisk.data.study.schema import (
    Given,
    KeyProblem,
    KnownFraction,
    KnownPositive,
    Level,
    NonNegativeMoney,
    Positive,
    Range,
    Section,
)
from firmrisk.data.tables import TableRef, parse_day
from firmrisk.data.tables.values.dates import readings

FEWEST_RETURNS = 10
RANGES = {
    "equity": Range(above=0, unit="money"),
    "debt": Range(above=0, unit="money"),
    "equity_volatility": Range(above=0, below=5, unit="fraction"),
    "rate": Range(above=-0.2, below=0.5, unit="fraction"),
    "horizon_years": Range(above=0, at_most=limits.MAX_HORIZON_YEARS),
    "drift": Range(above=-1, below=1, unit="fraction", words=("risk-free", "earnings-yield", "fitted")),
    "net_income": Range(unit="money"),
    "emissions": Range(unit="tonnes"),
    "carbon_price": Range(at_least=0),
    "ebitda": Range(above=0, unit="money"),
    "haircut": Range(above=-1, at_most=2, unit="fraction"),
}
"""What each input of a snapshot may be, in a study and in a table of firms alike."""

Method = Literal["allowance", "ebitda", "fixed"]
Default = Literal["maturity", "first-passage"]


def _form(given: Any) -> str:
    """Whether a key holds a value or names a table: "150億円" is a value and "debt.csv" a table."""
    if isinstance(given, str):
        return "a table" if re.search(r"\.[A-Za-z][A-Za-z0-9]+$|^\D*$", given) else "a value"
    if isinstance(given, Mapping):
        return "a table" if "file" in given else "a value"
    return "a table" if isinstance(given, TableRef | PathLike) else "a value"


def _last_day(given: object) -> date:
    day = parse_day(given)
    if all(reading.precision != "day" for reading in readings(str(given)).values()):
        return day.replace(day=calendar.monthrange(day.year, day.month)[1])
    return day


_Table = Annotated[TableRef, Tag("a table")]
_Debt = Annotated[Annotated[Given, RANGES["debt"], Tag("a value")] | _Table, Discriminator(_form)]
_Rate = Annotated[Annotated[Given, RANGES["rate"], Tag("a value")] | _Table, Discriminator(_form)]
_Emissions = Annotated[Annotated[Given, RANGES["emissions"], Tag("a value")] | _Table, Discriminator(_form)]
_Price = Annotated[Annotated[Given, RANGES["carbon_price"], Tag("a value")] | _Table, Discriminator(_form)]
_Tonnes = Annotated[Given, RANGES["emissions"]]
_Amount = Annotated[Given, RANGES["equity"]]
_Volatility = Annotated[Given, RANGES["equity_volatility"]]


class MarketSection(Section):
    """``[market]``: a PD from the share price."""

    prices: TableRef | None = Field(
        None,
        description="The price history: `date, equity`, or `date, price` with `shares`. It may also have `rate`, "
        "`debt`, `shares` and `maturity` (years), and `time` (years) in place of `date`.",
    )
    shares: KnownPositive | None = Field(
        None, description="The number of shares, where `prices` gives the price of one in whole currency units."
    )
    as_of: Annotated[date, BeforeValidator(_last_day)] | None = Field(
        None, description="The day of the PD; a month means its last day. Later rows of every table are ignored."
    )
    window: StrictInt | None = Field(
        None, gt=FEWEST_RETURNS, description="Use only this many of the latest prices. Left out, all are used."
    )
    equity: _Amount | None = Field(None, description="In place of `prices`: today's market value of all shares.")
    equity_volatility: _Volatility | None = Field(None, description="The share's annual volatility, with `equity`.")
    asset_volatility: _Volatility | None = Field(
        None, description="The assets' annual volatility, where it is to be taken as given and not estimated."
    )
    volatility_prior: Distribution | None = Field(
        None, description="A lognormal prior for the fitted asset volatility, or for its long-run level if it changes."
    )
    debt: _Debt | None = Field(
        None, description="The default barrier: an amount, or a table of `date, debt`. Left out, from `prices`."
    )
    skip_debt_steps: StrictBool | None = Field(
        None,
        description="Leave the days on which the debt changes out of the fit, since new borrowing is no return. "
        "Left out, they are skipped unless the debt changes on most rows.",
    )
    rate: _Rate | None = Field(
        None, description="The risk-free rate: a number, or a table of `date, rate`. Left out, from `prices`."
    )
    horizon_years: Annotated[Given, RANGES["horizon_years"]] = Field(
        1.0, description="The years over which the PD is measured, which is also the maturity of the debt."
    )
    days_per_year: Annotated[float, Range(at_least=200, at_most=366, believed=False)] = Field(
        252.0, description="Trading days in a year. A time step is the weekdays elapsed over this."
    )
    volatility_model: Literal["constant", "changing"] = Field(
        "constant", description="Whether the asset volatility is one number, as in the paper, or moves month by month."
    )
    noise: StrictBool = Field(False, description="Whether prices carry trading noise, such as bid-ask bounce.")
    drift: Annotated[Given | str, RANGES["drift"]] = Field(
        "risk-free",
        description='The assets\' drift behind `market.pd`: "risk-free", "earnings-yield", "fitted" or a number.',
    )
    default: Default = Field(
        "maturity", description="When assets below the debt mean default: at the horizon, or at any time before it."
    )
    net_income: Annotated[Given, RANGES["net_income"]] | None = Field(
        None, description="A year's net income, for the earnings yield, the PER and the ROE."
    )
    book_equity: _Amount | None = Field(None, description="Shareholders' equity at book value, for the ROE.")

    def vet(self) -> None:
        self.one_of("prices", "equity")
        if self.prices is None:
            self._is_a_snapshot()
        else:
            self.one_of("prices", "equity_volatility")
            self.one_of("asset_volatility", "volatility_prior", required=False)
        if self.drift == "earnings-yield":
            self.needs("net_income", because='drift = "earnings-yield"')
        if self.asset_volatility is not None and self.noise:
            raise KeyProblem("noise", "the noise is fitted with the volatility", "Remove it or asset_volatility")
        if self.volatility_model == "changing":
            self._can_change()
        if self.drift == "fitted" and (self.prices is None or self.asset_volatility is not None):
            raise KeyProblem("drift", "nothing is fitted in this study", 'Give a number, or "risk-free"')
        if self.volatility_prior is not None and self.volatility_prior.dist != "lognormal":
            raise KeyProblem("volatility_prior", "this prior must be lognormal", 'Write dist = "lognormal"')

    def _can_change(self) -> None:
        if self.prices is None or self.asset_volatility is not None:
            cause = "a changing volatility is fitted to a price history, and nothing is fitted in this study"
            raise KeyProblem("volatility_model", cause, "Remove it, or give prices and no asset_volatility")
        if self.noise:
            cause = "trading noise is modelled only at a constant volatility"
            raise KeyProblem("noise", cause, "Remove it or volatility_model; weekly prices hold less noise")

    def _is_a_snapshot(self) -> None:
        self.one_of("equity_volatility", "asset_volatility")
        self.needs("debt", "rate", because="a snapshot")
        for key in ("shares", "window", "noise", "skip_debt_steps", "volatility_prior"):
            if getattr(self, key):
                raise KeyProblem(key, "it applies only to a price history", "Remove it, or give prices")


class CarbonSection(Section):
    """``[carbon]``: what a price on emissions costs the firm."""

    emissions: _Emissions | None = Field(
        None, description="Tonnes of CO2e a year, negative for net capture; or a table of `year, emissions`."
    )
    scope_1: _Tonnes | None = Field(None, description="In place of `emissions`: direct emissions a year.")
    scope_2: _Tonnes | None = Field(None, description="Emissions a year from the energy bought.")
    scope_3: _Tonnes | None = Field(None, description="Other indirect emissions a year.")
    scopes: tuple[Literal[1, 2, 3], ...] | None = Field(
        None, min_length=1, description="The scopes that the firm pays for. Left out, all that are given."
    )
    price: _Price | None = Field(
        None, description="Whole currency units a tonne; or a table of `year, price` and optionally `scenario`."
    )
    weights: dict[str, KnownFraction] | None = Field(
        None, description="The probability of each `scenario` of the price table that is to be used. They sum to 1."
    )
    price_factor: Positive | None = Field(
        None, description="Multiplies a table's prices, to turn 2010 dollars into today's yen for example."
    )
    start_year: StrictInt | None = Field(
        None, description="The tables' year in which the horizon begins. Left out, it begins where the data end."
    )
    method: Method = Field("allowance", description="How the cost becomes a haircut on the assets.")
    ebitda: Annotated[Given, RANGES["ebitda"]] | None = Field(None, description='A year\'s EBITDA, for "ebitda".')
    haircut: Annotated[Given, RANGES["haircut"]] | None = Field(
        None, description='The share of the assets lost, for "fixed".'
    )
    exact: StrictBool = Field(
        False, description="Take the allowances' cost from the assets at the horizon, not as a haircut today."
    )
    abatement: Annotated[Given, Range(at_least=0, unit="tonnes")] | None = Field(
        None, description="Tonnes a year by which the firm cuts its emissions."
    )
    abatement_cost: Annotated[Given, Range()] | None = Field(
        None, description="The running cost of each tonne abated, in whole currency units."
    )
    abatement_investment: NonNegativeMoney | None = Field(None, description="What the abatement costs up front.")
    pd_threshold: Level | None = Field(None, description="Find the carbon price at which the PD reaches this.")

    @property
    def paid_scopes(self) -> list[str]:
        """The keys of the scopes that the firm pays for."""
        given = [scope for scope in (1, 2, 3) if getattr(self, f"scope_{scope}") is not None]
        return [f"scope_{scope}" for scope in sorted(set(self.scopes or given))]

    @property
    def priced(self) -> bool:
        """Whether there is a cost in money, as there need not be with a fixed haircut."""
        return self.price is not None and (self.emissions is not None or bool(self.paid_scopes))

    def vet(self) -> None:
        self.needs(*self.paid_scopes, because="scopes")
        for scope in self.paid_scopes:
            self.one_of("emissions", scope)
        method = f'method = "{self.method}"'
        if self.method == "fixed":
            self.needs("haircut", because=method)
        else:
            self.needs("price", *([] if self.paid_scopes else ["emissions"]), because=method)
        if self.method == "ebitda":
            self.needs("ebitda", because=method)
        unused = ("abatement", "abatement_investment", "pd_threshold") if self.method == "fixed" else ()
        for key in (*unused, *(() if self.method == "allowance" else ("exact",))):
            if getattr(self, key):
                raise KeyProblem(key, f"it has no effect with {method}", 'Remove it, or use "allowance"')
        if self.abatement_cost is not None:
            self.needs("abatement", because="abatement_cost")
        if self.weights is not None and not math.isclose(total := sum(self.weights.values()), 1, abs_tol=1e-3):
            raise KeyProblem("weights", f"they sum to {total:g}", "Make them sum to 1")
