"""Which rows are data: not empty rows, notes, repeated headers, totals or rows that `where` leaves out."""

from __future__ import annotations

import re
import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from firmrisk.data.tables.cells import listing, shorten
from firmrisk.data.tables.dates import readings
from firmrisk.data.tables.grid import Grid, flags
from firmrisk.data.tables.header import Header, locate_named
from firmrisk.data.tables.names import name_key
from firmrisk.data.tables.spec import TableRef
from firmrisk.data.tables.write import unguard

_NOTE_MARK = re.compile(
    r"#|//|※|\*|[(（]?(注|出典|出所|単位)|以上$|(notes?|sources?|units?)\s*:", re.IGNORECASE
)


def body_rows(grid: Grid, header: Header) -> tuple[NDArray[np.bool_], dict[int, str], list[str]]:
    """Which positions may hold data, why the others below the header do not, and the lines of text."""
    keep = grid.filled > 0
    keep[: header.body] = False
    end = len(keep) - int(keep[::-1].argmax()) if keep.any() else header.body
    aside = dict.fromkeys((np.flatnonzero(~keep[header.body : end]) + header.body).tolist(), "empty row")
    lines = [" ".join(filter(None, row)) for row in grid.head[: header.position] if any(row)]
    heading_row = grid.head[header.position]
    first = next((index for index, text in enumerate(heading_row) if text), 0)
    for position in np.flatnonzero(keep & flags(pc.equal(grid.columns[first], heading_row[first]))).tolist():
        if grid.row(position) == heading_row:
            keep[position], aside[position] = False, "repeat of the header"
    # A line of text with nothing beside it: marked as a note, or at the foot, or a title once more.
    lone = np.flatnonzero(keep & (grid.filled == 1)).tolist()
    full = np.flatnonzero(keep & (grid.filled > 1))
    name_first = header.found.get("customer", header.found.get("firm")) == [first]
    for position in lone[-1000:]:
        text = "".join(grid.row(position))
        at_foot = len(full) > 0 and position > full[-1]
        prose = not re.match(r"[-+(△▲$£€¥\\]*\d", unicodedata.normalize("NFKC", text)) and not readings(text)
        apart = position - 1 in aside or (not name_first and grid.columns[first][position].as_py() == text)
        marked = _NOTE_MARK.match(text) and not re.match(r"#(N/A|[A-Z/0]+[!?]|\d+$)", text)
        if marked or text in lines or (at_foot and prose and apart):
            keep[position], aside[position] = False, f"line of text: {shorten(text)}"
            lines.append(text)
    _refuse_extra_cells(grid, header, keep)
    return keep, aside, lines


def _refuse_extra_cells(grid: Grid, header: Header, keep: NDArray[np.bool_]) -> None:
    """In `2014-12-01,A,1,200` the amount is not 1."""
    if grid.widths is None:
        return
    named = max((index + 1 for index, text in enumerate(header.headings) if text), default=0)
    width = int(grid.widths[header.position])
    for index in range(named, len(grid.columns)):
        # A header padded with delimiters has room for remarks, but not in a row that is wider still.
        extra = keep & flags(pc.not_equal(grid.columns[index], "")) & (grid.widths > width)
        if extra.any():
            position = int(extra.argmax())
            raise grid.error(
                f"The row has {grid.widths[position]} cells, and the header has {width}",
                f"Put quotation marks round any cell with {grid.delimiter!r} in it, or give each column a heading",
                position,
            )


def matching_rows(grid: Grid, header: Header, ref: TableRef, keep: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Those of the rows `keep` that pass the study's `where`."""
    for name, wanted in ref.where.items():
        indices = locate_named(header.headings, name) or header.found.get(name)
        if not indices:
            remedy = f"Use one of: {listing(filter(None, header.headings), 20)}"
            raise grid.error(f"The key `where` names {name!r}, which is no column", remedy, header.position)
        cells = grid.columns[indices[0]]
        present = pc.unique(cells.filter(keep)).to_pylist()
        chosen = []
        for value in [wanted] if isinstance(wanted, str) else wanted:
            spellings = [text for text in present if name_key(unguard(text)) == name_key(value)]
            if not spellings:
                cause = f"No row has {value!r}, which the key `where` asks for"
                raise grid.error(
                    cause, f"Use one of: {listing(present, 20)}", heading=header.headings[indices[0]]
                )
            chosen += spellings
        keep = keep & flags(pc.is_in(cells, pa.array(chosen, pa.string())))
    return keep
