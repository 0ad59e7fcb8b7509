"""Fragility curves: an ordered probit with one beta for each class, so that its curves cannot cross."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmrisk.data.inputs.seismic.survey import Curves, Survey
from firmrisk.data.parameters import Array, Parameter, fitted
from firmrisk.data.study.schema import expected
from firmrisk.inference.block import Block, Draws
from firmrisk.inference.seismic import probit
from firmrisk.inference.seismic.condense import condense

VAGUE_SD = (1.5, 0.8, 0.7)
"""With no catalogue: the prior SD of the log of the first median, of each log gap between states, and of beta."""
VAGUE_GAP = VAGUE_BETA = 0.5
CATALOGUE_SHAPE = 0.75
"""The prior SD of a catalogue's log gaps and log beta, over that of its log median."""
CLASS_SD, CLASS_SD_SPREAD = (0.5, 0.25, 0.2), 0.4
"""The median of the SD between classes of the same three, and the SD of its logarithm."""
FAR_TAIL = -30.0
FOLDS = 1000


@dataclass(frozen=True)
class FragilityBlock(Block):
    """``P(state >= k) = Phi(ln(intensity / median_k) / beta)``.

    Where the true log intensity is normal about the row's, integrating it out turns beta into
    ``sqrt(beta^2 + intensity_sd^2)``. So errors in variables need no latent variable.

    A class's curves are the vector (log median_1, log of each gap between log medians, log beta).
    """

    low_rank: ClassVar[bool] = True
    target_accept: ClassVar[float] = 0.9

    curves: Curves
    survey: Survey
    centre: Array
    """The prior mean of that vector."""
    spread: Array

    @classmethod
    def of(cls, curves: Curves, survey: Survey) -> Self:
        """The block whose prior is the catalogue's curves, or else is vague about the intensities observed."""
        if stated := curves.spec.stated:
            medians, betas = (np.log([expected(each) for each in part]) for part in stated)
            centre = np.r_[medians[0], np.log(np.diff(medians)), betas.mean()]
            spread = curves.spec.catalogue_sd * np.array([1, CATALOGUE_SHAPE, CATALOGUE_SHAPE])
        else:
            middle = np.average(survey.log_intensity, weights=survey.count)
            centre = np.r_[middle, np.log([VAGUE_GAP] * (curves.states - 1) + [VAGUE_BETA])]
            spread = np.array(VAGUE_SD)
        return cls(curves, survey, centre, spread[_kinds(curves.states)])

    @property
    def name(self) -> str:
        return self.curves.key

    @property
    def classes(self) -> int:
        return max(len(self.curves.classes), 1)

    @property
    def pooled(self) -> bool:
        return self.classes > 1 and self.curves.spec.pooled

    @property
    def graph(self) -> Hashable:
        return self.classes, self.curves.states, self.pooled

    @cached_property
    def rows(self) -> Survey:
        """The survey as the sampler sees it."""
        return condense(self.survey)

    def data(self) -> Mapping[str, NDArray[Any]]:
        """Few arrays, since each adds to the time of compiling. ``places`` index the model's ``table``."""
        rows, width = self.rows, self.curves.states + 3
        start = rows.group * width + rows.state
        return {
            "rows": np.stack([rows.log_intensity, rows.intensity_sd**2, rows.count]),
            "places": np.stack([start, start + 1, rows.group * width + width - 1]),
            "prior": np.stack([self.centre, self.spread]),
        }

    def pymc(self) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        states = self.curves.states
        shape, kinds = (self.classes, states + 1), _kinds(states)
        # A class's row of the table: an open end, its log medians as sums of gaps, another open end, and its beta.
        sums, ends = np.zeros((states + 1, states + 3)), np.zeros(states + 3)
        sums[:-1, 1:-2], sums[-1, -1], ends[[0, -2]] = np.triu(np.ones(states)), 1, (-probit.OPEN, probit.OPEN)
        with pm.Model() as model:
            rows, places, prior = (pm.Data(name, value) for name, value in self.data().items())
            (log_intensity, intensity_variance, count), (centre, spread) = (
                (rows[0], rows[1], rows[2]),
                (prior[0], prior[1]),
            )
            if self.pooled:
                spread = pt.exp(pm.Normal("class_spread", np.log(CLASS_SD), CLASS_SD_SPREAD)[kinds])
            typical = pm.Normal("typical_curves", 0, prior[1], shape=states + 1) if self.pooled else 0
            theta = centre + pm.Normal("curves", typical, spread, shape=shape)
            table = (pt.switch(kinds == 0, theta, pt.exp(theta)) @ sums + ends).ravel()
            start, end, beta = (table[places[part]] for part in range(3))
            scatter = pt.sqrt(beta**2 + intensity_variance)
            upper, lower = (log_intensity - start) / scatter, (log_intensity - end) / scatter

            # Phi(upper) - Phi(lower), reflected into the lower tail. Past FAR_TAIL, where erfc would underflow,
            # the interval is slid back and the normal's exponent makes up the difference.
            high, low = pt.minimum(upper, -lower), pt.minimum(lower, -upper)
            near = pt.maximum(high, FAR_TAIL)
            mass = (pt.erfc(-near / np.sqrt(2)) - pt.erfc((high - near - low) / np.sqrt(2))) / 2
            pm.Potential("damage", pt.sum(count * (pt.log(mass) - (high**2 - near**2) / 2)))
        return model

    def curves_of(self, draws: Draws) -> tuple[Array, Array]:
        """The log medians, ``(draw, class, state)``, and beta, ``(draw, class)``."""
        theta = self.centre + draws["curves"]
        steps = np.concatenate([theta[..., :1], np.exp(theta[..., 1:-1])], axis=-1)
        return np.cumsum(steps, axis=-1), np.exp(theta[..., -1])

    def parameters(self, draws: Draws) -> dict[str, Parameter]:
        log_medians, beta = self.curves_of(draws)
        curves, block = self.curves, f"fragility of {self.curves.name}"
        chosen = slice(None) if curves.classes else 0
        origin = ("catalogue: " if curves.spec.stated else "") + "pooled; " * self.pooled
        first, last = (f"lognormal about {np.exp(self.centre[i]):.3g}, log SD {self.spread[i]:.2g}" for i in (0, -1))
        gaps = f"; lognormal gaps, log SD {self.spread[1]:.2g}" if curves.states > 1 else ""
        labels = curves.class_labels | curves.state_labels
        found = {
            f"{curves.key}.medians": fitted(
                np.exp(log_medians[:, chosen]), block, f"{origin}first {first}{gaps}", labels
            ),
            f"{curves.key}.beta": fitted(beta[:, chosen], block, origin + last, curves.class_labels),
        }
        if curves.spec.stated or np.isnan(self.classical[1]).any():
            return found
        points = (np.asarray(each[chosen]) for each in self.classical)
        return {name: replace(each, point=point) for (name, each), point in zip(found.items(), points, strict=True)}

    @cached_property
    def classical(self) -> tuple[Array, Array]:
        """The medians and beta of greatest likelihood. With no catalogue, they are the point estimate if they exist."""
        log_medians, beta = probit.maximum_likelihood(self.rows, self.classes, self.curves.states)
        return np.exp(log_medians), beta

    def log_likelihood(self, draws: Draws) -> Array:
        """By building. Beyond `FOLDS` buildings, they are dealt round like cards into that many folds."""
        return np.asarray(probit.log_probability(self.rows, *self.curves_of(draws)) @ self._folds)

    @cached_property
    def _folds(self) -> Array:
        """How many buildings of each row fall in each fold."""
        count = min(round(self.survey.count.sum()), FOLDS)
        rounds, rest = np.divmod(np.r_[0, np.cumsum(self.rows.count)][:, None], count)
        return np.asarray(np.diff(rounds + np.clip(rest - np.arange(count), 0, 1), axis=0))

    def replicate(self, rng: np.random.Generator) -> tuple[Self, Draws]:
        shape = (self.classes, self.curves.states + 1)
        truth = {"curves": rng.normal(0, self.spread, (1, *shape))}
        if self.pooled:
            typical, between = rng.normal(0, self.spread), rng.normal(np.log(CLASS_SD), CLASS_SD_SPREAD)
            offsets = rng.normal(typical, np.exp(between)[_kinds(self.curves.states)], (1, *shape))
            truth = {"typical_curves": typical[None], "class_spread": between[None], "curves": offsets}
        log_medians, beta = (each[0] for each in self.curves_of(truth))
        design = self._design
        shares = probit.state_shares(probit.exceedance(design, log_medians, beta))
        counts = rng.multinomial(design.count.astype(np.int64), shares / shares.sum(axis=1, keepdims=True))
        row, state = np.nonzero(counts)
        survey = replace(design.take(row), state=state, count=counts[row, state].astype(float))
        return replace(self, survey=survey), truth

    @cached_property
    def _design(self) -> Survey:
        """The buildings and their shaking, whatever their damage."""
        survey = self.survey
        keys = pd.DataFrame({"group": survey.group, "x": survey.log_intensity, "sd": survey.intensity_sd})
        kind = keys.groupby(["group", "x", "sd"]).ngroup().to_numpy()
        return replace(
            survey.take(np.unique(kind, return_index=True)[1]), count=np.bincount(kind, survey.count).astype(float)
        )

    def statistics(self) -> Mapping[str, float]:
        share, state = self.survey.count / self.survey.count.sum(), self.survey.state
        return {"the share damaged": float(share @ (state > 0)), "the mean damage state": float(share @ state)}


def _kinds(states: int) -> NDArray[np.int64]:
    """For each element of a class's vector, whether it is the first median (0), a gap (1) or beta (2)."""
    return np.array([0, *[1] * (states - 1), 2])
