"""Groups' means with fat-tailed rows: a small block whose gradient needs special functions and whose sizes vary."""

from dataclasses import dataclass, replace

import numpy as np

from firmrisk.inference.block import Block
from firmrisk.inference.libraries import pm
from firmrisk.inference.priors import POSITIVE, Declaration, gamma, half_normal


@dataclass(frozen=True)
class GroupMeans(Block):
    owner: np.ndarray
    values: np.ndarray

    name = "toy.groups"

    @property
    def coords(self):
        return {"group": [f"G{number}" for number in range(self.owner.max() + 1)], "row": range(len(self.values))}

    def declarations(self):
        return [
            Declaration("toy.spread", "SD between groups", half_normal(2.0), POSITIVE),
            Declaration("toy.freedom", "Degrees of freedom", gamma(10.0, 5.0), POSITIVE),
            Declaration("toy.mean", "A group's mean", "normal(0, toy.spread)", dims=("group",)),
        ]

    def pymc(self):
        with pm.Model(coords=self.coords, model=None) as model:
            owner, values = pm.Data("owner", self.owner, dims="row"), pm.Data("values", self.values, dims="row")
            effect = self.variable("toy.spread") * pm.Normal("mean_z", dims="group")
            mean = pm.Deterministic("toy.mean", effect, dims="group")
            pm.StudentT("seen", self.variable("toy.freedom"), mu=mean[owner], observed=values, dims="row")
        return model

    def replicate(self, rng):
        truth = self.draw_priors(rng) | {"mean_z": rng.normal(size=(1, len(self.coords["group"])))}
        mean = (truth["toy.spread"] * truth["mean_z"])[0, self.owner]
        return replace(self, values=mean + rng.standard_t(truth["toy.freedom"], len(mean))), truth

    def statistics(self):
        return {"the SD": self.values.std()}


def groups(count, rows, seed=0):
    rng = np.random.default_rng(seed)
    owner = np.arange(rows) % count
    return GroupMeans(owner, rng.normal(size=count)[owner] + rng.normal(size=rows))
