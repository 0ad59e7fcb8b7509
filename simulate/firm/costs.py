"""What carbon and earthquakes cost a firm, in the form that every base model takes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from firmrisk.data.fingerprint import fingerprint
from firmrisk.data.parameters import Array, Draws
from firmrisk.data.vetted.market import CarbonInputs
from firmrisk.data.vetted.seismic import SeismicInputs
from firmrisk.simulate.market.carbon import upfront, yearly_cost
from firmrisk.simulate.memo import Memo
from firmrisk.simulate.seismic import compound, events, measures
from firmrisk.simulate.seismic.earthquakes.occurrence import discount_factors, draws_in, occurrence
from firmrisk.simulate.seismic.kernels.arrays import Indices

EVENTS_IN_ALL, FEWEST_EVENTS, MOST_EVENTS = 2**21, 512, 2**14
LONE_DRAW_TABLES = 16
"""With many draws, each has its own table and their errors average out. A lone draw needs several."""


@dataclass(frozen=True)
class CarbonCost:
    """The cost of carbon, net of abatement."""

    yearly: Array
    """``(draw, price path, year)``. The last year's cost goes on."""
    weights: Array
    """The probability of each price path."""
    upfront: Array
    """``(draw,)``: the investment in abatement."""


def carbon_cost(carbon: CarbonInputs, draws: Draws) -> CarbonCost:
    """The cost in every year until the tables of prices and emissions have ended."""
    paths = [*carbon.prices.values(), *filter(None, [carbon.emissions])]
    years = max((math.ceil(path.years[-1] - carbon.start) + 1 for path in paths), default=1)
    return CarbonCost(yearly_cost(carbon, draws, max(years, 1)), carbon.weights, upfront(draws))


@dataclass(frozen=True)
class EarthquakeLosses:
    """A weighted table of earthquakes. Its rows run through the `tables` of each draw in turn."""

    inputs: SeismicInputs
    draws: Draws
    tables: int
    loss: Array
    """``(row, event)``: the repair bill and the lost business, less what cover pays."""
    arrivals: compound.Streams
    mean_loss: Array
    """``(row, origin)``: of one earthquake."""
    outlays: Array
    """``(draw, year)``: what the measures cost today, and in each year of the horizon."""

    @cached_property
    def by_size(self) -> tuple[Array, Indices, Array]:
        """Each event's loss, stream and expected number: stream by stream, and within one from the largest down."""
        stream, order = self.arrivals.stream, np.lexsort((-self.loss, self.arrivals.stream))
        loss, count = (np.take_along_axis(each, order, 1) for each in (self.loss, self.arrivals.count))
        return loss, np.take_along_axis(stream, order, 1), count

    @cached_property
    def digest(self) -> str:
        """Equal for tables that give the same bills."""
        return fingerprint((self.loss, self.arrivals, self.outlays))

    def present_loss(self, rate: Array, years: int, *, for_ever: bool = False) -> Array:
        """``(draw, table)``: sum over years t of expected loss[t] / (1 + rate)^t. ``for_ever`` repeats the last."""
        when, discount = occurrence(self.inputs, self.draws, years), discount_factors(rate, years)
        if for_ever:
            discount[:, -1] *= 1 + 1 / rate
        by_table = self.mean_loss.reshape(len(rate), self.tables, -1)
        return np.asarray(np.einsum("dto,do->dt", by_table, when.total(discount)))

    def present_cost(self, rate: Array, years: int, *, for_ever: bool = False) -> Array:
        """The same, with the cost of the measures."""
        cost = measures.present_cost(self.inputs, self.draws, years, rate)
        if for_ever:
            yearly = measures.outlays(self.inputs, self.draws, 1, financed=False)[:, 1]
            cost = cost + yearly / rate / (1 + rate) ** years
        return cost[:, None] + self.present_loss(rate, years, for_ever=for_ever)


def earthquake_losses(inputs: SeismicInputs, draws: Draws, years: float, seed: int, memo: Memo) -> EarthquakeLosses:
    """The earthquakes of the whole years that cover a horizon."""
    count, whole_years = draws_in(draws), math.ceil(years - 1e-9)
    tables = LONE_DRAW_TABLES if count == 1 else 1
    rows = {name: np.repeat(each, tables, axis=0) for name, each in draws.items() if name.startswith("seismic.")}
    size = min(max(EVENTS_IN_ALL // (count * tables), FEWEST_EVENTS), MOST_EVENTS if count == 1 else 2 * FEWEST_EVENTS)
    table = events.earthquakes(inputs, rows, size, seed=seed, years=whole_years, memo=memo)
    when, outlays = occurrence(inputs, rows, whole_years, memo), measures.outlays(inputs, draws, whole_years)
    loss = table.net
    mean_loss = table.mean(loss, len(when.expected))
    return EarthquakeLosses(inputs, draws, tables, loss, compound.streams(table, when), mean_loss, outlays)
