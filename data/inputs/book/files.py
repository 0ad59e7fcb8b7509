"""From the arguments of ``portfolio`` to a row of cells for each loan, whether it stands in a table or in a study."""

from __future__ import annotations

import glob
import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias, cast

import pandas as pd

from firmrisk.data.errors import InputError
from firmrisk.data.inputs.arguments import TableLike, has_options, open_table
from firmrisk.data.inputs.book.headings import STATED, loan_key
from firmrisk.data.inputs.book.table import FirmTable, read_firms
from firmrisk.data.results import Check
from firmrisk.data.study.documents import Document, dotted
from firmrisk.data.study.sections import MODEL_SECTIONS, validate_keys
from firmrisk.data.study.study import parse_document, read_file

PathLike = str | os.PathLike[str]
Firms: TypeAlias = PathLike | Sequence[PathLike] | pd.DataFrame


@dataclass(frozen=True)
class BookFiles:
    """A book as its files give it. A table's rows keep their numbers, and study files follow them."""

    cells: pd.DataFrame
    """A row for each loan, and a column for each dotted key."""
    rows: pd.DataFrame
    """Each row's ``source``, whether it is ``modelled``, and its ``fault``, which is empty if it can be read."""
    table: FirmTable | None
    studies: Mapping[int, Path]
    template: Document
    template_path: Path
    digests: dict[str, str]
    checks: tuple[Check, ...]


def read_files(firms: Firms, template: PathLike | None, out: Path) -> BookFiles:
    """Read the table, the template, and what each study file says of its loan."""
    one = firms[0] if isinstance(firms, list | tuple) and len(firms) == 1 else firms
    tables: list[TableLike] = [cast(TableLike, one)]
    studies: list[Path] = []
    if not isinstance(one, pd.DataFrame) and not has_options(one):
        paths = _matches([firms] if isinstance(firms, str | os.PathLike) else firms, out)
        tables = [path for path in paths if path.suffix.lower() != ".toml" and not path.is_dir()]
        studies = [path for path in paths if path not in tables and path.resolve() != Path(template or out).resolve()]
    if len(tables) > 1 or not (tables or studies):
        cause = "these are several tables of firms" if tables else "there are no firms"
        raise InputError(cause, ", ".join(map(str, tables[:3])), remedy="Give study files, one table, or both")
    if tables and template is None and len(studies) == 1:
        template = studies.pop()
    contents = {} if template is None else {Path(template).name: read_file(Path(template))}
    shared = parse_document(next(iter(contents.values()), b""), str(template))

    table, cells, rows = None, [], []
    if tables:
        content, ref = open_table(tables[0], "firms.parquet")
        contents[Path(ref.file).name] = content
        table = read_firms(content, ref, shared, (Path(template or ref.file).parent, Path(ref.file).parent))
        sources = f"{table.table.file}, row " + table.cells.index.to_series().astype(str)
        faults = sources + ": " + pd.Series(table.faults, dtype=str).str.removesuffix(".") + "."
        cells.append(table.cells)
        rows.append(pd.DataFrame({"source": sources, "modelled": table.modelled, "fault": faults.fillna("")}))
    numbered = dict(enumerate(studies, 0 if table is None else int(table.cells.index.max()) + 1))
    read = {number: _study_row(path) for number, path in numbered.items()}
    if read:
        cells.append(pd.DataFrame([own for own, _ in read.values()], list(read), dtype=object))
        rows.append(pd.DataFrame([about for _, about in read.values()], list(read)))
    checks = list(table.table.checks) if table else []
    if ignored := [about["source"] for _, about in read.values() if about["has_portfolio"]]:
        message = f"[portfolio] in a firm's own study is not used: {ignored[0]}."
        checks.append(Check("portfolio.template", "warn", message, advice="Move it to a file named with --template."))
    digests = {name: hashlib.sha256(content).hexdigest() for name, content in contents.items()}
    where = Path(template or "the template")
    return BookFiles(pd.concat(cells), pd.concat(rows), table, numbered, shared, where, digests, tuple(checks))


def _study_row(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The cells of a study file's loan, and its entry in `BookFiles.rows`. A bad file goes by its own name."""
    about = {"source": str(path), "modelled": True, "fault": "", "has_portfolio": False}
    cells: dict[str, Any] = {"firm.name": str(path)}
    try:
        document = parse_document(read_file(path / "study.toml" if path.is_dir() else path), str(path))
        keys = dotted(document)
        cells |= {key: value for key, value in keys.items() if key == "firm.money" or loan_key(key)}
        cells["firm.name"] = str(keys.get("firm.name") or path)
        about["has_portfolio"] = "portfolio" in document
        if not document.keys() & MODEL_SECTIONS and keys.keys() & STATED:
            about["modelled"] = False
            validate_keys(document, str(path))
    except InputError as error:
        about["fault"] = str(error)
    return cells, about


def _matches(patterns: Sequence[PathLike], out: Path) -> list[Path]:
    """The files that the patterns name, less the copies that an earlier call stored in ``out``."""
    found: dict[Path, Path] = {}
    for pattern in map(str, patterns):
        names = [pattern] if Path(pattern).exists() else sorted(glob.glob(pattern, recursive=True))  # noqa: PTH207
        if not names:
            raise InputError("no file matches this", pattern, remedy="Correct the path or the pattern")
        found |= {
            Path(name).resolve(): Path(name) for name in names if out.resolve() not in Path(name).resolve().parents
        }
    return list(found.values())
