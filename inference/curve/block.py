"""The default curve as a PyMC model: a logit on smooth functions of the score and features, with period effects.

A period's effect may go with its scores: when share prices crash, defaults rise by less than the scores imply. The
effects would then take up a part of the level that a new period never gets back. So the period's mean score is a
term too (Mundlak 1978). It enters less what a row's own score says of it, which leaves the curve as the average
over the periods in which such a row is found.

With several years ahead, today's row also predicts default in year k among the firms that are still there (Duan, Sun
and Wang 2012). Those years share the first year's shape. Each effect fades as k^-fade, and drifts as a random walk in
log k. The period effect is that of the period in which the outcome falls.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from firmrisk.data.inputs.curve.panel import LaterYears
from firmrisk.data.parameters import Array, Draws, spread_over
from firmrisk.data.runs.curve import Curve, CurveForm, Origin, Scale
from firmrisk.data.vetted.curve import SCORE
from firmrisk.inference import priors
from firmrisk.inference.block import Block
from firmrisk.inference.curve.subsample import FEWEST_SURVIVORS, row_weights
from firmrisk.inference.libraries import load, pm, pt
from firmrisk.inference.priors import POSITIVE, Declaration
from firmrisk.simulate.curve.prediction import unseen_mean_scores, unseen_period_effects
from firmrisk.simulate.curve.terms import NODE_WEIGHTS, NODES, WAVES, Variables, design, rank, scale_of, term_labels

NAME = "default_curve"
INTERCEPT, SCORE_EFFECT, SLOPE = f"{NAME}.intercept", f"{NAME}.score_effect", f"{NAME}.slope"
BEND_SD, BLANK_EFFECT = f"{NAME}.bend_sd", f"{NAME}.blank_effect"
PERIOD_SD, PERIOD_EFFECT, COEFFICIENTS = f"{NAME}.period_sd", f"{NAME}.period_effect", f"{NAME}.coefficients"
MEAN_SCORE_EFFECT = f"{NAME}.mean_score_effect"
FADE, DRIFT_SD, INTERCEPT_STEP = f"{NAME}.fade", f"{NAME}.drift_sd", f"{NAME}.intercept_step"
LATER_COEFFICIENTS = f"{NAME}.later_coefficients"
SHARE_SD, SHAPE_SD = 1.5, 0.5
"""The SDs of the log of a monotone curve's slope: from variable to variable, and from node to node."""
WAVE_SCALES = WAVES[0] / WAVES
"""Shorter waves are expected to be smaller."""
FEATURE_DRIFT = 0.3
"""A feature's slope drifts by this share of ``drift_sd``. It drifts in plain terms, and may change its sign."""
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
    firm: NDArray[np.int64]
    """A number for each row's firm."""
    later: LaterYears
    years: int = 1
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
        """The score, with a snapshot's leverage and volatility; or the ratios of accounts."""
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
        if self.features:
            coords |= {"feature": self.features, "wave": [str(wave) for wave in WAVES]}
        if self.years > 1:
            coords |= {"later_year": [str(year) for year in range(2, self.years + 1)], "variable": list(self.scales)}
        return coords

    @cached_property
    def terms(self) -> Array:
        """The design matrix: ``(row, term)``."""
        return design(self.scales, self.variables)

    @cached_property
    def score_ranks(self) -> Array:
        """Each row's rank by its score, from 0 for the riskiest to 1."""
        scale = scale_of(self.variables[SCORE], self.defaulted, -1)
        return np.full(len(self.defaulted), 0.5) if scale is None else rank(scale, self.variables[SCORE])

    @cached_property
    def mean_score(self) -> Array:
        """For each row, the mean rank of its period's scores, less its least-squares fit on the row's monotone terms.

        The features are left out of that fit: a few periods say too little of how each moves between periods.
        """
        terms = self.terms[:, : 1 + len(self.monotone) * len(NODES)]
        means = (np.bincount(self.period, self.score_ranks) / np.bincount(self.period))[self.period]
        slopes = np.linalg.lstsq(terms.T @ terms, means @ terms, rcond=1e-10)[0]
        return np.asarray(means - terms @ slopes)

    def outcomes(self, year: int) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.bool_]]:
        """The rows that predict an outcome in this year ahead, that outcome's period, and whether it is a default."""
        if year == 1:
            return np.arange(len(self.period)), self.period, self.defaulted
        found = self.later.where(self.later.year == year)
        return found.row, found.period, found.defaulted

    @cached_property
    def weights(self) -> list[Array]:
        """For each year ahead, the weight in `sampled` of each of its `outcomes`."""
        found = []
        for year in range(1, self.years + 1):
            row, period, defaulted = self.outcomes(year)
            terms = np.column_stack([self.terms[row], self.mean_score[row], period[:, None] == np.unique(period)])
            fewest = FEWEST_SURVIVORS if year == 1 else FEWEST_SURVIVORS // min(self.years - 1, 4)
            found.append(np.ones(len(row)) if self.all_rows else row_weights(terms, defaulted, fewest))
        return found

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
        of_later_years = [
            Declaration(FADE, "Power of the year by which effects fade", priors.lognormal(0.4, 0.5), POSITIVE),
            Declaration(DRIFT_SD, "SD of each effect's drift over the years", priors.lognormal(0.4, 0.5), POSITIVE),
            Declaration(
                INTERCEPT_STEP, "Rise in log odds from the year before", priors.normal(0, 0.5), dims=("later_year",)
            ),
            Declaration(
                LATER_COEFFICIENTS,
                "Coefficient in a later year",
                "follows from the others",
                dims=("later_year", "term"),
                internal=True,
            ),
        ]
        return found + (of_features if self.features else []) + (of_later_years if self.years > 1 else [])

    def pymc(self) -> Any:
        with pm.Model(coords={**self.coords, "row": self.rows}, model=None) as model:
            coefficients, mean_score_effect, period_effect = self._parameters()
            terms = pm.Data("terms", self.terms, dims=("row", "term"))
            mean_score = pm.Data("mean_score", self.mean_score, dims="row")
            period = pm.Data("period_of", self.period, dims="row")
            log_odds = pt.dot(terms, coefficients) + mean_score_effect * mean_score + period_effect[period]
            observed = pm.Data("had_default", self.defaulted.astype(np.int64), dims="row")
            pm.Bernoulli("defaulted", logit_p=log_odds, observed=observed, dims="row")
            if self.years > 1:
                model.add_coord("later_outcome", np.arange(len(self.later.row)))
                later_coefficients, fading = self._later_years(coefficients)
                row = pm.Data("row_of_later", self.later.row, dims="later_outcome")
                year = pm.Data("year_of_later", self.later.year, dims="later_outcome")
                period = pm.Data("period_of_later", self.later.period, dims="later_outcome")
                by_year = pt.dot(terms, later_coefficients.T) + pt.outer(mean_score, mean_score_effect * fading)
                log_odds = by_year[row, year - 2] + period_effect[period]
                observed = pm.Data("had_later_default", self.later.defaulted.astype(np.int64), dims="later_outcome")
                pm.Bernoulli("defaulted_later", logit_p=log_odds, observed=observed, dims="later_outcome")
        return model

    def sampled(self) -> Any:
        """The same likelihood over every default and a weighted sample of the survivors; see `row_weights`."""
        parts = []
        for index, weight in enumerate(self.weights):
            row, period, defaulted = (each[weight > 0] for each in self.outcomes(index + 1))
            terms = np.column_stack([self.terms[row], self.mean_score[row]])
            parts.append((terms, np.full(len(row), index), period, defaulted * 1.0, weight[weight > 0]))
        names = ("terms", "year_of", "period_of", "had_default", "weight")
        likelihood = load("firmrisk.inference.curve.kernel").WEIGHTED_LOGIT
        with pm.Model(coords=self.coords, model=None) as model:
            rows = [pm.Data(name, np.concatenate(each)) for name, *each in zip(names, *parts, strict=True)]
            coefficients, mean_score_effect, period_effect = self._parameters()
            point = [period_effect, coefficients, mean_score_effect[None]]
            if self.years > 1:
                later, fading = self._later_years(coefficients)
                point.append(pt.concatenate([later, mean_score_effect * fading[:, None]], axis=1).ravel())
            pm.Potential("defaulted", likelihood(pt.concatenate(point), period_effect.shape[0], *rows)[0])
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

    def _later_years(self, coefficients: Any) -> tuple[Any, Any]:
        """Add the later years' priors to the current model, and return their coefficients and k^-fade.

        A monotone variable's coefficients are multiplied by k^-fade exp(drift), and so stay positive. A feature's are
        multiplied by k^-fade, and the drift is added to its slope.
        """
        fading = pt.exp(-self.variable(FADE) * pm.Data("log_year", self._log_years, dims="later_year"))
        steps = pm.Normal("drift_z", dims=("later_year", "variable"))
        drift = self.variable(DRIFT_SD) * pt.dot(pm.Data("walk", self._walk), steps)
        in_logs, in_slope = (pm.Data(name, each, dims=("variable", "term")) for name, each in self._drifting.items())
        factor = fading[:, None] * pt.exp(pt.dot(drift, in_logs))
        effects = factor * coefficients + pt.dot(drift, in_slope)
        intercept = coefficients[0] + pt.cumsum(self.variable(INTERCEPT_STEP))
        later = pt.concatenate([intercept[:, None], effects[:, 1:]], axis=1)
        return pm.Deterministic(LATER_COEFFICIENTS, later, dims=("later_year", "term")), fading

    @property
    def _log_years(self) -> Array:
        return np.log(np.arange(2, self.years + 1))

    @property
    def _walk(self) -> Array:
        """``(later year, step)``: sums standard normal steps to a random walk whose variance in year k is log k."""
        return np.asarray(np.tri(self.years - 1) * np.sqrt(np.diff(self._log_years, prepend=0)))

    @property
    def _drifting(self) -> dict[str, Array]:
        """``(variable, term)``: where each variable's drift enters a coefficient's log, or the coefficient itself."""
        owner, part = np.array(term_labels(self.scales)).T
        own = np.array(list(self.scales))[:, None] == owner
        return {
            "drift_in_logs": own * np.isin(owner, self.monotone) * 1.0,
            "drift_in_slope": own * (part == "slope") * FEATURE_DRIFT,
        }

    def effects_by_year(self, draws: Draws) -> tuple[Array, Array]:
        """The coefficients, as ``(draw, year, term)``, and the mean score's effects, as ``(draw, year)``."""
        first, of_mean_score = draws[COEFFICIENTS][:, None], draws[MEAN_SCORE_EFFECT][:, None]
        if self.years == 1:
            return first, of_mean_score
        fading = np.arange(1, self.years + 1) ** -draws[FADE][:, None]
        return np.concatenate([first, draws[LATER_COEFFICIENTS]], axis=1), of_mean_score * fading

    def fitted_log_odds(self, draws: Draws, year: int = 1) -> Array:
        """The log odds of each of a year's `outcomes`, in its own period: ``(draw, outcome)``."""
        coefficients, of_mean_score = (each[:, year - 1] for each in self.effects_by_year(draws))
        row, period, _ = self.outcomes(year)
        by_row = coefficients @ self.terms.T + np.outer(of_mean_score, self.mean_score)
        return np.asarray(by_row[:, row] + draws[PERIOD_EFFECT][:, period])

    def curve(self, draws: Draws) -> Curve:
        """What is kept of a fit, to apply it to other firms."""
        kept = spread_over(len(draws[PERIOD_SD]), CURVE_DRAWS)
        coefficients, of_mean_score = (each[kept] for each in self.effects_by_year(draws))
        effects = unseen_period_effects(draws[PERIOD_SD][kept], len(self.periods), self.years)
        effects += of_mean_score * unseen_mean_scores(self.mean_score, len(kept))[:, None]
        origin = Origin(rows=len(self.defaulted), defaults=int(self.defaulted.sum()), periods=self.periods)
        return Curve(self.form, self.scales, origin, coefficients, effects)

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
        if self.years > 1:
            truth["drift_z"] = rng.normal(size=(1, self.years - 1, len(self.scales)))
            truth[LATER_COEFFICIENTS] = self._later_coefficients(truth)
        defaulted = rng.random(len(self.defaulted)) < expit(self.fitted_log_odds(truth)[0])
        later = self.later.defaulted.copy()
        for year in range(2, self.years + 1):
            hazards = expit(self.fitted_log_odds(truth, year)[0])
            later[self.later.year == year] = rng.random(len(hazards)) < hazards
        return replace(self, defaulted=defaulted, later=replace(self.later, defaulted=later)), truth

    def _later_coefficients(self, truth: Draws) -> Array:
        """`_later_years` for one draw, written apart from it, year by year and term by term."""
        first, drift, found = truth[COEFFICIENTS][0], np.zeros(len(self.scales)), []
        for year in range(2, self.years + 1):
            drift += truth[DRIFT_SD] * np.sqrt(np.log(year / (year - 1))) * truth["drift_z"][0, year - 2]
            coefficients = first * year ** -truth[FADE]
            coefficients[0] = first[0] + truth[INTERCEPT_STEP][0, : year - 1].sum()
            for term, (variable, part) in enumerate(term_labels(self.scales)):
                if variable in self.monotone:
                    coefficients[term] *= np.exp(drift[list(self.scales).index(variable)])
                elif part == "slope":
                    coefficients[term] += FEATURE_DRIFT * drift[list(self.scales).index(variable)]
            found.append(coefficients)
        return np.array([found])

    def statistics(self) -> Mapping[str, float]:
        return {"the default rate": float(self.defaulted.mean())}
