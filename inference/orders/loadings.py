"""The loadings of the paper's equation 4, from share returns, which stand in for asset returns as they do there."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from firmrisk.data.inputs.orders.stated import LOADINGS
from firmrisk.data.parameters import Array, Draws
from firmrisk.data.study.schema import Range
from firmrisk.inference.block import Block
from firmrisk.inference.libraries import pm, pt
from firmrisk.inference.priors import POSITIVE, Declaration, lognormal, truncated_normal

LOADING, SCALE = "orders.equity_loading", "orders.equity_scale"
MOST_LOADING = 0.99
"""Two series that are nearly the same would otherwise drive their loadings to 1, where the density has no bound."""


def log_one_factor_density(returns: Any, common: Any, own: Any) -> Any:
    """Of a normal with mean 0 and the covariance ``outer(common, common) + diag(own)``, by Woodbury's identity."""
    precision = 1 + (common**2 / own).sum(axis=-1)
    distance = (returns**2 / own).sum(axis=-1) - (returns * (common / own)).sum(axis=-1) ** 2 / precision
    return -(distance + pt.log(precision) + pt.log(2 * np.pi * own).sum(axis=-1)) / 2


def draw_one_factor(common: Array, own: Array, rng: Any = None, size: Any = None) -> Array:
    """Draws from that density."""
    dates = common.shape[:-1] if size is None else tuple(size)
    factor, noise = rng.normal(size=(*dates, 1)), rng.normal(size=(*dates, common.shape[-1]))
    return np.asarray(common * factor + np.sqrt(own) * noise)


@dataclass(frozen=True)
class LoadingBlock(Block):
    """A one-factor normal model of returns. Loadings are positive, which fixes the factor's sign."""

    names: tuple[str, ...]
    dates: tuple[str, ...]
    returns: Array
    """``(date, equity)``, each series less its mean and over its SD."""

    name: ClassVar[str] = "orders.loadings"
    group: ClassVar[str] = LOADINGS
    target_accept: ClassVar[float] = 0.9

    @property
    def coords(self) -> Mapping[str, Sequence[Any]]:
        return {"equity": self.names, "date": self.dates}

    def declarations(self) -> Sequence[Declaration]:
        prior, allowed = truncated_normal(0.62, 0.3, 0.0, MOST_LOADING), Range(above=0, at_most=MOST_LOADING)
        return [
            Declaration(LOADING, "Loading of a share on the common factor", prior, allowed, ("equity",)),
            Declaration(SCALE, "SD of returns over their sample SD", lognormal(1.0, 0.2), POSITIVE, ("equity",), True),
        ]

    def pymc(self) -> Any:
        with pm.Model(coords=self.coords, model=None) as model:
            loading, scale = self.variable(LOADING), self.variable(SCALE)
            pm.CustomDist(
                "returns",
                scale * loading,  # Each series' SD from the common factor.
                scale**2 * (1 - loading**2),  # The variance that is its own.
                logp=log_one_factor_density,
                random=draw_one_factor,
                signature="(n),(n)->(n)",
                observed=pm.Data("standardised_returns", self.returns, dims=("date", "equity")),
                dims=("date", "equity"),
            )
        return model

    def replicate(self, rng: np.random.Generator) -> tuple[Self, Draws]:
        truth, (dates, count) = self.draw_priors(rng), self.returns.shape
        loading = truth[LOADING]
        standard = loading * rng.normal(size=(dates, 1)) + np.sqrt(1 - loading**2) * rng.normal(size=(dates, count))
        return replace(self, returns=truth[SCALE] * standard), truth

    def statistics(self) -> Mapping[str, float]:
        correlations = np.asarray(np.corrcoef(self.returns.T))[np.triu_indices(len(self.names), 1)]
        return {"mean correlation of returns": float(correlations.mean())}


def loading_block(returns: pd.DataFrame) -> LoadingBlock:
    """From a column of returns for each share or index, indexed by date."""
    values, dates = returns.to_numpy(float), tuple(returns.index.astype(str))
    return LoadingBlock(tuple(returns.columns), dates, (values - values.mean(axis=0)) / values.std(axis=0))
