"""A normal mean with a known SD: a block whose posterior has a closed form, and in which faults can be planted."""

from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
from scipy import stats

from firmrisk.data.parameters import fitted
from firmrisk.inference.block import Block


@dataclass(frozen=True)
class NormalMean(Block):
    values: np.ndarray
    prior_mean: float = 0.0
    prior_sd: float = 5.0
    assumed_sd: float = 1.0  # The data are always simulated with an SD of 1.

    @property
    def name(self):
        return "toy.mean"

    def data(self):
        return {"values": self.values, "settings": np.array([self.prior_mean, self.prior_sd, self.assumed_sd])}

    def model(self):
        with pm.Model() as model:
            values, settings = (pm.Data(name, value) for name, value in self.data().items())
            mean = pm.Normal("mean", settings[0], settings[1])
            pm.Normal("seen", mean, settings[2], observed=values)
        return model

    def parameters(self, draws):
        return {"toy.mean": fitted(draws["mean"], "the mean", "normal")}

    def log_likelihood(self, draws):
        return stats.norm.logpdf(self.values, draws["mean"][:, None], self.assumed_sd)

    def replicate(self, rng):
        mean = rng.normal(self.prior_mean, self.prior_sd)
        return replace(self, values=rng.normal(mean, 1, len(self.values))), {"mean": np.array([mean])}

    def statistics(self):
        return {"the average": self.values.mean()}

    def exact(self):
        """The posterior's mean and SD."""
        precision = 1 / self.prior_sd**2 + len(self.values) / self.assumed_sd**2
        mean = (self.prior_mean / self.prior_sd**2 + self.values.sum() / self.assumed_sd**2) / precision
        return mean, precision**-0.5
