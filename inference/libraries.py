"""PyMC and its companions, loaded on first use.

A block can so declare its parameters, and `firmrisk check` can vet a study's priors, without the seconds that
importing PyMC takes. Write ``from firmrisk.inference.libraries import pm, pt`` and use them as usual.
"""

from __future__ import annotations

import atexit
import functools
import os
import shutil
import sys
import tempfile
import warnings
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import platformdirs

__all__ = ["az", "nutpie", "pm", "pt", "pytensor"]


class _Library:
    """Stands for a module until one of its names is asked for."""

    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") and name != "__version__":  # Inspecting the stand-in must not load the library.
            raise AttributeError(name)
        return getattr(load(self._module), name)


@functools.cache
def load(module: str) -> Any:
    """Import one of the libraries, even where the home folder cannot be written."""
    _give_writable_folders()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces its successor on import.
        try:
            import_module("arviz")
        except FileNotFoundError:  # Two processes wrote the stamp of that announcement at once.
            import_module("arviz")
        return import_module(module)


@functools.cache
def _give_writable_folders() -> None:
    """PyTensor and ArviZ write under the home folder as they are imported, and crash if they cannot."""
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "pytensor" not in sys.modules and "compiledir" not in flags and not _is_writable(Path("~/.pytensor")):
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={_scratch()},{flags}".rstrip(",")
    if not _is_writable(Path(platformdirs.user_cache_dir("arviz", "arviz"))):
        os.environ["XDG_CACHE_HOME"] = _scratch()


def _is_writable(folder: Path) -> bool:
    folder = Path(os.path.expanduser(folder))  # noqa: PTH111 (Path's own raises where there is no home.)
    nearest = next(place for place in (folder, *folder.parents) if os.path.exists(place))  # noqa: PTH110
    try:
        with tempfile.TemporaryFile(dir=nearest):
            return True
    except OSError:
        return False


@functools.cache
def _scratch() -> str:
    folder = tempfile.mkdtemp(prefix="firmrisk-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


if TYPE_CHECKING:
    import arviz as az
    import nutpie
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt
else:
    az, nutpie, pm, pt, pytensor = map(_Library, ("arviz", "nutpie", "pymc", "pytensor.tensor", "pytensor"))
