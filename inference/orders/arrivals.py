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
from firmrisk.data.parameters import Array
from firmrisk.inference.block import Block, Draws
from firmrisk.inference.libraries import pm, pt
from firmrisk.inference.orders.years import Years
from firmrisk.inference.priors import POSITIVE, Declaration, lognormal, normal
from firmrisk.simulate.orders import real_ledger

# The priors follow the spread of these parameters over 60 real firms: see the manual.
DECLARATIONS = (
    Declaration("orders.ordering_intercept", "Log odds of a key account's order in a month", normal(-0.75, 0.8)),
    Declaration("orders.ordering_slope", "Effect on them of the log odds in its own record", normal(0.7, 0.45)),
    Declaration("orders.ordering_experience", "Effect on them of the log of its number of orders", normal(0.45, 0.3)),
    Declaration("orders.crowd_intercept", "Log odds of an order from the crowd in a month", normal(-0.4, 1.2)),
    Declaration("orders.crowd_slope", "Effect on them of the log odds in the crowd's record", normal(1.45, 0.5)),
    Declaration("orders.new_intercept", "Log odds of an order from new customers in a month", normal(1.9, 2.2)),
    Declaration("orders.leaving_hazard", "Yearly hazard of leaving, after four orders", lognormal(0.31, 0.6), POSITIVE),
    Declaration("orders.leaving_decline", "Power of the number of orders by which it falls", normal(1.0, 0.3)),
)


@dataclass(frozen=True)
class Arrivals(Block):
    """One observation for each account and month: was there an order?"""

    years: Years

    group: ClassVar[str] = ARRIVALS
    target_accept: ClassVar[float] = 0.85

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
    def _last_order(self) -> NDArray[np.int64]:
        """``(account, 13)``: the month of the latest order before each month and after the last; 0 for none."""
        return np.maximum.accumulate(np.pad(self._ordered * np.arange(1, 13), ((0, 0), (1, 0))), axis=1)

    def _presence(self) -> tuple[Any, Any, Any]:
        """Each account's log odds of an order, its monthly hazard of leaving, and the chance that it is active."""
        v = {each.name.removeprefix("orders."): self.variable(each.name) for each in DECLARATIONS}
        log_odds, experience, silence, is_key, is_new = (
            pm.Data(name, getattr(self.years.record, name) * 1.0, dims="account")
            for name in ("log_odds", "experience", "silence", "is_key", "is_new")
        )
        key = v["ordering_intercept"] + v["ordering_slope"] * log_odds + v["ordering_experience"] * experience
        logit = is_key * key + (1 - is_key) * (v["crowd_intercept"] + v["crowd_slope"] * log_odds)
        hazard = v["leaving_hazard"] / 12 * pt.exp(-v["leaving_decline"] * experience)
        stays, left = _silent(silence, logit, hazard)
        return is_new * v["new_intercept"] + (1 - is_new) * logit, is_key * hazard, stays / (stays + left)

    def pymc(self) -> Any:
        followed, last = self.years.followed, self._last_order[:, :12]
        with pm.Model(coords=self.coords) as model:
            account = pm.Data("account_of", np.nonzero(followed)[0], dims="account_month")
            quiet = pm.Data("quiet_months", (np.arange(12.0) - last)[followed], dims="account_month")
            seen = pm.Data("has_ordered", (last > 0)[followed] * 1.0, dims="account_month")
            logit, hazard, active = (each[account] for each in self._presence())
            active = seen + (1 - seen) * active
            stays, left = _silent(quiet, logit, hazard)
            still_there = active * stays / (1 - active + active * (stays + left))
            observed = pm.Data("had_order", self._ordered[followed] * 1, dims="account_month")
            chance = still_there * pt.exp(-hazard) * pt.sigmoid(logit)
            pm.Bernoulli("ordered", p=chance, observed=observed, dims="account_month")
        return model

    def sampled(self) -> Any:
        """The likelihood of an account's year depends only on how many orders it had, and when the last came."""
        with pm.Model(coords={"account": self.years.labels}) as model:
            logit, hazard, active = self._presence()
            count = pm.Data("count", self._ordered.sum(axis=1) * 1.0, dims="account")
            last = pm.Data("last", self._last_order[:, -1] * 1.0, dims="account")
            length = pm.Data("length", self.years.length * 1.0, dims="account")
            stays, left = _silent(length - last, logit, hazard)
            ending = pt.log(active * (stays + left) + pt.eq(count, 0) * (1 - active))
            pm.Potential("years", (count * logit - last * (hazard + pt.softplus(logit)) + ending).sum())
        return model

    def _present(self, draws: Draws) -> real_ledger.Presence:
        values = {each.name.removeprefix("orders."): draws[each.name] for each in DECLARATIONS}
        return real_ledger.presence(values, self.years.record)

    def log_likelihood(self, draws: Draws) -> Array:
        """By the simulator's own equations."""
        followed, last, present = self.years.followed, self._last_order[:, :12], self._present(draws)
        account, quiet = np.nonzero(followed)[0], (np.arange(12) - last)[followed]
        chance, leaving = present.chance[:, account], present.leaving[:, account]
        active = np.where(last[followed] > 0, 1, present.active[:, account])
        so_far = 1 - active + active * real_ledger.silent_for(quiet, chance, leaving)
        order = active * ((1 - leaving) * (1 - chance)) ** quiet * (1 - leaving) * chance / so_far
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


def _silent(months: Any, logit: Any, hazard: Any) -> tuple[Any, Any]:
    """The probability of so many months with no order from a customer who stays, and from one who leaves in them."""
    log_quiet = -hazard - pt.softplus(logit)
    return pt.exp(months * log_quiet), -pt.expm1(-hazard) * pt.expm1(months * log_quiet) / pt.expm1(log_quiet)
