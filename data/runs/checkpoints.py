"""Finished steps of a long command, kept with its run folder so that the same command can resume."""

from __future__ import annotations

import hashlib
import json
import shutil
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

from firmrisk.data.runs.folders import scratch_folder, write_file
from firmrisk.data.runs.run import plain
from firmrisk.data.study.study import Study


class Checkpoints:
    """Steps stored under the study's fingerprint, so that no step of another study or release is ever reused."""

    def __init__(self, out: Path | None, study: Study, *settings: str) -> None:
        self._folder = None if out is None else scratch_folder(out, "steps")
        identity = repr((study.fingerprint(), metadata.version("firmrisk"), settings))
        self._prefix = hashlib.sha256(identity.encode()).hexdigest()[:16]

    def step(self, name: str, compute: Callable[[], Any]) -> Any:
        """The step's stored result, or else what ``compute`` gives, in JSON's types."""
        if self._folder is None:
            return plain(compute())
        path = self._folder / f"{self._prefix}-{name}.json"
        try:
            return json.loads(path.read_bytes())
        except (OSError, ValueError):
            result = plain(compute())
        write_file(path, json.dumps(result).encode())
        return result

    def clear(self) -> None:
        """Forget every step."""
        if self._folder is not None:
            shutil.rmtree(self._folder, ignore_errors=True)
