"""The parameters against the prices: in every run, against maximum likelihood, and on prices that came later."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from firmrisk.data.parameters import Array, Parameter, Parameters, arrays, at_point, known, spread_over
from firmrisk.data.results import Check, Findings, grade
from firmrisk.data.study.settings import Thresholds
from firmrisk.data.vetted.market import (
    DRIFT,
    FREEDOM,
    LONG_RUN,
    NOISE,
    VARIABILITY,
    VOLATILITY,
    History,
    MarketInputs,
    Series,
)
from firmrisk.inference.block import Fit
from firmrisk.inference.evidence.new_rows import REPLICATES, NewRows, Statistic
from firmrisk.inference.market.block import PriceBlock
from firmrisk.inference.market.likelihood import maximum_likelihood
from firmrisk.inference.market.residuals import examine
from firmrisk.simulate.market import latent
from firmrisk.simulate.market.changing import filtering
from firmrisk.simulate.market.changing.months import Months, implied_returns
from firmrisk.simulate.market.changing.process import Process, draw_returns, draw_states
from firmrisk.simulate.market.position import law

PREDICTIVE_DRAWS, FILTERED_DRAWS = 400, 20
"""The draws behind a predictive check: of the constant model, and of the changing one, whose residuals cost more."""
TABLE_ERROR = 0.01
"""A log likelihood that is off by this much changes no posterior density by more than 2%."""
FEWEST_NEW_RETURNS = 5


def assess(
    inputs: MarketInputs, parameters: Parameters, fits: Mapping[str, Fit], thresholds: Thresholds, interval: float
) -> Findings:
    """Test the parameters against the prices, whether they were fitted to them, stated, or calibrated earlier."""
    assert inputs.history is not None
    draws, point = (law(inputs, arrays(each)) for each in (parameters, at_point(parameters)))
    some = draws[spread_over(len(draws), FILTERED_DRAWS if isinstance(draws, Process) else PREDICTIVE_DRAWS)]
    tables = tuple(_table_check(fit.block, fit) for fit in fits.values() if isinstance(fit.block, PriceBlock))
    return Findings(tables) + examine(inputs.history, some, point, thresholds, interval)


def _table_check(block: PriceBlock, fit: Fit) -> Check:
    error = block.table_error(fit.draws)
    return Check(
        "market.likelihood",
        grade(warn=error > TABLE_ERROR, fail=not error < 10 * TABLE_ERROR),
        f"The table from which the sampler reads the log likelihood misses it by at most {error:.1g}.",
        error,
        TABLE_ERROR,
        "The posterior lies at the edge of the table. See that equity and debt are in the same unit.",
        "computation",
    )


def classical(inputs: MarketInputs) -> dict[str, Parameter]:
    """Duan's maximum likelihood. For the changing model it is the limit of one volatility and normal returns."""
    assert inputs.history is not None
    best = maximum_likelihood(inputs.history.series, inputs.section.noise)
    values = {VOLATILITY: best.volatility[0], DRIFT: best.drift[0]}
    if inputs.section.noise:
        values[NOISE] = best.noise[0]
    if inputs.section.volatility_model == "changing":
        values |= {LONG_RUN: values.pop(VOLATILITY), VARIABILITY: 1e-9, FREEDOM: 1e9}
    return {name: known(value, "maximum likelihood") for name, value in values.items()}


def new_returns(old: History, inputs: MarketInputs, parameters: Parameters, rng: np.random.Generator) -> NewRows:
    """The realised volatility after ``old`` ends, against its distribution under the old parameters."""
    history = inputs.history
    assert history is not None
    series = history.series
    has_seen = inputs.estimated and old.dated == history.dated
    seen = int(np.searchsorted(history.when, old.when[-1], side="right")) if has_seen else 0
    count = int(np.sum(series.counted >= seen))
    if count < FEWEST_NEW_RETURNS:
        return NewRows("daily returns", count, FEWEST_NEW_RETURNS)
    draws, point = (law(inputs, arrays(each)) for each in (parameters, at_point(parameters)))
    draws = draws[np.arange(REPLICATES) * len(draws) // REPLICATES]
    if isinstance(draws, Process) and isinstance(point, Process):
        observed, replicates = _realised_if_changing(series, seen, draws, point, rng)
    else:
        assert isinstance(draws, latent.Dynamics)
        assert isinstance(point, latent.Dynamics)
        observed, replicates = _realised_if_constant(series, seen, draws, point, rng)
    return NewRows("daily returns", count, FEWEST_NEW_RETURNS, [Statistic("asset volatility", observed, replicates)])


def _realised_if_constant(
    series: Series, seen: int, draws: latent.Dynamics, point: latent.Dynamics, rng: np.random.Generator
) -> tuple[float, Array]:
    """A replicate is the observed volatility times ``sqrt(chi2(n) / n)``, over the RMS of its draw's residuals."""
    count, recent = int(np.sum(series.counted >= seen)), series[max(seen - latent.MEMORY, 0) :]
    own, at_estimate = (_rms(latent.forecasts(recent, each).residual[-count:]) for each in (draws, point))
    observed = float(point.volatility[0] * at_estimate[0])
    return observed, observed * np.sqrt(rng.chisquare(count, len(draws)) / count) / np.maximum(own, 1e-300)


def _realised_if_changing(
    series: Series, seen: int, draws: Process, point: Process, rng: np.random.Generator
) -> tuple[float, Array]:
    """Returns are simulated onwards from the volatility of the last day seen."""
    months, new = Months(series), series.counted >= seen
    valuation = months.valuations(point, filtering.past_states(months, point, np.zeros(1)))
    step = months.step[new, None]
    observed = _rms(implied_returns(months, valuation)[0][new] / np.sqrt(step))
    state = filtering.state_today(series[: max(seen, 1)], draws, rng.standard_normal(len(draws)))
    month = (12 * np.cumsum(step) - 1e-6).astype(np.int64)
    states = draw_states(draws, state, month[-1] + 1, rng)
    return float(observed[0]), _rms(draw_returns(draws, states[month], step, rng) / np.sqrt(step))


def _rms(values: Array) -> Array:
    return np.asarray(np.sqrt(np.mean(values**2, axis=0)))
