"""The report's tables as a workbook. Text is stored as text, so a name is never a formula."""

from __future__ import annotations

import io
import re
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from firmrisk.data.runs.run import Run, plain
from firmrisk.data.text import printable

MOST_ROWS = 20_000
_LONGEST_TITLE = 31


def workbook(run: Run) -> bytes:
    """Checks, figures and scenarios, then a sheet for each exhibit."""
    results = run.results
    figures = [
        {"figure": name, "label": results["meanings"][name]["label"], **figure}
        for name, figure in results["figures"].items()
    ]
    scenarios = [
        {"scenario": scenario, "figure": name, "shows": shows, **figure}
        for scenario, case in results["scenarios"].items()
        for shows in ("figures", "differences")
        for name, figure in case[shows].items()
    ]
    about = {**results["firm"], "command": results["command"], "interval": results["interval"]}
    notes = [*about.items(), *(("note", note) for note in results["notes"])]
    tables = [
        ("checks", pd.DataFrame(results["checks"])),
        ("figures", pd.DataFrame(figures)),
        ("scenarios", pd.DataFrame(scenarios)),
        ("about", pd.DataFrame(notes, columns=["item", "value"])),
        *run.exhibits.items(),
    ]
    book = Workbook(write_only=True)
    for name, table in tables:
        if not table.empty:
            _add_sheet(book, name, table)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _add_sheet(book: Any, name: str, table: pd.DataFrame) -> None:
    title = re.sub(r"[\[\]:*?/\\']", "_", printable(name))[:_LONGEST_TITLE]
    if title.casefold() in map(str.casefold, book.sheetnames):
        title = f"{title[: _LONGEST_TITLE - 4]}~{len(book.sheetnames)}"
    sheet = book.create_sheet(title)
    sheet.freeze_panes = "A2"
    for position, column in enumerate(table, 1):
        longest = max((len(value) for value in table[column].head(200) if isinstance(value, str)), default=0)
        sheet.column_dimensions[get_column_letter(position)].width = min(max(longest, len(column), 10) + 2, 80)
    sheet.append([_cell(sheet, column, bold=True) for column in table])
    for row in table.head(MOST_ROWS).itertuples(index=False):
        sheet.append([_cell(sheet, plain(value)) for value in row])
    if len(table) > MOST_ROWS:
        sheet.append([f"The first {MOST_ROWS:,} of {len(table):,} rows. exhibits.json has them all."])


def _cell(sheet: Any, value: Any, *, bold: bool = False) -> Any:
    if value is None or isinstance(value, int | float):
        return value
    cell = WriteOnlyCell(sheet, printable(str(value)))
    cell.data_type = "s"
    if bold:
        cell.font = Font(bold=True)
    return cell
