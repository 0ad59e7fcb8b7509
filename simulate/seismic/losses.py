"""The figures of ``[seismic]``: expected losses, and the scenario earthquake with its cash-flow statement."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from firmrisk.data.parameters import Array, Draws
from firmrisk.data.vetted.seismic import DEFAULT_RETURN_PERIOD, SeismicInputs
from firmrisk.simulate.memo import Memo
from firmrisk.simulate.seismic import events, liquidity, measures, quadrature
from firmrisk.simulate.seismic.earthquakes import shaking
from firmrisk.simulate.seismic.earthquakes.occurrence import discount_factors, occurrence
from firmrisk.simulate.seismic.kernels.arrays import DAYS_A_YEAR, Amounts, Cells
from firmrisk.simulate.seismic.plant import plant
from firmrisk.simulate.seismic.sample import Sample

SEVERE = 0.9


@dataclass(frozen=True)
class Losses:
    """A sample's mean losses. Those in one earthquake are ``(row, origin)``, and in a year ``(row, year)``."""

    net: Array
    """The mean loss that the firm keeps in one earthquake. Its repair bill is exact, and the rest is sampled."""
    yearly: Array
    """The same in each year."""
    yearly_users: Array
    """What the users of a public utility lose."""


def losses(
    inputs: SeismicInputs, sample: Sample, table: events.Earthquakes, memo: Memo, *, headlines_only: bool
) -> Losses:
    """Record the expected losses."""
    draws, years = sample.draws, inputs.years
    when = occurrence(inputs, draws, years, memo)
    repair, at_least_once = quadrature.damage(inputs, draws, plant(inputs, draws), None if headlines_only else when)
    days, insured, payout = (table.mean(each, repair.shape[1]) for each in (table.days, table.insured, table.payout))
    recovered = insured + payout
    loss = repair + days * draws.get("seismic.gross_profit", np.zeros(1))[:, None] / DAYS_A_YEAR
    users = when.yearly(days) * draws.get("seismic.users_loss", np.zeros(1))[:, None]
    found = Losses(loss - recovered, when.yearly(loss - recovered), users)
    label = "Expected annual earthquake loss"
    sample.add("seismic.annual_loss", label, "money", when.yearly(loss)[:, 0], headline=True)
    if headlines_only:
        return found
    if inputs.stops:
        sample.add("seismic.annual_repair", "Expected annual repair bill", "money", when.yearly(repair)[:, 0])
        sample.add("seismic.annual_days", "Expected days stopped in a year", "number", when.yearly(days)[:, 0])
    if inputs.section.insurance or inputs.section.derivative:
        label = "Expected annual payment from cover"
        sample.add("seismic.annual_recovery", label, "money", when.yearly(recovered)[:, 0])
    if inputs.section.users_loss is not None:
        sample.add("seismic.annual_users_loss", "Expected annual loss to users", "money", users[:, 0])
    rate = measures.discount_rate(draws)
    cost = np.sum(found.yearly * discount_factors(rate, years), axis=1)
    cost = cost + measures.present_cost(inputs, draws, years, rate)
    sample.add("seismic.life_cycle_cost", f"Life-cycle cost of earthquakes and measures, {years} years", "money", cost)
    for asset, chances in zip(inputs.section.assets, at_least_once, strict=True):
        for state in range(1, len(asset.loss_ratios) + 1):
            label = f"{asset.name}: damage state {state} or worse within {years} years"
            sample.add(f"seismic.assets.{asset.name}.reaches_{state}", label, "probability", chances[:, state - 1])
    return found


def scenario_earthquake(inputs: SeismicInputs, point: Draws) -> tuple[Cells, str]:
    """The scenario earthquake and its name. No measure changes which it is."""
    quake, hazard, unit = inputs.section.earthquake, inputs.hazard, inputs.scale.unit
    if quake and quake.intensity:
        by_site = quake.intensity if isinstance(quake.intensity, dict) else dict.fromkeys(inputs.sites, quake.intensity)
        levels = np.array([by_site[site] for site in inputs.sites])
        return shaking.one_cell(levels), f"shaking of {', '.join(f'{x:g}' for x in dict.fromkeys(levels))} {unit}"
    if hazard and (quake.return_period if quake else not inputs.sources):
        factor = float(point["seismic.hazard_factor"][0])
        years = (quake and quake.return_period) or DEFAULT_RETURN_PERIOD
        rate = np.clip(1 / years / factor, *hazard.rates[[-1, 0]])
        level = hazard.intensity_at(rate)
        return shaking.one_cell(np.array([level])), f"the {1 / rate / factor:,.0f}-year shaking of {level:.3g} {unit}"
    position = inputs.source_position(quake.source) if quake and quake.source else None
    if position is None:
        bills = quadrature.damage(inputs, point, plant(inputs, point, retrofitted=False))[0]
        position = int(np.argmax((bills * occurrence(inputs, point, inputs.years).total())[0, : len(inputs.sources)]))
    source = inputs.sources[position]
    return shaking.one_cell(np.array(source.intensities), source.intensity_sd), f"a rupture of {source.name}"


def after_earthquake(
    inputs: SeismicInputs, sample: Sample, cell: Cells, memo: Memo, *, with_severe: bool
) -> tuple[Array, dict[str, liquidity.Statement]]:
    """Record what the scenario earthquake costs. Returns the mean loss that the firm keeps, and the statements."""
    draws, key = sample.draws, "seismic.earthquake"
    table = events.one_earthquake(inputs, draws, cell, max(sample.events // 4, 256), sample.seed, memo)
    mean, ranked = liquidity.mean_event(table), np.sort(table.loss, axis=1)
    loss = (mean.repair + mean.business)[:, 0]
    sample.add(f"{key}.loss", "Scenario earthquake: mean loss", "money", loss, headline=not inputs.shaken)
    label = f"Scenario earthquake: loss not exceeded with {SEVERE:.0%}"
    levels = (np.arange(ranked.shape[1]) + 0.5) / ranked.shape[1]
    by_draw, pooled = np.quantile(ranked, SEVERE, axis=1, method="hazen"), sample.pooled(ranked, levels, SEVERE)
    sample.add(f"{key}.loss_p90", label, "money", by_draw, pooled=pooled)
    if inputs.stops:
        sample.add(f"{key}.repair", "Scenario earthquake: mean repair bill", "money", mean.repair[:, 0])
        sample.add(f"{key}.days", "Scenario earthquake: mean days stopped", "number", mean.days[:, 0])
    if inputs.section.statement is None:
        return table.net.mean(axis=1), {}
    cases: dict[str, Amounts | None] = {"normal": None, "mean": mean}
    if with_severe:
        cases["severe"] = liquidity.severe_event(table, SEVERE)
    statements = {name: liquidity.statement(inputs, draws, event) for name, event in cases.items()}
    year, at_mean = statements["mean"], "at the scenario earthquake's mean loss"
    for name in ("operating", "investing", "financing"):
        sample.add(f"{key}.{name}", f"Year of the scenario earthquake: {name} cash flow", "money", year[name])
    sample.add(f"{key}.closing", "Year of the scenario earthquake: closing cash", "money", year["closing"])
    sample.add(f"{key}.funding_gap", f"Funding gap at the year's end, {at_mean}", "money", year["funding_gap"])
    sample.add(f"{key}.peak_gap", f"Funding gap in the worst month, {at_mean}", "money", year["peak_gap"])
    return table.net.mean(axis=1), statements
