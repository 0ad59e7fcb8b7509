"""What the joint model offers on any base: the PD of each set of risks, and the parts of the value."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

from firmrisk.data.parameters import Array
from firmrisk.simulate.firm.costs import EarthquakeLosses
from firmrisk.simulate.firm.shapley import Risks
from firmrisk.simulate.orders.paths.engine import Simulator, Tally


@dataclass(frozen=True)
class Effort:
    """How closely a PD is to be simulated."""

    paths: int | None
    """In total over all draws. ``None`` asks for as many as `precision` needs."""
    precision: float
    at_least: int = 0
    """The paths of the cases that this PD will be set against: with as many, the differences are sharp."""
    checked: bool = False
    """Whether to check the simulation too."""
    plug_in: bool = False
    """Whether it is the PD at the point estimates."""

    def rough(self, paths: int) -> Effort:
        """At most so many paths, and no checks."""
        return replace(self, paths=min(self.paths or paths, paths), at_least=0, checked=False)


@dataclass(frozen=True)
class Sampling:
    """What the checks of a simulation on a ledger need: its weighted paths, and independent plain ones."""

    simulator: Simulator
    tilted: Tally
    plain: Tally


@dataclass(frozen=True)
class JointPd:
    """The PD of one set of risks."""

    batches: Array
    """``(draw, batch)``, with one batch where it is exact."""
    paths: int = 0
    sampling: Sampling | None = None


class JointFirm(Protocol):
    """A base model with carbon and earthquakes laid on it, for some draws of the parameters."""

    @property
    def earthquakes(self) -> EarthquakeLosses | None:
        """The earthquakes, where they are among the risks."""

    def pd(self, risks: Risks, effort: Effort) -> JointPd:
        """The PD with only these risks switched on."""

    def values(self) -> dict[str, Array]:
        """``(draw, batch)`` by risk: the base's value, and what each other risk adds to it."""

    def earthquake_cost(self) -> Array:
        """``(draw, batch)``: the present value, before tax, of the earthquakes and measures that the value bears."""
