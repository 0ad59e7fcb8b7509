"""The best year to retrofit: the option to wait."""

from __future__ import annotations

import numpy as np

from firmrisk.data.parameters import Array, Draws
from firmrisk.data.vetted.seismic import SeismicInputs
from firmrisk.simulate.seismic import measures
from firmrisk.simulate.seismic.earthquakes.occurrence import discount_factors, occurrence, renewal_of
from firmrisk.simulate.seismic.earthquakes.renewal import rupture_probability, ruptures


def npv_by_year(inputs: SeismicInputs, draws: Draws, saving: Array) -> tuple[Array, Array]:
    """``(draw, year)``: today's NPV of a retrofit after 0, 1, 2... years, with the horizon's end held.

    ``saving`` is what it saves in one earthquake of each origin. The first array commits to the year. The second
    drops the plan if the renewal source that matters most ruptures meanwhile, since its clock then starts again.
    """
    years, rate = inputs.years, measures.discount_rate(draws)
    when, discount = occurrence(inputs, draws, years), discount_factors(rate, years)
    cost = measures.present_cost(inputs, draws, years, rate)[:, None] * discount * (1 + rate[:, None])

    def from_each_year_on(yearly: Array) -> Array:
        return np.asarray(np.cumsum((yearly * discount)[:, ::-1], axis=1)[:, ::-1])

    committed = from_each_year_on(when.yearly(saving)) - cost
    if not when.more_than:
        return committed, committed
    stakes = np.mean(when.total(discount) * saving, axis=0)
    origin = max(when.more_than, key=lambda each: stakes[each])
    mean, alpha, elapsed = renewal_of(inputs.sources[origin], draws)
    watched = committed - from_each_year_on(when.expected[origin] * saving[:, [origin]])
    for wait in range(years):
        expected = np.diff(ruptures(years - wait, mean, alpha, elapsed + wait).sum(axis=1))
        watched[:, wait] += saving[:, origin] * np.sum(expected * discount[:, wait:], axis=1)
        watched[:, wait] *= 1 - rupture_probability(wait, mean, alpha, elapsed)
    return committed, watched
