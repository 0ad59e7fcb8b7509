"""A stored study's yearly hazards, as a book needs them: on the curve's own draws, and over the whole cycle."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.inputs.curve.study import KEPT_REFERENCE, reference_file
from firmrisk.data.parameters import Array
from firmrisk.data.runs.curve import Curve, read_curve
from firmrisk.data.runs.run import Run
from firmrisk.data.study.study import stored_study
from firmrisk.models.calibrated.figures import BY_DRAW
from firmrisk.simulate.curve.calibrated import CurveDraws
from firmrisk.simulate.curve.prediction import cumulative, cycle_shifts, over_the_cycle


def study_curve(run: Run, scenario: str | None = None) -> Curve:
    """The curve behind a run's ``calibrated.pd``."""
    study = stored_study(run.files)
    section = (study if scenario is None else study.scenarios()[scenario]).sections.default_curve
    if section is not None and section.run is not None:
        return read_curve(study.files[section.run.file], section.run.file)
    return read_curve(run.files.get(KEPT_REFERENCE) or reference_file(study), KEPT_REFERENCE)


def study_hazards(run: Run, scenario: str | None = None, own: NDArray[np.int64] | None = None) -> Array | None:
    """``(curve's draw, year)``: the chance of default in each year, given survival, averaged over the period effect.

    Row j holds draw j of the curve and of its level, for every firm alike. It holds the firm's variables at the kept
    draw nearest to ``own[j]``, a position in ``run.draws("calibrated.pd")``; by default they keep their order.
    ``None`` where the case has no calibrated PD, or release 0.2 wrote the run.
    """
    table = run.exhibits.get(BY_DRAW)
    if table is None or (table := table[table["scenario"] == (scenario or "")]).empty:
        return None
    curve, paths = study_curve(run, scenario), [rows for _, rows in table.groupby("path")]
    count, kept = len(curve.period_effects), paths[0]["draw"].to_numpy()
    in_order = np.arange(count) * len(kept) // count
    chosen = in_order if own is None else np.searchsorted(kept, own, side="right") - 1
    level = paths[0]["level"].to_numpy(float)[in_order]
    draws = CurveDraws(curve.scales, curve.coefficients, np.zeros_like(curve.period_effects), level, {})
    shifts, survival = cycle_shifts(curve), np.zeros((count, curve.years))
    for rows in paths:
        variables = {name: rows[f"variable.{name}"].to_numpy(float)[chosen] for name in curve.scales}
        hazards = over_the_cycle(draws.log_odds(variables).T, shifts).T
        survival += rows["weight"].iloc[0] * (1 - cumulative(hazards))
    return np.asarray(1 - survival / np.column_stack([np.ones(count), survival[:, :-1]]))
