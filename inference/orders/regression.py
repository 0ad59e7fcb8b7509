"""The one PyMC model behind both models of amounts: a regression by series, with a shared monthly shock.

It is equation (2) of Yamanaka and Kinoshita (2018), with the series pooled and the factor W integrated out.
`amounts.py` says what the target and the features are.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from firmrisk.data.inputs.orders.laws import AMOUNTS
from firmrisk.data.parameters import Array, Parameter, fitted
from firmrisk.inference.block import Block, Draws
from firmrisk.inference.orders.padding import bucket, padded

MONTH_NAMES = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
LEAST_SIGMA = 0.005
"""Keeps the posterior proper for a customer who orders the same amount every time."""
MOST_RHO = 0.99
_SOFTNESS = 1 / 40
"""Of a coefficient's range: how far from an end it begins to bend."""
_UNBOUNDED = 100.0
_CHUNK = 200


@dataclass(frozen=True)
class Coefficient:
    """A coefficient's name and prior: each series' value is normal about a mean that the firm shares."""

    name: str
    mean: float
    sd: float
    """Of the shared mean."""
    spread: float
    """The prior median of the SD between series."""
    floor: float = -_UNBOUNDED
    ceiling: float = _UNBOUNDED
    """Values bend smoothly to stay between these two."""


@dataclass(frozen=True)
class Regression(Block):
    """Arrays run over ``(series, month)``, and are zero in a month that has no order to explain."""

    prefix: str
    """What its parameters' names begin with."""
    label: str
    labels: Mapping[str, tuple[str, ...]]
    coefficients: tuple[Coefficient, ...]
    """The intercept first. It is in units of `scale`."""
    observed: Array
    columns: Array
    """``(1 + coefficient, series, month)``: the target, then each coefficient's feature."""
    seasons: Array | None
    """``(1 + coefficient, series, month, 12)``: how much of each calendar month's effect is in each column."""
    scale: Array
    """``(series,)`` the spread of each series' targets, which scales the prior of its intercept."""
    constant: NDArray[np.bool_]
    """``(series,)`` who orders much the same amount every time. Their sigma is not pooled, and their rho is 0:
    otherwise their stillness would pin W near zero in every month."""
    most_sigma: float
    """A bound on sigma. Without one the posterior mean of an amount would be infinite."""

    target_accept: ClassVar[float] = 0.94

    @property
    def name(self) -> str:
        return f"orders.{self.label}"

    @property
    def _size(self) -> tuple[int, int]:
        return bucket(len(self.coefficients), 4), bucket(len(self.scale))

    @property
    def _averaging(self) -> Array:
        """The weights of a mean over the pooled series."""
        return np.asarray(~self.constant / max((~self.constant).sum(), 1))

    @property
    def graph(self) -> Hashable:
        return self._size

    def data(self) -> Mapping[str, NDArray[Any]]:
        """Arrays are stacked, because each ``pm.Data`` adds half a second of compiling."""
        width, count = self._size
        design = self.columns[..., np.newaxis]
        if self.seasons is not None:
            design = np.concatenate([design, self.seasons.mean(axis=-1, keepdims=True) - self.seasons], axis=-1)
        design = padded(design, width + 1)
        counts = self.observed.sum(axis=1)
        by_series = [self._averaging, ~self.constant, counts / (counts + 15), np.full(len(counts), self.most_sigma)]
        spare = [Coefficient("spare", 0, 1, 1)] * (width - len(self.coefficients))
        priors = [[c.mean, c.sd, c.spread, c.floor, c.ceiling] for c in (*self.coefficients, *spare)]
        return {
            "design": np.ascontiguousarray(design.reshape(-1, design.shape[-1]).T),
            "observed": self.observed,
            "by_series": padded(by_series, 4, count),
            "priors": np.array(priors, dtype=np.float64).T.copy(),
        }

    def pymc(self) -> Any:
        """Each firm-wide prior is a standard normal, shifted and scaled, which keeps the graph small."""
        import pymc as pm
        import pytensor.tensor as pt

        from firmrisk.inference.compat import times_data

        width, count = self._size
        with pm.Model() as model:
            design, observed, by_series, priors = (pm.Data(*item) for item in self.data().items())
            averaging, pooled, centred, most_sigma = (by_series[row] for row in range(4))
            mean, sd, spread, floor, ceiling = (priors[row] for row in range(5))

            beta_mean = mean + sd * pm.Normal("beta_mean", shape=width)
            beta_spread = spread * pt.exp(0.5 * pm.Normal("beta_spread", shape=width))
            unbounded = beta_mean + beta_spread * pm.Normal("beta_z", shape=(count, width))
            beta = _bent(unbounded, floor, ceiling, pt.softplus)

            sigma_mean = -1.5 + 1.5 * pm.Normal("sigma_mean")
            sigma_spread = 0.5 * pt.exp(0.5 * pm.Normal("sigma_spread"))
            about, within = -7 + pooled * (sigma_mean + 7), 1 + pooled * (sigma_spread - 1)
            # Normal(about, within), centred as far as a series has orders: either extreme leaves a funnel.
            narrower = pt.exp(centred * pt.log(within))
            partly = pm.Normal("sigma_logit", centred * about, narrower, shape=count)
            sigma = LEAST_SIGMA + most_sigma * pt.sigmoid(about + within / narrower * (partly - centred * about))

            # The loadings' mean is positive by construction, which fixes the sign of W.
            rho_mean = 0.35 * pt.exp(0.8 * pm.Normal("rho_mean"))
            rho_spread = 0.2 * pt.exp(0.4 * pm.Normal("rho_spread"))
            rho_z = pm.Normal("rho_z", shape=count)
            rho = pooled * MOST_RHO * pt.tanh(rho_mean + rho_spread * (rho_z - (averaging * rho_z).sum()))

            # Each order's target and features, less the season in them; then the target less its regression.
            season = 0.1 * pt.exp(0.7 * pm.Normal("season_size")) * pm.Normal("season_z", shape=12)
            seen = observed.shape[0]  # The series beyond are padding.
            columns = times_data(pt.concatenate([[1.0], season])[: design.shape[0]], design)
            weights = pt.concatenate([pt.ones((1, count)), -beta.T])[:, :seen, None]
            residual = (columns.reshape((width + 1, seen, -1)) * weights).sum(axis=0)

            # Each month is a rank-one normal over the series that ordered: Woodbury's identity.
            own = (sigma * pt.sqrt(1 - rho**2))[:seen]
            loading = (rho / pt.sqrt(1 - rho**2))[:seen]
            z = residual / own[:, None]
            precision = 1 + times_data(loading**2, observed)
            pull = (loading[:, None] * z).sum(axis=0)
            by_month = (pull**2 / precision - pt.log(precision)) / 2 - times_data(pt.log(own), observed)
            pm.Potential("amounts", by_month.sum() - (z**2).sum() / 2)

            for name, value in {"beta": beta, "sigma": sigma, "rho": rho, "season": season}.items():
                pm.Deterministic(name, value)
        return model

    def parameters(self, draws: Draws) -> dict[str, Parameter]:
        beta, sigma, rho = self._unpadded(draws)
        found = {}
        for row, c in enumerate(self.coefficients):
            unit = " times the series' SD" if row == 0 else ""
            bound = f", from {c.floor:g} to {c.ceiling:g}" if c.ceiling < _UNBOUNDED else ""
            prior = f"pooled about normal(mean {c.mean:g}, sd {c.sd:g}){unit}{bound}"
            found[c.name] = fitted(beta[:, row] * (self.scale if row == 0 else 1), AMOUNTS, prior, self.labels)
        prior = f"pooled, logit-normal from {LEAST_SIGMA:g} to {self.most_sigma:g}"
        found["sigma"] = fitted(sigma, AMOUNTS, prior, self.labels)
        found["rho"] = fitted(rho, AMOUNTS, "pooled about a positive mean near 0.35", self.labels)
        if self.seasons is not None:
            prior = "normal, summing to zero, with an SD near 0.1"
            found["season"] = fitted(_season(draws), AMOUNTS, prior, {"calendar_month": MONTH_NAMES})
        return {f"{self.prefix}.{name}": parameter for name, parameter in found.items()}

    def _unpadded(self, draws: Draws) -> tuple[Array, Array, Array]:
        """Beta as ``(draw, coefficient, series)``, sigma and rho."""
        count = len(self.scale)
        return (
            draws["beta"][:, :count, : len(self.coefficients)].swapaxes(1, 2),
            draws["sigma"][:, :count],
            draws["rho"][:, :count],
        )

    def residuals(self, draws: Draws) -> Array:
        """``(draw, series, month)``: each target less its regression."""
        beta = self._unpadded(draws)[0]
        weights = np.concatenate([np.ones_like(beta[:, :1]), -beta], axis=1)
        residual = np.einsum("dfs,fst->dst", weights, self.columns)
        if self.seasons is not None:
            for weight, seasons in zip(weights.transpose(1, 0, 2), self.seasons, strict=True):
                residual -= weight[:, :, np.newaxis] * np.tensordot(_season(draws), seasons, (1, 2))
        return np.asarray(residual)

    def _whitened(self, draws: Draws) -> tuple[Array, Array, Array]:
        """Residuals and loadings in units of each series' own shock, and the log normaliser of that shock."""
        _, sigma, rho = self._unpadded(draws)
        own = (sigma * np.sqrt(1 - rho**2))[:, :, np.newaxis]
        loading = (sigma * rho)[:, :, np.newaxis] / own * self.observed
        return self.residuals(draws) / own, loading, np.log(own * np.sqrt(2 * np.pi)) * self.observed

    def log_likelihood(self, draws: Draws) -> Array:
        """By month, for the orders of a month share W."""
        parts = []
        for start in range(0, len(draws["sigma"]), _CHUNK):
            z, loading, normaliser = self._whitened({k: v[start : start + _CHUNK] for k, v in draws.items()})
            precision = 1 + (loading**2).sum(axis=1)
            shared = (loading * z).sum(axis=1) ** 2 / precision - np.log(precision)
            parts.append(shared / 2 - (z**2 / 2 + normaliser).sum(axis=1))
        return np.concatenate(parts)[:, self.observed.any(axis=0)]

    def log_likelihood_by_order(self, draws: Draws) -> Array:
        """``(draw, order)``: each order's density given the others of its month, which is what LOO needs."""
        z, loading, normaliser = self._whitened(draws)
        precision = 1 + (loading**2).sum(axis=1, keepdims=True) - loading**2
        factor = ((loading * z).sum(axis=1, keepdims=True) - loading * z) / precision
        variance = 1 + loading**2 / precision
        density = -((z - loading * factor) ** 2 / variance + np.log(variance)) / 2 - normaliser
        return np.asarray(density[:, self.observed > 0])

    def replicate(self, rng: np.random.Generator) -> tuple[Self, Draws]:
        """New targets for the same features, which the likelihood takes as given."""
        count, months = self.observed.shape
        beta = np.array(
            [
                rng.normal(rng.normal(c.mean, c.sd), rng.lognormal(np.log(c.spread), 0.5), count)
                for c in self.coefficients
            ]
        )
        floor, ceiling = np.transpose([[[c.floor, c.ceiling]] for c in self.coefficients], (2, 0, 1))
        beta = _bent(beta, floor, ceiling, partial(np.logaddexp, 0))
        pooled = rng.normal(rng.normal(-1.5, 1.5), rng.lognormal(np.log(0.5), 0.5), count)
        sigma = LEAST_SIGMA + self.most_sigma * expit(np.where(self.constant, rng.normal(-7, 1, count), pooled))
        apart = rng.normal(0, rng.lognormal(np.log(0.2), 0.4), count)
        rho = ~self.constant * MOST_RHO * np.tanh(rng.lognormal(np.log(0.35), 0.8) + apart - apart @ self._averaging)
        season = rng.normal(0, rng.lognormal(np.log(0.1), 0.7), 12)
        values = {"beta": beta.T, "sigma": sigma, "rho": rho, "season": season}
        truth = {name: value[np.newaxis] for name, value in values.items()}

        shock = np.outer(sigma * rho, rng.normal(size=months))
        shock += (sigma * np.sqrt(1 - rho**2))[:, np.newaxis] * rng.normal(size=(count, months))
        columns = self.columns.copy()
        columns[0] += shock * self.observed - self.residuals(truth)[0]
        return replace(self, columns=columns), truth

    def statistics(self) -> Mapping[str, float]:
        targets = self.columns[0][self.observed > 0]
        if not targets.size:
            return {}
        return {
            "typical size of a move in log amount": float(np.median(np.abs(targets))),
            "largest move in log amount": float(np.abs(targets).max()),
        }


def _season(draws: Draws) -> Array:
    """The calendar months' effects, which sum to zero."""
    return np.asarray(draws["season"] - draws["season"].mean(axis=1, keepdims=True))


def _bent(value: Any, floor: Any, ceiling: Any, softplus: Callable[[Any], Any]) -> Any:
    """``value`` itself well within its range, and never beyond it."""
    soft = _SOFTNESS * (ceiling - floor)
    return floor + soft * (softplus((value - floor) / soft) - softplus((value - ceiling) / soft))
