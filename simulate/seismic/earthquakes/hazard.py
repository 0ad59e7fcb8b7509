"""An uncertain hazard curve: the branches of a logic tree, or a family through quantile curves."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import numpy as np
from scipy import optimize, special

from firmrisk.data.parameters import Array
from firmrisk.data.vetted.seismic import Hazard

RATES = "seismic.hazard_rates"
"""The parameter that holds each draw's curve, as annual rates at the hazard's intensities."""
MEMBERS = 1000
LEAST_SLOPE, MOST_SKEW = 1e-3, 12.0


def drawn_rates(hazard: Hazard, draws: Mapping[str, Array]) -> Array:
    """``(draw, point)``, before ``hazard_factor``. A curve that is taken as exact has one row."""
    return draws.get(RATES, hazard.rates[None])


def relative_log_rates(hazard: Hazard, draws: Mapping[str, Array]) -> Array:
    """``(draw, point)``: the log of the share of the curve's earthquakes that exceed each point."""
    rates = drawn_rates(hazard, draws)
    return np.asarray(np.log(rates / rates[:, :1]))


def alternatives(hazard: Hazard) -> tuple[Array, Array] | None:
    """The curves from which each draw takes one, ``(curve, point)``, and their weights."""
    if hazard.branches is not None and hazard.weights is not None:
        order = np.argsort(np.log(hazard.branches).sum(axis=1), kind="stable")
        return hazard.branches[order], hazard.weights[order]
    if hazard.quantiles:
        return family_of(hazard), np.full(MEMBERS, 1 / MEMBERS)
    return None


def family_of(hazard: Hazard) -> Array:
    """The `quantile_family` of a hazard, whose mean curve may be a mean of probabilities.

    A mean probability ``p`` in ``t`` years gives the rate ``-log(1 - p) / t``, which is less than the mean rate, by
    Jensen's inequality. So the mean rate is that of the family whose mean probability is ``p``. Near 1, though, ``p``
    puts no bound on the highest curves. The ratio of the two rates is therefore held to that of a family with no skew.
    """
    if hazard.years is None:
        return quantile_family(hazard.rates, hazard.quantiles)
    matched = quantile_family(hazard.rates, hazard.quantiles, hazard.as_stated)
    unskewed = quantile_family(hazard.rates, hazard.quantiles, most_skew=0.0)
    chance = np.minimum(hazard.as_stated(unskewed).mean(axis=0), 1 - 1e-16)
    most = hazard.rates * unskewed.mean(axis=0) * hazard.years / -np.log1p(-chance)
    return quantile_family(np.minimum(matched.mean(axis=0), most), hazard.quantiles)


def quantile_family(
    mean: Array,
    quantiles: Mapping[float, Array],
    averaged: Callable[[Array], Array] = np.asarray,
    most_skew: float = MOST_SKEW,
) -> Array:
    """Equally likely curves, ``(member, point)``, with these quantiles and, as nearly as they allow, this mean.

    At each intensity the log rate is linear in the normal score between neighbouring quantiles and beyond the outer
    ones, as for a lognormal. One skew then bends it, leaving the quantiles where they are, until the mean is right.
    No curve may rise with intensity. All are annual rates, and ``averaged`` turns them into what the mean is taken of.
    """
    levels = sorted(quantiles)
    knots, log_rates = special.ndtri(levels), np.log([quantiles[level] for level in levels]).T
    scores = special.ndtri((np.arange(MEMBERS) + 0.5) / MEMBERS)

    def excess(skew: float, target: float, *given: Array) -> float:
        return math.log(averaged(np.exp(_members(skew, *given))).mean() / target)

    family = np.full((len(mean) + 1, MEMBERS), np.inf)
    for point, (target, at_knots) in enumerate(zip(averaged(mean), log_rates, strict=True), 1):
        given = (scores, knots, at_knots, family[point - 1])
        if excess(-most_skew, target, *given) >= 0:
            skew = -most_skew
        elif excess(most_skew, target, *given) <= 0:
            skew = most_skew
        else:
            skew = optimize.brentq(excess, -most_skew, most_skew, args=(target, *given), xtol=1e-6)
        family[point] = _members(skew, *given)
    return np.asarray(np.exp(family[1:].T))


def _members(skew: float, scores: Array, knots: Array, at_knots: Array, ceiling: Array) -> Array:
    """The log rates at one intensity. Each of them rises with ``skew``."""
    bend, slopes = math.exp(skew), np.maximum(np.diff(at_knots) / np.diff(knots), LEAST_SLOPE)
    stretch, part = np.divmod(np.interp(scores, knots, np.arange(len(knots))), 1)
    between = np.interp(stretch + part * bend / (1 - part + part * bend), np.arange(len(knots)), at_knots)
    above = slopes[-1] * bend * np.maximum(scores - knots[-1], 0)
    below = np.minimum(slopes[0] / bend * np.maximum(knots[0] - scores, 0), 20)
    return np.asarray(np.minimum(between + np.minimum(above, 50) - below, ceiling))
