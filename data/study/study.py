"""A study: its validated keys, its scenarios, and the bytes of every table that it names."""

from __future__ import annotations

import hashlib
import json
import os
import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from firmrisk.data import limits
from firmrisk.data.errors import InputError, suggest
from firmrisk.data.run_files import FITS, RESULTS, HoldsFiles
from firmrisk.data.study.documents import Document, map_values, overlay
from firmrisk.data.study.portfolio import LOAN_KEYS
from firmrisk.data.study.sections import FORMAT, Sections, table_refs, validate_sections
from firmrisk.data.tables import Layout, Table, TableRef, choose_layout, decode_text, read_table

_STRING_OR_WIDE_SPACE = re.compile(  # No-break and full-width spaces count as spaces, except inside quotes.
    r"(#[^\n]*|\"{3}.*?\"{3}|'{3}.*?'{3}|\"(?:\\.|[^\"\\\n])*\"|'[^'\n]*')|[\u00a0\u3000]", re.DOTALL
)
SHARED_BY_SCENARIOS = ("format", "firm", "run", "checks", "scenarios")


@dataclass(frozen=True)
class Study:
    """One case of a study. It holds its tables' bytes, so it needs no disk and can be sent to a worker."""

    file: str
    document: Document
    sections: Sections
    files: Mapping[str, bytes] = field(repr=False)
    prefix: str = ""
    """Where its keys stand in the file: empty for the base case, ``scenarios.NAME`` for a scenario."""
    overrides: Document = field(default_factory=dict, repr=False, compare=False)
    """The keys that a scenario states itself."""
    tables: dict[str, Table] = field(default_factory=dict, repr=False, compare=False)
    """The tables read so far, by name, for `check` and the report to describe."""
    in_run: bool = False
    """Whether it is the study of a stored run, which is never refused for the way in which its tables are read."""
    refusal: str = ""
    """Why such a study would be refused if it were new. If set, its tables are read `as_written`."""
    _cache: dict[str, Table] = field(default_factory=dict, repr=False, compare=False)

    @property
    def as_written(self) -> bool:
        """Whether each column is taken at face value, whatever the columns beside it and its vendor's habits say."""
        return bool(self.refusal)

    def table(self, name: str, ref: TableRef, *layouts: Layout) -> Table:
        """Read a table once, in the first layout that fits. `check` calls it ``name``. Do not change its frame."""
        content, money = self.files[ref.file], self.sections.firm.money
        layout = choose_layout(content, ref, *layouts, money=money) if len(layouts) > 1 else layouts[0]
        key = repr((ref, layout, self.as_written))
        if key not in self._cache:
            self._cache[key] = read_table(content, ref, layout, money, as_written=self.as_written)
        self.tables[name] = self._cache[key]
        return self._cache[key]

    def error(self, key: str, cause: str, remedy: str) -> InputError:
        """An error about one key, such as ``orders.as_of``."""
        scenario = f" (in {self.prefix})" if self.prefix else ""
        return InputError(cause, self.file, f"key {key}{scenario}", remedy)

    def changed(self, changes: Document, prefix: str | None = None) -> Study:
        """This study with some keys overridden; ``None`` removes one."""
        document = overlay(self.document, changes)
        prefix = self.prefix if prefix is None else prefix
        sections = validate_sections(document, self.file, prefix)
        return replace(self, document=document, sections=sections, prefix=prefix, tables={})

    def scenarios(self) -> dict[str, Study]:
        """Each scenario as a study of its own."""
        cases = {}
        for name, changes in self.sections.scenarios.items():
            vet_scenario(name, changes, self.file)
            cases[name] = replace(self.changed({**changes, "scenarios": None}, f"scenarios.{name}"), overrides=changes)
        return cases

    def digests(self) -> dict[str, str]:
        """The SHA-256 of each table, by the name that the study gives it."""
        return {name: hashlib.sha256(content).hexdigest() for name, content in self.files.items()}

    def fingerprint(self) -> str:
        """A hash of its keys and of its tables' content."""
        identity = json.dumps([self.document, self.digests()], sort_keys=True, default=str)
        return hashlib.sha256(identity.encode()).hexdigest()

    def relocated(self, folder: str) -> Study:
        """This study with all its tables moved into ``folder``, each under a plain name of its own."""
        moves: dict[str, str] = {}
        for name in self.files:
            plain = PureWindowsPath(name).name
            while f"{folder}/{plain}".casefold() in map(str.casefold, moves.values()):
                plain = f"_{plain}"
            moves[name] = f"{folder}/{plain}"

        def move(key: str, value: Any) -> Any:
            return moves.get(value, value) if isinstance(value, str) and key != "name" else value

        files = {moves[name]: content for name, content in self.files.items()}
        return build_study(map_values(self.document, move), self.file, files.__getitem__)

    def stored(self) -> dict[str, bytes]:
        """The files that repeat this study from any folder: ``study.toml`` and its tables."""
        copy = self.relocated("inputs")
        return {"study.toml": tomli_w.dumps({"format": FORMAT, **copy.document}).encode(), **copy.files}


def vet_scenario(name: str, changes: Document, file: str) -> None:
    """Refuse a scenario that changes what it must share with the base case. It may change the terms of a loan."""
    for key in set(changes) & set(SHARED_BY_SCENARIOS):
        of_loan = isinstance(changes[key], Mapping) and set(changes[key]) <= set(LOAN_KEYS) - {"sector"}
        if not (key == "firm" and of_loan):
            cause = f"a scenario shares [{key}] with the base case"
            if key == "firm":
                cause += f", except for {', '.join(term for term in LOAN_KEYS if term != 'sector')}"
            raise InputError(cause, file, f"key scenarios.{name}.{key}", "Remove it, or run a separate study")


StudyLike = str | os.PathLike[str] | Document | Study


def open_study(source: StudyLike) -> Study:
    """A study from its file, or from a dict of the same keys in which a DataFrame may stand for a table."""
    if isinstance(source, Study):
        return source
    if isinstance(source, Mapping):
        return _from_code(source)
    path = Path(source)
    if path.is_dir():
        path /= "study.toml"
    study = build_study(parse_document(read_file(path), str(path)), str(path), beside(path.parent))
    return replace(study, in_run=_is_in_run(study, path.parent))


def _is_in_run(study: Study, folder: Path) -> bool:
    """Whether ``folder`` is a run's, and the study's tables are the ones that the run stored."""
    try:
        stored = json.loads((folder / RESULTS).read_bytes())["files"]
        return "study.toml" in stored and set(study.digests().values()) <= set(stored.values())
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return False


def parse_document(content: bytes, file: str) -> dict[str, Any]:
    """A study file's keys, not yet validated."""
    text = decode_text(content, file).replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(_STRING_OR_WIDE_SPACE.sub(lambda found: found[1] or " ", text))
    except tomllib.TOMLDecodeError as error:
        remedy = "Put text in straight quotes, write numbers without commas, and use / in paths"
        raise InputError(f"this is not valid TOML: {error}", file, remedy=remedy) from None


def beside(folder: Path) -> Callable[[str], bytes]:
    """Reads a table by its path from ``folder``, written with either kind of slash. A run stands for its fit."""

    def read(name: str) -> bytes:
        path = folder / name.replace("\\", "/")
        fit = next((path / each for each in FITS if (path / each).is_file()), None)
        if fit is None and (path / RESULTS).is_file():
            remedy = "Name a folder that default-curve or default-rates wrote"
            raise InputError("this run has no default curve and no default rates", str(path), remedy=remedy)
        return read_file(fit or path)

    return read


def read_file(path: Path) -> bytes:
    """A file's bytes, or an error that says why they cannot be had."""
    try:
        if path.exists() and not path.is_file():
            raise InputError("this is not a file", str(path), remedy="Name a file")
        if (size := path.stat().st_size) > limits.MAX_FILE_BYTES:
            cause = f"the file has {size:,} bytes, and the limit is {limits.MAX_FILE_BYTES:,}"
            raise InputError(cause, str(path), remedy="Keep only the rows and columns that the study needs")
        return path.read_bytes()
    except FileNotFoundError:
        siblings = sorted(entry.name for entry in path.parent.glob("*"))
        guess = suggest(path.name, siblings)
        remedy = guess if guess.startswith("Did") else "Correct the path"
        raise InputError("there is no such file", str(path), remedy=remedy) from None
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror})", str(path), remedy="Check its access") from None


def build_study(document: Document, file: str, fetch: Callable[[str], bytes], *, in_run: bool = False) -> Study:
    """Validate a study with its scenarios, and ``fetch`` every table that they name."""
    files: dict[str, bytes] = {}
    study = Study(file, document, validate_sections(document, file), files, in_run=in_run)
    for case in (study, *study.scenarios().values()):
        for key, ref in table_refs(case.sections).items():
            if ref.file not in files:
                try:
                    files[ref.file] = fetch(ref.file)
                except InputError as error:
                    raise case.error(key, f"{error.file}: {error.cause}", error.remedy) from None
    return study


def stored_study(files: Mapping[str, bytes], file: str = "study.toml") -> Study:
    """The study among a run's ``files``. Messages call it ``file``."""
    return build_study(parse_document(files["study.toml"], file), file, files.__getitem__, in_run=True)


def _from_code(document: Document) -> Study:
    frames: dict[str, bytes] = {}

    def plain(key: str, value: Any) -> Any:
        value = value.to_frame() if isinstance(value, pd.Series) else value
        fit = next((each for each in FITS if isinstance(value, HoldsFiles) and each in value.files), None)
        if fit or isinstance(value, pd.DataFrame):
            name = fit or f"{key}.parquet"
            while name in frames:
                name = f"_{name}"
            frames[name] = value.files[fit] if fit else frame_bytes(value)
            return name
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        return str(value) if isinstance(value, os.PathLike | pd.Period) else value

    return build_study(map_values(document, plain), "study", lambda name: frames.get(name) or beside(Path())(name))


def frame_bytes(frame: pd.DataFrame) -> bytes:
    """A DataFrame as Parquet, so that it is read, hashed and stored like any other table."""
    for name in set(frame.index.names) & set(frame.columns):
        if frame[name].to_numpy().tolist() == frame.index.get_level_values(name).to_numpy().tolist():
            frame = frame.drop(columns=name)  # The index repeats it, as after set_index(drop=False).
    keeps_index = any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex)
    flat = frame.rename_axis(index="date") if keeps_index and not any(frame.index.names) else frame
    if not keeps_index and pd.api.types.is_string_dtype(frame.index):  # The items of a statement, or customers.
        flat, keeps_index = frame.rename_axis(index=""), True
    flat = flat.reset_index(drop=not keeps_index, allow_duplicates=True)
    flat.columns = [str(tuple(map(str, name)) if isinstance(name, tuple) else name) for name in flat.columns]
    if flat.columns.has_duplicates:
        name = flat.columns[flat.columns.duplicated()][0]
        raise InputError("two columns have this name", "DataFrame", f"column {name}", "Rename one of them")
    loose = [name for name, dtype in flat.dtypes.items() if dtype.name in ("object", "category")]
    return bytes(flat.astype(dict.fromkeys(loose, "string")).to_parquet(index=False))
