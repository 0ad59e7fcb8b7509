"""Running sums within groups, which let a recursion be written without a loop."""

from __future__ import annotations

from typing import Any

from firmrisk.inference.libraries import pt


def sum_before(values: Any, first: Any) -> Any:
    """For each value, the sum of those before it in its group. ``first`` is the position of the group's first."""
    before = pt.cumsum(values) - values
    return before - before[first]
