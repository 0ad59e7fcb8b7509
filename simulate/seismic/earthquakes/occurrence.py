"""How many earthquakes each origin brings, year by year. The origins are the sources, then the hazard curve."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from firmrisk.data.parameters import Array, Draws
from firmrisk.data.vetted.seismic import SeismicInputs, Source
from firmrisk.simulate.memo import Memo
from firmrisk.simulate.seismic.earthquakes.hazard import drawn_rates
from firmrisk.simulate.seismic.earthquakes.renewal import rupture_probability, ruptures


def draws_in(draws: Draws) -> int:
    """How many draws there are."""
    return len(next(iter(draws.values())))


def discount_factors(rate: Array, years: int) -> Array:
    """``(draw, year)``: ``d_i = (1 + r)^-i`` for years 1 to ``years``."""
    return np.asarray((1 + rate[:, None]) ** -np.arange(1.0, years + 1))


@dataclass(frozen=True)
class Occurrence:
    """The earthquakes of each origin within a horizon."""

    expected: tuple[Array, ...]
    """For each origin, the expected number in each year: ``(draw, year)``."""
    more_than: Mapping[int, Array]
    """For each renewal origin, the probability of more than 0, 1, 2... in all: ``(draw, m)``."""

    def total(self, weights: Array | float = 1.0) -> Array:
        """``(draw, origin)``: the expected number, with each year's weighted."""
        return np.stack([np.sum(each * weights, axis=1) for each in self.expected], axis=1)

    def yearly(self, per_event: Array) -> Array:
        """``(draw, year)``: the expected sum of an amount whose mean in one event is ``(draw, origin)``."""
        return np.asarray(sum(each * per_event[:, [origin]] for origin, each in enumerate(self.expected)))

    def any_of(self, chance: Array) -> Array:
        """``(draw,)``: the probability of something at least once, given its ``(draw, origin)`` chance in one event."""
        log_none = -self.total() * chance
        for origin, tail in self.more_than.items():
            hit = chance[:, [origin]]
            with np.errstate(divide="ignore"):
                first_hit = tail * hit * (1 - hit) ** np.arange(tail.shape[1])
                log_none[:, origin] = np.log1p(-np.minimum(first_hit.sum(axis=1), 1))
        return np.asarray(-np.expm1(log_none.sum(axis=1)))


def renewal_of(source: Source, draws: Draws) -> tuple[Array, Array, Array]:
    """A renewal source's mean interval, its aperiodicity and the years elapsed."""
    mean, alpha, elapsed = (draws[f"{source.key}.{key}"] for key in ("mean_interval", "aperiodicity", "elapsed_years"))
    return mean, alpha, np.maximum(elapsed + source.shift, 0)


def probability(source: Source, draws: Draws, years: float) -> Array:
    """The probability that a source ruptures within ``years``."""
    if source.renewal:
        return rupture_probability(years, *renewal_of(source, draws))
    return np.asarray(-np.expm1(-years / draws[f"{source.key}.mean_interval"]))


def occurrence(inputs: SeismicInputs, draws: Draws, years: int, memo: Memo | None = None) -> Occurrence:
    """The earthquakes of the next ``years``. The hazard curve's are those that exceed its first point."""
    expected, more_than, memo = [], {}, memo or Memo()
    for origin, source in enumerate(inputs.sources):
        if source.renewal:
            given = (years, *renewal_of(source, draws))
            reached = memo.get(("ruptures", given), partial(ruptures, *given))
            expected.append(np.diff(reached.sum(axis=1)))
            more_than[origin] = reached[:, :, -1]
        else:
            expected.append(1 / draws[f"{source.key}.mean_interval"][:, None])
    if inputs.hazard:
        expected.append(drawn_rates(inputs.hazard, draws)[:, :1] * draws["seismic.hazard_factor"][:, None])
    return Occurrence(tuple(np.broadcast_to(each, (len(each), years)) for each in expected), more_than)
