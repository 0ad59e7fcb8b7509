"""The options and the output that the commands share."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import firmrisk
from firmrisk.data.text import printable

BAD_INPUT, CHECK_FAILED = 2, 3

Study = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")]
Out = Annotated[Path, typer.Option("--out", metavar="RUN", help="The run folder to write.")]
Force = Annotated[bool, typer.Option("--force", help="Replace an earlier run in that folder.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]


def say(text: str, *, err: bool = False) -> None:
    typer.echo(printable(text), err=err)


def finish(result: firmrisk.Run) -> None:
    from firmrisk.reports.announcement import announcement

    say(announcement(result))
    if result.verdict == "fail":
        raise typer.Exit(CHECK_FAILED)
