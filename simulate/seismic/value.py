"""The stochastic discounted cash flow: ``Y = sum of (X_i - S_i) d_i + v_n d_n + v_0``, the paper's (1)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from firmrisk.data.parameters import Array, Draws
from firmrisk.data.study.valuation import ValuationSection
from firmrisk.simulate.seismic import compound
from firmrisk.simulate.seismic.earthquakes.occurrence import discount_factors
from firmrisk.simulate.seismic.events import normals

SAMPLED_AT_ONCE = 2**22
MOST_PATHS = 2**14


@dataclass(frozen=True)
class Business:
    """The value without earthquakes at each draw: normal for a random walk, and a sample for geometric growth."""

    mean: Array
    sd: Array
    """For a sample, the SD of the normal with the same lower tail."""
    sample: Array | None = None
    """``(draw, path)``, less the mean."""


def business(section: ValuationSection, draws: Draws, *, paths: int = 1024, seed: int = 1) -> Business:
    """The paper's (3), ``X_i = X_(i-1) + Normal(drift, volatility)``, in money a year, and its (4) with sums to n.

    The discounted sum then has the mean ``sum of d_i (X_0 + i drift)``, and the variance
    ``volatility^2 * sum over j of (d_j + ... + d_n)^2``.
    """
    start, drift, volatility, rate = (
        draws[f"valuation.{key}"] for key in ("cash_flow", "drift", "volatility", "discount_rate")
    )
    weights, years = discount_factors(rate, section.years), np.arange(1.0, section.years + 1)
    fixed = draws["valuation.surplus_assets"] + draws.get("valuation.residual_value", 0) * weights[:, -1]
    if section.residual_value == "capitalised":
        growth = draws["valuation.terminal_growth"]
        weights[:, -1] *= 1 + (1 + growth) / (rate - growth)
    if section.process == "random-walk":
        from_year_on = np.cumsum(weights[:, ::-1], axis=1)
        mean = np.sum(weights * (start[:, None] + drift[:, None] * years), axis=1)
        return Business(fixed + mean, volatility * np.linalg.norm(from_year_on, axis=1))
    present_flows = weights * start[:, None] * np.exp(drift[:, None] * years)
    mean = present_flows.sum(axis=1)
    sample = _geometric(present_flows, volatility, min(paths, MOST_PATHS), seed) - mean[:, None]
    low, middle, top = np.quantile(sample, [0.01, 0.5, 0.9995], axis=1)
    return Business(fixed + mean, (middle - low) / special.ndtri(0.99), np.minimum(sample, top[:, None]))


def _geometric(present_flows: Array, volatility: Array, paths: int, seed: int) -> Array:
    """``(draw, path)``: the sum over years ``i`` of ``present_flows[i] exp(volatility W_i - volatility^2 i / 2)``.

    ``W`` is a standard random walk. A Householder reflection puts most of the variance on the first Sobol column.
    """
    count, years = present_flows.shape
    reflector = np.cumsum(present_flows[:, ::-1], axis=1)[:, ::-1]
    reflector = reflector / np.linalg.norm(reflector, axis=1, keepdims=True) + np.eye(years)[0]
    reflector /= np.linalg.norm(reflector, axis=1, keepdims=True)
    reflection = np.eye(years) - 2 * reflector[:, :, None] * reflector[:, None, :]
    walk = np.cumsum(reflection, axis=2) * volatility[:, None, None]
    median = present_flows * np.exp(-(volatility[:, None] ** 2) * np.arange(1, years + 1) / 2)
    sums, chunk = [], max(SAMPLED_AT_ONCE // (paths * years), 1)
    for start in range(0, count, chunk):
        part = slice(start, start + chunk)
        shocks = normals(len(walk[part]), paths, years, seed, f"cash flow {start}")
        sums.append((np.exp(shocks @ walk[part]) @ median[part, :, None])[..., 0])
    return np.concatenate(sums)


def value_without(firm: Business, safety: Array, floors: Array) -> tuple[Array, Array]:
    """The value exceeded with each ``safety``, and the probability of less than each ``(draw, floor)``."""
    margin = floors - firm.mean[:, None]
    if firm.sample is not None:
        below = np.mean(firm.sample[:, :, None] < margin[:, None, :], axis=1)
        return firm.mean[:, None] + np.quantile(firm.sample, 1 - safety, axis=1, method="hazen").T, below
    with np.errstate(divide="ignore", invalid="ignore"):
        below = np.where(firm.sd[:, None] > 0, special.ndtr(margin / firm.sd[:, None]), margin > 0)
    return firm.mean[:, None] - firm.sd[:, None] * special.ndtri(safety), below


def value_distribution(
    firm: Business, loss: Array, arrivals: compound.Streams, discount: Array | None, safety: Array, floors: Array
) -> tuple[Array, Array]:
    """The same, less each earthquake's ``loss``, which is independent of the cash flow as in the paper's (2)."""
    sample = None if firm.sample is None else -firm.sample
    mean = firm.mean[:, None]
    lost, below = compound.total_loss(
        loss, arrivals, safety, mean - floors, discount=discount, sd=firm.sd, sample=sample
    )
    return mean - lost, below


def yearly_return(value: Array, invested: Array, rate: Array, years: int) -> Array:
    """``(1 + rate) (value / invested)^(1 / years) - 1`` for a present ``value``: -100% once nothing is left."""
    with np.errstate(divide="ignore", invalid="ignore"):
        growth = (np.maximum(value, 0) / invested) ** (1 / years)
    return np.where(invested > 0, (1 + rate) * growth - 1, np.nan)
