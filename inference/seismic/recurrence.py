"""How often a source ruptures: a Poisson rate, or a Brownian passage time (inverse Gaussian) renewal."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from firmrisk.data.inputs.seismic.sources import Source
from firmrisk.data.parameters import Array, Parameter, fitted
from firmrisk.data.study.schema import expected
from firmrisk.inference.block import Block, Draws

INTERVAL_SD = 1.0
APERIODICITY, APERIODICITY_SD = 0.35, 0.6
EARLY = -8.0


@dataclass(frozen=True)
class RecurrenceBlock(Block):
    """The closed intervals between earthquakes, and the open one since the last."""

    target_accept: ClassVar[float] = 0.95

    source: Source
    intervals: Array
    open_interval: float
    typical: float
    """The prior median of the mean interval."""

    @classmethod
    def of(cls, source: Source, events: Array) -> Self:
        """The block whose prior is centred on the record's length over its number of earthquakes."""
        intervals, quiet = np.diff(events if source.since is None else np.r_[source.since, events]), source.elapsed
        return cls(source, intervals, expected(quiet), (intervals.sum() + expected(quiet)) / (len(intervals) + 0.5))

    def first(self, count: int) -> Self:
        """The block as it stood just after the first intervals had ended."""
        intervals = self.intervals[:count]
        return replace(self, intervals=intervals, open_interval=1e-6, typical=intervals.sum() / (count + 0.5))

    @property
    def name(self) -> str:
        return self.source.key

    @property
    def fits_aperiodicity(self) -> bool:
        return self.source.renewal and self.source.aperiodicity is None

    def data(self) -> Mapping[str, NDArray[Any]]:
        """The record's sufficient statistics, in units of `typical`, and then what is asked of the model."""
        scaled, renewal = self.intervals / self.typical, self.source.renewal
        record = len(scaled), scaled.sum(), np.sum(1 / scaled) if renewal else 0, self.open_interval / self.typical
        asked = renewal, expected(self.source.aperiodicity or APERIODICITY), self.fits_aperiodicity
        return {"record": np.array([*record, *asked], dtype=np.float64)}

    def pymc(self) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        with pm.Model() as model:
            record = pm.Data("record", self.data()["record"])
            events, total, total_inverse, quiet, renewal, alpha_median, alpha_free = (record[i] for i in range(7))
            mean = pt.exp(pm.Normal("mean_interval", 0, INTERVAL_SD))
            alpha = alpha_median * pt.exp(alpha_free * pm.Normal("aperiodicity", 0, APERIODICITY_SD))
            poisson = -events * pt.log(mean) - (total + quiet) / mean
            spread = (total / mean - 2 * events + mean * total_inverse) / (2 * alpha**2)
            closed = events * (pt.log(mean) / 2 - pt.log(alpha)) - spread
            # Survival, Phi(-u) - exp(2 / alpha^2) Phi(-v), in scaled error functions. Below EARLY it is 1.
            u, v = ((quiet / mean + sign) / (alpha * pt.sqrt(2 * quiet / mean)) for sign in (-1, 1))
            u = pt.maximum(u, EARLY)
            survival = pt.log((pt.erfcx(u) - pt.erfcx(v)) / 2) - u**2
            pm.Potential("earthquakes", renewal * (closed + survival) + (1 - renewal) * poisson)
        return model

    def values(self, draws: Draws) -> tuple[Array, Array]:
        """The mean interval in years, and the aperiodicity."""
        alpha = expected(self.source.aperiodicity or APERIODICITY)
        return (
            self.typical * np.exp(draws["mean_interval"]),
            alpha * np.exp(draws["aperiodicity"] * self.fits_aperiodicity),
        )

    def law(self, mean: Any, alpha: Any) -> Any:
        """SciPy's distribution of an interval."""
        return stats.invgauss(alpha**2, scale=mean / alpha**2) if self.source.renewal else stats.expon(scale=mean)

    def parameters(self, draws: Draws) -> dict[str, Parameter]:
        (mean, alpha), block = self.values(draws), f"recurrence of {self.source.name}"
        prior = f"lognormal about {self.typical:.3g} years, log SD {INTERVAL_SD:g}"
        found = {f"{self.name}.mean_interval": fitted(mean, block, prior)}
        if self.fits_aperiodicity:
            prior = f"lognormal about {APERIODICITY:g}, log SD {APERIODICITY_SD:g}"
            found[f"{self.name}.aperiodicity"] = fitted(alpha, block, prior)
        return found

    def log_likelihood(self, draws: Draws) -> Array:
        law = self.law(*(each[:, None] for each in self.values(draws)))
        return np.hstack([law.logpdf(self.intervals), law.logsf([self.open_interval])])

    def replicate(self, rng: np.random.Generator) -> tuple[Self, Draws]:
        """A record of the same length in years, so that the number of earthquakes varies."""
        truth = {"mean_interval": rng.normal(0, INTERVAL_SD, 1), "aperiodicity": rng.normal(0, APERIODICITY_SD, 1)}
        mean, alpha = (float(each[0]) for each in self.values(truth))
        intervals, left = [], self.intervals.sum() + self.open_interval
        while (wait := rng.wald(mean, mean / alpha**2) if self.source.renewal else rng.exponential(mean)) < left:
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
        if not self.source.renewal:
            return {"mean_interval": (closed.sum() + self.open_interval) / len(closed)}
        alpha = math.sqrt(max(closed.mean() * np.mean(1 / closed) - 1, 0.0))
        return {"mean_interval": closed.mean()} | ({"aperiodicity": alpha} if self.fits_aperiodicity else {})
