"""``firmrisk default-curve``, and its model in the user's hands."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from firmrisk.data.inputs.arguments import TableLike, open_table
from firmrisk.data.inputs.options import CurveOptions
from firmrisk.data.runs.curve import ScoreKind
from firmrisk.toolkit.curve_fit import fit_curve, read_job
from firmrisk.toolkit.record import Out, reserve
from firmrisk.toolkit.run import Run
from firmrisk.toolkit.table_fit import TableModel


def default_curve(
    table: TableLike,
    out: Out = None,
    features: Sequence[str] = (),
    horizon_years: float = 1,
    *,
    years: int = 1,
    score: ScoreKind | None = None,
    priors: Mapping[str, Mapping[str, Any]] | None = None,
    seed: int = 1,
    draws: int = 1000,
    all_rows: bool = False,
    force: bool = False,
    progress: bool = False,
) -> Run:
    """Fit the map from a structural PD, or from accounts, to observed defaults, and test it on the last periods.

    Parameters
    ----------
    table : path or DataFrame
        ``defaulted``, a score, and optionally ``period`` and ``firm``. The score is a snapshot (``equity, debt,
        equity_volatility [, rate]``), a ``distance``, a ``pd``, or accounts (``assets, cash, current_liabilities,
        total_liabilities, net_income, sales, variable_costs [, sales_volatility]``).
    out : path, optional
        The run folder to write.
    features : sequence of str
        Further columns that the curve takes. Outliers and blanks are allowed.
    horizon_years : float
        The time within which ``defaulted`` was observed. Snapshots are solved at it.
    years : int
        How many years ahead to fit. More than one needs ``firm`` and ``period``, and a horizon of one year.
    score : {"snapshot", "distance", "pd", "accounts"}, optional
        Which score to take. The default is the first of these that the table has.
    priors : mapping, optional
        Distributions in place of the default priors, as under a study's ``[priors]``.
    seed : int
        Seeds every random number.
    draws : int
        Draws kept from each of four chains.
    all_rows : bool
        Give the sampler every survivor, and not a weighted sample of them.
    force, progress
        As for `run`.

    Returns
    -------
    Run
        Its ``predict`` applies the curve to other firms.

    Examples
    --------
    >>> run = firmrisk.default_curve("defaults.csv", "runs/curve", features=["income", "size"])
    >>> run.predict("borrowers.csv")
    """
    reserve(out, force)
    model = build_default_curve(
        table,
        features,
        horizon_years,
        years=years,
        score=score,
        priors=priors,
        seed=seed,
        draws=draws,
        all_rows=all_rows,
    )
    return model.simulate(out=out, force=force, progress=progress)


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
) -> TableModel:
    """Read and vet a history of defaults, and sample nothing.

    Parameters
    ----------
    table, features, horizon_years, years, score, priors, seed, draws, all_rows
        As for `default_curve`.

    Returns
    -------
    TableModel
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
    return TableModel(read_job(content, options), fit_curve)
