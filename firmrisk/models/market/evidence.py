"""The evidence on a price history: that of every run, and that of `validate`."""

from __future__ import annotations

from collections.abc import Mapping

from firmrisk.data.inputs.market.inputs import MarketInputs
from firmrisk.data.parameters import Parameters, arrays, at_point, draw_count, spread_over, stream, take
from firmrisk.data.runs.results import Check, Findings, grade
from firmrisk.inference.block import Fit
from firmrisk.inference.market.block import AssetBlock
from firmrisk.inference.market.forecasts import noise_or_not, out_of_time
from firmrisk.inference.market.residuals import examine
from firmrisk.models.base import Context
from firmrisk.models.fitter import Fitter
from firmrisk.simulate.market.position import dynamics

PREDICTIVE_DRAWS = 400
TABLE_ERROR = 0.01
"""A log likelihood that is off by this much changes no posterior density by more than 2%."""


def block_of(inputs: MarketInputs) -> AssetBlock:
    """The block that fits the study's history."""
    assert inputs.history is not None
    return AssetBlock(inputs.history.series, inputs.section.noise, inputs.section.volatility_prior)


def assess(inputs: MarketInputs, parameters: Parameters, fits: Mapping[str, Fit], context: Context) -> Findings:
    """Test the parameters against the prices, whether they were fitted to them, stated, or calibrated earlier."""
    assert inputs.history is not None
    some = take(parameters, spread_over(draw_count(parameters), PREDICTIVE_DRAWS))
    draws, point = (dynamics(inputs, arrays(each)) for each in (some, at_point(parameters)))
    tables = tuple(_table_check(fit.block, fit) for fit in fits.values() if isinstance(fit.block, AssetBlock))
    return Findings(tables) + examine(inputs.history, draws, point, context.thresholds, context.interval)


def _table_check(block: AssetBlock, fit: Fit) -> Check:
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


def validate(inputs: MarketInputs, fitter: Fitter, context: Context) -> Findings:
    """Forecasts out of time, and LOO with and without trading noise."""
    assert inputs.history is not None
    block, rng = block_of(inputs), stream(context.seed, "market forecasts")
    forecasts = out_of_time(block, inputs.history, fitter.trial, context.thresholds, context.interval, rng)
    return forecasts + noise_or_not(block, fitter.trial)
