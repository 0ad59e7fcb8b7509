"""Who orders in a month, and who leaves, in the real-ledger model.

"Still a customer" is integrated out, as in the BG/NBD model of Fader, Hardie and Lee (2005).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.inputs.orders.parameters import ARRIVALS
from firmrisk.data.parameters import Array, Draws
from firmrisk.inference.block import Block
from firmrisk.inference.libraries import pm, pt
from firmrisk.inference.orders.real_ledger.years import Years
from firmrisk.inference.priors import POSITIVE, Declaration, lognormal, normal
from firmrisk.simulate.orders.real_ledger import law as real_ledger

# The priors were set on 60 real firms: see the manual's evidence.
DECLARATIONS = (
    Declaration("orders.ordering_intercept", "Log odds of a key account's order in a month", normal(-0.75, 0.8)),
    Declaration("orders.ordering_slope", "Effect on them of the log odds in its own record", normal(0.7, 0.45)),
    Declaration("orders.ordering_experience", "Effect on them of the log of its number of orders", normal(0.45, 0.3)),
    Declaration("orders.crowd_intercept", "Log odds of an order from the crowd in a month", normal(-0.4, 1.2)),
    Declaration("orders.crowd_slope", "Effect on them of the log odds in the crowd's record", normal(1.45, 0.5)),
    Declaration("orders.new_intercept", "Log odds of an order from new customers in a month", normal(1.9, 2.2)),
    Declaration("orders.leaving_hazard", "Yearly hazard of leaving, after four orders", lognormal(0.22, 1.0), POSITIVE),
    Declaration("orders.leaving_decline", "Power of the number of orders by which it falls", normal(1.0, 0.3)),
)


@dataclass(frozen=True)
class Arrivals(Block):
    """One observation for each account and month: was there an order?"""

    years: Years

    group: ClassVar[str] = ARRIVALS
    target_accept: ClassVar[float] = 0.85
    low_rank: ClassVar[bool] = True

    @property
    def name(self) -> str:
        return "orders.arrivals"

    @property
    def coords(self) -> Mapping[str, Sequence[Any]]:
        return {"account": self.years.labels, "account_month": self.years.cell_labels(self.years.followed)}

    def declarations(self) -> Sequence[Declaration]:
        return DECLARATIONS

    @property
    def _ordered(self) -> NDArray[np.bool_]:
        return np.asarray(self.years.amounts > 0)

    @property
    def _quiet(self) -> Array:
        """``(account, 13)``: the months since the latest order, at the start of each month and after the last."""
        last = np.maximum.accumulate(np.pad(self._ordered * np.arange(1, 13), ((0, 0), (1, 0))), axis=1)
        return np.asarray(np.arange(13) - last + (last == 0) * self.years.record.silence[:, None])

    def _rates(self) -> tuple[Any, Any]:
        """Each account's log odds of an order, and its monthly hazard of leaving."""
        v = {each.name.removeprefix("orders."): self.variable(each.name) for each in DECLARATIONS}
        log_odds, experience, is_key, is_crowd, is_new = (
            pm.Data(name, getattr(self.years.record, name) * 1.0, dims="account")
            for name in ("log_odds", "experience", "is_key", "is_crowd", "is_new")
        )
        key = v["ordering_intercept"] + v["ordering_slope"] * log_odds + v["ordering_experience"] * experience
        crowd = v["crowd_intercept"] + v["crowd_slope"] * log_odds
        hazard = v["leaving_hazard"] / 12 * pt.exp(-v["leaving_decline"] * experience)
        return is_key * key + is_crowd * crowd + is_new * v["new_intercept"], is_key * hazard

    def pymc(self) -> Any:
        followed = self.years.followed
        with pm.Model(coords=self.coords) as model:
            account = pm.Data("account_of", np.nonzero(followed)[0], dims="account_month")
            quiet = pm.Data("quiet_months", self._quiet[:, :12][followed], dims="account_month")
            logit, hazard = (each[account] for each in self._rates())
            active = pt.exp(-quiet * (hazard + pt.softplus(logit))) / _silent(quiet, logit, hazard)
            observed = pm.Data("had_order", self._ordered[followed] * 1, dims="account_month")
            chance = active * pt.exp(-hazard) * pt.sigmoid(logit)
            pm.Bernoulli("ordered", p=chance, observed=observed, dims="account_month")
        return model

    def sampled(self) -> Any:
        """The likelihood of an account's year depends only on its number of orders, and its first and last silence."""
        years = self.years
        closing = self._quiet[np.arange(len(years.length)), years.length]
        with pm.Model(coords={"account": years.labels}) as model:
            logit, hazard = self._rates()
            count = pm.Data("count", self._ordered.sum(axis=1) * 1.0, dims="account")
            stayed = pm.Data("months_stayed", years.record.silence + years.length - closing, dims="account")
            before, after = (
                pt.log(_silent(pm.Data(name, months, dims="account"), logit, hazard))
                for name, months in (("opening_silence", years.record.silence), ("closing_silence", closing))
            )
            pm.Potential("years", (count * logit - stayed * (hazard + pt.softplus(logit)) + after - before).sum())
        return model

    def _present(self, draws: Draws) -> real_ledger.Presence:
        values = {each.name.removeprefix("orders."): draws[each.name] for each in DECLARATIONS}
        return real_ledger.presence(values, self.years.record)

    def log_likelihood(self, draws: Draws) -> Array:
        """By the simulator's own equations."""
        followed, present = self.years.followed, self._present(draws)
        account, quiet = np.nonzero(followed)[0], self._quiet[:, :12][followed]
        chance, leaving = present.chance[:, account], present.leaving[:, account]
        order = real_ledger.still_active(quiet, chance, leaving) * (1 - leaving) * chance
        return np.asarray(np.log(np.where(self._ordered[followed], order, 1 - order)))

    def replicate(self, rng: np.random.Generator) -> tuple[Self, Draws]:
        """New years after the same records, which the likelihood takes as given."""
        truth = self.draw_priors(rng)
        ordered = real_ledger.draw_orders(self._present(truth), 12, rng)[0] & self.years.followed
        return replace(self, years=replace(self.years, amounts=ordered * 1.0)), truth

    def statistics(self) -> Mapping[str, float]:
        return {
            "share of months with an order": float(self._ordered[self.years.followed].mean()),
            "share of accounts with no order in their year": float(1 - self._ordered.any(axis=1).mean()),
        }


def _silent(months: Any, logit: Any, hazard: Any) -> Any:
    """The probability of so many months with no order: the customer leaves before its next, or else is slow."""
    log_quiet = -hazard - pt.softplus(logit)
    never_again = pt.expm1(-hazard) / pt.expm1(log_quiet)
    return never_again + (1 - never_again) * pt.exp(months * log_quiet)
