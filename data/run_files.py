"""What a study must know of a run, since it can name one as an input."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Protocol, runtime_checkable

RESULTS = "results.json"
CURVE = "curve.npz"
RATES = "rates.npz"
FITS = (CURVE, RATES)
"""A run that a study names stands for the one of these that it has."""


@runtime_checkable
class HoldsFiles(Protocol):
    """A run in memory."""

    @property
    def files(self) -> Mapping[str, bytes]:
        """The content of each file, by its path in the run's folder."""
