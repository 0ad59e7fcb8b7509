"""Cash, month by month: whether it runs out, and the statement after one earthquake."""

from __future__ import annotations

import numpy as np

from firmrisk.data.parameters import Array, Draws, stream
from firmrisk.data.vetted.seismic import SeismicInputs
from firmrisk.simulate.seismic import measures
from firmrisk.simulate.seismic.compound import Streams
from firmrisk.simulate.seismic.earthquakes.occurrence import draws_in
from firmrisk.simulate.seismic.events import Earthquakes
from firmrisk.simulate.seismic.kernels.arrays import DAYS_A_MONTH, Amounts, Terms, Walk
from firmrisk.simulate.seismic.kernels.liquidity import book_earthquakes, first_passage


def _terms(inputs: SeismicInputs) -> Terms:
    if (section := inputs.seismic) is None:
        return Terms(np.ones(1), 1, 0)
    delay = section.insurance.delay_months if section.insurance else 0
    return Terms(np.array(section.repair_stages), section.stage_months, delay)


def cash_runs_out(
    inputs: SeismicInputs, draws: Draws, quakes: tuple[Earthquakes, Streams] | None, paths: int, seed: int
) -> Array:
    """The probability that cash, with any commitment line and reserve, is used up within the valuation's years."""
    section, count = inputs.valuation, draws_in(draws)
    assert section is not None
    if quakes:
        events, arrivals = quakes[0].amounts, quakes[1]
    else:
        none = np.zeros((count, 1))
        events = Amounts(none, none, none, none, none)
        arrivals = Streams(none.astype(np.uint16), none, np.ones((count, 1, section.years)), np.zeros((count, 1, 1)))
    paid = measures.outlays(inputs, draws, section.years)
    start, drift, volatility = np.array([draws[f"valuation.{key}"] for key in ("cash_flow", "drift", "volatility")])
    return first_passage(
        Walk(start, drift, volatility, section.process == "geometric"),
        draws["valuation.cash"] + measures.facilities(draws) - paid[:, 0],
        paid[:, 1:] + draws["valuation.payouts"][:, None],
        events,
        arrivals.stream,
        arrivals.count,
        np.cumsum(arrivals.timing, axis=2),
        arrivals.more_than,
        _terms(inputs),
        paths,
        stream(seed, "cash").integers(2**32, size=count),
        stream(seed, "cash flows"),
    )


Statement = dict[str, Array]
"""One year's cash flows, cash and funding gaps at each draw, by the name of the line."""


def statement(inputs: SeismicInputs, draws: Draws, event: Amounts | None = None) -> Statement:
    """A normal year, or one that opens with an earthquake (the paper's second part, table 1).

    ``event`` is ``(draw, 1)``. Measures paid for today lower the opening cash, a loan's instalments are financing,
    and their other costs are operating.
    """
    given, terms = inputs.section.statement, _terms(inputs)
    assert given is not None
    normal = np.array([draws[f"seismic.statement.{key}"] for key in ("operating", "investing", "financing")])
    paid, running = (measures.outlays(inputs, draws, 1, financed=financed) for financed in (True, False))
    normal[0] -= running[:, 1]
    normal[2] -= paid[:, 1] - running[:, 1]
    opening = draws["seismic.statement.opening"] - paid[:, 0]
    if event is None:
        return _lines(draws, normal, opening, np.minimum(opening, opening + normal.sum(axis=0)))
    last = max((len(terms.stages) - 1) * terms.stage_months + 1, terms.insurance_months + 1, 12)
    ends = np.maximum(last, np.ceil(event.days[:, 0] / DAYS_A_MONTH)).astype(np.int64)
    none = np.zeros_like(event.repair)
    repairs = book_earthquakes(Amounts(event.repair, none, none, none, none), ends.max(), terms)
    others = book_earthquakes(event._replace(repair=none), ends.max(), terms)
    suspended = np.array([[given.suspended_tax], [given.suspended_investment], [given.suspended_dividends]])
    months = np.arange(ends.max())
    flow = repairs + others + (normal.sum(axis=0)[:, None] + suspended.sum() * (months < 12)) / 12
    lowest = opening + np.cumsum(flow * (months < ends[:, None]), axis=1).min(axis=1)
    year = normal + suspended
    year[0] += others[:, :12].sum(axis=1)
    year[1] += repairs[:, :12].sum(axis=1)
    return _lines(draws, year, opening, lowest)


def _lines(draws: Draws, flows: Array, opening: Array, lowest: Array) -> Statement:
    """``lowest`` is the least cash at any month's end until the earthquake is paid for, before a line or a reserve."""
    (operating, investing, financing), standby = flows, measures.facilities(draws)
    closing = opening + operating + investing + financing
    return {
        "operating": operating,
        "investing": investing,
        "financing": financing,
        "opening": opening,
        "closing": closing,
        "funding_gap": np.maximum(-closing - standby, 0),
        "peak_gap": np.maximum(-lowest - standby, 0),
    }


def mean_event(table: Earthquakes) -> Amounts:
    """The mean outcome of one earthquake, in the form that `statement` takes."""
    return Amounts(*(each.mean(axis=1, keepdims=True) for each in table.amounts))


def severe_event(table: Earthquakes, level: float) -> Amounts:
    """The mean of the few outcomes, of all the draws together, that lie nearest to that quantile of the loss."""
    events = table.loss.size
    middle, half = round(level * events), max(events // 256, 1)
    near = np.argpartition(table.loss.ravel(), [middle - half, middle + half - 1])[middle - half : middle + half]
    return Amounts(*(np.full((len(each), 1), each.ravel()[near].mean()) for each in table.amounts))
