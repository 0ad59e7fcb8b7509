"""The ordered probit in NumPy: state probabilities, the likelihood and its maximum."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import optimize, special

from firmrisk.data.parameters import Array
from firmrisk.data.vetted.fragility import Survey

OPEN = 1e3
"""A log intensity that stands for infinity, below the lightest state and above the gravest."""
BETA_RANGE = (0.01, 10.0)


@dataclass(frozen=True)
class Probit:
    """The model's parameters. Each may have a first axis of draws."""

    log_medians: Array
    """``(..., class, state)``."""
    beta: Array
    shared_error: Array = field(default_factory=lambda: np.zeros(()))
    effects: Mapping[str, tuple[Array, Array]] = field(default_factory=dict)
    """By grouping, its members' shifts and slopes."""

    def __getitem__(self, draws: Any) -> Probit:
        effects = {name: (shift[draws], slope[draws]) for name, (shift, slope) in self.effects.items()}
        return Probit(self.log_medians[draws], self.beta[draws], self.shared_error[draws], effects)

    def at_rows(self, survey: Survey) -> tuple[Array, Array]:
        """``(..., row)``: the log intensity with every effect in it, and the spread."""
        error = (1 - self.shared_error[..., None]) * survey.intensity_sd**2
        shaking, spread = survey.log_intensity, np.sqrt(self.beta[..., survey.group] ** 2 + error)
        for name, (shift, slope) in self.effects.items():
            member = survey.member(name)
            shaking = shaking - shift[..., member] + spread * slope[..., member] * survey.from_centre(name)
        return shaking, spread


def edges(log_medians: Array) -> Array:
    """The log medians with an open end added at each side of the last axis."""
    ends = np.full((*log_medians.shape[:-1], 1), OPEN)
    return np.concatenate([-ends, log_medians, ends], axis=-1)


def log_between(upper: Array, lower: Array) -> Array:
    """``log(Phi(upper) - Phi(lower))``, reflected into the lower tail, where it keeps its digits."""
    high, low = special.log_ndtr(np.minimum(upper, -lower)), special.log_ndtr(np.minimum(lower, -upper))
    return np.asarray(high + np.log(-np.expm1(np.minimum(low - high, -1e-300))))


def margins(survey: Survey, model: Probit) -> tuple[Array, Array]:
    """Each row's standardised distance past the start and past the end of its state: ``(..., row)``."""
    cuts, (shaking, spread) = edges(model.log_medians), model.at_rows(survey)
    start, end = cuts[..., survey.group, survey.state], cuts[..., survey.group, survey.state + 1]
    return (shaking - start) / spread, (shaking - end) / spread


def log_probability(survey: Survey, model: Probit) -> Array:
    """The log probability of one building of each row."""
    return log_between(*margins(survey, model))


def exceedance(survey: Survey, model: Probit) -> Array:
    """Each row's probability of reaching each state above none: ``(..., row, state)``."""
    shaking, spread = model.at_rows(survey)
    return np.asarray(special.ndtr((shaking[..., None] - model.log_medians[..., survey.group, :]) / spread[..., None]))


def state_shares(exceeded: Array) -> Array:
    """The probability of each state from none up, given those of reaching each."""
    return np.asarray(np.maximum(-np.diff(exceeded, prepend=1.0, append=0.0), 0.0))


def maximum_likelihood(survey: Survey, classes: int, states: int) -> tuple[Array, Array]:
    """Each class's log medians and beta, with no prior and no pooling. NaN where the maximum is not finite."""
    found = np.full((classes, states + 1), np.nan)
    for group in range(classes):
        rows = survey.take(survey.group == group)
        overlap = [
            rows.stated[rows.state < k].max() > rows.stated[rows.state >= k].min()
            for k in range(1, states + 1)
            if len(np.unique(rows.state)) == states + 1
        ]
        if any(overlap):
            found[group] = _maximise(rows, states)
    return found[:, :-1], found[:, -1]


def _maximise(rows: Survey, states: int) -> Array:
    share = rows.count / rows.count.sum()

    def loss(theta: Array) -> tuple[float, Array]:
        steps, beta = np.r_[theta[0], np.exp(theta[1:-1])], np.exp(theta[-1])
        cuts, spread = edges(np.cumsum(steps)), np.hypot(beta, rows.intensity_sd)
        upper, lower = ((rows.log_intensity - cuts[rows.state + end]) / spread for end in (0, 1))
        log_p = log_between(upper, lower)
        rise, fall = (share * np.exp(-(z**2) / 2 - log_p) / np.sqrt(2 * np.pi) / spread for z in (upper, lower))
        by_cut = np.bincount(rows.state, rise, states + 2) - np.bincount(rows.state + 1, fall, states + 2)
        by_step = np.cumsum(by_cut[-2:0:-1])[::-1] * np.r_[1.0, steps[1:]]
        return float(-share @ log_p), np.r_[by_step, np.sum((rise * upper - fall * lower) * beta**2 / spread)]

    start = np.r_[share @ rows.log_intensity, np.full(states, -0.7)]
    limits = [(start[0] - 20, start[0] + 20), *[(-12, 3)] * (states - 1), tuple(np.log(BETA_RANGE))]
    options = {"ftol": 1e-15, "gtol": 1e-9, "maxiter": 1000}
    theta = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=limits, options=options).x
    if any(np.isclose(value, limit).any() for value, limit in zip(theta, limits, strict=True)):
        return np.full(states + 1, np.nan)
    return np.asarray(np.r_[np.cumsum(np.r_[theta[0], np.exp(theta[1:-1])]), np.exp(theta[-1])])
