"""The classical challenger: the paper's own estimates, customer by customer, with features chosen by AIC."""

from __future__ import annotations

import itertools

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import optimize, special

from firmrisk.data.inputs.orders.fixed import write_fixed
from firmrisk.data.inputs.orders.inputs import OrdersInputs
from firmrisk.data.parameters import Array, Parameter, Parameters, known
from firmrisk.data.study.orders import ARRIVAL_FEATURES
from firmrisk.data.vetted.orders.book import Book, label_of
from firmrisk.data.vetted.orders.parameters import CLASSICAL, INTERCEPT, USES_PAPER, has_paper, labels_of, slope_name
from firmrisk.data.vetted.orders.silence import seem_lost
from firmrisk.inference.orders.paper.amounts import paper_amounts
from firmrisk.simulate.orders.paper.features import PAPER_SPANS, arrival_features
from firmrisk.simulate.orders.paper.laws import sample_moments

LEAST_CHANGES = 12
"""A customer with fewer log changes orders its mean amount, as in the paper's section 4.1."""
_SEPARATED = 25.0


def classical_parameters(inputs: OrdersInputs) -> dict[str, Parameter]:
    """A point estimate in place of each block that the study fits."""
    found: dict[str, Parameter] = {}
    if inputs.fixed is None:
        lost = seem_lost(inputs.book) & inputs.section.find_lost_customers
        found |= least_squares_amounts(inputs.book) | likeliest_arrivals(inputs.book, lost)
    if (counts := inputs.credit.counts) is not None:
        sums = counts.groupby("rating")[["obligors", "defaults"]].sum()
        # Half a default stands for none, and half a survivor likewise, so that notches can be interpolated.
        rates = sums["defaults"].clip(0.5, sums["obligors"] - 0.5) / sums["obligors"]
        found["orders.rating_pd"] = known(rates, CLASSICAL, {"rating": list(sums.index)})
    if (returns := inputs.credit.returns) is not None:
        found["orders.equity_loading"] = known(one_factor(returns), CLASSICAL, {"equity": list(returns.columns)})
    if (periods := inputs.accounts.periods) is not None and periods["sales"].nunique() > 1:
        slope, intercept = np.polyfit(periods["sales"], periods["costs"], 1)
        found |= {"orders.variable_cost": known(slope, CLASSICAL), "orders.fixed_cost": known(intercept, CLASSICAL)}
    return found


def stated_form(inputs: OrdersInputs, parameters: Parameters) -> dict[str, bytes]:
    """``fixed.csv``, which can hold the paper's model alone. Where another was fitted, it has the paper's estimates."""
    if not has_paper(parameters):
        book = inputs.book
        parameters = least_squares_amounts(book) | likeliest_arrivals(book, np.zeros(len(book.series), dtype=bool))
    chosen = tuple(key for key in inputs.chosen if label_of(*key) in labels_of(parameters, "orders.sigma"))
    return {"fixed.csv": write_fixed(parameters, chosen)} if chosen else {}


def one_factor(values: pd.DataFrame) -> Array:
    """The loadings whose products are nearest, in least squares, to the correlations between the columns."""
    correlations = values.corr(min_periods=4).to_numpy()
    counted = np.isfinite(correlations) & ~np.eye(len(correlations), dtype=bool)
    if not counted.any():
        return np.zeros(len(correlations))

    def loss(loadings: Array) -> tuple[float, Array]:
        gaps = np.where(counted, np.outer(loadings, loadings) - correlations, 0)
        return float((gaps**2).sum()), 4 * gaps @ loadings

    start = 0.5 * counted.any(axis=1)
    loadings = optimize.minimize(loss, start, jac=True, bounds=[(-0.99, 0.99)] * len(start)).x
    return np.asarray(loadings if loadings.sum() >= 0 else -loadings)


def least_squares_amounts(book: Book) -> dict[str, Parameter]:
    """Equation (2), with the one set of table 2's features that has the least AIC summed over the customers."""
    block = paper_amounts(book, list(PAPER_SPANS))
    rows = np.flatnonzero((np.bincount(block.owner, minlength=len(block.customers)) >= LEAST_CHANGES) & ~block.constant)
    samples = [np.column_stack([block.change, block.design])[block.owner == row] for row in rows]
    month = np.searchsorted(book.months.astype(str), block.months)

    def regress(subset: tuple[int, ...]) -> list[tuple[Array, Array]]:
        designs = [np.column_stack([np.ones(len(each)), each[:, [2 + k for k in subset]]]) for each in samples]
        betas = [np.linalg.lstsq(x, each[:, 0])[0] for x, each in zip(designs, samples, strict=True)]
        return [(beta, each[:, 0] - x @ beta) for beta, x, each in zip(betas, designs, samples, strict=True)]

    def aic(subset: tuple[int, ...]) -> float:
        return sum(len(e) * np.log(np.mean(e**2) + 1e-12) + 2 * len(beta) for beta, e in regress(subset))

    features = range(len(PAPER_SPANS))
    subsets = (subset for size in range(len(features) + 1) for subset in itertools.combinations(features, size))
    best = min(subsets, key=aic)
    betas, sigma = np.zeros((1 + len(features), len(rows))), np.zeros(len(rows))
    residuals = np.full((len(book.months), len(rows)), np.nan)
    for place, (beta, errors) in enumerate(regress(best)):
        betas[[0, *(1 + k for k in best)], place] = beta
        sigma[place] = np.sqrt((errors**2).sum() / (len(errors) - len(beta)))
        residuals[month[block.owner == rows[place]], place] = errors

    modelled = [block.customers[row] for row in rows]
    names = ["alpha", *(f"beta_{name}" for name in PAPER_SPANS), "sigma", "rho"]
    values = [*betas, sigma, one_factor(pd.DataFrame(residuals))]
    found = {f"orders.{n}": known(v, CLASSICAL, {"customer": modelled}) for n, v in zip(names, values, strict=True)}
    return found | _independent(book, ~np.isin(book.series, modelled)) | {USES_PAPER: known(1.0, CLASSICAL)}


def _independent(book: Book, rows: NDArray[np.bool_]) -> dict[str, Parameter]:
    """A rest is lognormal at its sample moments. A customer with too few orders repeats its mean amount."""
    mean, sd = sample_moments(book)
    ordered = np.maximum((book.orders > 0).sum(axis=1), 1)
    plain = np.log(np.where(book.orders.any(axis=1), book.orders.sum(axis=1) / ordered, 1))
    labels, named = {"rest": book.labels(rows)}, book.named
    return {
        "orders.rest_mean": known(np.where(named, plain, mean)[rows], CLASSICAL, labels),
        "orders.rest_sd": known(np.where(named, 0, sd)[rows], CLASSICAL, labels),
    }


def _logit(x: Array, ordered: Array) -> tuple[float, float, float]:
    """The intercept, slope and AIC. Where the feature separates the outcomes, no slope can be estimated."""

    def loss(beta: Array) -> tuple[float, Array]:
        logit = beta[0] + beta[1] * x
        gaps = special.expit(logit) - ordered
        return float(np.logaddexp(0, logit * (1 - 2 * ordered)).sum()), np.array([gaps.sum(), gaps @ x])

    flat = np.array([special.logit(ordered.mean()), 0.0])
    sides = x[ordered > 0], x[ordered == 0]
    if sides[0].min() >= sides[1].max() or sides[1].min() >= sides[0].max():
        return flat[0], 0.0, 2 * loss(flat)[0] + 2
    best = optimize.minimize(loss, flat, jac=True, bounds=[(-_SEPARATED, _SEPARATED)] * 2)
    return best.x[0], best.x[1], 2 * best.fun + 4


def likeliest_arrivals(book: Book, lost: NDArray[np.bool_]) -> dict[str, Parameter]:
    """Equation (1) on the one feature with the least AIC. A customer that never missed a month never will."""
    recorded, features, ordered = book.on_record(lost), arrival_features(book.orders)[:, :-1], book.orders > 0
    hits, misses = ((each & recorded).sum(axis=1) for each in (ordered, ~ordered))
    # One order and then silence gives no likeliest rate but zero, so its first order is counted too.
    intercept = np.where(misses == 0, np.inf, -np.log(np.maximum(misses, 1)))
    slopes = np.zeros((len(ARRIVAL_FEATURES), len(book.series)))
    rows = np.flatnonzero((hits > 0) & (misses > 0))
    if rows.size:
        fits = np.zeros((len(ARRIVAL_FEATURES), len(rows), 3))
        for feature, (place, row) in itertools.product(range(len(fits)), enumerate(rows)):
            fits[feature, place] = _logit(features[row, recorded[row], feature], ordered[row, recorded[row]] * 1.0)
        best = int(fits[:, :, 2].sum(axis=1).argmin())
        intercept[rows], slopes[best, rows] = fits[best, :, 0], fits[best, :, 1]
    intercept[lost & book.has_crowd] = -np.inf  # The paper's model has its inputs stop them.
    names = (INTERCEPT, *map(slope_name, ARRIVAL_FEATURES))
    return {n: known(v, CLASSICAL, {"series": book.series}) for n, v in zip(names, (intercept, *slopes), strict=True)}
