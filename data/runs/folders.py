"""Writing a folder so that it appears whole or not at all, and never at the cost of what was there."""

from __future__ import annotations

import glob
import json
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from firmrisk.data.errors import InputError

RESULTS = "results.json"


def _own_files(folder: Path) -> set[str] | None:
    """The files that a run put in ``folder``; ``None`` where it is no run folder."""
    try:
        results = json.loads((folder / RESULTS).read_bytes())
        is_run = {"format", "figures", "provenance"} <= set(results)
        return {RESULTS, "report.html", "report.xlsx", "summary.docx", *results["files"]} if is_run else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _set_aside(folder: Path) -> Path:
    return folder.with_name(f".{folder.name}.replaced")


def restore_interrupted(folder: Path) -> None:
    """Bring back a run that was set aside by a process that died before its successor was in place."""
    folder = folder.resolve()
    if not folder.exists() and _set_aside(folder).is_dir():
        _set_aside(folder).rename(folder)


def check_target(folder: Path, *, force: bool) -> None:
    """Refuse, before any work is done, a place where a run may not or cannot be written."""
    restore_interrupted(folder)
    if Path.cwd().is_relative_to(folder.resolve()):
        remedy = "Name a new folder, such as run, or give the command from outside it"
        raise InputError("a run cannot replace the working folder", str(folder), remedy=remedy)
    if folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
        if _own_files(folder) is None:
            raise InputError(
                "this exists and is no run folder, so it will not be replaced",
                str(folder),
                remedy="Choose another --out",
            )
        if not force:
            raise InputError("a run is stored here", str(folder), remedy="Choose another --out, or add --force")
    nearest = next(parent for parent in folder.resolve().parents if parent.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"nothing can be written in {nearest}", str(folder), remedy="Choose another --out")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write, such as a full disk, into a message."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"it could not be written ({error.strerror or error}); what was there is unharmed",
            str(path),
            remedy="Free some space, close programs that hold its files open, or write elsewhere",
        ) from None


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.partial-{uuid.uuid4().hex[:8]}")


def write_file(path: Path, content: bytes) -> None:
    """Replace one file in a single step."""
    draft = _draft_of(path)
    with writing(path):
        try:
            _write(draft, content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def write_folder(folder: Path, files: Mapping[str, bytes], *, force: bool) -> None:
    """Write a run folder where one may be written."""
    check_target(folder, force=force)
    replace_folder(folder, files)


def replace_folder(folder: Path, files: Mapping[str, bytes]) -> None:
    """Put ``files`` in place as one folder. Files that a user added to the run that it replaces are carried over."""
    target = folder.resolve()
    draft, old = _draft_of(target), _set_aside(target)
    with writing(folder):
        try:
            for name, content in files.items():
                _write(draft / name, content)
            if target.exists():
                _carry_over(target, draft)
                shutil.rmtree(old, ignore_errors=True)
                target.rename(old)
            draft.rename(target)
        finally:
            restore_interrupted(target)
            shutil.rmtree(draft, ignore_errors=True)
    for leftover in (old, *target.parent.glob(f".{glob.escape(target.name)}.partial-*")):
        shutil.rmtree(leftover, ignore_errors=True)


def _carry_over(old: Path, new: Path) -> None:
    own = _own_files(old) or set()
    for path in old.rglob("*"):
        name = path.relative_to(old)
        if (path.is_symlink() or path.is_file()) and name.as_posix() not in own and not (new / name).exists():
            (new / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(path, new / name, follow_symlinks=False)
