"""A weighted sample of the survivors that stands for all of them in the default curve's likelihood.

Nearly all rows are survivors that say little. Every default is kept. Survivors are kept with a chance that grows
with their PD under a pilot fit (Fithian and Hastie 2014, local case-control sampling). Their weights are then raked
(Deville and Särndal 1992) until the sample's gradient at the pilot fit is that of all the rows.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import optimize
from scipy.special import expit

from firmrisk.data.parameters import Array

FEWEST_SURVIVORS, SURVIVORS_PER_DEFAULT = 2500, 4
_PILOT_SD = 2.0
_RAKING_PENALTY = 0.01
"""Keeps the weights finite where the sample has no row for some term."""


def row_weights(terms: Array, defaulted: NDArray[np.bool_], fewest: int = FEWEST_SURVIVORS) -> Array:
    """Each row's weight, 0 for those left out. All are 1 where a sample would save little."""
    wanted = max(fewest, SURVIVORS_PER_DEFAULT * int(defaulted.sum()))
    survivors = np.flatnonzero(~defaulted)
    if len(survivors) <= 1.25 * wanted:
        return np.ones(len(terms))
    pds = expit(terms @ _pilot(terms, defaulted))
    survivors = survivors[np.argsort(pds[survivors], kind="stable")]
    size = pds[survivors] + pds[survivors].mean() / 2
    factor = optimize.brentq(lambda each: np.minimum(each * size, 1).sum() - wanted, 0, 1 / size.min())
    chances = np.minimum(factor * size, 1)
    taken = np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0) > 0  # Systematic sampling, in order of risk.
    kept, start = survivors[taken], 1 / chances[taken]
    weights = defaulted.astype(np.float64)
    weights[kept] = start * _raking(terms[kept], start * pds[kept], np.where(defaulted, 0, pds) @ terms)
    return weights


def _pilot(terms: Array, defaulted: NDArray[np.bool_]) -> Array:
    """The ``(term,)`` coefficients of a logit, at the posterior mode under a normal(0, `_PILOT_SD`) prior."""

    def loss(coefficients: Array) -> tuple[float, Array]:
        odds, shrunk = terms @ coefficients, coefficients / _PILOT_SD**2
        value = np.logaddexp(0, odds).sum() - odds[defaulted].sum() + shrunk @ coefficients / 2
        return value, (expit(odds) - defaulted) @ terms + shrunk

    def curvature(coefficients: Array) -> Array:
        pds = expit(terms @ coefficients)
        return np.asarray((terms.T * (pds * (1 - pds))) @ terms + np.eye(terms.shape[1]) / _PILOT_SD**2)

    start = np.zeros(terms.shape[1])
    start[0] = np.log((defaulted.sum() + 0.5) / len(defaulted))
    found = optimize.minimize(loss, start, jac=True, hess=curvature, method="trust-exact", options={"gtol": 0.1})
    return np.asarray(found.x)


def _raking(terms: Array, mass: Array, totals: Array) -> Array:
    """The factors ``exp(terms @ shift)`` on ``mass`` that bring ``mass @ terms`` to ``totals``."""

    def loss(shift: Array) -> tuple[float, Array]:
        raked = mass * np.exp(terms @ shift)
        value = raked.sum() - totals @ shift + _RAKING_PENALTY * shift @ shift / 2
        return value, raked @ terms - totals + _RAKING_PENALTY * shift

    def curvature(shift: Array) -> Array:
        return np.asarray((terms.T * (mass * np.exp(terms @ shift))) @ terms + _RAKING_PENALTY * np.eye(len(shift)))

    found = optimize.minimize(loss, np.zeros(terms.shape[1]), jac=True, hess=curvature, method="trust-exact")
    return np.asarray(np.exp(terms @ found.x))
