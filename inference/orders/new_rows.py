"""How well an old calibration predicts the months that it has not seen."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from firmrisk.data.inputs.orders.book import Book, make_book
from firmrisk.data.inputs.orders.cohorts import REMEMBERED_MONTHS, Sales
from firmrisk.data.inputs.orders.inputs import OrdersInputs
from firmrisk.data.inputs.orders.silence import seem_lost
from firmrisk.data.parameters import Array, Parameters
from firmrisk.inference.evidence.new_rows import REPLICATES, NewRows, Statistic
from firmrisk.inference.orders import real_checks
from firmrisk.inference.orders.prediction import track
from firmrisk.inference.orders.years import Years, years_of
from firmrisk.simulate.orders import laws, real_ledger
from firmrisk.simulate.orders.features import arrival_features
from firmrisk.simulate.orders.records import LEAST_SCATTER

LEAST_MONTHS = 3
OWN_SCATTER = "key accounts' own scatter, over their earlier one"


def new_months(old: OrdersInputs, new: OrdersInputs, parameters: Parameters, rng: np.random.Generator) -> list[NewRows]:
    """Stated parameters have seen no month, so where the new study does not fit their model they meet all."""
    origin = int((new.book.months <= old.book.months[-1]).sum())
    book = new.book
    if old.fixed is not None:
        if new.sales is None:
            return []
        origin, parameters, book = 1, old.fixed.parameters, make_book(new.sales.net, old.chosen)
    count, found = len(book.months) - max(origin, 1), {}
    if count >= LEAST_MONTHS and book.has_crowd and new.sales is not None:
        found = _real_ledger(new.sales, max(origin, 1), parameters, rng)
    elif count >= LEAST_MONTHS:
        found = _amounts(book, origin, parameters, rng) | _arrivals(book, origin, parameters, rng)
    statistics = [Statistic(label, float(values[0]), values[1:]) for label, values in found.items()]
    return [NewRows("months of orders", count, LEAST_MONTHS, statistics)]


def _real_ledger(sales: Sales, origin: int, parameters: Parameters, rng: np.random.Generator) -> dict[str, Array]:
    end = len(sales.net.columns)
    cohorts = [sales.cohort(start, min(start + 12, end)) for start in range(origin, end, 12)]
    if not (cohorts := [each for each in cohorts if each.past[:, -REMEMBERED_MONTHS:].any()]):
        return {}
    years = years_of(cohorts)
    amounts = real_checks.replicate_years(real_ledger.values_of(parameters), years, REPLICATES, rng)
    found = real_checks.statistics(amounts, years)
    own = _own_scatter(amounts, years)
    tested = (real_checks.TOTAL, real_checks.ORDERING, *([] if own else [real_checks.SCATTER]))
    return own | {name: found[name] for name in tested if name in found}


def _own_scatter(amounts: Array, years: Years) -> dict[str, Array]:
    """The key accounts' scatter apart from what a month brings to all, over that in the same accounts' earlier years.

    A year has many such residuals and few shared shocks, so a change shows here first. The replicates give the
    ratio's spread. They are centred on 1, since the model's own centre follows the noise of the last few shared shocks.
    """
    new, earlier, count = np.zeros(len(amounts)), np.zeros(len(amounts)), 0
    for start in np.unique(years.start):
        keys = years.record.is_key & (years.start == start)
        past = np.pad(years.record.past[keys], ((0, 0), (0, -years.record.past.shape[1] % 12)))
        by_year = past.reshape(len(past), past.shape[1] // 12, 12).swapaxes(0, 1)
        old_sizes, old_counts = (each.sum(axis=0) for each in _residual_sizes(by_year))
        sizes, counts = (each * (old_counts > 0) for each in _residual_sizes(amounts[:, keys]))
        new += sizes.sum(axis=1)
        earlier += counts @ (old_sizes / np.maximum(old_counts, 1))
        count += counts[0].sum()
    if count < real_checks.LEAST_CHANGES or earlier[0] < count * LEAST_SCATTER:
        return {}
    ratios = np.divide(new, earlier, out=np.full(len(new), np.nan), where=earlier > 0)
    return {OWN_SCATTER: np.append(ratios[0], ratios[1:] / np.nanmedian(ratios[1:]))}


def _residual_sizes(amounts: Array) -> tuple[Array, Array]:
    """The sum and the count of each account's absolute log amounts, less its own mean and then each month's.

    ``amounts`` are ``(year or replicate, account, 12)``. Each mean costs a degree of freedom, which is allowed for.
    """
    given = amounts > 0
    residuals = np.log(np.where(given, amounts, 1))
    for axis in (2, 1):
        count = given.sum(axis=axis, keepdims=True)
        given = given & (count > 1)
        centred = residuals - residuals.sum(axis=axis, keepdims=True) / np.maximum(count, 1)
        residuals = given * centred * np.sqrt(count / np.maximum(count - 1, 1))
    return np.abs(residuals).sum(axis=2), given.sum(axis=2)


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
