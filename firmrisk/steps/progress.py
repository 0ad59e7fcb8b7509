"""Progress on standard error: a live line on a terminal, and plain lines in a log."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from firmrisk.data.progress import Clock, Listener
from firmrisk.data.text import printable

SECONDS_BETWEEN_COUNTS = 5.0


@contextmanager
def timed(progress: bool) -> Iterator[Clock]:
    """A command's clock, which shows its ``progress`` if that is wanted."""
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    if progress and (console.is_terminal or console.is_jupyter):
        columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
        with Progress(*columns, console=console, transient=True) as bar:
            task = bar.add_task("Starting", total=1)

            def update(doing: str, done: int, total: int) -> None:
                bar.update(task, description=_line(doing, done, total), completed=done, total=total or 1)

            yield Clock(update)
    else:
        yield Clock(_logger(console) if progress else None)


def _line(doing: str, done: int, total: int) -> str:
    return printable(f"{doing} ({done:,} of {total:,} done)" if total else doing)


def _logger(console: Console) -> Listener:
    last: dict[str, float] = {}

    def log(doing: str, done: int, total: int) -> None:
        if doing not in last or (total and time.monotonic() - last[doing] > SECONDS_BETWEEN_COUNTS):
            last[doing] = time.monotonic()
            console.print(_line(doing, done, total), soft_wrap=True)

    return log
