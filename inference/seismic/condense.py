"""A large survey as far fewer weighted rows with the same likelihood.

Within one class, damage state, area and event, a building's log likelihood is a smooth function of its log
intensity and of that intensity's error. So the sum over buildings is an integral, and a rule that keeps their
polynomial moments keeps the sum. Where the error follows the intensity, that is Gauss's rule. Elsewhere, some few of
the rows themselves form such a rule, and non-negative least squares finds them. `condensing_error` gives the error.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.polynomial.chebyshev import chebvander
from scipy import optimize, special

from firmrisk.data.parameters import Array, Indices
from firmrisk.data.vetted.fragility import Survey
from firmrisk.inference.seismic.probit import Probit, log_probability

MOST_NODES, MOST_DEGREE, ERROR_DEGREE = 6, 7, 4
NODE_ERRORS = (3.0, 0.012, 0.002, 2e-4, 2e-5)
"""Roughly what a rule of 1, 2, 3... nodes misses of one building's log likelihood, if the probit's SD is 1."""
CELL_ERROR = 0.01
PANEL_BETAS = 3.0
"""The width of the stretch of log intensity that one rule covers, in betas."""
LEAST_BETA = 0.25
STEEPEST_GROUP = 6.0
"""The probit's slope that is allowed for within an area or an event."""
KEPT_WHOLE = 1000
"""A survey of so few rows is quick as it is."""


def condense(survey: Survey, groupings: Sequence[str] = ()) -> Survey:
    """Weighted rows that stand for the survey, in a model with effects for these ``groupings``."""
    if len(survey.count) <= KEPT_WHOLE:
        return survey
    panel, slope = np.zeros(len(survey.count), dtype=np.int64), np.empty(len(survey.count))
    for rows in (survey.group == group for group in np.unique(survey.group)):
        x, beta = survey.log_intensity[rows], _rough_beta(survey.take(rows))
        panels = np.ceil(np.ptp(x) / (PANEL_BETAS * beta))
        panel[rows] = np.minimum((x - x.min()) / (np.ptp(x) or 1.0) * panels, max(panels - 1, 0))
        slope[rows] = max(1 / beta, STEEPEST_GROUP if groupings else 0)
    keys = [survey.group, survey.state, panel, *map(survey.member, ("area", "event") if groupings else ())]
    cells = pd.DataFrame(dict(enumerate(keys))).groupby(list(range(len(keys)))).indices.values()
    rules = [_rule(survey, cell, slope[cell[0]]) for cell in cells]
    chosen, x, variance, weights = map(np.concatenate, zip(*rules, strict=True))
    kept = survey.take(chosen)
    stated = kept.stated + x - kept.log_intensity
    return replace(kept, log_intensity=x, stated=stated, intensity_sd=np.sqrt(variance), count=weights)


def _rule(survey: Survey, cell: Indices, slope: float) -> tuple[Indices, Array, Array, Array]:
    """A row of the cell for each node, and the nodes' log intensities, error variances and weights."""
    x, variance, count = survey.log_intensity[cell], survey.intensity_sd[cell] ** 2, survey.count[cell]
    share = count / count.sum()
    centre, typical = share @ x, share @ variance
    square = share @ (x - centre) ** 2
    missed = [
        count.sum() * error * share @ (slope * (x - centre)) ** (2 * nodes)
        for nodes, error in enumerate(NODE_ERRORS[: MOST_NODES - 1], 1)
    ]
    nodes = next((n for n, each in enumerate(missed, 1) if each < CELL_ERROR), MOST_NODES)
    if len(cell) <= nodes:
        return cell, x, variance, count
    trend = share @ ((x - centre) * variance) / square if square > 1e-20 else 0.0
    rest = variance - typical - trend * (x - centre)
    if count @ rest**2 < CELL_ERROR * (typical + LEAST_BETA**2) ** 2:
        at, weights = _gauss(x - centre, share, nodes)
        return cell[: len(at)], centre + at, np.maximum(typical + trend * at, 0), weights * count.sum()
    moments = _basis(x, variance, min(max(2 * nodes - 1, 2), MOST_DEGREE))
    weights = optimize.nnls(moments, moments @ count, maxiter=100 * len(cell))[0] if len(cell) > len(moments) else count
    return cell[weights > 0], x[weights > 0], variance[weights > 0], weights[weights > 0]


def _gauss(x: Array, share: Array, nodes: int) -> tuple[Array, Array]:
    """Gauss's rule for a discrete distribution, by Golub and Welsch's method."""
    powers = np.vander(x / (np.abs(x).max() or 1.0), min(nodes, len(np.unique(x))), increasing=True)
    basis = np.linalg.qr(powers * np.sqrt(share)[:, None])[0]
    at, vectors = np.linalg.eigh(basis.T @ (x[:, None] * basis))
    return at, vectors[0] ** 2


def _basis(x: Array, variance: Array, degree: int) -> Array:
    """Chebyshev polynomials at each row, ``(polynomial, row)``. The error needs fewer degrees."""
    scaled = [(2 * (v - v.min()) / (np.ptp(v) or 1.0) - 1) for v in (x, np.log(variance + LEAST_BETA**2))]
    of_x, of_error = (chebvander(v, degree).T for v in scaled)
    return np.concatenate([of_x[: degree + 1 - each] * of_error[each] for each in range(min(degree, ERROR_DEGREE) + 1)])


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


def condensing_error(survey: Survey, condensed: Survey, draws: Probit) -> float:
    """The SD, over these draws, of the whole survey's log likelihood less the condensed one's.

    It bounds, in posterior SDs, how far condensing moves any posterior mean.
    """
    gaps = [
        log_probability(survey, draws[at]) @ survey.count - log_probability(condensed, draws[at]) @ condensed.count
        for at in range(len(draws.beta))
    ]
    return float(np.std(gaps))
