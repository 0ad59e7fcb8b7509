"""How often a source ruptures: a Poisson rate, or a Brownian passage time (inverse Gaussian) renewal."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy import stats

from firmrisk.data.parameters import Array, Draws
from firmrisk.data.study.schema import expected
from firmrisk.data.vetted.seismic import Source
from firmrisk.inference.block import Block
from firmrisk.inference.libraries import pm, pt
from firmrisk.inference.priors import POSITIVE, Declaration, lognormal

INTERVAL_SD = 1.0
APERIODICITY, APERIODICITY_SD = 0.35, 0.6
EARLY = -8.0
"""Below this standardised time, a renewal source's survival is 1."""


def interval_law(renewal: bool, mean: Any, alpha: Any) -> Any:
    """SciPy's distribution of the years between two earthquakes."""
    return stats.invgauss(alpha**2, scale=mean / alpha**2) if renewal else stats.expon(scale=mean)


def _renewal_logp(years: Any, limit: Any, mean: Any, alpha: Any) -> Any:
    """The inverse Gaussian density, or at the ``limit`` the probability of lasting so long.

    That is ``(erfc(u) - exp(2 / alpha^2) erfc(v)) / 2``, here in scaled error functions, which do not overflow.
    """
    u, v = ((years / mean + sign) / (alpha * pt.sqrt(2 * years / mean)) for sign in (-1, 1))
    density = pt.log(mean / (2 * math.pi * alpha**2 * years**3)) / 2 - u**2
    u = pt.maximum(u, EARLY)
    return pt.switch(years < limit, density, pt.log((pt.erfcx(u) - pt.erfcx(v)) / 2) - u**2)


def _renewal_random(limit: Array, mean: Array, alpha: Array, rng: np.random.Generator, size: Any) -> Array:
    return np.asarray(np.minimum(rng.wald(mean, mean / alpha**2, size), limit))


def _poisson_logp(years: Any, limit: Any, mean: Any) -> Any:
    """The exponential density, or at the ``limit`` the probability of lasting so long."""
    return -years / mean - pt.switch(years < limit, pt.log(mean), 0.0)


def _poisson_random(limit: Array, mean: Array, rng: np.random.Generator, size: Any) -> Array:
    return np.asarray(np.minimum(rng.exponential(mean, size), limit))


@dataclass(frozen=True)
class RecurrenceBlock(Block):
    """The closed intervals between earthquakes, and the open one since the last, which is censored today."""

    target_accept: ClassVar[float] = 0.95

    source: str
    renewal: bool
    aperiodicity: float | None
    """Where the study holds it fixed."""
    intervals: Array
    open_interval: float
    typical: float
    """The prior median of the mean interval."""

    @classmethod
    def of(cls, source: Source, events: Array) -> Self:
        """The block whose prior is centred on the record's length over its number of earthquakes."""
        intervals = np.diff(events if source.since is None else np.r_[source.since, events])
        fixed, quiet = None if source.aperiodicity is None else expected(source.aperiodicity), expected(source.elapsed)
        typical = (intervals.sum() + quiet) / (len(intervals) + 0.5)
        return cls(source.name, source.renewal, fixed, intervals, quiet, typical)

    def first(self, count: int) -> Self:
        """The block as it stood just after the first intervals had ended."""
        intervals = self.intervals[:count]
        return replace(self, intervals=intervals, open_interval=1e-6, typical=intervals.sum() / (count + 0.5))

    @property
    def name(self) -> str:
        return f"seismic.recurrence.{self.source}"

    @property
    def group(self) -> str:  # type: ignore[override]
        return f"recurrence of {self.source}"

    @property
    def fits_aperiodicity(self) -> bool:
        return self.renewal and self.aperiodicity is None

    @property
    def coords(self) -> Mapping[str, Sequence[Any]]:
        return {"interval": [*(str(number) for number in range(1, len(self.intervals) + 1)), "since the last"]}

    def declarations(self) -> Sequence[Declaration]:
        label, prior = f"{self.source}: mean interval, years", lognormal(self.typical, INTERVAL_SD)
        found = [Declaration(f"{self.name}.mean_interval", label, prior, POSITIVE)]
        if self.fits_aperiodicity:
            label, prior = f"{self.source}: aperiodicity", lognormal(APERIODICITY, APERIODICITY_SD)
            found.append(Declaration(f"{self.name}.aperiodicity", label, prior, POSITIVE))
        return found

    def pymc(self) -> Any:
        with pm.Model(coords=self.coords, model=None) as model:
            years = pm.Data("observed_years", np.r_[self.intervals, self.open_interval], dims="interval")
            limits = np.r_[np.full(len(self.intervals), np.inf), self.open_interval]
            given = [pm.Data("censored_at", limits, dims="interval"), self.variable(f"{self.name}.mean_interval")]
            if self.fits_aperiodicity:
                given.append(self.variable(f"{self.name}.aperiodicity"))
            elif self.renewal:
                given.append(pm.Data("aperiodicity", self.aperiodicity))
            logp, random = (_renewal_logp, _renewal_random) if self.renewal else (_poisson_logp, _poisson_random)
            pm.CustomDist("years", *given, logp=logp, random=random, observed=years, dims="interval")
        return model

    def law(self, draws: Draws) -> Any:
        """SciPy's distribution of an interval, with a row for each draw."""
        mean = draws[f"{self.name}.mean_interval"][:, None]
        alpha = draws[f"{self.name}.aperiodicity"][:, None] if self.fits_aperiodicity else self.aperiodicity
        return interval_law(self.renewal, mean, alpha)

    def log_likelihood(self, draws: Draws) -> Array:
        law = self.law(draws)
        return np.hstack([law.logpdf(self.intervals), law.logsf([self.open_interval])])

    def replicate(self, rng: np.random.Generator) -> tuple[Self, Draws]:
        """A record of the same length in years, so that the number of earthquakes varies."""
        truth = self.draw_priors(rng)
        mean = float(truth[f"{self.name}.mean_interval"][0])
        alpha = float(truth[f"{self.name}.aperiodicity"][0]) if self.fits_aperiodicity else self.aperiodicity or 1.0
        intervals, left = [], self.intervals.sum() + self.open_interval
        while (wait := rng.wald(mean, mean / alpha**2) if self.renewal else rng.exponential(mean)) < left:
            intervals.append(wait)
            left -= wait
        return replace(self, intervals=np.array(intervals), open_interval=left), truth

    def statistics(self) -> Mapping[str, float]:
        spread = self.intervals.std(ddof=1) / self.intervals.mean() if len(self.intervals) > 2 else math.nan
        return {"the number of intervals": len(self.intervals), "their SD over their mean": spread}

    def maximum_likelihood(self) -> dict[str, float]:
        """The classical estimates. A renewal's use the closed intervals alone, as published ones do."""
        closed = self.intervals
        if not len(closed) or (self.fits_aperiodicity and np.ptp(closed) == 0):
            return {}
        if not self.renewal:
            return {f"{self.name}.mean_interval": (closed.sum() + self.open_interval) / len(closed)}
        found = {f"{self.name}.mean_interval": closed.mean()}
        if self.fits_aperiodicity:
            found[f"{self.name}.aperiodicity"] = math.sqrt(max(closed.mean() * np.mean(1 / closed) - 1, 0.0))
        return found
