"""The command on a loan book."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import firmrisk
from firmrisk.cli.common import Quiet, finish


def portfolio(
    firms: Annotated[
        list[str], typer.Argument(metavar="GLOB_OR_TABLE...", help="Study files, a table of loans, or both.")
    ],
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The book's folder. A second call resumes in it.")],
    template: Annotated[Path | None, typer.Option(metavar="STUDY", help="The keys that the firms share.")] = None,
    since: Annotated[Path | None, typer.Option(metavar="OLD_DIR", help="An earlier book to compare with.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A running Dask scheduler.")] = None,
    workers: Annotated[int | None, typer.Option(help="Processes of the local cluster; else as many as fit.")] = None,
    wait: Annotated[float, typer.Option(metavar="SECONDS", help="How long to wait for a scheduler's workers.")] = 30,
    quiet: Quiet = False,
) -> None:
    """Give a loan book's loss distribution, from studies, snapshots, stated PDs or grades."""
    finish(
        firmrisk.portfolio(
            firms,
            out,
            template=template,
            since=since,
            scheduler=scheduler,
            workers=workers,
            wait=wait,
            progress=not quiet,
        )
    )
