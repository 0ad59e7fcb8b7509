"""``calibrated.pd`` and its later years: each draw of a study's score, through one draw of the default curve."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmrisk.data.inputs.curve.study import (
    COEFFICIENTS,
    DEFAULT_RATE,
    FEATURES,
    LATER_EFFECTS,
    LEVEL,
    PERIOD_EFFECT,
    CurveInputs,
)
from firmrisk.data.parameters import Array, Draws, Parameters, arrays, at_point, spread_over, take
from firmrisk.data.results import Findings
from firmrisk.data.runs.curve import Curve
from firmrisk.models.base import Context, Outcome
from firmrisk.models.calibrated import checks
from firmrisk.models.orders import coming_year
from firmrisk.simulate.curve import accounts
from firmrisk.simulate.curve.calibrated import (
    FIGURE,
    CurveDraws,
    Scores,
    batch_pds,
    figure_name,
    meaning,
    pd_scores,
    pds,
    variables_of_position,
)
from firmrisk.simulate.curve.prediction import level_at
from firmrisk.simulate.figures import Estimate, cleared
from firmrisk.simulate.market.carbon import with_carbon
from firmrisk.simulate.market.position import from_snapshot, risk_neutral

HEADLINE_PDS = ("firm.pd", "orders.pd", "carbon.pd", "market.pd")
"""A curve that was fitted to PDs takes the first of these that the study gives."""
BY_DRAW = "calibrated_draws"


@dataclass(frozen=True)
class Scored:
    """One case through the curve. The last axis of `values`, `plug_in` and `shared_error` is the year."""

    source: str
    scores: Scores
    draws: CurveDraws
    values: Array
    """The cumulative PD, as ``(draw, year)``, or as ``(draw, batch, year)`` where the score is simulated."""
    plug_in: Array | None
    used: NDArray[np.int64] | None = None
    shared_error: Array | None = None


def simulate(inputs: CurveInputs, parameters: Parameters, context: Context) -> Outcome:
    """The PD up to the end of each year that the curve covers."""
    curve = inputs.curve
    through_curve = {"accounts": _from_accounts, "pd": _from_headline}.get(curve.form.score, _from_market)
    found = through_curve(inputs, parameters, context)
    estimates = {
        figure_name(index + 1): Estimate(
            meaning(curve, index + 1),
            found.values[..., index],
            None if found.plug_in is None else float(found.plug_in[index]),
            draws=found.used,
            shared_error=0.0 if found.shared_error is None else float(found.shared_error[index]),
        )
        for index in range(1 if context.detail == "draws" else curve.years)
    }
    if context.detail == "draws":
        return Outcome(estimates)
    findings = checks.against_history(inputs, found.draws.with_features(found.scores), found.source)
    if curve.form.score == "accounts" and "firm" in context.earlier:
        findings += checks.rare_ruin(estimates[FIGURE], context.earlier["firm"].estimates)
    return Outcome(estimates, findings, state=_variables(curve, found))


def _curve_draws(curve: Curve, draws: Draws) -> CurveDraws:
    count = len(draws[PERIOD_EFFECT])
    level = level_at(curve, draws[DEFAULT_RATE]) if DEFAULT_RATE in draws else draws.get(LEVEL, np.zeros(count))
    effects = np.column_stack([draws[PERIOD_EFFECT], draws.get(LATER_EFFECTS, np.zeros((count, 0)))])
    features = {name: draws.get(f"{FEATURES}.{name}", np.full(count, np.nan)) for name in curve.form.features}
    return CurveDraws(curve.scales, draws[COEFFICIENTS], effects, level, features)


def _from_accounts(inputs: CurveInputs, parameters: Parameters, context: Context) -> Scored:
    """The score is the coming year's accounts, as the order model simulates them under all the study's risks."""
    year, point = coming_year(parameters, context)
    draws, means, plug_in = _curve_draws(inputs.curve, arrays(parameters)), accounts.from_paths(year), None
    if point is not None:
        at_estimate = _curve_draws(inputs.curve, arrays(at_point(parameters)))
        plug_in = pds(at_estimate, Scores.over_batches(accounts.from_paths(point)))[0]
    return Scored("accounts", Scores.over_batches(means), draws, batch_pds(draws, means), plug_in)


def _market_scores(inputs: CurveInputs, draws: Draws, seed: int) -> Scores:
    """Today's snapshot, solved as the curve's own rows were: risk-neutral, and at its horizon. Then carbon is paid."""
    assert inputs.market is not None
    form, today = inputs.curve.form, risk_neutral(inputs.market, draws, seed)
    rate = np.zeros_like(today.rate) if form.score == "snapshot" and not form.uses_rate else today.rate
    horizon, volatility = np.full(len(rate), form.horizon_years), today.equity_volatility
    if (outlook := today.outlook) is not None:  # A changing volatility is the one expected over the curve's horizon.
        volatility = volatility * outlook.process.expected_volatility(outlook.state, horizon) / outlook.valuation
    firm = from_snapshot(today.equity, volatility, today.debt, rate, horizon)
    if inputs.market.carbon is None:
        return Scores([variables_of_position(firm)], np.ones(1))
    paths = with_carbon(inputs.market, draws, firm, risk_neutral=True)
    return Scores([variables_of_position(each) for each in paths], inputs.market.carbon.weights)


def _from_market(inputs: CurveInputs, parameters: Parameters, context: Context) -> Scored:
    """The score is the share price's distance to default."""
    values, point = arrays(parameters), arrays(at_point(parameters))
    draws, scores = _curve_draws(inputs.curve, values), _market_scores(inputs, values, context.seed)
    plug_in = pds(_curve_draws(inputs.curve, point), _market_scores(inputs, point, context.seed))[0]
    return Scored("distance", scores, draws, pds(draws, scores), plug_in)


def _from_headline(inputs: CurveInputs, parameters: Parameters, context: Context) -> Scored:
    """The score is the study's headline PD, cleared of simulation noise."""
    earlier = {name: each for outcome in context.earlier.values() for name, each in outcome.estimates.items()}
    source = next(name for name in HEADLINE_PDS if name in earlier)
    raw, values = earlier[source], cleared(earlier[source])
    used = raw.draws if len(values) > 1 else None
    draws = _curve_draws(inputs.curve, arrays(parameters if used is None else take(parameters, used)))
    found, shared_error, plug_in = pds(draws, pd_scores(values)), None, None
    if raw.noise.any() and values.any():  # The paths' error in the raw PD moves every draw together.
        relative = np.sqrt(raw.noise.mean() / len(values)) / values.mean()
        higher = pds(draws, pd_scores(np.minimum(values * (1 + relative), 1)))
        shared_error = np.mean(higher - found, axis=0)
    if raw.plug_in is not None:
        at_estimate = _curve_draws(inputs.curve, arrays(at_point(parameters)))
        plug_in = pds(at_estimate, pd_scores(np.array([raw.plug_in])))[0]
    return Scored(source, pd_scores(values), draws, found, plug_in, used, shared_error)


def _variables(curve: Curve, found: Scored) -> pd.DataFrame:
    """The firm's variables at as many draws as the curve has, under each price path, held within the range seen.

    The level is the first of its draws, unthinned, so that firms with different counts of draws still share it.
    """
    kept, parts = spread_over(len(found.values), len(curve.period_effects)), []
    for number, path in enumerate(found.draws.with_features(found.scores)):
        columns = {
            "path": number,
            "weight": found.scores.weights[number],
            "draw": kept,
            "level": found.draws.level[: len(kept)],
        }
        for name, scale in curve.scales.items():
            columns[f"variable.{name}"] = np.clip(path[name][kept], scale.values[0], scale.values[-1])
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts)


def variables_by_draw(cases: Mapping[str, Outcome]) -> Findings:
    """The table from which a book pairs the firm's draws anew with the curve's. The base case's name is empty."""
    parts = [each.state_as(pd.DataFrame).assign(scenario=name) for name, each in cases.items() if each.estimates]
    return Findings(exhibits={BY_DRAW: pd.concat(parts, ignore_index=True)} if parts else {})
