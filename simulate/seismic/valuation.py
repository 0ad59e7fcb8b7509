"""The figures of ``[valuation]``: the risk-value curve, and what follows from it for lenders and shareholders."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from firmrisk.data.parameters import Array
from firmrisk.data.results import REAL_WORLD
from firmrisk.data.vetted.seismic import SeismicInputs
from firmrisk.simulate.memo import Memo
from firmrisk.simulate.seismic import compound, liquidity, measures, value
from firmrisk.simulate.seismic.earthquakes.occurrence import discount_factors, occurrence
from firmrisk.simulate.seismic.events import Earthquakes
from firmrisk.simulate.seismic.losses import Losses
from firmrisk.simulate.seismic.sample import Detail, Sample

NAMED_LEVELS = (0.99, 0.95, 0.9, 0.5)
SAFETY_GRID = special.expit(np.linspace(-12, 12, 241))
"""Each draw's curve reaches far into both tails, since a quantile pooled over the draws can lie there."""


@dataclass(frozen=True)
class RiskValue:
    """The value exceeded with each of the falling probabilities in `safety`: ``(row, level)``."""

    safety: Array
    with_earthquakes: Array
    without_earthquakes: Array
    invested: Array

    def position(self, safety: float) -> int:
        """The column of a safety level."""
        return int(np.abs(self.safety - safety).argmin())


def level_name(level: float) -> str:
    """The figure of the value at a safety level, such as ``valuation.value_p99`` or ``valuation.value_p99_5``."""
    return "valuation.value_p" + f"{100 * level:g}".replace(".", "_")


def risk_value(
    inputs: SeismicInputs, sample: Sample, table: Earthquakes | None, losses: Losses | None, memo: Memo, detail: Detail
) -> RiskValue:
    """Record the value's figures. The curves with and without earthquakes both bear the cost of the measures."""
    section, draws = inputs.valuation, sample.draws
    assert section is not None
    rate, years = draws["valuation.discount_rate"], section.years
    levels = dict.fromkeys((section.safety_level, *NAMED_LEVELS))
    safety = np.unique([*levels, *(() if detail == "draws" else SAFETY_GRID[SAFETY_GRID != 0.5])])[::-1]
    firm = value.business(section, draws, paths=sample.events, seed=sample.seed)
    invested = draws.get("valuation.invested_capital", firm.mean)
    firm = replace(firm, mean=firm.mean - measures.present_cost(inputs, draws, years, rate))
    debt = draws.get("valuation.debt", np.zeros(len(rate)))[:, None]
    without, below_without = value.value_without(firm, safety, debt)
    mean, values, below, quakes = firm.mean, without, below_without, None
    if table and losses:
        when = occurrence(inputs, draws, years, memo)
        discount = None if inputs.section.conventions == "paper" else discount_factors(rate, years)
        mean = firm.mean - np.sum(when.total(1.0 if discount is None else discount) * losses.net, axis=1)
        quakes = table, compound.streams(table, when)
        values, below = value.value_distribution(firm, table.net, quakes[1], discount, safety, debt)
    found = RiskValue(safety, values, without, invested)

    sample.add("valuation.value", "Enterprise value by discounted cash flow", "money", mean, headline=True)
    for level in levels:
        name, label, at = level_name(level), f"Value exceeded with {100 * level:g}% probability", found.position(level)
        if detail == "draws":  # The study's own safety level comes first, and is the only headline.
            sample.add(name, label, "money", values[:, at], headline=True)
            return found
        pooled = sample.pooled(values, 1 - safety, 1 - level)
        sample.add(name, label, "money", values[:, at], headline=level == section.safety_level, pooled=pooled)
        if losses:
            label_without, pooled = f"{label}, without earthquakes", sample.pooled(without, 1 - safety, 1 - level)
            sample.add(f"{name}_without_earthquakes", label_without, "money", without[:, at], pooled=pooled)
    if losses:
        sample.add("valuation.value_without_earthquakes", "Mean value without earthquakes", "money", firm.mean)
    elif firm.sample is None:
        sample.add("valuation.value_sd", "Standard deviation of the value, given the parameters", "money", firm.sd)
    _for_investors(inputs, sample, found, mean)
    if section.debt is not None:
        name, label = "valuation.below_debt", "Probability that value is below debt"
        sample.add(name, label, "probability", below[:, 0], measure=REAL_WORLD)
        if losses:
            name, label = f"{name}_without_earthquakes", f"{label}, without earthquakes"
            sample.add(name, label, "probability", below_without[:, 0], measure=REAL_WORLD)
    if section.cash is not None:
        chance = liquidity.cash_runs_out(inputs, draws, quakes, max(sample.events // 4, 256), sample.seed)
        sample.add("valuation.cash_runs_out", f"Probability that cash runs out, {years} years", "probability", chance)
    return found


def returns(inputs: SeismicInputs, sample: Sample, values: Array, invested: Array) -> dict[str, Array]:
    """ROI, and with debt ROE, for ``(row, level)`` values."""
    assert inputs.valuation is not None
    draws, years = sample.draws, inputs.valuation.years
    rate = draws["valuation.discount_rate"][:, None]
    found = {"roi": value.yearly_return(values, invested[:, None], rate, years)}
    if (debt := draws.get("valuation.debt")) is not None:
        equity = draws.get("valuation.market_cap", invested - debt)
        found["roe"] = value.yearly_return(values - debt[:, None], equity[:, None], rate, years)
    return found


def _for_investors(inputs: SeismicInputs, sample: Sample, found: RiskValue, mean: Array) -> None:
    assert inputs.valuation is not None
    level, draws = inputs.valuation.safety_level, sample.draws
    at, percent = found.position(level), 100 * level
    for name, rates in returns(inputs, sample, found.with_earthquakes, found.invested).items():
        label = f"{name.upper()} a year, at {percent:g}% safety"
        pooled = sample.pooled(rates, 1 - found.safety, 1 - level)
        sample.add(f"valuation.{name}", label, "fraction", rates[:, at], pooled=pooled)
    if (debt := draws.get("valuation.debt")) is not None:
        sample.add("valuation.shareholder_value", "Shareholder value: the mean less debt", "money", mean - debt)
    if inputs.shaken:
        lost = found.without_earthquakes[:, at] - found.with_earthquakes[:, at]
        with_them, without = (sample.figures[level_name(level) + end].central for end in ("", "_without_earthquakes"))
        pooled = np.broadcast_to(without.batches - with_them.batches, (sample.count, sample.batches)).ravel()
        label = f"Value lost to earthquakes, at {percent:g}% safety"
        sample.add("valuation.impairment", label, "money", lost, pooled=pooled)
        if (shares := draws.get("valuation.market_cap")) is not None:
            label = f"Value lost to earthquakes over market capitalisation, at {percent:g}% safety"
            sample.add("valuation.impairment_to_market_cap", label, "fraction", lost / shares, pooled=pooled / shares)
