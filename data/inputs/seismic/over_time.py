"""A study over time: the months that its data cover, how it stood in one of them, and what a change in it means."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

from firmrisk.data.study.documents import Document
from firmrisk.data.study.sections import Sections
from firmrisk.data.vetted.seismic import SeismicInputs

_STATE = (
    *("as_of", "elapsed_at", "elapsed_years", "events", "assets", "gross_profit", "statement"),
    *("history", "cash_flow", "surplus_assets", "cash", "market_cap", "invested_capital"),
)
_PARAMETERS = (
    *("fragility", "recurrence", "sources", "drift", "volatility"),
    *("hazard", "hazard_factor", "hazard_quantiles", "hazard_branches", "hazard_weights"),
)


def role(key: str, old: Sections, new: Sections) -> Literal["state", "parameters", "settings"]:
    """What a change in a key is put down to. Debt that moves with the date is news; alone, it is a new barrier."""
    steps = key.split(".")
    if key == "valuation.debt":
        dates = {getattr(each.valuation, "as_of", None) for each in (old, new)}
        return "state" if len(dates) > 1 else "settings"
    if steps[1:2] and (steps[1] in _STATE or steps[-1] in ("events", "elapsed_years")):
        return "state"
    return "parameters" if steps[1:2] and steps[1] in _PARAMETERS else "settings"


def months(inputs: SeismicInputs) -> tuple[str, str] | None:
    """From the first month in which every dated table has begun, to the latest date."""
    spans = [(inputs.history.months[0], inputs.history.months[-1])] if inputs.history else []
    for curves in inputs.curves.values():
        if curves.table is not None and "date" in curves.table.frame:
            dated = curves.table.frame["date"].to_numpy().astype("datetime64[M]")
            spans.append((str(dated.min()), str(dated.max())))
    today = inputs.seismic.as_of if inputs.seismic else None
    for source in inputs.sources:
        if today and (source.renewal or source.events is not None):
            spans.append((str(np.datetime64(int(12 * (source.begins(today) - 1970)), "M")), today))
    stated = [each.as_of for each in (inputs.seismic, inputs.valuation) if each and each.as_of]
    return (max(span[0] for span in spans), max(stated or [span[1] for span in spans])) if spans else None


def at_month(inputs: SeismicInputs, month: str) -> Document:
    """The overrides for an earlier month. Stated elapsed years keep their date, so that they shrink."""
    changes: dict[str, Any] = {"valuation": {"as_of": month}} if inputs.valuation else {}
    if section := inputs.seismic:
        changes["seismic"] = {"as_of": month, "elapsed_at": section.elapsed_at or section.as_of}
    return changes
