"""What every fitted block of parameters provides, and what a fit of one returns."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.parameters import Array, Draws, Parameter, fitted
from firmrisk.data.study.beliefs import Distribution
from firmrisk.inference.priors import Declaration, Prior, from_study


@dataclass(frozen=True)
class Block(ABC):
    """One PyMC model together with its data. Subclasses are frozen dataclasses, and their fields are the data.

    A graph is compiled once on a machine, for data of any size. So whatever differs between data sets enters
    through ``pm.Data`` or the length of a dimension. A NumPy constant in the graph is safe, but compiles anew.

    Make the model with ``pm.Model(coords=..., model=None)``, so that it never joins one that the user has open.

    A free variable whose name ends in ``_z`` is a standardised effect. It is no prior of its own, so
    power-scaling leaves it alone.
    """

    stated_priors: Mapping[str, Distribution] = field(default_factory=dict, kw_only=True, repr=False)
    """The study's ``[priors]``, which `with_priors` fills in."""

    group: ClassVar[str] = ""
    """Its name in the uncertainty budget, in plain words."""
    target_accept: ClassVar[float] = 0.8
    low_rank: ClassVar[bool] = False
    """Adapt the sampler to correlations between parameters."""

    @property
    @abstractmethod
    def name(self) -> str:
        """Such as ``orders.arrivals``. The part before the first dot names its convergence check."""

    @property
    def coords(self) -> Mapping[str, Sequence[Any]]:
        """The labels of each dimension."""
        return {}

    def declarations(self) -> Sequence[Declaration]:
        """The parameters that reach the simulator or the reader, and all whose prior can be replaced."""
        return ()

    @abstractmethod
    def pymc(self) -> Any:
        """A new ``pm.Model`` with this block's data and labels.

        Returns
        -------
        pymc.Model
            An ordinary model with observed variables, for any of PyMC's and ArviZ's tools.

        Examples
        --------
        >>> block = firmrisk.build("study.toml").blocks["market.assets"]
        >>> idata = pm.sample(model=block.pymc())
        """

    def sampled(self) -> Any:
        """The model that the sampler takes. Override it only to halve a whole run, and list it in the manual."""
        return self.pymc()

    @abstractmethod
    def replicate(self, rng: np.random.Generator) -> tuple[Self, Draws]:
        """This block with synthetic data from its `priors`, and the one draw of every free variable that made them.

        It is written in NumPy apart from `pymc`, so that calibration tests one against the other. The prior's
        scale and the labels stay as they are.
        """

    @abstractmethod
    def statistics(self) -> Mapping[str, float]:
        """A few summaries of the data, named in plain words, for the prior predictive check."""

    @cached_property
    def declared(self) -> dict[str, Declaration]:
        """The declarations by name, with the study's priors in place of the defaults."""
        found = {each.name: each for each in self.declarations()}
        for name, stated in self.stated_priors.items():
            found[name] = replace(found[name], prior=from_study(stated, found[name].range))
        return found

    @property
    def priors(self) -> dict[str, Prior]:
        """Every prior that can be replaced, by the name that ``[priors]`` takes."""
        return {name: each.prior for name, each in self.declared.items() if isinstance(each.prior, Prior)}

    def with_priors(self, stated: Mapping[str, Distribution]) -> Self:
        """This block with those of a study's priors that are its own."""
        own = {name: prior for name, prior in stated.items() if name in self.priors}
        return replace(self, stated_priors={**self.stated_priors, **own}) if own else self

    def variable(self, name: str, **options: Any) -> Any:
        """Add a declared parameter to the current PyMC model, with its prior and its dimensions."""
        return self.priors[name].variable(name, dims=self.declared[name].dims or None, **options)

    def draw_priors(self, rng: np.random.Generator) -> dict[str, Array]:
        """One draw of each parameter that has a prior of its own, for `replicate`."""
        return {
            name: prior.draw(rng, (1, *(len(self.coords[dim]) for dim in self.declared[name].dims)))
            for name, prior in self.priors.items()
        }

    def parameters(self, draws: Draws) -> dict[str, Parameter]:
        """The declared parameters with their draws and labels."""
        found = {}
        for name, each in self.declared.items():
            labels = {dim: [str(label) for label in self.coords[dim]] for dim in each.dims}
            parameter = fitted(draws[name], self.group or self.name, str(each.prior), labels, internal=each.internal)
            found[name] = replace(parameter, label=each.label)
        return found

    def log_likelihood(self, draws: Draws) -> Array:
        """The log likelihood of each observation, as ``(draw, observation)``, from the model itself."""
        return np.asarray(self._pointwise(draws))

    def log_likelihoods(self, draws: Draws) -> tuple[Array, Array]:
        """`log_likelihood`, and ``(draw,)`` that of all the data. Override it if the one does not sum to the other."""
        pointwise = self.log_likelihood(draws)
        return pointwise, pointwise.sum(axis=1)

    @cached_property
    def _pointwise(self) -> Any:
        from firmrisk.inference.densities import pointwise_likelihood  # It loads PyMC.

        return pointwise_likelihood(self.pymc)


@dataclass(frozen=True)
class Fit:
    """A block's posterior: every free variable and every deterministic one. Draws run chain after chain."""

    block: Block
    chains: int
    draws: Draws
    stats: Mapping[str, NDArray[Any]]
    """What the sampler recorded at each draw, under ArviZ's names. Another sampler may record nothing."""
    labels: Mapping[str, Mapping[str, Sequence[str]]]
    """Each variable's further axes, with their labels."""

    @property
    def count(self) -> int:
        """How many draws there are, over all chains."""
        return len(next(iter(self.draws.values())))

    @property
    def diverging(self) -> NDArray[np.bool_]:
        """Which draws diverged."""
        return self.stats.get("diverging", np.zeros(self.count, dtype=bool))

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """The posterior as labelled parameters."""
        return self.block.parameters(self.draws)

    @property
    def auxiliary(self) -> dict[str, Parameter]:
        """The model's other variables, such as standardised effects, each under its block's name."""
        return {
            f"{self.block.name}.{name}": fitted(draws, self.block.name, "", self.labels[name], internal=True)
            for name, draws in self.draws.items()
            if name not in self.parameters
        }


Trial = Callable[[Block], Fit]
"""Fits a block for a check alone, such as a refit on earlier data."""
