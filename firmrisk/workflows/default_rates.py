"""``firmrisk default-rates``, and its model in the user's hands."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from firmrisk.data.inputs.arguments import TableLike, open_table
from firmrisk.data.inputs.options import RatesOptions
from firmrisk.toolkit.rates_fit import fit_rates, read_job
from firmrisk.toolkit.record import Out, reserve
from firmrisk.toolkit.run import Run
from firmrisk.toolkit.table_fit import TableModel


def default_rates(
    table: TableLike,
    out: Out = None,
    *,
    master_scale: TableLike | None = None,
    quantile: float = 0.95,
    priors: Mapping[str, Mapping[str, Any]] | None = None,
    seed: int = 1,
    draws: int = 1000,
    force: bool = False,
    progress: bool = False,
) -> Run:
    """Fit each grade's PD, and the correlation of defaults, to yearly counts.

    Parameters
    ----------
    table : path, DataFrame or dict
        ``grade, period, obligors, defaults``, or a row for each obligor and period with ``grade, period, default``.
    out : path, optional
        The run folder to write.
    master_scale : path or DataFrame, optional
        ``grade, upper_pd``, which gives the order of the grades.
    quantile : float
        The level of the conservative and of the most prudent PDs.
    priors, seed, draws, force, progress
        As for `default_curve`.

    Returns
    -------
    Run
        With figures such as ``default_rates.GRADE.pd``. Its ``predict`` forecasts the next period's default rates.

    Examples
    --------
    >>> run = firmrisk.default_rates("counts.csv", "runs/rates")
    >>> run.predict(pd.DataFrame({"grade": ["BB"], "obligors": [800]}))
    """
    reserve(out, force)
    model = build_default_rates(
        table, master_scale=master_scale, quantile=quantile, priors=priors, seed=seed, draws=draws
    )
    return model.simulate(out=out, force=force, progress=progress)


def build_default_rates(
    table: TableLike,
    *,
    master_scale: TableLike | None = None,
    quantile: float = 0.95,
    priors: Mapping[str, Mapping[str, Any]] | None = None,
    seed: int = 1,
    draws: int = 1000,
) -> TableModel:
    """Read and vet a rating system's counts of defaults, and sample nothing.

    Parameters
    ----------
    table, master_scale, quantile, priors, seed, draws
        As for `default_rates`.

    Returns
    -------
    TableModel
        With ``blocks``, ``priors`` and ``simulate``, as a study's model has. Its one block is ``"default_rates"``.

    Examples
    --------
    >>> model = firmrisk.build_default_rates("counts.csv")
    >>> idata = pm.sample(model=model.blocks["default_rates"].pymc())
    """
    opened = {"table": open_table(table)}
    if master_scale is not None:
        opened["master_scale"] = open_table(master_scale, "master_scale.parquet")
    refs = {key: ref for key, (_, ref) in opened.items()}
    options = RatesOptions.vetted(**refs, quantile=quantile, priors=priors or {}, seed=seed, draws=draws)
    return TableModel(read_job({key: content for key, (content, _) in opened.items()}, options), fit_rates)
