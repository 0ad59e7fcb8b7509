"""Equation (2) of Yamanaka and Kinoshita (2018): each log change on earlier ones, with the customers pooled.

    change in log amount = alpha + features . beta + sigma * (rho * W[month] + sqrt(1 - rho^2) * e)

The monthly factor W is integrated out. A month's orders are then a rank-one normal, which is written here as a
chain of ordinary normals: each order, given those before it in its month.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from firmrisk.data.parameters import Array, Draws
from firmrisk.data.vetted.orders.book import Book
from firmrisk.data.vetted.orders.parameters import AMOUNTS
from firmrisk.inference.block import Block
from firmrisk.inference.libraries import pm, pt
from firmrisk.inference.orders.sums import sum_before
from firmrisk.inference.priors import POSITIVE, Declaration, lognormal, normal
from firmrisk.simulate.orders.paper.features import paper_weights, windows

PRIORS = {
    # The mean and SD of the firm's mean coefficient, the median SD between customers, and the coefficient's ends.
    # They are wide enough for tables 3 to 5. A mean of k changes is a difference over k, so its coefficient grows
    # with k. The ends are about where a feature would explode by itself: without them, a customer with few orders
    # would have a few draws in which its orders grow without bound.
    "alpha": (0.0, 0.15, 0.08, -100.0, 100.0),
    "lag1": (0.0, 0.5, 0.15, -1.2, 1.0),
    "mean3": (0.0, 1.5, 0.4, -3.0, 1.0),
    "mean6": (0.0, 3.0, 0.8, -6.0, 1.0),
    "mean12": (-3.0, 4.0, 1.5, -12.0, 1.0),
    "lag12": (0.2, 0.4, 0.12, -1.2, 1.2),
    "mean11_13": (0.0, 1.0, 0.3, -3.0, 3.0),
    "mean12_14": (0.0, 1.0, 0.3, -3.0, 3.0),
}
LEAST_SIGMA, MOST_SIGMA = 0.005, 4.0
"""The first keeps the posterior of a constant amount proper, and the second keeps the mean of an amount finite."""
MOST_RHO = 0.99
CONSTANT_SIGMA_LOGIT = -7.0
_SOFTNESS = 1 / 40
"""Of a coefficient's range: how far from an end it begins to bend."""


@dataclass(frozen=True)
class PaperAmounts(Block):
    """One observation for each order after a customer's first, month by month."""

    customers: tuple[str, ...]
    features: tuple[str, ...]
    owner: NDArray[np.intp]
    months: tuple[str, ...]
    """The customer and month of each observation."""
    change: Array
    design: Array
    """``(observation, 1 + feature)``: the customer's `scale`, which is the unit of its alpha, then the features."""
    scale: Array
    """``(customer,)`` the root mean square of its changes."""
    constant: NDArray[np.bool_]
    """``(customer,)`` who orders much the same amount every time. Their sigma is not pooled, and their rho is 0:
    otherwise their residuals of zero would force W to zero in every month."""

    name: ClassVar[str] = "orders.paper_amounts"
    group: ClassVar[str] = AMOUNTS
    target_accept: ClassVar[float] = 0.94

    @property
    def coords(self) -> Mapping[str, Sequence[Any]]:
        orders = [f"{self.customers[row]}, {month}" for row, month in zip(self.owner, self.months, strict=True)]
        return {"customer": self.customers, "amount_term": ("alpha", *self.features), "order": orders}

    @property
    def _priors(self) -> Array:
        return np.transpose([PRIORS[name] for name in ("alpha", *self.features)])

    @property
    def _first_of_month(self) -> NDArray[np.intp]:
        return np.searchsorted(self.months, self.months)

    @property
    def _centring(self) -> Array:
        """How far each customer's sigma is sampled as itself, not as a standard score: either extreme is a funnel."""
        counts = np.bincount(self.owner, minlength=len(self.customers))
        return np.asarray(counts / (counts + 15))

    def declarations(self) -> Sequence[Declaration]:
        mean, sd, spread, floor, ceiling = self._priors
        terms, each, pooled = ("amount_term",), ("customer",), "normal(orders.beta_mean, orders.beta_spread)"
        betas = [
            Declaration(f"orders.beta_{name}", f"Effect of {name}", f"{pooled}, from {low:g} to {high:g}", dims=each)
            for name, low, high in zip(self.features, floor[1:], ceiling[1:], strict=True)
        ]
        return [
            Declaration("orders.beta_mean", "The firm's mean coefficient of amounts", normal(mean, sd), dims=terms),
            Declaration("orders.beta_spread", "Its SD between customers", lognormal(spread, 0.5), POSITIVE, terms),
            Declaration("orders.sigma_mean", f"Mean log odds of sigma / {MOST_SIGMA:g}", normal(-1.5, 1.5)),
            Declaration("orders.sigma_spread", "Their SD between customers", lognormal(0.5, 0.5), POSITIVE),
            Declaration(
                "orders.rho_mean", "Mean of atanh(rho); it fixes the sign of W", lognormal(0.35, 0.8), POSITIVE
            ),
            Declaration("orders.rho_spread", "Its SD between customers", lognormal(0.2, 0.4), POSITIVE),
            Declaration("orders.alpha", "Mean log change", f"{pooled}, times the customer's SD", dims=each),
            *betas,
            Declaration("orders.sigma", "SD of the shock", "pooled, logit-normal", dims=each),
            Declaration("orders.rho", "Loading on the month's factor", "pooled about a positive mean", dims=each),
        ]

    def pymc(self) -> Any:
        with pm.Model(coords=self.coords, model=None) as model:
            firm = {name.removeprefix("orders."): self.variable(name) for name in self.priors}
            owner = pm.Data("customer_of", self.owner, dims="order")
            first = pm.Data("first_of_month", self._first_of_month, dims="order")
            design = pm.Data("features", self.design, dims=("order", "amount_term"))
            change = pm.Data("log_change_seen", self.change, dims="order")
            *_, floors, ceilings = self._priors
            floor = pm.Data("floor", floors.copy(), dims="amount_term")
            ceiling = pm.Data("ceiling", ceilings.copy(), dims="amount_term")
            pooled = pm.Data("pooled", ~self.constant * 1.0, dims="customer")
            centring = pm.Data("centring", self._centring, dims="customer")

            beta_z = pm.Normal("beta_z", dims=("customer", "amount_term"))
            beta = _soft_clip(firm["beta_mean"] + firm["beta_spread"] * beta_z, floor, ceiling, pt.softplus)
            scale = pm.Data("scale", self.scale, dims="customer")
            pm.Deterministic("orders.alpha", beta[:, 0] * scale, dims="customer")
            for column, name in enumerate(self.features, 1):
                pm.Deterministic(f"orders.beta_{name}", beta[:, column], dims="customer")

            about = pooled * firm["sigma_mean"] + (1 - pooled) * CONSTANT_SIGMA_LOGIT
            within = pooled * firm["sigma_spread"] + (1 - pooled)
            narrower = pt.exp(centring * pt.log(within))
            partly = pm.Normal("sigma_logit", centring * about, narrower, dims="customer")
            logit = about + within / narrower * (partly - centring * about)
            sigma = pm.Deterministic("orders.sigma", LEAST_SIGMA + MOST_SIGMA * pt.sigmoid(logit), dims="customer")

            rho_z = pm.Normal("rho_z", dims="customer")
            apart = rho_z - (pooled * rho_z).sum() / pt.maximum(pooled.sum(), 1)
            rho = pooled * MOST_RHO * pt.tanh(firm["rho_mean"] + firm["rho_spread"] * apart)
            pm.Deterministic("orders.rho", rho, dims="customer")

            regression = (beta[owner] * design).sum(axis=1)
            own, loading = (sigma * pt.sqrt(1 - rho**2))[owner], (rho / pt.sqrt(1 - rho**2))[owner]
            precision = 1 + sum_before(loading**2, first)
            factor = sum_before(loading * (change - regression) / own, first) / precision
            sd = own * pt.sqrt(1 + loading**2 / precision)
            pm.Normal("log_change", regression + own * loading * factor, sd, observed=change, dims="order")
        return model

    def log_likelihood(self, draws: Draws) -> Array:
        """Each order's density given the others of its month, which is what leaving it out needs."""
        betas = [draws["orders.alpha"] / self.scale, *(draws[f"orders.beta_{name}"] for name in self.features)]
        regression = sum(beta[:, self.owner] * column for beta, column in zip(betas, self.design.T, strict=True))
        sigma, rho = draws["orders.sigma"][:, self.owner], draws["orders.rho"][:, self.owner]
        own, loading = sigma * np.sqrt(1 - rho**2), rho / np.sqrt(1 - rho**2)
        z, same_month = (self.change - regression) / own, np.equal.outer(self.months, np.unique(self.months)) * 1.0
        precision, pull = (each @ same_month @ same_month.T - each for each in (loading**2, loading * z))
        variance = 1 + loading**2 / (1 + precision)
        error = z - loading * pull / (1 + precision)
        return np.asarray(-(error**2 / variance + np.log(2 * np.pi * variance)) / 2 - np.log(own))

    def log_likelihoods(self, draws: Draws) -> tuple[Array, Array]:
        """The total is the model's own, for the densities of `log_likelihood` do not multiply to that of all orders."""
        return self.log_likelihood(draws), super().log_likelihood(draws).sum(axis=1)

    def replicate(self, rng: np.random.Generator) -> tuple[Self, Draws]:
        """New changes for the same features, which the likelihood takes as given."""
        count, truth = len(self.customers), self.draw_priors(rng)
        firm = {name.removeprefix("orders."): each[0] for name, each in truth.items()}
        beta_z, sigma_z, rho_z = rng.normal(size=(count, self.design.shape[1])), *rng.normal(size=(2, count))
        *_, floor, ceiling = self._priors
        beta = _soft_clip(firm["beta_mean"] + firm["beta_spread"] * beta_z, floor, ceiling, partial(np.logaddexp, 0))
        about = np.where(self.constant, CONSTANT_SIGMA_LOGIT, firm["sigma_mean"])
        within = np.where(self.constant, 1, firm["sigma_spread"])
        sigma = LEAST_SIGMA + MOST_SIGMA * expit(about + within * sigma_z)
        apart = rho_z - rho_z @ ~self.constant / max((~self.constant).sum(), 1)
        rho = ~self.constant * MOST_RHO * np.tanh(firm["rho_mean"] + firm["rho_spread"] * apart)
        factor, own = rng.normal(size=(2, len(self.owner)))
        shock = rho[self.owner] * factor[self._first_of_month] + np.sqrt(1 - rho**2)[self.owner] * own
        partly = self._centring * about + within**self._centring * sigma_z
        truth |= {"beta_z": beta_z[None], "sigma_logit": partly[None], "rho_z": rho_z[None]}
        return replace(self, change=(beta[self.owner] * self.design).sum(axis=1) + sigma[self.owner] * shock), truth

    def statistics(self) -> Mapping[str, float]:
        if not self.change.size:
            return {}
        return {
            "typical size of a move in log amount": float(np.median(np.abs(self.change))),
            "largest move in log amount": float(np.abs(self.change).max()),
        }


def paper_amounts(book: Book, features: Sequence[str]) -> PaperAmounts:
    """The customers that are modelled one by one. Changes from before a first order count as zero."""
    rows = np.flatnonzero(book.named).tolist()
    observed = np.zeros((len(book.months), len(rows)), dtype=bool)
    columns = np.zeros((*observed.shape, 2 + len(features)))
    for place, series in enumerate(rows):
        months, logs = book.record(series)
        if len(logs) > 1:
            observed[months[1:], place] = True
            columns[months[1:], place, 0] = np.diff(logs)
            columns[months[1:], place, 2:] = windows(logs, logs[0])[1:-1] @ paper_weights(features).T
    scale, constant = _spreads((columns[..., 0] ** 2).sum(axis=0), observed.sum(axis=0))
    columns[..., 1] = scale
    month, owner = np.nonzero(observed)
    labels, change, design = tuple(book.months.astype(str)[month]), columns[observed, 0], columns[observed, 1:]
    return PaperAmounts(book.labels(book.named), tuple(features), owner, labels, change, design, scale, constant)


def _spreads(squares: Array, counts: Array) -> tuple[Array, NDArray[np.bool_]]:
    """Each customer's root mean square change, drawn a little to the firm's, and whether it hardly varies."""
    informative = (counts >= 3) & (squares >= counts * LEAST_SIGMA**2)
    typical = np.median(squares[informative] / counts[informative]) if informative.any() else 0.25
    constant_below = np.clip(np.sqrt(typical) / 10, LEAST_SIGMA, 4 * LEAST_SIGMA)
    constant = (counts >= 3) & (squares < counts * constant_below**2)
    return np.where(constant, LEAST_SIGMA, np.sqrt((squares + typical) / (counts + 1))), constant


def _soft_clip(value: Any, floor: Any, ceiling: Any, softplus: Callable[[Any], Any]) -> Any:
    """A smooth clip: ``value`` itself well within ``floor`` to ``ceiling``, and never beyond them."""
    soft = _SOFTNESS * (ceiling - floor)
    return floor + soft * (softplus((value - floor) / soft) - softplus((value - ceiling) / soft))
