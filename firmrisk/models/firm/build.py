"""From a case's inputs and parameters to the joint firm on its base."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from firmrisk.data.inputs.firm import FirmInputs
from firmrisk.data.inputs.seismic.stated import with_ledger_margin
from firmrisk.data.parameters import Array, Draws, Parameters, arrays, at_point, draw_count
from firmrisk.models.base import Context
from firmrisk.models.orders.anchoring import OrderCase
from firmrisk.models.orders.figures import OrderState, default_paths, probabilities
from firmrisk.simulate.firm.assets import OnAssets
from firmrisk.simulate.firm.cash_flow import OnCashFlow
from firmrisk.simulate.firm.costs import EarthquakeLosses, carbon_cost, earthquake_losses
from firmrisk.simulate.firm.joint import Effort, JointFirm
from firmrisk.simulate.firm.ledger import OnLedger
from firmrisk.simulate.market.carbon import with_carbon
from firmrisk.simulate.market.position import position
from firmrisk.simulate.memo import Memo
from firmrisk.simulate.orders.draws import count_draws, take_draws
from firmrisk.simulate.orders.paths.engine import Simulator, Tally


@dataclass(frozen=True)
class JointCase:
    """One case of a study with several risks."""

    inputs: FirmInputs
    parameters: Parameters
    """Those of every model in the study."""
    context: Context
    memo: Memo

    @property
    def orders(self) -> OrderCase | None:
        """The order model's case, where that is the base."""
        return self.context.earlier["orders"].state_as(OrderState).case if self.inputs.base == "orders" else None

    @property
    def count(self) -> int:
        """The number of draws: one where nothing that the joint figures use is uncertain."""
        return max(draw_count(self._used()), count_draws(self.orders.draws.base) if self.orders else 1)

    def firm(self, every: int | None = 1) -> JointFirm:
        """The joint firm for every so many draws, or with ``None`` at the point estimates."""
        inputs, seed, chosen = self.inputs, self.context.seed, slice(None, None, every)
        used, count = (self._used(), self.count) if every else (at_point(self._used()), 1)
        draws = {name: np.broadcast_to(each, (count, *each.shape[1:]))[chosen] for name, each in arrays(used).items()}
        if inputs.base == "market":
            return self._on_assets(draws)
        carbon = carbon_cost(inputs.carbon, draws) if inputs.carbon else None
        if self.orders:
            pair = self.orders.draws if every else self.orders.point or self.orders.draws
            model, base = take_draws(pair.model, chosen, count), take_draws(pair.base, chosen, count)
            earthquakes = self._earthquakes(draws, model.horizon / 12)
            return OnLedger(model, base, carbon, earthquakes, seed, self._run_paths, self.memo)
        assert inputs.seismic is not None
        valuation = inputs.seismic.valuation
        assert valuation is not None
        return OnCashFlow(inputs.seismic, valuation, draws, carbon, self._earthquakes(draws, valuation.years), seed)

    def _run_paths(self, simulator: Simulator, effort: Effort) -> tuple[Tally, Array]:
        context = replace(self.context, paths=effort.paths)
        tally = default_paths(simulator, context, effort.at_least, plug_in=effort.plug_in)
        return tally, probabilities(tally)

    def _used(self) -> Parameters:
        """The parameters of the joined risks. The measures' discount rate may be the valuation's, whatever the base."""
        risks, seismic = self.inputs.risks, self.inputs.seismic
        found = with_ledger_margin(seismic, self.parameters) if seismic else self.parameters
        borrowed = {"valuation.discount_rate"} if "seismic" in risks else set()
        return {name: each for name, each in found.items() if name.split(".")[0] in risks or name in borrowed}

    def _earthquakes(self, draws: Draws, years: float) -> EarthquakeLosses | None:
        seismic = self.inputs.seismic
        if seismic is None or "seismic" not in self.inputs.risks:
            return None
        own = {name: each for name, each in draws.items() if name.startswith(("seismic.", "valuation.discount_rate"))}
        key = ("earthquakes", seismic.section, seismic.valuation, own, years)
        return self.memo.get(key, lambda: earthquake_losses(seismic, own, years, self.context.seed, self.memo))

    def _on_assets(self, draws: Draws) -> OnAssets:
        market, carbon = self.inputs.market, self.inputs.carbon
        assert market is not None
        today = position(market, draws, self.context.seed)
        paths = list(zip(map(float, carbon.weights), with_carbon(market, draws, today), strict=True)) if carbon else []
        return OnAssets(today, paths, self._earthquakes(draws, today.horizon.max()), self.context.seed)
