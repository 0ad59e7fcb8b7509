"""Where the time goes, and how far long work has come."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Literal, TypeVar

Stage = Literal["read", "import", "compile", "sample", "simulate", "assess", "report"]
Listener = Callable[[str, int, int], None]
"""Hears what is being done, how many steps are finished, and of how many (0 where that is unknown)."""

T = TypeVar("T")


class Stopwatch:
    """Adds up the time between `start` and `stop`, which may nest."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._depth = 0
        self._since = 0.0
        self._lock = threading.Lock()

    def start(self) -> None:
        """Begin a span."""
        with self._lock:
            if self._depth == 0:
                self._since = time.perf_counter()
            self._depth += 1

    def stop(self) -> None:
        """End a span."""
        with self._lock:
            if self._depth == 1:
                self.seconds += time.perf_counter() - self._since
            self._depth = max(self._depth - 1, 0)


COMPILER = Stopwatch()
"""Numba's compiling and loading, which happen inside other stages and count towards ``compile``."""


class Clock:
    """Times each stage, leaving out the stages inside it, and tells a listener what is going on."""

    def __init__(self, listener: Listener | None = None) -> None:
        self.seconds: dict[str, float] = dict.fromkeys(("read", "compile", "sample", "simulate", "report"), 0.0)
        self._listener = listener
        self._stack: list[str] = []
        self._since = time.perf_counter()
        self._compiled = COMPILER.seconds
        self._thread = threading.get_ident()
        self._counting = False

    @contextmanager
    def stage(self, stage: Stage, doing: str = "") -> Iterator[None]:
        """Count the time inside towards ``stage``. Other threads' time falls to the stage that awaits them."""
        if threading.get_ident() != self._thread:
            yield
            return
        if doing:
            self.tell(doing)
        self._settle()
        self._stack.append(stage)
        try:
            yield
        finally:
            self._settle()
            self._stack.pop()

    def tell(self, doing: str, done: int = 0, total: int = 0) -> None:
        """Report progress, unless `each` is counting larger steps."""
        if self._listener is not None and not self._counting:
            self._listener(doing, done, total)

    def each(self, doing: str, items: Sequence[T]) -> Iterator[T]:
        """Go through ``items``, reporting progress by item and not by the steps within."""
        for done, item in enumerate(items):
            self.tell(doing, done, len(items))
            outer, self._counting = self._counting, True
            try:
                yield item
            finally:
                self._counting = outer

    def _settle(self) -> None:
        now, compiled = time.perf_counter(), COMPILER.seconds
        if self._stack:
            stage, compiling = self._stack[-1], min(compiled - self._compiled, now - self._since)
            self.seconds[stage] = self.seconds.get(stage, 0.0) + now - self._since - compiling
            self.seconds["compile"] += compiling
        self._since, self._compiled = now, compiled
