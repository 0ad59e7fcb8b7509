"""What to say of a header that does not give each column once, and which options to offer."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from difflib import get_close_matches

import numpy as np

from firmrisk.data.errors import InputError, suggest
from firmrisk.data.tables.formats.grid import rough_numbers
from firmrisk.data.tables.layout.aliases import BEFORE_TAX, heading_key, is_usual, preferences, split_heading
from firmrisk.data.tables.layout.header import Header, matched, sort_of
from firmrisk.data.tables.layout.levels import bare_month
from firmrisk.data.tables.spec import ALL_COLUMNS, Column, Layout
from firmrisk.data.tables.values.cells import listing

_MOST_CANDIDATES = 6
_SAMPLE = 2000
_MOST_TAX = 0.35
"""A tax, a fee or a discount is at most this share of the amount that it goes with."""


def check_header(header: Header, forms: Sequence[Layout], further: Sequence[str]) -> None:
    """Refuse unknown names in the table's options, and columns that are missing or ambiguous.

    The header's layout is one of `forms`. `further` are other names that `columns` may give.
    """
    grid, ref, layout = header.grid, header.grid.ref, header.layout
    names = [name for column in layout.columns for name in (column.name, *column.named_as)] + [*further]
    for key, given in (("columns", ref.columns), ("unit", ref.unit), ("scale", ref.scale)):
        for name in given if isinstance(given, dict) else ():
            if name not in names and (key == "columns" or not (layout.other_columns or name == ALL_COLUMNS)):
                cause = f"The key `{key}` names {name!r}, which is not one of this table's columns"
                remedy = suggest(name, names) + " Our name goes on the left of the equals sign"
                raise InputError(cause, ref.file, remedy=remedy)
    if header.missing:
        raise missing_error(header, forms)
    for name in (*ref.ignore, *ref.credit_notes, *(ref.columns[key] for key in further if key in ref.columns)):
        if not header.named(name):
            remedy = f"Use one of: {listing(filter(None, header.headings), 20)}"
            raise header.error(f"The table's options name {name!r}, which is no column", remedy)
    for column in (column for column in layout.columns if column.name in header.found):
        indices = header.found[column.name]
        rivals = [header.headings[index] for index in indices]
        is_named = column.name in ref.columns or split_heading(rivals[0])[0].strip().lower() == column.name
        differ = not all(grid.columns[index].equals(grid.columns[indices[0]]) for index in indices[1:])
        if grid.across and ((column.ask_across and not is_named) or (differ and len(set(rivals)) == 1)):
            raise _ask_for_row(header, column)
        if differ:
            rivals.sort(key=lambda heading: not BEFORE_TAX.search(heading_key(heading)))
            choices = ref.either("columns", [{column.name: heading} for heading in rivals])
            remedy = f"Choose one, as in {choices}" if len(set(rivals)) > 1 else "Rename or delete one of them"
            raise header.error(f"More than one column could be {column.name}: {listing(rivals)}", remedy)


def missing_error(header: Header, forms: Sequence[Layout]) -> InputError:
    """The error of a header that lacks a column. It offers the columns that could serve, in any of the `forms`."""
    if header.grid.across:
        return _ask_for_row(header, header.missing[0])
    ref, headings = header.grid.ref, list(filter(None, header.headings))
    wanted = " or ".join(repr(ref.columns.get(each.name, each.name)) for each in header.missing)
    cause = f"There is no column {wanted}. The headings are {listing(headings, 20)}"
    if not ref.header:
        cause = f"The key `columns` gives no position for {wanted}"
    elif sum(map(bool, map(bare_month, headings))) > 1:
        return header.error(cause, "Give each month's heading its year, as in 2014-04 or 2014年4月")
    elif not header.months and _is_like_next_row(header):
        offer = ref.without(*ref.columns).with_key("header", False)
        optional = [column.name for column in forms[0].columns if not column.required]
        others = f". Give the positions of any of these too: {', '.join(optional)}" if optional else ""
        remedy = f"Add a first row that names the columns. If there is none, write {offer}{others}"
        return header.error(cause, remedy)

    def lacks(fit: Header) -> list[str]:
        return ["figures" if column.numeric else column.name for column in fit.missing]

    fits = [fit for form in forms if lacks(fit := matched(replace(header, layout=form))) == lacks(header)]
    choices = [named for fit in sorted(fits, key=lambda fit: -len(fit.found)) for named in _namings(fit)]
    naming = f". If the table has it, name it, as in {ref.either('columns', choices)}" if choices else ""
    return header.grid.error(cause, f"Add the column{naming}", header.position if ref.header else None)


def _is_like_next_row(header: Header) -> bool:
    """Whether the supposed header has dates or numbers, and has them above others of their sort."""
    below = header.grid.head[min(header.body, len(header.grid.head) - 1)]
    cells = zip(header.headings, below, strict=False)
    pairs = [(sort_of(upper), sort_of(lower)) for upper, lower in cells if upper and lower]
    return any(upper != "text" for upper, _ in pairs) and all(upper == lower for upper, lower in pairs)


def _namings(header: Header) -> Iterator[dict[str, str]]:
    """The likeliest heading for each missing column, and then the same with each other candidate for one of them."""
    missing = list(header.missing)
    if len(missing) > 1 and not header.headings[0]:  # An index with no heading gives the dates once the rest is found.
        missing = [column for column in missing if column.kind != "date"]
    candidates = {column.name: _candidates(header, column) for column in missing}
    best: dict[str, str] = {}
    for name in sorted(candidates, key=lambda name: len(candidates[name])):
        if free := [heading for heading in candidates[name] if heading not in best.values()]:
            best[name] = free[0]
    if len(best) == len(missing):
        best = {name: best[name] for name in candidates}
        yield best
        for name, headings in candidates.items():
            for heading in headings:  # A column that had this heading takes the other's in exchange.
                yield {key: best[name] if old == heading else old for key, old in best.items()} | {name: heading}


def _candidates(header: Header, column: Column) -> list[str]:
    """The spare headings above cells of the right sort, with those that are like the column's own first."""
    grid = header.grid
    rows = grid.head[header.body :]
    cells = {at: [row[at] for row in rows if at < len(row) and row[at]] for at in header.spare}
    sorts = {at: sort_of(texts[len(texts) // 2]) for at, texts in cells.items() if texts}
    wanted = ["number"] if column.numeric else ["date" if column.kind in ("date", "year") else "text", "number"]
    suited = next((found for sort in wanted if (found := [at for at in sorts if sorts[at] == sort])), [])
    suited = list(sorts) if column.kind == "text" else suited
    suited = [at for at in suited if len(set(cells[at])) > 1] or suited
    small = []
    if column.kind == "money":
        suited = [at for at in suited if not is_usual(header.headings[at])] or suited
        numbers = {at: np.abs(rough_numbers(grid.columns[at][header.body :][:_SAMPLE])) for at in suited[:50]}
        suited = [at for at in numbers if not any(_is_small_part(numbers[at], other) for other in numbers.values())]
        largest = max((each.sum() for each in numbers.values() if (np.diff(each) < 0).any()), default=0)  # No serials.
        small = [header.headings[at] for at in suited if numbers[at].sum() < _MOST_TAX * largest]
    headings = [header.headings[at] for at in suited]
    nearest = get_close_matches(grid.ref.columns.get(column.name, column.name), headings)
    names = [name for name in preferences(column) if len(name) > 3]
    headings.sort(
        key=lambda text: (text in small, text not in nearest, not any(name in heading_key(text) for name in names))
    )
    return headings[:_MOST_CANDIDATES]


def _is_small_part(part: np.ndarray, whole: np.ndarray) -> bool:
    """Whether one column is far below another in nearly every row, and rises with it or is a few fixed shares of it."""
    if not part.std() or not whole.std() or (part <= _MOST_TAX * whole).mean() <= 0.9:
        return False
    shares = np.round(part[whole > 0] / whole[whole > 0], 3)
    return bool(np.corrcoef(part, whole)[0, 1] > 0.5 or (len(set(shares)) <= 5 and shares.max() > 0.02))


def _ask_for_row(header: Header, column: Column) -> InputError:
    """A statement has many rows, so those whose names are like the column's come first."""
    grid, ranks = header.grid, preferences(column)

    def is_alike(text: str) -> bool:
        return any(name in heading_key(text) for name in ranks)

    keys = {row: heading_key(split_heading(row)[0]) for row in header.headings[1:] if row}
    likely = sorted(keys, key=lambda row: (keys[row] not in ranks, not is_alike(row)))
    cause = f"The dates run across. Which row is the {column.name}?"
    if grid.labels:
        rows = [labels for labels in grid.labels if any(map(is_alike, labels.values()))] or grid.labels
        choices = grid.ref.without(column.name).either("where", rows[:_MOST_CANDIDATES])
        kinds = [f"{name!r}: {listing(dict.fromkeys(row[name] for row in grid.labels))}" for name in rows[0]]
        return grid.error(f"{cause} The rows differ in {'; '.join(kinds)}", f"Keep one, as in {choices}")
    remedy = f"Name it, as in {grid.ref.with_key('columns', {column.name: likely[0]})}" if likely else "Label the rows"
    return grid.error(f"{cause} The rows are {listing(likely, 30)}", remedy)
