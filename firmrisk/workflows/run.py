"""``firmrisk run``."""

from __future__ import annotations

from firmrisk.data.progress import Clock
from firmrisk.data.study.study import StudyLike, open_study
from firmrisk.toolkit.run import Run
from firmrisk.workflows.analysis import analyse
from firmrisk.workflows.progress import shown
from firmrisk.workflows.record import Out, publish, record, reserve


def run(study: StudyLike, out: Out = None, *, force: bool = False, progress: bool = False) -> Run:
    """Fit, simulate, check and report.

    ``study`` is a study file, or a dict of the same keys in which a DataFrame may stand for a table. The run
    folder is written only where ``out`` is given, and replaces an earlier run only with ``force``. ``progress``
    shows progress on standard error. Bad input raises `InputError`; a failed check does not, so read
    `Run.verdict`.
    """
    reserve(out, force)
    with shown(progress) as listener:
        clock = Clock(listener)
        return publish(record("run", analyse(open_study(study), clock)), clock, out, force)
