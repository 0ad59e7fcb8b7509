"""Default loadings (4) from share returns, which stand in for asset returns as they do in the paper."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit

from firmrisk.data.inputs.orders.stated import LOADINGS
from firmrisk.data.parameters import Array, Parameter, fitted
from firmrisk.inference.block import Block, Draws
from firmrisk.inference.orders.padding import bucket, padded

MOST_LOADING = 0.99
_LOGIT, _LOGIT_SD, _LOG_SD = 0.5, 1.2, 0.2


@dataclass(frozen=True)
class LoadingBlock(Block):
    """A one-factor normal model. Loadings are positive, which fixes the factor's sign."""

    names: tuple[str, ...]
    returns: Array
    """``(date, series)``, each series less its mean and over its SD."""

    target_accept: ClassVar[float] = 0.9

    @property
    def name(self) -> str:
        return "orders.loadings"

    @property
    def graph(self) -> Hashable:
        return bucket(len(self.names))

    def data(self) -> Mapping[str, NDArray[Any]]:
        """The returns enter only through their mean products."""
        count, products = bucket(len(self.names)), self.returns.T @ self.returns / len(self.returns)
        return {
            "products": padded(products, count, count),
            "squares": padded(np.diag(products), count),
            "real": padded(np.ones(len(self.names)), count),
            "dates": np.array(float(len(self.returns))),
        }

    def pymc(self) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        with pm.Model() as model:
            given = {name: pm.Data(name, value) for name, value in self.data().items()}
            loading = MOST_LOADING * pt.sigmoid(pm.Normal("loading_logit", _LOGIT, _LOGIT_SD, shape=self.graph))
            sd = pt.exp(pm.Normal("log_sd", 0, _LOG_SD, shape=self.graph))
            own = sd**2 * (1 - loading**2)
            pull = sd * loading / own
            precision = 1 + (given["real"] * sd * loading * pull).sum()
            shared = (pull * pt.dot(given["products"], pull)).sum() / precision - pt.log(precision)
            alone = (given["squares"] / own + given["real"] * pt.log(own)).sum()
            pm.Potential("returns", given["dates"] * (shared - alone) / 2)
        return model

    def _loadings_and_sds(self, draws: Draws) -> tuple[Array, Array]:
        count = len(self.names)
        return MOST_LOADING * expit(draws["loading_logit"][:, :count]), np.exp(draws["log_sd"][:, :count])

    def parameters(self, draws: Draws) -> dict[str, Parameter]:
        prior = f"logit-normal from 0 to {MOST_LOADING:g}, with a median of 0.62"
        loadings = self._loadings_and_sds(draws)[0]
        return {"orders.equity_loading": fitted(loadings, LOADINGS, prior, {"equity": self.names})}

    def log_likelihood(self, draws: Draws) -> Array:
        loading, sd = self._loadings_and_sds(draws)
        own = sd**2 * (1 - loading**2)
        precision = 1 + (loading**2 / (1 - loading**2)).sum(axis=1, keepdims=True)
        shared = ((sd * loading / own) @ self.returns.T) ** 2 / precision - np.log(precision)
        alone = (1 / own) @ self.returns.T**2 + np.log(2 * np.pi * own).sum(axis=1, keepdims=True)
        return np.asarray((shared - alone) / 2)

    def replicate(self, rng: np.random.Generator) -> tuple[Self, Draws]:
        dates, count = self.returns.shape
        truth = {
            "loading_logit": rng.normal(_LOGIT, _LOGIT_SD, (1, count)),
            "log_sd": rng.normal(0, _LOG_SD, (1, count)),
        }
        loading, sd = self._loadings_and_sds(truth)
        standard = loading * rng.normal(size=(dates, 1)) + np.sqrt(1 - loading**2) * rng.normal(size=(dates, count))
        return replace(self, returns=sd * standard), truth

    def statistics(self) -> Mapping[str, float]:
        correlations = np.asarray(np.corrcoef(self.returns.T))[np.triu_indices(len(self.names), 1)]
        return {"mean correlation of returns": float(correlations.mean())}


def loading_block(returns: pd.DataFrame) -> LoadingBlock:
    """From a column of returns for each share or index."""
    values = returns.to_numpy(float)
    return LoadingBlock(tuple(returns.columns), (values - values.mean(axis=0)) / values.std(axis=0))
