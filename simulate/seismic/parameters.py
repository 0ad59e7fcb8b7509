"""Every parameter of the model: the stated, the fitted, and what is drawn for the hazard curve and for each site."""

from __future__ import annotations

import numpy as np
from scipy import special

from firmrisk.data.inputs.seismic.inputs import SeismicInputs
from firmrisk.data.inputs.seismic.stated import stated_and_fitted
from firmrisk.data.parameters import Array, Drawer, Parameter, Parameters, spread_over, stream
from firmrisk.simulate.seismic.earthquakes import hazard

MOST_DRAWS = 1000
"""How many of the draws are simulated."""
GOLDEN = (5**0.5 - 1) / 2


def all_parameters(inputs: SeismicInputs, fitted: Parameters, drawer: Drawer) -> dict[str, Parameter]:
    """The parameters that the simulator takes."""
    found = stated_and_fitted(inputs, fitted, drawer)
    if inputs.hazard and (choices := hazard.alternatives(inputs.hazard)):
        curves, weights = choices
        chosen = np.searchsorted(np.cumsum(weights)[:-1], even_uniforms(drawer.count))
        labels = {"intensity": [f"{level:g}" for level in inputs.hazard.intensities]}
        found[hazard.RATES] = Parameter(curves[chosen], inputs.hazard.rates, "believed", "hazard", "", labels, True)
    used = {asset.fragility for asset in inputs.section.assets} if inputs.sites else set()
    for each in inputs.curves.values():
        if each.name in used and f"{each.key}.area_scatter" in found:
            # A site has the same score under all curves, so that a retrofit does not move it to other ground.
            scores = special.ndtri(
                np.column_stack([even_uniforms(drawer.count, stream(drawer.seed, "site", s)) for s in inputs.sites])
            )
            point, labels = np.zeros(len(inputs.sites)), {"site": list(inputs.sites)}
            found["seismic.site_score"] = Parameter(scores, point, "believed", "the site's area", "", labels, True)
    return found


def even_uniforms(count: int, rng: np.random.Generator | None = None) -> Array:
    """One number from each of ``count`` equal stretches of 0 to 1. Those of the simulated draws are even too.

    Their order is random with ``rng``. Without, it follows the golden ratio, so that any run of them is nearly even.
    """

    def order(size: int) -> Array:
        return np.asarray(rng.permutation(size) if rng else np.argsort(np.argsort(np.arange(size) * GOLDEN % 1)))

    simulated = spread_over(count, MOST_DRAWS)
    middles = (2 * np.arange(len(simulated)) + 1) * count // (2 * len(simulated))
    others, left = (np.setdiff1d(np.arange(count), taken) for taken in (simulated, middles))
    uniforms = np.empty(count)
    uniforms[simulated] = (order(len(simulated)) + 0.5) / len(simulated)
    uniforms[others] = (left[order(len(left)).astype(np.int64)] + 0.5) / count
    return uniforms
