"""Writing a folder so that it appears whole or not at all, and never at the cost of what was there."""

from __future__ import annotations

import errno
import glob
import itertools
import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from firmrisk.data.errors import InputError
from firmrisk.data.run_files import RESULTS

_SCRATCH = ".firmrisk."
"""How the names begin of what a command keeps inside a folder that cannot be renamed, such as a mount point."""
_INCOMING = f"{_SCRATCH}incoming"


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


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep every other process and thread from changing ``folder``. It can be nested.

    The lock's file stands beside the folder, or inside one that cannot be renamed. A run that a dead process left half
    replaced is first made whole. Where nothing can be written, nothing is locked.
    """
    folder = folder.resolve()
    if not os.path.ismount(folder) and _can_write_in(folder.parent):
        path = folder.with_name(f".{folder.name}.lock")
    elif _can_write_in(folder):
        path = folder / f"{_SCRATCH}lock"
    else:
        yield
        return
    lock = filelock.FileLock(path, is_singleton=True)
    with writing(folder):
        lock.acquire()
    try:
        if lock.lock_counter == 1:
            with writing(folder):
                _restore_interrupted(folder)
        yield
    finally:
        if lock.lock_counter == 1:
            with suppress(OSError):  # Those who wait notice, and make the file again. Windows removes it on release.
                path.unlink()
        lock.release()


def _restore_interrupted(folder: Path) -> None:
    """Make a folder whole again after a process died while it was replacing the run there."""
    if not folder.exists() and _set_aside(folder).is_dir():
        _set_aside(folder).rename(folder)
    if os.path.isfile(folder / _INCOMING / RESULTS):  # noqa: PTH113 (it is false where the folder cannot be read)
        _move_in(folder)


def is_free(folder: Path) -> bool:
    """Whether a folder is not there, or holds only what a file system or an unfinished command puts in it."""
    if not folder.is_dir():
        return not folder.exists()
    return all(path.name == "lost+found" or path.name.startswith(_SCRATCH) for path in folder.iterdir())


def _can_write_in(folder: Path) -> bool:
    """Found by trying, since permission bits do not tell of read-only mounts or network shares."""
    try:
        Path(tempfile.mkdtemp(prefix=_SCRATCH, dir=folder)).rmdir()
    except OSError:
        return False
    return True


def check_writable(folder: Path) -> None:
    """Refuse a folder in which nothing can be written, or that cannot be made."""
    nearest = next(place for place in (folder.resolve(), *folder.resolve().parents) if os.path.exists(place))  # noqa: PTH110
    if not _can_write_in(nearest):
        raise InputError(f"nothing can be written in {nearest}", str(folder), remedy="Choose another --out")


def scratch_folder(folder: Path, purpose: str) -> Path:
    """A place for unfinished work that lasts as long as ``folder`` does: inside it if it exists, else beside it."""
    folder = folder.resolve()
    return folder / f"{_SCRATCH}{purpose}" if folder.is_dir() else folder.with_name(f".{folder.name}.{purpose}")


def check_target(folder: Path, *, force: bool) -> None:
    """Refuse a place where a run may not or cannot be written. The caller holds the folder's lock."""
    if Path.cwd().is_relative_to(folder.resolve()):
        remedy = "Name a new folder, such as run, or give the command from outside it"
        raise InputError("a run cannot replace the working folder", str(folder), remedy=remedy)
    if not is_free(folder):
        if _own_files(folder) is None:
            cause = "this exists and is no run folder, so it will not be replaced"
            raise InputError(cause, str(folder), remedy="Choose another --out")
        if not force:
            raise InputError("a run is stored here", str(folder), remedy="Choose another --out, or add --force")
    check_writable(folder)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write, such as a full disk, into a message."""
    try:
        yield
    except OSError as error:
        cause = f"it could not be written ({error.strerror or error}); what was there is unharmed"
        remedy = "Free some space, close programs that hold its files open, or write elsewhere"
        if error.errno == errno.EFBIG:
            remedy = "Raise the limit on a file's size (ulimit -f), or write elsewhere"
        raise InputError(cause, str(path), remedy=remedy) from None


@contextmanager
def kept_on_failure(files: Callable[[], Mapping[str, bytes]]) -> Iterator[None]:
    """Where a finished run cannot be written as asked, write it in the working or the temporary folder, and say so.

    Where the whole of it fits nowhere, its figures alone may.
    """
    try:
        yield
    except InputError as error:
        name, whole = f"firmrisk-run-{uuid.uuid4().hex[:8]}", files()
        attempts = (
            (whole, "The finished run was saved in {} instead. Move it where you want it"),
            ({RESULTS: whole[RESULTS]}, f"{error.remedy}. The run's {RESULTS} alone was saved in {{}}"),
        )
        for (kept, remedy), parent in itertools.product(attempts, (Path.cwd(), Path(tempfile.gettempdir()))):
            with suppress(OSError):
                _swap_in(parent / name, kept)
                raise InputError(error.cause, error.file, error.place, remedy.format(parent / name)) from None
        raise


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.partial-{uuid.uuid4().hex[:8]}")


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Add or replace files in a folder, in their order. Unless all of them can be written, nothing changes."""
    drafts = {folder / name: _draft_of(folder / name) for name in files}
    with _new_folders_removed_on_failure(drafts):
        try:
            for (path, draft), content in zip(drafts.items(), files.values(), strict=True):
                with writing(path):
                    _write(draft, content)
            for path, draft in drafts.items():
                with writing(path):
                    draft.replace(path)
        finally:
            for draft in drafts.values():
                with suppress(OSError):
                    draft.unlink()


@contextmanager
def _new_folders_removed_on_failure(paths: Iterable[Path]) -> Iterator[None]:
    new = {parent for path in paths for parent in path.parents if not os.path.lexists(parent)}
    try:
        yield
    except BaseException:
        for folder in sorted(new, reverse=True):
            with suppress(OSError):
                folder.rmdir()
        raise


def write_folder(folder: Path, files: Mapping[str, bytes], *, force: bool, in_book: bool = False) -> None:
    """Put ``files`` in place as one folder. Files that a user added to the run that it replaces are carried over.

    The place must pass `check_target`, unless it is a firm's folder ``in_book``, which is replaced even if damaged.
    """
    target = folder.resolve()
    with _new_folders_removed_on_failure([target]), writing(folder):
        target.parent.mkdir(parents=True, exist_ok=True)
        with locked(folder):
            if not in_book:
                check_target(folder, force=force)
            if os.path.ismount(target):
                _fill(target, files)
                return
            try:
                _swap_in(target, files)
            except OSError:
                if not target.is_dir():
                    raise
                _fill(target, files)  # A bind mount, a parent that cannot be written, or a file held open on Windows.


def _swap_in(target: Path, files: Mapping[str, bytes]) -> None:
    """Write the folder beside its place, and rename it. Under the lock, any other draft is a dead process's."""
    draft, old = _draft_of(target), _set_aside(target)
    try:
        for name, content in files.items():
            _write(draft / name, content)
        if target.exists():
            _carry_over(target, draft)
            shutil.rmtree(old, ignore_errors=True)
            target.rename(old)
        draft.rename(target)
    finally:
        _restore_interrupted(target)
        shutil.rmtree(draft, ignore_errors=True)
    for leftover in (old, *target.parent.glob(f".{glob.escape(target.name)}.partial-*")):
        shutil.rmtree(leftover, ignore_errors=True)


def _fill(target: Path, files: Mapping[str, bytes]) -> None:
    """Write the run inside a folder that cannot be renamed. Nothing there changes until all of it is on the disk."""
    draft = target / f"{_SCRATCH}partial"
    try:
        for leftover in (draft, target / _INCOMING):
            shutil.rmtree(leftover, ignore_errors=True)
        for name, content in files.items():
            _write(draft / name, content)
        draft.rename(target / _INCOMING)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    _move_in(target)


def _move_in(target: Path) -> None:
    """Put the incoming run in the old one's place. Each ``results.json`` goes last, so this can resume at any step."""
    incoming, own = target / _INCOMING, _own_files(target) or set()
    for path in [path for path in _files_in(target) if path.relative_to(target).as_posix() in own]:
        path.unlink()
    for path in _files_in(incoming):
        place = target / path.relative_to(incoming)
        place.parent.mkdir(parents=True, exist_ok=True)
        path.replace(place)
    shutil.rmtree(incoming, ignore_errors=True)


def _files_in(folder: Path) -> list[Path]:
    """Every file and link under a folder, with its ``results.json`` last."""
    found = (path for path in folder.rglob("*") if path.is_symlink() or path.is_file())
    return sorted(found, key=lambda path: path == folder / RESULTS)


def _carry_over(old: Path, new: Path) -> None:
    own = _own_files(old) or set()
    for path in _files_in(old):
        name = path.relative_to(old)
        if name.as_posix() not in own and not (new / name).exists():
            (new / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(path, new / name, follow_symlinks=False)
