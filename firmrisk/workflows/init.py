"""``firmrisk init``."""

from __future__ import annotations

import os
from pathlib import Path

from firmrisk.data.errors import InputError, suggest
from firmrisk.data.examples import EXAMPLES, example_files
from firmrisk.data.runs.folders import write_files


def init(folder: str | os.PathLike[str], example: str = "orders", *, force: bool = False) -> Path:
    """Write a commented example study with its synthetic tables.

    Parameters
    ----------
    folder : path
        Where to write. It is made if need be.
    example : str
        ``orders``, ``market``, ``seismic``, ``firm``, ``default-curve``, ``default-rates`` or ``book``.
    force : bool
        Replace files of the same names.

    Returns
    -------
    pathlib.Path
        The study file, or the table of an example that has no study.

    Examples
    --------
    >>> run = firmrisk.run(firmrisk.init("steel", example="market"))
    """
    if example not in EXAMPLES:
        raise InputError(f"there is no example {example!r}", place="--example", remedy=suggest(example, EXAMPLES))
    folder = Path(folder)
    if folder.exists() and not folder.is_dir():
        raise InputError("this is not a folder", str(folder), remedy="Choose another name")
    files = example_files(example)
    for name in files:
        if (folder / name).exists() and not force:
            raise InputError("this file exists", str(folder / name), remedy="Choose another folder, or add --force")
    write_files(folder, files)
    return folder / ("study.toml" if "study.toml" in files else next(iter(files)))
