"""What a command prints when its run is done: the report's first screen, as plain text."""

from __future__ import annotations

from collections.abc import Sequence

from rich.cells import cell_len

from firmrisk.data.runs.run import REPORT, SUMMARY, Run
from firmrisk.reports.common.opening import opening
from firmrisk.reports.terminal import concern, wrap


def announcement(run: Run) -> str:
    """The report's first screen, and where the report is."""
    first = opening(run)
    lines = [f"{first.title}: {first.subtitle}", ""]
    lines += [line for paragraph in first.conclusion for line in (wrap(paragraph), "")]
    for table in (first.headlines, first.grades):
        if table.rows:
            lines += [*_aligned([table.columns, *table.rows]), ""]
    lines += [*map(wrap, [*first.basis, *first.drivers]), first.tally, *map(concern, first.concerns)]
    if run.folder is not None:
        lines += ["", f"Report: {run.folder / REPORT}", f"Summary: {run.folder / SUMMARY}"]
    return "\n".join(lines)


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(text + " " * (width - cell_len(text)) for text, width in zip(row, widths, strict=True)).rstrip()
        for row in rows
    ]
