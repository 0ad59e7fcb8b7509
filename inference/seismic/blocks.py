"""The blocks that a study fits."""

from __future__ import annotations

from firmrisk.data.vetted.seismic import SeismicInputs
from firmrisk.inference.seismic.cash_flow import CashFlowBlock
from firmrisk.inference.seismic.fragility import FragilityBlock
from firmrisk.inference.seismic.recurrence import RecurrenceBlock


def blocks(inputs: SeismicInputs) -> list[FragilityBlock | RecurrenceBlock | CashFlowBlock]:
    """One for each survey, each record of earthquakes, and the history of cash flows."""
    return [
        *(FragilityBlock.of(curves, curves.survey) for curves in inputs.curves.values() if curves.survey),
        *(RecurrenceBlock.of(source, source.events) for source in inputs.sources if source.events is not None),
        *([CashFlowBlock.of(inputs.history)] if inputs.history and inputs.fits_cash_flow else []),
    ]
