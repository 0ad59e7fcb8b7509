"""The changing model's log density and its gradient in one pass over the days, for the sampler.

It is the density of `ChangingVolatility.pymc`, which the tests hold it to. Each price's inversion is read from
`Months.runs`, by a cubic through the four nearest volatilities.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numba.extending import register_jitable

from firmrisk.data.parameters import Array
from firmrisk.inference.kernel_op import NUMBA_OPTIONS, LogDensity
from firmrisk.simulate.market.changing.months import DAYS_PER_LOG, LOWEST_NODE, NODE_SPACING, NODES

LONG_RUN, VARIABILITY, PERSISTENCE, FREEDOM, DRIFT, STATES = range(6)
"""The place of each parameter in the point. The months' states come last."""


@register_jitable(**NUMBA_OPTIONS)  # type: ignore[untyped-decorator]
def _expected_variances(variability: float, persistence: float, states: Array, shares: Array) -> Array:
    """Each month's variance until maturity, over the long-run one, and half its slopes: ``(4, month)``.

    The slopes are in the state, the variability and the persistence.
    """
    found, kept = np.zeros((4, len(states))), 1.0
    for ahead in range(len(shares)):
        kept_slope, kept = (ahead + 1) * kept, kept * persistence
        spread = variability * (1 - kept * kept)
        for month in range(len(states)):
            state = states[month]
            term = shares[ahead, month] * math.exp(2 * variability * (kept * state + spread))
            found[0, month] += term
            found[1, month] += term * variability * kept
            found[2, month] += term * (kept * state + 2 * spread)
            found[3, month] += term * variability * (state - 2 * variability * kept) * kept_slope
    return found


def log_density(
    point: Array, returns: Array, root_step: Array, jacobians: Array, counts: Array, shares: Array
) -> tuple[Array, Array]:
    """The log density of the states and the returns, without the t's normalising constant, and its gradient.

    With ``error = return / sqrt(step) - (drift - sigma**2 / 2) sqrt(step)``, each return adds

        -(freedom + 1) / 2 * log(1 + error**2 / ((freedom - 2) sigma**2)) - log(sigma) - log(elasticity)

    ``returns``, ``root_step`` and ``jacobians`` are `Months.runs`, ``counts`` the returns in each month, and ``shares``
    is ``(month ahead, month)``. A name ``by_x`` is a derivative with respect to ``x``.
    """
    long_run, variability, persistence = point[LONG_RUN], point[VARIABILITY], point[PERSISTENCE]
    freedom, drift = point[FREEDOM], point[DRIFT]
    total, gradient = 0.0, np.zeros(len(point))
    coming = _expected_variances(variability, persistence, point[STATES:], shares)
    for month in range(len(point) - STATES):
        state = point[STATES + month]

        # The AR(1) of the states, whose first is a standard normal.
        kept, before = (persistence, point[STATES + month - 1]) if month else (0.0, 0.0)
        spread = 1 - kept * kept
        scaled_shock = (state - kept * before) / spread
        total -= (scaled_shock * scaled_shock * spread + math.log(2 * math.pi * spread)) / 2
        gradient[STATES + month] -= scaled_shock
        if month:
            gradient[STATES + month - 1] += kept * scaled_shock
            gradient[PERSISTENCE] += scaled_shock * before - kept * scaled_shock * scaled_shock + kept / spread

        # The table's place at the volatility of valuation; six times the cubic's weights w, and their slopes s.
        expected, by_state, by_variability, by_persistence = coming[:, month]
        place = math.log(long_run * math.sqrt(expected) / LOWEST_NODE) / NODE_SPACING
        inside = 1 < place < NODES - 2.000001
        place = place if inside else NODES - 2.000001 if place > 1 else 1.0
        node, t = int(place), place - int(place)
        w0, w1, w2, w3 = -t * (t - 1) * (t - 2), 3 * (t * t - 1) * (t - 2), -3 * t * (t + 1) * (t - 2), t * (t * t - 1)
        s0, s1, s2, s3 = -3 * t * t + 6 * t - 2, 9 * t * t - 12 * t - 3, -9 * t * t + 6 * t + 6, 3 * t * t - 1
        j0, j1, j2, j3 = jacobians[node - 1 : node + 3, month]

        # The month's returns, each over the root of its time step.
        log_volatility = math.log(long_run) + variability * state
        variance, count = math.exp(2 * log_volatility), counts[month]
        growth, precision = drift - variance / 2, 1 / ((freedom - 2) * variance)
        logs = weighted_squares = by_growth = by_place = 0.0
        for run in range(root_step.shape[1]):
            product = 1.0
            for day in range(DAYS_PER_LOG):
                r0, r1 = returns[node - 1, month, run, day], returns[node, month, run, day]
                r2, r3 = returns[node + 1, month, run, day], returns[node + 2, month, run, day]
                error = (w0 * r0 + w1 * r1 + w2 * r2 + w3 * r3) * (1 / 6) - growth * root_step[month, run, day]
                factor = 1 + precision * error * error
                weighted_error = (freedom + 1) * precision * error / factor
                product *= factor
                weighted_squares += weighted_error * error
                by_growth += weighted_error * root_step[month, run, day]
                by_place -= weighted_error * (s0 * r0 + s1 * r1 + s2 * r2 + s3 * r3)
            logs += math.log(product)
        total -= (freedom + 1) / 2 * logs + count * log_volatility + (w0 * j0 + w1 * j1 + w2 * j2 + w3 * j3) / 6
        by_place = (by_place - (s0 * j0 + s1 * j1 + s2 * j2 + s3 * j3)) / 6

        by_log_volatility = weighted_squares - count - by_growth * variance
        by_log_valuation = by_place / NODE_SPACING if inside else 0.0
        gradient[LONG_RUN] += (by_log_volatility + by_log_valuation) / long_run
        gradient[VARIABILITY] += by_log_volatility * state + by_log_valuation * by_variability / expected
        gradient[PERSISTENCE] += by_log_valuation * by_persistence / expected
        gradient[FREEDOM] += (weighted_squares / (freedom - 2) - logs) / 2
        gradient[DRIFT] += by_growth
        gradient[STATES + month] += by_log_volatility * variability + by_log_valuation * by_state / expected
    return np.array(total), gradient


DENSITY = LogDensity(log_density)


class _ShiftedStates(pm.distributions.transforms.Transform):  # type: ignore[misc]
    """Prices fix the months' mean volatility, so a higher long-run level means lower states. This undoes that."""

    name = "shifted"

    def forward(self, value: Any, *inputs: Any) -> Any:
        return value + inputs[-1]

    def backward(self, value: Any, *inputs: Any) -> Any:
        return value - inputs[-1]

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value)


def states(name: str, excess: Any, variability: Any) -> Any:
    """The months' states, with no density of their own. ``excess`` is the log long-run level less the history's."""
    shift = excess * variability / (variability**2 + 0.004)  # It fades where the states hardly move the volatility.
    return pm.CustomDist(
        name,
        shift,
        logp=lambda value, shift: pt.zeros_like(value),
        support_point=lambda variable, size, shift: pt.full(size, -shift),
        default_transform=_ShiftedStates(),
        dims="month",
    )
