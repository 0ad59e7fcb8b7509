"""One firm's PDs: each draw of its variables, through one draw of the default curve."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtri, softmax

from firmrisk.data.parameters import Array
from firmrisk.data.results import REAL_WORLD, Meaning
from firmrisk.data.runs.curve import Curve, Scale
from firmrisk.data.vetted.curve import LEVERAGE, SCORE, VOLATILITY
from firmrisk.simulate.curve.prediction import cumulative
from firmrisk.simulate.curve.terms import Variables, design
from firmrisk.simulate.figures import horizon_text
from firmrisk.simulate.market import merton
from firmrisk.simulate.market.position import Position

FIGURE = "calibrated.pd"
WeightedVariables = Sequence[tuple[float, Variables]]
"""For each carbon price path, its probability and the firm's ``(draw,)`` variables. Without carbon there is one."""


@dataclass(frozen=True)
class CurveDraws:
    """The curve and the firm's features, with the draw on each array's first axis. Effects are in log odds."""

    scales: Mapping[str, Scale]
    coefficients: Array
    """``(draw, year, term)``."""
    period_effects: Array
    """``(draw, year)``."""
    level: Array
    """``(draw,)``: the shift from the history's level of defaults to that of firms like this one."""
    features: Variables

    def with_features(self, variables: Variables) -> Variables:
        """These variables and the features, with a value for each draw."""
        return {name: np.broadcast_to(each, len(self.level)) for name, each in {**variables, **self.features}.items()}

    def log_odds(self, variables: Variables) -> Array:
        """``(draw, year)``: terms . coefficients + period effect + level."""
        fitted = np.einsum("dt,dyt->dy", design(self.scales, self.with_features(variables)), self.coefficients)
        return np.asarray(fitted + self.period_effects + self.level[:, None])

    def pds(self, paths: WeightedVariables) -> Array:
        """``(draw, year)``: sum over price paths of probability * (1 - prod over years so far of (1 - hazard))."""
        return np.asarray(sum(chance * cumulative(expit(self.log_odds(each))) for chance, each in paths))


def figure_name(year: int) -> str:
    """The name of the PD up to the end of a year."""
    return FIGURE if year == 1 else f"{FIGURE}_year_{year}"


def meaning(curve: Curve, year: int = 1) -> Meaning:
    """The label of the PD up to the end of a year. The first year's is a headline."""
    label = f"PD by the default curve, {horizon_text(curve.form.horizon_years * year)}"
    return Meaning(label, "probability", headline=year == 1, measure=REAL_WORLD)


def over_batches(means: Variables) -> Variables:
    """Each draw's variables, from their means as ``(draw, batch)``."""
    return {name: each.mean(axis=1) for name, each in means.items()}


def batch_pds(draws: CurveDraws, means: Variables) -> Array:
    """``(draw, batch, year)``: the cumulative PD, from the variables' means over each ``(draw, batch)`` of paths.

    The curve bends, so noise in the means would bias the PD. The jackknife removes that bias from each hazard h, and
    gives the batches the spread of the noise: with h_b the hazard without batch b of B, the bias is
    (B - 1) (mean(h_b) - h), and batch b deviates by (B - 1) (mean(h_b) - h_b). Both act in logs, to keep PDs positive.
    """
    count, whole = means[SCORE].shape[1], expit(draws.log_odds(over_batches(means)))
    others = {name: (each.sum(axis=1, keepdims=True) - each) / (count - 1) for name, each in means.items()}
    log_odds = [draws.log_odds({name: each[:, batch] for name, each in others.items()}) for batch in range(count)]
    without = expit(np.stack(log_odds, axis=1))
    unbiased = np.minimum(whole * np.exp((count - 1) * (1 - without.mean(axis=1) / whole)), 1)
    spread = count * softmax(-(count - 1) * np.log(cumulative(without)), axis=1)
    return np.asarray(cumulative(unbiased)[:, None] * spread)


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


def variables_of_pds(model_pds: Array) -> dict[str, Array]:
    """The score that goes with a model's PDs: the distance to default, -Phi^-1(pd)."""
    return {SCORE: -ndtri(model_pds)}
