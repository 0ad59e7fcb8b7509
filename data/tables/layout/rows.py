"""Which rows are data: not empty rows, notes, repeated headers, totals or rows that `where` leaves out."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import replace
from itertools import pairwise

import numpy as np

from firmrisk.data.tables.formats.grid import Mask, Positions, holds, matches
from firmrisk.data.tables.layout.header import Header
from firmrisk.data.tables.layout.totals import is_total_label, labelled_totals
from firmrisk.data.tables.reading import Reading, RowFault
from firmrisk.data.tables.values.cells import listing, shorten
from firmrisk.data.tables.values.dates import readings
from firmrisk.data.tables.values.names import name_key
from firmrisk.data.tables.write import unguard

NOTE_MARK = re.compile(
    r"#|//|```|※|\*|[(（]?(注|出典|出所|単位)|以上$|(notes?|sources?|units?)\s*:"
    r"|[-=+| ]{5,}$|\(\d+ rows?( affected)?\)$|\d+ rows? in set",  # As databases print a table.
    re.IGNORECASE,
)


def filled_down(header: Header) -> Header:
    """Apply the key `fill_down`. A row that holds nothing else only heads those below, and goes aside."""
    grid = header.grid
    if not grid.ref.fill_down or grid.across or grid.places:
        return header
    positions = body_rows(header)[0]
    positions = positions[~labelled_totals(grid, positions)]
    others = grid.filled[positions]
    for index in {_named(header, name, "fill_down") for name in grid.ref.fill_down}:
        blank = holds(grid.columns[index], "")[positions]
        others = others - ~blank
        blank[:1] = False
        grid = grid.filled_down([index], positions, blank)
    headings = dict.fromkeys(positions[others == 0].tolist(), "heading of the rows below")
    return replace(header, grid=replace(grid, set_aside={**grid.set_aside, **headings}))


def apply_where(reading: Reading) -> None:
    """Keep the rows that pass the key `where`. One of them with more cells than the header has a fault."""
    grid, header = reading.grid, reading.header
    body = np.zeros(len(grid), bool)
    body[reading.positions] = True
    overlong, kept = _with_extra_cells(header, body), body
    names = [name for name in grid.ref.where if name not in grid.filtered]
    for name in names:
        kept = kept & _matching_rows(header, name, kept, overlong)
        blank = body & holds(grid.columns[_named(header, name, "where")], "")
        if blank.any() and not (blank & kept).any():
            reading.notes.append(
                f"Column {name!r} is blank in {blank.sum():,} rows, which `where` leaves out. If a blank repeats "
                f"the cell above, write {grid.ref.with_key('fill_down', [name])}."
            )
    if names:
        reading.notes.append(f"The key `where` keeps {kept.sum():,} of {body.sum():,} rows.")
        reading.positions = np.flatnonzero(kept)
    for position in np.flatnonzero(kept & overlong).tolist():
        assert grid.widths is not None
        cause = f"The row has {grid.widths[position]} cells, and the header has {grid.widths[header.position]}"
        remedy = f"Put quotation marks round any cell with {grid.delimiter!r} in it, or give each column a heading"
        reading.faults[position] = RowFault("", cause, remedy)


def body_rows(header: Header) -> tuple[Positions, dict[int, str], list[str]]:
    """The rows that may hold data, the reason why each other row does not, and the titles and footnotes."""
    grid = header.grid
    keep = grid.filled > 0
    keep[: header.body] = False
    end = len(keep) - int(keep[::-1].argmax()) if keep.any() else header.body
    edges = np.flatnonzero(np.diff(keep[header.body : end], prepend=True)) + header.body
    aside = {
        start: "empty row" if stop == start + 1 else f"empty rows, to row {stop - 1 + grid.first_row}"
        for start, stop in edges.reshape(-1, 2).tolist()
    }
    keep[list(grid.set_aside)] = False
    aside |= grid.set_aside
    lines = [*grid.lines, *(" ".join(filter(None, row)) for row in grid.head[: header.position] if any(row))]
    heading_row = grid.head[header.position]
    first = next((index for index, text in enumerate(heading_row) if text), 0)
    for position in np.flatnonzero(keep & holds(grid.columns[first], heading_row[first])).tolist():
        if grid.row(position) == heading_row:
            keep[position], aside[position] = False, "repeat of the header"
    # A line of text with nothing beside it: marked as a note, or at the foot, or a title once more.
    lone = np.flatnonzero(keep & (grid.filled == 1)).tolist()
    full = keep & (grid.filled > 1)
    last_full = len(full) - int(full[::-1].argmax()) - 1
    name_first = header.found.get("customer", header.found.get("firm")) == [first]
    for position in lone[-1000:]:
        text = "".join(grid.row(position))
        at_foot = position > last_full
        prose = not re.match(r"[-+(△▲$£€¥\\]*\d", unicodedata.normalize("NFKC", text)) and not readings(text)
        apart = not keep[position - 1] or (not name_first and grid.columns[first][position].as_py() == text)
        marked = NOTE_MARK.match(text) and not re.match(r"#(N/A|[A-Z/0]+[!?]|\d)", text)
        is_title = not grid.ref.header and prose and position < full[1:].argmax() + 1
        if marked or is_title or text in lines or (at_foot and prose and apart) or _heads_a_month(header, position):
            keep[position], aside[position] = False, f"line of text: {shorten(text)}"
            lines.append(text)
    # Lines such as "Printed:,2015-01-05" at the foot.
    for position in range(end - 1, max(header.body, end - 20), -1):
        cells = list(filter(None, grid.row(position))) if keep[position] else None
        if cells and (len(cells) > 2 or not cells[0].endswith((":", "：")) or is_total_label(cells[0])):
            break
        if cells:
            lines.append(" ".join(cells))
            keep[position], aside[position] = False, f"line of text: {shorten(lines[-1])}"
    return np.flatnonzero(keep), aside, lines


def _heads_a_month(header: Header, position: int) -> bool:
    """Whether a lone cell such as "March 2022" stands above a row that is dated with a day of that month."""
    grid = header.grid
    month = readings("".join(grid.row(position))).get("")
    if month is None or month.precision != "month" or "date" not in header.found or position + 1 == len(grid):
        return False
    below = readings(grid.row(position + 1)[header.index("date")]).values()
    return any(day.precision == "day" and day.date.replace(day=1) == month.date for day in below)


def _with_extra_cells(header: Header, keep: Mask) -> Mask:
    """The rows with too many cells. In `2014-12-01,A,1,200` the amount is not 1."""
    grid = header.grid
    if grid.widths is None:
        return np.zeros(len(grid), bool)
    named = max((index + 1 for index, text in enumerate(header.headings) if text), default=0)
    width = int(grid.widths[header.position])
    # A header padded with delimiters has room for remarks, but not in a row that is wider still.
    wider = keep & (grid.widths > width)
    if not wider.any():
        return wider
    extra = np.zeros(len(grid), bool)
    for cells in grid.columns[named:]:
        extra |= ~holds(cells, "")
    # If the last cell was empty, only the halves of the split number give it away.
    odd = grid.widths > max(width, grid.widths[keep].min())
    for left, right in pairwise(grid.columns[:named]) if grid.delimiter == "," and odd.any() else ():
        starts = matches(left, r"^\D{0,2}\d{1,3}$")
        extra |= odd & starts & matches(right, r"^\d{3}(\.\d+)?\D?$")
    return wider & extra


def _named(header: Header, name: str, key: str) -> int:
    """The index of a column that an option names by its heading, or by our name for it."""
    indices = header.named(name) or header.found.get(name)
    if not indices:
        remedy = f"Use one of: {listing(filter(None, header.headings), 20)}"
        raise header.error(f"The key `{key}` names {name!r}, which is no column", remedy)
    return indices[0]


def _matching_rows(header: Header, name: str, keep: Mask, overlong: Mask) -> Mask:
    """The rows that pass one entry of `where`. In an `overlong` row the value may have moved to the right."""
    grid = header.grid
    index, wanted = _named(header, name, "where"), grid.ref.where[name]
    present = grid.columns[index].filter(keep).unique().to_pylist()
    chosen = []
    for value in [wanted] if isinstance(wanted, str) else wanted or [""]:
        spellings = [text for text in present if name_key(unguard(text)) == name_key(value)]
        if not spellings:
            cause = f"No row has {value!r}, which the key `where` asks for"
            raise grid.error(cause, f"Use one of: {listing(present, 20)}", heading=header.headings[index])
        chosen += spellings
    passes = holds(grid.columns[index], *chosen)
    for other in grid.columns[index + 1 :] if overlong.any() else ():
        passes = passes | (overlong & holds(other, *chosen))
    return passes
