"""The draws that are simulated, each in independent batches, and the figures found for them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from firmrisk.data.parameters import Array, Draws, Parameters, arrays, draw_count, spread_over
from firmrisk.data.results import Kind, Meaning, Measure
from firmrisk.simulate.figures import Estimate
from firmrisk.simulate.quantiles import pseudo_values
from firmrisk.simulate.seismic.kernels.arrays import Indices
from firmrisk.simulate.seismic.parameters import MOST_DRAWS

EVENTS, LEAST_EVENTS, MOST_EVENTS, MOST_EVENTS_IN_ALL = 1024, 512, 2**16, 2**23
Detail = Literal["all", "figures", "draws"]
"""Figures and exhibits; figures alone; or only each draw's headline figures."""


@dataclass(frozen=True)
class Sample:
    """Rows run through the batches of each draw in turn. Each row has a table of `events` earthquakes."""

    draws: Draws
    count: int
    batches: int
    events: int
    seed: int
    chosen: Indices | None = None
    """Which of the study's draws these are, if not all."""
    figures: dict[str, Estimate] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        parameters: Parameters,
        seed: int,
        paths: int | None = None,
        most: int = MOST_DRAWS,
        base: Sample | None = None,
    ) -> Sample:
        """At most ``most`` of the draws, or one where they are all alike, unless the ``base`` case has more."""
        total = draw_count(parameters)
        chosen = spread_over(total, most if any(each.uncertain for each in parameters.values()) else 1)
        thinned = chosen if 1 < len(chosen) < total else None
        if base and len(chosen) == 1:
            chosen, thinned = np.repeat(chosen, base.count), base.chosen
        batches = 8 if len(chosen) == 1 else 2
        rows = len(chosen) * batches
        wanted = paths / rows if paths else max(EVENTS, 2**19 / rows)
        affordable = np.clip(MOST_EVENTS_IN_ALL / rows, LEAST_EVENTS, MOST_EVENTS)
        events = 2 ** int(np.log2(np.clip(wanted, LEAST_EVENTS, affordable)))
        draws = {name: each[np.repeat(chosen, batches)] for name, each in arrays(parameters).items()}
        return cls(draws, len(chosen), batches, events, seed, thinned)

    def by_batch(self, values: Array) -> Array:
        """``(row, ...)`` as ``(draw, batch, ...)``."""
        return values.reshape(self.count, self.batches, *values.shape[1:])

    def estimate(self, meaning: Meaning, values: Array) -> Estimate:
        """From a value for each row. Batches that agree are no simulation."""
        batches = self.by_batch(values)
        return Estimate(meaning, batches[:, 0] if np.all(batches == batches[:, :1]) else batches, draws=self.chosen)

    def add(
        self,
        name: str,
        label: str,
        kind: Kind,
        values: Array,
        *,
        headline: bool = False,
        measure: Measure | None = None,
        pooled: Array | None = None,
    ) -> None:
        """Record a figure. One that is a quantile of outcomes comes with the pseudo-values of `pooled`."""
        meaning = Meaning(label, kind, headline, measure=measure)
        central = None if pooled is None or self.count == 1 else self.estimate(meaning, pooled).values
        self.figures[name] = replace(self.estimate(meaning, values), pooled=central)

    def pooled(self, curves: Array, levels: Array, level: float) -> Array:
        """Pseudo-values of the quantile of all draws' outcomes, from each row's quantiles at the rising ``levels``."""
        if self.count > 1 and np.isfinite(curves[:, 0]).all():
            return pseudo_values(curves, levels, level)
        return np.array([np.interp(level, levels, row) for row in curves])
