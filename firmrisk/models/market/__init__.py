"""The PD from the share price, under a carbon price."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from firmrisk.data.inputs.market.inputs import (
    DRIFT,
    NOISE,
    NOISE_TODAY,
    VOLATILITY,
    MarketInputs,
    read_inputs,
    stated_parameters,
)
from firmrisk.data.parameters import Drawer, Parameter, Parameters, known
from firmrisk.data.runs.results import Findings
from firmrisk.data.study.beliefs import Belief
from firmrisk.data.study.documents import Document
from firmrisk.data.study.sections import Sections
from firmrisk.data.study.study import Study
from firmrisk.models.base import Context, Model, Outcome
from firmrisk.models.protocols import Role

if TYPE_CHECKING:
    from firmrisk.inference.block import Fit
    from firmrisk.models.fitter import Fitter

_STATE = ("prices", "as_of", "equity", "shares", "rate", "net_income", "book_equity", "ebitda", "emissions")
_SOURCES_OF_PARAMETERS = ("equity_volatility", "asset_volatility")


class Market(Model[MarketInputs]):
    """With ``[carbon]`` and no ``[market]``, it only draws the carbon parameters, for the model that pays the cost."""

    name = "market"
    sections = ("market", "carbon")
    reads = sections

    def read(self, study: Study, calibration: Parameters, earlier: Mapping[str, Any]) -> MarketInputs:
        inputs = read_inputs(study, calibration)
        if inputs.carbon is not None and inputs.section.drift == "earnings-yield":
            from firmrisk.data.parameters import arrays, at_point
            from firmrisk.models.market.simulation import refuse_no_yield

            refuse_no_yield(inputs, arrays(at_point(stated_parameters(inputs, Drawer(0, 1)))))
        return inputs

    def describe(self, inputs: MarketInputs) -> Findings:
        return inputs.findings

    def fit(self, inputs: MarketInputs, fitter: Fitter) -> dict[str, Parameter]:
        if not inputs.estimated:
            return {}
        from firmrisk.models.market.evidence import block_of

        block = block_of(inputs)
        with fitter.clock.stage("sample", "Inverting the prices"):
            block.data()
        return fitter.fit(block).parameters

    def parameters(self, inputs: MarketInputs, fitted: Parameters, drawer: Drawer) -> dict[str, Parameter]:
        parameters = {name: fitted[name] for name in (VOLATILITY, DRIFT, NOISE) if name in fitted and inputs.estimated}
        if NOISE in parameters:
            parameters |= drawer.given(NOISE_TODAY, Belief(dist="normal", mean=0, sd=1), "noise in today's price")
        return parameters | stated_parameters(inputs, drawer)

    def simulate(self, inputs: MarketInputs, parameters: Parameters, context: Context) -> Outcome:
        if inputs.study.sections.market is None:
            return Outcome({})
        from firmrisk.models.market.simulation import simulate

        return simulate(inputs, self._own(parameters), context)

    def assess(
        self, inputs: MarketInputs, parameters: Parameters, fits: Mapping[str, Fit], context: Context
    ) -> Findings:
        if inputs.history is None:
            return Findings()
        from firmrisk.models.market.evidence import assess

        return assess(inputs, self._own(parameters), fits, context)

    def validate(self, inputs: MarketInputs, parameters: Parameters, fitter: Fitter, context: Context) -> Findings:
        if not inputs.estimated:
            return Findings()
        from firmrisk.models.market.evidence import validate

        return validate(inputs, fitter, context)

    def classical(self, inputs: MarketInputs, fitted: Parameters) -> dict[str, Parameter]:
        if inputs.history is None or not inputs.estimated:
            return {}
        from firmrisk.inference.market.likelihood import maximum_likelihood

        best = maximum_likelihood(inputs.history.series, inputs.section.noise)
        values = {VOLATILITY: best.volatility, DRIFT: best.drift} | (
            {NOISE: best.noise} if inputs.section.noise else {}
        )
        return {name: known(value[0], "maximum likelihood") for name, value in values.items()}

    def paper_conventions(self, inputs: MarketInputs) -> Document:
        """The paper solves a snapshot at the share's historical volatility, with default at the horizon alone."""
        if inputs.study.sections.market is None:
            return {}
        section, history = inputs.section, inputs.history
        market: dict[str, Any] = {"default": "maturity"} if section.default != "maturity" else {}
        if section.drift == "fitted":
            market["drift"] = "risk-free"
        if history is not None and inputs.estimated and len(history.when) > 2 and 0 < history.equity_volatility < 5:
            market |= dict.fromkeys(("prices", "shares", "window", "noise", "skip_debt_steps", "volatility_prior"))
            market |= {key: value for key, value in inputs.today.items() if isinstance(value, float)}
            market |= {"equity_volatility": history.equity_volatility}
            market |= {"as_of": history.label(-1)} if history.dated else {}
        carbon = {"exact": False} if inputs.carbon is not None and inputs.carbon.section.exact else {}
        return {name: changes for name, changes in (("market", market), ("carbon", carbon)) if changes}

    def role(self, key: str, old: Sections, new: Sections) -> Role:
        """A debt that changes with the day or the price is news about the firm. On its own it is a new barrier."""
        name = key.split(".")[1] if "." in key else key
        if name == "debt" and old.market is not None and new.market is not None:
            moved = any(
                getattr(old.market, each) != getattr(new.market, each) for each in ("as_of", "prices", "equity")
            )
            amounts = all(isinstance(case.debt, float | Belief) for case in (old.market, new.market))
            return "settings" if amounts and not moved else "state"
        if name in _STATE or name.startswith("scope_"):
            return "state"
        return "parameters" if name in _SOURCES_OF_PARAMETERS else "settings"

    def months(self, inputs: MarketInputs) -> tuple[str, str] | None:
        history = inputs.history
        return None if history is None or history.first_month is None else (history.first_month, history.label(-1)[:7])

    def at_month(self, inputs: MarketInputs, month: str, first: str) -> Document:
        span = self.months(inputs)
        if span is None:
            return {}
        as_of = inputs.section.as_of
        return {"market": {"as_of": as_of.isoformat() if as_of and f"{as_of:%Y-%m}" <= month else month}}

    def _own(self, parameters: Parameters) -> Parameters:
        return {name: each for name, each in parameters.items() if name.split(".")[0] in self.sections}


MODEL = Market()
