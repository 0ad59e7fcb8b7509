"""The parameters that are neither stated nor fitted: what is drawn for the hazard curve and for each site."""

from __future__ import annotations

import numpy as np
from scipy import special

from firmrisk.data.parameters import Array, Drawer, Parameter, Parameters, spread_over, stream
from firmrisk.data.vetted.fragility import GROUPINGS
from firmrisk.data.vetted.seismic import SeismicInputs
from firmrisk.simulate.seismic.earthquakes import hazard

MOST_DRAWS = 1000
"""How many of the draws are simulated."""
GOLDEN = (5**0.5 - 1) / 2


def hazard_and_sites(inputs: SeismicInputs, given: Parameters, drawer: Drawer) -> dict[str, Parameter]:
    """Each draw's hazard curve, and where the ``given`` curves have effects, each site's place in its area."""
    found = {}
    if inputs.hazard and (choices := hazard.alternatives(inputs.hazard)):
        curves, weights = choices
        chosen = np.searchsorted(np.cumsum(weights)[:-1], stratified_uniforms(drawer.count))
        labels = {"intensity": [f"{level:g}" for level in inputs.hazard.intensities]}
        found[hazard.RATES] = Parameter(curves[chosen], inputs.hazard.rates, "believed", "hazard", "", labels, True)
    if not inputs.sites:
        return found

    def ranks(purpose: str) -> Array:
        """``(draw, site)``. A site has the same under all curves, so that a retrofit does not move it."""
        streams = (stream(drawer.seed, purpose, site) for site in inputs.sites)
        return np.column_stack([stratified_uniforms(drawer.count, rng) for rng in streams])

    def by_site(draws: Array, point: Array | float) -> Parameter:
        points, labels = np.full(len(inputs.sites), point), {"site": list(inputs.sites)}
        return Parameter(draws, points, "believed", "the site's area", "", labels, True)

    for key in dict.fromkeys(inputs.curves[asset.fragility].key for asset in inputs.section.assets):
        if f"{key}.area_scatter" in given:
            found["seismic.site_score"] = by_site(special.ndtri(ranks("site")), 0.0)
        for grouping in GROUPINGS:
            if (offsets := given.get(f"{key}.{grouping}_offset")) is not None:
                drawn = np.quantile(offsets.draws, ranks(f"site in its {grouping}"), method="inverted_cdf")
                found[f"{key}.{grouping}_site_offset"] = by_site(drawn, offsets.point)
    return found


def stratified_uniforms(count: int, rng: np.random.Generator | None = None) -> Array:
    """Stratified uniforms: one from each of ``count`` equal strata. Those of the simulated draws are stratified too.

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
