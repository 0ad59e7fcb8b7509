"""Runs other packages for comparison, each set in an environment of its own under ``build/peers``.

Their pins need not agree with ours, so they run in another process and exchange JSON with the benchmark.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import venv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

HOME = Path(__file__).resolve().parents[1] / "build" / "peers"

_DRIVER = """
import json, runpy, sys
script, function, exchange = sys.argv[1:]
with open(exchange) as file:
    arguments = json.load(file)
answer = runpy.run_path(script)[function](**arguments)
with open(exchange, "w") as file:
    json.dump(answer, file)
"""


def environment(name: str, requirements: Sequence[str]) -> Path:
    """The Python of an environment that holds ``requirements``. It is made on first use, with pip."""
    folder = HOME / name
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp, wanted = folder / "installed.txt", "\n".join(requirements)
    if not (python.exists() and stamp.exists() and stamp.read_text() == wanted):
        print(f"Installing {', '.join(requirements)} in {folder}", file=sys.stderr)
        venv.create(folder, clear=True, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "--no-compile", *requirements], check=True)
        stamp.write_text(wanted)
    return python


def call(python: Path, script: Path, function: str, **arguments: Any) -> Any:
    """What ``function(**arguments)`` of ``script`` returns under ``python``. Both ways must fit in JSON.

    The function should time its own work, so that starting up and importing do not count against the peer.
    """
    with tempfile.TemporaryDirectory() as folder:
        exchange = Path(folder) / "exchange.json"
        exchange.write_text(json.dumps(arguments))
        command = [python, "-I", "-c", _DRIVER, script.resolve(), function, exchange]
        subprocess.run(command, check=True, cwd=folder, stdout=subprocess.DEVNULL)
        return json.loads(exchange.read_text())
