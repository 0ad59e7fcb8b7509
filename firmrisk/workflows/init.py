"""``firmrisk init``."""

from __future__ import annotations

import os
from importlib import import_module
from pathlib import Path

from firmrisk.data.errors import InputError, suggest
from firmrisk.data.runs.folders import write_file

EXAMPLES = ("orders", "market", "seismic", "firm", "default-curve")


def init(folder: str | os.PathLike[str], example: str = "orders", *, force: bool = False) -> Path:
    """Write a commented example study with its synthetic tables, and return the study file's path.

    Files of the same names are replaced only with ``force``.
    """
    if example not in EXAMPLES:
        raise InputError(f"there is no example {example!r}", place="--example", remedy=suggest(example, EXAMPLES))
    folder = Path(folder)
    if folder.exists() and not folder.is_dir():
        raise InputError("this is not a folder", str(folder), remedy="Choose another name")
    files: dict[str, bytes] = import_module(f"firmrisk.data.examples.{example.replace('-', '_')}").files()
    for name in files:
        if (folder / name).exists() and not force:
            raise InputError("this file exists", str(folder / name), remedy="Choose another folder, or add --force")
    for name, content in files.items():
        write_file(folder / name, content)
    return folder / "study.toml"
