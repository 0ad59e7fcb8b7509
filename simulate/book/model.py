"""The Gaussian factor model of a book's loss over one year, and its closed forms.

Firm ``i`` of sector ``s`` defaults when ``sqrt(rho_i) * F_s + sqrt(1 - rho_i) * e_i < Phi^-1(pd_i)``. The factors ``F``
and the firms' own shocks ``e`` are standard normal, and any two factors have the sector correlation.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from firmrisk.data.parameters import Array, Indices

BAD_YEAR = float(ndtri(0.001))
"""The factor in the worst year of a thousand."""


@dataclass(frozen=True)
class Values:
    """One value of every parameter of a book."""

    pd: Array
    """``(firm,)``: the one-year PD."""
    loss: Array
    """``(firm,)``: exposure times LGD, summed over the firm's loans, in the book's money."""
    correlation: float | None
    """``rho`` of every firm, or ``None`` for Basel's function of the PD."""
    sector_correlation: float

    def rho(self, pd: Array) -> Array:
        """The asset correlation of firms with these PDs."""
        return basel_correlation(pd) if self.correlation is None else np.full(len(pd), self.correlation)


@dataclass(frozen=True)
class LossModel:
    """A book with the draws of its parameters."""

    sectors: Indices
    """``(firm,)``: each firm's sector, numbered from 0."""
    mean: Values
    draw: Callable[[int], Values]
    """The parameters at one draw. A large book's draws are not all held at once."""
    draws: int
    """How many draws there are: 1 where everything is known."""

    def at(self, values: Values) -> LossModel:
        """The same firms with known parameters."""
        return LossModel(self.sectors, values, lambda _: values, 1)


def conditional_pd(pd: Array, rho: Array | float, factor: Array | float) -> Array:
    """The PD given the factor: ``Phi((Phi^-1(pd) - sqrt(rho) * factor) / sqrt(1 - rho))``."""
    return np.asarray(ndtr((ndtri(pd) - np.sqrt(rho) * factor) / np.sqrt(1 - rho)))


def basel_correlation(pd: Array) -> Array:
    """Basel's corporate correlation: ``0.12 w + 0.24 (1 - w)``, with ``w = (1 - exp(-50 pd)) / (1 - exp(-50))``."""
    weight = np.expm1(-50 * pd) / np.expm1(-50)
    return np.asarray(0.12 * weight + 0.24 * (1 - weight))


def irb_capital(pd: Array, lgd: Array, maturity_years: Array) -> Array:
    """Basel's corporate ``K`` for each loan, as a share of its exposure, with no scaling factor and no PD floor.

    ``K = lgd * (PD in a bad year - pd) * (1 + (M - 2.5) * b) / (1 - 1.5 * b)``, with ``M`` held within 1 to 5 years
    and ``b = (0.11852 - 0.05478 ln pd)^2``. There is a pole near a PD of 3e-6, so the PD in ``b`` is at least 1e-5.
    """
    slope = (0.11852 - 0.05478 * np.log(np.maximum(pd, 1e-5))) ** 2
    maturity = (1 + (np.clip(maturity_years, 1, 5) - 2.5) * slope) / (1 - 1.5 * slope)
    return np.asarray(lgd * (conditional_pd(pd, basel_correlation(pd), BAD_YEAR) - pd) * maturity)


def lifetime_pd(hazards: Array, maturity_years: Array) -> Array:
    """Each loan's chance of default before it matures, with a part year in proportion.

    ``hazards`` is ``(loan, year)``: the chance of default in a year, given survival to its start. The last holds
    for every later year.
    """
    whole, last = np.floor(maturity_years), hazards.shape[1] - 1
    survival = (1 - hazards[:, last]) ** np.maximum(whole - last, 0)
    for year in range(last):
        survival *= np.where(year < whole, 1 - hazards[:, year], 1.0)
    final = hazards[np.arange(len(hazards)), np.minimum(whole, last).astype(int)]
    return np.asarray(1 - survival + survival * final * (maturity_years - whole))


class ConditionalTable:
    """Each firm's PD given its factor, interpolated linearly from a table over default thresholds and factors.

    It serves the infinitely fine book and the contributions of small firms. The loss itself is simulated without it.
    """

    THRESHOLD_STEP, LARGEST_THRESHOLD = 0.04, 9.0
    FACTORS = np.linspace(-8, 4, 201)

    def __init__(self, values: Values, sectors: Indices) -> None:
        limit, step = self.LARGEST_THRESHOLD, self.THRESHOLD_STEP
        place = (np.clip(ndtri(values.pd), -limit, limit) + limit) / step
        below = place.astype(np.intp)
        used = np.bincount(np.concatenate([below, below + 1])) > 0
        thresholds = np.flatnonzero(used)[:, None] * step - limit
        rho = values.rho(ndtr(thresholds[:, 0]))[:, None]
        self._table = ndtr((thresholds - np.sqrt(rho) * self.FACTORS) / np.sqrt(1 - rho))  # (threshold, factor)
        self._shape = (int(sectors.max()) + 1, len(thresholds))
        self._cell = sectors * len(thresholds) + (np.cumsum(used) - 1)[below]
        self._share = place - below

    def sector_losses(self, loss: Array) -> Array:
        """``(sector, factor)``: the expected loss of each sector at each of `FACTORS`."""
        at_thresholds = _spread(self._cell, self._share, loss, self._shape)
        return np.asarray(np.einsum("st,tf->sf", at_thresholds, self._table))

    def expected_loss(self, sector_losses: Array, factors: Array) -> Array:
        """The book's expected loss given each row of ``factors``, which is ``(path, sector)``."""
        return np.asarray(_interpolate(sector_losses, *self._locate(factors)).sum(axis=1))

    def weighted_pds(self, factors: Array, weights: Array) -> Array:
        """``(firm,)``: the sum over paths of the path's weight times the firm's PD given that path's factors."""
        at_factors = _spread(*self._locate(factors), weights[:, None], (self._shape[0], len(self.FACTORS)))
        return _interpolate(np.einsum("sf,tf->st", at_factors, self._table), self._cell, self._share)

    def _locate(self, factors: Array) -> tuple[Indices, Array]:
        grid = self.FACTORS
        place = np.clip((factors - grid[0]) / (grid[1] - grid[0]), 0, len(grid) - 1.001)
        below = place.astype(np.intp)
        return below + len(grid) * np.arange(factors.shape[1]), place - below


def _interpolate(table: Array, cell: Indices, share: Array) -> Array:
    """The flattened table, ``share`` of the way from each ``cell`` to the next."""
    return np.asarray((1 - share) * table.take(cell) + share * table.take(cell + 1))


def _spread(cell: Indices, share: Array, amounts: Array, shape: tuple[int, int]) -> Array:
    """A table that holds each amount, split between its ``cell`` and the next."""
    size = shape[0] * shape[1]
    lower = np.bincount(cell.ravel(), ((1 - share) * amounts).ravel(), size)
    return (lower + np.bincount(cell.ravel() + 1, (share * amounts).ravel(), size)).reshape(shape).astype(float)
