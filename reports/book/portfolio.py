"""The order of a loan book's report and summary: the loss, who causes it, the stresses, the change, the firms."""

from __future__ import annotations

from firmrisk.data.runs.run import Run
from firmrisk.reports.book import firms, loss
from firmrisk.reports.book.words import conclusions as conclusions
from firmrisk.reports.book.words import limits
from firmrisk.reports.page import Grid, Section

SUMMARY_ROWS = 10


def sections(run: Run) -> list[Section]:
    """The report's sections."""
    return [*loss.sections(run), *firms.sections(run), *limits(run)]


def summary_sections(run: Run) -> list[Section]:
    """The same with shorter tables. The ranking by PD stands in where there is no loss distribution."""
    found = loss.sections(run)
    if "contributors" not in run.exhibits and "by_pd" in run.exhibits:
        found.insert(0, Section("Firms by PD", "command", [firms.ranking(run, run.exhibits["by_pd"])]))
    return [
        Section(
            section.title,
            section.place,
            [item.shortened(SUMMARY_ROWS) if isinstance(item, Grid) else item for item in section.items],
        )
        for section in found
    ]


def users_names(run: Run) -> list[str]:
    """The sectors and the grades."""
    columns = [table[key] for table in run.exhibits.values() for key in ("sector", "old", "new") if key in table]
    return [str(name) for column in columns for name in column.dropna().unique()]
