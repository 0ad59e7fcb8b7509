"""``firmrisk run``."""

from __future__ import annotations

from firmrisk.data.study.study import StudyLike, open_study
from firmrisk.steps.analysis import analyse
from firmrisk.steps.progress import timed
from firmrisk.toolkit.record import Out, publish, record, reserve
from firmrisk.toolkit.run import Run


def run(study: StudyLike, out: Out = None, *, force: bool = False, progress: bool = False) -> Run:
    """Fit, simulate, check and report.

    Parameters
    ----------
    study : path or dict
        A study file, or a dict of the same keys in which a DataFrame may stand for a table.
    out : path, optional
        The run folder to write. Nothing is written without it.
    force : bool
        Replace an earlier run in that folder.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    Run
        A failed check raises nothing, so read its ``verdict``.

    Raises
    ------
    InputError
        For bad input, before anything is sampled or written.

    Examples
    --------
    >>> run = firmrisk.run("study.toml", out="runs/today")
    >>> run.verdict, run.figures["orders.pd"].mean
    """
    reserve(out, force)
    with timed(progress) as clock:
        return publish(record("run", analyse(open_study(study), clock)), clock, out, force)
