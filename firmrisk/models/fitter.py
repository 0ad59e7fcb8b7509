"""Fits blocks for the models, and remembers them so that a scenario refits only what it changes."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace

from firmrisk.data.fingerprint import fingerprint
from firmrisk.data.parameters import Parameter
from firmrisk.data.progress import Clock
from firmrisk.data.study.beliefs import Distribution
from firmrisk.data.study.settings import RunSection
from firmrisk.inference.block import Block, Fit

TRIAL_CHAINS, TRIAL_DRAWS, TRIAL_TUNE = 2, 300, 300


@dataclass(frozen=True)
class Fitter:
    """Samples at the study's settings, and under its priors."""

    run: RunSection
    clock: Clock
    priors: Mapping[str, Distribution] = field(default_factory=dict)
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

    def parameters(self, blocks: Iterable[Block]) -> dict[str, Parameter]:
        """`fit` each block, and give the parameters of all: what a calibration holds."""
        return {name: each for block in blocks for name, each in self.fit(block).parameters.items()}

    def trial(self, block: Block) -> Fit:
        """A short side fit, such as one on the data up to an earlier date."""
        return self._sample(block, TRIAL_CHAINS, TRIAL_DRAWS, TRIAL_TUNE)

    def adopt(self, fit: Fit) -> None:
        """Take a fit from elsewhere wherever its block would be fitted."""
        self._seen[fingerprint(fit.block), self.run.chains, self.run.draws, self.run.tune] = fit

    def for_another_case(self, priors: Mapping[str, Distribution] | None = None) -> Fitter:
        """A fitter with no current fits, which still remembers the earlier ones."""
        return replace(self, fits={}, priors=self.priors if priors is None else priors)

    def _sample(self, block: Block, chains: int, draws: int, tune: int) -> Fit:
        with self.clock.stage("import"):
            from firmrisk.inference.sampler import sample  # It loads Numba, which a study of known values may not need.

        block = block.with_priors(self.priors)
        key = (fingerprint(block), chains, draws, tune)
        if key not in self._seen:
            self._seen[key] = sample(block, chains=chains, draws=draws, tune=tune, seed=self.run.seed, clock=self.clock)
        return self._seen[key]
