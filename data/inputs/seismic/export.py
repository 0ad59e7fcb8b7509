"""Fitted fragility curves as files for OpenQuake."""

from __future__ import annotations

import re

import numpy as np

from firmrisk.data.inputs.seismic.nrml import write_nrml
from firmrisk.data.parameters import Parameters
from firmrisk.data.study.intensity import Scale
from firmrisk.data.vetted.fragility import GROUPINGS
from firmrisk.data.vetted.seismic import SeismicInputs


def fitted_as_nrml(inputs: SeismicInputs, parameters: Parameters) -> dict[str, bytes]:
    """A file for each set of fitted curves, at their posterior means. Its taxonomies are the classes."""
    files: dict[str, bytes] = {}
    for curves in inputs.curves.values():
        if curves.table is None or f"{curves.key}.beta" not in parameters:
            continue
        medians, betas = (parameters[f"{curves.key}.{name}"].draws.mean(axis=0) for name in ("medians", "beta"))
        rows = zip(curves.classes or (curves.name,), np.atleast_2d(medians), np.atleast_1d(betas), strict=True)
        description = "Posterior means of the medians and beta, fitted by firmrisk, for a typical area and event."
        for grouping in GROUPINGS:
            if (sd := parameters.get(f"{curves.key}.{grouping}_scatter")) is not None:
                description += f" Between {grouping}s, the log medians have a further SD of {sd.draws.mean():.3f}."
        if (measure := curves.scale.measure or inputs.scale.measure) is None:
            measure = "PGV" if curves.scale.is_velocity else "PGA"
            description += f" The study names no measure of shaking, and {measure} is assumed."
        path = "fragility/" + re.sub(r"[^\w-]", "_", curves.name)
        while f"{path}.xml".casefold() in map(str.casefold, files):
            path += "_"
        by_class = {name: (each, np.full(len(each), beta)) for name, each, beta in rows}
        files[f"{path}.xml"] = write_nrml(curves.name, description, Scale(curves.scale.unit, measure), by_class)
    return files
