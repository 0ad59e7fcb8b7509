"""The PD from the share price, under a carbon price.

`Market` is the adapter. `figures` names and labels what the simulator finds, and `checks` has the refusals, warnings
and notes that go with it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from firmrisk.data.inputs.market.inputs import fitted_parameters, read_inputs, stated_parameters
from firmrisk.data.parameters import Drawer, Parameter, Parameters, arrays, at_point, stream
from firmrisk.data.results import Findings
from firmrisk.data.study.beliefs import Belief
from firmrisk.data.study.documents import Document
from firmrisk.data.study.sections import Sections
from firmrisk.data.study.study import Study
from firmrisk.data.vetted.market import MarketInputs
from firmrisk.models.base import Context, Model, Outcome
from firmrisk.models.protocols import Role

if TYPE_CHECKING:
    import numpy as np

    from firmrisk.inference.block import Fit
    from firmrisk.inference.evidence.new_rows import NewRows
    from firmrisk.inference.market.block import PriceBlock
    from firmrisk.models.fitter import Fitter

_STATE = ("prices", "as_of", "equity", "shares", "rate", "net_income", "book_equity", "ebitda", "emissions")
_SOURCES_OF_PARAMETERS = ("equity_volatility", "asset_volatility")
_OF_A_HISTORY = ("prices", "shares", "window", "noise", "skip_debt_steps", "volatility_prior", "volatility_model")


class Market(Model[MarketInputs]):
    """With ``[carbon]`` and no ``[market]``, it only draws the carbon parameters, for the model that pays the cost."""

    name = "market"
    sections = ("market", "carbon")
    reads = sections

    def read(self, study: Study, calibration: Parameters, earlier: Mapping[str, Any]) -> MarketInputs:
        inputs = read_inputs(study, calibration)
        if inputs.carbon is not None and inputs.section.drift == "earnings-yield":
            from firmrisk.models.market.checks import refuse_no_yield

            refuse_no_yield(inputs, arrays(at_point(stated_parameters(inputs, Drawer(0, 1)))))
        return inputs

    def describe(self, inputs: MarketInputs) -> Findings:
        return inputs.findings

    def blocks(self, inputs: MarketInputs) -> Sequence[PriceBlock]:
        history = inputs.history
        if history is None or not inputs.estimated:
            return ()
        from firmrisk.inference.market.changing import ChangingVolatility
        from firmrisk.inference.market.constant import ConstantVolatility

        section = inputs.section
        if section.volatility_model == "changing":
            return (ChangingVolatility(history.series, history.when, section.volatility_prior),)
        return (ConstantVolatility(history.series, history.when, section.volatility_prior, section.noise),)

    def parameters(self, inputs: MarketInputs, fitted: Parameters, drawer: Drawer) -> dict[str, Parameter]:
        return fitted_parameters(inputs, fitted, drawer) | stated_parameters(inputs, drawer)

    def simulate(self, inputs: MarketInputs, parameters: Parameters, context: Context) -> Outcome:
        """The outcome carries today's `Position` for each draw."""
        if inputs.study.sections.market is None:
            return Outcome({})
        from firmrisk.models.market import checks, figures
        from firmrisk.simulate.market import exhibits

        parameters = self._own(parameters)
        draws = arrays(parameters)
        if inputs.section.drift == "earnings-yield":
            checks.refuse_no_yield(inputs, draws)
        estimates, firm = figures.estimates(inputs, parameters, context)
        checks.refuse_unsolved(inputs, firm)
        found = checks.remarks(inputs, estimates, firm)
        if context.detail == "all":
            tables = exhibits.tables_of(inputs, draws, firm, context.interval, stream(context.seed, "market path"))
            found += Findings(exhibits=tables | {"market_basis": figures.basis(inputs, draws, firm)})
        return Outcome(estimates, found, firm.outlook.count if firm.outlook else 0, state=firm)

    def assess(
        self, inputs: MarketInputs, parameters: Parameters, fits: Mapping[str, Fit], context: Context
    ) -> Findings:
        if inputs.history is None:
            return Findings()
        from firmrisk.inference.market.evidence import assess

        return assess(inputs, self._own(parameters), fits, context.thresholds, context.interval)

    def validate(self, inputs: MarketInputs, parameters: Parameters, fitter: Fitter, context: Context) -> Findings:
        if inputs.history is None or not inputs.estimated:
            return Findings()
        from firmrisk.inference.market.forecasts import against_other_model, out_of_time

        (block,), rng = self.blocks(inputs), stream(context.seed, "market forecasts")
        forecasts = out_of_time(block, inputs.history, fitter.trial, context.thresholds, context.interval, rng)
        return forecasts + against_other_model(block, fitter.trial)

    def classical(self, inputs: MarketInputs, fitted: Parameters) -> dict[str, Parameter]:
        if not inputs.estimated:
            return {}
        from firmrisk.inference.market.evidence import classical

        return classical(inputs)

    def new_rows(
        self, old: MarketInputs, new: MarketInputs, parameters: Parameters, rng: np.random.Generator
    ) -> list[NewRows]:
        """A volatility that both studies state has seen no return, and has no new posterior to be placed in."""
        if old.history is None or new.history is None or old.estimated != new.estimated:
            return []
        from firmrisk.inference.market.evidence import new_returns

        return [new_returns(old.history, new, self._own(parameters), rng)]

    def paper_conventions(self, inputs: MarketInputs) -> Document:
        """The paper solves a snapshot at the share's historical volatility, with default at the horizon alone."""
        if inputs.study.sections.market is None:
            return {}
        section, history = inputs.section, inputs.history
        market: dict[str, Any] = {"default": "maturity"} if section.default != "maturity" else {}
        if section.drift == "fitted":
            market["drift"] = "risk-free"
        if history is not None and inputs.estimated and len(history.when) > 2 and 0 < history.equity_volatility < 5:
            market |= dict.fromkeys(_OF_A_HISTORY)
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
        if self.months(inputs) is None:
            return {}
        as_of = inputs.section.as_of
        return {"market": {"as_of": as_of.isoformat() if as_of and f"{as_of:%Y-%m}" <= month else month}}

    def _own(self, parameters: Parameters) -> Parameters:
        return {name: each for name, each in parameters.items() if name.split(".")[0] in self.sections}


MODEL = Market()
