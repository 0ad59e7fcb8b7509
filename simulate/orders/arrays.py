"""What the order simulator takes. Equation numbers are those of the order paper (see the manual).

A *series* is one stream of orders: a customer, one product of a customer, or a summed rest. Every parameter
has the draws on its first axis, which may have length 1 where all draws share the value. Amounts are in the
study's money, and logs are natural logs of such amounts.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from firmrisk.data.parameters import Array, Indices

AHEAD = 12
"""Months that are forecast one by one before the perpetuity: M of (11)."""
LAGS = 15
"""How many past log amounts the next one may depend on."""


@dataclass(frozen=True)
class History:
    """The ledger up to month 0, by series. In the real-ledger model the last two are the crowd and new customers."""

    orders: Array
    """(series, months), oldest first and month 0 last. Zero where there was no order; never negative."""
    customer: Indices
    """(series,) index into `Customers`, or -1 for a summed rest, which never defaults or leaves."""
    calendar_month: int
    """Of month 0: 1 for January to 12 for December."""
    crowd: int = -1
    """The customer that stands for many small ones, of whom a share defaults each month; -1 for none."""


@dataclass(frozen=True)
class Jumps:
    """Rare large orders: with `probability`, the log amount gains an independent Normal(`mean`, `sd`)."""

    probability: Array
    """(draws, series), as are the others."""
    mean: Array
    sd: Array
    threshold: Array | None = None
    """A past order whose log amount is above this was a large one: it enters the lags as `Amounts.start`."""


@dataclass(frozen=True)
class Sizes:
    """Amounts in the real-ledger model. Arrays are (draws, series).

        amount = size * noise * trend * exp(season + level + month_sd * W),  level = level_sd * (sum of W so far)

    The noise has Dagum's distribution with mean 1. Each order then moves `size` towards `size * noise`.
    """

    size: Array
    """The usual order, in money."""
    weight: Array
    """How many orders `size` rests on. It is multiplied by `memory` each month, and an order adds 1."""
    memory: Array
    scale: Array
    """Of the log of the noise: 1 / a of Dagum's distribution."""
    skew: Array
    """Its second shape, p. The log of the noise is symmetric at 1, and below 1 has the longer tail on the left."""
    level_sd: Array
    month_sd: Array
    growth: Array
    """A month, in logs."""
    build_up: Array
    """The monthly rate at which new business nears its limit; 0 for the other series."""


@dataclass(frozen=True)
class Amounts:
    """The paper's (2), and the level model, as one autoregression that counts orders, not months.

        log(amount[j]) = x[j] + season[calendar month of order j] + jump[j]
        x[j] = intercept + sum(lags[k] * x[j - 1 - k]) + sigma * (rho * W + sqrt(1 - rho^2) * e)

    `W` is shared by all series in a month. Neither the season nor a jump is carried into later orders.
    """

    intercept: Array
    """(draws, series)"""
    lags: Array
    """(draws, series, LAGS), the latest order first. All zero for an independent lognormal."""
    sigma: Array
    """(draws, series)"""
    rho: Array
    """(draws, series), from -1 to 1."""
    season: Array | None = None
    """(draws, series, 12), January first."""
    jumps: Jumps | None = None
    start: Array | None = None
    """(draws, series) x before a series' first order. NaN or None: its first x, so that earlier log changes
    are zero, or `intercept` if it has no order."""
    sizes: Sizes | None = None
    """Takes the place of the autoregression. `intercept` and `sigma` are then the log size and the SD of logs."""


@dataclass(frozen=True)
class Arrivals:
    """The logit (1) of an order in a month."""

    intercept: Array
    """(draws, series). `inf` is an order every month, and `-inf` is never again."""
    slopes: Array | None = None
    """(draws, series, 5), on share_12, share_6, share_3, last_month and months_since.

    `share_k` is the share of the last k months that had an order, or of those that a short ledger shows.
    """
    leaving: Array | None = None
    """(draws, series) the monthly probability that the series ends. It takes the place of `Customers.leaving`."""
    active: Array | None = None
    """(draws, series) the probability that it has not ended already. It goes with `leaving`."""
    stopping: Array | None = None
    """(draws,) the monthly probability that the whole firm stops selling for good. Orders placed are still paid."""
    trading: Array | None = None
    """(draws,) the probability that it has not stopped by month 0. `active` is conditional on it."""


@dataclass(frozen=True)
class Customers:
    """The one-factor probit (4, 5). All the series of a customer stop together."""

    pd: Array
    """(draws, customers), a year."""
    loading: Array
    lgd: Array
    leaving: Array | None = None
    """The monthly probability of placing no order ever again, while still paying for those placed."""


@dataclass(frozen=True)
class Firm:
    """Costs (8), tax (9) and the balance sheet. Arrays are (draws,), and flows are monthly."""

    variable_cost: Array
    fixed_cost: Array
    non_operating: Array
    tax_rate: Array
    wacc: Array
    business_assets: Array
    other_assets: Array
    liabilities: Array
    sales_lag: int = 0
    cost_lag: int = 0
    accounts_age: int = 0
    """Months from the balance sheet's date to month 0."""
    closure_value: Array | None = None
    """The share of `business_assets` that closing the business would fetch. None for the paper's asset value."""

    @property
    def accrues(self) -> bool:
        """Whether the asset value counts an order's margin in its own month, and not as it is paid for."""
        return self.closure_value is not None

    @property
    def booking_lags(self) -> tuple[int, int]:
        """Months from an order until its sale, and until its cost, enter retained earnings."""
        return (0, 0) if self.accrues else (self.sales_lag, self.cost_lag)


@dataclass(frozen=True)
class Stress:
    """The paper's what-ifs (figures 8 and 9). A downgrade is simply another `Customers.pd`."""

    last_month: float = 1.0
    """Multiplies every order of month 0."""
    scale: Array | None = None
    """(series,) multiplies every order after month 0."""
    given_default: int | None = None
    """Condition on this customer's default within the horizon."""


@dataclass(frozen=True)
class RealLedger:
    """The real-ledger model's parameters, from which `Amounts` and `Arrivals` follow for any history."""

    values: Mapping[str, Array]
    stated_leaving: Array | None = None
    """(draws,) a monthly probability, in place of the fitted ones."""
    silence_counts: bool = True


@dataclass(frozen=True)
class OrderModel:
    """One firm, with all its parameter draws."""

    history: History
    amounts: Amounts
    arrivals: Arrivals
    customers: Customers
    firm: Firm
    horizon: int = 12
    conventions: frozenset[str] = frozenset()
    """Those of the paper's that are in force, by their names in the study."""
    stress: Stress = field(default_factory=Stress)
    running_cost: Array | None = None
    """(draws, months) a further operating cost, such as carbon, from month 1. The last month's goes on."""
    real_ledger: RealLedger | None = None
    accounts_history: History | None = None
    """The ledger in the month of earlier accounts, with that month's key accounts. Those that are key accounts no
    longer have the crowd as their `customer`. None: today's series serve."""
