"""The two blocks as release 0.2 fitted them, so that ArviZ can examine a run that it stored. Nothing samples them.

`simulate.orders.real_ledger.format_2` says what differs. Their priors are today's, and serve only as placeholders
for the stored draws.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from firmrisk.data.inputs.orders.cohorts import Cohort
from firmrisk.inference.block import Block
from firmrisk.inference.libraries import pm
from firmrisk.inference.orders.real_ledger import amounts, arrivals
from firmrisk.inference.orders.real_ledger.years import years_of
from firmrisk.inference.priors import Declaration, normal
from firmrisk.simulate.orders.real_ledger import format_2


@dataclass(frozen=True)
class Format2Arrivals(arrivals.RealLedgerArrivals):
    def pymc(self) -> Any:
        with pm.Model(coords=self.coords, model=None) as model:
            names = [name for name in self.priors if name != "orders.stopping_hazard"]
            self._accounts(
                {name.removeprefix("orders."): self.variable(name) for name in names} | {"stopping_hazard": 0}
            )
        return model


@dataclass(frozen=True)
class Format2Amounts(amounts.RealLedgerAmounts):
    def declarations(self) -> Sequence[Declaration]:
        uplift = Declaration("orders.uplift", "Effect of uneven sales on the log of a usual order", normal(1.35, 0.25))
        return (*amounts.DECLARATIONS, uplift)

    def _memory_and_multiple(self, v: Mapping[str, Any]) -> tuple[Any, Any]:
        log_memory, log_multiple = super()._memory_and_multiple(v)
        record = self.years.record
        assert isinstance(record, format_2.Record)
        shortfall = pm.Data("shortfall", record.shortfall, dims="account")
        return log_memory, log_multiple + v["uplift"] * shortfall


def blocks_of(cohorts: Sequence[Cohort]) -> dict[str, Block]:
    """Both, by name."""
    years = years_of(cohorts, format_2.record_of)
    years = replace(years, known_to_trade=len(years.months))
    return {block.name: block for block in (Format2Arrivals(years), Format2Amounts(years))}
