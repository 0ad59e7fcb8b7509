"""What becomes of a row with a bad cell, and dates whose year must be mistyped."""

from __future__ import annotations

import numpy as np
import pandas as pd

from firmrisk.data.tables.cells import Cells, Parsed
from firmrisk.data.tables.date_column import stray_date
from firmrisk.data.tables.grid import Grid
from firmrisk.data.tables.spec import Layout
from firmrisk.data.tables.table import BadCell, refusal


def sort_faults(
    grid: Grid, parsed: list[tuple[Cells, Parsed]], totals: dict[int, str], layout: Layout
) -> tuple[dict[int, str], list[BadCell]]:
    """The reason for each row that a fault sets aside, and the deferred faults. Any other refuses the table."""
    reasons: dict[int, str] = {}
    bad_cells = []
    for cells, column in parsed:
        for position, fault in column.faults.items():
            if position in totals:
                continue
            if fault.aside or layout.lenient:
                reasons.setdefault(position, f"column {cells.heading!r}: {fault.cause}")
            else:
                row = position + grid.first_row
                bad_cells.append(BadCell(row, grid.place(position, cells.heading), fault.cause, fault.remedy))
    bad_cells = [cell for cell in bad_cells if cell.row - grid.first_row not in reasons]
    if not bad_cells:
        return reasons, []
    positions = parsed[0][0].positions
    dates = next((column.values for cells, column in parsed if cells.column.kind == "date"), None)
    none_left = len({cell.row for cell in bad_cells}) + len(totals) + len(reasons) >= len(positions)
    if not layout.defers_faults or dates is None or none_left:
        raise refusal(grid.file, bad_cells)
    return reasons, _dated(bad_cells, pd.Series(dates, index=positions + grid.first_row))


def _dated(bad_cells: list[BadCell], dates: pd.Series) -> list[BadCell]:
    """Where the date itself is bad, the rows on either side bound it, provided that the table is in order."""
    known = dates.dropna()
    earliest = latest = dates
    if known.is_monotonic_increasing:
        earliest, latest = dates.ffill(), dates.bfill()
    elif known.is_monotonic_decreasing:
        earliest, latest = dates.bfill(), dates.ffill()
    rows = [cell.row for cell in bad_cells]
    bounds = zip(bad_cells, earliest[rows].to_numpy(), latest[rows].to_numpy(), strict=True)
    return [
        cell._replace(earliest=None if np.isnat(low) else low, latest=None if np.isnat(high) else high)
        for cell, low, high in bounds
    ]


def check_gaps(frame: pd.DataFrame, columns: list[Cells]) -> list[str]:
    """Refuse a year that must be mistyped, and remark on one that may be."""
    notes = []
    for cells in columns:
        if cells.column.kind in ("date", "year"):
            days = frame[cells.column.name].to_numpy()
            if cells.column.kind == "year":
                days = (days - 1970).astype("datetime64[Y]")
            if stray := stray_date(days):
                index, words, certain = stray
                row = int(frame.index[index])
                if certain:
                    remedy = "Correct the year if it is mistyped, or delete the row"
                    raise cells.grid.error(words, remedy, row - cells.grid.first_row, cells.heading)
                notes.append(f"Row {row}: {words}. Is the year right?")
    return notes
