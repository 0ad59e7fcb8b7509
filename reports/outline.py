"""Every section of a run's report, in order."""

from __future__ import annotations

from typing import get_args

from firmrisk.data.runs.run import Run
from firmrisk.reports import appendix, overview, parts
from firmrisk.reports.page import Place, Section


def sections(run: Run) -> list[Section]:
    """The sections that have anything to show. No chart is drawn yet."""
    found = [*parts.sections(run), *overview.sections(run), *appendix.sections(run)]
    return sorted((each for each in found if each.items), key=lambda each: get_args(Place).index(each.place))
