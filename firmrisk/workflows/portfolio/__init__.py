"""``firmrisk portfolio``."""

from __future__ import annotations

import glob
import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import cast

import pandas as pd

from firmrisk.data.errors import InputError
from firmrisk.data.inputs.arguments import TableLike, has_options, open_table
from firmrisk.data.inputs.book.table import FirmTable, read_firms
from firmrisk.data.progress import Clock
from firmrisk.data.runs.portfolio import check_book_folder, open_book_folder, write_book
from firmrisk.data.study.study import open_study, parse_document, read_file
from firmrisk.steps.progress import shown
from firmrisk.toolkit.record import drawn
from firmrisk.toolkit.run import Run, load
from firmrisk.workflows.portfolio.cluster import WAIT_SECONDS, ClusterOptions
from firmrisk.workflows.portfolio.firms import Entry, run_firms
from firmrisk.workflows.portfolio.snapshots import solve_snapshots
from firmrisk.workflows.portfolio.summary import summarise_book

PathLike = str | os.PathLike[str]


def portfolio(
    firms: PathLike | Sequence[PathLike] | pd.DataFrame,
    out: PathLike,
    *,
    template: PathLike | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    wait: float = WAIT_SECONDS,
    progress: bool = False,
) -> Run:
    """Run many firms on Dask, and rank them.

    A firm's bad input raises nothing: it fails a check, and is listed with its cause. A local cluster starts
    processes, so a script must call this under ``if __name__ == "__main__":``.

    Parameters
    ----------
    firms
        Study files or patterns of them, or one table of firms. The table may come with its options, as in
        ``'{ file = "firms.csv", unit = { rate = "%" } }'``.
    out
        The book's folder. A second call with the same folder redoes only what is missing or changed.
    template
        The study over which each row of a table is laid.
    scheduler
        The address of a running Dask scheduler. Left out, a local cluster starts.
    workers
        The processes of the local cluster. Left out, as many as the cores and the memory allow.
    wait
        The seconds to wait while ``scheduler`` has no worker.
    progress
        Show progress on standard error.

    Returns
    -------
    Run
        The book's totals, rankings and checks.

    Examples
    --------
    >>> book = firmrisk.portfolio("studies/*.toml", "runs/book")
    >>> book.figures["portfolio.expected_loss"].mean
    """
    folder = Path(out)
    check_book_folder(folder)
    options = ClusterOptions(scheduler, workers, wait)
    with shown(progress) as listener:
        clock = Clock(listener)
        with clock.stage("read", "Reading the firms"):
            studies, table = _gather(firms, template, folder)
        with clock.stage("simulate"):
            book = None if table is None else solve_snapshots(table)
            if book is None:
                book = run_firms(studies, folder, options, clock)
        run = drawn(summarise_book(book, folder.resolve().name, table), clock)
        open_book_folder(folder)
        write_book(folder, run.contents())
    return load(folder)


def _gather(
    firms: PathLike | Sequence[PathLike] | pd.DataFrame, template: PathLike | None, out: Path
) -> tuple[list[Entry], FirmTable | None]:
    """The firms, and the table if there is one."""
    one = firms[0] if isinstance(firms, list | tuple) and len(firms) == 1 else firms
    if isinstance(one, pd.DataFrame) or has_options(one):
        content, ref = open_table(cast(TableLike, one), "firms.parquet")
    else:
        paths = _matches([firms] if isinstance(firms, str | os.PathLike) else firms, out)
        tables = [path for path in paths if path.suffix.lower() != ".toml" and not path.is_dir()]
        studies = [path for path in paths if path not in tables]
        if not tables and template is None:
            return [Entry(str(path), partial(_name_in, path), partial(open_study, path)) for path in studies], None
        if len(tables) != 1 or len(studies) + (template is not None) > 1:
            raise InputError(
                "these are neither study files alone, nor one table of firms with at most one template",
                ", ".join(map(str, (tables + studies)[:3])),
                remedy="Give a pattern such as 'studies/*.toml', or a table with --template",
            )
        (content, ref), template = open_table(tables[0]), template or next(iter(studies), None)
    shared = {} if template is None else parse_document(read_file(Path(template)), str(template))
    table = read_firms(content, ref, shared, (Path(template or ref.file).parent, Path(ref.file).parent))
    names = table.cells["firm.name"].items()
    return [Entry(table.source(row), partial(str, name), partial(table.study, row)) for row, name in names], table


def _name_in(path: Path) -> str:
    """The firm's name in a study that may be bad, or else the file's."""
    try:
        return str(parse_document(read_file(path), str(path))["firm"]["name"])
    except (InputError, KeyError, TypeError):
        return str(path)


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
    if not found:
        raise InputError("there are no firms", remedy="Give study files or a table")
    return list(found.values())
