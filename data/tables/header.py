"""Finding the header row, and which of its columns are the layout's."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from difflib import get_close_matches

from firmrisk.data.errors import InputError, suggest
from firmrisk.data.study.units import parse_unit
from firmrisk.data.tables.aliases import heading_key, preferences
from firmrisk.data.tables.cells import DASHES, MISSING, listing
from firmrisk.data.tables.dates import readings
from firmrisk.data.tables.grid import Grid
from firmrisk.data.tables.month_headings import bare_month, is_month, with_years
from firmrisk.data.tables.spec import Column, Layout, TableRef
from firmrisk.data.tables.stated_units import split_heading
from firmrisk.data.tables.write import unguard

_OTHER_UNITS = re.compile(r"(?i)g|gal|kine|c?m/s(?:ec)?\^?[2²]?|days?|years?|1/y(?:ea)?r|日|年|件|棟")
_TAX_ONLY = re.compile(r"(?i)[(（]\s*(?:tax|vat|消費税|税額?)\s*[)）]")


@dataclass(frozen=True)
class Header:
    """The header at grid `position`, above data from position `body`.

    found: for each column of the layout, the indices of the headings that suit it best.
    months: indices of the headings that are months, in a table with a column for each.
    """

    position: int
    body: int
    headings: list[str]
    found: dict[str, list[int]] = field(default_factory=dict)
    missing: tuple[Column, ...] = ()
    months: tuple[int, ...] = ()


def likely_header(grid: Grid) -> Header:
    """With no layout to go by, the first row that is nearly as full as any."""
    counts = grid.filled[: len(grid.head)]
    return _header_at(grid, int((counts > 0.6 * counts.max()).argmax()))


def find_header(grid: Grid, ref: TableRef, layout: Layout) -> Header:
    """The first row that lacks the fewest required columns and has the most of the others."""

    def tried(header: Header) -> Header:
        if layout.months_across:
            header = replace(header, headings=with_years(header.headings, grid.head[: header.position]))
        return _matched(header, ref, layout)

    best = tried(likely_header(grid))
    for position in range(len(grid.head)):
        header = tried(_header_at(grid, position))
        if (len(header.missing), -len(header.found)) < (len(best.missing), -len(best.found)):
            best = header
        if not best.missing and position >= best.position:
            break
    return _with_units(grid, best, layout)


def _header_at(grid: Grid, position: int) -> Header:
    headings = [unguard(text) for text in grid.head[position]]
    below = grid.head[position + 1 : position + 3]
    if len(below) == 2 and {headings[0], below[0][0]} == {"Price", "Ticker"} and not any(below[1][1:]):
        # yfinance: a row of fields, a row of tickers, and a row that names the dates.
        fields, tickers = (headings, below[0]) if headings[0] == "Price" else (below[0], headings)
        if len(set(tickers[1:])) > 1:
            fields = [f"{name} ({ticker})" for name, ticker in zip(fields, tickers, strict=True)]
        named = not readings(below[1][0])
        return Header(position, position + 2 + named, [below[1][0] if named else "Date", *fields[1:]])
    return Header(position, position + 1, headings)


def _with_units(grid: Grid, header: Header, layout: Layout) -> Header:
    """Join a row of units below the header to its headings."""
    if header.body >= len(grid.head) or not grid.first_row:  # Parquet has no such row.
        return header
    row = grid.head[header.body]
    words = [text.strip("()[]（）") for text in row]
    is_unit = [bool(word and (_OTHER_UNITS.fullmatch(word) or parse_unit(word))) for word in words]
    is_unit = [unit and word not in ("000", "1000") for unit, word in zip(is_unit, words, strict=True)]
    columns = [(c, header.found[c.name][0]) for c in layout.columns if c.name in header.found]
    named = any(row[index] not in MISSING for column, index in columns if column.kind in ("name", "text"))
    only_dashes = any(row) and set(row) <= {"", *DASHES}
    if named or not (any(is_unit) or only_dashes) or any(re.match(r"[-+△▲$£€¥]*\d(?!/[a-z])", text) for text in row):
        return header
    headings = [
        f"{name} ({word})" if unit else name for name, word, unit in zip(header.headings, words, is_unit, strict=True)
    ]
    return replace(header, body=header.body + 1, headings=headings)


def locate(headings: list[str], ranks: dict[str, int]) -> list[int]:
    """The indices of the headings of best rank. A whole heading beats one with a qualifier."""
    scores: dict[int, tuple[int, int]] = {}
    for index, heading in enumerate(headings):
        if 0 < len(heading) < 200 and not _TAX_ONLY.search(heading):
            for qualified, key in enumerate((heading_key(heading), heading_key(split_heading(heading)[0]))):
                if key in ranks:
                    scores[index] = min(scores.get(index, (ranks[key], qualified)), (ranks[key], qualified))
    return [index for index, score in scores.items() if score == min(scores.values())]


def locate_named(headings: list[str], name: str) -> list[int]:
    """The indices of the heading that a study names."""
    exact = [index for index, heading in enumerate(headings) if heading == name.strip()]
    return exact or locate(headings, {heading_key(name): 0})


def _matched(header: Header, ref: TableRef, layout: Layout) -> Header:
    headings = list(header.headings)
    found: dict[str, list[int]] = {}

    def claim(name: str, indices: list[int]) -> None:
        if indices and name not in found:
            found[name] = indices
            for index in indices:
                headings[index] = ""

    # A heading goes first to the column that the study gives it to, then to the column of that name.
    for column in layout.columns:
        if column.name in ref.columns:
            claim(column.name, locate_named(header.headings, ref.columns[column.name]))
    free = [column for column in layout.columns if column.name not in ref.columns]
    keys = {heading_key(heading) for heading in headings}
    for column in sorted(free, key=lambda column: (heading_key(column.name) not in keys, not column.required)):
        claim(column.name, locate(headings, preferences(column)))
    needed = [column for column in layout.columns if column.required or column.name in ref.columns]
    months: tuple[int, ...] = ()
    if layout.months_across:
        date, amount = melted_columns(layout)
        months = tuple(index for index, heading in enumerate(headings) if is_month(heading))
        if len(months) > 1 and date.name not in found:
            found.pop(amount.name, None)  # A column of totals.
            needed = [column for column in needed if column not in (date, amount)]
        else:
            months = ()
    missing = [column for column in needed if column.name not in found]
    if (
        len(missing) == 1
        and (found or months or layout.other_columns)
        and not split_heading(header.headings[0])[0].strip()
    ):
        # The index of a DataFrame or a pivot table often has no heading.
        index_kind = "name" if months else "date"
        if missing[0].kind == index_kind and missing[0].name not in ref.columns and any(header.headings):
            found[missing.pop().name] = [0]
    return Header(header.position, header.body, header.headings, found, tuple(missing), months)


def melted_columns(layout: Layout) -> tuple[Column, Column]:
    """The date and the amount, which a table with a column for each month holds in another shape."""
    date, amount = (next(c for c in layout.columns if c.kind == kind) for kind in ("date", "money"))
    return date, amount


def check_header(grid: Grid, header: Header, ref: TableRef, layout: Layout) -> None:
    """Refuse unknown names in the study's keys, and columns that are missing or ambiguous."""
    names = [column.name for column in layout.columns]
    for key, given in (("columns", ref.columns), ("unit", ref.unit if isinstance(ref.unit, dict) else {})):
        for name in given:
            if name not in names and not (key == "unit" and layout.other_columns):
                cause = f"The key `{key}` names {name!r}, which is not one of this table's columns"
                remedy = suggest(name, names) + " Our name goes on the left of the equals sign"
                raise InputError(cause, grid.file, remedy=remedy)
    if header.missing:
        raise missing_error(grid, header, ref)
    for name, indices in header.found.items():
        rivals = [header.headings[index] for index in indices]
        if len(indices) > 1 and not all(grid.columns[i].equals(grid.columns[indices[0]]) for i in indices):
            remedy = f"Choose one, as in {grid.with_key('columns', {name: rivals[0]})}"
            raise grid.error(
                f"More than one column could be {name}: {listing(rivals)}",
                remedy if len(set(rivals)) > 1 else "Rename or delete one of them",
                header.position,
            )


def missing_error(grid: Grid, header: Header, ref: TableRef) -> InputError:
    name = header.missing[0].name
    taken = {index for indices in header.found.values() for index in indices}
    spare = [text for index, text in enumerate(header.headings) if text and index not in taken]
    wanted = " or ".join(repr(ref.columns.get(column.name, column.name)) for column in header.missing)
    cause = f"There is no column {wanted}. The headings are {listing(filter(None, header.headings), 20)}"
    nearest = get_close_matches(ref.columns.get(name, name), spare, n=1) or ["its heading"]
    remedy = f"Add it, or name the one to use, as in {grid.with_key('columns', {name: nearest[0]})}"
    if sum(bool(bare_month(text)) for text in spare) > 1:
        remedy = "Give each month's heading its year, as in 2014-04 or 2014年4月"
    elif not header.found and any(readings(text) or re.fullmatch(r"[-0-9.,]+", text) for text in spare):
        remedy = "Add a first row that names the columns"
    return grid.error(cause, remedy, header.position)
