"""``firmrisk report``."""

from __future__ import annotations

import os
from pathlib import Path

from firmrisk.data.runs.folders import write_file
from firmrisk.data.runs.run import REPORT, load
from firmrisk.reports.documents import documents


def report(folder: str | os.PathLike[str]) -> Path:
    """Draw a stored run's report and workbook again, from its folder alone, and return the report's path."""
    for name, content in documents(load(folder)).items():
        write_file(Path(folder) / name, content)
    return Path(folder) / REPORT
