"""The block that a study's price history calls for."""

from __future__ import annotations

from firmrisk.data.vetted.market import MarketInputs
from firmrisk.inference.market.block import PriceBlock
from firmrisk.inference.market.changing import ChangingVolatility
from firmrisk.inference.market.constant import ConstantVolatility


def block_of(inputs: MarketInputs) -> PriceBlock:
    """``market.assets``, with the study's model of the volatility."""
    history, section = inputs.history, inputs.section
    assert history is not None
    if section.volatility_model == "changing":
        return ChangingVolatility(history.series, history.when, section.volatility_prior)
    return ConstantVolatility(history.series, history.when, section.volatility_prior, section.noise)
