"""What becomes of a row with a bad cell, and dates whose year must be mistyped."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmrisk.data.errors import InputError
from firmrisk.data.tables.reading import Reading, RowFault
from firmrisk.data.tables.table import BadCell, FewBadCells, refusal
from firmrisk.data.tables.values.cells import OR_DELETE, Blank, Parsed, listing
from firmrisk.data.tables.values.date_column import stray_date


def sort_faults(
    reading: Reading, columns: list[Parsed], totals: dict[int, str]
) -> tuple[dict[int, str], list[BadCell]]:
    """The reason for each row that a fault sets aside, and the deferred faults. Any other refuses the table."""
    grid, layout, positions = reading.grid, reading.header.layout, reading.positions
    reasons, faults = _by_row(reading, columns, totals)
    clock = next((parsed for parsed in columns if parsed.cells.column.kind in ("date", "year")), None)
    if clock and not layout.historical and not layout.lenient:
        faults |= _mistyped_years(reading, clock, [*faults, *reasons, *totals])
    if clock and not layout.conventions:
        reasons |= _blank_at_start(reading, columns, clock, faults)
        faults = {at: fault for at, fault in faults.items() if at not in reasons}
    if not faults:
        return reasons, []
    are_few = len(faults) <= max(1, len(positions) / 4)
    bad_cells = [
        BadCell(at + grid.first_row, grid.place(at, heading), cause, remedy.removesuffix("" if are_few else OR_DELETE))
        for at, (heading, cause, remedy) in faults.items()
    ]
    if not layout.defers_faults or not clock or len(faults) + len(totals) + len(reasons) >= len(positions):
        raise refusal(reading.ref.file, bad_cells, FewBadCells if are_few and len(positions) > 1 else InputError)
    trusted = ~np.isin(positions, [at for at, fault in faults.items() if fault.heading == clock.cells.heading])
    return reasons, _dated(bad_cells, pd.Series(_days(clock), index=positions + grid.first_row).where(trusted))


def _by_row(
    reading: Reading, columns: list[Parsed], totals: dict[int, str]
) -> tuple[dict[int, str], dict[int, RowFault]]:
    """The rows that a cell's fault sets aside, with their reasons, and the first fault of each other row."""
    positions, is_lenient = reading.positions, reading.header.layout.lenient
    reasons: dict[int, str] = {}
    faults = {int(at): reading.faults[at] for at in positions[np.isin(positions, list(reading.faults))]}
    for position, (heading, cause, remedy) in faults.items():
        if is_lenient:
            raise reading.grid.error(cause, remedy, position, heading)
    for parsed in columns:
        heading = parsed.cells.heading
        # A column of default flags is text, but to fill it down would invent defaults.
        is_label = not parsed.cells.column.numeric and parsed.cells.column.name not in ("defaults", "defaulted")
        may_repeat = is_label and 3 < len(parsed.faults) < len(parsed.cells)
        filling = f"Fill it in. If a blank repeats the cell above, write {reading.ref.with_key('fill_down', [heading])}"
        for position, fault in parsed.faults.items():
            if (fault.aside or is_lenient) and position not in totals and position not in reading.faults:
                reasons.setdefault(position, f"column {heading!r}: {fault.cause}")
            remedy = filling if may_repeat and isinstance(fault, Blank) else fault.remedy
            faults.setdefault(position, RowFault(heading, fault.cause, remedy))
    return reasons, {at: fault for at, fault in faults.items() if at not in reasons and at not in totals}


def _blank_at_start(
    reading: Reading, columns: list[Parsed], clock: Parsed, faults: dict[int, RowFault]
) -> dict[int, str]:
    """The oldest periods of a statement whose amounts are blank. Vendors pad their history so."""
    amounts = [parsed for parsed in columns if parsed.cells.column.kind == "money"]
    blanks = [at for parsed in amounts for at, fault in parsed.faults.items() if isinstance(fault, Blank)]
    if not blanks:
        return {}
    when = pd.Series(_days(clock), index=reading.positions)
    oldest = when[when.index.isin(blanks) & when.index.isin(faults) & (when < when.drop(list(faults)).min())]
    if len(oldest):
        periods = listing(oldest.dt.strftime("%Y"))
        reading.notes.append(f"The oldest figures are blank, so the history begins after them: {periods}.")
    line = "row" if reading.grid.across else "column"
    return {at: f"{line} {faults[at].heading!r}: {faults[at].cause}" for at in oldest.index}


def _days(clock: Parsed) -> NDArray[np.datetime64]:
    """A column of dates or of years, as dates."""
    is_years = clock.cells.column.kind == "year"
    return np.asarray((clock.values - 1970).astype("datetime64[Y]") if is_years else clock.values)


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


def _mistyped_years(reading: Reading, clock: Parsed, left_out: list[int]) -> dict[int, RowFault]:
    """The faults of dates that lie too far from the rest. One that may be right gets a remark."""
    positions, days = reading.positions, _days(clock)
    stray = stray_date(np.where(np.isin(positions, left_out), np.datetime64("NaT", "D"), days) if left_out else days)
    if stray is None:
        return {}
    if not stray.is_mistyped:
        row = positions[stray.at] + reading.grid.first_row
        reading.notes.append(f"Row {row}: {stray.description}. Is the year right?")
        return {}
    fault = RowFault(clock.cells.heading, stray.description, "Correct the year if it is mistyped, or delete the row")
    return dict.fromkeys(positions[stray.beyond].tolist(), fault)
