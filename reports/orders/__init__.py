"""The order model's part of a report: the `outlook`, the `customers`, the `fit`, and the `model` with its limits."""

from __future__ import annotations

from firmrisk.data.runs.run import Run
from firmrisk.reports.orders import customers, fit, outlook
from firmrisk.reports.orders.model import conclusions, correlation, limits
from firmrisk.reports.page import Bullets, Section

__all__ = ["conclusions", "sections"]


def sections(run: Run) -> list[Section]:
    """The outlook, the customers, how well the model fits their orders, and its limits."""
    found = [*outlook.sections(run), *customers.sections(run), *fit.sections(run)]
    found.append(Section("The early warning against orders", "command", correlation(run)))
    return [*found, Section("Limits of the order model", "limits", [Bullets(limits(run))])]
