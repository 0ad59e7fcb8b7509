"""Who orders in a month, who leaves, and whether the firm still sells, in the real-ledger model.

"Still a customer" is integrated out, as in the BG/NBD model of Fader, Hardie and Lee (2005).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from firmrisk.data.parameters import Array, Draws
from firmrisk.data.vetted.orders.parameters import ARRIVALS
from firmrisk.data.vetted.orders.silence import STOPPING_HAZARD, probability_ended
from firmrisk.inference.block import Block
from firmrisk.inference.libraries import pm, pt
from firmrisk.inference.orders.real_ledger.years import Years
from firmrisk.inference.priors import POSITIVE, Declaration, gamma, lognormal, normal
from firmrisk.simulate.orders.real_ledger import law

# The priors were set on real firms: see the manual's evidence.
DECLARATIONS = (
    Declaration("orders.ordering_intercept", "Log odds of a key account's order in a month", normal(-0.25, 0.7)),
    Declaration(
        "orders.ordering_slope",
        "Effect of a key account's past log odds of an order on its future ones",
        normal(0.72, 0.2),
    ),
    Declaration(
        "orders.ordering_experience",
        "Effect of a key account's recent orders on its log odds of an order",
        normal(0.55, 0.25),
    ),
    Declaration("orders.crowd_intercept", "Log odds of an order from the crowd in a month", normal(-0.7, 1.2)),
    Declaration(
        "orders.crowd_slope", "Effect of the crowd's past log odds of an order on its future ones", normal(1.45, 0.5)
    ),
    Declaration("orders.new_intercept", "Log odds of an order from new customers in a month", normal(0.5, 2.5)),
    Declaration(
        "orders.leaving_hazard",
        "Yearly hazard that a key account of four orders leaves",
        lognormal(0.17, 1.1),
        POSITIVE,
    ),
    Declaration(
        "orders.leaving_decline",
        "Elasticity with which the leaving hazard falls as an account's orders add up",
        normal(0.85, 0.3),
    ),
    Declaration(
        "orders.stopping_hazard",
        "Yearly hazard that the firm stops selling, and that its crowd stops buying",
        gamma(STOPPING_HAZARD, STOPPING_HAZARD / 2),
        POSITIVE,
    ),
)


def _silent(months: Any, log_quiet: Any, hazard: Any) -> Any:
    """The probability that a customer places no order for so many months: it leaves before its next, or is slow.

    ``log_quiet`` is the log probability that it stays through one month without an order.
    """
    never_again = pt.expm1(-hazard) / pt.expm1(log_quiet)
    return never_again + (1 - never_again) * pt.exp(months * log_quiet)


def log_year_probability(ordered: Any, logit: Any, hazard: Any, active: Any, followed: Any) -> Any:
    """The log probability of each account's year of months with and without an order, ``(account, 12)``.

    With n orders, the last in month t of T, and q the probability of staying through a month with no order, it is
    ``active * odds^n * q^t * silent(T - t)``. A year with no order adds ``1 - active``: it had left before.
    """
    count, last = ordered.sum(axis=-1), (ordered * np.arange(1, 13)).max(axis=-1)
    log_quiet = -hazard - pt.softplus(logit)
    closing = _silent(followed.sum(axis=-1) - last, log_quiet, hazard)
    return count * logit + last * log_quiet + pt.log(active * closing + pt.eq(count, 0) * (1 - active))


def draw_year(logit: Array, hazard: Array, active: Array, followed: Array, rng: Any = None, size: Any = None) -> Array:
    """Draws from that distribution."""
    shape = logit.shape if size is None else size
    terms = (np.broadcast_to(each, shape) for each in (expit(logit), -np.expm1(-hazard), active))
    return np.asarray(law.draw_orders(law.Presence(*terms), 12, rng) * followed)


@dataclass(frozen=True)
class RealLedgerArrivals(Block):
    """One observation for each account's year: which months had an order? And one for each month: had any?"""

    years: Years

    group: ClassVar[str] = ARRIVALS
    target_accept: ClassVar[float] = 0.85

    @property
    def name(self) -> str:
        return "orders.arrivals"

    @property
    def coords(self) -> Mapping[str, Sequence[Any]]:
        return {
            "account": self.years.labels,
            "month_of_year": range(1, 13),
            "month": self.years.months,
            "months_of_silence": range(self.years.gaps.chances.shape[1]),
        }

    def declarations(self) -> Sequence[Declaration]:
        return DECLARATIONS

    @property
    def _ordered(self) -> NDArray[np.bool_]:
        return np.asarray(self.years.amounts > 0)

    def pymc(self) -> Any:
        with pm.Model(coords=self.coords, model=None) as model:
            v = {name.removeprefix("orders."): self.variable(name) for name in self.priors}
            self._accounts(v)
            self._firm(v["stopping_hazard"] / 12)
        return model

    def _accounts(self, v: Mapping[str, Any]) -> None:
        """Each account's orders, while the firm is known to trade."""
        log_odds, log_odds_before_silence, silence, experience, is_key, is_crowd, is_new = (
            pm.Data(name, getattr(self.years.record, name) * 1.0, dims="account")
            for name in ("log_odds", "log_odds_before_silence", "silence", "experience", "is_key", "is_crowd", "is_new")
        )
        recent_experience = pm.Data("recent_experience", self.years.record.recent_experience, dims="account")
        intercept = is_key * (v["ordering_intercept"] + v["ordering_experience"] * recent_experience)
        intercept += is_crowd * v["crowd_intercept"] + is_new * v["new_intercept"]
        slope = is_key * v["ordering_slope"] + is_crowd * v["crowd_slope"]
        leaving = v["leaving_hazard"] * pt.exp(-v["leaving_decline"] * experience)
        hazard = (is_key * leaving + is_crowd * v["stopping_hazard"]) / 12

        # The probability that it is still a customer at the start of its year, given its silence.
        log_quiet = -hazard - pt.softplus(intercept + slope * log_odds_before_silence)
        active = pt.exp(silence * log_quiet) / _silent(silence, log_quiet, hazard)
        cells = ("account", "month_of_year")
        pm.CustomDist(
            "ordered",
            intercept + slope * log_odds,
            hazard,
            active,
            pm.Data("followed", self.years.trading * 1.0, dims=cells),
            logp=log_year_probability,
            random=draw_year,
            signature="(),(),(),(m)->(m)",
            observed=pm.Data("had_order", self._ordered * 1.0, dims=cells),
            dims=cells,
        )

    def _firm(self, hazard: Any) -> None:
        """Whether the firm sells at all in a month: it has not stopped, and its gap ends. See `Gaps`."""
        gaps = self.years.gaps
        chances = pm.Data("chance_of_silence", gaps.chances, dims=("month", "months_of_silence"))
        ends = pm.Data("chance_that_gap_ends", gaps.ends, dims="month")
        silence = pm.Data("firm_silence", gaps.silence * 1.0, dims="month")
        months = pt.arange(chances.shape[1])
        quiet = chances * pt.exp(-hazard * months)
        stopped = -pt.expm1(-hazard) * (quiet * (months < silence[:, None])).sum(axis=1)
        trading = (quiet * pt.eq(months, silence[:, None])).sum(axis=1)
        sold = pm.Data("had_sales", gaps.sold * 1, dims="month")
        pm.Bernoulli("sold", p=trading / (trading + stopped) * pt.exp(-hazard) * ends, observed=sold, dims="month")

    def _chance_of_sales(self, draws: Draws) -> Array:
        """``(draw, month)``, by the simulator's own equations."""
        gaps, stopping = self.years.gaps, law.stopping_of(law.values_in(draws))
        stopped = [probability_ended(row[: k + 1], stopping) for row, k in zip(gaps.chances, gaps.silence, strict=True)]
        return np.asarray((1 - np.transpose(stopped)) * (1 - stopping[:, None]) * gaps.ends)

    def replicate(self, rng: np.random.Generator) -> tuple[Self, Draws]:
        """New years after the same records, which the likelihood takes as given."""
        years, truth = self.years, self.draw_priors(rng)
        ordered = law.draw_orders(law.presence(law.values_in(truth), years.record), 12, rng)[0] & years.trading
        gaps = replace(years.gaps, sold=rng.random(len(years.months)) < self._chance_of_sales(truth)[0])
        return replace(self, years=replace(years, amounts=ordered * 1.0, gaps=gaps)), truth

    def statistics(self) -> Mapping[str, float]:
        if not self.years.trading.any():
            return {}
        return {
            "share of months with an order": float(self._ordered[self.years.trading].mean()),
            "share of accounts with no order in their year": float(1 - self._ordered.any(axis=1).mean()),
        }
