"""The accounts of the next 12 months, from which a default curve takes its ratios. Amounts are in the study's money."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from firmrisk.data.parameters import Array, Draws


@dataclass(frozen=True)
class Income:
    """What the paths say of the coming year. `outcomes.income` simulates it."""

    net: Array
    """(draw, batch, path) net income. An order's margin counts in its own month, a customer's default is a
    write-off, and the year's result is taxed as a whole."""
    weight: Array
    """(draw, batch, path), with an expected value of 1."""
    cash_change: Array
    """(draw,) or (1,): net income from the accounts to today, less any investment that is paid today."""


def mixture(parts: Sequence[tuple[float, Income]]) -> Income:
    """The income over alternatives, such as paths of the carbon price, each with its probability."""
    return Income(
        np.concatenate([part.net for _, part in parts], axis=2),
        np.concatenate([part.weight * (chance * len(parts)) for chance, part in parts], axis=2),
        parts[0][1].cash_change,
    )


@dataclass(frozen=True)
class ComingYear:
    """Today's balance sheet, as (draw, 1, 1), and the year's outcomes, as (draw, batch, path)."""

    assets: Array
    cash: Array
    current_liabilities: Array
    total_liabilities: Array
    net_income: Array
    weight: Array

    def means(self, values: Array) -> Array:
        """(draw, batch) weighted means of a value on each path. Their average is the draw's weighted mean."""
        mean = (self.weight * values).sum(axis=(1, 2), keepdims=True) / self.weight.sum(axis=(1, 2), keepdims=True)
        return np.asarray(mean[..., 0] + (self.weight * (values - mean)).mean(axis=2))


def accounts_of(income: Income, draws: Draws) -> ComingYear:
    """The stated balance sheet, brought up to today, beside the year's income.

    Beliefs about a whole and its part can overlap. In such a draw, cash is all of the other assets, or the current
    liabilities are all of the liabilities.
    """
    other, current = draws["orders.other_assets"], draws["orders.liabilities"]
    cash = draws["orders.cash"] if "orders.cash" in draws else draws["default_curve.cash_share"] * other
    sheet = (
        draws["orders.business_assets"] + other + income.cash_change,
        np.minimum(cash, other) + income.cash_change,
        current,
        np.maximum(draws.get("orders.total_liabilities", current), current),
    )
    assets, cash, current, total = (np.broadcast_to(each, len(income.net))[:, None, None] for each in sheet)
    return ComingYear(assets, cash, current, total, income.net, income.weight)
