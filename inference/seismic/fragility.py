"""Fragility curves: an ordered probit with one beta for each class, and effects for areas and events."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from firmrisk.data.parameters import Array, Draws, Parameter, fitted, stream
from firmrisk.data.vetted.fragility import Curves, Indices, Survey
from firmrisk.inference.block import Block
from firmrisk.inference.libraries import load, pm, pt
from firmrisk.inference.priors import FRACTION, POSITIVE, Declaration, beta, gamma, lognormal
from firmrisk.inference.seismic import probit
from firmrisk.inference.seismic.condense import KEPT_WHOLE, condense
from firmrisk.inference.seismic.curve_priors import CurvePriors
from firmrisk.inference.seismic.effects import Standardisation
from firmrisk.inference.seismic.probit import Probit

SHIFT_SD, SLOPE_SD, SHARED_ERROR = gamma(0.35, 0.25), lognormal(0.5, 1.0), beta(0.5, 0.25)
FOLDS, MANY_ROWS, MANY_MEMBERS = 1000, 2000, 20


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
        """A large survey's posterior is close to normal and dear to evaluate. Few areas or a shared error need care."""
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
            group = pm.Data("class_of", rows.group, dims=dim)
            shaking = pm.Data("log_intensity", rows.log_intensity, dims=dim)
            error = pm.Data("intensity_variance", rows.intensity_sd**2, dims=dim)
            spread = pt.sqrt(beta[group] ** 2 + (1 - shared) * error)
            for each, (shift_sd, slope_sd) in sds.items():
                if each == self.shares_error:
                    common = pm.Data(f"{each}_intensity_variance", self._error_variance(each), dims=each)
                    shift = pm.Normal(f"{each}_shift", 0, pt.sqrt(shift_sd**2 + shared * common), dims=each)
                else:
                    shift = pm.Normal(f"{each}_shift", 0, shift_sd, dims=each)
                slope = pm.Normal(f"{each}_slope", 0, slope_sd, dims=each)
                member = pm.Data(f"{each}_of", rows.member(each), dims=dim)
                from_centre = pm.Data(f"from_{each}_centre", rows.from_centre(each), dims=dim)
                shaking = shaking - shift[member] + spread * slope[member] * from_centre
            chances = _state_probabilities((shaking[:, None] - log_medians[group]) / spread[:, None])
            if by_building:
                pm.Categorical("damage", chances, observed=pm.Data("observed_damage", rows.state, dims=dim), dims=dim)
            else:
                buildings = pm.Data("buildings", counts.sum(axis=1), dims=dim)
                observed = pm.Data("observed_damage", counts, dims=(dim, "damage_state"))
                pm.Multinomial("damage", buildings, chances, observed=observed, dims=(dim, "damage_state"))
        return model

    def sampled(self) -> Any:
        """`pymc` for a small survey with no effects. Otherwise the same posterior from `kernel`.

        That takes the condensed `rows`, and the effects as the scores of `effects.Standardisation`.
        """
        if not self.groupings and len(self.survey.count) <= KEPT_WHOLE:
            return self.pymc()
        standard, kernel = self._standardisation, load("firmrisk.inference.seismic.kernel")
        names = [(each, kind) for each in self.groupings for kind in ("shift", "slope")]
        ends = np.cumsum([0, *(len(self.groupings[each]) for each, _ in names)])
        with pm.Model(coords={**self.coords, "effect": range(ends[-1])}, model=None) as model:
            log_medians, beta, shared, by_grouping = self._variables(standard.error if self.shares_error else None)
            sds = scores = pt.as_tensor(np.zeros(0))
            if names:
                sds = pt.stack([sd for pair in by_grouping.values() for sd in pair])
                scores = pm.Flat("effects_z", dims="effect")
                effects = standard.effects(log_medians, beta, shared, sds, scores)
                for (each, kind), first, end in zip(names, ends, ends[1:], strict=False):
                    pm.Deterministic(f"{each}_{kind}", effects[first:end], dims=each)
            point = pt.concatenate([log_medians.ravel(), beta, shared[None], sds, scores])
            data = [pm.Data(name, values) for name, values in self._kernel_data(ends).items()]
            data = [each if each.dtype == "float64" else pt.cast(each, "uint32") for each in data]
            pm.Potential("damage", kernel.DENSITY(point, *data)[0])
        return model

    def _kernel_data(self, starts: Indices) -> dict[str, Any]:
        """The arguments of `kernel.log_density` after its point. Each run of shifts or slopes has one of ``starts``."""
        rows, standard, shape = self.rows, self._standardisation, (len(self.groupings), len(self.rows.count))
        members = np.array([rows.member(each) for each in self.groupings], dtype=np.int64).reshape(shape)
        return {
            "log_intensity": rows.log_intensity,
            "error_variance": rows.intensity_sd**2,
            "count": rows.count,
            "class_of": rows.group,
            "state_of": rows.state,
            "from_centre": np.array([rows.from_centre(each) for each in self.groupings]).reshape(shape),
            "shift_of": members + starts[:-1:2, None],
            "slope_of": members + starts[1::2, None],
            "guides": standard.guides,
            "class_shares": standard.class_shares,
            "typical_error": np.array([standard.error]),
        }

    def _variables(self, error: float | None = None) -> tuple[Any, Any, Any, dict[str, tuple[Any, Any]]]:
        """Add the parameters to the current model.

        Returns the log medians, beta, the shared part of the error, and each grouping's SDs of shift and slope.
        ``error``, the mean variance of the intensity's error, asks for the sampler's own coordinates of the gaps.
        """
        shared = self.variable(f"{self.name}.shared_error") if self.shares_error else pt.as_tensor(np.float64(0))
        own_error = None if error is None else (1 - shared) * pm.Data("mean_error", error)
        log_medians, beta = self.prior.in_pymc(self.priors, self.stated_priors, own_error)
        if self.prior.classes:
            pm.Deterministic(f"{self.name}.medians", pt.exp(log_medians), dims=("class", "state"))
            pm.Deterministic(f"{self.name}.beta", beta, dims="class")
        else:
            pm.Deterministic(f"{self.name}.medians", pt.exp(log_medians[0]), dims="state")
        sds = {
            each: (self.variable(f"{self.name}.{each}_sd"), self.variable(f"{self.name}.{each}_slope_sd"))
            for each in self.groupings
        }
        return log_medians, beta, shared, sds

    @cached_property
    def _standardisation(self) -> Standardisation:
        medians, beta = self.classical
        vague = np.log(self.prior.first_median) + np.cumsum(np.r_[0, self.prior.gaps])
        rough = Probit(np.where(np.isnan(medians), vague, np.log(medians)), np.nan_to_num(beta, nan=self.prior.beta))
        return Standardisation.of(self.rows, rough, {each: self._error_variance(each) for each in self.groupings})

    def _error_variance(self, grouping: str) -> Array:
        """The variance of the log intensity's error that each area or event can have in common."""
        size = len(self.groupings[grouping])
        if grouping != self.shares_error:
            return np.zeros(size)
        return self.survey.mean_by(grouping, self.survey.shared_variance, size)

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
        return replace(
            survey.take(np.unique(kind, return_index=True)[1]), count=counts.sum(axis=1).astype(float)
        ), counts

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
        block, found, medians = f"fragility of {self.title}", {}, f"{self.name}.medians"
        classes = {"class": list(self.prior.classes)} if self.prior.classes else {}
        for name in (name for name in self.declared if name in draws):
            each = self.declared[name]
            labels = classes if name == f"{self.name}.beta" else {dim: list(self.coords[dim]) for dim in each.dims}
            found[name] = replace(
                fitted(draws[name], block, str(each.prior), labels, internal=each.internal), label=each.label
            )
        states = [
            state for state in range(1, self.prior.states + 1) if f"{self.name}.median_{state}" in self.stated_priors
        ]
        prior = "; ".join(f"state {k}: {self.priors[f'{self.name}.median_{k}']}" for k in states or [1])
        found[medians] = replace(
            fitted(draws[medians], block, prior, classes | {"state": list(self.coords["state"])}),
            label=f"{self.title}: medians",
        )
        for grouping in self.groupings:
            scatter = fitted(self.scatter(draws, grouping), block, "follows from the SDs of the shifts and the slopes")
            found[f"{self.name}.{grouping}_scatter"] = replace(
                scatter, label=f"{self.title}: scatter of a new {grouping}"
            )
            found[f"{self.name}.{grouping}_offset"] = self._offsets(grouping, draws, block)
        if not self.has_classical_point:
            return found
        return found | {
            name: replace(found[name], point=np.asarray(x)) for name, x in self.maximum_likelihood().items()
        }

    def _offsets(self, grouping: str, draws: Draws, block: str) -> Parameter:
        """How far the buildings' log intensities lie from their area's or event's mean, as a stratified sample.

        The slopes act on these, so a calibration keeps them for the simulator. The point is their root mean square.
        The draws seed the sample, so that the true value of a calibration test is a random building too.
        """
        sizes, buildings = np.abs(self.survey.from_centre(grouping)), self.survey.count
        sds = draws[f"{self.name}.{grouping}_sd"]
        rng = stream(0, "offsets", f"{sds[0]:.6g}")
        levels = (rng.permutation(len(sds)) + rng.random(len(sds))) / len(sds)
        offsets = np.quantile(sizes, levels, weights=buildings, method="inverted_cdf")
        return replace(
            fitted(offsets, block, "as among the survey's buildings"),
            point=np.asarray(np.sqrt(np.average(sizes**2, weights=buildings))),
            label=f"{self.title}: distance of a site's log intensity from the mean of its {grouping}",
        )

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
        return replace(
            self, survey=replace(design.take(row), state=state, count=counts[row, state].astype(float))
        ), truth

    def statistics(self) -> Mapping[str, float]:
        share, state = self.survey.count / self.survey.count.sum(), self.survey.state
        return {"the share damaged": float(share @ (state > 0)), "the mean damage state": float(share @ state)}


def _state_probabilities(margins: Any) -> Any:
    """``(row, state)``, from the margins past each median. Each is taken in the tail where it keeps its digits."""
    ends = pt.full_like(margins[:, :1], probit.OPEN)
    upper, lower = pt.concatenate([ends, margins], axis=1), pt.concatenate([margins, -ends], axis=1)
    high, low = pt.minimum(upper, -lower), pt.minimum(lower, -upper)
    return (pt.erfc(-high / np.sqrt(2)) - pt.erfc(-low / np.sqrt(2))) / 2 + 1e-300
