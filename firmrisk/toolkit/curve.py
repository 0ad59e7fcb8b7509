"""``firmrisk.build_default_curve``: the default curve's PyMC model and priors in the user's hands."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from firmrisk.data.errors import InputError, suggest
from firmrisk.data.inputs.arguments import TableLike, open_table
from firmrisk.data.inputs.curve.options import curve_options
from firmrisk.data.progress import Clock
from firmrisk.data.runs.curve import ScoreKind
from firmrisk.inference import exchange
from firmrisk.steps.progress import shown
from firmrisk.toolkit.curve_fit import CurveJob, fit_curve, read_job
from firmrisk.toolkit.model import OpenModel
from firmrisk.toolkit.record import Out, publish, reserve
from firmrisk.toolkit.run import Run


class CurveModel(OpenModel):
    """A history of defaults that has been read and vetted, and not yet sampled. `build_default_curve` makes one."""

    def __init__(self, job: CurveJob) -> None:
        super().__init__(job.options.table.file, {job.block.name: job.block})
        self._job = job

    def simulate(
        self, draws: Mapping[str, Any] | None = None, out: Out = None, *, force: bool = False, progress: bool = False
    ) -> Run:
        """Finish the run, on draws from any sampler.

        Parameters
        ----------
        draws : mapping of str to InferenceData or DataTree, optional
            A posterior for the block. Left out, it is fitted as usual. The out-of-time test makes its own fit.
        out, force, progress
            As for `default_curve`.

        Returns
        -------
        Run

        Examples
        --------
        >>> idata = pm.sample(model=model.blocks["default_curve"].pymc())
        >>> run = model.simulate({"default_curve": idata})
        """
        reserve(out, force)
        block, supplied = self._job.block, None
        for name, trace in (draws or {}).items():
            if name not in self.blocks:
                raise InputError(f"a default curve has no block {name!r}", remedy=suggest(name, self.blocks))
            supplied = exchange.from_idata(block, trace, *exchange.shape_of(block, trace))
        with shown(progress) as listener:
            clock = Clock(listener)
            return publish(fit_curve(self._job, clock, supplied), clock, out, force)


def build_default_curve(
    table: TableLike,
    features: Sequence[str] = (),
    horizon_years: float = 1,
    *,
    score: ScoreKind | None = None,
    priors: Mapping[str, Mapping[str, Any]] | None = None,
    seed: int = 1,
    draws: int = 1000,
    all_rows: bool = False,
) -> CurveModel:
    """Read and vet a history of defaults, and sample nothing.

    Parameters
    ----------
    table, features, horizon_years, score, priors, seed, draws, all_rows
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
    options = curve_options(
        table=ref,
        features=[features] if isinstance(features, str) else list(features),
        horizon_years=horizon_years,
        score=score,
        priors=priors or {},
        seed=seed,
        draws=draws,
        all_rows=all_rows,
    )
    return CurveModel(read_job(content, options))
