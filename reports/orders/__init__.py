"""The order model's part of a report."""

from __future__ import annotations

from firmrisk.data.runs.run import Run
from firmrisk.reports.orders import customers, fit, outlook
from firmrisk.reports.orders.model import conclusions
from firmrisk.reports.page import Section

__all__ = ["conclusions", "sections"]


def sections(run: Run) -> list[Section]:
    """The outlook, the customers, and how well the model fits their orders."""
    return [*outlook.sections(run), *customers.sections(run), *fit.sections(run)]
