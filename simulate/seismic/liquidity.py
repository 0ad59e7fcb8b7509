"""Cash, month by month: whether it runs out, and the statement after one earthquake."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from firmrisk.data.inputs.seismic.inputs import SeismicInputs
from firmrisk.data.parameters import Array, stream
from firmrisk.simulate.jit import jit
from firmrisk.simulate.seismic import measures
from firmrisk.simulate.seismic.compound import Streams
from firmrisk.simulate.seismic.events import DAYS_A_YEAR, Earthquakes
from firmrisk.simulate.seismic.occurrence import Draws, draws_in
from firmrisk.simulate.seismic.plant import Indices

DAYS_A_MONTH = DAYS_A_YEAR / 12


class _Terms(NamedTuple):
    """When an earthquake's money moves, in months after it."""

    stages: Array
    stage_months: int
    insurance_months: int


def _terms(inputs: SeismicInputs) -> _Terms:
    if (section := inputs.seismic) is None:
        return _Terms(np.ones(1), 1, 0)
    delay = section.insurance.delay_months if section.insurance else 0
    return _Terms(np.array(section.repair_stages), section.stage_months, delay)


@jit(inline="always")
def _book(flow: Array, month: int, event: Array, terms: _Terms) -> None:
    """Enter an earthquake's repair bill, days, business, insurance and payout into the monthly ``flow``."""
    repair, days, business, insured, payout = event[0], event[1], event[2], event[3], event[4]
    flow[month] += payout
    for stage in range(len(terms.stages)):
        if month + stage * terms.stage_months < len(flow):
            flow[month + stage * terms.stage_months] -= repair * terms.stages[stage]
    for later in range(min(math.ceil(days / DAYS_A_MONTH), len(flow) - month)):
        flow[month + later] -= business * min(DAYS_A_MONTH, days - later * DAYS_A_MONTH) / days
    if month + terms.insurance_months < len(flow):
        flow[month + terms.insurance_months] += insured


@jit
def _first_passage(
    walk: Array,
    geometric: bool,
    opening: Array,
    outgoings: Array,
    events: Array,
    stream: Indices,
    count: Array,
    timing: Array,
    more_than: Array,
    terms: _Terms,
    paths: int,
    seeds: Indices,
) -> Array:
    """The share of each draw's paths on which cash is negative at the start or at some month's end."""
    years = outgoings.shape[1]
    flow, failed = np.zeros(12 * years), np.zeros(len(walk))
    for d in range(len(walk)):
        np.random.seed(seeds[d])  # noqa: NPY002 (Numba's own generator, which is local to the thread)
        ladders = [np.cumsum(count[d] * (stream[d] == s)) for s in range(timing.shape[1])]
        seasons = [np.cumsum(timing[d, s]) for s in range(timing.shape[1])]
        for _ in range(paths):
            struck = False
            for s in range(len(ladders)):
                total, chance, number = ladders[s][-1], np.random.random(), 0  # noqa: NPY002
                while s > 0 and total > 0 and number < more_than.shape[2] and chance < more_than[d, s, number]:
                    number += 1
                for _ in range(number if s > 0 else np.random.poisson(total)):  # noqa: NPY002
                    k = np.searchsorted(ladders[s], total * np.random.random())  # noqa: NPY002
                    year = min(int(np.searchsorted(seasons[s], np.random.random())), years - 1)  # noqa: NPY002
                    month = 12 * year + int(12 * np.random.random())  # noqa: NPY002
                    if events[d, k, 0] or events[d, k, 2] or events[d, k, 4]:
                        _book(flow, month, events[d, k], terms)
                        struck = True
            level, drift, volatility = walk[d, 0], walk[d, 1], walk[d, 2]
            cash = lowest = opening[d]
            for year in range(years):
                change = drift + volatility * np.random.standard_normal()  # noqa: NPY002
                level = level * math.exp(change - volatility**2 / 2) if geometric else level + change
                for month in range(12 * year, 12 * year + 12 if struck else 12 * year + 1):
                    cash += (level - outgoings[d, year]) / (12 if struck else 1) + flow[month]
                    lowest, flow[month] = min(lowest, cash), 0.0
            failed[d] += lowest < 0
    return failed / paths


def _amounts(table: Earthquakes) -> list[Array]:
    return [table.repair, table.days, table.business, table.insured, table.payout]


def cash_runs_out(
    inputs: SeismicInputs, draws: Draws, quakes: tuple[Earthquakes, Streams] | None, paths: int, seed: int
) -> Array:
    """The probability that cash, with any commitment line and reserve, is used up within the valuation's years."""
    section, count = inputs.valuation, draws_in(draws)
    assert section is not None
    calm = Streams(
        np.zeros((count, 1), np.int64), np.zeros((count, 1)), np.ones((count, 1, 1)), np.zeros((count, 1, 1))
    )
    events, arrivals = (
        (np.stack(_amounts(quakes[0]), axis=-1), quakes[1]) if quakes else (np.zeros((count, 1, 5)), calm)
    )
    paid = measures.outlays(inputs, draws, section.years)
    return _first_passage(
        np.column_stack([draws[f"valuation.{key}"] for key in ("cash_flow", "drift", "volatility")]),
        section.process == "geometric",
        draws["valuation.cash"] + measures.facilities(draws) - paid[:, 0],
        paid[:, 1:] + draws["valuation.payouts"][:, None],
        events,
        arrivals.stream,
        arrivals.count,
        arrivals.timing,
        arrivals.more_than,
        _terms(inputs),
        paths,
        stream(seed, "cash").integers(2**32, size=count),
    )


@dataclass(frozen=True)
class Statement:
    """One year's cash flows at each draw."""

    operating: Array
    investing: Array
    financing: Array
    opening: Array
    lowest: Array
    """The least cash at any month's end until the earthquake is paid for, before any line or reserve is drawn."""

    @property
    def closing(self) -> Array:
        return self.opening + self.operating + self.investing + self.financing


def statement(inputs: SeismicInputs, draws: Draws, event: Array | None = None) -> Statement:
    """A normal year, or one that opens with an earthquake (the paper's second part, table 1).

    ``event`` holds each draw's repair bill, days, lost business, insurance and payout. Measures paid for today lower
    the opening cash, a loan's instalments are financing, and their other costs are operating.
    """
    given, terms, count = inputs.section.statement, _terms(inputs), draws_in(draws)
    assert given is not None
    normal = np.array([draws[f"seismic.statement.{key}"] for key in ("operating", "investing", "financing")])
    paid, running = (measures.outlays(inputs, draws, 1, financed=financed) for financed in (True, False))
    normal[0] -= running[:, 1]
    normal[2] -= paid[:, 1] - running[:, 1]
    opening = draws["seismic.statement.opening"] - paid[:, 0]
    if event is None:
        return Statement(normal[0], normal[1], normal[2], opening, np.minimum(opening, opening + normal.sum(axis=0)))
    last = max((len(terms.stages) - 1) * terms.stage_months + 1, terms.insurance_months + 1, 12)
    ends = np.maximum(last, np.ceil(event[:, 1] / DAYS_A_MONTH)).astype(np.int64)
    repairs, others = np.zeros((2, count, ends.max()))
    for draw, amounts in enumerate(event):
        _book(repairs[draw], 0, amounts * [1, 0, 0, 0, 0], terms)
        _book(others[draw], 0, amounts * [0, 1, 1, 1, 1], terms)
    spared = np.array([[given.suspended_tax], [given.suspended_investment], [given.suspended_dividends]])
    months = np.arange(ends.max())
    flow = repairs + others + (normal.sum(axis=0)[:, None] + spared.sum() * (months < 12)) / 12
    lowest = opening + np.cumsum(flow * (months < ends[:, None]), axis=1).min(axis=1)
    year = normal + spared
    return Statement(
        year[0] + others[:, :12].sum(axis=1), year[1] + repairs[:, :12].sum(axis=1), year[2], opening, lowest
    )


def mean_event(table: Earthquakes) -> Array:
    """The mean outcome of one earthquake, in the form that `statement` takes."""
    return np.column_stack([each.mean(axis=1) for each in _amounts(table)])


def severe_event(table: Earthquakes, level: float) -> Array:
    """The mean of the few outcomes nearest to that quantile of the loss."""
    events = table.loss.shape[1]
    middle, half = round(level * events), max(events // 64, 1)
    near = np.argsort(table.loss, axis=1, kind="stable")[:, middle - half : middle + half]
    return np.column_stack([np.take_along_axis(each, near, axis=1).mean(axis=1) for each in _amounts(table)])
