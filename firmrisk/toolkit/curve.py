"""``firmrisk.build_default_curve``: the default curve's PyMC model and priors in the user's hands."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from firmrisk.data.inputs.arguments import TableLike, open_table
from firmrisk.data.inputs.curve.options import CurveOptions
from firmrisk.data.runs.curve import ScoreKind
from firmrisk.toolkit.curve_fit import fit_curve, read_job
from firmrisk.toolkit.table_fit import TableModel


class CurveModel(TableModel):
    """A history of defaults that has been read and vetted, and not yet sampled. `build_default_curve` makes one."""


def build_default_curve(
    table: TableLike,
    features: Sequence[str] = (),
    horizon_years: float = 1,
    *,
    years: int = 1,
    score: ScoreKind | None = None,
    priors: Mapping[str, Mapping[str, Any]] | None = None,
    seed: int = 1,
    draws: int = 1000,
    all_rows: bool = False,
) -> CurveModel:
    """Read and vet a history of defaults, and sample nothing.

    Parameters
    ----------
    table, features, horizon_years, years, score, priors, seed, draws, all_rows
        As for `default_curve`.

    Returns
    -------
    CurveModel
        With ``blocks``, ``priors`` and ``simulate``, as a study's model has. Its one block is ``"default_curve"``.

    Examples
    --------
    >>> model = firmrisk.build_default_curve("defaults.csv", ["income"])
    >>> pm.model_to_graphviz(model.blocks["default_curve"].pymc())
    """
    content, ref = open_table(table)
    options = CurveOptions.vetted(
        table=ref,
        features=[features] if isinstance(features, str) else list(features),
        horizon_years=horizon_years,
        years=years,
        score=score,
        priors=priors or {},
        seed=seed,
        draws=draws,
        all_rows=all_rows,
    )
    return CurveModel(read_job(content, options), fit_curve)
