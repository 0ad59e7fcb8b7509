"""Everything that the share-price model reads from a study, and the parameters that the study states."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from firmrisk.data.inputs.market.carbon import read_carbon
from firmrisk.data.inputs.market.history import Reader
from firmrisk.data.inputs.market.vetting import vet_history, vet_leverage
from firmrisk.data.parameters import Drawer, Parameter, Parameters
from firmrisk.data.results import Check, Findings, Remark
from firmrisk.data.study.beliefs import Belief
from firmrisk.data.study.market import FEWEST_RETURNS, MarketSection
from firmrisk.data.study.schema import Given, expected
from firmrisk.data.study.study import Study
from firmrisk.data.tables import TableRef
from firmrisk.data.vetted.market import (
    CHANGING,
    DRIFT,
    FREEDOM,
    LONG_RUN,
    NOISE,
    NOISE_TODAY,
    PERSISTENCE,
    VARIABILITY,
    VOLATILITY,
    VOLATILITY_TODAY,
    History,
    MarketInputs,
)

_CALIBRATED = {
    VOLATILITY: (1e-9, 30),
    LONG_RUN: (1e-9, 30),
    VARIABILITY: (1e-12, 5),
    PERSISTENCE: (0, 1 - 1e-12),
    FREEDOM: (2 + 1e-12, np.inf),
    NOISE: (0, 1),
    DRIFT: (-100, 100),
}
"""The least and the most that each draw of a calibration may be."""

_MONTH, _MOST_STALE = 21, 17
"""The rows of a month, and the most of them that may repeat the price before."""

_MARKET_KEYS = ("equity_volatility", "asset_volatility", "horizon_years", "drift", "net_income", "book_equity")
_CARBON_KEYS = ("emissions", "price", "abatement", "abatement_cost", "abatement_investment")
_BLOCKS = {"market.horizon_years": "horizon", "carbon.price": "carbon price", "carbon.price_factor": "carbon price"}


def read_inputs(study: Study, calibration: Parameters) -> MarketInputs:
    """Read and vet both sections. With no ``[market]``, the model that pays for the carbon reads its tables."""
    section = study.sections.market
    if section is None:
        return MarketInputs(study, None, {}, None, Findings())
    reader = Reader(study, section)
    history = reader.history(section.prices) if section.prices else None
    today: dict[str, Given] = {}
    for name in ("equity", "debt", "rate"):
        given = getattr(section, name)
        if given is not None and not isinstance(given, TableRef):
            today[name] = given
        else:
            today[name] = float(getattr(history, name)[-1]) if history else reader.latest(name)
    month = f"{section.as_of:%Y-%m}" if section.as_of else None
    if history and history.dated:
        month = history.label(-1)[:7]
    carbon = read_carbon(study, month, expected(section.horizon_years)) if study.sections.carbon else None
    remarks = [*reader.remarks, *vet_leverage(expected(today["equity"]), expected(today["debt"]), history)]
    if history:
        remarks = [*_describe(section, history), *remarks, *vet_history(history, section.as_of)]
    findings = Findings.of(*remarks) + (carbon.findings if carbon else Findings())
    inputs = MarketInputs(study, history, today, carbon, findings)
    if section.drift == "earnings-yield":
        _vet_earnings_yield(inputs)
    if calibration:
        return replace(inputs, findings=findings + Findings.of(*_vet_calibration(inputs, calibration)))
    if history and inputs.estimated:
        _vet_for_fit(study, section, history)
    return inputs


def _describe(section: MarketSection, history: History) -> Iterator[str]:
    yield f"The PD is that of {history.label(-1)}. Prices in use: {len(history.when):,}, from {history.label(0)}."
    if section.rate is not None and not isinstance(section.rate, TableRef):
        yield "market.rate holds on every day, whatever rates the price table may have."
    uncertain = [key for key in ("debt", "rate", "horizon_years") if isinstance(getattr(section, key), Belief)]
    if uncertain and section.asset_volatility is None:
        yield (
            f"The history is fitted at the mean {' and '.join(uncertain)}. Each draw then keeps the share's volatility "
            "that the fit implies today, and is solved as a snapshot."
        )


def _vet_for_fit(study: Study, section: MarketSection, history: History) -> None:
    """Refuse prices that move too seldom to be fitted, and a prior that the changing model has no place for."""
    days = history.series.counted
    still = np.diff(history.equity)[days - 1] == 0
    if (moves := np.count_nonzero(~still)) < FEWEST_RETURNS:
        cause = f"up to {history.label(-1)} there are {moves} changes of price to learn from"
        remedy = "Give a longer history, or state asset_volatility"
        raise study.error("market.prices", f"{cause}, and a fit needs {FEWEST_RETURNS}", remedy)
    if section.volatility_model != "changing":
        return
    if VOLATILITY in study.sections.priors:
        remedy = (
            f'Give its long-run level a prior as "{LONG_RUN}", or use market.volatility_prior, which suits both models'
        )
        raise study.error(f'priors."{VOLATILITY}"', "a changing volatility is no single parameter", remedy)
    # Where a month's returns are nearly all 0, its likelihood grows without bound as its volatility falls.
    stale = np.convolve(still, np.ones(_MONTH, int))[: len(days)]
    if stale.max() > _MOST_STALE:
        raise study.error(
            "market.prices",
            f"the price does not move on {stale.max()} of the {_MONTH} rows up to "
            f"{history.label(days[stale.argmax()])}, and a changing volatility cannot be fitted to that",
            'Remove the rows on which the share was not traded, or use volatility_model = "constant"',
        )


def _vet_earnings_yield(inputs: MarketInputs) -> None:
    """Equation (6) takes the logs of the rate and of the yield."""
    study, section, carbon = inputs.study, inputs.section, inputs.study.sections.carbon
    for key, value in (("rate", inputs.today["rate"]), ("net_income", section.net_income)):
        if value is not None and expected(value) <= 0:
            cause = f"it is {expected(value):g}, and the earnings yield needs it above 0"
            raise study.error(f"market.{key}", cause, 'Use drift = "risk-free", or give the drift as a number')
    if carbon is not None and (carbon.method != "allowance" or carbon.exact):
        raise study.error(
            "carbon.exact" if carbon.exact else "carbon.method",
            'with drift = "earnings-yield" the cost of carbon lowers the yield, and there is no haircut',
            'Remove this key, or use drift = "risk-free"',
        )


def _vet_calibration(inputs: MarketInputs, calibration: Parameters) -> Iterator[Remark]:
    if not inputs.estimated:
        yield "The study states its volatility, so the calibration's is not used."
        return
    study, section = inputs.study, inputs.section
    changing = LONG_RUN in calibration
    needed = CHANGING if changing else (VOLATILITY, DRIFT) if section.drift == "fitted" else (VOLATILITY,)
    for name in needed:
        if name not in calibration:
            raise study.error("run.calibration", f"it has no {name}", "Use the calibration of a fitted price history")
    for name, (low, high) in _CALIBRATED.items():
        if name in calibration:
            draws = calibration[name].draws
            per_cent = name in (VOLATILITY, LONG_RUN) and draws.mean() >= 5
            if draws.ndim != 1 or not np.all((low <= draws) & (draws <= high)) or per_cent:
                remedy = "Give it above 2" if name == FREEDOM else "Give it as a fraction, and a rate for a year"
                raise study.error("run.calibration", f"its {name} is out of range", remedy)
    made = {"volatility_model": '"changing"' if changing else '"constant"', "noise": str(NOISE in calibration).lower()}
    asked = {"volatility_model": f'"{section.volatility_model}"', "noise": str(section.noise).lower()}
    differing = " and ".join(f"market.{key} = {value}" for key, value in made.items() if value != asked[key])
    if differing:
        message = f"The calibration was made with {differing}, and it is used as it was made."
        yield Check("market.calibration", "warn", message, advice="Set the study to match it, or refit.")


def fitted_parameters(inputs: MarketInputs, fitted: Parameters, drawer: Drawer) -> dict[str, Parameter]:
    """The fitted parameters in use, with the draws of what the prices leave open about today."""
    if not inputs.estimated:
        return {}
    names = CHANGING if LONG_RUN in fitted else (VOLATILITY, DRIFT, NOISE)
    parameters = {name: fitted[name] for name in names if name in fitted}
    score = Belief(dist="normal", mean=0, sd=1)
    if NOISE in parameters:
        parameters |= drawer.given(NOISE_TODAY, score, "noise in today's price")
    if LONG_RUN in parameters:
        parameters |= drawer.given(VOLATILITY_TODAY, score, "this month's volatility")
    return parameters


def stated_parameters(inputs: MarketInputs, drawer: Drawer) -> dict[str, Parameter]:
    """The parameters that the study gives as numbers or as distributions."""
    market, carbon = inputs.study.sections.market, inputs.study.sections.carbon
    given: dict[str, object] = {}
    if market is not None:
        # What a table gives for today is state, not a parameter.
        given |= {f"market.{key}": getattr(market, key) for key in (*inputs.today, *_MARKET_KEYS)}
    if carbon is not None:
        keys = [*_CARBON_KEYS, *carbon.paid_scopes, *(["price_factor"] if isinstance(carbon.price, TableRef) else [])]
        keys += {"allowance": [], "ebitda": ["ebitda"], "fixed": ["haircut"]}[carbon.method]
        given |= {f"carbon.{key}": getattr(carbon, key) for key in keys}
    parameters: dict[str, Parameter] = {}
    for name, value in given.items():
        if isinstance(value, float | Belief):
            parameters |= drawer.given(name, value, _BLOCKS.get(name, name.split(".")[1].replace("_", " ")))
    return parameters
