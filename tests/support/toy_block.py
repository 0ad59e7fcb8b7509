"""A normal mean with a known SD: a block whose posterior has a closed form, and in which faults can be planted."""

from dataclasses import dataclass, replace

import numpy as np

from firmrisk.inference.block import Block
from firmrisk.inference.libraries import pm
from firmrisk.inference.priors import Declaration, normal


@dataclass(frozen=True)
class NormalMean(Block):
    values: np.ndarray
    prior_mean: float = 0.0
    prior_sd: float = 5.0
    assumed_sd: float = 1.0  # The data are always simulated with an SD of 1.

    name = "toy.mean"
    group = "the mean"

    @property
    def coords(self):
        return {"row": range(len(self.values))}

    def declarations(self):
        return [Declaration("toy.mean", "The mean", normal(self.prior_mean, self.prior_sd))]

    def pymc(self):
        with pm.Model(coords=self.coords, model=None) as model:
            sd, values = pm.Data("sd", self.assumed_sd), pm.Data("values", self.values, dims="row")
            pm.Normal("seen", self.variable("toy.mean"), sd, observed=values, dims="row")
        return model

    def replicate(self, rng):
        truth = self.draw_priors(rng)
        return replace(self, values=rng.normal(truth["toy.mean"], 1, len(self.values))), truth

    def statistics(self):
        return {"the average": self.values.mean()}

    def exact(self):
        """The posterior's mean and SD."""
        precision = 1 / self.prior_sd**2 + len(self.values) / self.assumed_sd**2
        mean = (self.prior_mean / self.prior_sd**2 + self.values.sum() / self.assumed_sd**2) / precision
        return mean, precision**-0.5
