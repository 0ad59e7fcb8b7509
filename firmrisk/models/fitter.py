"""Fits blocks for the models, and remembers them so that a scenario refits only what it changes."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from firmrisk.data.progress import Clock
from firmrisk.data.study.settings import RunSection

if TYPE_CHECKING:
    from firmrisk.inference.block import Block, Fit

TRIAL_CHAINS, TRIAL_DRAWS, TRIAL_TUNE = 2, 300, 300


@dataclass(frozen=True)
class Fitter:
    """Samples at the study's settings."""

    run: RunSection
    clock: Clock
    fits: dict[str, Fit] = field(default_factory=dict)
    """The fits behind the current case, by the name of their block."""
    _seen: dict[Hashable, Fit] = field(default_factory=dict)

    @property
    def count(self) -> int:
        """How many draws `fit` gives."""
        return self.run.chains * self.run.draws

    def fit(self, block: Block) -> Fit:
        """A fit that the results rest on: its convergence is checked and `validate` examines it."""
        self.fits[block.name] = self._sample(block, self.run.chains, self.run.draws, self.run.tune)
        return self.fits[block.name]

    def trial(self, block: Block) -> Fit:
        """A short side fit, such as one on the data up to an earlier date."""
        return self._sample(block, TRIAL_CHAINS, TRIAL_DRAWS, TRIAL_TUNE)

    def for_another_case(self) -> Fitter:
        """A fitter with no current fits, which still remembers the earlier ones."""
        return replace(self, fits={})

    def _sample(self, block: Block, chains: int, draws: int, tune: int) -> Fit:
        from firmrisk.inference.sampler import sample

        digest = hashlib.sha256()
        for name, values in sorted(block.data().items()):
            digest.update(f"{name}{np.shape(values)}".encode() + np.asarray(values).tobytes())
        key = (type(block), block.name, block.graph, digest.digest(), chains, draws, tune)
        if key not in self._seen:
            self._seen[key] = sample(block, chains=chains, draws=draws, tune=tune, seed=self.run.seed, clock=self.clock)
        return replace(self._seen[key], block=block)
