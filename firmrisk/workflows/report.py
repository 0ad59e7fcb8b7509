"""``firmrisk report``."""

from __future__ import annotations

import os
from pathlib import Path

from firmrisk.data.runs.folders import locked, write_files
from firmrisk.data.runs.run import REPORT, load
from firmrisk.reports.documents import documents


def report(folder: str | os.PathLike[str], language: str | None = None) -> Path:
    """Draw a stored run's report, workbook and summary again, from its folder alone.

    Parameters
    ----------
    folder
        A run folder.
    language
        The language of ``summary.docx``: ``"en"`` or ``"ja"``. Left out, it is the study's ``run.language``.

    Returns
    -------
    pathlib.Path
        The path of ``report.html``. The other two files are beside it.

    Examples
    --------
    >>> firmrisk.report("runs/acme", language="ja")
    """
    with locked(Path(folder)):
        write_files(Path(folder), documents(load(folder), language))
    return Path(folder) / REPORT
