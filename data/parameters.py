"""Known, believed and fitted parameters, all in the one shape that simulators take: an array of draws."""

from __future__ import annotations

import hashlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmrisk.data.study.beliefs import Belief

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Draws = Mapping[str, Array]
"""Each parameter's values by its name, with the draw on the first axis."""
Labels = Mapping[str, Sequence[str]]
Source = Literal["known", "believed", "fitted"]


@dataclass(frozen=True)
class Parameter:
    """Draws of one parameter, with its point estimate.

    A parameter holds no state: not the latest orders, nor today's asset value. That is what lets an old
    calibration score new data.
    """

    draws: Array
    """Shape ``(draw, *labels)``. The first axis has length 1 where the value is known."""
    point: Array
    source: Source
    block: str
    """Its group in the uncertainty budget, in plain words. Parameters fitted together share a block."""
    prior: str = ""
    labels: Labels = field(default_factory=dict)
    """The name of each further axis, with a label for each position."""
    internal: bool = False
    """True for what the simulator needs but a reader does not; the report leaves it out."""
    label: str = ""
    """What it is, in plain words."""

    @property
    def uncertain(self) -> bool:
        """Whether the draws differ."""
        return bool(np.any(self.draws != self.draws[:1]))

    def elements(self) -> Iterator[tuple[tuple[str, ...], Array, float]]:
        """The labels, draws and point estimate of each scalar in it."""
        columns = self.draws.reshape(len(self.draws), -1).T
        labels = itertools.product(*self.labels.values())
        return zip(labels, columns, map(float, self.point.ravel()), strict=True)


Parameters = Mapping[str, Parameter]
"""Parameters by a name that begins with their section's, such as ``orders.sigma``."""


def stream(seed: int, *names: object) -> np.random.Generator:
    """Random numbers that depend on the seed and on their purpose alone, so that scenarios share them."""
    digest = hashlib.sha256(repr([str(name) for name in names]).encode()).digest()
    return np.random.default_rng([seed, int.from_bytes(digest[:8], "little")])


def fitted(
    draws: ArrayLike, block: str, prior: str, labels: Labels | None = None, *, internal: bool = False
) -> Parameter:
    """A parameter from posterior draws. Its point estimate is the posterior mean."""
    array = np.asarray(draws, dtype=np.float64)
    return Parameter(array, np.asarray(array.mean(axis=0)), "fitted", block, prior, labels or {}, internal)


def known(values: ArrayLike, block: str, labels: Labels | None = None, *, note: str = "") -> Parameter:
    """A parameter with no uncertainty."""
    point = np.asarray(values, dtype=np.float64)
    return Parameter(point[np.newaxis], point, "known", block, note, labels or {})


@dataclass(frozen=True)
class Drawer:
    """Turns the numbers and distributions of a study into parameters."""

    seed: int
    count: int

    def given(self, name: str, value: Any, block: str, labels: Labels | None = None) -> dict[str, Parameter]:
        """``{name: parameter}`` for a number or a distribution, or for a list of them along ``labels``."""
        values = np.asarray(value, dtype=object) if labels else np.array(None)
        if not labels:
            values[()] = value
        flat = list(values.ravel())
        if not any(isinstance(item, Belief) for item in flat):
            return {name: known(values.astype(np.float64), block, labels)}
        keys = itertools.product(*(labels or {}).values())
        columns = [self._draw(item, name, *key) for item, key in zip(flat, keys, strict=True)]
        point = [item.expected if isinstance(item, Belief) else item for item in flat]
        beliefs = dict.fromkeys(str(item) for item in flat if isinstance(item, Belief))
        draws = np.stack(columns, axis=1).reshape(self.count, *values.shape)
        prior = "; ".join(beliefs)
        return {name: Parameter(draws, np.reshape(point, values.shape), "believed", block, prior, labels or {})}

    def _draw(self, value: float | Belief, *names: str) -> Array:
        if isinstance(value, Belief):
            return value.within_range(stream(self.seed, *names).random(self.count))
        return np.full(self.count, value)


def draw_count(parameters: Parameters) -> int:
    """How many draws there are: 1 where everything is known."""
    return max((len(parameter.draws) for parameter in parameters.values()), default=1)


def arrays(parameters: Parameters) -> dict[str, Array]:
    """Every parameter's draws, with the known ones repeated so that all have the same length."""
    count = draw_count(parameters)
    return {name: np.broadcast_to(p.draws, (count, *p.draws.shape[1:])) for name, p in parameters.items()}


def at_point(parameters: Parameters) -> dict[str, Parameter]:
    """The parameters with their point estimate as the only draw."""
    return {name: replace(p, draws=p.point[np.newaxis]) for name, p in parameters.items()}


def take(parameters: Parameters, index: ArrayLike) -> dict[str, Parameter]:
    """The parameters at the chosen draws."""
    rows = np.asarray(index)
    return {name: p if len(p.draws) == 1 else replace(p, draws=p.draws[rows]) for name, p in parameters.items()}


def spread_over(count: int, wanted: int) -> NDArray[np.int64]:
    """The positions of at most ``wanted`` draws, evenly spaced over ``count``."""
    size = min(count, wanted)
    return np.arange(size, dtype=np.int64) * count // size


def even_levels(step: float, count: int) -> Array:
    """Probabilities spread evenly along the draws by an irrational ``step``.

    They leave far less Monte Carlo error than random ones. Quantities that are used together need unlike steps.
    """
    return np.asarray((0.5 + step * np.arange(count)) % 1)
