"""Fragility curves: an ordered probit with one beta for each class, and effects for areas and events."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from firmrisk.data.parameters import Array, Draws, Parameter, fitted, stream
from firmrisk.data.vetted.fragility import Curves, Survey
from firmrisk.inference.block import Block
from firmrisk.inference.libraries import pm, pt
from firmrisk.inference.priors import FRACTION, POSITIVE, Declaration, beta, gamma, lognormal
from firmrisk.inference.seismic import probit
from firmrisk.inference.seismic.condense import KEPT_WHOLE, condense
from firmrisk.inference.seismic.curve_priors import CurvePriors
from firmrisk.inference.seismic.effects import Effect, standardised_effects
from firmrisk.inference.seismic.probit import Probit

SHIFT_SD, SLOPE_SD, SHARED_ERROR = gamma(0.35, 0.25), lognormal(0.5, 1.0), beta(0.5, 0.25)
FOLDS, MANY_ROWS, MANY_MEMBERS = 1000, 2000, 20
FAR_TAIL = -30.0
"""Below this margin the normal's tail nears underflow."""


@dataclass(frozen=True)
class FragilityBlock(Block):
    """``P(state >= k) = Phi((x - ln median_k - shift) / spread + slope * (x - centre))``, with ``x`` the log intensity.

    Where the true log intensity is normal about ``x``, integrating it out makes the spread
    ``sqrt(beta^2 + intensity_sd^2)``. So errors in variables need no latent variable.

    Each area has a normal ``shift`` and a normal ``slope``, and events have the same. The ``centre`` is the area's mean
    log intensity in that earthquake. So a slope compares places within an area, whose ground and error in shaking vary
    smoothly, and does not change how one place's damage grows from a weak earthquake to a strong one. Without
    slopes, a few large areas would decide beta.

    A fitted share of the variance of the error is common to an area, and moves from the spread to its shift. The rest
    is then that of a typical area for every building: see `Survey.with_error_shared`.
    """

    low_rank: ClassVar[bool] = True

    title: str
    survey: Survey
    prior: CurvePriors
    groupings: Mapping[str, tuple[str, ...]]
    """The labels of ``area`` and of ``event``, where their effects are fitted."""

    @classmethod
    def of(cls, curves: Curves, survey: Survey) -> Self:
        """The block of a set of curves, on its survey or on a part of it."""
        groupings = {name: curves.labels[name] for name in curves.groupings}
        return cls(curves.name, survey, CurvePriors.of(curves, survey), groupings)

    @property
    def name(self) -> str:
        return self.prior.key

    @property
    def target_accept(self) -> float:  # type: ignore[override]
        """A large survey's posterior is near normal, and allows long steps. Few areas or a shared error do not."""
        if self.shares_error:
            return 0.9
        if len(self.rows.count) > MANY_ROWS:
            return 0.7
        return 0.9 if any(len(labels) < MANY_MEMBERS for labels in self.groupings.values()) else 0.8

    @property
    def shares_error(self) -> str | None:
        """The grouping whose buildings have part of the error in their intensity in common."""
        return next(iter(self.groupings), None) if self.survey.intensity_sd.any() else None

    @property
    def coords(self) -> Mapping[str, Sequence[Any]]:
        states = [str(state) for state in range(self.prior.states + 1)]
        gaps = {"gap": [f"{state} to {state + 1}" for state in range(1, self.prior.states)]} if len(states) > 2 else {}
        classes = {"class": self.prior.classes} if self.prior.classes else {}
        return {"state": states[1:], "damage_state": states, **gaps, **classes, **self.groupings}

    def declarations(self) -> Sequence[Declaration]:
        found = self.prior.declarations(self.title)
        for each in self.groupings:
            label = f"{self.title}: SD of the log medians between {each}s"
            found.append(Declaration(f"{self.name}.{each}_sd", label, SHIFT_SD, POSITIVE))
            label = f"{self.title}: SD of the probit's slope between {each}s"
            found.append(Declaration(f"{self.name}.{each}_slope_sd", label, SLOPE_SD, POSITIVE))
        if self.shares_error:
            label = f"{self.title}: share of the intensity's error variance that an {self.shares_error} has in common"
            found.append(Declaration(f"{self.name}.shared_error", label, SHARED_ERROR, FRACTION))
        return found

    def pymc(self) -> Any:
        """An observation is a building's damage state, or where many share their shaking, a row of counts."""
        rows, counts = self.design
        if by_building := counts.sum() <= counts.size:
            rows = self.survey.take(np.repeat(np.arange(len(self.survey.count)), self.survey.count.astype(np.int64)))
        dim = "building" if by_building else "row"
        with pm.Model(coords={**self.coords, dim: range(len(rows.count))}, model=None) as model:
            log_medians, beta, shared, sds = self._variables()
            effects = {(each, kind): pm.Normal(f"{each}_{kind}", 0, sd, dims=each) for (each, kind), sd in sds.items()}
            group, shaking, spread = _at_rows(rows, dim, beta, shared, effects)
            margins = (shaking[:, None] - log_medians[group]) / spread[:, None]
            ends = pt.full_like(margins[:, :1], probit.OPEN)
            upper, lower = pt.concatenate([ends, margins], axis=1), pt.concatenate([margins, -ends], axis=1)
            chances = _normal_between(*_in_lower_tail(upper, lower)) + 1e-300
            if by_building:
                pm.Categorical("damage", chances, observed=pm.Data("observed_damage", rows.state, dims=dim), dims=dim)
            else:
                buildings = pm.Data("buildings", counts.sum(axis=1), dims=dim)
                observed = pm.Data("observed_damage", counts, dims=(dim, "damage_state"))
                pm.Multinomial("damage", buildings, chances, observed=observed, dims=(dim, "damage_state"))
        return model

    def sampled(self) -> Any:
        """`pymc` for a small survey with no effects. Otherwise it has the condensed `rows` and standardised effects."""
        if not self.groupings and len(self.survey.count) <= KEPT_WHOLE:
            return self.pymc()
        rows = self.rows
        with pm.Model(coords={**self.coords, "row": range(len(rows.count))}, model=None) as model:
            error = pm.Data("mean_error", rows.mean_error)
            log_medians, beta, shared, sds = self._variables(error if self.shares_error else None)
            effects = {}
            if self.groupings:
                effects = standardised_effects(rows, self._rough_curves(), log_medians, beta, (1 - shared) * error, sds)
            _, shaking, spread = _at_rows(rows, "row", beta, shared, effects)
            ends = pt.full_like(log_medians[:, :1], probit.OPEN)
            edges = pt.concatenate([-ends, log_medians, ends], axis=1).ravel()
            start = pm.Data("start_of_state", rows.group * (self.prior.states + 2) + rows.state, dims="row")
            log_chance = _log_between((shaking - edges[start]) / spread, (shaking - edges[start + 1]) / spread)
            pm.Potential("damage", (pm.Data("buildings", rows.count, dims="row") * log_chance).sum())
        return model

    def _variables(self, error: Any = None) -> tuple[Any, Any, Any, dict[Effect, Any]]:
        """Add the parameters to the current model.

        Returns the log medians, beta, the shared part of the error, and the prior SD of each effect.
        ``error``, the mean variance of the intensity's error, asks for the sampler's own coordinates of the gaps.
        """
        shared = self.variable(f"{self.name}.shared_error") if self.shares_error else 0.0
        own_error = None if error is None else (1 - shared) * error
        log_medians, beta = self.prior.in_pymc(self.priors, self.stated_priors, own_error)
        if self.prior.classes:
            pm.Deterministic(f"{self.name}.medians", pt.exp(log_medians), dims=("class", "state"))
            pm.Deterministic(f"{self.name}.beta", beta, dims="class")
        else:
            pm.Deterministic(f"{self.name}.medians", pt.exp(log_medians[0]), dims="state")
        sds = {}
        for each in self.groupings:
            shift_sd = self.variable(f"{self.name}.{each}_sd")
            if each == self.shares_error:
                common = pm.Data(f"{each}_intensity_variance", self._error_variance(each), dims=each)
                shift_sd = pt.sqrt(shift_sd**2 + shared * common)
            sds[each, "shift"], sds[each, "slope"] = shift_sd, self.variable(f"{self.name}.{each}_slope_sd")
        return log_medians, beta, shared, sds

    def _rough_curves(self) -> Probit:
        """The classical curves, or the prior's where a class has none, with every effect at 0."""
        medians, beta = self.classical
        vague = np.log(self.prior.first_median) + np.cumsum(np.r_[0, self.prior.gaps])
        log_medians = np.where(np.isnan(medians), vague, np.log(medians))
        effects = {each: (np.zeros(len(labels)), np.zeros(len(labels))) for each, labels in self.groupings.items()}
        return Probit(log_medians, np.nan_to_num(beta, nan=self.prior.beta), effects=effects)

    def _error_variance(self, grouping: str) -> Array:
        """The variance of the log intensity's error that each area or event can have in common."""
        return self.survey.mean_by(grouping, self.survey.shared_variance, len(self.groupings[grouping]))

    @cached_property
    def rows(self) -> Survey:
        """The survey as the sampler sees it."""
        return condense(self.survey, tuple(self.groupings))

    @cached_property
    def design(self) -> tuple[Survey, Any]:
        """The kinds of building and shaking, whatever their damage, and how many of each reached each state."""
        survey = self.survey
        keys = [survey.group, survey.log_intensity, survey.intensity_sd, *map(survey.member, ("area", "event"))]
        kind = pd.DataFrame(dict(enumerate(keys))).groupby(list(range(len(keys)))).ngroup().to_numpy()
        counts = np.zeros((kind.max() + 1, self.prior.states + 1), dtype=np.int64)
        np.add.at(counts, (kind, survey.state), np.round(survey.count).astype(np.int64))
        kinds = survey.take(np.unique(kind, return_index=True)[1])
        return replace(kinds, count=counts.sum(axis=1).astype(float)), counts

    def probit(self, draws: Draws) -> Probit:
        """The draws as NumPy evaluates them."""
        medians, beta = draws[f"{self.name}.medians"], draws[f"{self.name}.beta"]
        return Probit(
            np.log(medians).reshape(len(medians), -1, self.prior.states),
            beta.reshape(len(beta), -1),
            draws.get(f"{self.name}.shared_error", np.zeros(len(beta))),
            {each: (draws[f"{each}_shift"], draws[f"{each}_slope"]) for each in self.groupings},
        )

    def scatter(self, draws: Draws, grouping: str) -> Array:
        """The SD of the log medians over all places in new areas or events, which sums up the shifts and the slopes.

        It is ``sqrt(shift_sd^2 + slope_sd^2 * mean(beta^2 (x - centre)^2))``, without the shared error in the shaking.
        """
        survey, beta = self.survey, self.probit(draws).beta
        squares = np.bincount(survey.group, survey.count * survey.from_centre(grouping) ** 2, beta.shape[1])
        of_slopes = draws[f"{self.name}.{grouping}_slope_sd"] * np.sqrt(beta**2 @ squares / survey.count.sum())
        return np.asarray(np.hypot(draws[f"{self.name}.{grouping}_sd"], of_slopes))

    def parameters(self, draws: Draws) -> dict[str, Parameter]:
        """With no catalogue or stated prior, the point estimate is the classical one, with buildings independent."""
        found: dict[str, Parameter] = {}

        def keep(name: str, label: str, values: Array, prior: str, dims: Sequence[str] = (), **fields: Any) -> None:
            parameter = fitted(values, f"fragility of {self.title}", prior, {d: list(self.coords[d]) for d in dims})
            found[name] = replace(parameter, label=label, **fields)

        by_class = ("class",) if self.prior.classes else ()
        for name, each in self.declared.items():
            if name in draws:
                dims = by_class if name == f"{self.name}.beta" else each.dims
                keep(name, each.label, draws[name], str(each.prior), dims, internal=each.internal)
        stated = [k for k in range(1, self.prior.states + 1) if f"{self.name}.median_{k}" in self.stated_priors]
        prior = "; ".join(f"state {k}: {self.priors[f'{self.name}.median_{k}']}" for k in stated or [1])
        name = f"{self.name}.medians"
        keep(name, f"{self.title}: medians", draws[name], prior, (*by_class, "state"))
        for grouping in self.groupings:
            name, label = f"{self.name}.{grouping}", f"{self.title}: scatter of a new {grouping}"
            prior = "follows from the SDs of the shifts and the slopes"
            keep(f"{name}_scatter", label, self.scatter(draws, grouping), prior)
            offsets, typical = self._offsets(grouping, draws)
            label = f"{self.title}: distance of a site's log intensity from the mean of its {grouping}"
            keep(f"{name}_offset", label, offsets, "as among the survey's buildings", point=typical)
        if self.has_classical_point:
            for name, estimate in self.maximum_likelihood().items():
                found[name] = replace(found[name], point=np.asarray(estimate))
        return found

    def _offsets(self, grouping: str, draws: Draws) -> tuple[Array, Array]:
        """How far the buildings' log intensities lie from their area's or event's mean, as a stratified sample.

        The slopes act on these, so a calibration keeps them for the simulator. Their root mean square comes second.
        The draws seed the sample, so that the true value of a calibration test is a random building too.
        """
        sizes, buildings = np.abs(self.survey.from_centre(grouping)), self.survey.count
        sds = draws[f"{self.name}.{grouping}_sd"]
        rng = stream(0, "offsets", f"{sds[0]:.6g}")
        levels = (rng.permutation(len(sds)) + rng.random(len(sds))) / len(sds)
        offsets = np.quantile(sizes, levels, weights=buildings, method="inverted_cdf")
        return offsets, np.asarray(np.sqrt(np.average(sizes**2, weights=buildings)))

    @property
    def has_classical_point(self) -> bool:
        """Whether the point estimate is that of maximum likelihood, and not the posterior's."""
        return not (self.prior.catalogue or self.stated_priors or np.isnan(self.classical[1]).any())

    @cached_property
    def classical(self) -> tuple[Array, Array]:
        """Each class's medians and beta of greatest likelihood, with no prior and no effects."""
        log_medians, beta = probit.maximum_likelihood(self.rows, max(len(self.prior.classes), 1), self.prior.states)
        return np.exp(log_medians), beta

    def maximum_likelihood(self) -> dict[str, Any]:
        """The classical estimates, where they are finite."""
        if np.isnan(self.classical[1]).any():
            return {}
        medians, beta = (each if self.prior.classes else each[0] for each in self.classical)
        spreads = ("sd", "slope_sd", "scatter")
        independent = {f"{self.name}.{each}_{part}": 0.0 for each in self.groupings for part in spreads}
        return {f"{self.name}.medians": medians, f"{self.name}.beta": beta, **independent}

    def log_likelihood(self, draws: Draws) -> Array:
        """By building. Beyond `FOLDS` buildings, building ``i`` is in fold ``i % FOLDS``."""
        return np.asarray(probit.log_probability(self.rows, self.probit(draws)) @ self._folds)

    @cached_property
    def _folds(self) -> Array:
        """How many buildings of each row fall in each fold."""
        count = min(round(self.survey.count.sum()), FOLDS)
        rounds, rest = np.divmod(np.r_[0, np.cumsum(self.rows.count)][:, None], count)
        return np.asarray(np.diff(rounds + np.clip(rest - np.arange(count), 0, 1), axis=0))

    def replicate(self, rng: np.random.Generator) -> tuple[Self, Draws]:
        log_medians, beta, truth = self.prior.draw(self.priors, self.stated_priors, rng)
        truth[f"{self.name}.medians"] = np.exp(log_medians[None] if self.prior.classes else log_medians)
        truth[f"{self.name}.beta"] = beta[None] if self.prior.classes else beta
        for each, labels in self.groupings.items():
            for kind, name in (("shift", f"{self.name}.{each}_sd"), ("slope", f"{self.name}.{each}_slope_sd")):
                truth[name] = sd = self.priors[name].draw(rng)
                if (each, kind) == (self.shares_error, "shift"):
                    truth[f"{self.name}.shared_error"] = shared = self.priors[f"{self.name}.shared_error"].draw(rng)
                    sd = np.sqrt(sd**2 + shared * self._error_variance(each))
                truth[f"{each}_{kind}"] = sd * rng.standard_normal((1, len(labels)))
        design = self.design[0]
        shares = probit.state_shares(probit.exceedance(design, self.probit(truth)[0]))
        counts = rng.multinomial(design.count.astype(np.int64), shares / shares.sum(axis=1, keepdims=True))
        row, state = np.nonzero(counts)
        survey = replace(design.take(row), state=state, count=counts[row, state].astype(float))
        return replace(self, survey=survey), truth

    def statistics(self) -> Mapping[str, float]:
        share, state = self.survey.count / self.survey.count.sum(), self.survey.state
        return {"the share damaged": float(share @ (state > 0)), "the mean damage state": float(share @ state)}


def _at_rows(rows: Survey, dim: str, beta: Any, shared: Any, effects: Mapping[Effect, Any]) -> tuple[Any, Any, Any]:
    """Add the rows to the current model. Returns their class, their log intensity with every effect, and the spread."""
    group = pm.Data("class_of", rows.group, dims=dim)
    shaking = pm.Data("log_intensity", rows.log_intensity, dims=dim)
    error = pm.Data("intensity_variance", rows.intensity_sd**2, dims=dim)
    spread = pt.sqrt(beta[group] ** 2 + (1 - shared) * error)
    for each in dict.fromkeys(grouping for grouping, _ in effects):
        member = pm.Data(f"{each}_of", rows.member(each), dims=dim)
        from_centre = pm.Data(f"from_{each}_centre", rows.from_centre(each), dims=dim)
        shaking = shaking - effects[each, "shift"][member] + spread * effects[each, "slope"][member] * from_centre
    return group, shaking, spread


def _in_lower_tail(upper: Any, lower: Any) -> tuple[Any, Any]:
    """An interval of the standard normal, reflected to where its probability keeps its digits."""
    return pt.minimum(upper, -lower), pt.minimum(lower, -upper)


def _normal_between(high: Any, low: Any) -> Any:
    return (pt.erfc(-high / np.sqrt(2)) - pt.erfc(-low / np.sqrt(2))) / 2


def _log_between(upper: Any, lower: Any) -> Any:
    """``log(Phi(upper) - Phi(lower))``. Beyond `FAR_TAIL` it falls as ``-z^2 / 2``, its leading term."""
    high, low = _in_lower_tail(upper, lower)
    near = pt.maximum(high, FAR_TAIL)
    return pt.log(_normal_between(near, low + near - high)) - (high**2 - near**2) / 2
