"""The default curve as a PyMC model: a logit on smooth functions of the score and features, with period effects.

A period's effect may go with its scores: when share prices crash, defaults rise by less than the scores imply. The
effects would then take up a part of the level that a new period never gets back. So the period's mean score is a
term too (Mundlak 1978). It enters less what a row's own score says of it, which leaves the curve as the average
over the periods in which such a row is found.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from firmrisk.data.inputs.curve.table import SCORE
from firmrisk.data.parameters import Array, Draws, spread_over
from firmrisk.data.runs.curve import Curve, CurveForm, Origin, Scale
from firmrisk.inference import priors
from firmrisk.inference.block import Block
from firmrisk.inference.curve.subsample import row_weights
from firmrisk.inference.libraries import load, pm, pt
from firmrisk.inference.priors import POSITIVE, Declaration
from firmrisk.simulate.curve.prediction import unseen_mean_scores, unseen_period_effects
from firmrisk.simulate.curve.terms import NODE_WEIGHTS, NODES, WAVES, Variables, design, rank, term_labels

NAME = "default_curve"
INTERCEPT, SCORE_EFFECT, SLOPE = f"{NAME}.intercept", f"{NAME}.score_effect", f"{NAME}.slope"
BEND_SD, BLANK_EFFECT = f"{NAME}.bend_sd", f"{NAME}.blank_effect"
PERIOD_SD, PERIOD_EFFECT, COEFFICIENTS = f"{NAME}.period_sd", f"{NAME}.period_effect", f"{NAME}.coefficients"
MEAN_SCORE_EFFECT = f"{NAME}.mean_score_effect"
SHARE_SD, SHAPE_SD = 1.5, 0.5
"""The SDs of the log of a monotone curve's slope: from variable to variable, and from node to node."""
WAVE_SCALES = WAVES[0] / WAVES
"""Shorter waves are expected to be smaller."""
CURVE_DRAWS = 1000


@dataclass(frozen=True)
class CurveBlock(Block):
    """A history of defaults, with a row for each firm and period that has a score."""

    form: CurveForm
    scales: Mapping[str, Scale]
    variables: Variables
    defaulted: NDArray[np.bool_]
    period: NDArray[np.int64]
    periods: tuple[str, ...]
    rows: NDArray[np.int64]
    """Each row's number in its table."""
    all_rows: bool = False
    """Give the sampler every row, and not a weighted sample of the survivors."""

    group: ClassVar[str] = "default curve"
    target_accept: ClassVar[float] = 0.9
    low_rank: ClassVar[bool] = True

    @property
    def name(self) -> str:
        return NAME

    @property
    def monotone(self) -> list[str]:
        """The score, and a snapshot's leverage and volatility."""
        return [name for name, scale in self.scales.items() if scale.direction]

    @property
    def features(self) -> list[str]:
        """The variables whose effect may take any shape."""
        return list(self.form.features)

    @property
    def coords(self) -> Mapping[str, Sequence[Any]]:
        terms = [f"{variable} {part}".strip() for variable, part in term_labels(self.scales)]
        nodes = [f"{node:g}" for node in NODES]
        coords = {"term": terms, "monotone": self.monotone, "node": nodes, "period": list(self.periods)}
        return coords | ({"feature": self.features, "wave": [str(wave) for wave in WAVES]} if self.features else {})

    @cached_property
    def terms(self) -> Array:
        """The design matrix: ``(row, term)``."""
        return design(self.scales, self.variables)

    @cached_property
    def mean_score(self) -> Array:
        """For each row, the mean rank of its period's scores, less its least-squares fit on the row's monotone terms.

        The features are left out of that fit: a few periods say too little of how each moves between periods.
        """
        terms = self.terms[:, : 1 + len(self.monotone) * len(NODES)]
        ranks = rank(self.scales[SCORE], self.variables[SCORE])
        means = (np.bincount(self.period, ranks) / np.bincount(self.period))[self.period]
        slopes = np.linalg.lstsq(terms.T @ terms, means @ terms, rcond=1e-10)[0]
        return np.asarray(means - terms @ slopes)

    @cached_property
    def weights(self) -> Array:
        """Each row's weight in `sampled`."""
        if self.all_rows:
            return np.ones(len(self.defaulted))
        in_period = self.period[:, None] == np.arange(len(self.periods))
        return row_weights(np.column_stack([self.terms, self.mean_score, in_period]), self.defaulted)

    def declarations(self) -> Sequence[Declaration]:
        found = [
            Declaration(INTERCEPT, "Log odds of default, averaged over ranks and periods", priors.normal(-4, 2)),
            Declaration(
                SCORE_EFFECT, "Rise in log odds from the best score to the worst", priors.lognormal(3, 0.7), POSITIVE
            ),
            Declaration(MEAN_SCORE_EFFECT, "Log odds per unit of the period's mean rank", priors.normal(0, 4)),
            Declaration(
                PERIOD_SD, "SD of the periods' own effects on the log odds", priors.lognormal(0.35, 0.5), POSITIVE
            ),
            Declaration(PERIOD_EFFECT, "Period's own effect on the log odds", "normal, by period_sd", dims=("period",)),
            Declaration(COEFFICIENTS, "Coefficient", "follows from the others", dims=("term",), internal=True),
        ]
        of_features = [
            Declaration(SLOPE, "Log odds for one SD of a feature's rank", priors.normal(0, 0.3), dims=("feature",)),
            Declaration(BEND_SD, "SD of the features' longest wave", priors.lognormal(0.15, 0.5), POSITIVE),
            Declaration(BLANK_EFFECT, "Log odds of a blank", priors.normal(0, 0.7), dims=("feature",)),
        ]
        return found + of_features if self.features else found

    def pymc(self) -> Any:
        with pm.Model(coords={**self.coords, "row": self.rows}) as model:
            coefficients, mean_score_effect, period_effect = self._parameters()
            terms = pm.Data("terms", self.terms, dims=("row", "term"))
            mean_score = pm.Data("mean_score", self.mean_score, dims="row")
            period = pm.Data("period_of", self.period, dims="row")
            log_odds = pt.dot(terms, coefficients) + mean_score_effect * mean_score + period_effect[period]
            observed = pm.Data("had_default", self.defaulted.astype(np.int64), dims="row")
            pm.Bernoulli("defaulted", logit_p=log_odds, observed=observed, dims="row")
        return model

    def sampled(self) -> Any:
        """The same likelihood over every default and a weighted sample of the survivors; see `row_weights`."""
        kept = self.weights > 0
        data = {
            "terms": np.column_stack([self.terms[kept], self.mean_score[kept]]),
            "period_of": self.period[kept],
            "had_default": self.defaulted[kept] * 1.0,
            "weight": self.weights[kept],
        }
        likelihood = load("firmrisk.inference.curve.kernel").WEIGHTED_LOGIT
        with pm.Model(coords=self.coords) as model:
            rows = [pm.Data(name, values) for name, values in data.items()]
            point = pt.concatenate([each.ravel() for each in self._parameters()])
            pm.Potential("defaulted", likelihood(point, *rows)[0])
        return model

    def _parameters(self) -> list[Any]:
        """Add the priors to the current model, and return the effects of the terms, the mean score and the periods."""
        share = SHARE_SD * pm.Normal("share_z", dims="monotone")
        shape = pt.exp(share[:, None] + SHAPE_SD * pm.Normal("shape_z", dims=("monotone", "node")))
        slopes = self.variable(SCORE_EFFECT) * shape / pt.sum(NODE_WEIGHTS * shape)
        parts = [self.variable(INTERCEPT)[None], slopes.ravel()]
        if self.features:
            waves = self.variable(BEND_SD) * WAVE_SCALES * pm.Normal("wave_z", dims=("feature", "wave"))
            slope, blank = self.variable(SLOPE)[:, None], self.variable(BLANK_EFFECT)[:, None]
            parts.append(pt.concatenate([slope, waves, blank], axis=1).ravel())
        coefficients = pm.Deterministic(COEFFICIENTS, pt.concatenate(parts), dims="term")

        # Measured from their own mean, so that they do not trade off against the intercept.
        period_z = pm.Normal("period_z", dims="period")
        effect = pm.Deterministic(PERIOD_EFFECT, self.variable(PERIOD_SD) * (period_z - period_z.mean()), dims="period")
        return [coefficients, self.variable(MEAN_SCORE_EFFECT), effect]

    def fitted_log_odds(self, draws: Draws) -> Array:
        """Each row's log odds in its own period: ``(draw, row)``."""
        of_period = np.outer(draws[MEAN_SCORE_EFFECT], self.mean_score) + draws[PERIOD_EFFECT][:, self.period]
        return np.asarray(draws[COEFFICIENTS] @ self.terms.T + of_period)

    def curve(self, draws: Draws) -> Curve:
        """What is kept of a fit, to apply it to other firms."""
        kept = spread_over(len(draws[PERIOD_SD]), CURVE_DRAWS)
        effects = unseen_period_effects(draws[PERIOD_SD][kept], len(self.periods))
        effects += draws[MEAN_SCORE_EFFECT][kept] * unseen_mean_scores(self.mean_score, len(kept))
        origin = Origin(rows=len(self.defaulted), defaults=int(self.defaulted.sum()), periods=self.periods)
        return Curve(self.form, self.scales, origin, draws[COEFFICIENTS][kept], effects)

    def replicate(self, rng: np.random.Generator) -> tuple[Self, Draws]:
        truth = self.draw_priors(rng)
        truth["share_z"] = rng.normal(size=(1, len(self.monotone)))
        truth["shape_z"] = rng.normal(size=(1, len(self.monotone), len(NODES)))
        truth["period_z"] = rng.normal(size=(1, len(self.periods)))
        shape = np.exp(SHARE_SD * truth["share_z"].T + SHAPE_SD * truth["shape_z"][0])
        coefficients = [*truth[INTERCEPT], *truth[SCORE_EFFECT] * shape.ravel() / np.sum(shape @ NODE_WEIGHTS)]
        if self.features:
            truth["wave_z"] = rng.normal(size=(1, len(self.features), len(WAVES)))
            for slope, waves, blank in zip(truth[SLOPE][0], truth["wave_z"][0], truth[BLANK_EFFECT][0], strict=True):
                coefficients += [slope, *truth[BEND_SD] * WAVE_SCALES * waves, blank]
        truth[COEFFICIENTS] = np.array([coefficients])
        truth[PERIOD_EFFECT] = truth[PERIOD_SD] * (truth["period_z"] - truth["period_z"].mean())
        defaulted = rng.random(len(self.defaulted)) < expit(self.fitted_log_odds(truth)[0])
        return replace(self, defaulted=defaulted), truth

    def statistics(self) -> Mapping[str, float]:
        return {"the default rate": float(self.defaulted.mean())}
