"""Work that one case has done and a like case need not repeat."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from firmrisk.data.fingerprint import fingerprint

T = TypeVar("T")


@dataclass(frozen=True)
class Memo:
    """Results by the content of all that they depend on.

    A scenario has a memo of its own, which starts with the base case's results and is dropped with the scenario.
    """

    results: dict[str, Any] = field(default_factory=dict)

    def copy(self) -> Memo:
        """A memo that knows these results, and adds none to this one."""
        return Memo(dict(self.results))

    def get(self, inputs: tuple[Any, ...], compute: Callable[[], T]) -> T:
        """What ``compute`` gives. It is called only if nothing is stored for equal ``inputs``."""
        key = fingerprint(inputs)
        if key not in self.results:
            self.results[key] = compute()
        result: T = self.results[key]
        return result
