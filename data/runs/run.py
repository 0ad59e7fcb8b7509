"""A finished run: what `firmrisk.run` returns and `firmrisk.load` reads back."""

from __future__ import annotations

import hashlib
import json
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, is_dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from firmrisk.data.errors import InputError
from firmrisk.data.results import Check, Figure, Meaning, Measure, Verdict, measures_of, worst
from firmrisk.data.run_files import RESULTS
from firmrisk.data.runs.folders import locked, write_folder
from firmrisk.data.runs.migrations import with_measures

if TYPE_CHECKING:
    import xarray as xr

FORMAT = 1
EXHIBITS = "exhibits.json"
POSTERIOR = "posterior.nc"
REPORT = "report.html"
WORKBOOK = "report.xlsx"
SUMMARY = "summary.docx"
DOCUMENTS = (REPORT, WORKBOOK, SUMMARY)
"""The files that can be drawn again from the rest."""


@dataclass(frozen=True)
class Scenario:
    """A scenario's figures, and their differences from the base case's."""

    figures: Mapping[str, Figure]
    differences: Mapping[str, Figure]


@dataclass(frozen=True, eq=False)
class Run:
    """The results of a command, with all that its folder holds."""

    results: Mapping[str, Any]
    """The content of ``results.json``."""
    exhibits: Mapping[str, pd.DataFrame]
    """The tables behind the report, by name."""
    files: Mapping[str, bytes] = field(default_factory=dict)
    """Every other file of the folder, by its path there."""
    folder: Path | None = None

    @property
    def figures(self) -> dict[str, Figure]:
        """The base case's figures, by name."""
        return _figures(self.results["figures"])

    @property
    def meanings(self) -> dict[str, Meaning]:
        """The label and kind of each figure."""
        return {name: Meaning(**meaning) for name, meaning in self.results["meanings"].items()}

    @property
    def measures(self) -> dict[str, Measure]:
        """Whether each PD is ``risk-neutral`` or ``real-world``, by the figure's name."""
        return measures_of(self.meanings)

    @property
    def scenarios(self) -> dict[str, Scenario]:
        """Each scenario's figures and differences, by name."""
        return {
            name: Scenario(_figures(case["figures"]), _figures(case["differences"]))
            for name, case in self.results["scenarios"].items()
        }

    @property
    def checks(self) -> list[Check]:
        """Every check, passed or not."""
        return [Check(**check) for check in self.results["checks"]]

    @property
    def verdict(self) -> Verdict:
        """The gravest verdict of the checks."""
        return worst(self.checks)

    @property
    def provenance(self) -> Mapping[str, Any]:
        """Versions, the inputs' hashes, the seed, the number of paths and the time of each stage."""
        provenance: Mapping[str, Any] = self.results["provenance"]
        return provenance

    @property
    def posterior(self) -> xr.DataTree | None:
        """The draws of the fitted parameters, in ArviZ's layout; ``None`` where nothing was fitted."""
        from firmrisk.data.runs.calibration import open_tree

        return open_tree(self.files[POSTERIOR]) if POSTERIOR in self.files else None

    def to_frame(self) -> pd.DataFrame:
        """The base case's figures, one to a row."""
        columns = [each.name for each in fields(Figure)]
        frame = pd.DataFrame.from_dict(self.results["figures"], orient="index", columns=columns, dtype=float)
        return frame.rename_axis("figure")

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> Self:
        """Write the run folder, whole or not at all.

        Parameters
        ----------
        folder : path
        force : bool
            Replace an earlier run there.

        Returns
        -------
        Run
            The run as stored.

        Examples
        --------
        >>> firmrisk.run("study.toml").save("runs/today")
        """
        contents = self.contents()
        write_folder(Path(folder), contents, force=force)
        # It is not read back, since another process may already have replaced it.
        results = json.loads(contents.pop(RESULTS))
        del results["files"]
        return type(self)(results, _frames(json.loads(contents.pop(EXHIBITS))), contents, Path(folder))

    def contents(self) -> dict[str, bytes]:
        """Every file of the folder. ``results.json`` lists the hashes of those that cannot be drawn again."""
        files = {**self.files, EXHIBITS: json.dumps(_columns(self.exhibits), ensure_ascii=False).encode()}
        hashes = {name: digest(content) for name, content in files.items() if name not in DOCUMENTS}
        results = json.dumps({**self.results, "files": hashes}, indent=1, ensure_ascii=False, allow_nan=False)
        return {**files, RESULTS: f"{results}\n".encode()}

    def as_stored(self) -> Self:
        """This run with its tables as `load` would give them, so that a report is the same from either."""
        return replace(self, exhibits=_frames(_columns(self.exhibits)))

    def __repr__(self) -> str:
        table = self.to_frame().to_string(float_format="{:.4g}".format)
        return f"Run of {self.results['firm']['name']!r}, checks: {self.verdict}\n{table}"


def _figures(stored: Mapping[str, Mapping[str, float | None]]) -> dict[str, Figure]:
    return {name: Figure(**figure) for name, figure in stored.items()}


def _columns(exhibits: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    return {name: plain({key: frame[key].tolist() for key in frame}) for name, frame in exhibits.items()}


def _frames(columns: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    return {name: pd.DataFrame(table) for name, table in columns.items()}


def digest(content: bytes) -> str:
    """The hash by which a run knows a file."""
    return hashlib.sha256(content).hexdigest()


def plain(item: Any) -> Any:
    """``item`` in JSON's own types, with ``None`` for a number that does not exist."""
    if isinstance(item, np.ndarray | np.generic) and not isinstance(item, np.datetime64):
        item = item.tolist()
    if isinstance(item, float):
        return item if math.isfinite(item) else None
    if item is None or isinstance(item, str | int):
        return item
    if is_dataclass(item) and not isinstance(item, type):
        return plain(asdict(item))
    if isinstance(item, Mapping):
        return {str(key): plain(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [plain(value) for value in item]
    return None if pd.isna(item) else str(item).removesuffix(" 00:00:00")


class LazyFiles(Mapping[str, bytes]):
    """Files by their names, each read only when it is asked for."""

    def __init__(self, names: Sequence[str], read: Callable[[str], bytes]) -> None:
        self._names = names
        self._read = read

    def __getitem__(self, name: str) -> bytes:
        if name not in self._names:
            raise KeyError(name)
        return self._read(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def _stored_path(folder: Path, name: str) -> Path:
    path = folder / name
    if not path.resolve().is_relative_to(folder.resolve()) or not path.is_file():
        raise _damaged(path, "this file is missing")
    return path


def _read_stored(folder: Path, hashes: Mapping[str, str], name: str) -> bytes:
    content = _stored_path(folder, name).read_bytes()
    if name in hashes and digest(content) != hashes[name]:
        raise _damaged(folder / name, "this file has changed since the run")
    return content


def _damaged(path: Path, cause: str) -> InputError:
    remedy = "Restore it from a copy, or run the study again"
    return InputError(f"the run folder is damaged: {cause}", str(path), remedy=remedy)


def load(folder: str | os.PathLike[str]) -> Run:
    """Open a stored run."""
    try:
        return _load(Path(folder))
    except (InputError, FileNotFoundError):  # Another process may be replacing it, or may have died doing so.
        with locked(Path(folder)):
            return _load(Path(folder))


def _load(folder: Path) -> Run:
    path = folder / RESULTS
    if not path.is_file():
        cause = f"this is no run folder: it has no {RESULTS}" if folder.exists() else "there is no such folder"
        raise InputError(cause, str(folder), remedy="Name a folder that --out made")
    try:
        results = json.loads(path.read_bytes())
        if results["format"] > FORMAT:
            cause = f"the run has the newer format {results['format']}, and this release reads up to {FORMAT}"
            raise InputError(cause, str(path), remedy="Upgrade firmrisk")
        hashes = results.pop("files")
        for name in hashes:
            _stored_path(folder, name)
        read = partial(_read_stored, folder, hashes)
        drawn = [name for name in DOCUMENTS if (folder / name).is_file()]
        files = LazyFiles([name for name in hashes if name != EXHIBITS] + drawn, read)
        run = Run(with_measures(results), _frames(json.loads(read(EXHIBITS))), files, folder)
        _ = run.figures, run.meanings, run.scenarios, run.checks, run.provenance, results["firm"]["name"]
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise _damaged(path, f"it cannot be understood ({type(error).__name__}: {error})") from None
    return run
