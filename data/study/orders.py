"""The ``[orders]`` section of a study."""

from __future__ import annotations

from typing import Annotated, Any, Literal, get_args

from pydantic import Field, StrictBool, StrictInt, ValidationInfo, field_validator

from firmrisk.data import limits
from firmrisk.data.study.beliefs import Belief
from firmrisk.data.study.schema import (
    BelowOne,
    Fraction,
    Given,
    KeyProblem,
    KnownFraction,
    KnownMoney,
    Money,
    Month,
    NonNegativeMoney,
    PositiveMoney,
    PositiveRate,
    Range,
    Rate,
    Section,
)
from firmrisk.data.tables import TableRef

AmountFeature = Literal["lag1", "mean3", "mean6", "mean12", "lag12", "mean11_13", "mean12_14"]
ArrivalFeature = Literal["share_12", "share_6", "share_3", "last_month", "months_since"]
AMOUNT_FEATURES: tuple[str, ...] = get_args(AmountFeature)
ARRIVAL_FEATURES: tuple[str, ...] = get_args(ArrivalFeature)

Departure = Literal[
    "one_month_perpetuity",
    "month_counted_twice",
    "book_ratio",
    "costs_after_default",
    "orders_in_default_month",
    "this_months_arrivals",
]
DEPARTURES: dict[Departure, str] = {
    "one_month_perpetuity": "the paper's perpetuity on the profit of month 12 alone",
    "month_counted_twice": "the paper's count of this month in both present value and retained earnings",
    "book_ratio": "the paper's ratio of book value to present value",
    "costs_after_default": "the paper's costs for the orders of a defaulted customer",
    "orders_in_default_month": "the paper's orders and payments in a customer's month of default",
    "this_months_arrivals": "the paper's use of this month's probability of an order in expectations",
}
"""The paper's conventions from which the defaults depart."""

MAX_LAG_MONTHS = 12
BALANCE_SHEET = ("business_assets", "other_assets", "liabilities")
CURVE_SHEET = ("total_liabilities", "cash")
"""The optional parts of the balance sheet, which only a default curve of accounts reads."""
DEFAULT_CLOSURE_VALUE = Belief(dist="beta", mean=0.55, sd=0.15)
"""Berger, Ofek and Swary (1996): a dollar of book value fetches about 0.72 in receivables, 0.55 in inventory and 0.54
in fixed assets."""
DEFAULT_CASH_SHARE = Belief(dist="beta", mean=0.46, sd=0.27)
"""Of other assets. In the reference curve's firms, cash is 12%, 44% and 86% of current assets at the 10%, 50% and 90%
points."""
DEFAULT_LOADING = Belief(dist="beta", mean=0.79, sd=0.16)
LOADING_SOURCE = "the mean and SD of the 68 loadings in tables B-2, B-5 and B-7 of Yamanaka and Kinoshita (2018)"

_Scale = Annotated[float, Range(above=0, at_most=100, believed=False)]


class Capm(Section):
    """``[orders.capm]``: the inputs from which the WACC is built."""

    risk_free: Rate = Field(description="The risk-free rate.")
    beta: Annotated[Given, Range(at_least=0, at_most=10)] = Field(description="The firm's equity beta.")
    market_premium: PositiveRate = Field(description="The market's expected return above the risk-free rate.")
    cost_of_debt: Rate = Field(description="The interest rate on the firm's debt, before tax.")
    debt_share: Fraction = Field(description="Debt over debt plus equity.")


class OrdersSection(Section):
    """``[orders]``: a PD and an enterprise value from an order ledger."""

    ledger: TableRef = Field(description="The orders: `date, customer, amount` and optionally `product`.")
    as_of: Month | None = Field(
        None, description="Month 0. Later rows of every table are ignored. Left out, the ledger's last month."
    )
    horizon_months: StrictInt = Field(
        12, ge=1, le=limits.MAX_HORIZON_MONTHS, description="The months over which the PD is measured."
    )
    lead_time_days: StrictInt = Field(
        0, ge=0, le=520, description="Where the ledger holds delivery dates: weekdays from order to delivery."
    )
    by_product: StrictBool = Field(False, description="Model each product of a customer as its own series.")
    min_customers: StrictInt = Field(
        9, ge=1, le=limits.MAX_CUSTOMERS, description="Model at least this many customers one by one."
    )
    min_share: KnownFraction = Field(
        0.8,
        description="Model customers one by one until they hold this share of the ledger and of its last year. Left "
        "out, the real-ledger model takes those with 2% of recent orders, up to 30.",
    )

    amounts: Literal["auto", "level", "paper"] = Field(
        "auto",
        description="The model of orders: `auto` is the real-ledger model, and `paper` is the paper's. "
        "`level` is an older name for `auto`.",
    )
    amount_features: tuple[AmountFeature, ...] | Literal["loo"] = Field(
        ("lag12", "mean12"),
        description="The past log changes in the paper's model: any of `lag1`, `mean3`, `mean6`, `mean12`, "
        "`lag12`, `mean11_13` and `mean12_14`. Or `loo`, which chooses up to three by cross-validation.",
    )
    arrival_features: tuple[ArrivalFeature, ...] | Literal["loo"] = Field(
        ("share_12",),
        description="What the paper's probability of an order depends on: any of `share_12`, `share_6`, "
        "`share_3`, `last_month` and `months_since`. Or `loo`, which chooses one by cross-validation.",
    )
    parameters: TableRef | None = Field(
        None,
        description="The paper's parameters, in place of fitting: `customer, alpha, beta_lag12, beta_mean12, "
        "sigma, rho` and optionally `arrival_intercept, arrival_slope`.",
    )
    lost_customers: tuple[str, ...] = Field((), description="Customers known not to order again.")
    find_lost_customers: StrictBool = Field(
        True, description="Whether a long silence may mean that a customer has left."
    )
    leaving_rate: BelowOne | None = Field(
        None,
        description="The yearly probability that a key account stops ordering without defaulting. Left out, the "
        "real-ledger model fits it and the paper's takes 0.",
    )

    customers: TableRef | None = Field(
        None, description="`customer`, with any of `rating` or `pd`, `loading`, `lgd` and `equity`."
    )
    unrated: str = Field("BBB", description="The rating of a customer with neither a rating nor a PD.")
    default_counts: TableRef | None = Field(
        None,
        description="`rating, obligors, defaults` and optionally `year`, to fit each rating's PD. Left out, "
        "Standard & Poor's counts for 1981 to 2000.",
    )
    equity_returns: TableRef | None = Field(
        None,
        description="To fit default loadings: `date` and a column of returns for each share or index. A "
        "customer takes the column of its own name, or the one that its `equity` names.",
    )
    customer_loading: BelowOne = Field(
        DEFAULT_LOADING,
        description="The loading of a customer with no loading and no returns; the default is the paper's estimates.",
    )
    customer_lgd: Fraction = Field(1.0, description="The share lost of what a defaulted customer owes.")

    sales_lag: StrictInt = Field(0, ge=0, le=MAX_LAG_MONTHS, description="Months from order to payment.")
    receivables: KnownMoney | None = Field(
        None, description="In place of `sales_lag`, which is then receivables over monthly orders."
    )
    cost_lag: StrictInt = Field(0, ge=0, le=MAX_LAG_MONTHS, description="Months from an order to its cost.")
    variable_cost: Annotated[Given, Range(at_least=0, at_most=2, unit="fraction")] | None = Field(
        None, description="Variable cost, as a share of orders."
    )
    fixed_cost: Money | None = Field(None, description="Fixed cost, a month.")
    accounts: TableRef | None = Field(
        None,
        description="To fit both costs: `date, sales, costs` for each period's end, and `months` where a "
        "period is not a year. `operating_profit` may replace `costs`.",
    )
    non_operating: Money = Field(
        0.0, description="Non-operating income less interest paid, a month. It is negative for most borrowers."
    )
    tax_rate: BelowOne = Field(description="The tax on a month's positive result.")
    wacc: PositiveRate | None = Field(None, description="The weighted average cost of capital.")
    capm: Capm | None = Field(None, description="In place of `wacc`: the inputs that build it.")

    business_assets: PositiveMoney | None = Field(
        None, description="Book value of the operating business: receivables, inventory and fixed assets."
    )
    other_assets: NonNegativeMoney | None = Field(
        None, description="Book value of all other assets, such as cash and securities."
    )
    liabilities: NonNegativeMoney | None = Field(None, description="Current liabilities, which are the barrier.")
    total_liabilities: NonNegativeMoney | None = Field(
        None, description="Current and long-term liabilities together, for `calibrated.pd`. Left out, `liabilities`."
    )
    cash: NonNegativeMoney | None = Field(
        None,
        description="The part of `other_assets` that is cash, for `calibrated.pd`. Left out, a wide belief about its "
        "share.",
    )
    accounts_date: Month | None = Field(
        None,
        description="The month of the balance sheet. Left out, `as_of`, so that an earlier fall in orders is taken to "
        "be in the balance sheet already.",
    )
    balance_sheets: TableRef | None = Field(
        None,
        description="In place of these keys: `date, business_assets, other_assets, liabilities` and optionally "
        "`total_liabilities, cash`. The latest row up to `as_of` is used.",
    )
    closure_value: Fraction | None = Field(
        None,
        description="The share of `business_assets` that closing the business would fetch, below which its value "
        "never falls. Left out, the real-ledger model takes a belief of 0.55 ± 0.15, and the paper's has no floor.",
    )

    conventions: Literal["default", "paper"] | tuple[Departure, ...] = Field(
        "default",
        description="`paper` restores the paper's way of valuing the firm and timing defaults, and a list restores "
        f"only some of it: {', '.join(f'`{name}`' for name in DEPARTURES)}.",
    )
    benchmark_pd: KnownFraction | None = Field(None, description="Your own PD for the firm, to show beside this one.")

    last_month_scale: _Scale = Field(1.0, description="A stress: multiplies every order of month 0.")
    order_scale: _Scale | dict[str, _Scale] = Field(
        1.0, description="A stress: multiplies future orders. One number, or `{ customer = number }`."
    )
    downgrade: StrictInt = Field(
        0, ge=0, le=20, description="A stress: every customer falls this many notches, as from A to A-."
    )
    given_default: str | None = Field(
        None, description="A stress: the figures given that this customer defaults within the horizon."
    )

    @property
    def departures(self) -> frozenset[Departure]:
        """The paper's conventions that are in force."""
        if isinstance(self.conventions, tuple):
            return frozenset(self.conventions)
        return frozenset(DEPARTURES if self.conventions == "paper" else ())

    @field_validator("amount_features", "arrival_features", "lost_customers", mode="before")
    @classmethod
    def _is_a_list(cls, given: Any, info: ValidationInfo) -> Any:
        if isinstance(given, str) and (given != "loo" or info.field_name == "lost_customers"):
            raise ValueError(f'this takes a list. Write ["{given}"]')
        if isinstance(given, list | tuple) and len(set(map(str, given))) < len(given):
            raise ValueError("a name stands twice in this list. Remove one")
        return given

    def vet(self) -> None:
        if self.accounts is None:
            self.needs("variable_cost", "fixed_cost", because="a study without `accounts`")
        if self.balance_sheets is None:
            self.needs(*BALANCE_SHEET, because="a study without `balance_sheets`")
        if self.wacc is None and self.capm is None:
            raise KeyProblem("wacc", "this key is missing", "Give wacc, or an [orders.capm] table")
        if self.parameters is not None and self.amounts == "level":
            raise KeyProblem("amounts", "`parameters` gives the paper's model, not this one", "Remove one of them")
