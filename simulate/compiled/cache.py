"""Machine code kept between processes, so that each model and kernel is compiled once on a machine.

The cache is optional: an entry that is missing, damaged or open to other users is a miss, and the caller compiles.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import logging
import os
import re
import stat
import sys
import tempfile
from collections.abc import Iterator
from importlib import metadata, util
from pathlib import Path

import filelock
import platformdirs

VARIABLE = "FIRMRISK_CACHE"
_LIBRARIES = ("numba", "llvmlite", "numpy", "scipy", "pytensor", "pymc")
_IMPORT = re.compile(r"^\s*from (firmrisk[\w.]*) import (\([^)]*\)|.*)|^\s*import (firmrisk[\w.]*)", re.MULTILINE)
_CHECKSUM_BYTES = 32
_LONGEST_WAIT = 900
"""Seconds to wait for another process that is compiling the same entry."""


def key(*parts: object) -> str:
    """The name of the entry for ``parts``, under this Python and these libraries."""
    return hashlib.sha256(repr((_versions(), parts)).encode()).hexdigest()


@functools.cache
def _versions() -> tuple[str, ...]:
    return (sys.version, *map(metadata.version, _LIBRARIES))


@functools.cache
def sources(module: str) -> str:
    """A hash of a module's source, and of every module of this package that it imports, at any remove.

    The reader of tables is left out. The study's schema imports it, but no compiled code can call it.
    """
    found: dict[str, bytes] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in found and not name.startswith("firmrisk.data.tables"):
            found[name] = _source(name)
            waiting += _imports(found[name].decode("utf-8", "replace"))
    digests = sorted((name, hashlib.sha256(source).hexdigest()) for name, source in found.items() if source)
    return hashlib.sha256(repr(digests).encode()).hexdigest()


def _imports(source: str) -> Iterator[str]:
    for package, members, module in _IMPORT.findall(source):
        yield package or module
        yield from (f"{package}.{member}" for member in re.findall(r"\w+", members))  # Some are modules.


@functools.cache
def _source(module: str) -> bytes:
    """A module's source, found without running it. Empty where the name is no module's."""
    if file := getattr(sys.modules.get(module), "__file__", None):
        return Path(file).read_bytes() if Path(file).is_file() else b""
    parts = module.split(".")
    layer = util.find_spec(".".join(parts[:2])) if parts[0] == "firmrisk" else None
    if layer is None or layer.origin is None:
        return b""
    place = Path(layer.origin).parent.joinpath(*parts[2:])
    files = [Path(layer.origin)] if len(parts) <= 2 else [place.with_suffix(".py"), place / "__init__.py"]
    return next((file.read_bytes() for file in files if file.is_file()), b"")


def folder() -> Path | None:
    """The cache's folder, or ``None`` where it cannot be made or others could write to it."""
    path = Path(os.environ.get(VARIABLE) or platformdirs.user_cache_dir("firmrisk", appauthor=False))
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        if _is_private(path.stat()):
            return path
        cause = "other users can write to it"
    except OSError as error:
        cause = f"it cannot be made ({error.strerror})"
    _warn_once(path, cause)
    return None


@functools.cache
def _warn_once(path: Path, cause: str) -> None:
    logging.getLogger("firmrisk").warning(
        f"Compiled code is not kept in {path}, because {cause}. The figures are the same, but every run compiles "
        f"again. Set {VARIABLE} to a folder that you alone can write."
    )


def _is_private(status: os.stat_result) -> bool:
    if sys.platform == "win32":  # Access lists are not in the mode, and the user's own profile is private.
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def read(name: str) -> bytes | None:
    """The entry's content, or ``None`` where there is no sound entry."""
    home = folder()
    if home is None:
        return None
    try:
        with (home / name).open("rb") as file:
            stored = file.read() if _is_private(os.fstat(file.fileno())) else b""
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if checksum == _checksum(name, content) else None


def write(name: str, content: bytes) -> None:
    """Store an entry, whole or not at all."""
    home = folder()
    if home is None:
        return
    try:
        with tempfile.TemporaryDirectory(dir=home) as scratch:
            draft = Path(scratch) / name
            draft.touch(mode=0o600)
            draft.write_bytes(_checksum(name, content) + content)
            draft.replace(home / name)
    except OSError as error:
        _warn_once(home, f"it cannot be written ({error.strerror})")


@contextlib.contextmanager
def compiling(name: str) -> Iterator[None]:
    """Wait for any other process that is compiling this entry. Without the lock, both compile it."""
    with contextlib.ExitStack() as stack:
        if (home := folder()) is not None:
            with contextlib.suppress(OSError, NotImplementedError):  # A timeout is an OSError too.
                stack.enter_context(filelock.FileLock(home / f"{name}.lock", timeout=_LONGEST_WAIT))
        yield
