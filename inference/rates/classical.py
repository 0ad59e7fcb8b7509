"""The estimates of default rates that need no prior."""

from __future__ import annotations

import numpy as np
from scipy import optimize, special, stats

from firmrisk.data.parameters import Array
from firmrisk.inference.rates.block import RatesBlock

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
MOST_SIGMA = 5.0
"""A correlation of 0.96. Where all or none default in each period, the likelihood has no maximum."""


def long_run_average(block: RatesBlock) -> Array:
    """Each grade's plain mean of its periods' default rates. NaN where it has no obligors."""
    with np.errstate(invalid="ignore"):
        return block.by_grade(block.defaults / block.obligors) / block.by_grade(np.ones(len(block.grade)))


def most_prudent(block: RatesBlock, level: float) -> Array:
    """Pluto and Tasche's (2005) bound: the p at which P(Binomial(n, p) <= d) = 1 - level.

    n and d are the obligors and defaults of the grade and of all worse ones, over all periods.
    """
    n, d = (np.cumsum(block.by_grade(counts)[::-1])[::-1] for counts in (block.obligors, block.defaults))
    return np.where(d < n, special.betaincinv(d + 1, np.maximum(n - d, 1), level), 1.0)


def maximum_likelihood(block: RatesBlock) -> tuple[Array, float]:
    """Each grade's PD and the correlation, for default rates Phi(mu[g] + sigma z[t]) with independent normal z.

    Then pd = Phi(mu / sqrt(1 + sigma^2)) and rho = sigma^2 / (1 + sigma^2). A grade with no default has a PD of 0.
    """
    obligors, defaults = np.zeros((2, len(block.grades), len(block.periods)))
    obligors[block.grade, block.period], defaults[block.grade, block.period] = block.obligors, block.defaults
    with np.errstate(invalid="ignore"):
        pds = defaults.sum(axis=1) / obligors.sum(axis=1)
    free = (pds > 0) & (pds < 1)
    if not free.any():
        return pds, 0.0
    counts = defaults[free], (obligors - defaults)[free]

    def loss(point: Array) -> tuple[float, Array]:
        value, slopes = _log_likelihood(point[:-1], point[-1], *counts)
        return -value, -slopes

    pooled = special.ndtri(pds[free])
    bounds = [(None, None)] * len(pooled) + [(0.0, MOST_SIGMA)]
    found = optimize.minimize(loss, [*pooled, 0.25], jac=True, bounds=bounds, options={"ftol": 1e-13, "maxcor": 30})
    if found.fun > loss(np.append(pooled, 0.0))[0] - 1e-6:
        return pds, 0.0
    mu, sigma = found.x[:-1], found.x[-1]
    pds[free] = special.ndtr(mu / np.sqrt(1 + sigma**2))
    return pds, float(sigma**2 / (1 + sigma**2))


def _log_likelihood(mu: Array, sigma: float, defaults: Array, survivors: Array) -> tuple[float, Array]:
    """The log likelihood of ``(grade, period)`` counts, and its gradient in ``mu`` and ``sigma``.

    Each period's z is integrated out by Gauss-Hermite quadrature about its mode, which Newton's method finds.
    """

    def binomial(z: Array) -> tuple[Array, Array, Array]:
        """Each cell's log likelihood, its slope in the probit, and minus its curvature."""
        x = mu[:, None] + sigma * z
        log_p, log_q, log_density = special.log_ndtr(x), special.log_ndtr(-x), stats.norm.logpdf(x)
        up, down = np.exp(log_density - log_p), np.exp(log_density - log_q)
        curvature = defaults * up * (up + x) + survivors * down * (down - x)
        return defaults * log_p + survivors * log_q, defaults * up - survivors * down, curvature

    mode = np.zeros(defaults.shape[1])
    for _ in range(100):
        _, slope, curvature = binomial(mode)
        precision = 1 + sigma**2 * curvature.sum(axis=0)
        step = (sigma * slope.sum(axis=0) - mode) / precision
        mode += np.clip(step, -1, 1)
        if np.abs(step).max() < 1e-8:
            break
    z = mode + _NODES[:, None] / np.sqrt(precision)
    value, slope, _ = binomial(z[:, None])
    log_weights = (np.log(_WEIGHTS) + _NODES**2 / 2)[:, None] - np.log(2 * np.pi * precision) / 2
    terms = value.sum(axis=1) - z**2 / 2 + log_weights
    weighted = special.softmax(terms, axis=0)[:, None] * slope
    gradient = np.append(weighted.sum(axis=(0, 2)), np.sum(weighted.sum(axis=1) * z))
    return float(special.logsumexp(terms, axis=0).sum()), gradient
