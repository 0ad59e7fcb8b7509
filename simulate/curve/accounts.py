"""The default curve's variables for a firm's accounts: four bounded ratios, averaged over the coming year."""

from __future__ import annotations

import numpy as np
import pandas as pd

from firmrisk.data.parameters import Array
from firmrisk.data.vetted.curve import CASH_HOLDING, LIQUIDITY, PROFIT, SCORE, SOLVENCY
from firmrisk.simulate.orders.coming_year import ComingYear

_BALANCE_SHEET = ("assets", "cash", "current_liabilities", "total_liabilities")
_QUADRATURE_POINTS = 9


def ratios(
    assets: Array, cash: Array, current_liabilities: Array, total_liabilities: Array, net_income: Array
) -> dict[str, Array]:
    """The ratios at each outcome of the coming year's net income N. All are money in one unit, and broadcast to N.

        solvency     = tanh(log((assets + N) / total_liabilities)), or -1 where assets + N is not positive
        liquidity    = tanh(2 (cash + N - current_liabilities) / assets)
        profit       = tanh(N / assets / 0.15)
        cash_holding = tanh(2 cash / assets)

    All are -1 where the assets are not positive.
    """
    closing = assets + net_income
    with np.errstate(divide="ignore", invalid="ignore"):
        found = {
            SOLVENCY: np.where(closing > 0, np.tanh(np.log(closing / total_liabilities)), -1.0),
            LIQUIDITY: np.tanh(2 * (cash + net_income - current_liabilities) / assets),
            PROFIT: np.tanh(net_income / assets / 0.15),
            CASH_HOLDING: np.broadcast_to(np.tanh(2 * cash / assets), closing.shape),
        }
    return {name: np.where(assets > 0, values, -1.0) for name, values in found.items()}


def _with_score(means: dict[str, Array]) -> dict[str, Array]:
    """The ratios, after their mean. That is no term of the curve: it orders firms for charts and checks."""
    return {SCORE: np.mean(list(means.values()), axis=0), **means}


def from_paths(year: ComingYear) -> dict[str, Array]:
    """A study's variables, as ``(draw, batch)``: the ratios' means over each batch of simulated years."""
    outcomes = ratios(year.assets, year.cash, year.current_liabilities, year.total_liabilities, year.net_income)
    return _with_score({name: year.means(each) for name, each in outcomes.items()})


def from_table(frame: pd.DataFrame) -> dict[str, Array]:
    """Each row's variables, NaN where a number is blank or impossible. The coming year's net income is

        N = net_income + max(sales - variable_costs, 0) (growth - 1)

    where growth is lognormal, with mean 1 and the log SD ``sales_volatility``. Gauss-Hermite points average over it.
    """
    names = (*_BALANCE_SHEET, "net_income", "sales", "variable_costs", "sales_volatility")
    numbers = frame[list(names)].to_numpy(np.float64, na_value=np.nan)
    assets, cash, current, total, net_income, sales, costs, volatility = numbers.T[:, :, None]
    valid = np.isfinite(numbers).all(axis=1) & (np.minimum(current, total)[:, 0] >= 0)
    points, weights = np.polynomial.hermite_e.hermegauss(_QUADRATURE_POINTS)
    growth = np.exp(volatility * points - volatility**2 / 2)
    outcomes = ratios(assets, cash, current, total, net_income + np.maximum(sales - costs, 0) * (growth - 1))
    return _with_score(
        {name: np.where(valid, each @ weights / weights.sum(), np.nan) for name, each in outcomes.items()}
    )
