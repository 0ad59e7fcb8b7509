"""The ordered probit in NumPy: state probabilities, the likelihood and its maximum."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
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


def log_between(upper: Array, lower: Array) -> Array:
    """``log(Phi(upper) - Phi(lower))``, reflected into the lower tail, where it keeps its digits."""
    high, low = special.log_ndtr(np.minimum(upper, -lower)), special.log_ndtr(np.minimum(lower, -upper))
    return np.asarray(high + np.log(-np.expm1(np.minimum(low - high, -1e-300))))


def margins(survey: Survey, model: Probit) -> tuple[Array, Array]:
    """Each row's standardised distance past the start and past the end of its state: ``(..., row)``."""
    ends = np.full_like(model.log_medians[..., :1], OPEN)
    cuts, (shaking, spread) = np.concatenate([-ends, model.log_medians, ends], axis=-1), model.at_rows(survey)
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
        if len(np.unique(rows.state)) < states + 1:
            continue
        if any(rows.stated[rows.state < k].max() > rows.stated[rows.state >= k].min() for k in range(1, states + 1)):
            found[group] = _maximise(replace(rows, group=np.zeros_like(rows.group)), states)
    return found[:, :-1], found[:, -1]


def _maximise(rows: Survey, states: int) -> Array:
    """One class's log medians and beta. The search is over the first log median, the log gaps and the log of beta."""
    share = rows.count / rows.count.sum()

    def curves(theta: Array) -> Probit:
        log_median, *log_gaps, log_beta = theta
        return Probit(np.cumsum([log_median, *np.exp(log_gaps)])[None], np.exp([log_beta]))

    def loss(theta: Array) -> float:
        return float(-share @ log_probability(rows, curves(theta)))

    start = np.r_[share @ rows.log_intensity, np.full(states, -0.7)]
    limits = [(start[0] - 20, start[0] + 20), *[(-12, 3)] * (states - 1), tuple(np.log(BETA_RANGE))]
    options = {"ftol": 1e-15, "gtol": 1e-9, "maxiter": 1000}
    theta = optimize.minimize(loss, start, jac="3-point", method="L-BFGS-B", bounds=limits, options=options).x
    if any(np.isclose(value, limit).any() for value, limit in zip(theta, limits, strict=True)):
        return np.full(states + 1, np.nan)
    return np.append(curves(theta).log_medians, curves(theta).beta)
