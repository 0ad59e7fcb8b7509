"""What becomes of a row with a bad cell, and dates whose year must be mistyped."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmrisk.data.errors import InputError
from firmrisk.data.tables.formats.grid import Grid
from firmrisk.data.tables.spec import Layout
from firmrisk.data.tables.table import BadCell, FewBadCells, Remarks, refusal
from firmrisk.data.tables.values.cells import OR_DELETE, Blank, Cells, Parsed, listing
from firmrisk.data.tables.values.date_column import stray_date


def sort_faults(
    grid: Grid, parsed: list[tuple[Cells, Parsed]], totals: dict[int, str], layout: Layout, remarks: Remarks
) -> tuple[dict[int, str], list[BadCell]]:
    """The reason for each row that a fault sets aside, and the deferred faults. Any other refuses the table."""
    positions = parsed[0][0].positions
    reasons: dict[int, str] = {}
    faults = {int(at): remarks.faults[at] for at in positions[np.isin(positions, list(remarks.faults))]}
    for position in list(faults) if layout.lenient else ():
        raise grid.error(*faults[position][1:], position, faults[position][0])
    for cells, column in parsed:
        filling = ""
        if not cells.column.numeric and 3 < len(column.faults) < len(cells):
            filling = (
                f"Fill it in. If a blank repeats the cell above, write {grid.with_key('fill_down', [cells.heading])}"
            )
        for position, fault in column.faults.items():
            if (fault.aside or layout.lenient) and position not in totals and position not in remarks.faults:
                reasons.setdefault(position, f"column {cells.heading!r}: {fault.cause}")
            faults.setdefault(
                position,
                (cells.heading, fault.cause, filling if isinstance(fault, Blank) and filling else fault.remedy),
            )
    faults = {at: fault for at, fault in faults.items() if at not in reasons and at not in totals}
    clock = next(((cells, column.values) for cells, column in parsed if cells.column.kind in ("date", "year")), None)
    dates = None if clock is None else _as_dates(*clock)
    if clock is not None and dates is not None and not layout.historical and not layout.lenient:
        faults |= _mistyped_years(clock[0], dates, [*faults, *reasons, *totals], remarks)
    if dates is not None and not layout.conventions:
        reasons |= _blank_at_start(grid, parsed, dates, faults, remarks)
        faults = {at: fault for at, fault in faults.items() if at not in reasons}
    if not faults:
        return reasons, []
    are_few = len(faults) <= max(1, len(positions) / 4)
    bad_cells = [
        BadCell(at + grid.first_row, grid.place(at, heading), cause, remedy.removesuffix("" if are_few else OR_DELETE))
        for at, (heading, cause, remedy) in faults.items()
    ]
    if not layout.defers_faults or dates is None or len(faults) + len(totals) + len(reasons) >= len(positions):
        raise refusal(grid.file, bad_cells, FewBadCells if are_few and len(positions) > 1 else InputError)
    trusted = ~np.isin(positions, [at for at, fault in faults.items() if clock and fault[0] == clock[0].heading])
    return reasons, _dated(bad_cells, pd.Series(dates, index=positions + grid.first_row).where(trusted))


def _blank_at_start(
    grid: Grid,
    parsed: list[tuple[Cells, Parsed]],
    dates: NDArray[np.datetime64],
    faults: dict[int, tuple[str, str, str]],
    remarks: Remarks,
) -> dict[int, str]:
    """The oldest periods of a statement whose amounts are blank. Vendors pad their history so."""
    blanks = [at for c, p in parsed if c.column.kind == "money" for at, f in p.faults.items() if isinstance(f, Blank)]
    if not blanks:
        return {}
    when = pd.Series(dates, index=parsed[0][0].positions)
    oldest = when[when.index.isin(blanks) & when.index.isin(faults) & (when < when.drop(list(faults)).min())]
    if len(oldest):
        periods = listing(oldest.dt.strftime("%Y"))
        remarks.notes.append(f"The oldest figures are blank, so the history begins after them: {periods}.")
    return {at: f"{'row' if grid.across else 'column'} {faults[at][0]!r}: {faults[at][1]}" for at in oldest.index}


def _as_dates(cells: Cells, values: NDArray[Any]) -> NDArray[np.datetime64]:
    if cells.column.kind == "date":
        return values
    return np.asarray(
        pd.Series(values - 1970).astype("Int64").to_numpy(np.int64, na_value=pd.NaT.value), "datetime64[Y]"
    )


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


def _mistyped_years(
    cells: Cells, dates: NDArray[np.datetime64], left_out: list[int], remarks: Remarks
) -> dict[int, tuple[str, str, str]]:
    """The faults of dates that lie too far from the rest. One that may be right gets a remark."""
    days = np.where(np.isin(cells.positions, left_out), np.datetime64("NaT", "D"), dates) if left_out else dates
    stray = stray_date(days)
    if stray is None:
        return {}
    index, words, certain = stray
    if not certain:
        remarks.notes.append(f"Row {cells.positions[index] + cells.grid.first_row}: {words}. Is the year right?")
        return {}
    late = "after" in words
    beyond = cells.positions[days >= days[index] if late else days <= days[index]].tolist()
    fault = (cells.heading, words, "Correct the year if it is mistyped, or delete the row")
    return dict.fromkeys(beyond, fault)
