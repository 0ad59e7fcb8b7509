"""Finding the header row, and which of its columns are the layout's."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.tables.formats.grid import Grid, decoded
from firmrisk.data.tables.layout.aliases import heading_key, meant_by, preferences
from firmrisk.data.tables.layout.levels import filled_right, join_levels
from firmrisk.data.tables.layout.month_headings import is_month, with_years
from firmrisk.data.tables.layout.vendors import Vendor, vendors_of
from firmrisk.data.tables.spec import Column, Layout, TableRef
from firmrisk.data.tables.values.cells import DASHES, MISSING, Cells
from firmrisk.data.tables.values.dates import readings
from firmrisk.data.tables.values.stated_units import split_heading
from firmrisk.data.tables.write import unguard
from firmrisk.data.units import parse_unit

_OTHER_UNITS = re.compile(r"(?i)g|gal|kine|c?m/s(?:ec)?\^?[2²]?|days?|years?|1/y(?:ea)?r|日|年|件|棟")
_NUMBER = re.compile(r"[-+(△▲$£€¥]*\d[-\d.,/: ]*[)%]?")
_TAX_ONLY = re.compile(r"(?i)[(（]\s*(?:tax|vat|消費税|税額?)\s*[)）]")


@dataclass(frozen=True)
class Header:
    """The header at grid `position`, above data from position `body`.

    found: for each column of the layout, the indices of the headings that suit it best.
    months: indices of the headings that are months, in a table with a column for each.
    further_vendors: those that the layout knows.
    """

    position: int
    body: int
    headings: list[str]
    found: dict[str, list[int]] = field(default_factory=dict)
    missing: tuple[Column, ...] = ()
    months: tuple[int, ...] = ()
    further_vendors: tuple[Vendor, ...] = ()

    @property
    def is_whole(self) -> bool:
        """Whether it lacks no column, and is not a statement's row such as "Revenue, 120, 130"."""
        rest = list(filter(None, self.headings[1:]))
        is_item = self.position and rest and not self.months and all(map(_NUMBER.fullmatch, rest))
        return not self.missing and not is_item

    @property
    def vendors(self) -> tuple[Vendor, ...]:
        return vendors_of(tuple(self.headings), self.further_vendors)


def sort_of(text: str) -> str:
    """Whether a cell looks like a "date", a "number" or "text"."""
    if readings(text) and not re.fullmatch(r"\d{1,5}(?:[.,]\d+)?", text):
        return "date"
    return "number" if _NUMBER.fullmatch(text) or re.fullmatch(r"[-+.\d]+[eE][-+]?\d+", text) else "text"


def likely_header(grid: Grid) -> Header:
    """With no layout to go by, the first row that is nearly as full as any."""
    if not grid.ref.header:
        return Header(0, 1, grid.head[0])
    counts = grid.filled[: len(grid.head)]
    return _header_at(grid, int((counts > 0.6 * counts.max()).argmax()))


def find_header(grid: Grid, ref: TableRef, layout: Layout) -> Header:
    """The first row that lacks the fewest required columns and has the most of the others."""

    def tried(header: Header) -> Header:
        if layout.months_across:
            header = replace(header, headings=with_years(header.headings, grid.head[: header.position]))
        return matched(header, ref, layout)

    best = tried(likely_header(grid))
    if not ref.header:
        return best
    for position in range(len(grid.head)):
        header = tried(_header_at(grid, position))
        is_better = (len(header.missing), -len(header.found)) < (len(best.missing), -len(best.found))
        if is_better and not (header.missing and _is_data(header)):
            best = header
        if not best.missing and position >= best.position:
            break
    if best.months:
        best = _with_measures(grid, best, layout)
    with_units = _with_units(grid, best, layout)
    return with_units if with_units.body > best.body else _with_levels(grid, best, layout)


def _is_data(header: Header) -> bool:
    """Whether a row has figures, or one date in several columns, and so only happens to hold a word that is known."""
    if header.months:
        return len({header.headings[at] for at in header.months}) == 1
    sorts = [sort_of(text) for text in header.headings if text]
    return "date" in sorts or 3 * sorts.count("number") >= len(sorts)


def _with_measures(grid: Grid, header: Header, layout: Layout) -> Header:
    """Join months across with a level above or below them, which tells amounts from quantities or names the index."""
    first, top = header.months[0], header.position
    levels = list(takewhile(lambda row: not re.search(r"\d", "".join(row[first:])), grid.head[top + 1 : top + 3]))
    ranks, headings = preferences(melted_columns(layout)[1]), list(header.headings)
    for level in [*levels, *grid.head[max(top - 1, 0) : top]]:
        below = level in levels
        months = filled_right(header.headings, level) if below else header.headings
        measures = level if below else filled_right(level, months)
        amounts = locate([text if is_month(month) else "" for text, month in zip(measures, months, strict=True)], ranks)
        if len(amounts) > 1:
            headings[first:] = [
                month if at in amounts else measures[at] for at, month in enumerate(months) if at >= first
            ]
            break
    else:
        levels = levels[:1] if header.missing else []
    body = top + 1
    for level in levels:
        named = matched(replace(header, headings=level[:first] + headings[first:]), grid.ref, layout)
        if any(level[first:]) or (any(level) and not named.missing):
            headings, body = (headings if named.missing else named.headings), body + 1
    return matched(Header(top, body, headings), grid.ref, layout)


def _with_levels(grid: Grid, header: Header, layout: Layout) -> Header:
    """Join a header with the row below or above it, where that is a further level of headings."""
    if header.body != header.position + 1 or layout.lenient or header.months or not grid.first_row:
        return header
    numeric = [header.found[c.name][0] for c in layout.columns if c.numeric and c.name in header.found]
    others = [indices[0] for indices in header.found.values() if indices[0] not in numeric]
    for top in range(header.position, header.position - (3 if header.missing else 1), -1):
        if top < 0 or top + 2 >= len(grid.head):
            continue
        upper, lower, third = grid.head[top : top + 3]
        if header.missing:
            is_level = not any(readings(text) and not text.isdigit() for text in lower)
        else:  # Words above the numbers, and nothing above the names.
            above_numbers = [lower[at] for at in numeric if lower[at] not in MISSING]
            is_word = bool(above_numbers) and not _NUMBER.fullmatch(above_numbers[0])
            dates = header.found.get("date")  # The level's own name may stand above them.
            is_level = is_word and bool(others) and not any(lower[at] for at in others if at or dates != [0])
        if not is_level or re.search(r"\d", lower[0]):
            continue
        headings = join_levels([filled_right(upper, lower), lower])
        names_index = bool(third[0]) and not any(third[1:]) and not readings(third[0])
        headings[0] = third[0] if names_index else headings[0]
        joined = matched(Header(top, top + 2 + names_index, headings), grid.ref, layout)
        if not joined.missing:
            return joined
    return header


def _header_at(grid: Grid, position: int) -> Header:
    headings = [unguard(text) for text in grid.head[position]]
    below = grid.head[position + 1 : position + 3]
    if len(below) == 2 and {headings[0], below[0][0]} == {"Price", "Ticker"} and not any(below[1][1:]):
        # yfinance: a row of fields, a row of tickers, and a row that names the dates.
        fields = join_levels([filled_right(headings, below[0])[1:], below[0][1:]])
        named = not readings(below[1][0])
        return Header(position, position + 2 + named, [below[1][0] if named else "Date", *fields])
    if below and {headings[0], below[0][0]} == {"Price", "Ticker"}:  # The same, once its dates are a column.
        return Header(position, position + 2, ["", *join_levels([headings[1:], below[0][1:]])])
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
    only_dashes = any(row) and all(text in DASHES or re.fullmatch(":?-*:?", text) for text in row)
    if not (only_dashes or (any(is_unit) and not named)) or any(
        re.match(r"[-+△▲$£€¥]*\d(?!/[a-z])", text) for text in row
    ):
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
            keys = heading_key(heading), heading_key(split_heading(heading)[0]), meant_by(heading)
            for qualified, key in enumerate(keys):
                if key and key in ranks:
                    scores[index] = min(scores.get(index, (ranks[key], qualified)), (ranks[key], qualified))
    return [index for index, score in scores.items() if score == min(scores.values())]


def locate_named(headings: list[str], name: str) -> list[int]:
    """The indices of the heading that a study names."""
    exact = [index for index, heading in enumerate(headings) if heading == name.strip()]
    return exact or locate(headings, {heading_key(name): 0})


def locate_column(grid: Grid, header: Header, column: Column) -> list[int]:
    """The indices of the headings that suit a column, whether or not another column has taken them."""
    if column.name in grid.ref.columns:
        return locate_named(header.headings, grid.ref.columns[column.name])
    return locate(header.headings, _ranks(header, column))


def _ranks(header: Header, column: Column) -> dict[str, int]:
    own = [name for vendor in header.vendors for name in vendor.columns.get(column.name, ())]
    ranks = preferences(column, own)
    if column.fiscal:
        ranks = {key: len(ranks) + rank for key, rank in preferences(Column("year", "year")).items()} | ranks
    if column.name == "rate" and column.required:  # A series goes by its code or its term.
        series = [text for text in header.headings if any(vendor.unit_of(text) == "%" for vendor in header.vendors)]
        ranks = dict.fromkeys(map(heading_key, series), len(ranks)) | ranks
    return ranks


def _ignored(header: Header, ref: TableRef) -> set[int]:
    return {index for name in ref.ignore for index in locate_named(header.headings, name)}


def spare_columns(grid: Grid, header: Header) -> list[int]:
    """The indices of the columns that have a heading, and are neither read nor ignored."""
    taken = {index for indices in header.found.values() for index in indices} | set(header.months)
    taken |= _ignored(header, grid.ref)
    return [index for index, heading in enumerate(header.headings) if heading and index not in taken]


def cells_at(grid: Grid, header: Header, column: Column, index: int, positions: NDArray[np.intp]) -> Cells:
    """The cells of one column at these positions."""
    text = grid.columns[index]
    contiguous = len(positions) and positions[-1] - positions[0] + 1 == len(positions)
    text = text[positions[0] : positions[-1] + 1] if contiguous else text.take(positions)
    text = decoded(text) if column.numeric else text
    return Cells(grid, column, header.headings[index] or column.name, index, positions, text)


def matched(header: Header, ref: TableRef, layout: Layout) -> Header:
    """The header with the columns of ``layout`` that it has, and those that it lacks."""
    header = replace(header, further_vendors=layout.vendors)
    ignored = _ignored(header, ref)
    headings = ["" if index in ignored else heading for index, heading in enumerate(header.headings)]
    own_names = {other: column.name for column in layout.columns for other in column.named_as}
    named = {own_names.get(name, name): heading for name, heading in ref.columns.items()}
    found: dict[str, list[int]] = {}

    def claim(column: Column, indices: list[int]) -> None:
        if indices and column.name not in found:
            found[column.name] = indices[:1] if column.auxiliary else indices
            for index in indices:
                headings[index] = ""

    # A heading goes first to the column that the study gives it to, then to the column of that name.
    for column in layout.columns:
        if column.name in named:
            claim(column, locate_named(header.headings, named[column.name]))
    free = [column for column in layout.columns if column.name not in named]
    keys = {heading_key(heading) for heading in headings}
    for column in sorted(free, key=lambda column: (heading_key(column.name) not in keys, not column.required)):
        claim(column, locate(headings, _ranks(header, column)))
    needed = [column for column in layout.columns if column.required or column.name in named]
    months: tuple[int, ...] = ()
    if layout.months_across:
        date, amount = melted_columns(layout)
        months = tuple(index for index, heading in enumerate(headings) if is_month(heading))
        if len(months) > 1 and not {date.name, amount.name} <= set(found):
            found.pop(date.name, None)  # Some date about the customer.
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
    return replace(header, found=found, missing=tuple(missing), months=months)


def melted_columns(layout: Layout) -> tuple[Column, Column]:
    """The date and the amount, which a table with a column for each month holds in another shape."""
    date, amount = (next(c for c in layout.columns if c.kind == kind) for kind in ("date", "money"))
    return date, amount
