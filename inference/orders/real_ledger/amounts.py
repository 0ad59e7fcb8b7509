"""How large an order is in the real-ledger model: about its series' usual order, times the firm's own level."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.parameters import Array, Draws
from firmrisk.data.vetted.orders.parameters import AMOUNTS
from firmrisk.inference.block import Block
from firmrisk.inference.libraries import pm, pt
from firmrisk.inference.orders.real_ledger.years import Years
from firmrisk.inference.orders.sums import sum_before
from firmrisk.inference.priors import FRACTION, POSITIVE, Declaration, logit_normal, lognormal, normal
from firmrisk.simulate.orders.real_ledger import law
from firmrisk.simulate.orders.real_ledger.law import NEW_HEAD_START, NEW_WEIGHT

MONTH_NAMES = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
USUAL_SD = 0.12
"""Of the season and of a month's move in the firm's level. It serves the sampler alone."""

# The priors were set on real firms: see the manual's evidence.
DECLARATIONS = (
    Declaration(
        "orders.memory", "Weight of a month in a usual order, against the next", logit_normal(0.87, 0.7), FRACTION
    ),
    Declaration("orders.growth", "Yearly growth of amounts, in logs", normal(0.04, 0.07)),
    Declaration("orders.crowd_fade", "Yearly rate at which the crowd fades", lognormal(0.6, 1.0), POSITIVE),
    Declaration(
        "orders.new_business",
        "New customers' orders in month 12, over a steady firm's run rate",
        lognormal(0.34, 0.5),
        POSITIVE,
    ),
    Declaration("orders.turnover_slope", "Elasticity of new business to the turnover of customers", normal(0.6, 0.2)),
    Declaration("orders.level_sd", "SD of a month's lasting move in the firm's level", lognormal(0.08, 0.45), POSITIVE),
    Declaration("orders.month_sd", "SD of a month's passing move in the firm's level", lognormal(0.12, 0.5), POSITIVE),
    Declaration("orders.season_sd", "SD of the calendar months' effects", lognormal(0.18, 0.5), POSITIVE),
    Declaration("orders.scale_intercept", "Scatter of amounts, in log odds within its range", normal(0.9, 0.7)),
    Declaration(
        "orders.scale_slope",
        "Effect of a customer's past scatter of amounts, in logs, on its future scatter",
        normal(0.85, 0.25),
    ),
    Declaration("orders.scale_thin", "Extra scatter of a customer with one order", normal(0.5, 0.4)),
    Declaration("orders.scale_new", "Extra scatter of new customers", normal(0.4, 0.8)),
    Declaration(
        "orders.skew", "Shape of the noise in amounts: below 1, small orders are common", lognormal(0.38, 0.5), POSITIVE
    ),
    Declaration(
        "orders.month_effects",
        "A calendar month's effect on log amounts",
        "normal(0, orders.season_sd), summing to zero",
        dims=("calendar_month",),
    ),
)


def log_dagum_density(value: Any, log_mean: Any, scale: Any, skew: Any, offset: Any) -> Any:
    """The log density of the log of a Dagum variable, elementwise. ``offset`` is `law.log_mean_noise`.

    With ``z = (value - log_mean + offset) / scale``, the density is ``skew / scale * e^-z / (1 + e^-z)^(skew + 1)``.
    """
    logistic = (value - log_mean + offset) / scale
    return pt.log(skew / scale) - logistic - (skew + 1) * pt.softplus(-logistic)


def draw_log_dagum(log_mean: Array, scale: Array, skew: Array, _: Array, rng: Any = None, size: Any = None) -> Array:
    """Draws from that density."""
    shape = np.broadcast(log_mean, scale).shape if size is None else size
    return np.asarray(log_mean + law.log_noise(rng.uniform(1e-16, 1, shape), scale, skew))


def _log_trends(v: Mapping[str, Any]) -> Any:
    """`law.trend` in logs for months 1 to 12: of key accounts, then of the crowd, then of new customers."""
    months, fade = np.arange(1.0, 13), v["crowd_fade"] / 12
    growth = v["growth"] / 12 * months
    build_up = pt.expm1(-fade * (months + NEW_HEAD_START)) / pt.expm1(-fade * (12 + NEW_HEAD_START))
    return pt.concatenate([growth, growth - fade * months, growth + pt.log(build_up)])


@dataclass(frozen=True)
class RealLedgerAmounts(Block):
    """One observation for each order: the log of its amount, given its series' orders before it."""

    years: Years

    group: ClassVar[str] = AMOUNTS
    low_rank: ClassVar[bool] = True

    @property
    def name(self) -> str:
        return "orders.amounts"

    @property
    def _ordered(self) -> NDArray[np.bool_]:
        return np.asarray(self.years.amounts > 0)

    @property
    def coords(self) -> Mapping[str, Sequence[Any]]:
        return {
            "account": self.years.labels,
            "order": self.years.cell_labels(self._ordered),
            "month": self.years.months,
            "past_order": range(np.count_nonzero(self.years.record.past)),
            "calendar_month": MONTH_NAMES,
        }

    def declarations(self) -> Sequence[Declaration]:
        return DECLARATIONS

    @property
    def _centring(self) -> Array:
        """How far the season and the shocks are sampled at their own size, and not as standard scores.

        Either extreme is a funnel: the first where the data say little of them, the second where they say much.
        """
        record, months = self.years.record, len(self.years.months)
        precision = self._ordered.sum(axis=1) @ (USUAL_SD * record.loading / record.scatter) ** 2 / max(months, 1)
        of_shocks = precision / (1 + precision)
        return np.array([1 - 1 / (1 + of_shocks * months / 12), of_shocks])

    def _spreads(self, values: Mapping[str, Any], centring: Any) -> tuple[Any, Any]:
        """The SDs of the variables ``season`` and ``shock``. Over these, they are standard normal."""
        moves = values["level_sd"] + values["month_sd"]
        return (values["season_sd"] / USUAL_SD) ** centring[0], (moves / USUAL_SD) ** centring[1]

    def pymc(self) -> Any:
        """The law of `simulate.orders.arrays.Sizes`, with the noise drawn from Dagum's distribution with mean 1.

        amount = usual * factor * noise
        log(factor) = loading * (level + season) + log(trend)
        usual = sum(memory^age * earlier amount / its factor) / sum(memory^age)
        """
        years, record, ordered = self.years, self.years.record, self._ordered
        rows, ahead = np.nonzero(ordered)
        unit = record.past.max(axis=1)  # Sums run over all accounts, so each is measured in its own largest order.
        with pm.Model(coords=self.coords, model=None) as model:
            v = {name.removeprefix("orders."): self.variable(name) for name in self.priors}
            for name in ("loading", "forgetting", "thinness", "log_customer_turnover", "is_crowd", "is_new"):
                v[name] = pm.Data(name, getattr(record, name) * 1.0, dims="account")
            account = pm.Data("account_of", rows, dims="order")
            months_in = pm.Data("months_into_year", ahead + 1.0, dims="order")
            log_unit = pm.Data("log_unit", np.log(unit[rows]), dims="order")
            log_amount = pm.Data("log_amount_seen", np.log(years.amounts[ordered]), dims="order")

            season, level = self._season_and_level(v)
            month = pm.Data("month_of", years.month[ordered], dims="order")
            calendar_month = pm.Data("calendar_of", (record.calendar[rows, 0] + ahead + 1) % 12, dims="order")
            trend = pm.Data("trend_of", (record.is_crowd + 2 * record.is_new)[rows] * 12 + ahead, dims="order")
            log_factor = v["loading"][account] * (level[month] + season[calendar_month]) + _log_trends(v)[trend]

            # The usual order is a weighted mean of those before the year and of the year's own so far. Ages are
            # counted from the year's start, so its own orders' are negative; the common power of memory cancels.
            log_memory, log_multiple = self._memory_and_multiple(v)
            total, weight = self._before_the_year(v, season, log_memory, unit)
            log_weight = -log_memory[account] * months_in
            own_weight, own_total = pt.exp(log_weight), pt.exp(log_weight + log_amount - log_unit - log_factor)
            first = pm.Data("first_of_account", np.searchsorted(rows, rows), dims="order")
            total = (total * pt.exp(log_multiple))[account] + sum_before(own_total, first)
            usual = total / (weight[account] + sum_before(own_weight, first))

            least, most = record.scale_range
            log_scatter = pm.Data("log_scatter", np.log(record.scatter), dims="account")
            own = v["is_new"] * v["scale_new"] + (1 - v["is_new"]) * v["scale_thin"] * v["thinness"]
            scale = least + (most - least) * pt.sigmoid(v["scale_intercept"] + v["scale_slope"] * log_scatter + own)
            offset = pt.gammaln(v["skew"] + scale) + pt.gammaln(1 - scale) - pt.gammaln(v["skew"])
            pm.CustomDist(
                "log_amount",
                log_unit + pt.log(usual) + log_factor,
                scale[account],
                v["skew"],
                offset[account],
                logp=log_dagum_density,
                random=draw_log_dagum,
                observed=log_amount,
                dims="order",
            )
        return model

    def _season_and_level(self, v: Mapping[str, Any]) -> tuple[Any, Any]:
        """Each calendar month's effect, and the firm's level in each month, which starts each year at 0."""
        of_season, of_shocks = self._spreads(v, pm.Data("centring", self._centring))
        season = pm.Normal("season", 0, of_season, dims="calendar_month") / of_season
        shock = pm.Normal("shock", 0, of_shocks, dims="month") / of_shocks
        starts = np.unique(self.years.start)
        year_start = starts[np.searchsorted(starts, np.arange(len(self.years.months)), side="right") - 1]
        so_far = sum_before(shock, pm.Data("year_start", year_start, dims="month")) + shock
        effects = v["season_sd"] * (season - season.mean())
        return (
            pm.Deterministic("orders.month_effects", effects, dims="calendar_month"),
            v["level_sd"] * so_far + v["month_sd"] * shock,
        )

    def _memory_and_multiple(self, v: Mapping[str, Any]) -> tuple[Any, Any]:
        """In logs, each account's memory and what multiplies its past orders: for new customers, the run rate's."""
        new_business = pt.log(NEW_WEIGHT * v["new_business"]) + v["turnover_slope"] * v["log_customer_turnover"]
        return pt.log(v["memory"]) * v["forgetting"], v["is_new"] * new_business

    def _before_the_year(self, v: Mapping[str, Any], season: Any, log_memory: Any, unit: Array) -> tuple[Any, Any]:
        """Each account's weighted sum of past orders, net of the season, and the sum of the weights."""
        record = self.years.record
        rows, lags = np.nonzero(record.past)
        account = pm.Data("account_of_past", rows, dims="past_order")
        amount = pm.Data("past_amount", record.past[rows, lags] / unit[rows], dims="past_order")
        age = pm.Data("age_of_past", np.where(record.is_new[rows], 0.0, lags), dims="past_order")
        loading = pm.Data("loading_of_past", record.loading[rows], dims="past_order")
        calendar_month = pm.Data("calendar_of_past", record.calendar[rows, lags], dims="past_order")
        log_weight = log_memory[account] * age
        weights, terms = pt.exp(log_weight), amount * pt.exp(log_weight - loading * season[calendar_month])
        total, weight = (pt.zeros_like(log_memory)[account].inc(each) for each in (terms, weights))
        return total, v["is_new"] * NEW_WEIGHT + (1 - v["is_new"]) * weight

    def _values(self, draws: Draws) -> dict[str, Array]:
        """What the simulator's equations take, and the standard scores of the shocks."""
        values = law.values_in(draws)
        of_season, of_shocks = self._spreads(values, self._centring)
        season = (draws["season"] - draws["season"].mean(axis=1, keepdims=True)) / of_season[:, None]
        return values | {
            "month_effects": values["season_sd"][:, None] * season,
            "shock_z": draws["shock"] / of_shocks[:, None],
        }

    def replicate(self, rng: np.random.Generator) -> tuple[Self, Draws]:
        """New amounts in the same months and after the same records, which the likelihood takes as given."""
        years = self.years
        truth = self.draw_priors(rng)
        of_season, of_shocks = self._spreads(law.values_in(truth), self._centring)
        truth |= {
            "season": rng.normal(0, of_season, (1, 12)),
            "shock": rng.normal(0, of_shocks, (1, len(years.months))),
        }
        values = self._values(truth)
        shocks = values["shock_z"][:, years.month]
        amounts = law.draw_amounts(values, years.record, self._ordered[None], shocks, rng)
        return replace(self, years=replace(years, amounts=amounts[0])), truth

    def statistics(self) -> Mapping[str, float]:
        changes = np.array([abs(each) for row in self.years.amounts for each in np.diff(np.log(row[row > 0]))])
        if not changes.size:
            return {}
        return {
            "typical size of a move in log amount": float(np.median(changes)),
            "largest move in log amount": float(changes.max()),
        }
