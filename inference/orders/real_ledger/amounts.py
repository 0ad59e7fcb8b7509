"""How large an order is in the real-ledger model: about its series' usual order, times the firm's own level."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.inputs.orders.parameters import AMOUNTS
from firmrisk.data.parameters import Array, Draws
from firmrisk.inference.block import Block
from firmrisk.inference.libraries import pm, pt
from firmrisk.inference.orders.real_ledger.years import Years
from firmrisk.inference.orders.sums import sum_before
from firmrisk.inference.priors import FRACTION, POSITIVE, Declaration, beta, lognormal, normal
from firmrisk.simulate.orders.real_ledger import law as real_ledger
from firmrisk.simulate.orders.real_ledger.law import MOST_SCALE, NEW_HEAD_START, NEW_WEIGHT

MONTH_NAMES = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
TUNED_MONTHS = 18
"""The months that were followed in the two-year ledgers on which the priors were set."""
USUAL_SD = 0.12
"""Of the season and of a month's move in the firm's level. It serves the sampler alone."""
_CHUNK = 250


def declarations(months: int) -> tuple[Declaration, ...]:
    """The priors, which were set on 60 real firms: see the manual's evidence.

    A longer ledger can say more of its own growth and noise, so their priors are up to twice as wide.
    """
    wider = float(np.clip(months / TUNED_MONTHS, 1, 2))
    return (
        Declaration(
            "orders.memory", "Weight of a month in a usual order, against the next", beta(0.83, 0.023), FRACTION
        ),
        Declaration("orders.growth", "Yearly growth of amounts, in logs", normal(-0.02, 0.1 * wider)),
        Declaration("orders.crowd_fade", "Yearly rate at which the crowd fades", lognormal(0.6, 1.0), POSITIVE),
        Declaration(
            "orders.new_business",
            "New customers' orders in month 12, over a steady firm's run rate",
            lognormal(0.24, 0.35),
            POSITIVE,
        ),
        Declaration(
            "orders.level_sd", "SD of a month's lasting move in the firm's level", lognormal(0.065, 0.45), POSITIVE
        ),
        Declaration("orders.month_sd", "SD of a month's passing move in it", lognormal(0.1, 0.45), POSITIVE),
        Declaration("orders.season_sd", "SD of the calendar months' effects", lognormal(0.14, 0.5), POSITIVE),
        Declaration("orders.scale_intercept", "Scale of the noise in amounts, in log odds", normal(0.1, 0.45 * wider)),
        Declaration(
            "orders.scale_slope", "Effect on it of the log of a series' past scatter", normal(0.85, 0.25 * wider)
        ),
        Declaration("orders.scale_thin", "Effect on it of a record of one order", normal(0.5, 0.4)),
        Declaration("orders.scale_new", "Effect on it of being new customers", normal(0.4, 0.8)),
        Declaration(
            "orders.skew",
            "Shape of the noise: below 1, small orders are common",
            lognormal(0.45, 0.5 * wider),
            POSITIVE,
        ),
        Declaration("orders.uplift", "Effect of lumpy sales on the log of a usual order", normal(1.35, 0.25)),
        Declaration("orders.turnover_slope", "Power of first orders' share of sales in new business", normal(0.4, 0.1)),
        Declaration(
            "orders.month_effects",
            "A calendar month's effect on log amounts",
            "normal(0, orders.season_sd), summing to zero",
            dims=("calendar_month",),
        ),
    )


def log_dagum_density(value: Any, log_mean: Any, scale: Any, skew: Any, offset: Any) -> Any:
    """The density of the log of a Dagum variable. ``offset`` is `real_ledger.log_mean_noise`."""
    logistic = (value - log_mean + offset) / scale
    return pt.log(skew / scale) - logistic - (skew + 1) * pt.softplus(-logistic)


def draw_log_dagum(log_mean: Array, scale: Array, skew: Array, _: Array, rng: Any = None, size: Any = None) -> Array:
    """Draws from that density."""
    shape = np.broadcast(log_mean, scale).shape if size is None else size
    return np.asarray(log_mean + real_ledger.log_noise(rng.uniform(1e-16, 1, shape), scale, skew))


def _month_effects(variables: Mapping[str, Any]) -> Any:
    effects = variables["season_sd"] * (variables["season_z"] - variables["season_z"].mean())
    return pm.Deterministic("orders.month_effects", effects, dims="calendar_month")


@dataclass(frozen=True)
class Amounts(Block):
    """One observation for each order: the log of its amount, given its series' orders before it."""

    years: Years

    group: ClassVar[str] = AMOUNTS
    target_accept: ClassVar[float] = 0.85
    whitened: ClassVar[bool] = True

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
            "months_before": range(self.years.record.past.shape[1]),
            "calendar_month": MONTH_NAMES,
        }

    def declarations(self) -> Sequence[Declaration]:
        return declarations(len(self.years.months))

    @property
    def _centring(self) -> Array:
        """How far the season and the shocks are sampled at their own size, and not as standard scores.

        Either extreme is a funnel: the first where the data say little of them, the second where they say much.
        """
        record, months = self.years.record, len(self.years.months)
        precision = self._ordered.sum(axis=1) @ (USUAL_SD * record.loading / record.scatter) ** 2 / months
        of_shocks = precision / (1 + precision)
        return np.array([1 - 1 / (1 + of_shocks * months / 12), of_shocks])

    def _spreads(self, values: Mapping[str, Any], centring: Any) -> tuple[Any, Any]:
        """The SDs of the variables ``season`` and ``shock``. Over these, they are standard normal."""
        moves = values["level_sd"] + values["month_sd"]
        return (values["season_sd"] / USUAL_SD) ** centring[0], (moves / USUAL_SD) ** centring[1]

    def _variables(self) -> dict[str, Any]:
        """The parameters of the current model, and then the standard scores of the season and of the shocks."""
        v = {name.removeprefix("orders."): self.variable(name) for name in self.priors}
        of_season, of_shocks = self._spreads(v, pm.Data("centring", self._centring))
        v["season_z"] = pm.Normal("season", 0, of_season, dims="calendar_month") / of_season
        v["shock_z"] = pm.Normal("shock", 0, of_shocks, dims="month") / of_shocks
        return v

    def pymc(self) -> Any:
        years, record, ordered = self.years, self.years.record, self._ordered
        rows, ahead = np.nonzero(ordered)
        unit = record.past.max(axis=1)  # Sums run over all accounts, so each is measured in its own largest order.
        with pm.Model(coords=self.coords) as model:
            v = self._variables()
            past = pm.Data("past", record.past / unit[:, None], dims=("account", "months_before"))
            calendar = pm.Data("calendar_of_past", record.calendar, dims=("account", "months_before"))
            loading, log_scatter, thinness, shortfall, turnover, is_crowd, is_new, log_unit = (
                pm.Data(name, values * 1.0, dims="account")
                for name, values in {
                    "loading": record.loading,
                    "log_scatter": np.log(record.scatter),
                    "thinness": record.thinness,
                    "shortfall": record.shortfall,
                    "turnover": record.turnover,
                    "is_crowd": record.is_crowd,
                    "is_new": record.is_new,
                    "log_unit": np.log(unit),
                }.items()
            )
            account = pm.Data("account_of", rows, dims="order")
            month = pm.Data("month_of", years.month[ordered], dims="order")
            months_in = pm.Data("months_into_year", ahead + 1.0, dims="order")
            calendar_month = pm.Data("calendar_of", (record.calendar[rows, 0] + ahead + 1) % 12, dims="order")
            first = pm.Data("first_of_account", np.searchsorted(rows, rows), dims="order")
            log_amount = pm.Data("log_amount_seen", np.log(years.amounts[ordered]), dims="order")
            starts = np.unique(years.start)
            year_start = starts[np.searchsorted(starts, np.arange(len(years.months)), side="right") - 1]

            # The season, and the firm's level, which starts each year at 0.
            season, shock = _month_effects(v), v["shock_z"]
            so_far = sum_before(shock, pm.Data("year_start", year_start, dims="month")) + shock
            level = v["level_sd"] * so_far + v["month_sd"] * shock

            fade = v["crowd_fade"] / 12
            build_up = pt.expm1(-fade * (months_in + NEW_HEAD_START)) / pt.expm1(-fade * (12 + NEW_HEAD_START))
            log_factor = (
                loading[account] * (level[month] + season[calendar_month])
                + (v["growth"] / 12 - fade * is_crowd)[account] * months_in
                + is_new[account] * pt.log(build_up)
            )

            # The usual order is a weighted mean of those before the year and of the year's own so far.
            log_memory = pt.log(v["memory"]) * pm.Data("pace", record.pace, dims="account")
            age = log_memory[:, None] * pt.arange(past.shape[1])
            total = (past * pt.exp((1 - is_new)[:, None] * age - loading[:, None] * season[calendar])).sum(axis=1)
            total *= 1 + is_new * (NEW_WEIGHT * v["new_business"] - 1)
            total *= pt.exp(v["uplift"] * shortfall + v["turnover_slope"] * turnover)
            weight = is_new * NEW_WEIGHT + (1 - is_new) * (pt.gt(past, 0) * pt.exp(age)).sum(axis=1)
            own_weight = pt.exp(-log_memory[account] * months_in)
            own_total = own_weight * pt.exp(log_amount - log_unit[account] - log_factor)
            usual = (total[account] + sum_before(own_total, first)) / (weight[account] + sum_before(own_weight, first))

            own = is_new * v["scale_new"] + (1 - is_new) * v["scale_thin"] * thinness
            scale = MOST_SCALE * pt.sigmoid(v["scale_intercept"] + v["scale_slope"] * log_scatter + own)
            offset = pt.gammaln(v["skew"] + scale) + pt.gammaln(1 - scale) - pt.gammaln(v["skew"])
            pm.CustomDist(
                "log_amount",
                log_unit[account] + pt.log(usual) + log_factor,
                scale[account],
                v["skew"],
                offset[account],
                logp=log_dagum_density,
                random=draw_log_dagum,
                observed=log_amount,
                dims="order",
            )
        return model

    def kernel_data(self) -> dict[str, NDArray[Any]]:
        """The data as `amounts_kernel.log_likelihood` takes them."""
        years, record = self.years, self.years.record
        traits = (record.loading, np.log(record.scatter), record.thinness, record.is_crowd, record.is_new, record.pace)
        return {
            "traits": np.column_stack([*traits, record.shortfall, record.turnover]),
            "past": np.ascontiguousarray(record.past),
            "amounts": years.amounts,
            "months": np.column_stack([years.start, record.calendar[:, 0]]),
        }

    def sampled(self) -> Any:
        """The same likelihood, from a kernel with its own gradient."""
        from firmrisk.inference.kernel_op import LogDensity  # These two load PyTensor and Numba.
        from firmrisk.inference.orders.real_ledger.amounts_kernel import log_likelihood

        with pm.Model(coords={"month": self.years.months, "calendar_month": MONTH_NAMES}) as model:
            v = self._variables()
            _month_effects(v)
            *scalars, season_z, shock_z = v.values()
            data = [pm.Data(name, values) for name, values in self.kernel_data().items()]
            point = pt.concatenate([pt.stack(scalars), season_z, shock_z])
            pm.Potential("orders", LogDensity(log_likelihood)(point, *data)[0])
        return model

    def _values(self, draws: Draws) -> dict[str, Array]:
        """What the simulator's equations take, and the standard scores of the shocks."""
        values = {name.removeprefix("orders."): each for name, each in draws.items()}
        of_season, of_shocks = self._spreads(values, self._centring)
        season = (draws["season"] - draws["season"].mean(axis=1, keepdims=True)) / of_season[:, None]
        return values | {
            "month_effects": values["season_sd"][:, None] * season,
            "shock_z": draws["shock"] / of_shocks[:, None],
        }

    def log_likelihood(self, draws: Draws) -> Array:
        """By the simulator's own equations."""
        years, ordered, parts = self.years, self._ordered, []
        for start in range(0, len(draws["shock"]), _CHUNK):
            some = {name: each[start : start + _CHUNK] for name, each in draws.items()}
            values = self._values(some)
            mean = real_ledger.expected_amounts(values, years.record, years.amounts, values["shock_z"][:, years.month])
            scale, skew = (
                real_ledger.sizes(values, years.record).scale[:, np.nonzero(ordered)[0]],
                values["skew"][:, None],
            )
            log_ratio = np.log(years.amounts[ordered] / mean[:, ordered])
            logistic = (log_ratio + real_ledger.log_mean_noise(scale, skew)) / scale
            parts.append(np.log(skew / scale) - logistic - (skew + 1) * np.logaddexp(0, -logistic))
        return np.concatenate(parts)

    def replicate(self, rng: np.random.Generator) -> tuple[Self, Draws]:
        """New amounts in the same months and after the same records, which the likelihood takes as given."""
        years = self.years
        truth = self.draw_priors(rng)
        of_season, of_shocks = self._spreads(
            {n.removeprefix("orders."): each for n, each in truth.items()}, self._centring
        )
        truth |= {
            "season": rng.normal(0, of_season, (1, 12)),
            "shock": rng.normal(0, of_shocks, (1, len(years.months))),
        }
        values = self._values(truth)
        shocks = values["shock_z"][:, years.month]
        amounts = real_ledger.draw_amounts(values, years.record, self._ordered[None], shocks, rng)
        return replace(self, years=replace(years, amounts=amounts[0])), truth

    def statistics(self) -> Mapping[str, float]:
        changes = np.concatenate([np.abs(np.diff(np.log(row[row > 0]))) for row in self.years.amounts])
        if not changes.size:
            return {}
        return {
            "typical size of a move in log amount": float(np.median(changes)),
            "largest move in log amount": float(changes.max()),
        }
