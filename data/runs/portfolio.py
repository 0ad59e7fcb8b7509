"""A loan book's folder. It fills firm by firm, so that an interrupted command loses only the firms in hand."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path

from firmrisk.data.errors import InputError
from firmrisk.data.run_files import RESULTS
from firmrisk.data.runs.folders import check_writable, is_free, locked, write_files
from firmrisk.data.runs.run import REPORT, Run, load
from firmrisk.data.study.study import Study

MARKER = ".firmrisk-portfolio"
LISTING, CONTRIBUTIONS = "portfolio.csv", "contributions.csv"
STOPPED_PD, STATED_PD, GRADE_PD, CALIBRATED_PD = "stopped.pd", "stated.pd", "grade.pd", "calibrated.pd"
LEADING_PDS = (
    *(STOPPED_PD, CALIBRATED_PD, "firm.pd", "orders.pd", "carbon.pd", "market.pd", "valuation.below_debt"),
    *(STATED_PD, GRADE_PD),
)
"""A firm counts with the first of these that it has."""


def check_book_folder(folder: Path) -> None:
    """Refuse a place that holds anything but a loan book, or that cannot be written."""
    if not is_free(folder) and not (folder / MARKER).is_file():
        raise InputError("this exists and is no portfolio folder", str(folder), remedy="Choose another --out")
    check_writable(folder)


def open_book_folder(folder: Path) -> None:
    """Mark the folder as a loan book's."""
    if not (folder / MARKER).is_file():
        write_files(folder, {MARKER: b"firmrisk portfolio resumes in this folder.\n"})


def write_book(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write the book's own files, all or none, with ``results.json`` last."""
    open_book_folder(folder)
    with locked(folder):
        write_files(folder, {name: files[name] for name in sorted(files, key=lambda name: name == RESULTS)})


def firm_folder(name: str) -> str:
    """A folder name that is safe on any system, and that differs where the firms' names do."""
    readable = re.sub(r"[^\w-]+", "-", name).strip("-_")[:40] or "firm"
    return f"firms/{readable}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def finished(folder: Path, study: Study) -> Run | None:
    """The firm's stored run, if it is whole and comes from the same study, tables and release."""
    try:
        run = load(folder)
        whole = REPORT in dict(run.files)
    except InputError:
        return None
    same_release = run.provenance["versions"]["firmrisk"] == metadata.version("firmrisk")
    return run if whole and same_release and run.provenance.get("fingerprint") == study.fingerprint() else None
