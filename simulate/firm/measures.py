"""From an earthquake measure's NPV to the change that it makes in the firm's value."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from firmrisk.data.parameters import Array
from firmrisk.simulate.firm.joint import JointFirm
from firmrisk.simulate.seismic.measures import discount_rate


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


def npv_bridge(base: EarthquakeAccount, scenarios: Mapping[str, EarthquakeAccount]) -> pd.DataFrame:
    """A row for each measure, whose columns from ``npv`` to ``other`` sum to the mean ``change`` in value."""
    rows = []
    for name, case in scenarios.items():
        if case.npv is None:
            continue
        as_in_npv, before_tax = base.as_in_npv - case.as_in_npv, base.before_tax - case.before_tax
        after_tax, change = base.in_value - case.in_value, case.value - base.value
        rows.append(
            {
                "scenario": name,
                "npv": case.npv,
                "noise": as_in_npv - case.npv,
                "horizon": before_tax - as_in_npv,
                "tax": after_tax - before_tax,
                "other": change - after_tax,
                "change": change,
            }
        )
    return pd.DataFrame(rows)
