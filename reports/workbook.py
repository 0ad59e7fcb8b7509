"""The report's tables as a workbook. Text is stored as text, so a name is never a formula."""

from __future__ import annotations

import io
import re
from typing import Any

import pandas as pd
import xlsxwriter

from firmrisk.data.runs.run import Run, plain
from firmrisk.data.text import printable
from firmrisk.reports.common.scenarios import likeness
from firmrisk.reports.conclusion import conclusion

MOST_ROWS = 20_000
_LONGEST_TITLE = 31


def workbook(run: Run) -> bytes:
    """The conclusion, checks, figures and scenarios, then a sheet for each exhibit."""
    results = run.results
    figures = [
        {"figure": name, "label": results["meanings"][name]["label"], **figure}
        for name, figure in results["figures"].items()
    ]
    scenarios = [
        {"scenario": scenario, "figure": name, "label": results["meanings"][name]["label"]}
        | {"case": likeness(run, scenario, name).title, "shows": shows, **figure}
        for scenario, case in results["scenarios"].items()
        for shows in ("figures", "differences")
        for name, figure in case[shows].items()
        if shows == "figures" or likeness(run, scenario, name).comparable
    ]
    about = {**results["firm"], "command": results["command"], "interval": results["interval"]}
    notes = [*about.items(), *(("note", note) for note in results["notes"])]
    tables = [
        ("conclusion", pd.DataFrame({"conclusion": conclusion(run)})),
        ("checks", pd.DataFrame(results["checks"])),
        ("figures", pd.DataFrame(figures)),
        ("scenarios", pd.DataFrame(scenarios)),
        ("about", pd.DataFrame(notes, columns=["item", "value"])),
        *run.exhibits.items(),
    ]
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:  # A full disk must not stop a finished run here.
        for name, table in tables:
            if not table.empty:
                _add_sheet(book, name, table)
    return buffer.getvalue()


def _add_sheet(book: Any, name: str, table: pd.DataFrame) -> None:
    title = re.sub(r"[\[\]:*?/\\']", "_", printable(name))[:_LONGEST_TITLE]
    if title.casefold() in (sheet.name.casefold() for sheet in book.worksheets()):
        title = f"{title[: _LONGEST_TITLE - 4]}~{len(book.worksheets())}"
    sheet, bold = book.add_worksheet(title), book.add_format({"bold": True})
    wrapped = book.add_format({"text_wrap": name == "conclusion"})
    sheet.freeze_panes(1, 0)
    for column, heading in enumerate(table):
        values = [plain(value) for value in table[heading].head(MOST_ROWS)]
        longest = max((len(value) for value in values if isinstance(value, str)), default=0)
        sheet.set_column(column, column, min(max(longest, len(heading), 10) + 2, 80))
        sheet.write_string(0, column, printable(heading), bold)
        for row, value in enumerate(values, 1):
            if value is None or isinstance(value, int | float):
                sheet.write(row, column, value)
            else:
                sheet.write_string(row, column, printable(str(value)), wrapped)
    if len(table) > MOST_ROWS:
        remark = f"The first {MOST_ROWS:,} of {len(table):,} rows. exhibits.json has them all."
        sheet.write_string(MOST_ROWS + 1, 0, remark)
