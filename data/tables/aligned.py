"""Text whose columns are aligned with spaces, as reports, databases and statistics packages print it."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from itertools import pairwise

import numpy as np
import pyarrow as pa

from firmrisk.data.tables.encoding import to_utf8
from firmrisk.data.tables.grid import Grid, check_shape, trimmed
from firmrisk.data.tables.spec import TableRef

_RULE = re.compile(r"[-=_+ ─━]*")
_MOST_BYTES = 100_000_000
_LONGEST_LINE = 2000


def read_aligned(content: bytes, ref: TableRef) -> Grid | None:
    """The text split at its spaces, or ``None`` where that gives no table."""
    content, encoding = to_utf8(content, ref.file, ref.encoding)
    if len(content) > _MOST_BYTES:
        return None
    lines = re.split(r"\r\n|\r|\n", content.decode(errors="replace").replace("\u3000", "  ").expandtabs())
    lines = ["" if _RULE.fullmatch(line) else line.rstrip() for line in lines]
    if max(map(len, lines)) > _LONGEST_LINE:
        return None
    rows = _split_evenly(lines, r"\S+(?: \S+)*") or _split_evenly(lines, r'"[^"]*"|\S+') or _split_at_gutters(lines)
    if rows is None:
        return None
    width = max(map(len, rows))
    check_shape(ref.file, len(rows), width)
    columns = [pa.array([row[index].strip('"') if index < len(row) else "" for row in rows]) for index in range(width)]
    return Grid(ref, [trimmed(cells) for cells in columns], f"{encoding} text, aligned with spaces")


def _split_evenly(lines: list[str], cell: str) -> list[list[str]] | None:
    """The lines' cells, if the header and all rows below it have equally many. Titles and footnotes stay whole."""
    rows = [re.findall(cell, line) for line in lines]
    counts = Counter(len(row) for row in rows if row)
    width = counts.most_common(1)[0][0] if counts else 0
    full = [at for at, row in enumerate(rows) if len(row) == width]
    if width < 2 or any(re.match(r"[-+]?\d[-\d.,/]*$", text) and len(text) > 4 for text in rows[full[0]][:2]):
        return None
    if any(len(row) not in (0, width) for row in rows[full[0] : full[-1]]):
        return None
    if any(re.search(r"\d{4}", line) and len(row) > 1 and "total" not in line.lower() for line, row in
           zip(lines[full[-1] + 1 :][:1], rows[full[-1] + 1 :], strict=False)):  # fmt: skip
        return None
    return [row if full[0] <= at <= full[-1] else [lines[at].strip()] for at, row in enumerate(rows)]


def _split_at_gutters(lines: list[str]) -> list[list[str]] | None:
    """Split where every line has a space. This copes with blank cells, and with names that hold spaces."""
    pieces = [len(re.findall(r"\S+(?: \S+)*", line)) for line in lines]
    table = [at for at, count in enumerate(pieces) if count >= max(2, 0.6 * np.median([n for n in pieces if n] or [0]))]
    if len(table) < 2:
        return None
    spread = [line if line.isascii() else "".join(map(_as_printed, line)) for line in lines]
    filled = np.zeros(max(map(len, spread)) + 1, bool)
    for at in table:
        filled[[place for place, letter in enumerate(spread[at]) if letter != " "]] = True
    starts = np.flatnonzero(filled & ~np.roll(filled, 1)).tolist()
    # A piece under no heading is the second word of a name. The first may be an index.
    header = spread[table[0]]
    starts = [0] + [start for start, stop in pairwise([*starts[1:], len(filled)]) if header[start:stop].strip()]
    starts = [start for start in starts if not _within_a_phrase(header, start, [spread[at] for at in table[1:]])]
    cuts = list(pairwise([*starts, len(filled)]))
    return [
        [line[start:stop].replace("\0", "") for start, stop in cuts] if table[0] <= at <= table[-1] else [lines[at]]
        for at, line in enumerate(spread)
    ]


def _within_a_phrase(header: str, start: int, rows: list[str]) -> bool:
    """Whether a cut would part the words of a heading, such as "Invoice date", that has one column below it."""
    before = header[:start].split()
    if not before or header[start - 2 : start] == "  " or header[start : start + 1] == " ":
        return False
    word = slice(start - 1 - len(before[-1]), start)
    return not any(row[word].strip() for row in rows) or not any(row[start : start + 2].strip() for row in rows)


def _as_printed(letter: str) -> str:
    """A full-width letter takes two places."""
    return letter + "\0" if unicodedata.east_asian_width(letter) in "WF" else letter
