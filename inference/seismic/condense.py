"""A large survey as a few hundred weighted rows with the same likelihood.

Within one class and damage state, a building's log likelihood is a smooth function of its log intensity and of that
intensity's error. So the sum over buildings is an integral, and a rule that keeps their polynomial moments keeps the
sum. By Caratheodory's theorem some few of the rows themselves, with positive weights, form such a rule; non-negative
least squares finds them. `grouping_error` measures what is lost.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.polynomial.chebyshev import chebvander
from scipy import optimize, special

from firmrisk.data.inputs.seismic.survey import Survey
from firmrisk.data.parameters import Array
from firmrisk.inference.seismic.probit import log_probability

DEGREE, ERROR_DEGREE = 7, 4
PANEL_BETAS = 3.0
"""The width of the stretch of log intensity that one rule covers, in betas."""
LEAST_BETA = 0.25
KEPT_WHOLE = 400
"""A survey of so few rows is quick as it is."""


def condense(survey: Survey) -> Survey:
    """Rows of the survey, reweighted to stand for all of it."""
    if len(survey.count) <= KEPT_WHOLE:
        return survey
    panel = np.zeros(len(survey.count), dtype=np.int64)
    for rows in (survey.group == group for group in np.unique(survey.group)):
        x = survey.log_intensity[rows]
        panels = np.ceil(np.ptp(x) / (PANEL_BETAS * _rough_beta(survey.take(rows))))
        panel[rows] = np.minimum((x - x.min()) / (np.ptp(x) or 1.0) * panels, max(panels - 1, 0))
    weights = survey.count.copy()
    cells = pd.DataFrame({"group": survey.group, "state": survey.state, "panel": panel})
    for cell in cells.groupby(["group", "state", "panel"]).indices.values():
        moments = _basis(survey.log_intensity[cell], survey.intensity_sd[cell])
        if len(cell) > len(moments):
            weights[cell] = optimize.nnls(moments, moments @ survey.count[cell], maxiter=100 * len(cell))[0]
    return replace(survey, count=weights).take(weights > 0)


def _basis(x: Array, sd: Array) -> Array:
    """Chebyshev polynomials at each row, ``(polynomial, row)``. The error's SD needs fewer degrees."""
    scaled = [(2 * (v - v.min()) / (np.ptp(v) or 1.0) - 1) for v in (x, np.log(sd**2 + LEAST_BETA**2))]
    of_x, of_sd = (chebvander(v, DEGREE).T for v in scaled)
    degrees = range(min(DEGREE, ERROR_DEGREE) + 1 if np.ptp(sd) else 1)
    return np.concatenate([of_x[: DEGREE + 1 - degree] * of_sd[degree] for degree in degrees])


def _rough_beta(rows: Survey) -> float:
    """The curves' spread, from the polyserial correlation of damage with log intensity."""
    share = rows.count / rows.count.sum()
    x, state = (v - share @ v for v in (rows.log_intensity, rows.state))
    cuts = special.ndtri(np.clip(np.cumsum(np.bincount(rows.state, share))[:-1], 0, 1))
    sd, density = np.sqrt(share @ x**2), np.exp(-(cuts**2) / 2).sum() / np.sqrt(2 * np.pi)
    if sd * density < 1e-12:
        return LEAST_BETA
    correlation = np.clip(abs(share @ (x * state)) / (sd * density), 0.3, 0.998)
    return float(min(sd * np.sqrt(1 - correlation**2) / correlation, 1.0))


def grouping_error(survey: Survey, condensed: Survey, log_medians: Array, beta: Array) -> float:
    """The SD, over these draws, of the whole survey's log likelihood less the condensed one's.

    It bounds, in posterior SDs, how far condensing moves any posterior mean.
    """
    gaps = [
        log_probability(survey, *draw) @ survey.count - log_probability(condensed, *draw) @ condensed.count
        for draw in zip(log_medians, beta, strict=True)
    ]
    return float(np.std(gaps))
