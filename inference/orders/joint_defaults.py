"""How likely customers are to default together: equation (6) of Yamanaka and Kinoshita (2018)."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from firmrisk.data.parameters import Array

MOST_PAIRED, MOST_TOGETHER = 4, 9
_FACTOR = np.linspace(-10, 8, 721)
_WEIGHTS = np.exp(-(_FACTOR**2) / 2) / np.exp(-(_FACTOR**2) / 2).sum()


def all_default(pds: Array, loadings: Array) -> Array:
    """``(draw,)``: equation (6), that all of ``(draw, customer)`` default in one period with these PDs."""
    boundary, loading = special.ndtri(pds)[..., np.newaxis], loadings[..., np.newaxis]
    given_factor = special.ndtr((boundary - loading * _FACTOR) / np.sqrt(1 - loading**2))
    return np.asarray(given_factor.prod(axis=1) @ _WEIGHTS)


def joint_defaults(customers: Sequence[str], pds: Array, loadings: Array, months: int, interval: float) -> pd.DataFrame:
    """Pairs of the first customers within ``months``, and the first few all in one month.

    The factor is new each month, as in the simulator.
    """
    pds, loadings = np.broadcast_arrays(pds, loadings)
    monthly = -np.expm1(np.log1p(-pds) / 12)

    def within(probability: Array) -> Array:
        return np.asarray(-np.expm1(months * np.log1p(-probability)))

    rows = []
    for pair in map(list, itertools.combinations(range(min(len(customers), MOST_PAIRED)), 2)):
        either = monthly[:, pair].sum(axis=1) - all_default(monthly[:, pair], loadings[:, pair])
        both = (within(monthly[:, pair]).sum(axis=1) - within(either)).clip(min=0)
        rows.append((" and ".join(customers[each] for each in pair), both, within(monthly[:, pair]).prod(axis=1)))
    for count in range(3, min(len(customers), MOST_TOGETHER) + 1, 2):
        together = within(all_default(monthly[:, :count], loadings[:, :count]))
        rows.append((f"the {count} largest, all in one month", together, within(monthly[:, :count].prod(axis=1))))
    ends = [(1 - interval) / 2, (1 + interval) / 2]
    return pd.DataFrame(
        [(name, joint.mean(), *np.quantile(joint, ends), alone.mean()) for name, joint, alone in rows],
        columns=["customers", "mean", "lower", "upper", "if_independent"],
    )
