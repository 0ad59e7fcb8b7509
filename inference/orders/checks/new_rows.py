"""How well an old calibration predicts the months that it has not seen."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from firmrisk.data.inputs.orders.cohorts import Cohort, Sales
from firmrisk.data.inputs.orders.inputs import OrdersInputs
from firmrisk.data.parameters import Array, Parameters
from firmrisk.data.vetted.orders.book import REMEMBERED_MONTHS, Book, make_book
from firmrisk.data.vetted.orders.silence import chance_of_silence, seem_lost
from firmrisk.inference.evidence.new_rows import REPLICATES, NewRows, Statistic
from firmrisk.inference.orders.paper.replicas import track
from firmrisk.inference.orders.real_ledger import predictive as real_checks
from firmrisk.inference.orders.real_ledger.years import years_of
from firmrisk.simulate.orders.paper import laws
from firmrisk.simulate.orders.paper.features import arrival_features
from firmrisk.simulate.orders.real_ledger import law as real_ledger
from firmrisk.simulate.orders.real_ledger.records import LEAST_SCATTER

LEAST_MONTHS, COMPARED_YEARS = 3, 5
SILENCE = "number of months since the last sale"
OWN_SCATTER = "key accounts' own scatter, over their earlier one"


def new_months(old: OrdersInputs, new: OrdersInputs, parameters: Parameters, rng: np.random.Generator) -> list[NewRows]:
    """The months after the old ledger's last. Stated parameters are tested on all, if the new model is real-ledger."""
    origin = int((new.book.months <= old.book.months[-1]).sum())
    book = new.book
    if old.fixed is not None:
        if new.sales is None:
            return []
        origin, parameters, book = 1, old.fixed.parameters, make_book(new.sales.net, old.chosen)
    if (count := len(book.months) - max(origin, 1)) < LEAST_MONTHS:
        return [NewRows("months of orders", count, LEAST_MONTHS)]
    if book.has_crowd and new.sales is not None:
        found = _real_ledger(new.sales, max(origin, 1), parameters, rng)
    else:
        found = _amounts(book, origin, parameters, rng) | _arrivals(book, origin, parameters, rng)
    found |= _silence(book.totals > 0, count, rng)
    statistics = [Statistic(label, float(values[0]), values[1:]) for label, values in found.items()]
    return [NewRows("months of orders", count, LEAST_MONTHS, statistics)]


def _silence(sold: NDArray[np.bool_], count: int, rng: np.random.Generator) -> dict[str, Array]:
    """The months since the last sale, against the gaps of a firm that still trades, where the ledger ends in one."""
    if sold[-1] or not sold.any():
        return {}
    chances = chance_of_silence(np.pad(sold, (0, count)))
    gaps = (rng.random((REPLICATES, 1)) < chances[1:]).sum(axis=1)
    return {SILENCE: np.append(sold[::-1].argmax(), gaps).astype(float)}


def _real_ledger(sales: Sales, origin: int, parameters: Parameters, rng: np.random.Generator) -> dict[str, Array]:
    end = len(sales.net.columns)
    cohorts = [sales.cohort(start, min(start + 12, end)) for start in range(origin, end, 12)]
    if not (cohorts := [each for each in cohorts if each.past[:, -REMEMBERED_MONTHS:].any()]):
        return {}
    values = real_ledger.values_of(parameters)
    years = years_of(cohorts, real_ledger.recorder(values))
    amounts = real_checks.replicate_years(values, years, REPLICATES, rng)
    found = real_checks.statistics(amounts, years)
    own = _own_scatter(cohorts, rng)
    tested = (real_checks.TOTAL, real_checks.ORDERING, *([] if own else [real_checks.SCATTER]))
    return own | {name: found[name] for name in tested if name in found}


def _own_scatter(cohorts: Sequence[Cohort], rng: np.random.Generator) -> dict[str, Array]:
    """The key accounts' scatter apart from what a month brings to all, over that in the same accounts' earlier years.

    A year has many such residuals and few shared shocks, so a change shows here first. The ratio's spread comes from
    how the earlier rows varied, and not from the model, whose scale follows the noise of the last few shared shocks.
    Steady orders are best measured from their yearly mean, and wandering ones from the order before: the measure
    that was steadier in the earlier rows is taken.
    """
    found = [each for measure in (_from_mean, _from_last) if (each := _scatter_ratio(cohorts, measure))]
    if not found:
        return {}
    error, ratio, months = min(found)
    return {OWN_SCATTER: np.append(ratio, np.exp(error * rng.standard_t(months - 1, REPLICATES)))}


def _scatter_ratio(cohorts: Sequence[Cohort], measure: Callable[[Array], Array]) -> tuple[float, float, int] | None:
    """The ratio's relative standard error, the ratio, and the earlier months behind it; ``None`` with too few rows."""
    new = expected = variance = 0.0
    count, months = 0, []
    for cohort in cohorts:
        earlier = cohort.past[:-2, : cohorts[0].origin]  # The last two series are the crowd and the new customers.
        past = earlier[:, ::-1][:, : 12 * COMPARED_YEARS]
        past = np.pad(past, ((0, 0), (0, -past.shape[1] % 12)))
        old = _own_sizes(past.reshape(len(past), past.shape[1] // 12, 12).swapaxes(0, 1), measure)
        sizes, seen = _own_sizes(cohort.outcome[None, :-2], measure), np.isfinite(old).sum(axis=(0, 2))
        usual = np.nansum(old, axis=(0, 2)) / np.maximum(seen, 1)
        counts = np.isfinite(sizes).sum(axis=(0, 2)) * (seen > 0)
        # Residuals of one month are not independent, nor are those of one account's year. The larger counts.
        misses, weights = np.nan_to_num(old - usual[:, None]), np.isfinite(old) * usual[:, None] ** 2
        left = weights * (1 - np.isfinite(old).sum(axis=2, keepdims=True) / np.maximum(seen, 1)[:, None])
        by_month = np.sum(misses.sum(axis=1) ** 2) / (np.maximum(seen - 1, 0) @ usual**2 or 1)
        by_year = np.sum(misses.sum(axis=2) ** 2) / (left.sum() or 1)
        new += np.nansum(sizes[:, seen > 0])
        expected += counts @ usual
        variance += max(by_month, by_year) * (counts * (1 + counts / np.maximum(seen, 1))) @ usual**2
        count += counts.sum()
        months.append(int(np.isfinite(old).any(axis=1).sum()))
    if min(count, *months) < real_checks.LEAST_CHANGES or expected < count * LEAST_SCATTER:
        return None
    return np.sqrt(variance) / expected, new / expected, min(months)


def _own_sizes(amounts: Array, measure: Callable[[Array], Array]) -> Array:
    """Each order's absolute residual, less its month's mean: ``(year, account, 12)``, and NaN where there is none."""
    return np.asarray(np.abs(_from_mean(measure(np.log(np.where(amounts > 0, amounts, np.nan))), axis=1)))


def _from_mean(values: Array, axis: int = 2) -> Array:
    """Departures from the mean, enlarged for the degree of freedom that it costs."""
    count = np.isfinite(values).sum(axis=axis, keepdims=True)
    count = np.where(count > 1, count, np.nan)
    return np.asarray((values - np.nansum(values, axis=axis, keepdims=True) / count) * np.sqrt(count / (count - 1)))


def _from_last(logs: Array) -> Array:
    return np.asarray(np.diff(logs, axis=2, prepend=np.nan))


def _amounts(book: Book, origin: int, parameters: Parameters, rng: np.random.Generator) -> dict[str, Array]:
    """Errors one order ahead, in SDs, about the mean of the draws' forecasts. Each replicate follows one draw."""
    law = laws.leading_law(parameters, book)
    law = law.at(rng.integers(len(law.sigma), size=REPLICATES))
    factor, errors = rng.normal(size=(REPLICATES, len(book.months))), []
    for series in np.flatnonzero(book.named & book.orders.any(axis=1) & law.sigma.all(axis=0)).tolist():
        followed = track(law, book, series)
        chosen = followed.explained[0] & (followed.months >= origin)
        expected, sigma, rho = followed.expected[:, chosen], law.sigma[:, [series]], law.rho[:, [series]]
        shocks = rho * factor[:, followed.months[chosen]] + np.sqrt(1 - rho**2) * rng.normal(size=expected.shape)
        logs = np.vstack([followed.logs[chosen], expected + sigma * shocks])
        errors.append((logs - expected.mean(axis=0)) / sigma.mean())
    z = np.hstack([np.zeros((1 + REPLICATES, 0)), *errors])
    if not z.size:
        return {}
    return {
        "scatter of the amounts, in SDs": np.abs(z).mean(axis=1),
        "mean error of the amounts, in SDs": z.mean(axis=1),
    }


def _arrivals(book: Book, origin: int, parameters: Parameters, rng: np.random.Generator) -> dict[str, Array]:
    lost = seem_lost(book.first(max(origin, 1))) & (origin > 1)
    series, month = np.nonzero(book.on_record(lost) & book.named[:, None] & (np.arange(len(book.months)) >= origin))
    if not len(series):
        return {}
    law, features = laws.arrival_law(parameters, book), arrival_features(book.orders)[series, month]
    chances = (
        expit(law.intercept[draw, series] + (law.slopes[draw, series] * features).sum(axis=1))
        for draw in rng.integers(len(law.intercept), size=REPLICATES)
    )
    shares = [np.mean(rng.random(len(series)) < chance) for chance in chances]
    return {"share of customers' months with an order": np.array([np.mean(book.orders[series, month] > 0), *shares])}
