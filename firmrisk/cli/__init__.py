"""The command line. Each command calls the function of the same name and prints what it returns."""

from __future__ import annotations

import atexit
import errno
import gc
import io
import sys
from typing import Annotated

import typer

import firmrisk
from firmrisk.cli import book, curve, grades, studies
from firmrisk.cli.common import BAD_INPUT, say
from firmrisk.data.errors import InputError

app = typer.Typer(
    help="Default probabilities and enterprise values, with parameter uncertainty.\n\n"
    "Exit status: 0 done; 2 bad input, with nothing written; 3 results written, but a check failed.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    studies.init,
    studies.check,
    studies.run,
    studies.report,
    studies.validate,
    studies.recalibrate,
    studies.monitor,
    curve.default_curve,
    grades.default_rates,
    grades.backtest,
    book.portfolio,
):
    app.command()(command)


def _version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"firmrisk {firmrisk.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    pass


def main() -> None:
    """Run the command line, turning bad input into one message."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # A console's code page may lack a name's letters.
    # The libraries make a million lasting objects as they load. Searching them for garbage, then and again at exit,
    # would take a fifth of a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        app(prog_name="firmrisk")
    except InputError as error:
        say(f"Error: {error}", err=True)
        sys.exit(BAD_INPUT)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT):
            raise
        say(f"Error: a working file could not be written ({error}). Free some space, or raise the limit.", err=True)
        sys.exit(BAD_INPUT)
