"""The distributions in which a study states a belief about a parameter."""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, model_validator

_KEYS = {
    "normal": ("mean", "sd"),
    "lognormal": ("mean", "sd"),
    "gamma": ("mean", "sd"),
    "beta": ("mean", "sd"),
    "uniform": ("lower", "upper"),
    "exponential": ("mean",),
    "half-normal": ("scale",),
    "logit-normal": ("median", "logit_sd"),
}


class Distribution(BaseModel):
    """A belief, in any family that the models' own priors use. `_KEYS` lists the numbers that each takes."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    dist: Literal["normal", "lognormal", "gamma", "beta", "uniform", "exponential", "half-normal", "logit-normal"]
    mean: float | None = None
    sd: float | None = None
    lower: float | None = None
    upper: float | None = None
    scale: float | None = None
    median: float | None = None
    logit_sd: float | None = None

    @model_validator(mode="after")
    def _is_proper(self) -> Self:
        needed = _KEYS[self.dist]
        if {key for key in Distribution.model_fields if getattr(self, key) is not None} != {"dist", *needed}:
            raise ValueError(f"a {self.dist} distribution takes {' and '.join(needed)}, and nothing else")
        first, last = self.numbers[0], self.numbers[-1]
        if self.dist == "uniform" and first >= last:
            raise ValueError("lower must be below upper. For a known value, give the number alone")
        if self.dist != "uniform" and last <= 0:
            raise ValueError(f"{needed[-1]} must be above 0. For a known value, give the number alone")
        if self.dist in ("lognormal", "gamma") and first <= 0:
            raise ValueError(f"a {self.dist}'s mean must be above 0. Give the mean of the value, not of its log")
        if self.dist == "beta" and last**2 >= first * (1 - first):
            raise ValueError("a beta needs a mean between 0 and 1, and an sd below sqrt(mean * (1 - mean))")
        if self.dist == "logit-normal" and not 0 < first < 1:
            raise ValueError("a logit-normal needs a median between 0 and 1")
        return self

    @property
    def numbers(self) -> tuple[float, ...]:
        """The one or two numbers that state it, in the order of `_KEYS`."""
        return tuple(getattr(self, key) for key in _KEYS[self.dist])

    @property
    def keywords(self) -> dict[str, float]:
        """The same numbers by their keys, as a study writes them beside ``dist``."""
        return {key: getattr(self, key) for key in _KEYS[self.dist]}

    @property
    def log_moments(self) -> tuple[float, float]:
        """The mean and the SD of a lognormal's log."""
        mean, sd = self.numbers
        variance = math.log1p((sd / mean) ** 2)
        return math.log(mean) - variance / 2, math.sqrt(variance)

    @property
    def expected(self) -> float:
        """The mean, which serves as the point estimate."""
        if self.dist == "uniform":
            return sum(self.numbers) / 2
        if self.dist == "half-normal":
            return self.numbers[0] * math.sqrt(2 / math.pi)
        if self.dist == "logit-normal":
            return float(self.quantile((np.arange(10_000) + 0.5) / 10_000).mean())
        return self.numbers[0]

    def cdf(self, x: float) -> float:
        """The probability of a value of at most ``x``. It loads SciPy only where it must, to keep ``check`` quick."""
        first, last = self.numbers[0], self.numbers[-1]
        if self.dist == "normal":
            return NormalDist(first, last).cdf(x)
        if self.dist == "uniform":
            return min(max((x - first) / (last - first), 0.0), 1.0)
        if not 0 < x < (1 if self.dist in ("beta", "logit-normal") else math.inf):
            return float(x > 0)
        if self.dist == "lognormal":
            return NormalDist(*self.log_moments).cdf(math.log(x))
        from scipy import special

        if self.dist == "half-normal":
            return math.erf(x / first / math.sqrt(2))
        if self.dist == "logit-normal":
            return float(special.ndtr((special.logit(x) - special.logit(first)) / last))
        if self.dist == "beta":
            return float(special.betainc(*_beta_shapes(first, last), x))
        return float(special.gammainc((first / last) ** 2, x * first / last**2))  # An exponential's SD is its mean.

    def quantile(self, u: NDArray[np.float64]) -> NDArray[np.float64]:
        """The inverse of `cdf`."""
        from scipy import special

        first, last = self.numbers[0], self.numbers[-1]
        if self.dist == "normal":
            values = first + last * special.ndtri(u)
        elif self.dist == "uniform":
            values = first + (last - first) * u
        elif self.dist == "lognormal":
            centre, spread = self.log_moments
            values = np.exp(centre + spread * special.ndtri(u))
        elif self.dist == "half-normal":
            values = first * special.ndtri((1 + u) / 2)
        elif self.dist == "logit-normal":
            values = special.expit(special.logit(first) + last * special.ndtri(u))
        elif self.dist == "beta":
            values = special.betaincinv(*_beta_shapes(first, last), u)
        else:
            values = special.gammaincinv((first / last) ** 2, u) * last**2 / first
        return np.asarray(values, dtype=np.float64)

    def __str__(self) -> str:
        return f"{self.dist}({', '.join(f'{key} {value:g}' for key, value in self.keywords.items())})"


def _beta_shapes(mean: float, sd: float) -> tuple[float, float]:
    size = mean * (1 - mean) / sd**2 - 1
    return mean * size, (1 - mean) * size


class Belief(Distribution):
    """A distribution held to the range of the parameter that it describes."""

    floor: float = -math.inf
    ceiling: float = math.inf

    @property
    def outside(self) -> float:
        """The share of the distribution that lies outside the range."""
        return self.cdf(self.floor) + 1 - self.cdf(self.ceiling)

    def within_range(self, u: NDArray[np.float64]) -> NDArray[np.float64]:
        """The values at the quantiles ``u`` of the part that lies within the range."""
        low, high = self.cdf(self.floor), self.cdf(self.ceiling)
        return self.quantile(low + u * (high - low))

    def __str__(self) -> str:
        cut = f", less the {self.outside:.1e} of it that is out of range" if self.outside > 1e-9 else ""
        return super().__str__() + cut
