"""Ledgers that name a customer once for several rows: as a heading above them, or on the first of them."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from firmrisk.data.inputs.orders.lines.line_words import sense_of
from firmrisk.data.tables.formats.grid import Mask, decoded, holds, rough_numbers
from firmrisk.data.tables.layout.header import Header
from firmrisk.data.tables.layout.rows import NOTE_MARK
from firmrisk.data.tables.layout.totals import is_total_label
from firmrisk.data.tables.reading import Reading
from firmrisk.data.tables.values.dates import has_month, readings

_LABEL = re.compile(r"(?i)^(?:customer|client|kunde|得意先|顧客|取引先)(?:名| name)?\s*(?:[:：]\s*|\s+(?=\d)|$)")
_MOST_HEADINGS = 100_000


def name_from_headings(reading: Reading) -> None:
    """Give each row the customer of the heading above it, where it names none. Headings and their totals go aside."""
    grid, header = reading.grid, reading.header
    values = [header.index(name) for name in ("amount", "quantity", "credit") if name in header.found]
    if "date" not in header.found or not values:
        return
    short = grid.filled[header.body :] < len(header.found)
    if "customer" in header.found and not short.any():
        return
    date_index = header.index("date")
    dated = ~holds(grid.columns[date_index], "", header.headings[date_index])
    valued = ~holds(grid.columns[values[0]], "")
    is_data = dated & valued
    is_data[: header.body] = False
    if not is_data.any():
        return
    named = ~holds(grid.columns[header.index("customer")], "") if "customer" in header.found else None
    names, aside = _headings(header, is_data, valued, named)
    if not names:
        return

    starts = np.array(list(names))
    group = np.searchsorted(starts, np.arange(len(grid)), side="right")
    from_heading = pa.array(["", *names.values()]).take(np.where(is_data, group, 0))
    columns = list(grid.columns)
    if named is None:
        header = replace(
            header,
            headings=[*header.headings, "customer"],
            found={**header.found, "customer": [len(columns)]},
            missing=tuple(column for column in header.missing if column.name != "customer"),
        )
        columns.append(from_heading)
    else:
        index = header.index("customer")
        columns[index] = pc.if_else(named, decoded(columns[index]), from_heading)
    if named is None or (is_data & ~named).any():
        reading.notes.append(f"Rows take their customer from the heading above them, such as {names[starts[0]]!r}.")
    reading.header = replace(header, grid=replace(grid, columns=columns, set_aside={**grid.set_aside, **aside}))


def _headings(header: Header, is_data: Mask, valued: Mask, named: Mask | None) -> tuple[dict[int, str], dict[int, str]]:
    """The name that holds from each position on, and the rows that only open or close a group."""
    grid = header.grid
    first, last = np.flatnonzero(is_data)[[0, -1]].tolist()
    candidates = np.flatnonzero((grid.filled > 0) & (~is_data | (grid.filled <= 3)))
    candidates = candidates[candidates >= header.body]
    names: dict[int, str] = {}
    aside: dict[int, str] = {}
    open_groups: list[str] = []
    date_column = grid.columns[header.index("date")]
    date_texts = date_column.take(candidates)
    undated = [text for text in date_texts.unique().to_pylist() if not readings(text)]
    candidates = candidates[holds(date_texts, *undated)]
    above = [" ".join(filter(None, row)) for row in grid.head[: header.position] if any(row)]
    heads_each = named is None and holds(date_column, header.heading("date")).sum() > 1
    if above and (heads_each or _LABEL.match(above[-1].strip("【】[]■ "))):  # A group's name above its own header.
        names[header.position] = _name(above[-1])
        open_groups.append(names[header.position])
    for position in candidates[:_MOST_HEADINGS].tolist():
        cells = [text for text in grid.row(position) if text]
        label = next((text for text in cells if is_total_label(text)), "")
        closed = [name for name in open_groups if name in (" ".join(cells) if label else cells)]
        if closed and valued[position]:
            del open_groups[open_groups.index(closed[-1]) :]
            names[position] = open_groups[-1] if open_groups else ""
            aside[position] = f"total row ({label or closed[-1]!r})"
        elif any(sense_of(text) == "other" for text in cells) and valued[position]:
            aside[position] = f"no sale ({cells[0]!r})"
        elif named is None and valued[position] and not label and _sums_rows_below(header, position):
            names[position] = _name(cells[0])
            aside[position] = f"heading of a group, with its total ({names[position]!r})"
        elif named is not None and valued[position] and not label and _opens_with_total(position, is_data, named):
            names[position] = grid.columns[header.index("customer")][position].as_py()
            aside[position] = f"heading of a group, with its total ({names[position]!r})"
        elif position < last and not valued[position] and _is_heading(position, cells, is_data, named):
            names[position] = _name(" ".join(cells))
            open_groups = [*open_groups, names[position]][-5:]
            aside[position] = f"heading of a group ({names[position]!r})"
    is_title = heads_each and len(set(names.values())) == 1
    return (names, aside) if names and min(names) <= first and not is_title else ({}, {})


def _sums_rows_below(header: Header, position: int) -> bool:
    grid = header.grid
    if "amount" not in header.found or grid.filled[position] != 2:
        return False
    total, *below = rough_numbers(grid.columns[header.index("amount")][position : position + _MOST_HEADINGS])
    return bool(np.isclose(np.cumsum(below), total).any())


def _opens_with_total(position: int, is_data: Mask, named: Mask) -> bool:
    """A pivot table puts a group's name and total in a row with no date, above rows with no name."""
    has_rows = position + 1 < len(named) and is_data[position + 1] and not named[position + 1]
    return bool(has_rows and named[position] and not is_data[position])


def _is_heading(position: int, cells: list[str], is_data: Mask, named: Mask | None) -> bool:
    """A name alone, perhaps with its code. In the column of customers, it must stand above rows that name none."""
    parts = [text for text in cells if _LABEL.sub("", text)]
    if not 0 < len(parts) <= 2 or NOTE_MARK.match(cells[0]):
        return False
    if has_month(cells[0]) and not cells[0].isdigit():
        return False
    following = position + int(is_data[position:].argmax())
    return named is None or not named[position] or not named[following]


def _name(text: str) -> str:
    bare = text.strip("【】[]■◆● ")
    return _LABEL.sub("", bare).strip() or bare


def fill_names(reading: Reading) -> None:
    """Fill the names down where each stands once, on the first of its rows, as in a pivot table.

    Counter sales have no name either. What tells a group from them is that the dates start again with each name.
    """
    index = reading.header.index("customer")
    blank = reading.blank(index)
    if not blank.any():
        return
    names = reading.text(index).filter(~blank)
    stand_once = not blank[0] and len(names.unique()) == len(names)
    if stand_once and (reading.header.months or _dates_restart(reading, is_start=~blank[1:])):
        reading.notes.append("Each customer is named once, so a blank name is that of the row above.")
        reading.fill_down([index], blank)
    elif blank.mean() > 0.5:
        message = f"{blank.mean():.0%} of the lines name no customer. They count as counter sales."
        filling = reading.ref.with_key("fill_down", [reading.header.headings[index]])
        reading.warn("blank_customers", message, f"If a blank repeats the cell above, write {filling}.")


def fill_dates(reading: Reading) -> None:
    """Fill the dates down where each stands once, and too many rows have none for that to be an oversight."""
    index = reading.header.index("date")
    blank = reading.blank(index)
    follows = blank & ~reading.blank(reading.header.index("customer"))
    if blank[0] or follows.mean() < 1 / 3 or (~blank).sum() < 6:
        return
    dates = reading.text(index).filter(~blank)
    if len(dates.unique()) == len(dates):
        reading.notes.append("Each date stands once, so a blank date is that of the row above.")
        reading.fill_down([index], follows)


def _dates_restart(reading: Reading, is_start: Mask) -> bool:
    """Whether, in some order of day and month, the dates run one way within the groups and turn back between them.

    `is_start` says of each row after the first whether it starts a group.
    """
    encoded = decoded(reading.text(reading.header.index("date"))).dictionary_encode()
    options = [readings(text) for text in encoded.dictionary.to_pylist()]
    for order in ("dmy", "mdy", "ymd"):
        days = [each.get("") or each.get(order) for each in options]
        steps = np.diff(np.array([day.date.toordinal() if day else np.nan for day in days])[encoded.indices.to_numpy()])
        for signed in (steps, -steps):
            within, between = signed[~is_start], signed[is_start]
            if (within > 0).any() and not (within < 0).any() and (between < 0).any():
                return True
    return False
