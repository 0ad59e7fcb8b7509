"""Each figure's value at every parameter draw that was simulated, as a run keeps them."""

from __future__ import annotations

import io
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.errors import InputError, suggest
from firmrisk.data.parameters import Array
from firmrisk.data.runs.run import Run

if TYPE_CHECKING:
    import xarray as xr

DRAWS = "draws.npz"


@dataclass(frozen=True)
class FigureDraws:
    """One figure's draws."""

    values: Array
    positions: NDArray[np.int64]
    """Each draw's place in the posterior, counted chain after chain."""
    noise: float
    """The root mean square of the Monte Carlo error in each value."""


def _key(scenario: str | None, figure: str, part: str) -> str:
    return json.dumps([scenario, figure, part])


def figure_draws_file(cases: Mapping[str | None, Mapping[str, FigureDraws]]) -> bytes:
    """NumPy's archive of plain arrays. The base case goes by ``None``, and each scenario by its name."""
    arrays = {
        _key(scenario, figure, part): np.asarray(value)
        for scenario, figures in cases.items()
        for figure, draws in figures.items()
        for part, value in vars(draws).items()
    }
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)  # type: ignore[arg-type]  # Draws hardly compress.
    return buffer.getvalue()


def names(run: Run, scenario: str | None = None) -> list[str]:
    """The figures whose draws the run keeps."""
    if DRAWS not in run.files:
        return []
    with np.load(io.BytesIO(run.files[DRAWS])) as archive:
        return [figure for case, figure, part in map(json.loads, archive.files) if (case, part) == (scenario, "values")]


def figure_draws(run: Run, name: str, scenario: str | None = None) -> xr.DataArray:
    """One figure's draws, with their Monte Carlo noise as an attribute."""
    import xarray as xr  # It is slow to load, and a run can do without it.

    place = str(run.folder or "")
    if DRAWS not in run.files:
        cause = "this run keeps no draws of its figures: release 0.1 wrote it, or its command simulates none"
        raise InputError(cause, place, remedy="Run its study.toml again")
    if scenario is not None and scenario not in run.scenarios:
        raise InputError(f"this run has no scenario {scenario!r}", place, remedy=suggest(scenario, run.scenarios))
    if name not in (kept := names(run, scenario)):
        raise InputError(f"this run has no draws of {name!r}", place, remedy=suggest(name, kept))
    with np.load(io.BytesIO(run.files[DRAWS])) as archive:
        values, positions, noise = (archive[_key(scenario, name, part)] for part in ("values", "positions", "noise"))
    note = (
        "Each value is simulated, so their spread holds Monte Carlo noise, of which the figure's interval is cleared."
        if noise > 0
        else "Each value is exact: there is no Monte Carlo noise."
    )
    meaning = run.meanings[name]
    if meaning.outcome:
        note += " Each is the outcome's mean at one draw, so they spread less than its predictive interval."
    attrs = {"long_name": meaning.label, "monte_carlo_sd": float(noise), "note": note}
    if measure := run.results.get("measures", {}).get(name):
        attrs["measure"] = measure
    return xr.DataArray(values, {"draw": positions}, ("draw",), name, attrs)
