"""The figures of ``[valuation]``: the risk-value curve, and what follows from it for lenders and shareholders."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from firmrisk.data.inputs.seismic.inputs import SeismicInputs
from firmrisk.data.parameters import Array
from firmrisk.data.runs.results import REAL_WORLD
from firmrisk.models.seismic.losses import Losses
from firmrisk.models.seismic.sample import Sample
from firmrisk.simulate.seismic import compound, liquidity, measures, value
from firmrisk.simulate.seismic.occurrence import discount_factors, occurrence

NAMED_LEVELS = (0.99, 0.95, 0.9, 0.5)
_CURVE = special.expit(np.linspace(-7.5, 7.5, 151))


@dataclass(frozen=True)
class Worth:
    """The value exceeded with each probability in `safety`: ``(row, level)``."""

    safety: Array
    with_earthquakes: Array
    without_earthquakes: Array
    invested: Array


def level_name(level: float) -> str:
    """The figure of the value at a safety level, such as ``valuation.value_p99`` or ``valuation.value_p99_5``."""
    return "valuation.value_p" + f"{100 * level:g}".replace(".", "_")


def worth(inputs: SeismicInputs, sample: Sample, losses: Losses | None, detail: str) -> Worth:
    """Record the value's figures. Both curves bear the cost of the measures."""
    section, draws = inputs.valuation, sample.draws
    assert section is not None
    rate, years = draws["valuation.discount_rate"], section.years
    levels = dict.fromkeys((section.safety_level, *NAMED_LEVELS))
    safety = np.unique([*levels, *(_CURVE if detail == "all" else ())])
    firm = value.business(section, draws, paths=sample.events, seed=sample.seed)
    invested = draws.get("valuation.invested_capital", firm.mean)
    firm = replace(firm, mean=firm.mean - measures.present_cost(inputs, draws, years, rate))
    debt = draws.get("valuation.debt", np.zeros(len(rate)))[:, None]
    calm, calm_below = value.value_without(firm, safety, debt)
    mean, values, below, quakes = firm.mean, calm, calm_below, None
    if losses:
        when = occurrence(inputs, draws, years)
        discount = None if inputs.section.conventions == "paper" else discount_factors(rate, years)
        mean = firm.mean - np.sum(when.total(1.0 if discount is None else discount) * losses.net, axis=1)
        quakes = losses.table, compound.streams(losses.table, when)
        values, below = value.value_distribution(firm, losses.table.net, quakes[1], discount, safety, debt)
    found = Worth(safety, values, calm, invested)

    sample.add("valuation.value", "Enterprise value by discounted cash flow", "money", mean, headline=True)
    for level in levels:
        label, at = f"Value exceeded with {100 * level:g}% probability", np.searchsorted(safety, level)
        sample.add(level_name(level), label, "money", values[:, at], headline=level == section.safety_level)
        if losses:
            sample.add(
                f"{level_name(level)}_without_earthquakes", f"{label}, without earthquakes", "money", calm[:, at]
            )
    if detail == "draws":
        return found
    if losses:
        sample.add("valuation.value_without_earthquakes", "Mean value without earthquakes", "money", firm.mean)
    elif firm.sample is None:
        sample.add("valuation.value_sd", "Standard deviation of the value", "money", firm.sd)
    _for_investors(inputs, sample, found, mean)
    if section.debt is not None:
        label = "Probability that value is below debt"
        sample.add("valuation.below_debt", label, "probability", below[:, 0], measure=REAL_WORLD)
        if losses:
            sample.add(
                "valuation.below_debt_without_earthquakes",
                f"{label}, without earthquakes",
                "probability",
                calm_below[:, 0],
                measure=REAL_WORLD,
            )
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


def _for_investors(inputs: SeismicInputs, sample: Sample, found: Worth, mean: Array) -> None:
    assert inputs.valuation is not None
    level, draws = inputs.valuation.safety_level, sample.draws
    at, safe = np.searchsorted(found.safety, level), f"at {100 * level:g}% safety"
    for name, rates in returns(inputs, sample, found.with_earthquakes[:, [at]], found.invested).items():
        sample.add(f"valuation.{name}", f"{name.upper()} a year, {safe}", "fraction", rates[:, 0])
    if (debt := draws.get("valuation.debt")) is not None:
        sample.add("valuation.shareholder_value", "Shareholder value: the mean less debt", "money", mean - debt)
    if inputs.shaken:
        lost = found.without_earthquakes[:, at] - found.with_earthquakes[:, at]
        sample.add("valuation.impairment", f"Value lost to earthquakes, {safe}", "money", lost)
        if (shares := draws.get("valuation.market_cap")) is not None:
            label = f"Value lost to earthquakes over market capitalisation, {safe}"
            sample.add("valuation.impairment_to_market_cap", label, "fraction", lost / shares)
