"""Default rates by grade as a PyMC model: Vasicek's one-factor model, with a factor that persists.

    defaults[g, t] ~ Binomial(obligors[g, t], Phi((Phi^-1(pd[g]) - sqrt(rho) Z[t]) / sqrt(1 - rho)))

It is written as in McNeil, Frey and Embrechts (2005, table 8.8), as Phi(probit[g] + shift[t]), where
probit = Phi^-1(pd) / sqrt(1 - rho) and shift = -Z sqrt(rho / (1 - rho)). The counts measure these two directly.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from firmrisk.data.inputs.rates.history import RatesHistory
from firmrisk.data.parameters import Array, Draws
from firmrisk.data.study.schema import Range
from firmrisk.inference import priors
from firmrisk.inference.block import Block
from firmrisk.inference.libraries import pm, pt
from firmrisk.inference.priors import FRACTION, Declaration

NAME = "default_rates"
LEVEL, SLOPE = f"{NAME}.level", f"{NAME}.slope"
CORRELATION, PERSISTENCE, PD, FACTOR = f"{NAME}.correlation", f"{NAME}.persistence", f"{NAME}.pd", f"{NAME}.factor"
OFF_LINE, OFF_LINE_NU = 0.15, 4
"""The scale and the degrees of freedom of a grade's probit about the line. The heavy tail lets a grade leave it."""


@dataclass(frozen=True)
class RatesBlock(Block):
    """The obligors and defaults of each cohort, which is one grade in one period."""

    grades: tuple[str, ...]
    place: Array
    """``(grade,)``: from -1 for the best to 1 for the worst."""
    periods: tuple[str, ...]
    time: NDArray[np.int64]
    """``(period,)``: the steps since the first, so that a gap counts."""
    grade: NDArray[np.int64]
    """``(cohort,)``, as are the three that follow."""
    period: NDArray[np.int64]
    obligors: NDArray[np.int64]
    defaults: NDArray[np.int64]

    name: ClassVar[str] = NAME
    group: ClassVar[str] = "default rates"
    target_accept: ClassVar[float] = 0.95
    low_rank: ClassVar[bool] = True

    @property
    def coords(self) -> Mapping[str, Sequence[Any]]:
        cohorts = [f"{self.grades[g]}, {self.periods[t]}" for g, t in zip(self.grade, self.period, strict=True)]
        return {"grade": self.grades, "period": self.periods, "cohort": cohorts}

    @property
    def centring(self) -> float:
        """From 0 to 1: the sampler moves Z times the shift's SD to this power. The posterior does not depend on it.

        Where the counts measure each period's shift, 1 suits. Where defaults are few, or differ between many periods by
        little more than chance, 0 does (partial centring: Papaspiliopoulos, Roberts and Sköld 2007).
        """
        rates = self.by_grade(self.defaults) / np.maximum(self.by_grade(self.obligors), 1)
        seen, expected = (np.bincount(self.period, each) for each in (self.defaults, rates[self.grade] * self.obligors))
        chi_square = np.sum((seen - expected) ** 2 / (expected + 0.5))
        beyond_chance = 1 - (len(seen) - 5) / (chi_square + 1e-9)
        return float(np.clip(beyond_chance, 0, seen.mean() / (seen.mean() + 3)))

    @property
    def latest_mix(self) -> Array:
        """``(grade,)``: each one's share of the obligors in the last period that has any."""
        obligors = self.by_grade(self.obligors * (self.period == self.period.max()))
        return np.asarray(obligors / obligors.sum())

    def declarations(self) -> Sequence[Declaration]:
        persistence = priors.truncated_normal(0.4, 0.25, -0.95, 0.95)
        return [
            Declaration(LEVEL, "Probit of the default rate in the middle of the scale", priors.normal(-2.4, 1.0)),
            Declaration(SLOPE, "Rise in that probit over half of the scale", priors.normal(1.0, 0.4)),
            Declaration(CORRELATION, "Asset correlation", priors.beta(0.12, 0.075), FRACTION),
            Declaration(PERSISTENCE, "Persistence of the factor", persistence, Range(above=-1, below=1)),
            Declaration(PD, "PD through the cycle", "probit Student-t about a rising line", dims=("grade",)),
            Declaration(FACTOR, "Factor, which is low in a bad period", "AR(1) with unit variance", dims=("period",)),
        ]

    def pymc(self) -> Any:
        with pm.Model(coords=self.coords, model=None) as model:
            line = self.variable(LEVEL) + self.variable(SLOPE) * pm.Data("place", self.place, dims="grade")
            probit = pm.StudentT("probit", nu=OFF_LINE_NU, mu=line, sigma=OFF_LINE, dims="grade")

            correlation = self.variable(CORRELATION)
            shift_sd = pt.sqrt(correlation / (1 - correlation))
            time = pm.Data("time", self.time, dims="period")
            scale = shift_sd ** pm.Data("centring", self.centring)
            scaled_factor = _stationary_ar1("scaled_factor", scale, self.variable(PERSISTENCE), time, dims="period")
            shift = -shift_sd * pm.Deterministic(FACTOR, scaled_factor / scale, dims="period")

            pm.Deterministic(PD, pm.math.invprobit(probit * pt.sqrt(1 - correlation)), dims="grade")

            grade = pm.Data("grade_of", self.grade, dims="cohort")
            period = pm.Data("period_of", self.period, dims="cohort")
            pm.Binomial(
                "defaults",
                n=pm.Data("obligors", self.obligors, dims="cohort"),
                p=pm.math.invprobit(probit[grade] + shift[period]),
                observed=pm.Data("defaults_counted", self.defaults, dims="cohort"),
                dims="cohort",
            )
        return model

    def replicate(self, rng: np.random.Generator) -> tuple[Self, Draws]:
        truth = self.draw_priors(rng)
        probit = truth[LEVEL] + truth[SLOPE] * self.place + OFF_LINE * rng.standard_t(OFF_LINE_NU, len(self.grades))
        covariance = truth[PERSISTENCE] ** np.abs(self.time[:, None] - self.time)
        factor = np.linalg.cholesky(covariance) @ rng.normal(size=len(self.time))
        shift_sd = np.sqrt(truth[CORRELATION] / (1 - truth[CORRELATION]))
        rates = ndtr(probit[self.grade] - shift_sd * factor[self.period])
        block = replace(self, defaults=np.asarray(rng.binomial(self.obligors, rates), np.int64))
        scaled_factor = factor * shift_sd**block.centring
        return block, truth | {"probit": probit[np.newaxis], "scaled_factor": scaled_factor[np.newaxis]}

    def statistics(self) -> Mapping[str, float]:
        return {"the default rate": float(self.defaults.sum() / self.obligors.sum())}

    def by_grade(self, values: NDArray[Any]) -> Array:
        """The sum of the cohorts' ``values`` in each grade."""
        return np.asarray(np.bincount(self.grade, values, len(self.grades)), np.float64)


def rates_block(history: RatesHistory) -> RatesBlock:
    """The block of a history."""
    order, periods = history.order, history.periods
    cohorts = (history.cells[name].to_numpy(np.int64) for name in ("grade", "period", "obligors", "defaults"))
    return RatesBlock(order.grades, order.place, periods.labels, np.array(periods.positions, np.int64), *cohorts)


def _stationary_ar1(name: str, sd: Any, persistence: Any, time: Any, dims: str) -> Any:
    """A normal series with mean 0, in which values k steps apart have the correlation ``persistence ** k``."""
    return pm.CustomDist(
        name,
        *(sd, persistence, time),
        logp=_ar1_logp,
        random=_ar1_random,
        support_point=lambda rv, size, sd, persistence, time: pt.zeros(time.shape),
        signature="(),(),(t)->(t)",
        class_name="AR1",
        dims=dims,
    )


def _ar1_logp(value: Any, sd: Any, persistence: Any, time: Any) -> Any:
    correlation = persistence ** (time[1:] - time[:-1])
    later = pm.Normal.dist(correlation * value[:-1], sd * pt.sqrt(1 - correlation**2))
    return pm.logp(pm.Normal.dist(0, sd), value[0]) + pm.logp(later, value[1:]).sum()


def _ar1_random(sd: Array, persistence: Array, time: Array, rng: np.random.Generator, size: Any = None) -> Array:
    covariance = sd**2 * persistence ** np.abs(time[:, None] - time)
    return rng.multivariate_normal(np.zeros(len(time)), covariance, size)
