"""Finding the header row, and which of its columns are the layout's."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import takewhile

from firmrisk.data.errors import InputError
from firmrisk.data.tables.formats.grid import Grid
from firmrisk.data.tables.layout.aliases import heading_key, meant_by, preferences, split_heading
from firmrisk.data.tables.layout.levels import filled_right, is_month, join_levels, with_years
from firmrisk.data.tables.layout.vendors import Vendor, vendors_of
from firmrisk.data.tables.spec import Column, Layout
from firmrisk.data.tables.values.cells import DASHES, MISSING
from firmrisk.data.tables.values.dates import readings
from firmrisk.data.tables.write import unguard
from firmrisk.data.units import parse_unit

_OTHER_UNITS = re.compile(r"(?i)g|gal|kine|c?m/s(?:ec)?\^?[2²]?|days?|years?|1/y(?:ea)?r|日|年|件|棟")
_NUMBER = re.compile(r"[-+(△▲$£€¥]*\d[-\d.,/: ]*[)%]?")
_TAX_ONLY = re.compile(r"(?i)[(（]\s*(?:tax|vat|消費税|税額?)\s*[)）]")


@dataclass(frozen=True, eq=False)
class Header:
    """The header at `position` of a grid, above data from position `body`, as it fits a layout.

    found: for each column of the layout, the indices of the headings that suit it best.
    months: indices of the headings that are months, in a table with a column for each.
    """

    grid: Grid
    layout: Layout
    position: int
    body: int
    headings: list[str]
    found: dict[str, list[int]] = field(default_factory=dict)
    missing: tuple[Column, ...] = ()
    months: tuple[int, ...] = ()

    @property
    def is_whole(self) -> bool:
        """Whether it lacks no column, and is not a statement's row such as "Revenue, 120, 130"."""
        rest = list(filter(None, self.headings[1:]))
        is_item = self.position and rest and not self.months and all(map(_NUMBER.fullmatch, rest))
        return not self.missing and not is_item

    @property
    def vendors(self) -> tuple[Vendor, ...]:
        return vendors_of(tuple(self.headings), self.layout.vendors)

    @cached_property
    def ignored(self) -> set[int]:
        return {index for name in self.grid.ref.ignore for index in self.named(name)}

    @cached_property
    def spare(self) -> list[int]:
        """The indices of the columns that have a heading, and are neither read nor ignored."""
        taken = self.ignored.union(self.months, *self.found.values())
        return [index for index, heading in enumerate(self.headings) if heading and index not in taken]

    def index(self, name: str) -> int:
        """Where the layout's column of this name was found."""
        return self.found[name][0]

    def heading(self, name: str) -> str:
        return self.headings[self.index(name)]

    def named(self, heading: str) -> list[int]:
        """The indices of a heading that the study names."""
        exact = [index for index, text in enumerate(self.headings) if text == heading.strip()]
        return exact or locate(self.headings, {heading_key(heading): 0})

    def suiting(self, column: Column) -> list[int]:
        """The indices of the headings that suit a column, whether or not another column has taken them."""
        if column.name in self.grid.ref.columns:
            return self.named(self.grid.ref.columns[column.name])
        return locate(self.headings, _ranks(self, column))

    def error(self, cause: str, remedy: str, heading: str = "") -> InputError:
        return self.grid.error(cause, remedy, self.position, heading)


def sort_of(text: str) -> str:
    """Whether a cell looks like a "date", a "number" or "text"."""
    if readings(text) and not re.fullmatch(r"\d{1,5}(?:[.,]\d+)?", text):
        return "date"
    return "number" if _NUMBER.fullmatch(text) or re.fullmatch(r"[-+.\d]+[eE][-+]?\d+", text) else "text"


def find_header(grid: Grid, layout: Layout) -> Header:
    """The first row that lacks the fewest required columns and has the most of the others."""
    if not grid.ref.header:
        return _header_at(grid, layout, 0)
    counts = grid.filled[: len(grid.head)]
    best = _header_at(grid, layout, int((counts > 0.6 * counts.max()).argmax()))  # The first nearly full row.
    for position in range(len(grid.head)):
        header = _header_at(grid, layout, position)
        is_better = (len(header.missing), -len(header.found)) < (len(best.missing), -len(best.found))
        if is_better and not (header.missing and _is_data(header)):
            best = header
        if not best.missing and position >= best.position:
            break
    if best.months:
        best = _with_measures(best)
    with_units = _with_units(best)
    return with_units if with_units.body > best.body else _with_levels(best)


def _is_data(header: Header) -> bool:
    """Whether a row has figures, or one date in several columns, and so only happens to hold a word that is known."""
    if header.months:
        return len({header.headings[at] for at in header.months}) == 1
    sorts = [sort_of(text) for text in header.headings if text]
    return "date" in sorts or 3 * sorts.count("number") >= len(sorts)


def _with_measures(header: Header) -> Header:
    """Join months across with a level above or below them, which tells amounts from quantities or names the index."""
    head, first, top = header.grid.head, header.months[0], header.position
    levels = list(takewhile(lambda row: not re.search(r"\d", "".join(row[first:])), head[top + 1 : top + 3]))
    ranks, headings = preferences(melted_columns(header.layout)[1]), list(header.headings)
    for level in [*levels, *head[max(top - 1, 0) : top]]:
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
        named = matched(replace(header, headings=level[:first] + headings[first:]))
        if any(level[first:]) or (any(level) and not named.missing):
            headings, body = (headings if named.missing else named.headings), body + 1
    return matched(replace(header, body=body, headings=headings))


def _with_levels(header: Header) -> Header:
    """Join a header with the row below or above it, where that is a further level of headings."""
    grid, layout = header.grid, header.layout
    if header.body != header.position + 1 or layout.lenient or header.months or not grid.first_row:
        return header
    numeric = [header.index(c.name) for c in layout.columns if c.numeric and c.name in header.found]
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
        joined = matched(Header(grid, layout, top, top + 2 + names_index, headings))
        if not joined.missing:
            return joined
    return header


def _header_at(grid: Grid, layout: Layout, position: int) -> Header:
    """The row as a header. yfinance writes a row of fields, a row of tickers, and often one that names the dates."""
    headings, body = [unguard(text) for text in grid.head[position]], position + 1
    below = grid.head[body : body + 2]
    if below and {headings[0], below[0][0]} == {"Price", "Ticker"}:
        if len(below) == 2 and not any(below[1][1:]):
            named = not readings(below[1][0])
            fields = join_levels([filled_right(headings, below[0])[1:], below[0][1:]])
            headings, body = [below[1][0] if named else "Date", *fields], body + 1 + named
        else:
            headings, body = ["", *join_levels([headings[1:], below[0][1:]])], body + 1
    if layout.months_across:
        headings = with_years(headings, grid.head[:position])
    return matched(Header(grid, layout, position, body, headings))


def _with_units(header: Header) -> Header:
    """Join a row of units below the header to its headings."""
    if header.body >= len(header.grid.head) or not header.grid.first_row:  # Parquet has no such row.
        return header
    row = header.grid.head[header.body]
    words = [text.strip("()[]（）") for text in row]
    words = ["" if word in ("000", "1000") else word for word in words]
    units = [word if _OTHER_UNITS.fullmatch(word) or parse_unit(word) else "" for word in words]
    texts = [c.name for c in header.layout.columns if c.kind in ("name", "text") and c.name in header.found]
    has_name = any(row[header.index(name)] not in MISSING for name in texts)
    has_number = any(re.match(r"[-+△▲$£€¥]*\d(?!/[a-z])", text) for text in row)
    only_dashes = any(row) and all(text in DASHES or re.fullmatch(":?-*:?", text) for text in row)
    if has_number or not (only_dashes or (any(units) and not has_name)):
        return header
    headings = [f"{name} ({unit})" if unit else name for name, unit in zip(header.headings, units, strict=True)]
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


def _ranks(header: Header, column: Column) -> dict[str, int]:
    own = [name for vendor in header.vendors for name in vendor.columns.get(column.name, ())]
    ranks = preferences(column, own)
    if column.fiscal:
        ranks = {key: len(ranks) + rank for key, rank in preferences(Column("year", "year")).items()} | ranks
    if column.name == "rate" and column.required:  # A series goes by its code or its term.
        series = [text for text in header.headings if any(vendor.unit_of(text) == "%" for vendor in header.vendors)]
        ranks = dict.fromkeys(map(heading_key, series), len(ranks)) | ranks
    return ranks


def matched(header: Header) -> Header:
    """The header with the columns of its layout that it has, and those that it lacks."""
    ref, layout = header.grid.ref, header.layout
    headings = ["" if index in header.ignored else heading for index, heading in enumerate(header.headings)]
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
            claim(column, header.named(named[column.name]))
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
    # The index of a DataFrame or a pivot table often has no heading.
    has_index = any(header.headings) and not split_heading(header.headings[0])[0].strip()
    if has_index and len(missing) == 1 and (found or months or layout.other_columns):
        index_kind = "name" if months else "date"
        if missing[0].kind == index_kind and missing[0].name not in ref.columns:
            found[missing.pop().name] = [0]
    return replace(header, found=found, missing=tuple(missing), months=months)


def melted_columns(layout: Layout) -> tuple[Column, Column]:
    """The date and the amount, which a table with a column for each month holds in another shape."""
    date, amount = (next(c for c in layout.columns if c.kind == kind) for kind in ("date", "money"))
    return date, amount
