"""CSV and TSV. Arrow parses the regular rows, and Python's csv module the few of another width."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from contextlib import suppress
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from firmrisk.data.errors import InputError
from firmrisk.data.tables.formats.encoding import to_utf8
from firmrisk.data.tables.formats.grid import Grid, check_shape, in_parallel, matches, trimmed
from firmrisk.data.tables.spec import TableRef

_DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars"}
_BLOCK = 1 << 20  # Arrow reads this many bytes at a time, and no row may be longer.
_CODED = pa.dictionary(pa.int32(), pa.string())
_QUOTE_REMEDY = "Look for a quotation mark that is opened and not closed"


def read_delimited(content: bytes, ref: TableRef) -> Grid:
    content, encoding = to_utf8(content, ref.file, ref.encoding)
    if not content or content.isspace():
        raise InputError("The file is empty", ref.file, remedy="Export the table again")
    in_brackets = re.match(rb"(?:<\w+>[,;\t])+<\w+>\s", content)  # Headings, as Stooq and MetaStock write them.
    if re.match(rb"\s*(<[!?a-zA-Z]|[{]\s*\"|\[\s*[{\[])", content) and not in_brackets:
        cause = "The file is HTML, XML or JSON, not a table"
        raise InputError(cause, ref.file, remedy="Save the table as CSV or xlsx")
    lines = max(content.count(b"\n"), content.count(b"\r")) + (not content.endswith((b"\n", b"\r")))
    check_shape(ref.file, lines, 1)
    delimiter, width = _dialect(content[:1_000_000].decode(errors="ignore"))
    check_shape(ref.file, lines, width)
    content = _close_up_quotes(content, delimiter)
    try:
        columns, ragged = _parse(content, delimiter, width)
    except (pa.ArrowInvalid, csv.Error):
        raise InputError("The text cannot be split into cells", ref.file, remedy=_QUOTE_REMEDY) from None
    widths = None
    if ragged:
        widths = np.full(len(columns[0]) + len(ragged), width, np.int32)
        widths[list(ragged)] = [len(row) for row in ragged.values()]
        check_shape(ref.file, len(widths), int(widths.max()))
        columns = _spliced(columns, ragged, int(widths.max()))
    description = f"{encoding} text, separated by {_DELIMITERS[delimiter]}"
    grid = Grid(ref, columns, description, delimiter=delimiter, widths=widths)
    if len(grid) < lines:
        _refuse_swallowed_rows(grid, width)
    return grid


def _dialect(sample: str) -> tuple[str, int]:
    """The delimiter that splits most rows into one number of cells, and that number."""
    declared = re.match(r'"?sep=([\t;,|])', sample)
    best, most = (",", 1), 0
    for delimiter in [declared[1]] if declared else _DELIMITERS:
        widths: Counter[int] = Counter()
        rows = csv.reader(io.StringIO(sample, newline=None), delimiter=delimiter, skipinitialspace=True)
        with suppress(csv.Error):
            widths.update(len(row) for row in islice(rows, 500) if len(row) > 1)
        for width, count in widths.most_common(1):
            if count > most:
                best, most = (delimiter, width), count
    return best


def _close_up_quotes(content: bytes, delimiter: str) -> bytes:
    """Remove the spaces in `a, "1,200"`, which would turn the quotation marks into text."""
    if b' "' not in content[:_BLOCK]:
        return content
    mark = re.escape(delimiter.encode())
    field = rb'(?:^|(?<=%s)) *("(?:[^"]|"")*+")' % mark
    return re.sub(field, rb"\1", content, flags=re.MULTILINE)


def _parse(content: bytes, delimiter: str, width: int) -> tuple[list[pa.Array], dict[int, list[str]]]:
    """The columns of the rows with `width` cells, and the other rows by position."""
    others: dict[int, str] = {}
    # Looking for line breaks inside cells is slow, and needless if only the header is quoted.
    quoted = len(content) < _BLOCK or content.find(b'"', _BLOCK // 8) >= 0

    def keep(row: pyarrow.csv.InvalidRow) -> str:
        others[row.number - 1] = row.text
        return "skip"

    def read(text: bytes, repetitive: list[bool], handler: object = None) -> list[pa.ChunkedArray]:
        kinds = {str(index): _CODED if coded else pa.string() for index, coded in enumerate(repetitive)}
        # Arrow numbers the rows of another width only when it reads on one thread.
        threads = not handler and len(text) > _BLOCK
        reading = pyarrow.csv.ReadOptions(column_names=list(kinds), use_threads=threads, block_size=_BLOCK)
        parsing = pyarrow.csv.ParseOptions(
            delimiter=delimiter, newlines_in_values=quoted, ignore_empty_lines=False, invalid_row_handler=handler
        )
        converting = pyarrow.csv.ConvertOptions(column_types=kinds, check_utf8=False)
        return list(pyarrow.csv.read_csv(pa.BufferReader(text), reading, parsing, converting).columns)

    repetitive = [False] * width
    try:
        if len(content) > _BLOCK:  # Dates and names repeat, and are quicker to read as codes.
            sample = read(content[: content.rfind(b"\n", 0, _BLOCK // 2)], repetitive)
            repetitive = [4 * len(cells.unique()) < len(cells) for cells in sample]
        columns = read(content, repetitive)
    except pa.ArrowInvalid:
        columns = read(content, [False] * width, keep)
    ragged = {
        position: next(csv.reader(io.StringIO(text, newline=None), delimiter=delimiter), [])
        for position, text in others.items()
    }
    return in_parallel(trimmed, columns, len(columns[0])), ragged


def _spliced(columns: list[pa.Array], ragged: dict[int, list[str]], width: int) -> list[pa.Array]:
    regular = len(columns[0])
    is_ragged = np.zeros(regular + len(ragged), bool)
    is_ragged[list(ragged)] = True
    order = np.where(is_ragged, regular + np.cumsum(is_ragged), np.cumsum(~is_ragged)) - 1
    padded = columns + [pa.repeat("", regular)] * (width - len(columns))
    spliced = []
    for index, cells in enumerate(padded):
        extra = pa.array([row[index] if index < len(row) else "" for row in ragged.values()], pa.string())
        spliced.append(pa.concat_arrays([cells, trimmed(extra)]).take(order))
    return spliced


def _refuse_swallowed_rows(grid: Grid, width: int) -> None:
    """An unclosed quotation mark takes the following rows into its cell, and they would be lost."""
    mark = re.escape(grid.delimiter)
    whole_row = rf"[\r\n](?:[^\r\n{mark}]*{mark}){{{min(width - 1, 100)}}}"

    def shape(row: list[str]) -> list[bool]:
        return [bool(re.match(r"\W*\d", text)) for text in row[:width]]

    for cells in grid.columns:
        for position in np.flatnonzero(matches(cells, whole_row))[:1000].tolist():
            # An address may have as many commas as a row, but not its numbers in the same places.
            above = shape(grid.row(max(position - 1, 0)))
            inside = [shape(line.split(grid.delimiter)) for line in cells[position].as_py().splitlines()[1:]]
            if above in inside if any(above) else any(map(any, inside)):
                raise grid.error("A quoted cell runs on into the rows below it", _QUOTE_REMEDY, position)
