"""What goes with the market figures: refusals, warnings about what they mean, and notes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from firmrisk.data.parameters import Array, Draws
from firmrisk.data.results import Check, Findings
from firmrisk.data.vetted.market import MarketInputs
from firmrisk.simulate.figures import Estimate
from firmrisk.simulate.market.carbon import total_cost
from firmrisk.simulate.market.position import Position


def remarks(inputs: MarketInputs, estimates: Mapping[str, Estimate], firm: Position) -> Findings:
    """The warnings and the notes on these figures."""
    found = {name: each.by_draw for name, each in estimates.items()}
    return Findings.of(*_concerns(inputs, found, firm), *_notes(inputs, found))


def refuse_unsolved(inputs: MarketInputs, firm: Position) -> None:
    """Equations (1) and (2) have no solution in floating point where equity and debt are absurdly far apart."""
    if np.isnan(firm.pd).any():
        raise inputs.study.error("market", "no asset value fits these inputs", "See that the units are right")


def refuse_no_yield(inputs: MarketInputs, draws: Draws) -> None:
    """Equation (6) needs a positive rate and yield in every draw, after the cost of carbon too."""
    income, horizon = draws["market.net_income"], draws["market.horizon_years"]
    positive = {"market.rate": ("the rate", draws.get("market.rate")), "market.net_income": ("the net income", income)}
    if inputs.carbon is not None:
        left = income - total_cost(inputs.carbon, draws, horizon).max(axis=1) / horizon
        positive["carbon.price"] = ("the net income less a year's cost of carbon", left)
    for key, (words, values) in positive.items():
        if values is not None and (count := int(np.sum(values <= 0))):
            where = f" in {count:,} of {len(values):,} draws" if count < len(values) else ""
            cause = f"{words} is 0 or less{where}, and the earnings yield needs it above 0"
            raise inputs.study.error(key, cause, 'Use drift = "risk-free", or give the drift as a number')


def _concerns(inputs: MarketInputs, found: Mapping[str, Array], firm: Position) -> Iterator[Check]:
    if firm.first_passage and (share := float(np.mean(firm.asset_value <= firm.debt))):
        message = f"In {_share(share)} of the draws the assets are below the debt today: by first passage the PD is 1."
        advice = 'Use default = "maturity", or a debt that counts only what can force a default.'
        yield Check("market.below_barrier", "warn", message, share, advice=advice, question="assumptions")
    if "carbon.haircut" in found and (share := float(np.mean(found["carbon.haircut"] >= 1))):
        message = f"In {_share(share)} of the draws the carbon haircut leaves no assets, and the PD is 1."
        advice = "See that emissions are in tonnes a year, and the price in whole currency units a tonne."
        yield Check("carbon.haircut", "warn", message, share, advice=advice, question="assumptions")
    if inputs.section.drift == "fitted":
        message = "The PD rests on the fitted drift, which prices hardly pin down, so its prior matters."
        advice = "Quote the interval, and the risk-neutral PD beside it."
        yield Check("market.fitted_drift", "warn", message, advice=advice, question="assumptions")


def _share(share: float) -> str:
    return f"{100 * share:.3g}%"


def _in_draws(share: float) -> str:
    return "" if share == 1 else f" in {_share(share)} of the draws"


def _notes(inputs: MarketInputs, found: Mapping[str, Array]) -> Iterator[str]:
    absent = {
        "market.pd_earnings_yield": "There is no PD at the earnings yield, which needs a positive rate and net income",
        "carbon.per": "There is no PER after the cost of carbon, which leaves no profit",
        "carbon.threshold_price": "No carbon price brings the PD up to its threshold",
    }
    for name, words in absent.items():
        if name in found and (share := float(np.isnan(found[name]).mean())):
            yield f"{words}{_in_draws(share)}."
    if np.any(found.get("carbon.threshold_price", np.nan) == 0):
        share = float(np.mean(found["carbon.threshold_price"] == 0))
        yield f"The PD is above its threshold with no carbon price{_in_draws(share)}, so the threshold price is 0."
    if inputs.history is not None and len(inputs.history.when) > 2 and "market.equity_volatility" in found:
        history, implied = inputs.history, float(found["market.equity_volatility"].mean())
        yield (
            f"The share's returns from {history.label(0)} to {history.label(-1)} had a volatility of "
            f"{history.equity_volatility:.1%}. The model's share volatility, {implied:.1%}, looks ahead from the last "
            "of those days: it is the asset volatility, geared by that day's share price and debt."
        )
    if inputs.history is not None and inputs.section.drift == "earnings-yield":
        yield (
            "At the earnings yield, today's asset value and volatility are solved again from the share's volatility "
            "that the history implies. The asset path is valued at the risk-free rate."
        )
