"""Prior distributions, and the one declaration of a fitted parameter."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from firmrisk.data.parameters import Array
from firmrisk.data.study.beliefs import Belief, Distribution
from firmrisk.data.study.schema import Range
from firmrisk.inference.libraries import pm, pytensor

_NUMBERS_SHARED = ContextVar("numbers_shared", default=False)


@contextmanager
def shared_numbers() -> Iterator[None]:
    """Make the priors' numbers shared variables, so that a prior with other numbers needs no compiling.

    This is for the sampler alone. PyMC takes a shared variable for changed data, so in a user's model
    ``sample_posterior_predictive`` would draw the parameters from their priors again.
    """
    token = _NUMBERS_SHARED.set(True)
    try:
        yield
    finally:
        _NUMBERS_SHARED.reset(token)


@dataclass(frozen=True, repr=False)
class Prior:
    """A prior as PyMC takes it, as NumPy draws it, and as a reader sees it. The functions below make one."""

    family: str
    """The name of its PyMC distribution."""
    arguments: Mapping[str, ArrayLike]
    text: str
    quantile: Callable[[Array], Array] = field(repr=False, compare=False)
    bounds: tuple[float | None, float | None] = (None, None)
    """Where it is cut off, if anywhere."""
    replaced: bool = False
    """Whether the study set it."""

    def variable(self, name: str, **options: Any) -> Any:
        """A variable of the current PyMC model."""
        number = pytensor.shared if _NUMBERS_SHARED.get() else np.asarray
        arguments = {key: number(np.asarray(value, dtype=np.float64)) for key, value in self.arguments.items()}
        family, (lower, upper) = getattr(pm, self.family), self.bounds
        if self.family == "LogitNormal" and lower is None and upper is None:  # PyMC gives it no transform of its own.
            return family(name, **arguments, default_transform=pm.distributions.transforms.logodds, **options)
        if lower is None and upper is None:
            return family(name, **arguments, **options)
        if self.family == "Normal":
            return pm.TruncatedNormal(name, **arguments, lower=lower, upper=upper, **options)
        return pm.Truncated(name, family.dist(**arguments), lower=lower, upper=upper, **options)

    def draw(self, rng: np.random.Generator, size: int | tuple[int, ...] = 1) -> Array:
        """Draws made without PyMC, for calibration tests."""
        return np.asarray(self.quantile(rng.random(size)), dtype=np.float64)

    def __repr__(self) -> str:
        return self.text


def _text(family: str, **numbers: ArrayLike) -> str:
    shown = {key: ", ".join(f"{each:.3g}" for each in np.ravel(value)) for key, value in numbers.items()}
    return f"{family}({', '.join(f'{key} {value}'.replace('_', ' ') for key, value in shown.items())})"


def normal(mean: Any, sd: Any) -> Prior:
    """A normal prior."""
    text = _text("normal", mean=mean, sd=sd)
    return Prior("Normal", {"mu": mean, "sigma": sd}, text, lambda u: mean + sd * special.ndtri(u))


def lognormal(median: Any, log_sd: Any) -> Prior:
    """A lognormal prior, by its median and the SD of its log."""
    arguments, text = {"mu": np.log(median), "sigma": log_sd}, _text("lognormal", median=median, sd_of_the_log=log_sd)
    return Prior("LogNormal", arguments, text, lambda u: median * np.exp(log_sd * special.ndtri(u)))


def half_normal(scale: Any) -> Prior:
    """The absolute value of a normal with mean 0 and this SD."""
    text = _text("half-normal", scale=scale)
    return Prior("HalfNormal", {"sigma": scale}, text, lambda u: scale * special.ndtri((1 + u) / 2))


def exponential(mean: Any) -> Prior:
    """An exponential prior."""
    return Prior("Exponential", {"scale": mean}, _text("exponential", mean=mean), lambda u: -mean * np.log1p(-u))


def gamma(mean: Any, sd: Any) -> Prior:
    """A gamma prior."""
    shape, rate = (mean / sd) ** 2, mean / sd**2
    text = _text("gamma", mean=mean, sd=sd)
    return Prior("Gamma", {"alpha": shape, "beta": rate}, text, lambda u: special.gammaincinv(shape, u) / rate)


def beta(mean: Any, sd: Any) -> Prior:
    """A beta prior."""
    size = mean * (1 - mean) / sd**2 - 1
    a, b = mean * size, (1 - mean) * size
    return Prior(
        "Beta", {"alpha": a, "beta": b}, _text("beta", mean=mean, sd=sd), lambda u: special.betaincinv(a, b, u)
    )


def uniform(lower: Any, upper: Any) -> Prior:
    """A uniform prior."""
    text = _text("uniform", lower=lower, upper=upper)
    return Prior("Uniform", {"lower": lower, "upper": upper}, text, lambda u: lower + (upper - lower) * u)


def logit_normal(median: Any, logit_sd: Any) -> Prior:
    """A prior on 0 to 1 whose log odds are normal, by its median and their SD."""
    centre, text = special.logit(median), _text("logit-normal", median=median, sd_of_the_log_odds=logit_sd)
    arguments = {"mu": centre, "sigma": logit_sd}
    return Prior("LogitNormal", arguments, text, lambda u: special.expit(centre + logit_sd * special.ndtri(u)))


def truncated_normal(centre: float, sd: float, lower: float, upper: float) -> Prior:
    """A normal prior, cut off at both ends."""
    whole, (low, high) = normal(centre, sd), special.ndtr((np.array([lower, upper]) - centre) / sd)
    text = f"{whole}, cut to {lower:g} to {upper:g}"
    return replace(whole, text=text, quantile=lambda u: whole.quantile(low + u * (high - low)), bounds=(lower, upper))


_FAMILIES: Mapping[str, Callable[..., Prior]] = {
    "normal": normal,
    "gamma": gamma,
    "beta": beta,
    "uniform": uniform,
    "exponential": exponential,
    "half-normal": half_normal,
    "logit-normal": logit_normal,
}


def from_study(stated: Distribution, allowed: Range) -> Prior:
    """The prior that a study states. A `ValueError` says why it does not suit a parameter of this range."""
    belief: Belief = allowed.hold(stated)
    if belief.dist == "lognormal":
        log_median, log_sd = belief.log_moments
        prior = lognormal(math.exp(log_median), log_sd)
    else:
        prior = _FAMILIES[belief.dist](*belief.numbers)
    least, most = belief.quantile(np.array([0.0, 1.0]))
    bounds = (belief.floor if least < belief.floor else None, belief.ceiling if most > belief.ceiling else None)
    return replace(prior, text=str(belief), quantile=belief.within_range, bounds=bounds, replaced=True)


REAL = Range()
POSITIVE = Range(above=0)
FRACTION = Range(above=0, below=1, unit="fraction")


@dataclass(frozen=True)
class Declaration:
    """All that the product needs to know of a fitted parameter.

    Its key under ``[priors]``, its row in the report, its place in the calibration file and its part in the
    uncertainty budget follow from this.
    """

    name: str
    """Begins with its section's. It is the variable's name in the PyMC model too."""
    label: str
    prior: Prior | str
    """Text where the parameter has no prior of its own, but follows from others: the text says how."""
    range: Range = REAL
    dims: tuple[str, ...] = ()
    internal: bool = False
    """True for what the simulator needs but a reader does not."""
