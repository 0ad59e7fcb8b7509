"""What the joint model offers on any base, and what follows from it.

The PD of each set of risks gives each risk's share, and the parts of the value lead from a measure's NPV to its effect.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Protocol

import numpy as np

from firmrisk.data.parameters import Array
from firmrisk.simulate.firm.costs import EarthquakeLosses
from firmrisk.simulate.orders.paths.engine import Simulator, Tally
from firmrisk.simulate.seismic.measures import discount_rate

Risks = frozenset[str]


@dataclass(frozen=True)
class Effort:
    """How closely a PD is to be simulated."""

    paths: int | None
    """In total over all draws. ``None`` asks for as many as `precision` needs."""
    precision: float
    at_least: int = 0
    """The paths of the cases that this PD will be compared with: with as many, their shared noise cancels."""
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


def coalitions(risks: Sequence[str]) -> list[Risks]:
    """Every set of the risks, from none to all."""
    return [frozenset(some) for size in range(len(risks) + 1) for some in combinations(risks, size)]


def _lesser(left: Array, right: Array) -> Array:
    """For each draw, the batches of the one with the lower mean."""
    return np.where(left.mean(axis=1, keepdims=True) <= right.mean(axis=1, keepdims=True), left, right)


def shares(risks: Sequence[str], pds: Mapping[Risks, Array]) -> dict[str, Array]:
    """Shapley values over the joint PD, as ``(draw, batch)``, from the PD of every coalition.

    A risk's value is what it adds to the PD, averaged over the orders in which the risks can be switched on. A
    default that comes with no risk at all, from the business as expected, is put down to the first risk: the base.
    The base is never credited with saving the firm: without it, a set of risks counts for no more than with it. So
    the shares lie between 0 and 1, unless another risk lowers the PD.

    A batch holds its draw's share plus its own first-order error, so every batch sums to 1.
    A draw with no default takes the shares of all draws together. With no default at all, the shares are NaN.
    """
    count, whole = len(risks), pds[frozenset(risks)]
    total = whole.mean(axis=1, keepdims=True)
    capped = {some: _lesser(pd, pds[some | {risks[0]}]) for some, pd in pds.items()}
    pds = {some: pd if risks[0] in some else pd - capped[frozenset()] for some, pd in capped.items()}
    found = {}
    for risk in risks:
        value = np.zeros(())
        for some in (some for some in pds if risk in some):
            added = pds[some] - pds[some - {risk}]
            value = value + added / (count * math.comb(count - 1, len(some) - 1))
        with np.errstate(divide="ignore", invalid="ignore"):
            share = value.mean(axis=1, keepdims=True) / total
            pooled = value.mean() / total.mean() if total.any() else np.nan
            found[risk] = np.where(total > 0, share + (value - share * whole) / total, pooled)
    return found


@dataclass(frozen=True)
class EarthquakeAccount:
    """What earthquakes and measures cost one case, reckoned in three ways. All are means over the draws."""

    as_in_npv: float
    """Over the years and at the discount rate of ``[seismic]``, before tax."""
    before_tax: float
    """Over the years and at the discount rate of the firm's value."""
    in_value: float
    value: float
    """The enterprise value under all risks."""
    npv: float | None
    """Of the measure that a scenario takes, as the seismic model found it."""

    def bridge(self, base: EarthquakeAccount) -> dict[str, float]:
        """The steps from this case's ``npv`` to ``other``, which sum to its mean ``change`` in value."""
        assert self.npv is not None
        saved = (base.as_in_npv - self.as_in_npv, base.before_tax - self.before_tax, base.in_value - self.in_value)
        change = self.value - base.value
        steps = np.diff([0, self.npv, *saved, change])
        return dict(zip(("npv", "noise", "horizon", "tax", "other"), steps, strict=True), change=change)


def earthquake_account(firm: JointFirm, parts: Mapping[str, Array], npv: float | None) -> EarthquakeAccount | None:
    """The account of a firm whose value has these ``parts``; ``None`` where it faces no earthquakes."""
    if (losses := firm.earthquakes) is None:
        return None
    return EarthquakeAccount(
        as_in_npv=float(losses.present_cost(discount_rate(losses.draws), losses.inputs.years).mean()),
        before_tax=float(firm.earthquake_cost().mean()),
        in_value=-float(parts["seismic"].mean()),
        value=sum(float(each.mean()) for each in parts.values()),
        npv=npv,
    )
