"""A study's ``calibrated.pd``: each draw of its score, through one draw of the default curve."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from firmrisk.data.inputs.curve.study import COEFFICIENTS, FEATURES, PERIOD_EFFECT, CurveInputs
from firmrisk.data.inputs.curve.table import LEVERAGE, SCORE, VOLATILITY
from firmrisk.data.parameters import Array, Draws, Parameters, arrays, at_point, take
from firmrisk.data.results import REAL_WORLD, Check, Findings, Meaning
from firmrisk.data.runs.curve import Curve
from firmrisk.simulate.curve.prediction import outside, unseen_blanks
from firmrisk.simulate.curve.terms import Variables, design
from firmrisk.simulate.figures import Estimate, cleared
from firmrisk.simulate.market import merton
from firmrisk.simulate.market.carbon import with_carbon
from firmrisk.simulate.market.position import Position, from_snapshot, risk_neutral

FIGURE = "calibrated.pd"
HEADLINE_PDS = ("firm.pd", "orders.pd", "carbon.pd", "market.pd")
"""A curve that was fitted to PDs takes the first of these that the study gives."""


@dataclass(frozen=True)
class Scores:
    """A firm's variables under each carbon price path, with the paths' weights. With no paths there is one."""

    paths: Sequence[Variables]
    weights: Array


def meaning(curve: Curve) -> Meaning:
    """The label of ``calibrated.pd``."""
    years = curve.form.horizon_years
    label = "PD by the default curve, 1 year" if years == 1 else f"PD by the default curve, {years:g} years"
    return Meaning(label, "probability", headline=True, measure=REAL_WORLD)


def variables_of_position(firm: Position) -> dict[str, Array]:
    """The distance, with the leverage and share volatility that the position implies, as after a carbon haircut."""
    solvent = (firm.asset_value > 0) & (firm.debt > 0)
    spread = firm.volatility * np.sqrt(firm.horizon)
    with np.errstate(all="ignore"):
        log_assets = np.where(solvent, np.log(firm.asset_value / firm.debt) + firm.rate * firm.horizon, 0.0)
    log_equity, elasticity = merton.call(log_assets, spread)
    leverage = expit(firm.rate * firm.horizon - log_equity)
    volatility = elasticity * firm.volatility
    ruined = firm.asset_value <= 0  # As the assets vanish, the share's volatility grows without bound.
    return {
        SCORE: firm.distance,
        LEVERAGE: np.where(solvent, leverage, ruined),
        VOLATILITY: np.select([solvent, ruined], [volatility, np.inf], firm.equity_volatility),
    }


def market_scores(inputs: CurveInputs, draws: Draws, seed: int) -> Scores:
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


def pd_scores(pds: Array) -> Scores:
    """The distances that go with a model's PDs."""
    return Scores([{SCORE: -ndtri(pds)}], np.ones(1))


def _with_features(curve: Curve, variables: Variables, draws: Draws) -> Variables:
    count = len(draws[PERIOD_EFFECT])
    features = {name: draws.get(f"{FEATURES}.{name}", np.nan) for name in curve.form.features}
    return {name: np.broadcast_to(values, count) for name, values in {**variables, **features}.items()}


def calibrated_pd(curve: Curve, scores: Scores, draws: Draws) -> Array:
    """The PD at each draw, averaged over the price paths."""
    terms = [design(curve.scales, _with_features(curve, each, draws)) for each in scores.paths]
    log_odds = np.sum(np.array(terms) * draws[COEFFICIENTS], axis=-1) + draws[PERIOD_EFFECT]
    return np.asarray(scores.weights @ expit(log_odds))


def from_market(inputs: CurveInputs, parameters: Parameters, seed: int) -> tuple[Estimate, Findings]:
    """The figure where the score is the share price's distance to default."""
    draws, point = arrays(parameters), arrays(at_point(parameters))
    scores = market_scores(inputs, draws, seed)
    plug_in = calibrated_pd(inputs.curve, market_scores(inputs, point, seed), point)
    estimate = Estimate(meaning(inputs.curve), calibrated_pd(inputs.curve, scores, draws), float(plug_in[0]))
    return estimate, _findings(inputs.curve, scores, draws, "distance")


def from_headline(
    inputs: CurveInputs, parameters: Parameters, earlier: Mapping[str, Estimate]
) -> tuple[Estimate, Findings]:
    """The figure where the score is the study's headline PD, cleared of simulation noise."""
    curve, name = inputs.curve, next(name for name in HEADLINE_PDS if name in earlier)
    raw, values = earlier[name], cleared(earlier[name])
    used = raw.draws if len(values) > 1 else None
    draws = arrays(parameters if used is None else take(parameters, used))
    scores = pd_scores(values)
    pds = calibrated_pd(curve, scores, draws)
    shared_error = 0.0
    if raw.noise.any() and values.any():  # The paths' error in the raw PD moves every draw together.
        relative = np.sqrt(raw.noise.mean() / len(values)) / values.mean()
        higher = calibrated_pd(curve, pd_scores(np.minimum(values * (1 + relative), 1)), draws)
        shared_error = float(higher.mean() - pds.mean())
    plug_in = None
    if raw.plug_in is not None:
        plug_in = float(calibrated_pd(curve, pd_scores(np.array([raw.plug_in])), arrays(at_point(parameters)))[0])
    estimate = Estimate(meaning(curve), pds, plug_in, draws=used, shared_error=shared_error)
    return estimate, _findings(curve, scores, draws, name)


def _findings(curve: Curve, scores: Scores, draws: Draws, source: str) -> Findings:
    """The warnings, and a table of the firm's variables beside the curve's."""
    paths = [_with_features(curve, each, draws) for each in scores.paths]
    variables = {name: np.concatenate([each[name] for each in paths]) for name in curve.scales}
    table = pd.DataFrame(
        {
            "variable": name,
            "source": source if name == SCORE else "",
            "median": np.quantile(variables[name], 0.5, method="nearest"),
            "least_seen": scale.values[0],
            "most_seen": scale.values[-1],
        }
        for name, scale in curve.scales.items()
    )
    return Findings(tuple(_concerns(curve, variables)), exhibits={"calibrated_variables": table})


def _concerns(curve: Curve, variables: Variables) -> Iterator[Check]:
    """Warnings where the firm is unlike any that the curve has seen."""
    for name, rows in outside(curve, variables).items():
        if rows.mean() >= 0.05:
            seen = curve.scales[name].values
            message = (
                f"In {rows.mean():.0%} of the draws the firm's {name} lies outside the range that the default curve "
                f"has seen, {seen[0]:.3g} to {seen[-1]:.3g}. The curve is flat beyond that range."
            )
            advice = (
                "See that the units are the curve's. If they are, the calibrated PD is that of the nearest firms seen."
            )
            yield Check(f"calibrated.range.{name}", "warn", message, rows.mean(), 0.05, advice, "assumptions")
    for name in unseen_blanks(curve, variables):
        message = f"The feature {name} is blank, which it never was in the curve's history. Its prior sets the effect."
        yield Check(f"calibrated.blank.{name}", "warn", message, advice="Give its value.", question="assumptions")
