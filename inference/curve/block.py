"""The default curve as a PyMC model: a logit on smooth functions of the score and features, with period effects.

    logit(PD[row]) = terms[row] . coefficients + mean_score_effect * mean_score[row] + period_effect[period of row]

A period's effect may be correlated with its scores: when share prices crash, defaults rise by less than the scores
imply. That would bias the PDs of a new period, so the period's mean score is a term too (Mundlak 1978). It enters as
its residual on the row's own score, which leaves the curve as the average over the periods that have such rows.

With several years ahead, today's row also predicts default in year k among the firms that are still there (Duan, Sun
and Wang 2012). Those years share the first year's shape. Each effect fades as k^-fade, and drifts as a random walk in
log k. The period effect is that of the period in which the outcome falls.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit
from threadpoolctl import threadpool_limits

from firmrisk.data.inputs.curve.panel import LaterYears
from firmrisk.data.parameters import Array, Draws, spread_over
from firmrisk.data.runs.curve import Curve, CurveForm, Origin, Scale
from firmrisk.data.vetted.curve import SCORE
from firmrisk.inference.block import Block
from firmrisk.inference.curve.subsample import FEWEST_SURVIVORS, row_weights
from firmrisk.inference.libraries import pm, pt
from firmrisk.inference.priors import POSITIVE, Declaration, lognormal, normal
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

    name: ClassVar[str] = NAME
    group: ClassVar[str] = "default curve"
    target_accept: ClassVar[float] = 0.9
    low_rank: ClassVar[bool] = True

    @property
    def monotone(self) -> list[str]:
        """The score, with a snapshot's leverage and volatility; or the ratios of accounts."""
        return [name for name, scale in self.scales.items() if scale.direction]

    @property
    def coords(self) -> Mapping[str, Sequence[Any]]:
        terms = [f"{variable} {part}".strip() for variable, part in term_labels(self.scales)]
        nodes = [f"{node:g}" for node in NODES]
        coords = {"term": terms, "monotone": self.monotone, "node": nodes, "period": list(self.periods)}
        if self.form.features:
            coords |= {"feature": list(self.form.features), "wave": [str(wave) for wave in WAVES]}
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
        with threadpool_limits(1, "blas"):  # As in the sampler, so that the draws do not depend on the cores.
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
            with threadpool_limits(1, "blas"):
                found.append(np.ones(len(row)) if self.all_rows else row_weights(terms, defaulted, fewest))
        return found

    def declarations(self) -> Sequence[Declaration]:
        derived, later = partial(Declaration, prior="follows from the others", internal=True), ("later_year",)
        found = [
            Declaration(INTERCEPT, "Log odds of default, averaged over ranks and periods", normal(-4, 2)),
            Declaration(SCORE_EFFECT, "Rise in log odds from the best score to the worst", lognormal(3, 0.7), POSITIVE),
            Declaration(MEAN_SCORE_EFFECT, "Log odds per unit of the period's mean rank", normal(0, 4)),
            Declaration(PERIOD_SD, "SD of the periods' own effects on the log odds", lognormal(0.35, 0.5), POSITIVE),
            Declaration(PERIOD_EFFECT, "Period's own effect on the log odds", "normal, by period_sd", dims=("period",)),
            derived(COEFFICIENTS, "Coefficient", dims=("term",)),
        ]
        if self.form.features:
            found += [
                Declaration(SLOPE, "Log odds for one SD of a feature's rank", normal(0, 0.3), dims=("feature",)),
                Declaration(BEND_SD, "SD of the features' longest wave", lognormal(0.15, 0.5), POSITIVE),
                Declaration(BLANK_EFFECT, "Log odds of a blank", normal(0, 0.7), dims=("feature",)),
            ]
        if self.years > 1:
            found += [
                Declaration(FADE, "Power of the year by which effects fade", lognormal(0.4, 0.5), POSITIVE),
                Declaration(DRIFT_SD, "SD of each effect's drift over the years", lognormal(0.4, 0.5), POSITIVE),
                Declaration(INTERCEPT_STEP, "Rise in log odds from the year before", normal(0, 0.5), dims=later),
                derived(LATER_COEFFICIENTS, "Coefficient in a later year", dims=(*later, "term")),
            ]
        return found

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
        with pm.Model(coords=self.coords, model=None) as model:
            coefficients, mean_score_effect, period_effect = self._parameters()
            by_year = pt.concatenate([coefficients, mean_score_effect[None]])[None]  # The mean score is a last term.
            if self.years > 1:
                later, fading = self._later_years(coefficients)
                by_year = pt.vertical_stack(by_year, pt.horizontal_stack(later, mean_score_effect * fading[:, None]))
            for year, weight in enumerate(self.weights, 1):
                row, period, defaulted = (each[weight > 0] for each in self.outcomes(year))
                # As (term, outcome), the gradient takes the matrix as it lies, with no copy.
                terms = pm.Data(f"terms_{year}", np.vstack([self.terms[row].T, self.mean_score[row]]))
                log_odds = pt.dot(by_year[year - 1], terms) + period_effect[pm.Data(f"period_of_{year}", period)]
                log_likelihood = pm.Data(f"had_default_{year}", defaulted * 1.0) * log_odds - pt.softplus(log_odds)
                pm.Potential(f"defaulted_{year}", pm.Data(f"weight_{year}", weight[weight > 0]) * log_likelihood)
        return model

    def _parameters(self) -> list[Any]:
        """Add the priors to the current model, and return the effects of the terms, the mean score and the periods."""
        share = SHARE_SD * pm.Normal("share_z", dims="monotone")
        shape = pt.exp(share[:, None] + SHAPE_SD * pm.Normal("shape_z", dims=("monotone", "node")))
        slopes = self.variable(SCORE_EFFECT) * shape / pt.sum(NODE_WEIGHTS * shape)
        parts = [self.variable(INTERCEPT)[None], slopes.ravel()]
        if self.form.features:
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
        log_years = np.log(np.arange(2, self.years + 1))
        fading = pt.exp(-self.variable(FADE) * pm.Data("log_year", log_years, dims="later_year"))
        steps = pm.Normal("drift_z", dims=("later_year", "variable"))
        walk = np.tri(self.years - 1) * np.sqrt(np.diff(log_years, prepend=0))  # Its variance in year k is log k.
        drift = self.variable(DRIFT_SD) * pt.dot(pm.Data("walk", walk), steps)
        owner, part = np.array(term_labels(self.scales)).T
        own = np.array(list(self.scales))[:, None] == owner
        in_logs = pm.Data("drift_in_logs", own * np.isin(owner, self.monotone) * 1.0, dims=("variable", "term"))
        in_slope = pm.Data("drift_in_slope", own * (part == "slope") * FEATURE_DRIFT, dims=("variable", "term"))
        factor = fading[:, None] * pt.exp(pt.dot(drift, in_logs))
        effects = factor * coefficients + pt.dot(drift, in_slope)
        intercept = coefficients[0] + pt.cumsum(self.variable(INTERCEPT_STEP))
        later = pt.concatenate([intercept[:, None], effects[:, 1:]], axis=1)
        return pm.Deterministic(LATER_COEFFICIENTS, later, dims=("later_year", "term")), fading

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
        if self.form.features:
            truth["wave_z"] = rng.normal(size=(1, len(self.form.features), len(WAVES)))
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
