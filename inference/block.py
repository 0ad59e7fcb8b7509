"""What every fitted block of parameters provides, and what a fit of one returns."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.parameters import Array, Parameter

Draws = Mapping[str, Array]
"""Draws of a PyMC model's variables, by name, each with the draw on its first axis."""


class Block(ABC):
    """One PyMC model together with its data. Subclasses are frozen dataclasses.

    The model is compiled once for each `graph` in a process, and other data are swapped in. So all that differs
    between data sets, the scale of the priors included, must enter through `data`.

    A free variable whose name ends in ``_z`` is a standardised effect. It is no prior of its own, so
    power-scaling leaves it alone.
    """

    target_accept: ClassVar[float] = 0.8
    low_rank: ClassVar[bool] = False
    """Adapt the sampler to correlations between parameters."""

    @property
    @abstractmethod
    def name(self) -> str:
        """Such as ``orders.arrivals``. The part before the first dot names its convergence check."""

    @property
    def graph(self) -> Hashable:
        """All that shapes the model besides its class: options, and the sizes of its free variables."""
        return ()

    @abstractmethod
    def data(self) -> Mapping[str, NDArray[Any]]:
        """The value of each ``pm.Data``. Lengths may vary; ranks and types may not."""

    @abstractmethod
    def model(self) -> Any:
        """The ``pm.Model``. A ``pm.Deterministic`` in it must not depend on the length of the data."""

    @abstractmethod
    def parameters(self, draws: Draws) -> dict[str, Parameter]:
        """The model's draws as labelled parameters in the user's units, without any padding."""

    @abstractmethod
    def log_likelihood(self, draws: Draws) -> Array:
        """The log likelihood of each independent observation or group, in NumPy: ``(draw, observation)``."""

    @abstractmethod
    def replicate(self, rng: np.random.Generator) -> tuple[Self, Draws]:
        """This block with synthetic data from its prior, and the one draw that made them.

        It is written in NumPy apart from `model`, so that calibration tests one against the other. The prior's
        scale and the labels stay as they are.
        """

    @abstractmethod
    def statistics(self) -> Mapping[str, float]:
        """A few summaries of the data, named in plain words, for the prior predictive check."""


@dataclass(frozen=True)
class Fit:
    """A block's posterior. Draws run chain after chain."""

    block: Block
    chains: int
    draws: Draws
    diverging: NDArray[np.bool_]
    energy: Array

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The posterior as labelled parameters."""
        return self.block.parameters(self.draws)
