"""The distributions in which a study states a belief about a parameter."""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, model_validator

_KEYS = {"normal": "mean sd", "lognormal": "mean sd", "beta": "mean sd", "uniform": "lower upper"}


class Distribution(BaseModel):
    """A belief: ``normal``, ``lognormal`` or ``beta`` by mean and SD, or ``uniform`` by its ends."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    dist: Literal["normal", "lognormal", "beta", "uniform"]
    mean: float | None = None
    sd: float | None = None
    lower: float | None = None
    upper: float | None = None

    @model_validator(mode="after")
    def _is_proper(self) -> Self:
        needed = _KEYS[self.dist].split()
        if {key for key, value in self if value is not None} != {"dist", *needed}:
            raise ValueError(f"a {self.dist} distribution takes {' and '.join(needed)}, and nothing else")
        a, b = self.pair
        if self.dist == "uniform" and a >= b:
            raise ValueError("lower must be below upper. For a known value, give the number alone")
        if self.dist != "uniform" and b <= 0:
            raise ValueError("sd must be above 0. For a known value, give the number alone")
        if self.dist == "lognormal" and a <= 0:
            raise ValueError("a lognormal's mean must be above 0. Give the mean of the value, not of its log")
        if self.dist == "beta" and b * b >= a * (1 - a):
            raise ValueError("a beta needs a mean between 0 and 1, and an sd below sqrt(mean * (1 - mean))")
        return self

    @property
    def pair(self) -> tuple[float, float]:
        """Its two numbers: the mean and the SD, or the ends."""
        a, b = (getattr(self, key) for key in _KEYS[self.dist].split())
        return a, b

    @property
    def log_moments(self) -> tuple[float, float]:
        """The mean and the SD of a lognormal's log."""
        mean, sd = self.pair
        variance = math.log1p((sd / mean) ** 2)
        return math.log(mean) - variance / 2, math.sqrt(variance)

    @property
    def _beta_shapes(self) -> tuple[float, float]:
        mean, sd = self.pair
        size = mean * (1 - mean) / sd**2 - 1
        return mean * size, (1 - mean) * size

    @property
    def expected(self) -> float:
        """The mean, which serves as the point estimate."""
        a, b = self.pair
        return (a + b) / 2 if self.dist == "uniform" else a

    def cdf(self, x: float) -> float:
        """The probability of a value of at most ``x``."""
        a, b = self.pair
        if self.dist == "normal":
            return NormalDist(a, b).cdf(x)
        if self.dist == "lognormal":
            return NormalDist(*self.log_moments).cdf(math.log(x)) if x > 0 else 0.0
        if self.dist == "uniform":
            return min(max((x - a) / (b - a), 0.0), 1.0)
        if not 0 < x < 1:
            return float(x >= 1)
        from scipy import special

        return float(special.betainc(*self._beta_shapes, x))

    def quantile(self, u: NDArray[np.float64]) -> NDArray[np.float64]:
        """The inverse of `cdf`."""
        from scipy import special

        a, b = self.pair
        if self.dist == "normal":
            values = a + b * special.ndtri(u)
        elif self.dist == "lognormal":
            centre, spread = self.log_moments
            values = np.exp(centre + spread * special.ndtri(u))
        elif self.dist == "beta":
            values = special.betaincinv(*self._beta_shapes, u)
        else:
            values = a + (b - a) * u
        return np.asarray(values, dtype=np.float64)

    def __str__(self) -> str:
        pairs = zip(_KEYS[self.dist].split(), self.pair, strict=True)
        return f"{self.dist}({', '.join(f'{key} {value:g}' for key, value in pairs)})"


class Belief(Distribution):
    """A distribution held to the range of the parameter that it describes."""

    floor: float = -math.inf
    ceiling: float = math.inf

    @model_validator(mode="after")
    def _is_proper(self) -> Self:
        return self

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
