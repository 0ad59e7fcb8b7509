"""Carbon on the discounted cash flow, which carries earthquakes already. Default is a value below the debt."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from firmrisk.data.parameters import Array, Draws
from firmrisk.data.study.valuation import ValuationSection
from firmrisk.data.vetted.seismic import SeismicInputs
from firmrisk.simulate.firm.costs import CarbonCost, EarthquakeLosses
from firmrisk.simulate.firm.joint import Effort, JointPd, Risks
from firmrisk.simulate.seismic import measures, value
from firmrisk.simulate.seismic.earthquakes.occurrence import discount_factors, draws_in

RATE = "valuation.discount_rate"
_ANY_LEVEL = np.array([0.5])
"""The value's distribution gives quantiles too, which are not wanted here."""


@dataclass(frozen=True)
class OnCashFlow:
    """The joint firm on the valuation."""

    inputs: SeismicInputs
    valuation: ValuationSection
    draws: Draws
    carbon: CarbonCost | None
    earthquakes: EarthquakeLosses | None
    seed: int

    def _business(self, repeats: int = 1) -> value.Business:
        rows = {name: np.repeat(each, repeats, axis=0) for name, each in self.draws.items()}
        paths = 1024 if draws_in(self.draws) > 1 else value.MOST_PATHS
        return value.business(self.valuation, rows, paths=paths, seed=self.seed)

    def _carbon_cost(self) -> Array:
        """``(draw, price path)``: over the years valued, and beyond them where the cash flow is capitalised."""
        section, rate = self.valuation, self.draws[RATE]
        assert self.carbon is not None
        for_ever = section.residual_value == "capitalised"
        years = max(section.years, self.carbon.yearly.shape[2] * for_ever)
        discount = discount_factors(rate, years)
        if for_ever:
            growth = self.draws["valuation.terminal_growth"]
            discount[:, -1] *= 1 + (1 + growth) / (rate - growth)
        yearly = self.carbon.yearly.take(np.arange(years), axis=2, mode="clip")  # The last year's cost goes on.
        return np.asarray(np.einsum("dpy,dy->dp", yearly, discount) + self.carbon.upfront[:, None])

    def _discount(self) -> Array:
        """The rate on earthquake losses, which the paper leaves undiscounted."""
        return self.draws[RATE] * (self.inputs.section.conventions != "paper")

    def _measures(self) -> Array:
        return measures.present_cost(self.inputs, self.draws, self.valuation.years, self.draws[RATE])

    def pd(self, risks: Risks, effort: Effort) -> JointPd:
        """By Fourier transform, so no paths are needed. A cost that is certain raises the floor of default."""
        tables = self.earthquakes.tables if self.earthquakes else 1
        firm, floors, weights = self._business(tables), self.draws["valuation.debt"][:, None], np.ones(1)
        if "valuation" not in risks:
            firm = replace(firm, sd=np.zeros_like(firm.sd), sample=None)
        if self.carbon and "carbon" in risks:
            floors, weights = floors + self._carbon_cost(), self.carbon.weights
        if self.earthquakes and "seismic" in risks:
            floors = np.repeat(floors + self._measures()[:, None], tables, axis=0)
            discount = np.repeat(discount_factors(self._discount(), self.valuation.years), tables, axis=0)
            below = value.value_distribution(
                firm, self.earthquakes.loss, self.earthquakes.arrivals, discount, _ANY_LEVEL, floors
            )[1]
        else:
            below = value.value_without(firm, _ANY_LEVEL, np.repeat(floors, tables, axis=0))[1]
        return JointPd((below @ weights).reshape(-1, tables))

    def values(self) -> dict[str, Array]:
        """``(draw, batch)``: the mean value, and what each other risk takes from it."""
        parts = {"valuation": self._business().mean[:, None]}
        if self.carbon:
            parts["carbon"] = -(self._carbon_cost() @ self.carbon.weights)[:, None]
        if self.earthquakes:
            parts["seismic"] = -self.earthquake_cost()
        return parts

    def earthquake_cost(self) -> Array:
        """``(draw, batch)``: earthquakes and measures in the years valued."""
        assert self.earthquakes is not None
        return self.earthquakes.present_loss(self._discount(), self.valuation.years) + self._measures()[:, None]
