"""Text whose columns are aligned with spaces, as reports, databases and statistics packages print it."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from itertools import pairwise

import numpy as np
import pyarrow as pa

from firmrisk.data.tables.formats.encoding import to_utf8
from firmrisk.data.tables.formats.grid import Grid, check_shape, trimmed
from firmrisk.data.tables.spec import TableRef

_RULE = re.compile(r"[-=_+ ─━]*")
_PHRASE = r"\S+(?: \S+)*"
_WORD = r'"[^"]*"|\S+'
_PAGE = re.compile(r"(?i)\b(?:page|seite):? +\d+(?: *(?:of|/) *\d+)?$|\d+ *(?:頁|ページ)$")
_MOST_BYTES = 50_000_000
_LONGEST_LINE = 2000


def read_aligned(content: bytes, ref: TableRef) -> list[Grid]:
    """Each table that the text gives when split at wide spaces, at all spaces, or where every line has a space."""
    content, encoding = to_utf8(content, ref.file, ref.encoding)
    if len(content) > _MOST_BYTES:
        return []
    text = content.decode(errors="replace").replace("\u3000", "  ").replace("\f", "").expandtabs()
    lines = re.split(r"\r\n|\r|\n", re.sub(r"(?<=\d) (?=\d\d?:\d\d)", "T", text))  # A time stays with its date.
    lines = ["" if _RULE.fullmatch(line) else _as_title(line.rstrip()) for line in lines]
    if max(map(len, lines)) > _LONGEST_LINE:
        return []
    splits = (
        _split_evenly(lines, _PHRASE),
        _split_evenly(lines, _WORD),
        _split_at_gutters(lines),
        _split_at_name(lines),
    )
    return [_grid(ref, rows, f"{encoding} text, aligned with spaces") for rows in splits if rows]


def _as_title(line: str) -> str:
    """The head of a printed page recurs among the rows, so it is marked as a note."""
    return "# " + " ".join(line.split()) if _PAGE.search(line) else line


def _split_at_name(lines: list[str]) -> list[list[str]] | None:
    """Single spaces throughout: the words between a row's leading and trailing figures are one name."""
    rows = [re.findall(_WORD, line) for line in lines]
    header = next((row for row in rows if row), [])
    short = next((row for row in rows if len(row) == len(header) and row is not header), [])
    names = [at for at, text in enumerate(short) if not re.search(r"\d", text)]
    if len(names) != 1 or any(0 < len(row) < len(header) for row in rows):
        return None
    start, after = names[0], len(header) - names[0] - 1
    return [row and [*row[:start], " ".join(row[start : len(row) - after]), *row[len(row) - after :]] for row in rows]


def _grid(ref: TableRef, rows: list[list[str]], description: str) -> Grid:
    width = max(map(len, rows))
    check_shape(ref.file, len(rows), width)
    columns = [pa.array([row[index].strip('"') if index < len(row) else "" for row in rows]) for index in range(width)]
    return Grid(ref, [trimmed(cells) for cells in columns], description)


def _split_evenly(lines: list[str], cell: str) -> list[list[str]] | None:
    """The lines' cells, if the header and all rows below it have equally many. Titles and footnotes stay whole."""
    rows = [[] if line.startswith("# ") else re.findall(cell, line) for line in lines]
    counts = Counter(len(row) for row in rows if row)
    width = counts.most_common(1)[0][0] if counts else 0
    first = next((at for at, row in enumerate(rows) if len(row) == width), 0)
    if first and width > 2 and len(rows[first - 1]) == width - 1 and lines[first - 1].startswith(" "):
        rows[first - 1].insert(0, "")  # The header above an index.
    full = [at for at, row in enumerate(rows) if len(row) == width]
    if width < 2 or any(len(row) not in (0, width) for row in rows[full[0] : full[-1]]):
        return None
    after = full[-1] + 1
    if after < len(rows) and len(rows[after]) > 1:  # A row with a blank cell, and no footnote.
        return None
    return [row if row and full[0] <= at <= full[-1] else [lines[at].strip()] for at, row in enumerate(rows)]


def _split_at_gutters(lines: list[str]) -> list[list[str]] | None:
    """Split where every line has a space. This copes with blank cells, and with names that hold spaces."""
    pieces = [len(re.findall(_PHRASE, line)) for line in lines]
    words = [len(line.split()) for line in lines]
    usual = np.median([count for count in words if count] or [0])
    first = next((at for at, count in enumerate(pieces) if count > 1 and words[at] >= 0.5 * usual), len(lines))
    last = max((at for at, count in enumerate(pieces) if count > 1), default=0)
    table = [at for at in range(first, last + 1) if words[at] > 1 and not lines[at].startswith("# ")]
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
        [line[start:stop].replace("\0", "") for start, stop in cuts]
        if table[0] <= at <= table[-1] and not line.startswith("# ")
        else [lines[at]]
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
