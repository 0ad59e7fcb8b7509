"""The PDs that a fitted default curve gives in a period not yet seen."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit, ndtri

from firmrisk.data.inputs.curve.table import SCORE
from firmrisk.data.parameters import Array
from firmrisk.data.runs.curve import Curve
from firmrisk.simulate.curve.terms import Variables, design

ROWS_AT_ONCE = 512
_EFFECT_STEP, _SCORE_STEP = np.sqrt(2), np.sqrt(3)
"""They differ from each other and from the golden ratio, which spreads the hazard's draws, so none move together."""


def _levels(step: float, count: int) -> Array:
    """Probabilities spread evenly along the draws, which leaves far less Monte Carlo error than random ones."""
    return np.asarray((0.5 + step * np.arange(count)) % 1)


def unseen_period_effects(period_sd: Array, periods: int) -> Array:
    """For each draw, a new period's effect, measured from the mean of the ``periods`` seen, which is uncertain too."""
    return np.asarray(period_sd * np.sqrt(1 + 1 / periods) * ndtri(_levels(_EFFECT_STEP, len(period_sd))))


def unseen_mean_scores(seen: Array, count: int) -> Array:
    """For each of ``count`` draws, a new period's mean score. It is unknown, and is drawn from the history's rows."""
    return np.asarray(np.sort(seen)[(_levels(_SCORE_STEP, count) * len(seen)).astype(int)])


def pd_draws(curve: Curve, variables: Variables) -> Iterator[NDArray[np.float32]]:
    """The PD of each row at each draw, a few rows at a time: ``(row, draw)``. Single precision halves the time."""
    terms = design(curve.scales, variables).astype(np.float32)
    coefficients = curve.coefficients.T.astype(np.float32)
    coefficients[0] += curve.period_effects.astype(np.float32)
    for start in range(0, len(terms), ROWS_AT_ONCE):
        with np.errstate(over="ignore"):
            pds = 1 / (1 + np.exp(-terms[start : start + ROWS_AT_ONCE] @ coefficients))
        yield pds


def summarise_rows(draws: Iterable[NDArray[np.float32]], interval: float) -> pd.DataFrame:
    """Each row's ``mean``, ``sd``, ``median``, ``lower`` and ``upper``, from what `pd_draws` gives."""
    parts = []
    for pds in draws:
        places = np.array([0.5, (1 - interval) / 2, (1 + interval) / 2]) * (pds.shape[1] - 1)
        ordered = np.sort(pds, axis=1)  # Several times quicker than np.quantile, and interpolated likewise.
        below, share = places.astype(int), places % 1
        quantiles = (1 - share) * ordered[:, below] + share * ordered[:, below + 1]
        parts.append(np.column_stack([pds.mean(axis=1), pds.std(axis=1, ddof=1), quantiles]))
    return pd.DataFrame(np.concatenate(parts), columns=["mean", "sd", "median", "lower", "upper"])


def plug_in(curve: Curve, variables: Variables) -> Array:
    """Each row's PD at the mean coefficients, in an average period."""
    return np.asarray(expit(design(curve.scales, variables) @ curve.coefficients.mean(axis=0)))


def outside(curve: Curve, variables: Variables) -> dict[str, NDArray[np.bool_]]:
    """For each variable that has any, the rows beyond the values that the curve has seen."""
    scored = ~np.isnan(variables[SCORE])
    rows = {
        name: scored & ((variables[name] < scale.values[0]) | (variables[name] > scale.values[-1]))
        for name, scale in curve.scales.items()
    }
    return {name: each for name, each in rows.items() if each.any()}


def unseen_blanks(curve: Curve, variables: Variables) -> dict[str, NDArray[np.bool_]]:
    """For each feature that was never blank in the history, the rows with a score in which it is."""
    scored = ~np.isnan(variables[SCORE])
    rows = {name: scored & np.isnan(variables[name]) for name, scale in curve.scales.items() if not scale.has_blanks}
    return {name: each for name, each in rows.items() if each.any()}


def unfamiliar(curve: Curve, variables: Variables) -> Iterator[str]:
    """A sentence for each way in which some rows are unlike any that the curve has seen."""
    for name, rows in outside(curve, variables).items():
        least, *_, most = curve.scales[name].values
        yield (
            f"In {rows.sum():,} rows the {name} is outside the range that the curve has seen, {least:.3g} to "
            f"{most:.3g}, where it is flat."
        )
    for name, rows in unseen_blanks(curve, variables).items():
        yield f"In {rows.sum():,} rows the {name} is blank, which it never was before. Its prior sets the effect."
