"""How likely customers are to default together: equation (6) of Yamanaka and Kinoshita (2018)."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import integrate, special

from firmrisk.data.parameters import Array

MOST_PAIRED, MOST_TOGETHER = 4, 9
_FACTOR = np.linspace(-10, 8, 721)
_WEIGHTS = np.exp(-(_FACTOR**2) / 2) / np.exp(-(_FACTOR**2) / 2).sum()


def all_default(pds: Array, loadings: Array) -> Array:
    """``(draw,)``: that all of ``(draw, customer)`` default in one period. For a standard normal factor W, it is

    E[prod over customers of Phi((Phi^-1(pd) - loading * W) / sqrt(1 - loading^2))]
    """
    boundary, loading = special.ndtri(pds)[..., np.newaxis], loadings[..., np.newaxis]
    given_factor = special.ndtr((boundary - loading * _FACTOR) / np.sqrt(1 - loading**2))
    return np.asarray(given_factor.prod(axis=1) @ _WEIGHTS)


def implied_correlation(both: float, first: float, second: float) -> float:
    """The asset correlation at which two firms with these PDs default together with probability ``both``.

    It inverts Plackett's integral of the bivariate normal density. NaN where either firm cannot default.
    """
    if min(first, second) <= 0 or max(first, second) >= 1:
        return np.nan
    h, k = special.ndtri([first, second])
    angle = np.linspace(0, np.copysign(np.pi / 2 - 1e-6, both - first * second), 2001)
    density = np.exp(-(h**2 + k**2 - 2 * h * k * np.sin(angle)) / (2 * np.cos(angle) ** 2)) / (2 * np.pi)
    excess = integrate.cumulative_trapezoid(density, np.abs(angle), initial=0)
    return float(np.sin(np.interp(abs(both - first * second), excess, angle)))


def both_default(monthly: Array, loadings: Array, months: int) -> Array:
    """``(draw,)``: that both of ``(draw, 2)`` customers default within ``months``, with a new factor each month."""
    either = monthly.sum(axis=1) - all_default(monthly, loadings)
    return np.asarray((_within(monthly, months).sum(axis=1) - _within(either, months)).clip(min=0))


def yearly_correlation(pds: Array, loadings: Array) -> float:
    """The one-period asset correlation that gives ``(draw, 2)`` customers their mean joint default over a year."""
    yearly = pds.mean(axis=0, keepdims=True)  # Uncertainty that the two PDs share is no correlation.
    both = both_default(np.broadcast_to(_within(yearly, 1 / 12), loadings.shape), loadings, 12)
    return implied_correlation(float(both.mean()), *yearly[0])


def _within(pds: Array, periods: float) -> Array:
    """``1 - (1 - pd)^periods``: the PD over so many periods, from that of one."""
    return np.asarray(-np.expm1(periods * np.log1p(-pds)))


def joint_defaults(customers: Sequence[str], pds: Array, loadings: Array, months: int, interval: float) -> pd.DataFrame:
    """Pairs of the first customers within ``months``, and the first few all in one month.

    The factor is new each month, as in the simulator.
    """
    pds, loadings = np.broadcast_arrays(pds, loadings)
    monthly, rows = _within(pds, 1 / 12), []
    for pair in map(list, itertools.combinations(range(min(len(customers), MOST_PAIRED)), 2)):
        both, alone = both_default(monthly[:, pair], loadings[:, pair], months), _within(monthly[:, pair], months)
        correlation = yearly_correlation(pds[:, pair], loadings[:, pair])
        rows.append((" and ".join(customers[each] for each in pair), both, alone.prod(axis=1), correlation))
    for count in range(3, min(len(customers), MOST_TOGETHER) + 1, 2):
        together = _within(all_default(monthly[:, :count], loadings[:, :count]), months)
        independent = _within(monthly[:, :count].prod(axis=1), months)
        rows.append((f"the {count} largest, all in one month", together, independent, np.nan))
    ends = [(1 - interval) / 2, (1 + interval) / 2]
    return pd.DataFrame(
        [(name, joint.mean(), *np.quantile(joint, ends), alone.mean(), rho) for name, joint, alone, rho in rows],
        columns=["customers", "mean", "lower", "upper", "if_independent", "yearly_correlation"],
    )
