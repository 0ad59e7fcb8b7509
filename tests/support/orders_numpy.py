"""The order model read plainly in NumPy and float64: the check on the kernel, and the baseline for its speed.

It shares no code with the kernel. It takes one draw and all of the paper's conventions or none, keeps the
last 15 log amounts of every path, and works out each month's forecasts afresh.
"""

from dataclasses import dataclass, replace
from math import comb

import numpy as np
from scipy.special import expit, ndtri


@dataclass
class Result:
    present_value: float
    orders: np.ndarray  # (paths, months)
    asset_value: np.ndarray  # (paths, months)
    defaulted: np.ndarray  # (paths,)
    customer_defaulted: np.ndarray  # (paths, customers)
    income: np.ndarray  # (paths,) accrued, before tax


class Reading:
    """The first draw of an `OrderModel`. Arrays by path are (series, paths), or a list of them by lag."""

    def __init__(self, model):
        self.model, self.paper, self.accrues = model, bool(model.conventions), model.firm.closure_value is not None
        amounts, customers, self.owner = model.amounts, model.customers, model.history.customer
        count = len(self.owner)
        self.firm = type(model.firm)(**{k: v[0] if np.ndim(v) else v for k, v in vars(model.firm).items()})
        self.rate = (1 + self.firm.wacc) ** (1 / 12) - 1
        self.q = 1 - (1 - customers.pd[0]) ** (1 / 12)
        self.leaving = 0 * self.q if customers.leaving is None else customers.leaving[0]
        self.survive, self.stay = 1 - self.of_series(self.q), 1 - self.of_series(self.leaving)
        self.lgd = self.of_series(customers.lgd[0])
        self.intercept, self.sigma, self.rho = (x[0][:, None] for x in (amounts.intercept, amounts.sigma, amounts.rho))
        self.lags = [(k, amounts.lags[0, :, k, None]) for k in range(15) if amounts.lags[0, :, k].any()]
        self.season = np.zeros((count, 12)) if amounts.season is None else amounts.season[0]
        self.scale = np.ones((count, 1)) if model.stress.scale is None else model.stress.scale[:, None]
        self.logit = model.arrivals.intercept[0][:, None].copy()
        self.slopes = np.zeros((count, 5)) if model.arrivals.slopes is None else model.arrivals.slopes[0]
        self.irregular = ~np.isposinf(self.logit[:, 0])
        self.ledger = model.history.orders.copy()
        self.ledger[:, -1] *= model.stress.last_month

        impulse = [np.ones((count, 1))]
        for n in range(1, 12):
            impulse.append(sum((c * impulse[n - 1 - k] for k, c in self.lags if k < n), 0 * self.sigma))
        self.lift = np.exp(np.cumsum((self.sigma * np.array(impulse)) ** 2, axis=0) / 2)
        if (jumps := amounts.jumps) is not None:
            chance = jumps.probability[0]
            self.lift *= (1 - chance + chance * np.exp(jumps.mean[0] + jumps.sd[0] ** 2 / 2))[:, None]

    def of_series(self, values):
        return np.array([0.0 if owner < 0 else values[owner] for owner in self.owner])[:, None]

    def factor(self, t):
        return self.scale * np.exp(self.season[:, (self.model.history.calendar_month - 1 + t) % 12, None])

    def start(self, paths):
        """The lagged logs and the monthly orders, each with the latest first, and the months of silence."""
        amounts, logs, since = self.model.amounts, [], []
        for s, row in enumerate(self.ledger):
            ages = np.flatnonzero(row[::-1])
            raw = np.log(row[::-1][ages])
            x = raw - self.season[s, (self.model.history.calendar_month - 1 - ages) % 12]
            before = x[-1] if len(x) else self.intercept[s, 0]
            if amounts.start is not None and not np.isnan(amounts.start[0, s]):
                before = amounts.start[0, s]
            if amounts.jumps is not None and amounts.jumps.threshold is not None:
                x = np.where(
                    np.log(self.model.history.orders[s, ::-1][ages]) > amounts.jumps.threshold[0, s], before, x
                )
            logs.append(np.concatenate([x, np.full(15, before)])[:15])
            since.append(ages[0] if len(ages) else len(row))
        orders = np.pad(self.ledger[:, ::-1], ((0, 0), (0, 14)))[:, :14]
        wide = [list(np.repeat(np.array(x).T[:, :, None], paths, axis=2)) for x in (logs, orders)]
        return *wide, np.repeat(np.array(since, float)[:, None], paths, axis=1)

    def chance(self, orders, since):
        logit = self.logit + 0 * since
        for column, months in enumerate((12, 6, 3, 1)):
            if self.slopes[:, column].any():
                share = sum(month[self.irregular] > 0 for month in orders[:months]) / months
                logit[self.irregular] += self.slopes[self.irregular, column, None] * share
        return expit(logit + self.slopes[:, 4, None] * since)

    def next_log(self, logs):
        return sum((c * logs[k] for k, c in self.lags), self.intercept + 0 * logs[0])

    def running(self, t):
        costs = self.model.running_cost
        return 0.0 if costs is None or t < 1 else costs[0, min(t, costs.shape[1]) - 1]

    def present_value(self, t, logs, orders, chance, alive, active, profit):
        firm, r, a = self.firm, self.rate, self.firm.variable_cost
        amounts = []
        for n in range(12):
            logs = [self.next_log(logs), *logs[:-1]]
            amounts.append(np.exp(logs[0]) * self.lift[n])
        expected, some = [], self.irregular
        if some.any():
            p, theirs = chance[some], [amount[some] for amount in amounts]
            theirs, missed = [p ** (n + 1) * theirs[n] for n in range(12)], [(1 - p) ** n for n in range(12)]
        for k in range(1, 13):
            mean = amounts[k - 1]
            if some.any():
                mean[some] = sum(comb(k - 1, n) * missed[k - 1 - n] * theirs[n] for n in range(k))
            expected.append(mean * (self.factor(t + k) * self.stay**k) * active)

        def ordered(k, surviving=True):
            return orders[-k] if k <= 0 else expected[k - 1] * self.survive ** (k * surviving)

        def expected_profit(k):
            if self.accrues:
                collected = 1 - self.lgd * (1 - self.survive**firm.sales_lag)
                return (ordered(k) * (collected - a)).sum(axis=0) - firm.fixed_cost
            placed = k - firm.sales_lag
            paying = self.survive**firm.sales_lag if placed > 0 else alive * self.survive**k
            sales = (ordered(placed) * (1 - self.lgd * (1 - paying))).sum(axis=0)
            return sales - a * ordered(k - firm.cost_lag, not self.paper).sum(axis=0) - firm.fixed_cost

        last = 0 if self.model.running_cost is None else self.model.running_cost.shape[1]
        running = sum(self.running(t + k) / (1 + r) ** k for k in range(1, last + 1))
        running += self.running(t + last + 1) / (r * (1 + r) ** last)
        if self.paper:
            value = profit + sum(expected_profit(k) / (1 + r) ** k for k in range(1, 12))
            to_month_12 = -t % 12 if t else 12  # Appendix C has E[P_M], where (11) has E[P_(M+t)].
            lasting = expected_profit(to_month_12) if to_month_12 else profit + self.running(t)
            return value + lasting / (r * (1 + r) ** 11) - running
        steady = (1 - a) * sum(ordered(k).sum(axis=0) for k in range(1, 13)) / 12 - firm.fixed_cost
        value = sum(expected_profit(k) / (1 + r) ** k for k in range(1, 13))
        return value + steady / (r * (1 + r) ** 12) - running

    def ledger_profit(self, months_ago):
        total = np.pad(self.ledger.sum(axis=0)[::-1], (0, 24))
        sales, costed = total[months_ago + self.firm.sales_lag], total[months_ago + self.firm.cost_lag]
        if self.accrues:
            sales = costed = total[months_ago]
        return sales - self.firm.variable_cost * costed - self.firm.fixed_cost

    def earnings(self, profit):
        before = profit + self.firm.non_operating
        return np.where(before > 0, before * (1 - self.firm.tax_rate), before)

    def opening_value(self):
        logs, orders, since = self.start(1)
        chance = self.chance(orders, since)
        if self.paper:
            silent = np.array([[np.append(np.flatnonzero(row[-2::-1]), len(row) - 1)[0]] for row in self.ledger])
            chance = self.chance(orders[1:], silent.astype(float))
        return float(self.present_value(0, logs, orders, chance, 1, 1, self.ledger_profit(0))[0])


def anchor_value(base):
    age = base.firm.accounts_age
    history = replace(
        base.history,
        orders=base.history.orders[:, : -age or None],
        calendar_month=(base.history.calendar_month - 1 - age) % 12 + 1,
    )
    reading = Reading(replace(base, history=history, stress=type(base.stress)()))
    if age:
        unknown = ~history.orders.any(axis=1)
        reading.logit[unknown], reading.irregular[unknown] = -np.inf, True
    return reading.opening_value()


def simulate(model, paths, seed=0, base=None):
    """Plain paths of the model's first draw, with the anchor of `base`. It ignores `Stress.given_default`."""
    self, rng = Reading(model), np.random.default_rng(seed)
    firm, amounts, loading = self.firm, model.amounts, model.customers.loading[0][:, None]
    anchor = anchor_value(base or model)
    kappa = firm.business_assets / (anchor if self.paper else max(anchor, firm.business_assets))
    retained = sum(self.earnings(self.ledger_profit(ago)) for ago in range(firm.accounts_age + self.paper))
    logs, orders, since = self.start(paths)
    shape = since.shape
    living = np.ones((len(self.q) + 1, paths), bool)  # The last row, which never changes, is the summed rest's.
    present = living.copy()
    chance = self.chance(orders, since)
    totals, values, income = [], [], 0
    for t in range(1, model.horizon + 1):
        was_alive = living[self.owner]
        own = rng.standard_normal((len(self.q), paths))
        living[:-1] &= loading * rng.standard_normal(paths) + np.sqrt(1 - loading**2) * own >= ndtri(self.q)[:, None]
        if self.leaving.any():
            present[:-1] &= rng.random(own.shape) >= self.leaving[:, None]
        alive, here = living[self.owner], present[self.owner]
        trading = was_alive if self.paper else alive

        shock = self.rho * rng.standard_normal(paths) + np.sqrt(1 - self.rho**2) * rng.standard_normal(shape)
        x = self.next_log(logs) + self.sigma * shock
        amount = np.exp(x) * self.factor(t) * (trading & here)
        if (jumps := amounts.jumps) is not None:
            size = jumps.mean[0][:, None] + jumps.sd[0][:, None] * rng.standard_normal(shape)
            amount *= np.exp(size * (rng.random(shape) < jumps.probability[0][:, None]))
        logs, before = [x, *logs[:-1]], logs
        if self.irregular.any():
            placed = rng.random(shape) < chance
            logs = [np.where(placed, new, old) for new, old in zip(logs, before, strict=True)]
            amount, since = amount * placed, np.where(placed, 0, since + 1)
        orders = [amount, *orders[:-1]]
        this_month, chance = chance, self.chance(orders, since)

        sales = (orders[firm.sales_lag] * np.where(trading, 1, 1 - self.lgd)).sum(axis=0)
        profit = sales - firm.variable_cost * orders[firm.cost_lag].sum(axis=0) - firm.fixed_cost - self.running(t)
        owed = sum(orders[0 if self.paper else 1 : firm.sales_lag + (not self.paper)], 0 * amount)
        written_off = (self.lgd * (was_alive & ~alive) * owed).sum(axis=0)
        accrued = (1 - firm.variable_cost) * amount.sum(axis=0) - written_off - firm.fixed_cost - self.running(t)
        income = income + accrued + firm.non_operating
        retained = retained + self.earnings(accrued if self.accrues else profit)
        value = self.present_value(t, logs, orders, this_month if self.paper else chance, alive, alive & here, profit)
        business = firm.business_assets + kappa * (value - anchor)
        if self.accrues:
            business = np.maximum(kappa * value, firm.closure_value * firm.business_assets)
        values.append(firm.other_assets + retained + business)
        totals.append(amount.sum(axis=0))
    values = np.array(values).T
    defaulted = (values < firm.liabilities).any(axis=1)
    return Result(self.opening_value(), np.array(totals).T, values, defaulted, ~living[:-1].T, income)
