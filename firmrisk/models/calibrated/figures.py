"""``calibrated.pd`` and its later years: each draw of a study's score, through one draw of the default curve."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmrisk.data.inputs.curve import study as names
from firmrisk.data.inputs.curve.study import CurveInputs
from firmrisk.data.parameters import Array, Draws, Parameters, arrays, at_point, draw_count, spread_over, take
from firmrisk.data.results import Findings
from firmrisk.data.runs.curve import Curve
from firmrisk.models.base import Context, Outcome
from firmrisk.models.calibrated import checks
from firmrisk.simulate.curve import accounts, calibrated
from firmrisk.simulate.curve.calibrated import FIGURE, CurveDraws, WeightedVariables, over_batches, variables_of_pds
from firmrisk.simulate.curve.prediction import level_at
from firmrisk.simulate.figures import Estimate, cleared
from firmrisk.simulate.market.carbon import with_carbon
from firmrisk.simulate.market.position import from_snapshot, risk_neutral
from firmrisk.simulate.orders.coming_year import ComingYear, Income, accounts_of

HEADLINE_PDS = ("firm.pd", "orders.pd", "carbon.pd", "market.pd")
"""A curve that was fitted to PDs takes the first of these that the study gives."""
BY_DRAW = "calibrated_draws"


@dataclass(frozen=True)
class Scored:
    """One case's variables and PDs. The last axis of `values` and `shared_error` is the year."""

    source: str
    """What the score is: ``accounts``, ``distance``, or the name of a PD."""
    paths: WeightedVariables
    at_point: WeightedVariables | None
    draws: CurveDraws
    values: Array
    """The cumulative PD, as ``(draw, year)``, or as ``(draw, batch, year)`` where the score is simulated."""
    used: NDArray[np.int64] | None = None
    shared_error: Array | None = None


def simulate(inputs: CurveInputs, parameters: Parameters, context: Context) -> Outcome:
    """The PD up to the end of each year that the curve covers."""
    curve, estimates = inputs.curve, {}
    through_curve = {"accounts": _from_accounts, "pd": _from_headline}.get(curve.form.score, _from_market)
    found = through_curve(inputs, parameters, context)
    plug_in = _curve_draws(curve, at_point(parameters)).pds(found.at_point)[0] if found.at_point else None
    for index in range(1 if context.detail == "draws" else curve.years):
        estimates[calibrated.figure_name(index + 1)] = Estimate(
            calibrated.meaning(curve, index + 1),
            found.values[..., index],
            None if plug_in is None else float(plug_in[index]),
            draws=found.used,
            shared_error=0.0 if found.shared_error is None else float(found.shared_error[index]),
        )
    if context.detail == "draws":
        return Outcome(estimates)
    paths = [(chance, found.draws.with_features(each)) for chance, each in found.paths]
    findings = checks.against_history(inputs, [each for _, each in paths], found.source)
    if curve.form.score == "accounts" and "firm" in context.earlier:
        findings += checks.rare_ruin(estimates[FIGURE], context.earlier["firm"].estimates)
    return Outcome(estimates, findings, state=_variables(curve, paths, found.draws.level))


def _curve_draws(curve: Curve, parameters: Parameters) -> CurveDraws:
    draws, count = arrays(parameters), draw_count(parameters)
    level = draws.get(names.LEVEL, np.zeros(count))
    if names.DEFAULT_RATE in draws:
        level = level_at(curve, draws[names.DEFAULT_RATE])
    effects = np.column_stack([draws[names.PERIOD_EFFECT], draws.get(names.LATER_EFFECTS, np.zeros((count, 0)))])
    features = {name: draws.get(f"{names.FEATURES}.{name}", np.full(count, np.nan)) for name in curve.form.features}
    return CurveDraws(curve.scales, draws[names.COEFFICIENTS], effects, level, features)


@runtime_checkable
class HasIncome(Protocol):
    """The state of the order model, or of the joint one: the coming year's income, and that at the point estimates."""

    income: Income | None
    point_income: Income | None


def coming_year(parameters: Parameters, context: Context) -> tuple[ComingYear, ComingYear | None]:
    """The coming year's accounts under all the study's risks: for each draw, and at the point estimates if wanted."""
    found = context.earlier.get("firm", context.earlier["orders"]).state
    assert isinstance(found, HasIncome)
    assert found.income is not None
    year = accounts_of(found.income, arrays(parameters))
    return year, accounts_of(found.point_income, arrays(at_point(parameters))) if found.point_income else None


def _from_accounts(inputs: CurveInputs, parameters: Parameters, context: Context) -> Scored:
    """The score is the coming year's accounts, as the order model simulates them."""
    year, point = coming_year(parameters, context)
    draws, means = _curve_draws(inputs.curve, parameters), accounts.from_paths(year)
    at_estimates = [(1.0, over_batches(accounts.from_paths(point)))] if point else None
    return Scored("accounts", [(1.0, over_batches(means))], at_estimates, draws, calibrated.batch_pds(draws, means))


def _market_variables(inputs: CurveInputs, draws: Draws, seed: int) -> WeightedVariables:
    """Today's snapshot, solved as the curve's own rows were: risk-neutral, and at its horizon. Then carbon is paid."""
    assert inputs.market is not None
    form, today = inputs.curve.form, risk_neutral(inputs.market, draws, seed)
    rate = np.zeros_like(today.rate) if form.score == "snapshot" and not form.uses_rate else today.rate
    horizon, volatility = np.full(len(rate), form.horizon_years), today.equity_volatility
    if (outlook := today.outlook) is not None:  # A changing volatility is the one expected over the curve's horizon.
        volatility = volatility * outlook.process.expected_volatility(outlook.state, horizon) / outlook.valuation
    firm = from_snapshot(today.equity, volatility, today.debt, rate, horizon)
    if inputs.market.carbon is None:
        return [(1.0, calibrated.variables_of_position(firm))]
    paths = map(calibrated.variables_of_position, with_carbon(inputs.market, draws, firm, risk_neutral=True))
    return list(zip(inputs.market.carbon.weights, paths, strict=True))


def _from_market(inputs: CurveInputs, parameters: Parameters, context: Context) -> Scored:
    """The score is the share price's distance to default."""
    draws, paths = _curve_draws(inputs.curve, parameters), _market_variables(inputs, arrays(parameters), context.seed)
    point = _market_variables(inputs, arrays(at_point(parameters)), context.seed)
    return Scored("distance", paths, point, draws, draws.pds(paths))


def _from_headline(inputs: CurveInputs, parameters: Parameters, context: Context) -> Scored:
    """The score is the study's headline PD, cleared of simulation noise."""
    earlier = {name: each for outcome in context.earlier.values() for name, each in outcome.estimates.items()}
    source = next(name for name in HEADLINE_PDS if name in earlier)
    raw, values = earlier[source], cleared(earlier[source])
    used = raw.draws if len(values) > 1 else None
    draws = _curve_draws(inputs.curve, parameters if used is None else take(parameters, used))
    paths = [(1.0, variables_of_pds(values))]
    point = None if raw.plug_in is None else [(1.0, variables_of_pds(np.array([raw.plug_in])))]
    found, shared_error = draws.pds(paths), None
    if raw.noise.any() and values.any():  # The paths' error in the raw PD moves every draw together.
        relative = np.sqrt(raw.noise.mean() / len(values)) / values.mean()
        higher = draws.pds([(1.0, variables_of_pds(np.minimum(values * (1 + relative), 1)))])
        shared_error = np.mean(higher - found, axis=0)
    return Scored(source, paths, point, draws, found, used, shared_error)


def _variables(curve: Curve, paths: WeightedVariables, level: Array) -> pd.DataFrame:
    """The firm's variables at as many draws as the curve has, under each price path, held within the range seen.

    The level is the first of its draws, unthinned, so that firms with different counts of draws still share it.
    """
    kept, parts = spread_over(len(level), len(curve.period_effects)), []
    for number, (chance, variables) in enumerate(paths):
        columns = {"path": number, "weight": chance, "draw": kept, "level": level[: len(kept)]}
        for name, scale in curve.scales.items():
            columns[f"variable.{name}"] = np.clip(variables[name][kept], scale.values[0], scale.values[-1])
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts)


def variables_by_draw(cases: Mapping[str, Outcome]) -> Findings:
    """The table from which a book pairs the firm's draws anew with the curve's. The base case's name is empty."""
    parts = [each.state_as(pd.DataFrame).assign(scenario=name) for name, each in cases.items() if each.estimates]
    return Findings(exhibits={BY_DRAW: pd.concat(parts, ignore_index=True)} if parts else {})
