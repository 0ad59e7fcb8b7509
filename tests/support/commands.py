"""Running the command line, in this process where speed matters and in a fresh one where imports do."""

import contextlib
import io
import os
import subprocess
import sys
from typing import NamedTuple
from unittest import mock

from firmrisk.cli import main

ENVIRONMENT = {**os.environ, "PYTHONSAFEPATH": "1"}


class Finished(NamedTuple):
    status: int
    output: str
    errors: str


def command(*arguments):
    output, errors = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["firmrisk", *map(str, arguments)]),
        contextlib.redirect_stdout(output),
        contextlib.redirect_stderr(errors),
    ):
        try:
            main()
        except SystemExit as stop:
            return Finished(stop.code or 0, output.getvalue(), errors.getvalue())
    raise AssertionError("the command line must end with an exit status")


def python(code, *arguments):
    """What a fresh interpreter prints."""
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True, env=ENVIRONMENT, check=False
    )
    return Finished(done.returncode, done.stdout, done.stderr)
